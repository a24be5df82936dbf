"""Moving imputed values as little as possible, so that their records keep the edit rules."""

from collections.abc import Mapping

import numpy as np

from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Dense, Mask, Vector, divide
from calimp_core.variables.rules import Edits, never_negative

_ROUNDS = 200


def adjusted(table: Table, imputed: Mapping[str, Mask]) -> dict[str, Vector]:
    """The new values of the variables in which some must move. A record that no values can mend stays as it is.

    The distance is Σ (x − x₀)²/|x₀|, which prorates the parts of a sum and leaves a zero alone.
    If that cannot meet the rules, the zeros move too. A variable that was never observed below 0 stays at or
    above it, unless a rule demands otherwise. That holds for gaps that are not imputed too, which are left room.
    """
    edits, nowhere = Edits(table), np.zeros(table.rows, dtype=bool)
    was_imputed = np.column_stack([imputed.get(name, nowhere) for name in edits.names])
    amounts, may_move = never_negative(np.where(was_imputed, np.nan, edits.values)), _may_move(table, edits)
    values = edits.completed(amounts)
    follows = np.isnan(edits.values) & ~np.isnan(values)
    values[follows & amounts & (values < 0)] = 0.0
    free = (was_imputed | follows) & may_move
    edits, binding = edits.leaving_room(np.isnan(values), amounts)
    binding &= free @ (edits.matrix != 0).T

    def waiting() -> Mask:
        return np.asarray(edits.breaks(values, binding).any(axis=1))

    for floor in (0.0, 1.0):
        rows = np.flatnonzero(waiting())
        start = np.nan_to_num(values[rows])
        ease = free[rows] * (np.abs(start) + floor * np.maximum(np.abs(start).max(axis=1, keepdims=True), 1.0))
        found = _projected(edits, start, ease, binding[rows], amounts)
        done = ~edits.breaks(found, binding[rows]).any(axis=1)
        values[rows[done]] = np.where(free[rows], found, values[rows])[done]
    for row in np.flatnonzero(waiting()):
        for lowest in (np.where(amounts, 0.0, -np.inf), np.full(len(amounts), -np.inf)):
            if (change := _least_change(edits, values[row], free[row], binding[row], lowest)) is not None:
                values[row] += change
                break
    moved = free & was_imputed & (values != edits.values)
    return {
        name: np.where(moved[:, place], values[:, place], table.numbers(name))
        for place, name in enumerate(edits.names)
        if moved[:, place].any()
    }


def _may_move(table: Table, edits: Edits) -> Mask:
    """A household's item cannot follow each member's own record, so it moves only among items of that household."""
    levels, used = np.array([table.relations.same_within.get(name, "") for name in edits.names]), edits.matrix != 0
    together = used.T @ used
    return np.asarray((levels == "") | ~(together & (levels != levels[:, None])).any(axis=1))


def _projected(edits: Edits, start: Dense, ease: Dense, binding: Mask, amounts: Mask) -> Dense:
    """Hildreth's method, for all records at once: minimise Σ (x − start)²/ease by meeting each rule in turn."""
    values, multipliers, raised = start.copy(), np.zeros(binding.shape), np.zeros(start.shape)
    bounded, rows = (ease > 0) & amounts, np.arange(len(start))
    for _ in range(_ROUNDS):
        x = before = values[rows]
        for index, coefficients in enumerate(edits.matrix):
            step = divide(x @ coefficients - edits.limits[index], ease[rows] @ coefficients**2, 0.0)
            step = step if edits.is_equality[index] else np.maximum(step, -multipliers[rows, index])
            step = step * binding[rows, index]
            multipliers[rows, index] += step
            x = x - step[:, None] * ease[rows] * coefficients
        unbounded = x - raised[rows]
        values[rows] = np.where(bounded[rows], np.maximum(unbounded, 0.0), unbounded)
        raised[rows] = values[rows] - unbounded
        rows = rows[(np.abs(values[rows] - before) > 1e-14 * np.abs(before).max(axis=1, keepdims=True)).any(axis=1)]
        if not len(rows):
            break
    return values


def _least_change(edits: Edits, values: Vector, free: Mask, binding: Mask, lowest: Vector) -> Vector | None:
    """The change of the least absolute size that mends one record, by a linear programme."""
    from scipy.optimize import linprog

    own, matrix = values[free], edits.matrix[:, free]
    both_ways, room = np.hstack([matrix, -matrix]), edits.limits - edits.matrix @ np.nan_to_num(values)
    below, equal = binding & ~edits.is_equality, binding & edits.is_equality
    ups = [(max(low - value, 0.0), None) for value, low in zip(own, lowest[free], strict=True)]
    downs = [(0.0, max(value - low, 0.0)) for value, low in zip(own, lowest[free], strict=True)]
    found = linprog(np.ones(2 * len(own)), both_ways[below], room[below], both_ways[equal], room[equal], ups + downs)
    if not found.success:
        return None
    change = np.zeros(len(values))
    change[free] = found.x[: len(own)] - found.x[len(own) :]
    return change
