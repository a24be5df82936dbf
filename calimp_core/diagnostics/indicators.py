"""Indicators of nonresponse bias, on plain arrays."""

from typing import NamedTuple

import numpy as np

from calimp_core.linalg.arrays import Vector


class HIndicators(NamedTuple):
    h3: float
    h1: float


def weighted_variance(weights: Vector, values: Vector) -> float:
    """Σ d (y - mean)² / Σ d."""
    return float(weights @ (values - weights @ values / weights.sum()) ** 2 / weights.sum())


def h_indicators(d: Vector, v_s: Vector, values: Vector | None = None) -> HIndicators:
    """Särndal and Lundström's H3 = cv(v_s) and H1 = |corr(y, v_s)| H3, with moments weighted by d.

    All arguments run over the respondents. H1 is NaN without values, or if they have gaps or do not vary.
    """
    relative = v_s * (d.sum() / (d @ v_s))
    h3 = float(np.sqrt(weighted_variance(d, relative)))
    if values is None or not np.ptp(values) > 0:
        return HIndicators(h3, np.nan)
    covariance = d @ ((relative - 1) * (values - d @ values / d.sum())) / d.sum()
    return HIndicators(h3, float(abs(covariance) / np.sqrt(weighted_variance(d, values))))
