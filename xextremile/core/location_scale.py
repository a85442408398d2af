"""extremile(x, tau) = location(x) + scale(x) * (the extremile of the residuals near x).

Each of the three is an average of candidates, weighted by their leave-one-out loss. The location
is fitted twice: the first scale tells the second fit which curves are the noisy ones.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from . import candidates, distances, fpca, neighborhoods
from .arrays import Arrays, Floats, Ints
from .batches import Settings
from .candidates import LINEAR, LOCATION, SCALE, Family, Smoother, point_of
from .compiled.lanes import WIDTH
from .compiled.residual_shape import ranked_probability_scores, residual_extremiles
from .distances import join, map_training
from .fit import CHOICES, Field, Fit, Part, Queries, Stage
from .levels import draws
from .neighborhoods import FOR_LOCATION, FOR_SHAPE, GLOBAL, neighbor_counts, radii, unbounded
from .options import KERNELS, Options

FIELDS = CHOICES | {
    "loo_location": Field("leave-one-out mean of the standardised response", ("sample",)),
    "loo_scale": Field("leave-one-out relative scale", ("sample",)),
    "sample_precision": Field("weight of each sample in the fit of the mean", ("sample",)),
    "location_shares": Field("share of each candidate for the mean", ("location_candidate",)),
    "scale_shares": Field("share of each candidate for the scale", ("scale_candidate",)),
    "shape_shares": Field("share of each bandwidth for the residual CDF", ("shape_candidate",)),
}
AXES: dict[str, Callable[[Settings], int]] = {
    "location_candidate": lambda settings: candidates.count(LOCATION, settings.n_scores),
    "scale_candidate": lambda settings: candidates.count(SCALE, settings.n_scores),
    "shape_candidate": lambda settings: WIDTH,
}

_NOISELESS = 1e-10  # A residual, in standard deviations of y, that is only rounding.
_SHAPE_LOG_PRIOR = 2.0 * GLOBAL


def stages(options: Options) -> list[Stage]:
    scale = Stage(_scale_candidates, _average_scales)
    return [
        distances.STAGE,
        neighborhoods.STAGE,
        Stage(partial(_location_candidates, (LINEAR,)), partial(_average_locations, (LINEAR,))),
        scale,
        Stage(partial(_location_candidates, LOCATION), partial(_average_locations, LOCATION)),
        scale,
        Stage(_shape_candidates, _average_shapes),
    ]


def _shares(loss: Floats, log_prior: Floats) -> Floats:
    """Weights that fall exponentially with each candidate's total loss."""
    evidence = log_prior - loss
    weights = np.exp(evidence - evidence.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _average(values: Floats, shares: Floats) -> Floats:
    return (values @ shares[..., None])[..., 0]


def _relative(loss: Floats, log_prior: Floats) -> Floats:
    """Mean losses as multiples of the best one."""
    loss = np.where(log_prior > -np.inf, loss + _NOISELESS**2, np.inf)
    return loss / loss.min(axis=-1, keepdims=True)


def _location_smoother(fit: Fit, families: tuple[Family, ...], precision: Floats) -> Smoother:
    return Smoother(fit, families, point_of(fit, fit.design), fit.batch.y, precision)


def _precision(fit: Fit) -> Floats:
    if "loo_scale" not in fit.found:
        return np.ones(fit.batch.y.shape)
    weights = fit["loo_scale"].clip(0.2, 5) ** -2.0
    return weights / weights.mean(axis=-1, keepdims=True)


def _location_candidates(families: tuple[Family, ...], fit: Fit, part: Part) -> tuple[Floats, ...]:
    smoother = _location_smoother(fit, families, _precision(fit))
    values = map_training(
        fit, part, lambda q: smoother.values(q, radii(fit, q), point_of(fit, q.design))
    )
    return values, smoother.log_prior


def _average_locations(
    families: tuple[Family, ...], fit: Fit, parts: list[tuple[Floats, ...]]
) -> Arrays:
    batch, precision = fit.batch, _precision(fit)
    values, (_, log_prior) = join([part[0] for part in parts]), parts[0]
    errors = values - batch.y[..., None]
    loss = (precision[:, :, None] @ np.square(errors, out=errors))[:, :, 0] / batch.n
    # Half the Gaussian log likelihood: candidates are fitted, so the full one trusts them too much.
    shares = _shares(batch.n / 4 * _relative(loss, log_prior), log_prior)
    location = _average(values, shares)
    by_lane = shares.reshape(*shares.shape[:2], -1, WIDTH)
    used = np.concatenate([family.components(fit.settings.n_scores) for family in families])
    n_components = np.round(by_lane.sum(axis=3) @ used)
    if fit.options.n_components is not None:
        n_components = fpca.available_components(fit)[:, None]
    return {
        "loo_location": location,
        "location_shares": shares,
        "sample_precision": precision,
        "n_components": n_components,
        "n_neighbors": np.round(by_lane.sum(axis=2) @ neighbor_counts(batch.n)[FOR_LOCATION]),
        "cv_error": np.mean(((batch.y - location) * batch.y_scale) ** 2, axis=-1),
    }


def _scale_smoother(fit: Fit) -> Smoother:
    size = np.abs(fit.batch.y - fit["loo_location"]).clip(_NOISELESS)
    size /= size.mean(axis=-1, keepdims=True)
    training = point_of(fit, fit.design, fit["loo_location"])
    return Smoother(fit, SCALE, training, size, np.ones(size.shape))


def _scale_floor(values: Floats) -> Floats:
    """Keeps linear fits of the scale positive: a share of the local mean at the same bandwidth."""
    local_mean = np.tile(values[..., :WIDTH], values.shape[-1] // WIDTH)
    return np.maximum(0.4 * local_mean, 0.05)


def _at_own_curves(values: Floats, queries: Queries) -> Floats:
    return np.take_along_axis(values, queries.own[:, None], axis=2)


def _scale_candidates(fit: Fit, part: Part) -> tuple[Floats, ...]:
    smoother = _scale_smoother(fit)

    def scales(queries: Queries) -> Floats:
        at = point_of(fit, queries.design, _at_own_curves(fit["loo_location"], queries))
        values = smoother.values(queries, radii(fit, queries), at)
        return np.maximum(values, _scale_floor(values))

    return map_training(fit, part, scales), smoother.log_prior, smoother.target


def _average_scales(fit: Fit, parts: list[tuple[Floats, ...]]) -> Arrays:
    values, (_, log_prior, size) = join([part[0] for part in parts]), parts[0]
    ratios = size[..., None] / values
    loss = np.where(log_prior > -np.inf, np.sum(np.log(values) + ratios, axis=2), np.inf)
    # The loss is a gamma quasi-likelihood, so dividing by the dispersion suits it to any noise.
    best = np.take_along_axis(ratios, loss.argmin(axis=-1)[..., None, None], axis=-1)
    dispersion = np.mean((best - 1) ** 2, axis=2).clip(0.01)
    shares = _shares(loss / (2 * dispersion), log_prior)
    return {"loo_scale": _average(values, shares), "scale_shares": shares}


def standardised_residuals(fit: Fit) -> Floats:
    return (fit.batch.y - fit["loo_location"]) / fit["loo_scale"]


def _sorted_residuals(fit: Fit) -> tuple[Ints, Floats]:
    residuals = standardised_residuals(fit)
    order = np.argsort(residuals, axis=-1)
    return order, np.take_along_axis(residuals, order, axis=-1)


def _shape_candidates(fit: Fit, part: Part) -> Floats:
    (order, ascending), shape = _sorted_residuals(fit), KERNELS.index(fit.options.cdf_kernel)

    def scores(queries: Queries) -> Floats:
        reach = unbounded(radii(fit, queries)[:, :, FOR_SHAPE])
        return ranked_probability_scores(
            queries.squared, queries.own, reach, order, ascending, shape
        )

    return map_training(fit, part, scores)


def _average_shapes(fit: Fit, parts: list[Floats]) -> Arrays:
    loss = fit.batch.n * _relative(join(parts).mean(axis=2), _SHAPE_LOG_PRIOR)
    shares, bandwidths = (
        _shares(loss, _SHAPE_LOG_PRIOR),
        np.sqrt(fit["radii"][:, None, :, FOR_SHAPE]),
    )
    return {"shape_shares": shares, "cdf_bandwidth": _average(bandwidths, shares)}


def location_and_scale(fit: Fit, queries: Queries, reach: Floats) -> tuple[Floats, Floats]:
    """`reach` holds the queries' radii."""
    if queries.are_training:
        location = _at_own_curves(fit["loo_location"], queries)
        return location, _at_own_curves(fit["loo_scale"], queries)
    smoother = _location_smoother(fit, LOCATION, fit["sample_precision"])
    locations = smoother.values(queries, reach, point_of(fit, queries.design))
    location = _average(locations, fit["location_shares"])
    scales = _scale_smoother(fit).values(queries, reach, point_of(fit, queries.design, location))
    return location, _average(np.maximum(scales, _scale_floor(scales)), fit["scale_shares"])


def _shape(
    fit: Fit, queries: Queries, reach: Floats, levels: tuple[float, ...], keep_cdf: bool = False
) -> tuple[Floats, Floats, Floats]:
    extremiles, stretch, cdf = residual_extremiles(
        queries.squared,
        queries.own,
        unbounded(reach[:, :, FOR_SHAPE]),
        fit["shape_shares"],
        *_sorted_residuals(fit),
        np.array([(tau, draws(tau)) for tau in levels]),
        KERNELS.index(fit.options.cdf_kernel),
        keep_cdf,
    )
    # They rise with tau in exact arithmetic. This keeps rounding from ever saying otherwise.
    rising = np.argsort(levels)
    extremiles[..., rising] = np.maximum.accumulate(extremiles[..., rising], axis=-1)
    return stretch * extremiles, stretch, cdf


def predict(fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
    location, scale = location_and_scale(fit, queries, reach := radii(fit, queries))
    return location[..., None] + scale[..., None] * _shape(fit, queries, reach, levels)[0]


def slopes(fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
    location, _ = location_and_scale(fit, queries, reach := radii(fit, queries))
    at = point_of(fit, queries.design, location)
    flat = np.zeros((*location.shape, fit.settings.n_scores))
    smoother = _location_smoother(fit, LOCATION, fit["sample_precision"])
    of_location = smoother.gradient(queries, reach, at, fit["location_shares"][:, :, None], flat)
    smoother = _scale_smoother(fit)
    scales = smoother.values(queries, reach, at)
    shares = fit["scale_shares"][:, :, None] * (scales > _scale_floor(scales))
    of_scale = smoother.gradient(queries, reach, at, shares, of_location)
    shape = _shape(fit, queries, reach, levels)[0]
    return of_location[:, :, :, None] + shape[..., None] * of_scale[:, :, :, None]


def distribution(fit: Fit, queries: Queries) -> tuple[Floats, Floats]:
    location, scale = location_and_scale(fit, queries, reach := radii(fit, queries))
    _, stretch, cdf = _shape(fit, queries, reach, (0.5,), keep_cdf=True)
    residuals = _sorted_residuals(fit)[1][:, :, None]
    centre = np.sum(residuals * np.diff(cdf, prepend=0), axis=-1, keepdims=True)
    return location[..., None] + scale[..., None] * stretch * (residuals - centre), cdf
