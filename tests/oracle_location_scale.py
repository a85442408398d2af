"""`location_scale` in plain, slow NumPy, as docs/method.md describes it.

Every candidate is its own least-squares fit. It shares no code with the package.
"""

import numpy as np
from oracle import KERNELS, distortion


def softmax(evidence):
    weights = np.exp(evidence - np.max(evidence))
    return weights / weights.sum()


class LocationScale:
    def __init__(self, curves, y, weights, n_bandwidths=7):
        self.n, self.steps = len(y), n_bandwidths
        self.centre, self.sd = y.mean(), y.std()
        self.y = (y - self.centre) / self.sd
        self.mean_curve, self.root = curves.mean(0), np.sqrt(weights)
        self.curves = (curves - self.mean_curve) * self.root
        _, singular, vectors = np.linalg.svd(self.curves, full_matrices=False)
        self.variances, self.vectors = singular[:10] ** 2 / (self.n - 1), vectors[:10]
        self.z = self.scores(self.curves)

        self.precision = np.ones(self.n)
        self.fit_location(first=True)
        self.fit_scale()
        self.precision = self.loo_scale.clip(0.2, 5) ** -2.0
        self.precision /= self.precision.mean()
        self.fit_location(first=False)
        self.fit_scale()
        self.fit_shape()

    def scores(self, curves):
        return curves @ self.vectors.T / np.sqrt(self.variances)

    def neighbor_weights(self, x, own, fewest, by_scores=False):
        """One row for each bandwidth, and a last one that weights all curves alike."""
        apart = self.z - self.scores(x) if by_scores else self.curves - x
        distances, most = np.linalg.norm(apart, axis=1), min(self.n - 1, 2000)
        counts = np.geomspace(min(fewest, most), most, self.steps).round().astype(int)
        rows = [KERNELS["epanechnikov"](distances / np.sort(distances)[k]) for k in counts]
        return np.array([*rows, np.ones(self.n)]) * (np.arange(self.n) != own)

    def regress(self, terms, at, target, weights, ridge):
        design = np.column_stack([np.ones(self.n), terms / terms.std(0)])
        normal = design.T * weights @ design + np.diag([0] + [ridge] * len(at))
        return np.r_[1, at / terms.std(0)] @ np.linalg.solve(normal, design.T * weights @ target)

    @staticmethod
    def quadratic(z):
        a, b, c = z[..., :3].clip(-3, 3).T
        return np.stack(
            [z[..., 0], a * a, z[..., 1], b * b, a * b, z[..., 2], c * c, a * c, b * c]
        ).T

    def locations(self, x, own, first=False):
        """Each candidate's value and log prior."""
        z, fewest, found = self.scores(x), max(8, self.n**0.5), []
        for family in ["linear"] if first else ["linear", "by scores", "quadratic"]:
            terms, at = self.z, z
            if family == "quadratic":
                terms, at = self.quadratic(self.z), self.quadratic(z)
            rows = self.neighbor_weights(x, own, fewest, family == "by scores") * self.precision
            for size in range(min(len(at), self.n // 2) + 1):
                for row, weights in enumerate(rows):
                    is_global = row == self.steps
                    prior, ridge = 3.5 * is_global - 0.4 * size, 0.1 * (not is_global)
                    if family == "by scores":
                        prior = -np.inf if is_global else prior - 1
                    if family == "quadratic":
                        prior, ridge = -np.inf if size < 2 else prior - 0.2, 0.3
                    value = self.regress(terms[:, :size], at[:size], self.y, weights, ridge)
                    found += [(value, prior)] * bool(prior > -np.inf)
        return np.transpose(found)

    def fit_location(self, first):
        found = np.array([self.locations(x, i, first) for i, x in enumerate(self.curves)])
        loss = self.precision @ (found[:, 0] - self.y[:, None]) ** 2
        self.location_shares = softmax(found[0, 1] - self.n / 4 * loss / loss.min())
        self.loo_location = found[:, 0] @ self.location_shares

    def scales(self, x, own, location):
        size = np.abs(self.y - self.loo_location)
        size, z, found = size / size.mean(), self.scores(x), []
        rows = self.neighbor_weights(x, own, 20)

        def add(terms, at, weights, prior):
            floor = max(0.4 * np.average(size, weights=weights), 0.05)
            found.append((max(self.regress(terms, at, size, weights, 5), floor), prior))

        for count in range(3):
            for row, weights in enumerate(rows):
                add(self.z[:, :count], z[:count], weights, (row == self.steps) * (1 + (count == 0)))
        add(self.loo_location[:, None], np.array([location]), rows[-1], 1)
        lengths = [np.sqrt(scores**2 @ self.variances) for scores in (self.z, z)]
        add(lengths[0][:, None], np.array([lengths[1]]), rows[-1], 1)
        return np.transpose(found)

    def fit_scale(self):
        size = np.abs(self.y - self.loo_location)
        found = [self.scales(x, i, self.loo_location[i]) for i, x in enumerate(self.curves)]
        values, prior = np.array(found)[:, 0], found[0][1]
        ratios = size[:, None] / size.mean() / values
        loss = np.sum(np.log(values) + ratios, axis=0)
        dispersion = max(np.mean((ratios[:, loss.argmin()] - 1) ** 2), 0.01)
        self.scale_shares = softmax(prior - loss / (2 * dispersion))
        self.loo_scale = values @ self.scale_shares

    def shapes(self, x, own):
        rows = self.neighbor_weights(x, own, max(20, min(self.n / 10, 200)))
        return rows / rows.sum(axis=1, keepdims=True)

    def fit_shape(self):
        self.residuals = (self.y - self.loo_location) / self.loo_scale
        apart, loss = np.abs(self.residuals[:, None] - self.residuals), 0
        for i, x in enumerate(self.curves):
            rows = self.shapes(x, i)
            loss = loss + rows @ apart[i] - np.vecdot(rows @ apart, rows) / 2
        prior = 2.0 * (np.arange(self.steps + 1) == self.steps)
        self.shape_shares = softmax(prior - self.n * loss / loss.min())

    def distribution(self, x, own=-1):
        """Ascending values of y, and their probabilities."""
        if own >= 0:
            location, scale = self.loo_location[own], self.loo_scale[own]
        else:
            location = self.locations(x, own)[0] @ self.location_shares
            scale = self.scales(x, own, location)[0] @ self.scale_shares
        weights, order = self.shape_shares @ self.shapes(x, own), np.argsort(self.residuals)
        mean, square = weights @ self.residuals, weights @ self.residuals**2
        stretch = min(np.sqrt(square / (square - mean**2)), 2)
        values = location + scale * stretch * (self.residuals[order] - mean)
        return self.centre + self.sd * values, weights[order]

    def extremiles(self, x, levels, own=-1):
        values, weights = self.distribution(x, own)
        cdf = np.r_[0, weights.cumsum()].clip(0, 1)
        return [np.diff(distortion(cdf, tau)) @ values for tau in levels]

    def fitted(self, levels):
        return np.transpose([self.extremiles(x, levels, i) for i, x in enumerate(self.curves)])

    def predict(self, new, levels):
        return np.transpose(
            [self.extremiles(x, levels) for x in (new - self.mean_curve) * self.root]
        )

    def cdf(self, curve, at):
        values, weights = self.distribution((curve - self.mean_curve) * self.root)
        return (values <= np.asarray(at)[:, None]) @ weights
