"""Findings about a calibration that succeeded."""

from collections.abc import Iterator

import numpy as np

from calimp_core.auxiliary.model import term_text
from calimp_core.auxiliary.recode import MISSING_LABEL
from calimp_core.calibration.distances import Logit
from calimp_core.calibration.task import Task
from calimp_core.errors import Finding, Severity, counted, figure, listing, rows_aside, rows_text, say
from calimp_core.linalg.arrays import Vector, divide

LARGE_MISS = 0.05
GROSS_RESCALING = 2.0
LEAST_RESPONSE_RATE = 0.05
_DEPENDENCIES_EXAMINED = 100


def remarks(task: Task) -> Iterator[Finding]:
    distance, ratio = task.problem.distance, task.ratio
    if isinstance(distance, Logit) and task.centre is None and not distance.per_row and distance.centre != 1:
        message = f"The bounds exclude 1, so logit is centred midway, at {figure(float(distance.centre))}."
        yield Finding("logit_centre", "calibration", message, severity="note")
    is_small = np.count_nonzero(small := (ratio <= 1e-9) & task.rows)
    if is_small and (negative := ratio < -1e-9).any():
        message = say(f"{counted(int(negative.sum()), 'weight is', 'weights are')} negative", rows_aside(negative), ".")
        yield Finding("negative_weights", "weights", message, "Use raking or bounds, or merge small cells.")
    if is_small and (vanished := small & (ratio >= -1e-9)).any():
        message = say(
            "The weight is zero for the respondents in ", rows_text(vanished), ", so their answers do not count."
        )
        yield Finding("zero_weights", "weights", message, "Check for a total of zero, or raise the bound.")
    for bounds in task.bounds:
        if (count := int(task.at(bounds).sum())) or bounds.key == "trim":
            message = f"{counted(count, 'weight lies', 'weights lie')} on the {bounds.name} ({bounds})."
            yield Finding("trimmed" if bounds.key == "trim" else "at_bounds", "calibration", message, severity="note")
    if task.penalty is not None:
        yield _ridge(task)
    # Those who skip one background question often skip the next, which makes the categories of the gaps coincide.
    with_gaps = {
        term_text(b.term) for b in task.matrix.blocks if any(MISSING_LABEL in v.labels for v in b.cells.variables)
    }
    for terms in (terms for terms in _collinear_terms(task) if not {*terms} <= with_gaps):
        message = f"Among the respondents, {listing(terms)} are collinear: some of their totals follow from the rest."
        yield Finding("collinear", "calibration", message, "That does no harm, but adds nothing.", "note")


def rescaling(design_weights: Vector, ratio: Vector, respondents_only: bool) -> Iterator[Finding]:
    """Totals in thousands or per cent are met as smoothly as the right ones."""
    before, after = float(design_weights.sum()), float(design_weights @ ratio)
    most = 1 / LEAST_RESPONSE_RATE if respondents_only else GROSS_RESCALING
    if not before / GROSS_RESCALING <= after <= before * most:
        message = f"The design weights sum to {figure(before, 6)}, but the totals bring that to {figure(after, 6)}."
        remedy = "Check that the totals are not in thousands or per cent, and that the weights are not rescaled."
        yield Finding("rescaled", "calibration", message, remedy)


def _ridge(task: Task) -> Finding:
    achieved = task.x.totals(task.design_weights * task.ratio)
    scale = np.maximum(np.abs(task.targets), task.x.magnitudes(task.design_weights))
    misses = divide(np.abs(achieved - task.targets), scale, otherwise=0.0)
    worst = int(np.argmax(np.where(task.problem.exact, -1.0, misses)))
    achieved, targets = map(task.origins.original, (achieved, task.targets))
    message = say(
        f"Ridge calibration lets {counted(int((~task.problem.exact).sum()), 'total')} be missed, most ",
        "that for ",
        task.matrix.describe(worst),
        f": {figure(achieved[worst], 6)} against {figure(targets[worst], 6)}. The bias that this leaves ",
        "is not in the variance.",
    )
    severity: Severity = "warning" if misses[worst] > LARGE_MISS else "note"
    return Finding("ridge", "calibration", message, "A lower strength comes nearer.", severity)


def _collinear_terms(task: Task) -> list[list[str]]:
    """The sets of terms with a linear dependency, other than that all classifications sum to the constant."""
    independent, matrix = task.solution.independent, task.matrix
    sizes = np.sqrt(independent.gram.diagonal())
    (redundant,) = (~independent.kept & (sizes > 0)).nonzero()
    exact = task.problem.exact
    constants = sum(
        not block.numeric and exact[start] for block, start in zip(matrix.blocks, matrix.starts, strict=False)
    )
    if len(redundant) <= max(constants - 1, 0):
        return []
    examined = redundant[:: -(-len(redundant) // _DEPENDENCIES_EXAMINED)]
    combinations = independent.dependencies(examined)
    involved = []
    for block, start in zip(matrix.blocks, matrix.starts, strict=False):
        columns = start + np.flatnonzero(sizes[start : start + block.cells.count])
        beyond_constant = combinations[columns] - (0.0 if block.numeric else combinations[columns[:1]])
        involved.append((np.abs(beyond_constant) * sizes[columns, None] > 1e-6 * sizes[examined]).any(axis=0))
    names = np.array([term_text(block.term) for block in matrix.blocks])
    sets = dict.fromkeys(tuple(names[mask].tolist()) for mask in np.transpose(involved) if mask.any())
    return [[*terms, "the constant"] if len(terms) == 1 else [*terms] for terms in sets]
