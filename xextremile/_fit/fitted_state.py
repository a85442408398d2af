"""The fitted state is one Dataset, which is also the file format."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.dim_roles import Input, Layout, count_entries, select_dims
from .._align.predictors import describe_features, effect_points
from .._align.result_coords import UNIT_ATTRIBUTES
from .._parallel.block_jobs import Operand, is_lazy
from .._time.sample_dates import SampleDates
from ..core.argument_checks import LaterReleaseError
from ..core.engine.estimator_protocol import Abilities, Estimator
from ..core.engine.fit_inputs import Settings
from ..core.engine.pipelines import REPORT, Regression
from ..core.engine.stages import Field
from ..core.options import CLIMATOLOGY, DECLARED, Options
from ..core.status import count_by_status, explain_failure, has_result
from . import network_hubs, sample_timing
from .absent_predictors import describe_absences
from .block_schema import GROUPS, Schema
from .sample_timing import SampleKind, Timing

FORMAT_VERSION = 5
SETTINGS = "xextremile_settings"
OUTCOME = "outcome_"  # What y's dim starts with in a state, if the curves' grid has its name.
CATEGORIES = "below", "normal", "above"
_SETTINGS_KEYS = {
    "options",
    "estimator",
    "sample_dims",
    "predictors",
    "component_dim",
    "scalar_tau",
    "timing",
    "independence",
    # The rest serve older formats.
    "grid_by_labels",
    "longitudes_wrap",
    "retired_as",
    "grid_dims",
    "fitted_in_format",
}


class Independence(NamedTuple):
    """This records what a fit took as independent, so that a saved model can still warn of it."""

    is_declared: bool  # The user passed groups=False.
    pooled_dim: str | None = None  # Samples were pooled over this dim, with nothing said of it.


def load_estimator(method: str) -> Estimator:
    from ..core.estimators import named  # This imports Numba, so it waits until now.

    return named(method)


def describe(
    regression: Regression,
    layout: Layout,
    component_dim: str,
    scalar_tau: bool,
    timing: Timing,
    independence: Independence,
) -> str:
    return json.dumps(
        {
            "options": vars(regression.settings.options),
            "estimator": regression.estimator.recipe(regression.settings),
            "sample_dims": layout.sample,
            "predictors": [entry._asdict() for entry in layout.inputs],
            "grid_by_labels": True,
            "longitudes_wrap": True,
            "component_dim": component_dim,
            "scalar_tau": scalar_tau,
            "timing": timing._asdict(),
            "independence": independence._asdict(),
        }
    )


def check_settings(text: str) -> None:
    """Refuse what only a later release can have written in a model's settings."""
    described = json.loads(text)
    options = described["options"]
    keys = sorted(described.keys() - _SETTINGS_KEYS)
    if keys:
        raise LaterReleaseError(f"the settings {keys}")
    names = sorted(options.keys() - DECLARED.keys())
    if names:
        raise LaterReleaseError(f"the options {names}")
    for name, value in options.items():
        choices = DECLARED[name][1].choices
        if choices and value not in (*choices, CLIMATOLOGY):
            raise LaterReleaseError(f"the option {name}={value!r}")


def _input(described: dict[str, Any]) -> Input:
    categories = described["categories"]
    return Input(
        name=described["name"],
        variable=described["variable"],
        grid=tuple(described["grid"]),
        categories=None if categories is None else tuple(categories),
        spread_of=described.get("spread_of"),
        ahead=described.get("ahead"),
    )


