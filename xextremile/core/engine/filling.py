"""`fill="conditional"` for all the predictors of a cell, and its stored fields."""

from typing import NamedTuple

import numpy as np

from ..arrays import Arrays, Flags, Floats, Ints, divide
from ..curves import learn_completion
from ..curves.completion import N_LOADINGS, NOISE_TERMS, Completion
from ..curves.features import Features

# Name: what it is, and its axes.
STORED = {
    "fill_mean": ("mean curve, for filling", ("fill_point",)),
    "fill_spread": ("standard deviation at each point, for filling", ("fill_point",)),
    "fill_loading": ("smooth part of the covariance, for filling", ("fill_point", "fill_function")),
    "fill_noise": ("rough part of the covariance, for filling", ("curve_number", "noise_term")),
}


def axes(features: Features) -> dict[str, list[str]]:
    """Label the axes of the stored fields."""
    return {
        "fill_point": [f"point {i + 1}" for i in range(features.n_curve_points)],
        "fill_function": [f"loading {i + 1}" for i in range(N_LOADINGS)],
        "curve_number": [f"predictor_{number}" for number in features.curves],
        "noise_term": list(NOISE_TERMS),
    }


def _lines(features: Features) -> list[tuple[Ints, Floats]]:
    """For each curve, return its points in ascending order, and their places from 0 to 1."""
    found = []
    for number in features.curves:
        grid = features.predictors[number].grid
        along = grid.axes[0].positions[grid.ascending] - grid.axes[0].positions.min()
        found.append((features.columns[number].start + grid.ascending, divide(along, along[-1])))
    return found


class Filler(NamedTuple):
    """The completions of one cell's curves. Values are (sample, point), as the user gave them."""

    parts: list[tuple[Ints, Completion]]  # Each curve's points, and its model.
    training_variances: Floats | None = None  # Of what was filled, while the fit is running.

    @classmethod
    def learn(cls, features: Features, points: Floats, present: Flags) -> "Filler":
        """Learn the completions from the training points, and fill those in place."""
        parts = []
        variances = np.zeros(points.shape)
        for columns, along in _lines(features):
            model, points[:, columns], variances[:, columns] = learn_completion.learn(
                along, points[:, columns], present[columns]
            )
            parts.append((columns, model))
        return cls(parts, variances)

    @classmethod
    def restore(cls, features: Features, stored: Arrays) -> "Filler":
        """Rebuild a filler from the fields that `stored` gave."""
        mean, spread, loadings, noise = (stored[name] for name in STORED)
        parts = [
            (
                columns,
                Completion(along, mean[columns], spread[columns], loadings[columns], noise[number]),
            )
            for number, (columns, along) in enumerate(_lines(features))
        ]
        return cls(parts)

    def stored(self) -> Arrays:
        """Return the fields that a model keeps."""
        order = np.argsort(np.concatenate([columns for columns, _ in self.parts]))
        _, *by_point, noise = zip(*(model for _, model in self.parts), strict=True)
        arrays = [*(np.concatenate(parts)[order] for parts in by_point), np.array(noise)]
        return dict(zip(STORED, arrays, strict=True))

    def fill(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the completed values, and their variances."""
        filled = points.copy()
        variances = np.zeros(points.shape)
        for columns, model in self.parts:
            filled[:, columns], variances[:, columns] = model.complete(points[:, columns])
        return filled, variances

    def variations(
        self, points: Floats, variances: Floats, others: Floats, present: Flags, discounted: bool
    ) -> Floats:
        """Return ways in which the truth may differ from completed curves: (sample, other, point).

        Models of format 4 have them `discounted`, as far as their training curves had as much
        unknown on average.
        """
        found = np.zeros((len(variances), *others.shape))
        for columns, model in self.parts:
            unknown = model.unknown(variances[:, columns], present[columns])
            new = np.sqrt(divide((unknown - discounted * model.usually_unknown).clip(0), unknown))
            rows = np.flatnonzero(new)
            if rows.size:
                whole = np.where(present[columns], others[:, columns], model.mean)
                completed = np.where(present[columns], points[rows][:, columns], model.mean)
                varied = model.variations(completed, variances[rows][:, columns] == 0, whole)
                errors = (varied - completed[:, None]) * present[columns]
                had_gaps = model.usually_unknown > 0
                is_amount = not np.isnan(model.floor)
                if had_gaps and not is_amount and not discounted:
                    # Training curves that were themselves filled are too easy to complete.
                    shortfall = divide(variances[rows][:, columns], np.mean(errors**2, axis=1))
                    errors *= np.sqrt(shortfall.clip(1))[:, None]
                found[np.ix_(rows, np.arange(len(others)), columns)] = (
                    new[rows, None, None] * errors
                )
        return found
