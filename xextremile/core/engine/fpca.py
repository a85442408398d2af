"""Functional principal components, or the user's basis in their place.

A model keeps the scores and not the eigenfunctions, which follow from the scores and the curves.
A map of responses on one large field would otherwise hold that field ten times per cell.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Arrays, Floats, Ints, divide
from ..curves import eigenvectors
from ..curves.features import Features
from .batches import Scaling, Varying
from .fit_context import Fit
from .stages import Field, Part, Stage, advance

_RANK_TOLERANCE = 1e-11  # Of the largest eigenvalue; products of curves round at about 1e-15.
_NEGLIGIBLE = 1e-20  # Of the total variance: a basis function that the curves do not have.
_DEPENDENT = 1e-9  # The share of a basis function that is new, below which it is dropped.
_EQUAL_PEAKS = 1 - 1e-6  # Peaks this close are equal, so that rounding cannot flip a sign.
_SEARCHED_SHARE = 0.95  # The paper's.

FIELDS = {
    "scores": Field("principal component scores", ("sample", "component"), per_set=True),
    "eigenvalues": Field("variance of the scores", ("component",), per_set=True),
}
DESCRIPTION = {
    "mean": Field("mean curve", ("grid",), per_set=True),
    "eigenfunctions": Field("eigenfunctions", ("component", "grid"), per_set=True),
    "eigenvalues": FIELDS["eigenvalues"],
    "explained_variance_ratio": Field("share of variance", ("component",), per_set=True),
    "scores": FIELDS["scores"],
}


def _is_wide(fit: Fit) -> bool:
    return fit.batch.n <= fit.batch.curves.shape[2]


def _cross_products(fit: Fit, part: Part) -> Floats | None:
    """Return this part's share of the smaller matrix of products: by sample, or by point."""
    if "basis" in fit.found:
        return None
    curves = fit.batch.curves
    rows = curves[:, part.share(fit.batch.n)]
    return rows @ curves.mT if _is_wide(fit) else rows.mT @ rows


def _eigen(fit: Fit, products: Floats) -> tuple[Floats, Floats]:
    if fit.settings.features.is_one_curve:  # Ties come from covariates.
        return np.linalg.eigh(products)
    return eigenvectors.decompose(products, fit.batch.curves if _is_wide(fit) else None)


def _decompose(fit: Fit, parts: list[Floats]) -> Arrays:
    curves = fit.batch.curves
    kept = fit.settings.n_scores
    found = {}
    if "basis" in fit.found:
        scores = curves @ directions(fit).mT
    else:
        matrix = np.concatenate(parts, axis=1) if _is_wide(fit) else np.sum(parts, axis=0)
        values, vectors = fit.memo["eigen"] = _eigen(fit, matrix)
        values = values[:, ::-1][:, :kept]
        vectors = vectors[..., ::-1][..., :kept].copy()
        if _is_wide(fit):
            scores = vectors * np.sqrt(values.clip(0))[:, None]
            found["gram"] = matrix
        else:
            scores = curves @ vectors
        scores = scores * _signs(fit, scores)[:, None]
    variances = np.sum(scores**2, axis=1) / (fit.batch.n - 1)
    real = variances > _RANK_TOLERANCE * variances.max(axis=1, keepdims=True)
    real &= variances > _NEGLIGIBLE * total_variance(fit)
    found["scores"] = np.zeros((*scores.shape[:2], kept))
    found["scores"][..., : scores.shape[2]] = scores * real[:, None]
    found["eigenvalues"] = np.zeros((len(scores), kept))
    found["eigenvalues"][:, : scores.shape[2]] = variances * real
    return found


STAGE = Stage(scan=_cross_products, merge=_decompose, finds=tuple(FIELDS), may_keep=("gram",))


