"""The recipe that turns variables in files into predictors and a response.

A model that the command fits stores its recipe, so that new data are prepared in the same way.
"""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._fit.fitted_state import State
from .._time.window_times import Windows
from .cutting_rules import Cutting, ResponseRule

RECIPE = "xextremile_command"  # The attribute in which a model stores its recipe.


class ReadingRules(NamedTuple):
    """These are the arguments of `open_series` that say how files are read. None is the default."""

    concat_dim: str | None = None
    group: str | None = None
    ignore_valid_range: bool | None = None
    overlap: str | None = None


def given_fields(record: ReadingRules | Cutting | ResponseRule) -> dict[str, Any]:
    """Return the fields of a record that differ from their defaults."""
    defaults = record._field_defaults
    return {name: value for name, value in record._asdict().items() if value != defaults[name]}


@dataclass(frozen=True)
class DataRecipe:
    """A recipe names the variables, and says how they are read, cut and paired.

    Where a saved model is applied, a second recipe holds only what the user changes.
    """

    curves: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    ahead: tuple[str, ...] = ()  # The variables whose curves follow the time of issue.
    response: str | None = None
    reading: ReadingRules = field(default_factory=ReadingRules)
    cutting: Cutting = field(default_factory=Cutting)
    pairing: ResponseRule = field(default_factory=ResponseRule)

    def to_attributes(self) -> dict[str, str]:
        """Return the attribute that stores this recipe with a model."""
        stored = {
            "curves": self.curves,
            "covariates": self.covariates,
            "ahead": self.ahead,
            "cutting": self.cutting._asdict(),
            "reading": given_fields(self.reading),
            "response": self.response,
            "pairing": self.pairing._asdict(),
        }
        return {RECIPE: json.dumps(stored)}

    @classmethod
    def from_model(cls, state: State) -> "DataRecipe":
        """Read a model's recipe. A model from Python has none, but tells its windows' length."""
        stored = json.loads(state.dataset.attrs.get(RECIPE, "{}"))
        curves = stored.get("curves") or ()
        cutting = Cutting(**stored.get("cutting", {}))
        windows = Windows.find(state.dates.labels)
        if windows and not cutting.wanted:
            n_steps = (windows.last_lag - windows.first_lag) // windows.step.size + 1
            cutting = cutting._replace(window=n_steps)
        return cls(
            curves=(curves,) if isinstance(curves, str) else tuple(curves),  # Once it was one name.
            covariates=tuple(stored.get("covariates") or ()),
            ahead=tuple(stored.get("ahead") or ()),
            response=stored.get("response"),
            reading=ReadingRules(**stored.get("reading", {})),
            cutting=cutting,
            pairing=ResponseRule(**stored.get("pairing", {})),
        )

    def apply_changes(self, changes: "DataRecipe") -> "DataRecipe":
        """Return this recipe with whatever `changes` gives in its place."""
        # A new period, season or window replaces the whole cutting, since they exclude each other.
        if changes.cutting._replace(every=None).wanted:
            cutting = changes.cutting
        else:
            cutting = self.cutting._replace(**given_fields(changes.cutting))
        return DataRecipe(
            curves=changes.curves or self.curves,
            covariates=changes.covariates or self.covariates,
            ahead=changes.ahead or self.ahead,
            response=changes.response or self.response,
            reading=self.reading._replace(**given_fields(changes.reading)),
            cutting=cutting,
            pairing=self.pairing._replace(**given_fields(changes.pairing)),
        )
