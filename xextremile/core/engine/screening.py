"""The rules for missing and unusable data, applied once for all estimators."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Arrays, Flags, Floats, Ints, checksums
from ..curves.fill_values import markers, strongest_marker, value_status
from ..distributions import bounds
from ..status import Reason, Status
from .fit_inputs import Inputs, Settings

# A sample must have this many left to be estimated from, once its group and gap are out.
FEWEST_KEPT = 5


class Usable(NamedTuple):
    """Cells that share their predictors and their usable samples."""

    set: int
    responses: list[int]
    samples: Ints
    present: Flags  # The points that some sample has.
    has_gaps: bool


def _bad_values(inputs: Inputs, settings: Settings) -> Ints:
    """Return the status that a cell's values alone give it, as (set, response)."""
    status = value_status(inputs.y)
    status[(status == 0) & bounds.violated(inputs.y, settings.options.bounds)] = (
        Status.OUT_OF_BOUNDS
    )
    for columns in settings.features.columns:
        found = value_status(inputs.points[..., columns].reshape(len(status), -1))[:, None]
        status = np.where(found, found, status)
    return status


def _ignored_points(inputs: Inputs, settings: Settings) -> Flags:
    """Return where the weights are NaN, as (set, point)."""
    ignored = np.zeros((len(inputs.points), settings.features.size), dtype=bool)
    for weights, columns in zip(inputs.weights, settings.features.columns, strict=True):
        if weights is not None:
            ignored[:, columns] = np.isnan(weights)
    return ignored


def find_reasons(points: Floats, present: Flags, settings: Settings) -> Ints:
    """Return why each of some (sample, point) values is unusable, or 0 if it is usable.

    The code names the first predictor that fails, and its `Reason`.
    """
    features = settings.features
    codes = np.zeros(len(points), dtype=int)
    for number, predictor in enumerate(features.predictors):
        values = points[:, features.columns[number]]
        used = present[features.columns[number]]
        missing = np.isnan(values)
        status = value_status(values[:, used])
        faults = {
            Reason.ABSENT: missing[:, used].all(axis=1),
            Reason.INFINITE: status == Status.INFINITE_VALUES,
            Reason.FILL_VALUE: status == Status.FILL_VALUES,
            Reason.GAPS: ~predictor.grid.fillable(missing, used, settings.options.max_missing),
        }
        for reason, is_faulty in faults.items():
            codes[(codes == 0) & is_faulty] = reason.to_code(number)
    return codes


def _is_enough(inputs: Inputs, settings: Settings, samples: Ints) -> bool:
    if len(samples) < settings.min_samples:
        return False
    if inputs.holdout.is_independent:
        return True
    return bool(inputs.holdout.select_samples(samples[None]).fewest_kept() >= FEWEST_KEPT)


def screen(inputs: Inputs, settings: Settings) -> tuple[Arrays, list[Usable]]:
    """Return each cell's status and counts, and the cells that can be fitted."""
    features = settings.features
    status = _bad_values(inputs, settings)
    report: Arrays = {
        name: np.zeros(status.shape, dtype=np.int32)
        for name in ("n_samples", "n_filled", "n_dropped")
    }
    report["status"] = status.astype(np.int32)
    of_sets = checksums(inputs.points.reshape(len(status), -1))
    report["checksum"] = of_sets[:, None].repeat(status.shape[1], axis=1)
    found = [markers(inputs.y)]
    for columns in features.columns:
        points = inputs.points[..., columns]
        of_set = markers(points.reshape(len(status), -1), points.shape[-1])
        found.append(np.broadcast_to(of_set[:, None], status.shape))
    report["marker"] = strongest_marker(found)
    ignored = _ignored_points(inputs, settings)
    has_gaps: Any = np.isnan(inputs.points).any(axis=(1, 2)) | ignored.any(axis=1)
    known = ~np.isnan(inputs.y)
    everywhere = np.ones(features.size, dtype=bool)
    usable = []
    for s in range(len(status)):
        alike = defaultdict(list)
        for r in np.flatnonzero(status[s] == 0).tolist():
            alike[known[s, r].tobytes()].append(r)
        for responses in alike.values():
            cells = s, (responses if len(responses) > 1 else responses[0])
            samples = known[s, responses[0]].nonzero()[0]
            present = everywhere
            n_observed = len(samples)
            if has_gaps[s]:
                missing = np.isnan(inputs.points[s, samples]) | ignored[s]
                n_observed = int(np.sum(~missing.all(axis=1)))
                kept = features.fillable(
                    missing, ~missing.all(axis=0), settings.options.max_missing
                )
                samples = samples[kept]
                missing = missing[kept]
                present = ~missing.all(axis=0)
                if inputs.no_such_day is not None:
                    missing &= ~inputs.no_such_day[samples]
                report["n_filled"][cells] = np.sum(missing & present)
                report["n_dropped"][cells] = n_observed - len(samples)
            report["n_samples"][cells] = len(samples)
            if _is_enough(inputs, settings, samples):
                usable.append(Usable(s, responses, samples, present, has_gaps[s]))
            else:
                report["status"][cells] = Status.TOO_FEW_SAMPLES if n_observed else Status.NO_DATA
    return report, usable