def decompose_one_curve(fit: Fit, number: int) -> Fit:
    """Find the FPCA of one among several predictors, in its own units."""
    batch = fit.batch
    features = fit.settings.features
    columns = features.columns[number]
    factors = batch.scaling.factors
    scaling = Scaling(*(array[:, columns] for array in vars(batch.scaling).values()))
    curves = divide(
        batch.points(batch.curves, batch.covariates)[..., columns], factors[:, None, columns]
    )
    alone = replace(
        batch,
        varying=Varying.CURVES,
        scaling=replace(scaling, factors=np.ones(scaling.factors.shape)),
        curves=curves,
        covariates=curves[..., :0],
    )
    settings = replace(fit.settings, features=Features((features.predictors[number],)))
    return advance(Fit(alone, settings), [STAGE])


def principal_axes(fit: Fit, most: int, negligible: float) -> tuple[Floats, Floats]:
    """Return more axes than the FPCA keeps, in ascending order.

    The variances are (set, 1, axis), and the directions (set, point, axis).

    A variance under `negligible` times the largest is made zero.
    """
    curves = fit.batch.curves
    is_wide = _is_wide(fit)
    values, vectors = fit.memo.keep(
        "eigen", lambda: _eigen(fit, curves @ curves.mT if is_wide else curves.mT @ curves)
    )
    values = values[:, None, -most:]
    vectors = vectors[..., -most:]
    values = np.where(values > negligible * values[..., -1:], values, 0)
    if is_wide:
        vectors = divide(curves.mT @ vectors, np.sqrt(values))
    return values / fit.batch.n, vectors


def _signs(fit: Fit, scores: Floats) -> Floats:
    """Return signs that make each eigenfunction's largest value positive.

    Among equal values, the first along the grid decides.
    """
    features = fit.settings.features
    functions = scores.mT @ fit.batch.curves
    if features.is_one_curve:
        functions = unscale_functions(fit, functions)[..., features.predictors[0].grid.ascending]
    size = np.abs(functions)
    peak = np.argmax(size >= _EQUAL_PEAKS * size.max(axis=-1, keepdims=True), axis=-1)
    return np.where(np.take_along_axis(functions, peak[..., None], -1)[..., 0] < 0, -1.0, 1.0)


def directions(fit: Fit) -> Floats:
    """Return the basis as orthonormal rows (set, component, point), scaled like the
    batch's curves.
    """
    if "basis" in fit.found:
        scaling = fit.batch.scaling
        basis = np.where(scaling.present[:, None], fit["basis"][:, : fit.settings.n_scores], 0)
        if not np.isfinite(basis).all():
            raise ValueError("basis has NaN or inf where the curves have values. Fill it there.")
        return orthonormalise(basis * scaling.root_weights[:, None])
    # Solving, where orthogonality would allow dividing, keeps small components accurate.
    standard = fit.design[..., 1 + fit.n_covariates :]
    normal = standard.mT @ standard + np.eye(standard.shape[2]) * (fit.inverse_sd == 0)
    return np.linalg.solve(normal, standard.mT @ fit.batch.curves) * fit.inverse_sd.mT


def project_curves(fit: Fit, curves: Floats) -> Floats:
    """Project scaled curves onto the basis."""
    return curves @ fit.memo.keep("directions", lambda: directions(fit)).mT


def leading_directions(fit: Fit, count: int) -> Floats:
    """Return the first few `directions` without a solve. They are large enough to need none."""
    if "outline_direction" in fit.found:
        return fit["outline_direction"][:, :count, : fit.settings.features.n_curve_points]
    if "basis" in fit.found:
        return directions(fit)[:, :count]
    return implied_directions(fit["scores"][..., :count], fit.batch.curves)


def all_directions(fit: Fit) -> Floats:
    """Return the `leading_directions` of all the components that the model keeps."""
    return fit.memo.keep("all directions", lambda: leading_directions(fit, fit.settings.n_scores))


def implied_directions(scores: Floats, curves: Floats) -> Floats:
    """Return the (set, component, point) directions along which curves have these scores."""
    return divide(scores.mT @ curves, np.sum(scores**2, axis=1)[..., None])


