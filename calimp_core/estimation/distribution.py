"""Weighted quantiles and their distribution functions, for Woodruff intervals."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from calimp_core.estimation.domains import Domains
from calimp_core.linalg.arrays import Vector, divide, rows_by_group


class Distribution:
    """The weighted distribution of one domain."""

    def __init__(self, values: Vector, weights: Vector) -> None:
        self.values, place = np.unique(values, return_inverse=True)
        self.weights = np.bincount(place, weights, len(self.values))
        cumulative = np.cumsum(self.weights)
        self.size, self.total = float(self.weights.sum()), float(self.weights @ self.values)
        self._effective_size = self.size**2 / float(weights @ weights or 1)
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

    def midpoint_quantile(self, probability: float) -> float:
        """Eurostat's: as `quantile`, but midway to the next value where the function equals `probability` exactly."""
        return (self.quantile(probability) + self.quantile(probability + 2e-12)) / 2

    def size_up_to(self, limits: Vector | float) -> Vector:
        """Σ w over the values at or below each limit."""
        return np.append(0.0, np.cumsum(self.weights))[np.searchsorted(self.values, limits, "right")]

    def total_up_to(self, limits: Vector | float) -> Vector:
        """Σ w y over the values at or below each limit."""
        return np.append(0.0, np.cumsum(self.weights * self.values))[np.searchsorted(self.values, limits, "right")]

    def window(self, value: float) -> tuple[float, float]:
        """The quantiles on either side of a value between which its density is taken.

        Their distance in probability is Hall and Sheather's bandwidth. It adapts to the scale of the values where they
        are, as one kernel width on skewed incomes does not. It is widened until the two differ, if any values do.
        """
        normal, least = NormalDist(), min(0.5, 1 / self._effective_size)
        share = float(np.clip(self.size_up_to(value) / self.size, least, 1 - least))
        z = normal.inv_cdf(share)
        reach = (1.96**2 * 1.5 * normal.pdf(z) ** 2 / (2 * z * z + 1) / self._effective_size) ** (1 / 3)
        while True:
            low, high = self.quantile(max(share - reach, 0)), self.quantile(min(share + reach, 1))
            if high > low or reach > 1:
                return low, high
            reach *= 2

    def sparsity(self, value: float) -> float:
        """One over the density at a value."""
        low, high = self.window(value)
        return float(divide(high - low, (self.size_up_to(high) - self.size_up_to(low)) / self.size, otherwise=0.0))


def distributions(values: Vector, weights: Vector, domains: Domains) -> list[Distribution]:
    rows = np.flatnonzero(domains.rows & (weights != 0))
    cells = domains.cells
    groups = [rows[group] for group in rows_by_group(cells.codes[rows], cells.count)] if cells else []
    has_weight = domains.size(weights) != 0
    groups = [group if has else group[:0] for group, has in zip([rows, *groups], has_weight, strict=True)]
    return [Distribution(values[group], weights[group]) for group in groups]


def quantiles(of: Sequence[Distribution], probabilities: Vector | float) -> Vector:
    pairs = zip(of, np.broadcast_to(probabilities, len(of)), strict=True)
    return np.array([distribution.quantile(probability) for distribution, probability in pairs])
