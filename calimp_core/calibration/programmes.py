"""The linear programmes behind a calibration that has no solution within its bounds."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from calimp_core.calibration.bounds import Bounds
from calimp_core.calibration.distances import Linear
from calimp_core.calibration.solver import Problem, solve
from calimp_core.calibration.task import Task
from calimp_core.linalg.arrays import Indices, Matrix, Vector, divide, group_sums, representatives, scale_rows

TIME_LIMIT = 20  # Seconds, for one programme.
LARGE = 20_000  # Above this many unknown weights, the simplex method takes too long.
_MAX_CUTS = 30
_FREE = (-np.inf, np.inf)
Interval = tuple[float, float]


class OutOfTime(Exception):
    """A programme was stopped, which says nothing of whether it has a solution."""


def nearest_totals(task: Task) -> Vector | None:
    """The totals nearest to the targets that weights within the bounds can reach.

    Totals that are out of reach even on their own are the whole answer. Otherwise the sum of the relative misses
    is minimised, and the totals that still miss are those in conflict with the rest.
    """
    problem, x = task.problem, task.x
    lowest, highest = (x.by_cell(limit) for limit in _weight_limits(task))
    if (lowest > highest).any():
        return None
    values = sparse.csr_array(x.values)
    positive, negative = values.maximum(0), values.minimum(0)
    for part in (positive, negative):
        part.eliminate_zeros()  # A stored zero times an infinite bound is not a number.
    alone = np.clip(task.targets, lowest @ positive + highest @ negative, highest @ positive + lowest @ negative)
    scale = np.maximum(np.maximum(x.magnitudes(problem.weights), np.abs(task.targets)), 1e-300)
    misses = (alone - task.targets) / scale * problem.exact
    if np.abs(misses).max() <= 1e-9:
        start = x.by_cell(problem.weights)
        cells, exact = np.flatnonzero(start), np.flatnonzero(problem.exact)
        slack = sparse.eye_array(len(exact))
        totals = scale_rows(scale_rows(values[cells], start[cells])[:, exact].T, 1 / scale[exact])
        ranges = np.column_stack([lowest, highest])[cells] / start[cells, None]
        solution = _minimise(
            np.r_[np.zeros(len(cells)), np.ones(2 * len(exact))],
            A_eq=sparse.hstack([totals, -slack, slack]),
            b_eq=(task.targets / scale)[exact],
            bounds=np.vstack([ranges, np.tile([0.0, np.inf], (2 * len(exact), 1))]),
        )
        if solution is None:
            return None
        misses[exact] = np.subtract(*np.split(solution[len(cells) :], 2))
    return task.targets + np.where(np.abs(misses) > 1e-9, misses * scale, 0.0)


def tightest_bounds(held: Task, bounds: Bounds) -> Interval | None:
    """The least widening of `bounds` that admits weights within the bounds of `held`, which has a solution.

    A lower bound that is not negative stays so where it can.
    """
    unit = 1.0 if bounds.on_ratio else float(held.sample_weights[held.rows].mean())
    base = held.design_weights if bounds.on_ratio else np.where(held.rows, unit, 0.0)
    lower, upper = bounds.lower / unit, bounds.upper / unit
    floors = [0.0] if held.distance == "raking" else [0.0, -np.inf] if lower >= 0 else [-np.inf]
    lower = max(lower, floors[-1])
    in_one_go = _within if held.bounds else _two_sided if math.isfinite(upper - lower) else _one_sided
    programme = _by_cutting_planes if is_large(held) else in_one_go
    for floor in floors:
        if found := programme(held, base, (lower, upper), floor):
            return found[0] * unit, found[1] * unit
    return None


def is_large(task: Task) -> bool:
    return min(task.x.cells, int(task.rows.sum())) > LARGE


def _by_cutting_planes(task: Task, base: Vector, stated: Interval, floor: float) -> Interval | None:
    """Minimise U − L under cuts in L and U alone, until the solver finds weights within them and a growing margin.

    Every λ gives a cut: the greatest Σ w x'λ within the bounds must reach λ'T. The first are those of single
    totals, and each failure of the solver adds its own λ.
    """
    rows, exact = task.rows, np.flatnonzero(task.problem.exact)
    x, b, targets = task.x.take(rows).columns(exact), base[rows], task.targets[exact]
    least, most = (limit[rows] / b for limit in _weight_limits(task))
    known = (task.design_weights * task.ratio)[rows] / b
    far = 100 * np.abs(known).max()
    lower, upper = np.clip(stated, -far, far)
    ranges = [(max(floor, -far), min(lower, most.min())), (max(upper, least.max()), far)]
    positive = (x.magnitudes(b) + x.totals(b)) / 2
    negative = x.totals(b) - positive
    # Each row (a, b, c) reads a L + b U ≥ c.
    cuts = np.vstack([np.column_stack([negative, positive, targets]), -np.column_stack([positive, negative, targets])])
    for number in range(_MAX_CUTS):
        cuts = scale_rows(cuts, divide(1.0, np.abs(cuts[:, :2]).sum(axis=1), otherwise=0.0))
        sides = _minimise(np.array([-1.0, 1.0]), A_ub=-cuts[:, :2], b_ub=-cuts[:, 2], bounds=ranges)
        if sides is None:
            return None
        moved = ~np.isclose(sides, [lower, upper], rtol=1e-9, atol=0)
        low, high = sides + moved * np.array([-1, 1]) * np.abs(sides) * 1e-3 * 1.2**number
        solution = solve(Problem(x, b, targets, Linear(np.maximum(low, least), np.minimum(high, most))))
        if solution.met:
            return low if moved[0] else stated[0], high if moved[1] else stated[1]
        pull = b * solution.score
        on_lower, on_upper = (pull < 0) & (low > least), (pull > 0) & (high < most)
        held = (pull != 0) & ~on_lower & ~on_upper
        rest = pull @ known - pull[held] @ np.where(pull > 0, most, least)[held]
        cuts = np.vstack([cuts, [pull @ on_lower, pull @ on_upper, rest]])
    return None


def _two_sided(task: Task, base: Vector, stated: Interval, floor: float) -> Interval | None:
    """With w = b (L + (U − L) t), θ = 1/(U − L) and η = θ L, the totals read Σ b x t + η Σ b x − θ T = 0.

    With t in [0, 1] the programme has one row for each total, rather than two for each unit.
    """
    totals, targets = _equations(task, task.x.values, task.x.by_cell(base))
    units = totals.shape[1]
    solution = _minimise(
        np.r_[np.zeros(units + 1), -1.0],
        A_ub=sparse.hstack([sparse.csr_array((2, units)), np.array([[1.0, -stated[0]], [-1.0, stated[1]]])]),
        b_ub=[0.0, 1.0],
        A_eq=sparse.hstack([totals, totals.sum(axis=1)[:, None], -targets[:, None]]),
        b_eq=np.zeros(len(targets)),
        bounds=np.array([*[(0.0, 1.0)] * units, (floor, np.inf), (0.0, np.inf)]),
    )
    if solution is None or solution[-1] <= 1e-9:
        return None
    eta, theta = solution[-2:]
    return eta / theta, (eta + 1) / theta


def _one_sided(task: Task, base: Vector, stated: Interval, floor: float) -> Interval | None:
    """w = b (L + t) or b (U − t), with t ≥ 0."""
    totals, targets = _equations(task, task.x.values, task.x.by_cell(base))
    units, sign = totals.shape[1], 1.0 if math.isfinite(stated[0]) else -1.0
    solution = _minimise(
        np.r_[np.zeros(units), -sign],
        A_eq=sparse.hstack([sign * totals, totals.sum(axis=1)[:, None]]),
        b_eq=targets,
        bounds=np.array([*[(0.0, np.inf)] * units, (floor, stated[0]) if sign > 0 else (stated[1], np.inf)]),
    )
    if solution is None:
        return None
    return (solution[-1], np.inf) if sign > 0 else (-np.inf, solution[-1])


def _within(task: Task, base: Vector, stated: Interval, floor: float) -> Interval | None:
    """Minimise U − L with L ≤ w/b ≤ U, where each w also keeps the bounds that `task` has."""
    rows = np.flatnonzero(task.rows)
    cell = rows if task.x.cell is None else task.x.cell[rows]
    ranges = np.column_stack(_weight_limits(task))[rows] / base[rows, None]
    kinds, kind = np.unique(np.column_stack([cell, ranges]), axis=0, return_inverse=True)
    first: Indices = representatives(kind.ravel(), len(kinds))
    totals, targets = _equations(task, task.x.values[cell[first]], group_sums(base[rows], kind.ravel(), len(kinds)))
    each, ones, finite = sparse.eye_array(len(kinds)), np.ones((len(kinds), 1)), np.isfinite(stated)
    solution = _minimise(
        np.r_[np.zeros(len(kinds)), finite * [-1.0, 1.0]],
        A_ub=sparse.block_array([[-each, ones, None], [each, None, -ones]]),
        b_ub=np.zeros(2 * len(kinds)),
        A_eq=sparse.hstack([totals, sparse.csr_array((len(targets), 2))]),
        b_eq=targets,
        bounds=np.vstack([ranges[first], np.where(finite[:, None], [(floor, stated[0]), (stated[1], np.inf)], _FREE)]),
    )
    if solution is None:
        return None
    lower, upper = np.where(finite, solution[-2:], stated)
    return lower, upper


def _weight_limits(task: Task) -> tuple[Vector, Vector]:
    """The least and the greatest weight of each row."""
    distance, start = task.problem.distance, task.problem.weights
    return start * np.where(task.rows, distance.lower, 0.0), start * np.where(task.rows, distance.upper, 0.0)


def _equations(task: Task, values: Matrix, base: Vector) -> tuple[Matrix, Vector]:
    """b x for the units with b > 0, and the targets: a scaled row for each independent total that must be met."""
    columns = np.flatnonzero(task.solution.independent.kept & task.problem.exact)
    totals = scale_rows(sparse.csr_array(values), base)[np.flatnonzero(base)][:, columns].T
    scale = 1 / abs(totals).sum(axis=1)
    return scale_rows(totals, scale), task.targets[columns] * scale


def _minimise(costs: Vector, **constraints: Any) -> Vector | None:
    from scipy.optimize import linprog

    large = len(costs) > LARGE
    options = {"time_limit": TIME_LIMIT, "presolve": not large}
    result = linprog(costs, **constraints, method="highs-ipm" if large else "highs", options=options)
    if result.status == 1:
        raise OutOfTime
    return result.x if result.success else None
