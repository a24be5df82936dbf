"""From a variance to the limits of an interval."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from calimp_core.linalg.arrays import Vector, divide

FEW_CASES = 10
_FAR_OUT = 3.0
_NORMAL = NormalDist()
_ROUNDING = 1e-12


class Interval(NamedTuple):
    """`scale` turns the standard error of a linearised variable's total into that of its statistic."""

    low: Vector
    high: Vector
    scale: Vector


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that an interval rests on, with one entry for each domain. Infinite `freedom` gives a normal interval.

    skewness: of the estimate. trials: for a proportion that gets Korn and Graubard's interval, the units that it is
    a share of; infinite where they leave no doubt. on_log_scale: whether the interval is formed for the logarithm.
    """

    level: float
    variance: Vector
    freedom: Vector
    skewness: Vector
    trials: Vector | None = None
    on_log_scale: bool = False

    @property
    def margin(self) -> Vector:
        return critical_value(self.level, self.freedom) * standard_error(self.variance)

    def limits(self, estimates: Vector) -> tuple[Vector, Vector]:
        """With q the critical value, the long side gains |γ| (2q² + 1)/6 standard errors.

        That is the first term of the t statistic's Edgeworth series, which is not trusted far out in its tail.
        """
        critical, se = critical_value(self.level, self.freedom), standard_error(self.variance)
        margin = critical * se
        low, high = estimates - margin, estimates + margin
        if np.count_nonzero(self.skewness):
            shift = self.skewness * (2 * np.minimum(critical, _FAR_OUT) ** 2 + 1) / 6 * se
            low, high = low + np.minimum(shift, 0), high + np.maximum(shift, 0)
        if self.on_log_scale:
            low, high = (estimates * np.exp(np.minimum(divide(end, estimates) - 1, 50)) for end in (low, high))
        if self.trials is None:
            return low, high
        exact_low, exact_high = self._korn_graubard(np.clip(estimates, 0, 1), self.trials, critical)
        # Negative weights can take a share out of its range, and calibration can fix it.
        applies = (np.abs(estimates - 0.5) <= 0.5 + _ROUNDING) & np.isfinite(exact_low + exact_high)
        return np.where(applies, exact_low, low), np.where(applies, exact_high, high)

    def _korn_graubard(self, shares: Vector, trials: Vector, critical: Vector) -> tuple[Vector, Vector]:
        """Clopper and Pearson's limits at the effective sample size; NaN where that is infinite or unknown.

        A variance from few cases is too unsteady to claim more precision than the sample's own size gives. So the
        effective size is at most the actual one, and beyond `FEW_CASES` that limit rises with the number of cases.
        """
        from scipy import special

        rarer = np.minimum(shares, 1 - shares)
        finite = np.where(np.isfinite(trials) & (self.variance >= 0), np.maximum(trials, 1), np.nan)
        effective = np.where(rarer > _ROUNDING, divide(shares * (1 - shares), self.variance), finite)
        effective = np.minimum(effective, finite * np.maximum(1, finite * rarer / FEW_CASES))
        effective = effective * np.minimum(critical_value(self.level, np.maximum(finite - 1, 1)) / critical, 1) ** 2
        cases, others, tail = effective * shares, effective * (1 - shares), (1 - self.level) / 2
        low = np.where(shares > _ROUNDING, special.betaincinv(cases, others + 1, tail), 0 * effective)
        high = np.where(shares < 1 - _ROUNDING, special.betaincinv(cases + 1, others, 1 - tail), 1 + 0 * effective)
        return low, high


def standard_error(variance: Vector) -> Vector:
    """NaN for a negative variance."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def critical_value(level: float, degrees_of_freedom: Vector) -> Vector:
    """The t quantile of a two-sided interval; normal where the degrees of freedom are infinite."""
    probability = (1 + level) / 2
    critical = np.full(np.shape(degrees_of_freedom), _NORMAL.inv_cdf(probability))
    if np.count_nonzero(finite := degrees_of_freedom != np.inf):
        from scipy import special

        critical[finite] = special.stdtrit(np.asarray(degrees_of_freedom)[finite], probability)
    return critical
