"""Bayesian regression with a random effect for each cluster, drawn exactly and without a Markov chain."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from calimp_core.imputation.multiple_draws import ApproximateBayesianBootstrap, BayesianRegression, Drawn
from calimp_core.imputation.regression import Predictors, Regression
from calimp_core.linalg.arrays import Dense, Indices, Vector, dense, group_sums, rows_by_group
from calimp_core.recipe.multiple import PriorName

# The values that γ can take. They are spaced by ratios, since in large clusters even a small γ matters.
RATIOS = np.geomspace(1e-5, 1e3, 100)


class ClusteredRegression(BayesianRegression):
    """y = x'β + √f (u + ε), with var ε = σ², and u shared within a cluster with var u = γ σ².

    The prior is uniform in the correlation γ/(1 + γ). With β and σ² integrated out, the posterior of γ is
    |V|^(−1/2) |X'V⁻¹X|^(−1/2) SSE^(−df/2) times that prior, and given γ the rest is generalised least squares.

    portable: draw β by a fit to noise, which does not depend on the redundant columns that rounding chose to drop.
    """

    def __init__(
        self,
        predictors: Predictors,
        values: Vector,
        donors: Indices,
        recipients: Indices,
        prior: PriorName,
        clusters: Indices,
        factors: Vector | None = None,
        fit: Regression | None = None,
        portable: bool = False,
    ) -> None:
        super().__init__(predictors, values, donors, recipients, prior, factors, fit)
        self.by_noise = portable or factors is not None
        fit, self.kept = self.fit, np.flatnonzero(self.fit.solver.kept)
        used, codes = np.unique(clusters[np.concatenate([donors, recipients])], return_inverse=True)
        of_donors, self.of_recipients = np.split(codes, [len(donors)])
        self.of_donors, self.sizes = of_donors, np.bincount(of_donors, minlength=len(used))
        roots, residuals = np.sqrt(fit.weights), values[donors] - self.fitted
        # In the coordinates that make X'F⁻¹X the identity, every later matrix is well conditioned.
        self.root = cholesky(dense(fit.solver.gram)[np.ix_(self.kept, self.kept)])
        sums = dense(group_sums(fit.x.values, of_donors, len(used), roots))[:, self.kept]
        whitened = solve_triangular(self.root, sums.T, trans="T").T
        self.sums = np.column_stack([whitened, group_sums(residuals, of_donors, len(used), roots)])
        self.distinct_sizes, size_class = np.unique(self.sizes, return_inverse=True)
        members = rows_by_group(size_class, len(self.distinct_sizes))
        self.products = np.array([self.sums[rows].T @ self.sums[rows] for rows in members])
        self.posterior = self._posterior()

    def _given(self, ratios: Vector) -> tuple[Dense, Dense, Vector]:
        """For each γ: X'V⁻¹X, the change that V makes in the coefficients, and SSE."""
        shared = np.tensordot(ratios[:, None] / (1 + np.outer(ratios, self.distinct_sizes)), self.products, 1)
        gram, cross = np.eye(len(self.kept)) - shared[:, :-1, :-1], -shared[:, :-1, -1]
        change = np.linalg.solve(gram, cross[..., None])[..., 0]
        squares = self.squares - shared[:, -1, -1] - (cross * change).sum(axis=1)
        return gram, change, np.maximum(squares, np.finfo(float).tiny)

    def _posterior(self) -> Vector:
        logs = []
        for ratios in np.array_split(RATIOS, 1 if len(self.kept) < 100 else len(RATIOS)):
            gram, _, squares = self._given(ratios)
            logs.append(np.linalg.slogdet(gram)[1] + self.freedom * np.log(squares))
        counts = np.bincount(self.sizes)[self.distinct_sizes]
        log = -(np.concatenate(logs) + np.log1p(np.outer(RATIOS, self.distinct_sizes)) @ counts) / 2
        density = np.exp(log - log.max()) * RATIOS / (1 + RATIOS) ** 2
        posterior: Vector = density / density.sum()
        return posterior

    def _posterior_draw(self, rng: np.random.Generator) -> tuple[Vector, Vector, float]:
        ratio = rng.choice(RATIOS, p=self.posterior)
        (gram,), (change,), (squares,) = self._given(np.array([ratio]))
        sigma = np.sqrt(squares / rng.chisquare(self.freedom))
        change = change + sigma * self._coefficient_noise(gram, ratio, rng)
        shrinkage = ratio / (1 + ratio * self.sizes)
        effects = shrinkage * (self.sums[:, -1] - self.sums[:, :-1] @ change)
        effects += sigma * np.sqrt(shrinkage) * rng.standard_normal(len(effects))
        means = self.x @ (self.coefficients + self._unwhitened(change)) + self.spread * effects[self.of_recipients]
        # The donors' coefficients are the least-squares ones given the drawn effects.
        fitted = self.fitted - self.fit.x.dot(self._unwhitened(effects @ self.sums[:, :-1]))
        return fitted + effects[self.of_donors] / np.sqrt(self.fit.weights), means, sigma

    def _coefficient_noise(self, gram: Dense, ratio: float, rng: np.random.Generator) -> Vector:
        """A normal vector with covariance (X'V⁻¹X)⁻¹."""
        if not self.by_noise:
            return np.asarray(solve_triangular(cholesky(gram), rng.standard_normal(len(gram))))
        noise = self._donor_noise(rng)
        taken = (1 - 1 / np.sqrt(1 + ratio * self.sizes)) / np.maximum(self.sizes, 1)
        noise = noise - (taken * group_sums(noise, self.of_donors, len(self.sizes)))[self.of_donors]
        totals = self.fit.x.totals(np.sqrt(self.fit.weights) * noise)[self.kept]
        return np.linalg.solve(gram, solve_triangular(self.root, totals, trans="T", check_finite=False))

    def _unwhitened(self, change: Vector) -> Vector:
        coefficients = np.zeros(len(self.coefficients))
        coefficients[self.kept] = solve_triangular(self.root, change, check_finite=False)
        return coefficients


class ClusteredBootstrap:
    """The approximate Bayesian bootstrap in classes that are formed anew from each draw of the clusters' effects.

    models: a regression for each score. groups: over donors then recipients; a donor serves its own group only.
    """

    def __init__(self, models: Sequence[BayesianRegression], donors: Indices, groups: Indices) -> None:
        self.models, self.donors, self.recipients = models, donors, len(groups) - len(donors)
        self.members = [rows for rows in rows_by_group(groups, int(groups.max()) + 1) if rows[-1] >= len(donors)]

    def draw(self, rng: np.random.Generator) -> Drawn:
        count, chosen = len(self.donors), np.zeros(self.recipients, dtype=np.intp)
        scores = np.array([np.concatenate(model.means(rng)) for model in self.models]).T
        for rows in self.members:
            donors, recipients = self.donors[rows[rows < count]], rows[rows >= count] - count
            own = scores[rows] if self.models else None
            chosen[recipients] = ApproximateBayesianBootstrap(donors, len(recipients), own, True).donors_drawn(rng)
        return Drawn(chosen)
