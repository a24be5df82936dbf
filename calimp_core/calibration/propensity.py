"""Estimated response probabilities, for the two-phase approach (Lundström and Särndal 2001, section 6.1)."""

import numpy as np

from calimp_core.calibration.distances import Logit
from calimp_core.calibration.solver import Problem, solve
from calimp_core.errors import InputError
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.linalg.cells import CellMatrix

_SEPARATED = 1e-9  # A fitted probability this close to 0 or 1 is on its way there.


def logistic_propensities(x: CellMatrix, weights: Vector, responded: Mask) -> Vector:
    """The fitted probabilities of a weighted logistic regression of `responded` on x; 0 where the weight is 0.

    The likelihood equations Σ d p x = Σ_r d x are a calibration problem. Where x separates respondents from
    nonrespondents the coefficients diverge but the probabilities do not: they are returned as exactly 0 or 1.
    """
    solution = solve(Problem(x, weights, x.totals(weights * responded), Logit(0.0, 1.0, 0.5)))
    if not solution.met:
        raise InputError(
            "The logistic regression of response did not converge.", "Use fewer terms, or group a numeric variable."
        )
    fitted = solution.ratio
    return np.where(fitted < _SEPARATED, 0.0, np.where(fitted > 1 - _SEPARATED, 1.0, fitted))