class State:
    """A state reads a model's Dataset back into options, an estimator and a schema."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        described = json.loads(dataset.attrs[SETTINGS])
        self._described = described
        self.options = Options(**described["options"])
        self.retired_as: str | None = described.get("retired_as")  # If new fits are made otherwise.
        self.timing = Timing(**described["timing"])
        self.independence: Independence | None = None  # Formats before 5 did not record it.
        if "independence" in described:
            self.independence = Independence(**described["independence"])
        self.fitted_in_format: int = described.get("fitted_in_format", FORMAT_VERSION)
        self.scalar_tau: bool = described["scalar_tau"]
        self.component_dim: str = described["component_dim"]
        self.layout = Layout(
            sample=tuple(described["sample_dims"]),
            cell=select_dims(dataset.variables["status"]),
            inputs=tuple(map(_input, described["predictors"])),
        )

    @property
    def is_lazy(self) -> bool:
        return is_lazy(self.dataset.variables["status"])

    @property
    def n_cells(self) -> int:
        return count_entries(self.dataset, self.layout.cell)

    @property
    def n_samples(self) -> int:
        return count_entries(self.dataset, self.layout.sample)

    @property
    def abilities(self) -> Abilities:
        return load_estimator(self.options.method).abilities

    @property
    def kind(self) -> str:
        """Return what is estimated: "extremile" or "quantile"."""
        return self.abilities.kind

    @cached_property
    def regression(self) -> Regression:
        settings = Settings(
            options=self.options,
            features=describe_features(
                self.dataset,
                self.layout,
                self._described["grid_by_labels"],
                self._described["longitudes_wrap"],
            ),
            n_scores=self.dataset.sizes[self.component_dim],
            n_samples=self.n_samples,
            n_series=count_entries(self.dataset, self.layout.sample[1:]),
            is_all_year=self.timing.is_all_year,
            has_outline="outline_mean" in self.dataset.data_vars,
            network_shape=network_hubs.count_series(self.dataset.sizes),
            as_format_4=self.fitted_in_format <= 4,
            effect_points=effect_points(self.layout, self.options.effects),
        )
        estimator = load_estimator(self.retired_as or self.options.method)
        return Regression(settings, estimator.restore_recipe(self._described["estimator"]))

    @cached_property
    def schema(self) -> Schema:
        date_operands = sample_timing.operands(
            self.dates, self.timing, self.layout, self.sample_sizes
        )
        return Schema(
            self.regression, self.layout, self.component_dim, self.dataset.sizes, date_operands
        )

    @property
    def sample_sizes(self) -> dict[str, int]:
        return {dim: self.dataset.sizes[dim] for dim in self.layout.sample}

    @cached_property
    def dates(self) -> SampleDates:
        """Return the dates of the training samples."""
        return sample_timing.read_sample_dates(
            self.dataset, self.layout, self.dataset.variables["response"].attrs
        )

    @cached_property
    def sample_kind(self) -> SampleKind:
        """Return the kind of the training samples: windows, a hindcast's starts, or neither."""
        return SampleKind.from_labels(self.dates.labels, self.dataset.variables["response"].attrs)

    def operands(self, fields: Mapping[str, Field]) -> dict[str, Operand]:
        return self.schema.operands(
            {name: self.dataset.variables[name] for name in self.dataset}, fields
        )

    def query_operands(self, needs_curves: bool) -> dict[str, Operand]:
        """Return what a query reads. An outline stands in for curves that it does not need."""
        settings = self.regression.settings
        operands = self.operands(self.regression.kept)
        if needs_curves or not settings.has_outline:
            return operands
        unread = {"network", *(f"predictor_{number}" for number in settings.features.curves)}
        return {name: operand for name, operand in operands.items() if name not in unread}

    @property
    def known_variables(self) -> set[str]:
        """Return the names of all the data variables that a state of this kind may have."""
        inputs = [name for entry in self.layout.inputs for name in (entry.variable, entry.weights)]
        inputs += [network_hubs.VALUES, network_hubs.TERMS, network_hubs.OWN_HUB]
        return {*inputs, "response", "basis", "cdf_bandwidth", GROUPS, *self.regression.fields}

    @property
    def has_one_sample_a_year(self) -> bool:
        dim, *others = self.layout.sample
        if others or dim not in self.dataset.indexes:
            return False
        index = self.dataset.indexes[dim]
        years = np.asarray(getattr(index, "year", index if "year" in dim else []))
        return len(np.unique(years)) == len(index) and not self.timing.varies

    @property
    def axes(self) -> dict[str, list[str]]:
        """Return the fields' own dims, with their labels."""
        return {self.layout.own_dim(a): list(names) for a, names in self.regression.axes.items()}

    @property
    def observed_ahead_note(self) -> str | None:
        """Say that the model was trained on observed values ahead, if it was."""
        names = [entry.title for entry in self.layout.given if entry.ahead == "observed"]
        if not names:
            return None
        return (
            f"The model was trained on observed values ahead ({', '.join(names)}). Real forecasts "
            "of those are less sure, so in service its skill will be lower and its ranges too "
            "narrow."
        )

    @property
    def is_climatology(self) -> bool:
        return self.options.method == CLIMATOLOGY

    @property
    def aliases(self) -> dict[str, str]:
        """Return the user's names for cell dims that have the name of a grid dim."""
        names = {*self.options.share_across}
        if self.sample_kind.are_starts:
            names |= {*map(str, self.dataset.coords), *self.layout.cell}
        return {OUTCOME + dim: dim for dim in self.layout.grid if OUTCOME + dim in names}

    def shown(self, result: Any, dates: SampleDates | None = None) -> Any:
        """Return a result as the user sees it.

        Its cell dims get the user's names, unless it has a grid dim of that name, and its samples
        get their first and last days.
        """
        days = dates and dates.to_coords()
        if days:
            result = result.assign_coords(
                {n: d for n, d in days.items() if {*d.dims} <= {*result.dims}}
            )
        names = {*result.dims, *result.coords}
        renamed = {
            ours: given
            for ours, given in self.aliases.items()
            if ours in names and given not in names
        }
        return result.rename(renamed) if renamed else result

    def internal(self, array: Any) -> Any:
        """Give the cell dims of a user's array the names that they have in the state."""
        renamed = {
            given: ours
            for ours, given in self.aliases.items()
            if given in (*array.dims, *array.coords)
        }
        return array.rename(renamed) if renamed else array

    def attrs(self, name: str) -> dict[str, Any]:
        attrs = self.dataset.variables[name].attrs
        return {key: attrs[key] for key in ("long_name", *UNIT_ATTRIBUTES) if key in attrs}

    def fewest_samples(self) -> int:
        """Return the fewest samples of any cell that has a result.

        It computes them if they are lazy.
        """
        variables = self.dataset.variables
        counts = variables["n_samples"].values[has_result(variables["status"].values)]
        return int(counts.min(initial=self.n_samples))

    def why_nothing_fitted(self) -> str | None:
        """Explain why no cell has a result, or return None if one has.

        It computes the statuses if they are lazy.
        """
        status = self.dataset.variables["status"].values
        if has_result(status).any():
            return None
        report = {name: self.dataset.variables[name].values for name in REPORT}
        max_missing = self.options.max_missing
        absences = describe_absences(self.dataset.variables, self.layout, max_missing)
        cause = explain_failure(report, self.schema.settings.min_samples, max_missing, absences)
        return f"No cell could be fitted ({count_by_status(status)}). {cause}"
