"""A sampling design, and its variance as a quadratic form."""

from dataclasses import dataclass

import numpy as np

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, column_products, divide, group_sums
from calimp_core.linalg.residuals import Residuals


@dataclass(frozen=True, eq=False)
class Design:
    """Stratified sampling of first-stage units, with the strata as they enter the variance.

    weights: (rows,) design weights d.
    unit: (rows,) each row's first-stage unit, or None where rows are sampled singly.
    unit_stratum: (units,) each first-stage unit's stratum.
    fraction: (strata,) f_h; 0 without a finite population correction and 1 for a take-all stratum.

    A stratum with one unit and f_h < 1 is centred at the grand mean.
    """

    weights: Vector
    unit: Indices | None
    unit_stratum: Indices
    fraction: Vector

    @cached_property
    def stratum(self) -> Indices:
        """Each row's stratum."""
        return self.unit_stratum if self.unit is None else self.unit_stratum[self.unit]

    @cached_property
    def sizes(self) -> Indices:
        """n_h: every sampled first-stage unit counts, responding or not."""
        return np.bincount(self.unit_stratum, minlength=len(self.fraction))

    @cached_property
    def correction(self) -> Vector:
        """Each row's 1 − f_h."""
        return (1 - self.fraction)[self.stratum]

    @cached_property
    def factors(self) -> Vector:
        """(1 − f_h) n_h/(n_h − 1)."""
        return (1 - self.fraction) * divide(self.sizes, self.sizes - 1, otherwise=1.0)

    def variance(self, weighted: Dense) -> Vector:
        """V(z) = Σ_h (1 − f_h) n_h/(n_h − 1) Σ_i (z_hi − mean_h z)², for each column of (rows, columns)."""
        units = weighted if self.unit is None else group_sums(weighted, self.unit, len(self.unit_stratum))
        centres = self._centres(group_sums(units, self.unit_stratum, len(self.sizes)))
        deviations = units - centres[self.unit_stratum]
        return column_products(deviations, deviations, self.factors[self.unit_stratum])

    def residual_variance(self, residuals: Residuals, weights: Vector, less: Vector) -> Vector:
        """V(weights · e) − Σ less · e², for each column of e."""
        if residuals.explicit:
            return self.variance(weights[:, None] * residuals.values) - residuals.squares(less)
        factors = self.factors[self.unit_stratum]
        if self.unit is None:
            squares = residuals.squares(factors * weights**2 - less)
        else:
            squares = residuals.summed(self.unit, len(factors), weights).squares(factors) - residuals.squares(less)
        sums = residuals.summed(self.stratum, len(self.sizes), weights)
        if (self.sizes > 1).all():
            return squares - sums.squares(self.factors / self.sizes)
        explicit = sums.to_dense()
        centres = self._centres(explicit)
        return squares - self.factors @ (centres * (2 * explicit - self.sizes[:, None] * centres))

    def _centres(self, stratum_sums: Dense) -> Dense:
        centres = stratum_sums / self.sizes[:, None]
        if np.count_nonzero(lonely := self.sizes == 1):
            centres[lonely] = stratum_sums.sum(axis=0) / self.sizes.sum()
        return centres

    def degrees_of_freedom(self, rows: Mask, groups: Indices | None = None, count: int = 1) -> Vector:
        """First-stage units less strata, among those that hold `rows`, for each group; at least 1."""
        within = np.zeros(int(rows.sum()), dtype=np.int64) if groups is None else groups[rows].astype(np.int64)

        def distinct(codes: Indices) -> Indices:
            return np.bincount(np.unique(codes[rows].astype(np.int64) * count + within) % count, minlength=count)

        units = np.bincount(within, minlength=count) if self.unit is None else distinct(self.unit)
        return np.maximum(units - distinct(self.stratum), 1).astype(float)