def orthonormalise(rows: Floats) -> Floats:
    """Orthonormalise rows by Gram-Schmidt. Unlike QR, it turns a redundant row into zeros."""
    basis = np.zeros(rows.shape)
    for k in range(rows.shape[1]):
        row = rows[:, [k]]
        for _ in range(2):  # The second pass removes what rounding left.
            row = row - row @ basis.mT @ basis
        size = np.linalg.norm(row, axis=-1, keepdims=True)
        new = size > _DEPENDENT * np.linalg.norm(rows[:, [k]], axis=-1, keepdims=True)
        basis[:, [k]] = divide(row, size * new)
    return basis


def unscale_functions(fit: Fit, scaled: Floats) -> Floats:
    """Bring (set, function, point) functions from the batch's scaling back to plain values."""
    return scaled * divide(1.0, fit.batch.scaling.root_weights)[:, None]


def eigenfunctions(fit: Fit) -> Floats:
    return np.where(
        fit.batch.scaling.present[:, None], unscale_functions(fit, directions(fit)), np.nan
    )


def total_variance(fit: Fit) -> Floats:
    return fit.norms.sum(axis=1, keepdims=True) / (fit.batch.n - 1)


def describe(fit: Fit) -> Arrays:
    """Return the FPCA as users see it."""
    return {
        "mean": np.where(fit.batch.scaling.present, fit.batch.scaling.mean, np.nan),
        "eigenfunctions": eigenfunctions(fit),
        "eigenvalues": fit["eigenvalues"],
        "explained_variance_ratio": divide(fit["eigenvalues"], total_variance(fit)),
        "scores": fit["scores"],
    }


def _count_holding(variances: Floats, target: Floats) -> Ints:
    return 1 + np.sum(np.cumsum(variances, axis=1) < target * (1 - 1e-12), axis=1)


def available_components(fit: Fit) -> Ints:
    """Count each set's components: what `n_components` asks for, or else all that there are."""
    if fit.batch.varying is Varying.COVARIATES:  # Their scores would only repeat them.
        return np.zeros(len(fit.batch.sets), dtype=np.intp)
    variances = fit["eigenvalues"]
    asked = fit.options.n_components
    rank = np.max((variances > 0) * np.arange(1, variances.shape[1] + 1), axis=1)
    if isinstance(asked, float):
        return np.minimum(rank, _count_holding(variances, asked * total_variance(fit)))
    return np.minimum(rank, asked or rank)


def usable_scores(fit: Fit, design: Floats) -> Floats:
    """Return the scores in standard deviations, with zero for components that are not used."""

    def usable() -> Floats:
        return 1.0 * (np.arange(fit.settings.n_scores) < available_components(fit)[:, None, None])

    return design[..., 1 + fit.n_covariates :] * fit.memo.keep("usable components", usable)


def expand_slopes(fit: Fit, slopes: Floats) -> Floats:
    """Turn (set, ..., term) slopes along the design into slopes along curves and covariates."""
    by_set = slopes.reshape(len(slopes), -1, slopes.shape[-1])
    per_score = fit.memo.keep("per score", lambda: directions(fit) * fit.inverse_sd.mT)
    of_covariates, of_scores = np.split(by_set, [fit.n_covariates], axis=-1)
    found = np.concatenate([of_scores @ per_score, of_covariates @ fit.batch.whitening.mT], axis=-1)
    return found.reshape(*slopes.shape[:-1], found.shape[-1])


def components_to_search(fit: Fit) -> Ints:
    """Return the paper's K_max: one, plus the components that hold 95% of the variance left."""
    variances = fit["eigenvalues"]
    left = total_variance(fit) - variances[:, :1]
    return np.minimum(
        available_components(fit), 1 + _count_holding(variances[:, 1:], _SEARCHED_SHARE * left)
    )
