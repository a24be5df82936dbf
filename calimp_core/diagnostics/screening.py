"""Hidiroglou and Berthelot's (1986) edit of the ratios between two periods, on plain arrays."""

import numpy as np

from calimp_core.linalg.arrays import Vector, divide

FEWEST_PAIRS = 8
_LEAST_SPREAD = 0.05  # A: the least distance from the median effect to a quartile, as a share of that median.


def scores(now: Vector, before: Vector, size: float) -> Vector:
    """Each unit's effect less the median effect, in distances from the median to the quartile on its side.

    Both values must be positive. Where a quarter of the units have the median effect, as unchanged counts do, the
    deciles stand for the quartiles; NaN if those have it too.
    """
    relative = now / before / np.median(now / before)
    effects = np.where(relative < 1, 1 - 1 / relative, relative - 1) * np.maximum(now, before) ** size
    median = np.median(effects)
    quartiles, deciles = (np.abs(np.quantile(effects, [p, 1 - p]) - median) for p in (0.25, 0.1))
    rounding = 1e-9 * np.median(np.maximum(now, before) ** size)
    below, above = np.maximum(np.where(quartiles > rounding, quartiles, deciles), _LEAST_SPREAD * abs(median))
    spread = np.where(effects < median, below, above)
    return np.where(np.abs(effects - median) <= rounding, 0.0, divide(effects - median, spread * (spread > rounding)))
