"""What a fit is given: the settings that all cells share, and a block's arrays."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Arrays, Flags
from ..curves.features import Features
from ..evaluation.holdout import Holdout
from ..options import Options
from .filling import STORED
from .teachers import Teachers

FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Settings:
    options: Options
    features: Features
    n_scores: int  # The number of components kept.
    n_samples: int  # Before any is left out of a cell or a fold.
    n_series: int = 1  # The number of samples at each position along the first sample dim.
    has_response: bool = True

    @property
    def learns_to_fill(self) -> bool:
        return self.options.fill == "conditional"

    @property
    def min_samples(self) -> int:
        if not self.has_response:
            return 2
        # No candidate has more terms than half the samples, and each has all the covariates.
        return max(FEWEST_SAMPLES, 2 * self.features.n_covariate_points + 4)


class Inputs(NamedTuple):
    """A block of cells, with its missing values still in place."""

    points: Any  # (set, sample, point): all the predictors.
    y: Any  # (set, response, sample)
    holdout: Holdout  # Of one set that has all the samples.
    weights: tuple[Any, ...]  # For each predictor, (set, point), or None for its grid's own.
    basis: Any = None  # (set, function, point)
    cdf_bandwidth: Any = None  # (set, response, sample)
    teachers: Teachers | None = None
    filling: Arrays | None = None  # What a fit has stored for fill="conditional".

    def subset(self, chosen: Flags) -> "Inputs":
        """With these samples only."""
        return self._replace(
            points=self.points[:, chosen],
            y=self.y[..., chosen],
            holdout=self.holdout.of_samples(np.flatnonzero(chosen)[None]),
            cdf_bandwidth=None if self.cdf_bandwidth is None else self.cdf_bandwidth[..., chosen],
        )


def points_of(block: Arrays, settings: Settings, prefix: str) -> Any:
    features = settings.features
    return features.join([block[f"{prefix}_{i}"] for i in range(len(features.predictors))])


def read_inputs(block: Arrays, settings: Settings, fold: int = 0) -> Inputs:
    """A block names its predictors `predictor_0` and so on, and their weights `weights_0`."""
    position = np.arange(block["response"].shape[2])[None] // settings.n_series
    group = block["groups"][None].astype(np.intp) if "groups" in block else None
    given = settings.options.cdf_bandwidth_given
    teachers = None
    if "lessons" in block:
        teachers = Teachers(
            block["lessons"][:, :, fold], block["lessons_index"], block["place"], {}
        )
    return Inputs(
        teachers=teachers,
        filling={name: block[name] for name in STORED} if STORED.keys() <= block.keys() else None,
        points=points_of(block, settings, "predictor"),
        y=block["response"],
        holdout=Holdout(position, group, settings.options.gap),
        weights=tuple(block.get(f"weights_{i}") for i in range(len(settings.features.predictors))),
        basis=block.get("basis"),
        cdf_bandwidth=block["cdf_bandwidth"] if given else None,
    )
