"""Residuals as the nonresponse variance needs them under a response model, or when groups respond together."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calimp_core.calibration.two_phase import ResponseModel
from calimp_core.calibration.weighting import Weighting
from calimp_core.linalg.arrays import Dense, Indices, Mask, Matrix, Vector, scale_rows, zeros_like
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.forms import one_below_another
from calimp_core.linalg.gram import GramSolver
from calimp_core.linalg.residuals import Residuals

NEGLIGIBLE = 0.02  # Of the nonresponse variance, even if the members of each group were all alike.


class Level(NamedTuple):
    """Groups of rows, and the `share` of a member's nonresponse variance that comes from its group's refusing."""

    codes: Indices
    groups: int
    share: float


class ResponseSquares:
    """Σ q e², plus the products between the members of a household or cluster as far as they respond together."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self.levels = [level for level in levels if level.share > 0]

    @staticmethod
    def of_households(weighting: Weighting) -> "ResponseSquares":
        homes, sets = weighting.households, weighting.sets
        levels = [Level(homes.codes, homes.count, homes.togetherness(sets.responded, sets.eligible))] if homes else []
        return ResponseSquares(levels)

    def __call__(self, residuals: Residuals, weights: Vector) -> Vector:
        """The `weights` q have one sign within a group."""
        squares = (1 - sum(level.share for level in self.levels)) * residuals.squares(weights)
        for codes, count, share in self.levels:
            signs = np.sign(np.bincount(codes, weights, count))
            squares = squares + share * residuals.summed(codes, count, np.sqrt(np.abs(weights))).squares(signs)
        return squares


def togetherness(
    groups: Indices, responded: Mask, eligible: Mask, inverse_propensity: Vector, apart: Indices | None = None
) -> float:
    """1 if groups respond as a whole, and 0 if their members respond independently, given their propensities.

    With R the response indicator and v = 1/θ, two members' (R v − 1)(R v − 1) has the mean θ_kl v_k v_l − 1. Pairs
    within one of the smaller groups `apart` are left out.
    """

    def over_pairs(values: Vector) -> float:
        within = values if apart is None else np.bincount(apart, values)
        return float((np.bincount(groups, values) ** 2).sum() - within @ within)

    v, members = np.maximum(inverse_propensity, 1.0) * responded, eligible.astype(float)
    if over_pairs(members) == 0 or (expected := over_pairs(np.sqrt(v * np.maximum(v - 1, 0)))) <= 0:
        return 0.0
    responding, size = np.bincount(groups, responded), np.bincount(groups, members)
    if ((responding == 0) | (responding == size)).all():
        return 1.0
    found = float(np.clip(over_pairs(v - members) / expected, 0, 1))
    # Chance gives a little of it in every other sample, which would be named although it changes nothing.
    return found if found * over_pairs(members) > NEGLIGIBLE * members.sum() else 0.0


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
        crossed = self.z.cross(pull, e.values)
        if e.x is not None:
            crossed = crossed - self.z.cross(pull, e.x.by_row(e.x.values)) @ e.coefficients
        return prediction(self.z, self._solver.solve(crossed), like=e.values)

    def leverages(self) -> Vector:
        return self.fitting_weights * self.nonresponse * self._solver.quadratic_forms()


def prediction(x: CellMatrix, coefficients: Dense, like: Matrix) -> Residuals:
    """x'B, formed only if `like` is dense."""
    return Residuals.of(zeros_like(like), x, -coefficients)


def combination(terms: Sequence[tuple[Vector, Residuals]]) -> Residuals:
    """The sum of the terms, each with a weight for every row."""
    values = reduce(add, (scale_rows(term.values, weights) for weights, term in terms))
    blocks = [term.x.scaled(weights) for weights, term in terms if term.x is not None]
    if not blocks:
        return Residuals(values)
    coefficients = one_below_another([term.coefficients for _, term in terms if term.x is not None])
    x = CellMatrix(sparse.hstack([block.values for block in blocks], "csr")) if blocks[1:] else blocks[0]
    return Residuals(values, x, coefficients)
