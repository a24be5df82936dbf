"""The one solver: Newton's method on the convex dual of the calibration problem."""

from dataclasses import dataclass

import numpy as np

from calimp_core.calibration.distances import Distance
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver

TOLERANCE = 1e-9  # A total is met when it is this close, relative to Σ d |x| or to itself if that is larger.
_GOAL = 1e-13
_MAX_ITERATIONS = 200
_MOST_MAGNIFIED = 1e4


@dataclass(frozen=True, eq=False)
class Problem:
    """Find v = F(c x'λ) with Σ d v x + penalty · λ = targets. Rows with d = 0 take no part.

    A total with a positive `penalty` may be missed: this is ridge calibration.
    `magnification` widens the tolerance of redundant totals, whose agreement was rounded on a larger scale.
    """

    x: CellMatrix
    weights: Vector
    targets: Vector
    distance: Distance
    factor: Vector | None = None
    penalty: Vector | None = None
    magnification: float = 1.0

    @property
    def merges(self) -> bool:
        """Whether rows that are stored as one cell of x get the same v."""
        return self.x.cell is not None and self.factor is None and not self.distance.per_row

    @property
    def exact(self) -> Mask:
        """The totals that must be met."""
        return np.ones(len(self.targets), dtype=bool) if self.penalty is None else self.penalty == 0

    def reduced(self) -> tuple["Problem", Mask]:
        """The same problem on the rows that take part, merged where they have the same x, and which those are."""
        x, weights = self.x, self.weights
        if self.merges:
            x, weights = CellMatrix(x.values), x.by_cell(weights)
        rows = weights > 0
        factor = None if self.factor is None else self.factor[rows]
        if np.count_nonzero(rows) < len(rows):
            x, weights = x.take(rows.nonzero()[0]), weights[rows]
        return Problem(x, weights, self.targets, self.distance.take(rows), factor, self.penalty), rows


@dataclass(frozen=True, eq=False)
class Solution:
    """For each row v, c x'λ and F′, or 0 where d = 0. `unmet` marks the totals that the weights miss."""

    ratio: Vector
    unmet: Mask
    iterations: int
    solver: "Solver"
    reduced_score: Vector

    @property
    def independent(self) -> GramSolver:
        return self.solver.independent

    @cached_property
    def score(self) -> Vector:
        return self.solver.on_all_rows(self.reduced_score)

    @cached_property
    def slope(self) -> Vector:
        distance = self.solver.distance
        return self.solver.on_all_rows(1.0 if distance.is_straight else distance.slope(self.reduced_score))

    @property
    def met(self) -> bool:
        return not np.count_nonzero(self.unmet)


def solve(problem: Problem) -> Solution:
    """Never raises for want of a solution: the totals are checked, and the result says whether they are met."""
    return Solver(problem).solve(problem.targets)


class Solver:
    """A problem with its normal equations factorised, ready for its own targets or for others."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        reduced, self._rows = problem.reduced()
        self.x, self.weights, self.distance = reduced.x, reduced.weights, reduced.distance
        self.factor: Vector | float = 1.0 if reduced.factor is None else reduced.factor
        self.penalty = problem.penalty
        self.independent = GramSolver(self.x, self.weights * self.factor, ridge=self.penalty)
        self._magnitudes = np.maximum(self.x.magnitudes(self.weights), 1e-300)

    def solve(self, targets: Vector) -> Solution:
        scale = np.maximum(self._magnitudes, np.abs(targets))
        straight, kept = self.distance.is_straight, self.independent.kept
        u, multipliers = np.zeros(len(self.weights)), np.zeros(self.x.width)
        if not straight and np.any(self.distance.lower > self.distance.upper):
            return Solution(self.on_all_rows(u), np.ones(self.x.width, dtype=bool), 0, self, u)
        previous = np.inf
        for iteration in range(_MAX_ITERATIONS + 1):
            ratio = self.distance.ratio(u)
            gap = targets - self.x.totals(self.weights * ratio)
            if self.penalty is not None:
                gap -= self.penalty * multipliers
            misses = np.abs(gap) / scale
            error = float(np.maximum.reduce(misses[kept], initial=0.0))
            at_rounding = previous / 2 < error < TOLERANCE / 10
            if error < _GOAL or at_rounding or iteration == _MAX_ITERATIONS:
                break
            if iteration > 3 and self.proves_infeasible(multipliers * self._problem.exact, targets, scale):
                break
            step = (self.independent if straight else self.hessian(u, error)).solve(gap)
            change = self.x.dot(step)
            if not straight:
                curvature = 0.0 if self.penalty is None else float(self.penalty @ step**2)
                length = self.step_length(u, change, ratio, float(gap @ step), curvature)
                step, change = length * step, length * change
            u += change if self._problem.factor is None else self.factor * change
            multipliers, previous = multipliers + step, error
        unmet, magnification = ~(misses <= TOLERANCE), min(self._problem.magnification, _MOST_MAGNIFIED)
        if magnification != 1:
            unmet = np.where(kept, unmet, ~(misses <= TOLERANCE * magnification))
        return Solution(self.on_all_rows(ratio), unmet, iteration, self, u)

    def on_all_rows(self, values: Vector | float) -> Vector:
        spread, problem = np.zeros(len(self._rows)), self._problem
        spread[self._rows] = values
        return problem.x.by_row(spread) * (problem.weights > 0) if problem.merges else spread

    def hessian(self, u: Vector, error: float) -> GramSolver:
        slope = self.distance.slope(u)
        if (np.abs(slope - 1) < 1e-12).all():
            return self.independent
        # Rows at a bound have no slope; a floor that shrinks with the error keeps the matrix regular.
        slope = np.maximum(slope, np.clip(1e-2 * error, 1e-12, 1e-3))
        try:
            return GramSolver(self.x, self.weights * self.factor * slope, self.independent.kept, self.penalty)
        except np.linalg.LinAlgError:
            return self.independent

    def step_length(self, u: Vector, change: Vector, ratio: Vector, descent: float, curvature: float) -> float:
        """Bisect on the dual's derivative along the step, which rises from −descent. `curvature` is the penalty's."""
        pull, direction = self.weights * change, self.factor * change
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(80):
            moved = self.distance.ratio(u + length * direction) - ratio
            derivative = float(pull @ moved) + length * curvature - descent
            if derivative > 0.1 * descent:
                high = length
            elif length == 1.0 or derivative > -0.5 * descent:
                return length
            else:
                low = length
            length = (low + high) / 2
        return low

    def proves_infeasible(self, multipliers: Vector, targets: Vector, scale: Vector) -> bool:
        """Farkas: no ratios within the bounds can bring Σ d v x'λ up to λ' targets."""
        score = self.x.dot(multipliers)
        furthest = np.where(score > 0, self.distance.upper, np.where(score < 0, self.distance.lower, 0.0))
        reach = self.weights @ (furthest * score)
        return bool(multipliers @ targets - reach > TOLERANCE * np.abs(multipliers) @ scale)
