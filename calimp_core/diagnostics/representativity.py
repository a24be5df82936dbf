"""The R-indicator of Schouten, Cobben and Bethlehem, and its partial indicators, on plain arrays.

All arguments run over the sample, and x must span a constant.
"""

from collections.abc import Sequence

import numpy as np

from calimp_core.design.design import Design
from calimp_core.diagnostics.indicators import weighted_variance
from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Indices, Mask, Vector, dense, divide, group_sums
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver

Classification = tuple[Indices, int]  # Each row's class, and the number of classes.

_CHUNK_ENTRIES = 1_000_000


def r_indicator(variance: float) -> float:
    """1 − 2 S, from the variance S² of the propensities; 1 where an adjusted variance is negative."""
    return float(1 - 2 * np.sqrt(np.maximum(variance, 0.0)))


def variance_bias(x: CellMatrix, design: Design, d: Vector, responded: Mask, propensities: Vector) -> float:
    """By how much the variance of fitted logistic propensities ρ overstates that of the true ones.

    [Σ d (z − z̄)' Σ (z − z̄) − V(d (ρ − ρ̄)) / N̂] / N̂, with z = ρ (1 − ρ) x. Σ = A⁻¹ M A⁻¹ is the sandwich
    covariance of the coefficients, with the scores summed over first-stage units.
    """
    size, slope, errors = d.sum(), propensities * (1 - propensities), d * (responded - propensities)
    if design.clusters is None:
        middle = x.gram(errors**2)
    else:
        units = design.unit_count
        middle = x.summed(design.clusters, units, errors).gram(np.ones(units))
        errors = group_sums(errors, design.clusters, units)
    information, spread = GramSolver(x, d * slope), x.gram(d * slope**2)
    trace, step = 0.0, max(1, _CHUNK_ENTRIES // x.width)
    for start in range(0, x.width, step):
        # The diagonal of A⁻¹ M A⁻¹ (Σ d z z'), a few columns at a time.
        inverse = information.solve(np.eye(x.width, min(step, x.width - start), -start))
        trace += float(np.sum((middle @ inverse) * information.solve(dense(spread[:, start : start + step]))))
    of_mean = errors @ errors / size  # N̂ z̄' Σ z̄, since Σ d z is A times the coefficients of the constant
    centred = d * (propensities - d @ propensities / size)
    return float((trace - of_mean - design.variance(centred[:, None])[0] / size) / size)


def partial_indicators(d: Vector, propensities: Vector, variables: Sequence[Classification]) -> tuple[Vector, Vector]:
    """For each variable, the root of the variance of ρ between its classes, alone and within the cells of the others.

    Where ρ is constant within the cells of all the variables, the second is the root of the whole variance
    within the cells of the others. It stays so when a numeric variable has been classed.
    """

    def between(classifications: Sequence[Classification]) -> float:
        cell, count = combine(classifications, len(d))
        sizes = group_sums(d, cell, count)
        return weighted_variance(sizes, divide(group_sums(propensities, cell, count, d), sizes, 0.0))

    alone = np.array([between([variable]) for variable in variables])
    others = np.array([between([*variables[:j], *variables[j + 1 :]]) for j in range(len(variables))])
    return np.sqrt(alone), np.sqrt(np.maximum(between(variables) - others, 0.0))
