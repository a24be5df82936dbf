"""Why a calibration has no solution, and what would work."""

import math

import numpy as np
from scipy import sparse

from calimp_core.auxiliary.matching import no_respondents
from calimp_core.auxiliary.matrix import ModelMatrix
from calimp_core.auxiliary.model import term_text
from calimp_core.calibration.distances import Logit, Raking
from calimp_core.calibration.solver import Problem, Solution
from calimp_core.errors import InputError, figure, listing
from calimp_core.linalg.arrays import Indices, scale_rows


def explain_failure(problem: Problem, solution: Solution, matrix: ModelMatrix, population_width: int) -> InputError:
    """The refusal for a solution that misses its totals."""
    kept = solution.independent.kept
    empty = np.flatnonzero(solution.unmet & (solution.independent.gram.diagonal() == 0))
    if len(empty):
        block, _ = matrix.locate(empty[0])
        places = [matrix.locate(column) for column in empty]
        cells = [block.cells.describe(cell) if block.cells.names else "" for other, cell in places if other is block]
        if block.numeric:
            cells = [" and ".join(filter(None, [f"a {':'.join(block.numeric)} other than 0", c])) for c in cells]
        level = "population" if empty[0] < population_width else "estimated"
        return no_respondents(block, cells, problem.targets[empty[0]], level)
    if not solution.unmet[kept].any():
        return _conflict(problem, solution, matrix, np.flatnonzero(solution.unmet)[:1])
    return _out_of_bounds(problem, solution, matrix)


def _conflict(problem: Problem, solution: Solution, matrix: ModelMatrix, column: Indices) -> InputError:
    combination = solution.independent.dependencies(column)[:, 0]
    size = np.abs(combination) * np.sqrt(solution.independent.gram.diagonal())
    involved = np.flatnonzero(size > 1e-7 * size[column])
    terms = dict.fromkeys(term_text(matrix.locate(other)[0].term) for other in involved)
    implied = combination @ problem.targets + problem.targets[column[0]]
    return InputError(
        f"Among the respondents, {matrix.describe(column[0])} is fixed by the other totals for {listing([*terms])}: "
        f"they imply {figure(implied)}, but its own total is {figure(problem.targets[column[0]])}.",
        "Make the totals agree, merge small categories, or remove one of these terms.",
    )


def _out_of_bounds(problem: Problem, solution: Solution, matrix: ModelMatrix) -> InputError:
    distance = problem.distance
    needed = tightest_bounds(problem, solution)
    if needed is None or np.allclose(needed, (distance.lower, distance.upper), rtol=1e-9, atol=1e-12):
        unmet = np.flatnonzero(solution.unmet)
        described = listing([matrix.describe(column) for column in unmet[:3]], total=len(unmet))
        return InputError(
            f"The calibration did not converge: the totals for {described} are missed.",
            "Widen the bounds, merge small categories, or use the linear distance.",
        )
    lower, upper = round_outward(needed[0], -1), round_outward(needed[1], 1)
    if isinstance(distance, Raking) and lower < 0:
        return InputError(
            "Raking gives positive weights only, and none within its bounds meet the totals.",
            "Check the totals, merge small categories, remove a term, or use the linear distance.",
        )
    beyond = " Logit never reaches its bounds, so leave a margin." if isinstance(distance, Logit) else ""
    return InputError(
        f"No weights meet the totals within the bounds {figure(distance.lower)} and {figure(distance.upper)} "
        "on final weight / design weight.",
        f"The nearest bounds that work are {figure(lower)} and {figure(upper)}.{beyond} "
        "Widen the bounds, or merge small categories.",
    )


def round_outward(value: float, direction: int) -> float:
    """Three decimals, up for 1 and down for -1."""
    return direction * math.ceil(direction * value * 1000 - 1e-6) / 1000 + 0.0 if math.isfinite(value) else value


def tightest_bounds(problem: Problem, solution: Solution) -> tuple[float, float] | None:
    """The least widening of the bounds that admits a solution, by linear programming.

    With v = L + (U − L) t, θ = 1/(U − L) and η = θ L, the totals read Σ d x t + η Σ d x − θ T = 0 for t in
    [0, 1], so the programme has one row for each total rather than two for each unit.
    """
    from scipy.optimize import linprog

    reduced, _ = problem.reduced()
    kept = np.flatnonzero(solution.independent.kept)
    weighted = sparse.csr_array(scale_rows(reduced.x.by_row(reduced.x.values), reduced.weights))[:, kept].T
    scale = 1 / abs(weighted).sum(axis=1)
    totals = scale_rows(sparse.hstack([weighted, weighted.sum(axis=1)[:, None], -problem.targets[kept, None]]), scale)
    units = weighted.shape[1]
    lower, upper = problem.distance.lower, problem.distance.upper
    if not math.isfinite(lower) or not math.isfinite(upper):
        lower, upper = max(lower, min(upper, 0) - 1e4), min(upper, max(lower, 0) + 1e4)
    contain = sparse.hstack([sparse.csr_array((2, units)), np.array([[1.0, -lower], [-1.0, upper]])])
    result = linprog(
        np.r_[np.zeros(units + 1), -1.0],
        A_ub=contain,
        b_ub=[0.0, 1.0],
        A_eq=totals,
        b_eq=np.zeros(len(kept)),
        bounds=np.array([*[(0.0, 1.0)] * units, (-np.inf, np.inf), (0.0, np.inf)]),
        options={"time_limit": 30},
    )
    if not result.success or result.x[-1] <= 0:
        return None
    eta, theta = result.x[-2:]
    old = problem.distance
    return min(eta / theta, old.lower), max((eta + 1) / theta, old.upper)
