"""Residuals as the nonresponse variance needs them under a response model, or when households respond together."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from calimp_core.calibration.two_phase import ResponseModel
from calimp_core.calibration.weighting import Weighting
from calimp_core.linalg.arrays import Dense, Matrix, Vector, dense, divide, scale_rows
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
    """Fitting θ on z balances the respondents on z, which takes ω (R − θ) z'γ off w e; R marks the respondents.

    γ = (Σ_s ω θ (1 − θ) z z')⁻¹ Σ_r (1 − θ) z w e, from linearising the estimator in the model's coefficients.
    `weights` are −θ ∂w/∂θ, which is w unless bounds hold it.
    """

    def __init__(self, model: ResponseModel, weights: Vector) -> None:
        self.z, self.fitting_weights, self.weights = model.z, model.weights, weights
        self.propensities, self.responded = model.propensities, model.sets.responded
        self.nonresponse: Vector = (1 - self.propensities) * self.responded
        self._solver = GramSolver(self.z, self.fitting_weights * self.propensities * (1 - self.propensities))

    def balanced(self, e: Residuals) -> Residuals:
        """z'γ."""
        pull = self.nonresponse * self.weights
        crossed = dense(self.z.cross(pull, e.values))
        if e.x is not None:
            crossed = crossed - self.z.cross(pull, e.x.by_row(e.x.values)) @ e.coefficients
        return prediction(self.z, self._solver.solve(crossed), like=e.values)

    def leverages(self) -> Vector:
        return self.fitting_weights * self.nonresponse * self._solver.quadratic_forms()


def prediction(x: CellMatrix, coefficients: Dense, like: Matrix) -> Residuals:
    """x'B, formed only if `like` is dense."""
    nothing = np.zeros(like.shape) if isinstance(like, np.ndarray) else sparse.csr_array(like.shape)
    return Residuals.of(nothing, x, -coefficients)


def combination(terms: Sequence[tuple[Vector, Residuals]]) -> Residuals:
    """The sum of the terms, each with a weight for every row."""
    values = sum(scale_rows(term.values, weights) for weights, term in terms)
    blocks = [sparse.csr_array(scale_rows(t.x.by_row(t.x.values), weights)) for weights, t in terms if t.x is not None]
    if not blocks:
        return Residuals(values)
    coefficients = np.vstack([term.coefficients for _, term in terms if term.x is not None])
    return Residuals(values, CellMatrix(sparse.hstack(blocks, "csr")), coefficients)
