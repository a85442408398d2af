"""A model's outline: the little that an answer needs to know of the training curves.

It holds which samples were used, how the curves were scaled, their principal directions, and two
numbers for each sample by which new curves are checked. The estimator adds what it needs. With an
outline, a query builds its batches without reading the curves or working through them again.

A model has none if its cells share their curves, since the curves are then read once for all and an
outline would be stored for each. Nor has one with very few curves, which are quicker to read than
their outline, or one that fills gaps from its training curves.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..arrays import Arrays, Flags, Floats, Ints
from . import fpca
from .batches import Batch, Scaling, Varying, integration_weights, responses_per_batch, split_points
from .fit_context import Fit
from .fit_inputs import Inputs, Settings, read_inputs
from .stages import Field

POINT = "outline_point"
PREDICTOR = "outline_predictor"

BATCH_FIELDS = {
    "outline_is_used": Field("whether the fit used this sample", ("sample",), np.int8, True),
    "outline_varying": Field("what differs between the samples", dtype=np.int8, per_set=True),
    "outline_mean": Field("mean of the predictors; NaN where absent", (POINT,), per_set=True),
    "outline_factor": Field("factor that scales each predictor", (PREDICTOR,), per_set=True),
}
# These, and the estimator's, are kept only for cells whose curves vary.
CURVE_FIELDS = {
    "outline_direction": Field("principal directions", ("component", POINT), per_set=True),
    "outline_norm": Field("squared norm of each scaled curve", ("sample",), per_set=True),
    "outline_fingerprint": Field("a sum that tells the samples apart", ("sample",), per_set=True),
}


def axes(settings: Settings) -> dict[str, list[str]]:
    """Label the axes of the fields."""
    features = settings.features
    return {
        POINT: [f"point {i + 1}" for i in range(features.size)],
        PREDICTOR: [f"predictor_{number}" for number in range(len(features.predictors))],
    }


def fingerprints(points: Floats) -> Floats:
    """Return an arbitrary weighted sum of (set, sample, point) values, which tells them apart."""
    return points @ np.cos(np.arange(points.shape[2]))


def training_fingerprints(fit: Fit) -> Floats:
    """Return the training samples' `fingerprints`."""
    if "outline_fingerprint" in fit.found:
        return fit["outline_fingerprint"]
    return fingerprints(fit.batch.all_points)


def describe_batch(fit: Fit) -> Arrays:
    """Return the `BATCH_FIELDS`."""
    batch = fit.batch
    first_points = [columns.start for columns in fit.settings.features.columns]
    return {
        "outline_is_used": np.ones(batch.samples.shape, dtype=np.int8),
        "outline_varying": np.full(len(batch.sets), batch.varying.value),
        "outline_mean": np.where(batch.scaling.present, batch.scaling.mean, np.nan),
        "outline_factor": batch.scaling.factors[:, first_points],
    }


def describe_curves(fit: Fit) -> Arrays:
    """Return the `CURVE_FIELDS`."""
    padding = [(0, 0), (0, 0), (0, fit.n_covariates)]
    return {
        "outline_direction": np.pad(fpca.all_directions(fit), padding),
        "outline_norm": fit.norms,
        "outline_fingerprint": training_fingerprints(fit),
    }


def _read_without_curves(block: Arrays, settings: Settings) -> Inputs:
    """Return a block's inputs, whose points are those of the covariates alone."""
    n_sets, _, n_samples = block["response"].shape
    none = np.zeros((n_sets, n_samples, 0))
    return read_inputs(block | {f"predictor_{i}": none for i in settings.features.curves}, settings)


def _make_batch(
    sets: Ints, is_used: Flags, inputs: Inputs, block: Arrays, settings: Settings
) -> Batch:
    """Build the batch of some sets that are alike, from their (set, sample) used samples."""
    features = settings.features
    samples = np.nonzero(is_used)[1].reshape(len(sets), -1)
    mean = block["outline_mean"][sets, 0]
    present = ~np.isnan(mean)
    sizes = [predictor.grid.size for predictor in features.predictors]
    scaling = Scaling(
        present=present,
        mean=np.nan_to_num(mean),
        root_weights=np.sqrt(integration_weights(inputs, features, sets, present)),
        factors=block["outline_factor"][sets, 0].repeat(sizes, axis=1),
    )
    of_covariates = Scaling(*(a[:, features.n_curve_points :] for a in vars(scaling).values()))
    values = inputs.points[sets[:, None], samples].astype(float)
    covariates = of_covariates.apply(np.where(of_covariates.present[:, None], values, 0))

    varying = Varying(block["outline_varying"][sets[0], 0])
    if varying is Varying.CURVES:  # They have no samples, so the batch refuses to use them.
        curves = np.zeros((len(sets), 0, features.n_curve_points))
    else:
        points = np.pad(covariates, [(0, 0), (0, 0), (features.n_curve_points, 0)])
        curves, covariates = split_points(points, varying, features.n_covariate_points)
    times = inputs.time_of_year
    return Batch(
        varying=varying,
        sets=sets,
        responses=np.zeros((len(sets), 1), dtype=np.intp),
        samples=samples,
        n_offered=inputs.y.shape[2],
        holdout=inputs.holdout.select_samples(samples),
        scaling=scaling,
        curves=curves,
        covariates=covariates,
        raw_y=inputs.y[sets[:, None], 0, samples][:, None].astype(float),
        time_of_year=None if times is None else times[samples],
    )


def restore_batches(block: Arrays, settings: Settings) -> Iterator[Batch]:
    """Yield the batches of a block that holds an outline in place of the training curves."""
    inputs = _read_without_curves(block, settings)
    is_used = block["outline_is_used"][:, 0] > 0
    counts = is_used.sum(axis=1).tolist()
    varying = block["outline_varying"][:, 0].tolist()
    is_absent = np.isnan(block["outline_mean"][:, 0])
    alike = defaultdict(list)
    for s in np.flatnonzero(counts).tolist():
        alike[counts[s], varying[s], is_absent[s].tobytes()].append(s)
    for (n, _, _), members in alike.items():
        step = responses_per_batch(n)
        for start in range(0, len(members), step):
            sets = np.array(members[start : start + step])
            yield _make_batch(sets, is_used[sets], inputs, block, settings)
