"""What a fit is given: the settings that all cells share, and a block's arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Arrays, Flags, Floats, Ints
from ..curves.features import Features
from ..options import Options
from .filling import STORED
from .holdout import Holdout

FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Settings:
    """What all the cells of a fit have in common."""

    options: Options
    features: Features
    n_scores: int  # The number of components kept.
    n_samples: int  # Before any is left out of a cell or a fold.
    n_series: int = 1  # The number of samples at each position along the first sample dim.
    has_response: bool = True
    is_all_year: bool = False  # So the terciles are those of the time of year.
    # A model from format 4 or earlier answers as it did. Its annual cycle had any number of
    # harmonics at any date. In `auto`, the scale was an exponential, the fourth root bent without
    # end, answers were cut off at every bound, and a bound's chance followed the mean alone.
    as_format_4: bool = False
    has_outline: bool = False  # The model keeps one, as `outline` describes.
    network_shape: tuple[int, int] = (0, 0)  # The measures and the hubs of a network.
    effect_points: tuple[int, ...] = ()  # The places of `options.effects` among the covariates.

    @property
    def learns_to_fill(self) -> bool:
        return self.options.fill == "conditional"

    @property
    def min_samples(self) -> int:
        if not self.has_response:
            return 2
        # No candidate has more terms than half the samples, and each has all the covariates.
        return max(FEWEST_SAMPLES, 2 * self.features.n_covariate_points + 4)


class Donors(NamedTuple):
    """The cells of a map that were fitted alone first, and that all its cells borrow from.

    Cells that differ along a dim that is not shared lie on other maps.
    """

    summaries: Floats  # (map, donor, entry): a place, then what the estimator says. NaN for none.
    maps: Ints  # (set, response): each cell's.
    places: Floats  # (set, response, entry): a cell's number, then its coordinates.
    memo: dict[Any, Any]  # For what the estimator works out from a map's summaries.

    def select_cells(self, index: Any) -> "Donors":
        """Return the donors as some of the cells see them."""
        return self._replace(maps=self.maps[index], places=self.places[index])

    def select_map(self, number: int) -> tuple[Floats, Floats]:
        """Return the places and the summaries of one map's donors, without those that have none."""
        known = self.summaries[number][~np.isnan(self.summaries[number, :, 0])]
        places, summaries = np.split(known, [self.places.shape[2]], axis=1)
        return places, summaries


class Inputs(NamedTuple):
    """A block of cells, with its missing values still in place."""

    points: Any  # (set, sample, point): all the predictors.
    y: Any  # (set, response, sample)
    holdout: Holdout  # Of one set that has all the samples.
    weights: tuple[Any, ...]  # For each predictor, (set, point), or None for its grid's own.
    basis: Any = None  # (set, function, point)
    cdf_bandwidth: Any = None  # (set, response, sample)
    donors: Donors | None = None
    filling: Arrays | None = None  # What a fit has stored for fill="conditional".
    time_of_year: Floats | None = None  # (sample,), from 0 to 1.
    network: Floats | None = None  # (set, sample, series): the other cells' anomalies.
    no_such_day: Flags | None = None  # (sample, point): 29 February, in a year that has none.

    def subset(self, chosen: Flags) -> "Inputs":
        """Return the inputs of the chosen samples."""
        return self._replace(
            points=self.points[:, chosen],
            y=self.y[..., chosen],
            holdout=self.holdout.select_samples(np.flatnonzero(chosen)[None]),
            cdf_bandwidth=None if self.cdf_bandwidth is None else self.cdf_bandwidth[..., chosen],
            time_of_year=None if self.time_of_year is None else self.time_of_year[chosen],
            network=None if self.network is None else self.network[:, chosen],
            no_such_day=None if self.no_such_day is None else self.no_such_day[chosen],
        )


def join_points(block: Arrays, settings: Settings, prefix: str) -> Any:
    """Join a block's predictors that have this prefix, as (set, sample, point)."""
    features = settings.features
    return features.join([block[f"{prefix}_{i}"] for i in range(len(features.predictors))])


def no_such_days(block: Arrays, settings: Settings, prefix: str = "") -> Flags | None:
    """Return the places for 29 February in years that have none, if there are any.

    The result is (sample, point).
    """
    features = settings.features
    days = None
    for number, columns in enumerate(features.columns):
        flags = block.get(f"{prefix}no_such_day_{number}")
        if flags is not None:
            days = np.zeros((len(flags), features.size), dtype=bool) if days is None else days
            days[:, columns] = flags
    return days


def read_network(block: Arrays, prefix: str = "") -> Floats | None:
    """Return the hubs' anomalies as (set, sample, series), with zeros for each cell's own."""
    values = block.get(f"{prefix}network")
    if values is None:
        return None
    is_other = np.arange(values.shape[3]) != block["own_hub"][:, None]
    return (values * is_other[:, None, None]).reshape(len(is_other), values.shape[1], -1)


def read_inputs(block: Arrays, settings: Settings, fold: int = 0) -> Inputs:
    """Pick a fit's inputs from a block, which names them `predictor_0`, `weights_0` and so on."""
    position = block.get("position", np.arange(block["response"].shape[2]) // settings.n_series)
    group = block["groups"][None].astype(np.intp) if "groups" in block else None
    given = settings.options.cdf_bandwidth_given
    donors = None
    if "summaries" in block:
        donors = Donors(
            block["summaries"][:, :, fold], block["summaries_index"], block["place"], {}
        )
    return Inputs(
        donors=donors,
        time_of_year=block.get("time_of_year"),
        network=read_network(block),
        no_such_day=no_such_days(block, settings),
        filling={name: block[name] for name in STORED} if STORED.keys() <= block.keys() else None,
        points=join_points(block, settings, "predictor"),
        y=block["response"],
        holdout=Holdout(position[None], group, settings.options.gap),
        weights=tuple(block.get(f"weights_{i}") for i in range(len(settings.features.predictors))),
        basis=block.get("basis"),
        cdf_bandwidth=block["cdf_bandwidth"] if given else None,
    )
