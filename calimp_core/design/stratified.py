"""Stratified sampling of first-stage units, with the variance of ultimate clusters."""

import numpy as np
from numpy.typing import ArrayLike

from calimp_core.design.balanced import Balanced
from calimp_core.design.design import Design
from calimp_core.design.first_stage import FirstStage
from calimp_core.design.replicates import Replication, replicate
from calimp_core.files.crossing import combine
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Vector, column_products, group_sums, representatives
from calimp_core.linalg.residuals import Residuals
from calimp_core.recipe.replicates import ReplicateMethod


class StratifiedDesign(Design):
    """V(z) = Σ_h (1 − f_h) n_h/(n_h − 1) Σ_i (z_hi − mean_h z)², with z_hi the total of a first-stage unit.

    A stratum with one unit and f_h < 1 is centred at the grand mean.
    """

    name = "stratified sampling"
    is_expanded = True

    @cached_property
    def diagonal(self) -> Vector:
        return (1 - self.first_stage.fraction)[self.first_stage.stratum]

    def covariance(self, left: Dense, right: Dense) -> Vector:
        stage, deviations = self.first_stage, self._deviations(left)
        others = deviations if right is left else self._deviations(right)
        return column_products(deviations, others, stage.factors[stage.unit_stratum])

    def residual_variance(self, residuals: Residuals, weights: Vector, less: Vector) -> Vector:
        """The square is expanded, so that the residuals of many domains are never formed."""
        if residuals.explicit:
            return self.variance(weights[:, None] * residuals.values) - residuals.squares(less)
        stage = self.first_stage
        factors = stage.factors[stage.unit_stratum]
        if self.clusters is None:
            squares = residuals.squares(factors * weights**2 - less)
        else:
            squares = residuals.summed(self.clusters, len(factors), weights).squares(factors) - residuals.squares(less)
        sums = residuals.summed(stage.stratum, len(stage.sizes), weights)
        squares = squares - sums.squares(stage.factors / stage.sizes * (stage.sizes > 1))
        if not (of_lonely := stage.factors * (stage.sizes == 1)).any():
            return squares
        everyone = np.zeros(len(weights), dtype=np.intp)
        mean = residuals.summed(everyone, 1, weights / stage.sizes.sum())
        rest = residuals.summed(
            everyone, 1, weights * (of_lonely.sum() / stage.sizes.sum() - 2 * of_lonely[stage.stratum])
        )
        return squares + mean.products(rest, np.ones(1))

    def replicates(
        self, method: ReplicateMethod, count: int | None = None, seed: int = 1, rho: float | None = None
    ) -> Replication:
        if method in ("brr", "fay"):
            return Balanced(self.first_stage, method, count, seed, rho)
        return replicate(self.first_stage, method, count, seed, rho)

    def _deviations(self, weighted: Dense) -> Dense:
        stage, units = self.first_stage, self.unit_sums(weighted)
        centres = self._centres(group_sums(units, stage.unit_stratum, len(stage.sizes)))
        return units - (centres if len(centres) == 1 else centres[stage.unit_stratum])

    def _centres(self, stratum_sums: Dense) -> Dense:
        sizes = self.first_stage.sizes
        centres = stratum_sums / sizes[:, None]
        if np.count_nonzero(lonely := sizes == 1):
            centres[lonely] = stratum_sums.sum(axis=0) / sizes.sum()
        return centres


def plain_design(
    weights: ArrayLike, strata: ArrayLike | None = None, clusters: ArrayLike | None = None, fractions: ArrayLike = 0.0
) -> Design:
    """A stratified design from arrays with one entry for each row.

    `strata` and `clusters` hold labels, and those of clusters are nested within strata. `fractions` are the sampling
    fractions of the rows' strata, or 0 for no finite population correction.
    """
    weights = np.asarray(weights, dtype=float)
    stratum, count = _numbered(np.zeros(len(weights)) if strata is None else strata)
    fraction = np.broadcast_to(np.asarray(fractions, dtype=float), len(weights))[representatives(stratum, count)]
    if clusters is None:
        return StratifiedDesign(weights, FirstStage(None, stratum, fraction))
    unit, units = combine([(stratum, count), _numbered(clusters)], len(weights))
    return StratifiedDesign(weights, FirstStage(unit, stratum[representatives(unit, units)], fraction))


def _numbered(labels: ArrayLike) -> tuple[Indices, int]:
    distinct, codes = np.unique(np.asarray(labels), return_inverse=True)
    return codes, len(distinct)
