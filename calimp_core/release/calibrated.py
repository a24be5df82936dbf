"""Calibrated imputation (Da Silva and Zhang 2019): imputed values on which an ordinary formula gives the targets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calimp_core.design.formula import Formula
from calimp_core.errors import InputError, listing, say
from calimp_core.linalg.arrays import Dense, Mask, Vector
from calimp_core.release.domain import DomainProblem, NoSolution, misses


@dataclass(frozen=True, eq=False)
class CalibratedValues:
    """values: shaped as they were given. The rest has one entry for each domain.

    factors: the γ by which the analyst multiplies standard errors, eq. 18; 1 where the values alone meet the target.
    floors: (domains, variables), the smallest variance that moving the imputed values can give, eq. 13.
    noise: whether the values had no spread to stretch and got seeded noise first (Remark 2).
    """

    values: Dense
    factors: Vector
    floors: Dense
    noise: Mask


def calibrate_imputations(
    values: ArrayLike,
    imputed: ArrayLike,
    formula: Formula,
    estimates: ArrayLike,
    variances: ArrayLike,
    *,
    low: ArrayLike = -np.inf,
    high: ArrayLike = np.inf,
    publish_factors: bool = False,
    seed: int = 1,
    names: Sequence[str] = (),
) -> CalibratedValues:
    """Move the imputed values as little as possible so that `formula` gives the targets, or raise `NoSolution`.

    values, imputed: (rows,) or (rows, variables), the completed data and which of them may move.
    estimates: (domains, variables). variances: (domains, variables, variables). An axis of length 1 can be left out.
    low, high: bounds on the imputed values, one for each variable.
    publish_factors: give a domain whose variance cannot be reached a correction factor, in place of a refusal.
    seed: for the noise that is added where the imputed values are all alike. names: the variables', for messages.
    """
    given = np.asarray(values, dtype=float)
    completed = given.reshape(len(given), -1)
    count, width = len(formula.layouts), completed.shape[1]
    names = names or [f"variable {j + 1}" for j in range(width)]
    movable = np.asarray(imputed, dtype=bool).reshape(completed.shape) & (formula.design.weights != 0)[:, None]
    targets = np.asarray(estimates, dtype=float).reshape(count, width)
    covariances = np.asarray(variances, dtype=float).reshape(count, width, width)
    bounds = np.broadcast_to(low, width).astype(float), np.broadcast_to(high, width).astype(float)
    _check(completed, targets, covariances, bounds, formula)

    result, factors, floors = completed.copy(), np.ones(count), np.zeros((count, width))
    noise, failures = np.zeros(count, dtype=bool), []
    centre, rng = formula.centre(targets.sum(axis=0)), np.random.default_rng(seed)
    for domain, layout in enumerate(formula.layouts):
        rows = layout.rows
        try:
            problem = DomainProblem(
                formula, domain, completed[rows], movable[rows], targets[domain], centre, bounds, names
            )
            result[rows], factors[domain] = problem.solve(covariances[domain], publish_factors, rng)
        except NoSolution as failure:
            failures.append(failure)
            continue
        floors[domain], noise[domain] = problem.floor_variances, problem.has_noise
    if failures:
        raise _combined(failures)
    _verify(formula, result, targets, covariances / factors[:, None, None] ** 2)
    return CalibratedValues(result.reshape(given.shape), factors, floors, noise)


def _check(values: Dense, targets: Dense, covariances: Dense, bounds: tuple[Vector, Vector], formula: Formula) -> None:
    if not (np.isfinite(values).all() and np.isfinite(formula.design.weights).all()):
        raise InputError("Some values or weights are missing or infinite.", "Impute every gap first.")
    if not (bounds[0] < bounds[1]).all():
        raise InputError("A lower bound is not below its upper bound.", "Correct the bounds.")
    usable = np.isfinite(targets).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2))
    unusable = np.flatnonzero(~usable | (np.diagonal(covariances, axis1=1, axis2=2) < 0).any(axis=1))
    if len(unusable):
        places = listing([formula.describe(int(domain)) for domain in unusable])
        raise InputError(
            say("The target is missing, or its variance negative, for ", places, "."),
            "Use larger domains, or type the targets.",
        )


def _combined(failures: list[NoSolution]) -> NoSolution:
    first, others = failures[0], [failure.place for failure in failures[1:]]
    also = f" There is no solution for {listing(others)} either." if others else ""
    return NoSolution(first.problem + also, first.remedy, first.condition, first.place)


def _verify(formula: Formula, values: Dense, targets: Dense, covariances: Dense) -> None:
    """Apply the analyst's formula to the finished values, so that no rounding can let a miss through."""
    estimates, reached = formula.apply(values)
    sizes = formula.apply(np.abs(values))[0]
    for domain in range(len(targets)):
        off_target = np.abs(estimates[domain] - targets[domain]) > 1e-10 * np.abs(sizes[domain])
        if off_target.any() or misses(reached[domain], covariances[domain], sizes[domain], tolerance=5e-9):
            place = formula.describe(domain)
            raise NoSolution(
                say("Rounding errors keep the values from meeting the targets for ", place, "."),
                "Use larger domains, fewer variables or wider bounds.",
                "precision",
                place,
            )
