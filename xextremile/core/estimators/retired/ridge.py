"""Kernel ridge regression on whole curves, averaged over kernels and penalties.

On a short record this beats fits on a few components, since it shrinks all of them a little. For
independent samples each kernel and penalty is weighed by its marginal likelihood. That would
reward copying a sample's near twins, so for dependent ones it is weighed by its held-out error.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, divide
from ...engine.fit_context import Memo
from ...engine.fit_inputs import Settings
from ..location_scale.candidates import Candidate, Place, Problem, Smoother
from ..location_scale.mean_and_scale import TRUST, relative, shares_from
from . import spectra, views
from .spectra import Kernel, Spectrum

# The share of a fixed term that is kept. Were it all, a category with one sample would be 0 / 0.
_KEPT_OF_FIXED = 1 - 1e-7
_VALUES_AT_ONCE = 2**21
_MOST_SCORED = 2000  # The samples by whose held-out error the members are weighed.


@dataclass(frozen=True)
class KernelRidge(Candidate, name="kernel ridge"):
    kernels: tuple[tuple[float, float, float | None], ...]  # Each as a `Kernel`.
    # The penalty is the noise's variance over the signal's, in powers of ten.
    powers: tuple[float, float, int] = (-6.0, 2.0, 21)
    # On wide curves all small penalties fit alike, and their number must not count as evidence.
    cost_per_power: float = 0.5

    def members(self, settings: Settings) -> list[str]:
        return ["average"]

    def smoother(self, problem: Problem) -> Smoother:
        return _RidgeSmoother(self, problem)


class _RidgeSmoother(Smoother):
    log_prior = np.zeros(1)

    def __init__(self, candidate: KernelRidge, problem: Problem) -> None:
        self.fit, self.y = problem.fit, problem.target
        fit, can_damp = self.fit, bool(views.progress(self.fit))
        kernels = [
            k for k in (Kernel(*own) for own in candidate.kernels) if can_damp or not k.damping
        ]
        self.spectra: list[Spectrum] = [
            fit.memo.keep(kernel, partial(spectra.decompose, fit, kernel)) for kernel in kernels
        ]
        self.n_fixed = 1 + fit.n_covariates
        powers = np.linspace(*candidate.powers)
        self.penalties = 10.0**powers
        self.projections = [self.y @ spectrum.vectors for spectrum in self.spectra]
        log_prior = np.tile(candidate.cost_per_power * powers.clip(max=0), len(kernels))
        # The mean is fitted twice, and here the second fit would only repeat the first.
        self.memo = fit.memo.keep(candidate, Memo) if problem.location is None else Memo()
        self.shares = self.memo.keep("shares", partial(self._weigh, log_prior))

    def _filters(self, spectrum: Spectrum) -> Floats:
        """(set, penalty, vector): the share of each vector that a fit keeps."""
        kept = spectrum.values / (spectrum.values + self.penalties[:, None])
        fixed = np.full((*kept.shape[:2], self.n_fixed), _KEPT_OF_FIXED)
        return np.concatenate([fixed, kept], axis=-1)

    def _marginal_loss(self, spectrum: Spectrum, projection: Floats) -> Floats:
        """Minus the log likelihood of what the fixed terms leave, at the best noise variance."""
        filters, total = self._filters(spectrum), np.vecdot(self.y, self.y)[..., None]
        left = np.maximum(total - projection**2 @ filters.mT, 1e-14 * self.fit.batch.n)
        freedom = self.fit.batch.n - np.sum(spectrum.vectors[..., : self.n_fixed] ** 2, axis=(1, 2))
        complexity = -np.log1p(-filters[..., self.n_fixed :]).sum(axis=-1)
        return (freedom[:, None, None] * np.log(left) + complexity[:, None]) / 2

    def _held_out_loss(self) -> Floats:
        n, holdout = self.fit.batch.n, self.fit.batch.holdout
        errors = [
            self._dependent_errors(
                spectrum, projection, self._filters(spectrum)[:, None], _MOST_SCORED
            )
            for spectrum, projection in zip(self.spectra, self.projections, strict=True)
        ]
        loss = relative(np.concatenate([np.nanmean(e**2, axis=-1) for e in errors], axis=-1), 0.0)
        fixed = spectra.fixed_terms(self.fit, self.fit.design)
        worth = n / holdout.design_effect(self.y - self.y @ fixed @ fixed.mT)
        return TRUST * worth * loss

    def _weigh(self, log_prior: Floats) -> Floats:
        """(set, response, kernel, penalty)"""
        if self.fit.batch.holdout.is_independent:
            loss = np.concatenate(
                list(map(self._marginal_loss, self.spectra, self.projections)), -1
            )
        else:
            loss = self._held_out_loss()
        return shares_from(loss, log_prior).reshape(*loss.shape[:2], len(self.spectra), -1)

    @cached_property
    def _weighted_filters(self) -> list[Floats]:
        """For each kernel, (set, response, vector), summed over its penalties by their shares."""
        return [self.shares[:, :, k] @ self._filters(s) for k, s in enumerate(self.spectra)]

    def _dependent_errors(
        self, spectrum: Spectrum, projection: Floats, filters: Floats, most: int
    ) -> Floats:
        """For (set, response or 1, member, vector) filters, as (set, response, member, sample).

        Of over `most` samples, an even share of the blocks is taken, and the rest are NaN.
        """
        fit = self.fit
        errors = np.full((*self.y.shape[:2], filters.shape[2], fit.batch.n), np.nan)
        for s, vectors in enumerate(spectrum.vectors):
            blocks = fit.memo.keep(("blocks", s, most), partial(fit.batch.holdout.blocks, s, most))
            for left_out, is_query in blocks:
                size = filters[s].size * left_out.shape[1]
                for start in range(0, len(left_out), step := max(1, _VALUES_AT_ONCE // size)):
                    rows, wanted = left_out[start : start + step], is_query[start : start + step]
                    found = _block_errors(vectors, self.y[s], projection[s], filters[s], rows)
                    errors[s][..., rows[wanted]] = found[..., wanted]
        return errors

    def _held_out_values(self) -> Floats:
        """(set, response, sample). Each kernel's average over penalties is a smoother too."""
        errors, of_kernels = np.zeros(self.y.shape), self.shares.sum(axis=-1)
        for k, (spectrum, projection) in enumerate(
            zip(self.spectra, self.projections, strict=True)
        ):
            share, vectors = of_kernels[..., [k]], spectrum.vectors
            filters = divide(self._weighted_filters[k], share)
            if self.fit.batch.holdout.is_independent:
                residuals = self.y - (filters * projection) @ vectors.mT
                errors += share * residuals / (1 - filters @ vectors.mT**2)
            else:
                found = self._dependent_errors(
                    spectrum, projection, filters[:, :, None], len(self.y.T)
                )
                errors += share * found[:, :, 0]
        return self.y - errors

    def _coefficients(self) -> list[Floats]:
        return [f * p for f, p in zip(self._weighted_filters, self.projections, strict=True)]

    def values(self, place: Place) -> Floats:
        queries = place.queries
        if queries.are_training:
            held_out = self.memo.keep("held out", self._held_out_values)
            return queries.pick_own_samples(held_out)[..., None]
        pairs = zip(self.spectra, self._coefficients(), strict=True)
        each = [own @ spectrum.extend(self.fit, queries).mT for spectrum, own in pairs]
        return np.sum(each, axis=0)[..., None]

    def variances(self, place: Place) -> Floats:
        """The Gaussian processes' posterior variance, over the variance of a held-out residual."""
        total = np.zeros((*self.y.shape[:2], place.queries.count))
        for k, spectrum in enumerate(self.spectra):
            filters, extended = self._filters(spectrum), spectrum.extend(self.fit, place.queries)
            # A covariate that is no trend has a vector of zeros, which uses up no freedom.
            leverages = filters @ spectrum.vectors.mT**2
            noise_share = np.maximum(1 - leverages.mean(axis=-1), 0)
            weights = self.shares[:, :, k] * noise_share[:, None]
            total += weights @ filters @ extended.mT**2
            unseen = spectrum.unseen(self.fit, place.queries, extended)
            total += (weights @ (1 / self.penalties))[..., None] * unseen[:, None]
        return total[..., None]

    def slopes(self, place: Place, shares: Floats, of_location: Floats | None) -> Floats:
        along_curves: Any = 0.0
        along_fixed: Any = 0.0
        for spectrum, coefficients in zip(self.spectra, self._coefficients(), strict=True):
            fixed, rest = np.split(shares * coefficients, [self.n_fixed], axis=-1)
            along_curves += spectrum.basis.slopes(place.queries.curves, rest @ spectrum.of_basis.mT)
            along_fixed += fixed + rest @ spectrum.of_fixed.mT
        batch, found = self.fit.batch, along_curves
        along_covariates = along_fixed[..., 1:] @ batch.whitening.mT / np.sqrt(batch.n)
        return np.concatenate([found, along_covariates[:, :, None].repeat(found.shape[2], 2)], -1)


def _block_errors(
    vectors: Floats, y: Floats, projection: Floats, filters: Floats, rows: Ints
) -> Floats:
    """Held-out errors of the (block, sample) `rows`, as (response, member, block, sample).

    With the smoother H = V V', they are (I - H_bb)^-1 times the block's residuals.
    """
    own = vectors[rows]
    fitted = (filters * projection[:, None]) @ own.reshape(-1, own.shape[2]).T
    residuals = (y[:, None, rows] - fitted.reshape(*fitted.shape[:2], *rows.shape))[..., None]
    v = own * np.sqrt(filters)[:, :, None, None]
    if rows.shape[1] <= vectors.shape[1]:
        return np.linalg.solve(np.eye(rows.shape[1]) - v @ v.mT, residuals)[..., 0]
    # Woodbury's identity gives the same from the smaller matrix.
    inner = np.linalg.solve(np.eye(vectors.shape[1]) - v.mT @ v, v.mT @ residuals)
    return (residuals + v @ inner)[..., 0]
