"""Indicators of nonresponse bias, on plain arrays."""

from typing import NamedTuple

import numpy as np

from calimp_core.calibration.distances import Linear
from calimp_core.calibration.solver import Problem, solve
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver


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


def ratio_to_sample(x: CellMatrix, d: Vector, responded: Mask) -> Vector | None:
    """v_s of Lundström and Särndal (2001), eq. 6.3.7, for all rows; None if no weights reach the sample's totals."""
    solution = solve(Problem(x, d * responded, x.totals(d), Linear()))
    return solution.ratio if solution.met else None


def imbalance(x: CellMatrix, d: Vector, responded: Mask) -> float:
    """Särndal's P² (x̄_r − x̄_s)' (Σ_s d x x' / Σ_s d)⁻¹ (x̄_r − x̄_s). All arguments run over the sample."""
    rate = d @ responded / d.sum()
    gap = x.totals(d * (responded - rate))  # Σ_s d · P (x̄_r − x̄_s)
    return float(gap @ GramSolver(x, d).solve(gap) / d.sum())
