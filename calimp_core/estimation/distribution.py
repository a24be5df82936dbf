"""Weighted quantiles and their distribution functions, for Woodruff intervals."""

from collections.abc import Sequence

import numpy as np

from calimp_core.estimation.domains import Domains
from calimp_core.linalg.arrays import Vector, rows_by_group


class Distribution:
    """The weighted distribution of one domain."""

    def __init__(self, values: Vector, weights: Vector) -> None:
        self.values, place = np.unique(values, return_inverse=True)
        cumulative = np.cumsum(np.bincount(place, weights, len(self.values)))
        self.defined = len(values) > 0 and cumulative[-1] > 0
        # Negative weights can make the function dip; a quantile is its first crossing.
        self._shares = np.maximum.accumulate(cumulative / cumulative[-1]) if self.defined else cumulative

    def is_largest(self, value: float) -> bool:
        return bool(self.defined and value >= self.values[-1])

    def quantile(self, probability: float) -> float:
        """The smallest value at which the distribution function reaches `probability`; NaN outside [0, 1]."""
        if not (self.defined and -1e-12 <= probability <= 1 + 1e-12):
            return np.nan
        return float(self.values[min(int(np.searchsorted(self._shares, probability - 1e-12)), len(self.values) - 1)])


def distributions(values: Vector, weights: Vector, domains: Domains) -> list[Distribution]:
    rows = np.flatnonzero(domains.rows & (weights != 0))
    cells = domains.cells
    groups = [rows[group] for group in rows_by_group(cells.codes[rows], cells.count)] if cells else []
    has_weight = domains.divisors(weights, np.ones(len(weights))) != 0
    groups = [group if has else group[:0] for group, has in zip([rows, *groups], has_weight, strict=True)]
    return [Distribution(values[group], weights[group]) for group in groups]


def quantiles(of: Sequence[Distribution], probabilities: Vector | float) -> Vector:
    pairs = zip(of, np.broadcast_to(probabilities, len(of)), strict=True)
    return np.array([distribution.quantile(probability) for distribution, probability in pairs])
