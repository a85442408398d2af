"""These frozen records hold what a command line asks for. Only the parser sees the flags."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._prepare.data_recipe import DataRecipe
from .._prepare.input_sources import InputFiles
from .._prepare.new_data import SampleSelection
from .._read.archives import Archive


@dataclass(frozen=True)
class Destination:
    """A destination says where the results go, and records the call that made them."""

    path: str
    plot: str | None
    scratch: str | None  # The folder for a temporary copy of large inputs.
    words: tuple[str, ...]  # The command line, which each output keeps.

    @property
    def is_table(self) -> bool:
        """Whether the output is a CSV table."""
        return self.path.lower().endswith(".csv")


@dataclass(frozen=True)
class Cluster:
    """A cluster is some new workers, or a running scheduler. With neither, threads do the work."""

    workers: int | None
    scheduler: str | None


@dataclass(frozen=True)
class ThresholdSource:
    """Thresholds are given as numbers, or as one variable of a file."""

    flag: str
    values: tuple[float | str, ...]
    file: str | None

    @property
    def files(self) -> tuple[str, ...]:
        """The file that is read, if there is one."""
        return () if self.file is None else (self.file,)

    @property
    def numbers(self) -> list[float]:
        """The thresholds that are given as numbers."""
        return [value for value in self.values if not isinstance(value, str)]

    def read(self) -> Any:
        """Return the numbers or the file's variable, or None if no thresholds are given."""
        names = [value for value in self.values if isinstance(value, str)]
        if self.file is None and not names:
            return self.numbers or None
        if self.file is None or self.numbers or len(names) > 1:
            raise ValueError(
                f"{self.flag} takes numbers, or one variable of the file that {self.flag}-file "
                "names."
            )
        archive = Archive(self.file)
        if not names and len(archive.names) != 1:
            raise ValueError(
                f"Say which variable holds the thresholds, with {self.flag} and one of "
                f"{archive.names}."
            )
        return archive.read((names or archive.names)[0]).compute()


@dataclass(frozen=True)
class FitCommand:
    """This is a call of ``xextremile fit``."""

    files: InputFiles
    recipe: DataRecipe
    years: tuple[int, int] | None
    tau: tuple[float, ...]
    options: Mapping[str, Any]  # Only the keywords of `fit` that were given.
    destination: Destination
    cluster: Cluster

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of all the files that are read."""
        return self.files.names


@dataclass(frozen=True)
class PredictCommand:
    """This is a call of ``xextremile predict``."""

    model: str
    files: InputFiles
    changes: DataRecipe  # What differs from the model's own recipe.
    selection: SampleSelection
    tau: tuple[float, ...] | None
    quantiles: tuple[float, ...]
    cdf: ThresholdSource
    terciles: bool
    members: int | None
    baseline: tuple[str, ...]
    events: ThresholdSource  # Their chances are compared with the baseline's.
    side: str
    confidence_level: float | None
    resampling: Mapping[str, int]  # Those of n_resamples, block_length and seed that were given.
    destination: Destination
    cluster: Cluster

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of all the files that are read."""
        return (self.model, *self.files.names, *self.cdf.files, *self.events.files, *self.baseline)


@dataclass(frozen=True)
class ValidateCommand:
    """This is a call of ``xextremile validate``."""

    model: str
    files: InputFiles
    changes: DataRecipe  # What differs from the model's own recipe.
    years: tuple[int, int] | None
    issued: tuple[str, ...]
    folds: int
    forward: bool
    against: str | None  # The model that takes climatology's place.
    significance: bool
    events: ThresholdSource
    destination: Destination
    cluster: Cluster

    @property
    def has_later_data(self) -> bool:
        """Whether the outcomes come from files, and not from folds of the training data."""
        return bool(self.files.inputs or self.files.response)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of all the files that are read."""
        models = (self.model,) if self.against is None else (self.model, self.against)
        return (*models, *self.files.names, *self.issued, *self.events.files)


Command: TypeAlias = FitCommand | PredictCommand | ValidateCommand
