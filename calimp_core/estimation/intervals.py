"""From a variance to the limits of an interval."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calimp_core.linalg.arrays import Vector


class Interval(NamedTuple):
    """`scale` turns the standard error of a linearised variable's total into that of its statistic."""

    low: Vector
    high: Vector
    scale: Vector


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that an interval rests on, with one entry for each domain. Infinite `freedom` gives a normal interval."""

    level: float
    variance: Vector
    freedom: Vector

    @property
    def margin(self) -> Vector:
        return critical_value(self.level, self.freedom) * standard_error(self.variance)

    def limits(self, estimates: Vector) -> tuple[Vector, Vector]:
        return estimates - self.margin, estimates + self.margin


def standard_error(variance: Vector) -> Vector:
    """NaN for a negative variance."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def critical_value(level: float, degrees_of_freedom: Vector) -> Vector:
    """The t quantile of a two-sided interval; normal where the degrees of freedom are infinite."""
    from scipy import special

    probability = (1 + level) / 2
    return np.where(
        np.isinf(degrees_of_freedom), special.ndtri(probability), special.stdtrit(degrees_of_freedom, probability)
    )
