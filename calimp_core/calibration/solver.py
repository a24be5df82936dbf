"""The one solver: Newton's method on the convex dual of the calibration problem."""

from dataclasses import dataclass

import numpy as np

from calimp_core.calibration.distances import Distance
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver

TOLERANCE = 1e-9  # A total is met when it is this close, relative to Σ d |x| or to itself if that is larger.
_GOAL = 1e-13
_MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Problem:
    """Find v = F(c x'λ) with Σ d v x = targets. Rows with d = 0 take no part."""

    x: CellMatrix
    weights: Vector
    targets: Vector
    distance: Distance
    factor: Vector | None = None

    def reduced(self) -> tuple["Problem", Mask]:
        """The same problem on the rows that take part, merged where they have the same x, and which those are."""
        x, weights = self.x, self.weights
        if self.factor is None:
            x, weights = CellMatrix(x.values), x.by_cell(weights)
        rows = weights > 0
        factor = None if self.factor is None else self.factor[rows]
        return Problem(x if rows.all() else x.take(rows), weights[rows], self.targets, self.distance, factor), rows


@dataclass(frozen=True, eq=False)
class Solution:
    """`ratio` is v for each row, and 0 where d = 0. `unmet` marks the totals that the weights miss."""

    ratio: Vector
    unmet: Mask
    independent: GramSolver
    iterations: int

    @property
    def met(self) -> bool:
        return not self.unmet.any()


def solve(problem: Problem) -> Solution:
    """Never raises for want of a solution: the totals are checked, and the result says whether they are met."""
    reduced, rows = problem.reduced()
    solution = _Newton(reduced).run()
    ratio = np.zeros(len(rows))
    ratio[rows] = solution.ratio
    if problem.factor is None:
        ratio = problem.x.by_row(ratio) * (problem.weights > 0)
    return Solution(ratio, solution.unmet, solution.independent, solution.iterations)


class _Newton:
    def __init__(self, problem: Problem) -> None:
        self.x, self.weights, self.targets = problem.x, problem.weights, problem.targets
        self.distance = problem.distance
        self.factor = np.ones(len(self.weights)) if problem.factor is None else problem.factor
        self.independent = GramSolver(self.x, self.weights * self.factor)
        self.scale = np.maximum(np.maximum(self.x.magnitudes(self.weights), np.abs(self.targets)), 1e-300)

    def run(self) -> Solution:
        kept = self.independent.kept
        u, multipliers = np.zeros(len(self.weights)), np.zeros(self.x.width)
        previous = np.inf
        for iteration in range(_MAX_ITERATIONS + 1):
            ratio = self.distance.ratio(u)
            gap = self.targets - self.x.totals(self.weights * ratio)
            error = float(np.abs(gap / self.scale)[kept].max(initial=0.0))
            at_rounding = previous / 2 < error < TOLERANCE / 10
            if error < _GOAL or at_rounding or iteration == _MAX_ITERATIONS:
                break
            if iteration > 3 and self.proves_infeasible(u / self.factor, multipliers):
                break
            step = self.hessian(u, error).solve(gap)
            change = self.x.dot(step)
            length = self.step_length(u, change, ratio, float(gap @ step))
            u, multipliers, previous = u + length * self.factor * change, multipliers + length * step, error
        return Solution(ratio, ~(np.abs(gap) <= TOLERANCE * self.scale), self.independent, iteration)

    def hessian(self, u: Vector, error: float) -> GramSolver:
        slope = self.distance.slope(u)
        if (np.abs(slope - 1) < 1e-12).all():
            return self.independent
        # Rows at a bound have no slope; a floor that shrinks with the error keeps the matrix regular.
        slope = np.maximum(slope, np.clip(1e-2 * error, 1e-12, 1e-3))
        try:
            return GramSolver(self.x, self.weights * self.factor * slope, kept=self.independent.kept)
        except np.linalg.LinAlgError:
            return self.independent

    def step_length(self, u: Vector, change: Vector, ratio: Vector, descent: float) -> float:
        """Bisect on the dual's derivative along the step, which rises from −descent."""
        pull, direction = self.weights * change, self.factor * change
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(80):
            derivative = float(pull @ (self.distance.ratio(u + length * direction) - ratio)) - descent
            if derivative > 0.1 * descent:
                high = length
            elif length == 1.0 or derivative > -0.5 * descent:
                return length
            else:
                low = length
            length = (low + high) / 2
        return low

    def proves_infeasible(self, score: Vector, multipliers: Vector) -> bool:
        """Farkas: no ratios within the bounds can bring Σ d v x'λ up to λ' targets."""
        reach = 0.0
        for bound, side in ((self.distance.upper, score > 0), (self.distance.lower, score < 0)):
            reach += bound * float(self.weights[side] @ score[side]) if side.any() else 0.0
        return bool(multipliers @ self.targets - reach > TOLERANCE * np.abs(multipliers) @ self.scale)
