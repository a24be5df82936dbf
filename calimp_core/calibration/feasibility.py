"""Why a calibration has no solution, and what would work."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calimp_core.auxiliary.matching import no_respondents
from calimp_core.auxiliary.model import term_text
from calimp_core.calibration.bounds import MARGIN, Bounds
from calimp_core.calibration.programmes import TIME_LIMIT, OutOfTime, is_large, nearest_totals, tightest_bounds
from calimp_core.calibration.task import Task
from calimp_core.errors import InputError, figure, joined, listing, rows_text, say
from calimp_core.linalg.arrays import Indices, divide

_SIMPLIFY = "merge small categories, or let a term's totals be missed (ridge)."


@dataclass(frozen=True)
class Offer:
    """Changes to [calibration] under which weights were found."""

    label: str
    changes: Mapping[str, Any]


class OutOfBounds(InputError):
    """No weights within the bounds meet the totals. `conflict` lists the totals that are missed at best."""

    conflict: pd.DataFrame | None = None
    offer: Offer | None = None


def solved(task: Task, diagnose: bool = True) -> Task:
    """The task if its totals are met, and else the refusal. Without `diagnose` no linear programme is run."""
    if task.solution.met:
        return task
    free = _unbounded(task, "linear")
    if not free.solution.met:
        raise _contradiction(free)
    if diagnose:
        raise _out_of_bounds(task)
    raise OutOfBounds(_no_weights(task), f"Widen the bounds, {_SIMPLIFY}")


def _unbounded(task: Task, distance: str) -> Task:
    return replace(task, bounds=(), centre=None, distance="raking" if distance == "raking" else "linear")


def _contradiction(task: Task) -> InputError:
    """The refusal for totals that no weights at all can meet."""
    solution, matrix, targets = task.solution, task.matrix, task.origins.original(task.targets)
    empty = np.flatnonzero(solution.unmet & (solution.independent.gram.diagonal() == 0))
    if len(empty):
        block, _ = matrix.locate(empty[0])
        places = [matrix.locate(column) for column in empty]
        cells = [block.cells.describe(cell) if block.cells.names else "" for other, cell in places if other is block]
        if block.numeric:
            cells = [joined(" and ", filter(None, [f"a {':'.join(block.numeric)} other than 0", c])) for c in cells]
        if empty[0] < task.population_width:
            return no_respondents(block, cells, targets[empty[0]])
        return no_respondents(block, cells, float(f"{targets[empty[0]]:.6g}"), "estimated")
    if solution.unmet[solution.independent.kept].any():
        return _not_converged(task)
    return _collinear(task, np.flatnonzero(solution.unmet)[:1])


def _collinear(task: Task, column: Indices) -> InputError:
    independent, matrix = task.solution.independent, task.matrix
    combination = independent.dependencies(column)[:, 0]
    size = np.abs(combination) * np.sqrt(independent.gram.diagonal())
    involved = np.flatnonzero(size > 1e-7 * size[column])
    terms = dict.fromkeys(term_text(matrix.locate(other)[0].term) for other in involved)
    total = task.origins.original(task.targets)[column[0]]
    implied = combination @ task.targets + total
    return InputError(
        say(
            "Among the respondents, ",
            matrix.describe(column[0]),
            f" is fixed by the other totals for {listing([*terms])}: they imply {figure(implied)}, but its ",
            f"own total is {figure(total)}.",
        ),
        "Make the totals agree, merge small categories, or remove one of these terms.",
    )


def _not_converged(task: Task) -> InputError:
    return InputError(
        say(
            "The calibration did not converge: the totals for ",
            _named(task, np.flatnonzero(task.solution.unmet)),
            " are missed.",
        ),
        "Remove a term that is nearly collinear with others, or merge small categories.",
    )


def _named(task: Task, columns: Indices) -> str:
    names = [task.matrix.describe(column) for column in columns[:3]]
    bracketed = [say("(", name, ")") if " and " in name and len(names) > 1 else name for name in names]
    return listing(bracketed, total=len(columns))


def _no_weights(task: Task) -> str:
    if not task.bounds:
        return "Raking gives positive weights only, and none meet the totals."
    return f"No weights meet the totals within {listing([f'the {b.name} ({b})' for b in task.bounds])}."


def _out_of_bounds(task: Task) -> OutOfBounds:
    positive = _unbounded(task, task.distance)
    if not positive.solution.met:
        task, remedy = positive, f"Check the totals, use the linear distance, {_SIMPLIFY}"
        offer: Offer | None = Offer("Use the linear distance, with negative weights", {"distance": "linear"})
    else:
        remedy, offer = _wider_bounds(task)
    problem, conflict = _no_weights(task), None
    if (squeezed := task.rows & (task.problem.distance.lower > task.problem.distance.upper)).any():
        problem += say(" They contradict one another for ", rows_text(squeezed), ".")
    try:
        nearest = nearest_totals(task)
    except OutOfTime:
        nearest = None
        problem += f" The search for the totals in conflict was stopped after {TIME_LIMIT} seconds."
    if nearest is not None and (nearest != task.targets).any():
        missed = np.flatnonzero(nearest != task.targets)
        nearest, targets = map(task.origins.original, (nearest, task.targets))
        gaps = divide(nearest - targets, np.abs(targets))
        missed = missed[np.argsort(-np.nan_to_num(np.abs(gaps[missed]), nan=np.inf), kind="stable")]
        problem += say(f" In conflict: the {'total' if len(missed) == 1 else 'totals'} for ", _named(task, missed), ".")
        columns = {"total": task.matrix.labels(), "respondents": task.carriers().astype(int), "target": targets}
        conflict = pd.DataFrame({**columns, "nearest": nearest, "gap": gaps}).iloc[missed].reset_index(drop=True)
    error = OutOfBounds(problem, remedy)
    error.conflict, error.offer = conflict, offer
    return error


def _wider_bounds(task: Task) -> tuple[str, Offer | None]:
    """Widen each kind of bounds in turn, as far as it needs while the earlier kinds hold."""
    held = _unbounded(task, task.distance)
    sentences: list[str] = []
    offered: list[Bounds] = []
    for bounds in task.bounds:
        trial = replace(task, bounds=(*held.bounds, bounds))
        if not trial.solution.met:
            try:
                needed = tightest_bounds(held, bounds)
            except OutOfTime:
                stopped = f"The search for the tightest {bounds.name} that work was stopped after {TIME_LIMIT} seconds."
                return f"{stopped} Widen them, {_SIMPLIFY}", None
            if needed is None:
                return f"Widen the {bounds.name}, {_SIMPLIFY}", None
            about = "about " if is_large(task) else ""
            sentences.append(f"The tightest {bounds.name} that work are {about}{bounds.widened(*needed)}.")
            # Weights pressed against both bounds, which logit never reaches, need room on both sides.
            loosened = (needed[0] - 1e-4 * abs(needed[0]), needed[1] + 1e-4 * abs(needed[1]))
            for sides in (needed, loosened):
                trial = replace(task, bounds=(*held.bounds, bounds.widened(*sides, MARGIN, digits=3)))
                if trial.solution.met:
                    break
            offered.append(trial.bounds[-1])
        held = trial
    if not held.solution.met:
        return " ".join([*sentences, f"Widen them with a margin, {_SIMPLIFY}"]), None
    with_margin = listing([f"{b.name} of {b}" if offered[1:] else str(b) for b in offered])
    changes = {key: value for bounds in offered for key, value in bounds.as_recipe().items()}
    remedy = " ".join([*sentences, f"With a margin, use {with_margin}; or {_SIMPLIFY}"])
    return remedy, Offer(f"Use {with_margin}", changes)
