"""The paper's estimator in plain, slow NumPy. It shares no code with the package."""

import numpy as np
from scipy import integrate, stats

KERNELS = {
    "uniform": lambda u: 1.0 * (u < 1),
    "triangular": lambda u: np.clip(1 - u, 0, None),
    "epanechnikov": lambda u: np.clip(1 - u**2, 0, None),
    "biweight": lambda u: np.clip(1 - u**2, 0, None) ** 2,
    "triweight": lambda u: np.clip(1 - u**2, 0, None) ** 3,
    "gaussian": lambda u: np.exp(-(u**2) / 2),
}


def distortion(t, tau):
    if tau >= 0.5:
        return t ** (np.log(0.5) / np.log(tau))
    return 1 - (1 - t) ** (np.log(0.5) / np.log(1 - tau))


def extremile_weight(below, above, tau):
    r = np.log(0.5) / np.log(max(tau, 1 - tau))
    return r * (below if tau >= 0.5 else above) ** (r - 1)


def moment(distribution, tau, power=1):
    def integrand(z):
        weight = extremile_weight(distribution.cdf(z), distribution.sf(z), tau)
        return z**power * weight * distribution.pdf(z)

    return integrate.quad(integrand, *distribution.support(), epsabs=1e-12, epsrel=1e-12)[0]


def bandwidth_factor(tau):
    variance = moment(stats.norm, tau, 2) - moment(stats.norm, tau) ** 2
    return (4 * tau * (1 - tau) * variance * extremile_weight(tau, 1 - tau, tau) ** 2) ** 0.2


def trapezoid(grid):
    return np.trapezoid(np.eye(len(grid)), grid)


class LocalLinear:
    def __init__(
        self,
        curves,
        y,
        weights,
        *,
        kernel="epanechnikov",
        cdf_kernel="epanechnikov",
        kappa=1,
        n_components=None,
        max_components=10,
        n_neighbors=None,
        bandwidth=None,
        cdf_bandwidth=None,
        scale_bandwidth=True,
    ):
        self.curves, self.y, self.weights, self.n = curves, y, weights, len(y)
        self.kernel, self.cdf_kernel = KERNELS[kernel], KERNELS[cdf_kernel]
        self.bandwidth, self.scale_bandwidth = bandwidth, scale_bandwidth
        centred = (curves - curves.mean(0)) * np.sqrt(weights)
        _, singular, vectors = np.linalg.svd(centred, full_matrices=False)
        self.eigenvalues = singular**2 / (self.n - 1)
        self.eigenfunctions = vectors / np.sqrt(weights)
        self.pairwise = np.array([self.distances(x) for x in curves])
        self.cv_error, self.n_components, self.n_neighbors = min(
            (self.leave_one_out_error(count, k), count, k)
            for count in self.component_counts(n_components, max_components)
            for k in self.neighbor_counts(n_neighbors)
            if bandwidth or k >= count + 2
        )
        if cdf_bandwidth is None:
            cdf_bandwidth = [self.choose_cdf_bandwidth(i, kappa) for i in range(self.n)]
        self.cdf_bandwidth = np.broadcast_to(cdf_bandwidth, self.n)

    def distances(self, x):
        return np.sqrt((self.curves - x) ** 2 @ self.weights)

    def component_counts(self, fixed, most):
        values = self.eigenvalues[self.eigenvalues > 1e-11 * self.eigenvalues[0]]
        if isinstance(fixed, float):
            return [min(np.argmax(values.cumsum() >= fixed * values.sum()) + 1, most)]
        if fixed or len(values) == 1:
            return [fixed or 1]
        after_first = np.argmax(values[1:].cumsum() >= 0.95 * values[1:].sum()) + 1
        return range(1, min(1 + after_first, most) + 1)

    def neighbor_counts(self, fixed):
        if fixed or self.bandwidth:
            return [fixed or 0]
        first = max(round(0.02 * self.n), 2)
        return range(first, self.n, int(np.ceil((self.n - 1 - first) / 30)))

    def solve(self, x, weights, count):
        scores = ((self.curves - x) * self.weights) @ self.eigenfunctions[:count].T
        design = np.column_stack([np.ones(self.n), scores])
        root = np.sqrt(weights)
        return np.linalg.lstsq(design * root[:, None], self.y * root, rcond=None)[0]

    def kernel_weights(self, distances, k, factor=1.0):
        return self.kernel(distances / ((self.bandwidth or np.sort(distances)[k]) * factor))

    def leave_one_out_error(self, count, k):
        errors = []
        for i, x in enumerate(self.curves):
            weights = self.kernel_weights(self.pairwise[i], k)
            weights[i] = 0
            errors.append(self.y[i] - self.solve(x, weights, count)[0])
        return np.mean(np.square(errors))

    def choose_cdf_bandwidth(self, i, kappa):
        candidates = np.linspace(self.pairwise[self.pairwise > 0].min(), self.pairwise.max(), 20)
        distances = np.delete(self.pairwise[i], i)
        y = np.delete(self.y, i) / self.y.std()
        steps = np.sort(y)
        cdfs, variances = {}, {}
        for h in candidates:
            if (distances < h).any():
                weights = self.cdf_kernel(distances / h)
                cdfs[h] = (y <= steps[:-1, None]) @ weights / weights.sum()
                variances[h] = kappa * np.log(self.n) / (distances < h).sum()

        def risk(h):
            excess = [
                (cdfs[other] - cdfs[max(h, other)]) ** 2 @ np.diff(steps) - variances[other]
                for other in cdfs
            ]
            return max(0, *excess) + variances[h]

        return min(cdfs, key=risk)

    def cdf_weights(self, x):
        weights = self.cdf_kernel(self.distances(x) / self.cdf_bandwidth)
        return weights / weights.sum() if weights.any() else np.full(self.n, 1 / self.n)

    def cdf(self, x, at):
        return (self.y <= np.asarray(at)[:, None]) @ self.cdf_weights(x)

    def coefficients(self, curves, tau, leave_out=False):
        factor = bandwidth_factor(tau) if self.scale_bandwidth else 1.0
        rows = []
        for i, x in enumerate(curves):
            above = (self.y > self.y[:, None]) @ self.cdf_weights(x)
            weights = self.kernel_weights(self.distances(x), self.n_neighbors, factor)
            if leave_out:
                weights[i] = 0
            tilted = weights * extremile_weight(self.cdf(x, self.y), above, tau)
            rows.append(self.solve(x, tilted if tilted.any() else weights, self.n_components))
        return np.array(rows)

    def fitted(self, levels):
        return np.array([self.coefficients(self.curves, tau, True)[:, 0] for tau in levels])

    def predict(self, new, levels):
        return np.array([self.coefficients(new, tau)[:, 0] for tau in levels])

    def derivative(self, new, levels):
        slopes = np.array([self.coefficients(new, tau)[:, 1:] for tau in levels])
        return slopes @ self.eigenfunctions[: self.n_components]
