"""One calibration with all its options, put in the solver's terms."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy import sparse

from calimp_core.auxiliary.matrix import ModelMatrix
from calimp_core.calibration.bounds import Bounds
from calimp_core.calibration.distances import Distance, make_distance
from calimp_core.calibration.solver import Problem, Solution, Solver
from calimp_core.errors import InputError, figure
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector, divide, scale_rows
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.origins import Origins
from calimp_core.recipe.calibration import DistanceName

_LEAST_SLOPE = 1e-6  # Keeps a regression defined where every weight of a cell lies on a bound.


@dataclass(frozen=True, eq=False)
class Ridge:
    """The totals of the `soft` columns may be missed, as if `strength` more respondents held the weights back."""

    soft: Mask
    strength: float

    def __post_init__(self) -> None:
        if not 0 < self.strength < np.inf:
            raise InputError(f"The ridge strength is {figure(self.strength)}.", "Give a positive number, such as 10.")


@dataclass(frozen=True, eq=False)
class Task:
    """Find w = (d/θ) F(c x'λ) that meets `targets` within `bounds`.

    matrix: names the columns of x, of which the first `population_width` have population totals.
    design_weights: d, and 0 for the rows that take no part.
    sample_weights: d in the full sample. A replicate that doubles d doubles the bounds on that weight.
    propensity: θ from a response model, or None for 1.
    origins: turns totals of x, such as `targets`, back into those that the user knows.
    """

    matrix: ModelMatrix
    population_width: int
    x: CellMatrix
    targets: Vector
    design_weights: Vector
    sample_weights: Vector
    distance: DistanceName = "linear"
    centre: float | None = None
    bounds: tuple[Bounds, ...] = ()
    factor: Vector | None = None
    ridge: Ridge | None = None
    propensity: Vector | None = None
    origins: Origins = field(default_factory=Origins)

    @cached_property
    def rows(self) -> Mask:
        return self.design_weights > 0

    @cached_property
    def problem(self) -> Problem:
        options = (self.factor, self.penalty, self.origins.magnification)
        return Problem(self.x, self._start, self.targets, self._distance(), *options)

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.problem)

    @cached_property
    def solution(self) -> Solution:
        return self.solver.solve(self.targets)

    @cached_property
    def ratio(self) -> Vector:
        """v = w/d."""
        return self.solution.ratio if self.propensity is None else self.solution.ratio / self._theta

    @property
    def slopes(self) -> Vector:
        """(d/θ) F′: the rate at which each weight changes with c x'λ."""
        return self.problem.weights * np.maximum(self.solution.slope, _LEAST_SLOPE)

    @cached_property
    def _start(self) -> Vector:
        return self.design_weights if self.propensity is None else self.design_weights / self._theta

    @cached_property
    def _theta(self) -> Vector:
        return np.ones(len(self.rows)) if self.propensity is None else np.where(self.rows, self.propensity, 1.0)

    def _distance(self) -> Distance:
        on_ratio = next(((bounds.lower, bounds.upper) for bounds in self.bounds if bounds.on_ratio), None)
        on_weights = [bounds for bounds in self.bounds if not bounds.on_ratio]
        name = "linear" if self.distance == "truncated" and on_weights else self.distance
        distance = make_distance(name, on_ratio, self.centre)
        if self.propensity is not None and on_ratio:
            distance = distance.scaled(self._theta)
        for bounds in on_weights:
            scale = divide(self._theta, self.sample_weights, otherwise=1.0)
            distance = distance.clipped(bounds.lower * scale, bounds.upper * scale)
        return distance

    def at(self, bounds: Bounds) -> Mask:
        """The rows whose weight lies on one of `bounds`."""
        values = self.ratio if bounds.on_ratio else self.ratio * self.sample_weights
        return self.rows & np.any([np.isclose(values, side, 1e-12, 0) for side in (bounds.lower, bounds.upper)], 0)

    @cached_property
    def cut(self) -> Mask:
        """The rows whose weight was stopped by trimming or by a bound on the weight itself."""
        return reduce(
            np.logical_or, (self.at(b) for b in self.bounds if not b.on_ratio), np.zeros(len(self.rows), bool)
        )

    def carriers(self) -> Vector:
        """How many of the rows that take part have each column of x; a replicate counts a row as often as it has it."""
        return self.x.by_cell(self._multiples) @ (self.x.values != 0)

    @property
    def _multiples(self) -> Vector:
        return divide(self.design_weights, self.sample_weights, otherwise=0.0)

    @property
    def _metric(self) -> Vector:
        return self._start if self.factor is None else np.nan_to_num(self._start * self.factor)

    @cached_property
    def _squares(self) -> Vector:
        return self.x.by_cell(self._metric) @ (self.x.values * self.x.values)

    @cached_property
    def penalty(self) -> Vector | None:
        """P = strength · Σ (d/θ) c x² / m for each soft total that m respondents carry, and 0 for the others."""
        if self.ridge is None:
            return None
        return self.ridge.soft * self.ridge.strength * divide(self._squares, self.carriers(), otherwise=1.0)

    def penalty_influence(self) -> CellMatrix:
        """What each row adds to P λ, the miss of each soft total, by its part in the sums that make P."""
        assert self.ridge is not None
        miss = self.ridge.soft * (self.targets - self.x.totals(self.design_weights * self.ratio))
        x = sparse.csr_array(self.x.by_row(self.x.values))
        through_squares = scale_rows(x * x, self._metric) @ sparse.diags_array(divide(miss, self._squares, 0.0))
        through_count = scale_rows(x != 0, self._multiples) @ sparse.diags_array(divide(miss, self.carriers(), 0.0))
        return CellMatrix(sparse.csr_array(through_squares - through_count))

    def propensity_elasticity(self) -> Vector:
        """−∂ log w/∂ log θ at fixed λ: 1 for a free weight, and 0 for one that a bound holds."""
        if not self.bounds:
            return np.ones(len(self.rows))
        step = 1e-6
        below, above = (
            replace(self, propensity=self._theta * change)._distance().ratio(self.solution.score) / change
            for change in (1 - step, 1 + step)
        )
        return divide(below - above, 2 * step * self.solution.ratio, otherwise=0.0)
