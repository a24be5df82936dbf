"""Residuals as the nonresponse variance needs them under a response model, or when households respond together."""

from functools import cached_property

import numpy as np
from scipy import sparse

from calimp_core.calibration.two_phase import ResponseModel
from calimp_core.calibration.weighting import Weighting
from calimp_core.linalg.arrays import Matrix, Vector, dense, divide, scale_rows
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver
from calimp_core.linalg.residuals import Residuals


class ResponseSquares:
    """Σ q e², plus the products between members of a household to the extent that they respond together."""

    def __init__(self, weighting: Weighting) -> None:
        self.households, sets = weighting.households, weighting.sets
        self.together = self.households.togetherness(sets.responded, sets.eligible) if self.households else 0.0

    def __call__(self, residuals: Residuals, weights: Vector) -> Vector:
        """`weights` are equal within a household, or 0."""
        squares = residuals.squares(weights)
        if self.households is None or self.together == 0:
            return squares
        codes, count, members = self.households.codes, self.households.count, weights != 0
        of_household = divide(np.bincount(codes, weights, count), self.households.members(members), otherwise=0.0)
        joint = residuals.summed(codes, count, members.astype(float)).squares(of_household)
        return (1 - self.together) * squares + self.together * joint


class FittedResponse:
    """w e − ω z'γ: what is left of w e when θ was fitted on z, which balances the respondents on z.

    γ = (Σ_r ω (1 − θ) z z')⁻¹ Σ_r (1 − θ) z w e, from linearising the estimator in the model's coefficients.
    """

    def __init__(self, model: ResponseModel, weights: Vector) -> None:
        self.z, self.fitting_weights, self.weights = model.z, model.weights, weights
        self.nonresponse: Vector = (1 - model.propensities) * model.sets.responded
        self._solver = GramSolver(self.z, self.fitting_weights * self.nonresponse)

    def residuals(self, e: Residuals) -> Residuals:
        weighted, pull = scale_rows(e.values, self.weights), self.nonresponse * self.weights
        crossed = dense(self.z.cross(pull, e.values))
        if e.x is None:
            return Residuals.of(weighted, CellMatrix(self._weighted_z), self._solver.solve(crossed))
        x = e.x.by_row(e.x.values)
        gamma = self._solver.solve(crossed - self.z.cross(pull, x) @ e.coefficients)
        both = sparse.hstack(
            [sparse.csr_array(part) for part in (scale_rows(x, self.weights), self._weighted_z)], "csr"
        )
        return Residuals(weighted, CellMatrix(both), np.vstack([e.coefficients, gamma]))

    @cached_property
    def _weighted_z(self) -> Matrix:
        return scale_rows(self.z.by_row(self.z.values), self.fitting_weights)

    def leverages(self) -> Vector:
        return self.fitting_weights * self.nonresponse * self._solver.quadratic_forms()
