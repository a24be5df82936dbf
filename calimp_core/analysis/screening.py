"""The answers that changed suspiciously since last period."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.outputs import Outputs, Progress
from calimp_core.analysis.waves import waves_of
from calimp_core.diagnostics.screening import FEWEST_PAIRS, scores
from calimp_core.errors import Finding, InputError, counted, rows_aside, say, setting
from calimp_core.linalg.arrays import Mask, Vector, divide, rows_by_group
from calimp_core.recipe.waves import ScreenSpec

BEYOND = ("high", "low")
_KINDS = (*BEYOND, "not positive now", "not positive before")


def outputs(analysis: Analysis, progress: Progress | None = None) -> Outputs:
    if not analysis.recipe.screen:
        return Outputs()
    tables, findings = zip(*(suspect_values(analysis, spec) for spec in analysis.recipe.screen), strict=True)
    units = pd.concat(tables, ignore_index=analysis.index is None)
    return Outputs(unit_tables={"suspect_values": units}, findings=tuple(f for found in findings for f in found))


def suspect_values(analysis: Analysis, spec: ScreenSpec) -> tuple[pd.DataFrame, list[Finding]]:
    """The units beyond the limits, the farthest first, and then those that are positive in one period only."""
    sample, table = analysis.sample, analysis.sample.table
    for name in filter(None, (spec.variable, spec.against)):
        if sample.is_categorical(name):
            raise InputError(f'"{name}" is categorical, so it has no ratio to last period.', "Choose an amount.")
    now, before = np.where(sample.response.respondent, table.numbers(spec.variable), np.nan), _last(analysis, spec)
    positive, score = (now > 0) & (before > 0), np.full(table.rows, np.nan)
    if not positive.any():
        raise InputError(f'No unit has a positive value of "{spec.variable}" in both periods.', "Choose another.")
    groups, rows = table.crossing(spec.groups, positive), np.flatnonzero(positive)
    rows = rows[groups.codes[rows] >= 0]
    for places in rows_by_group(groups.codes[rows], groups.count):
        if len(members := rows[places]) >= FEWEST_PAIRS:
            score[members] = scores(now[members], before[members], spec.size)
    kinds = [score > spec.width, score < -spec.width, (now <= 0) & (before > 0), (now > 0) & (before <= 0)]
    listed = np.flatnonzero(np.any(kinds, axis=0))
    listed = listed[np.lexsort((-np.abs(now - before)[listed], -np.nan_to_num(np.abs(score[listed]))))]
    in_file = analysis.observed.positions[listed]
    columns: dict[str, object] = {"variable": table.resolve(spec.variable), "row": in_file + 1}
    if sample.spec.identifier:
        columns["identifier"] = table.categories(sample.spec.identifier).take(listed).to_objects()
    figures = {"kind": np.select(kinds, _KINDS, ""), "before": before, "now": now, "ratio": divide(now, before)}
    figures |= {"score": score, "design_weight": sample.design.weights}
    frame = pd.DataFrame(columns | {name: values[listed] for name, values in figures.items()})
    return analysis.indexed(frame, in_file), list(_findings(spec, kinds[0] | kinds[1], positive, np.isnan(score)))


def _last(analysis: Analysis, spec: ScreenSpec) -> Vector:
    """Last period's value in each row. Of the previous wave, only answers count, and no imputed value."""
    if spec.against:
        return analysis.sample.table.numbers(spec.against)
    if analysis.recipe.previous is None:
        remedy = say("Name its column", setting("screen.against"), ", or open the previous wave.")
        raise InputError(f'Last period\'s value of "{spec.variable}" is not known.', remedy)
    waves, last = waves_of(analysis), np.full(analysis.sample.table.rows, np.nan)
    if not len((rows := waves.overlap.rows).now):
        remedy = say(
            "Name the identifier in both, or a column with last period's value", setting("screen.against"), "."
        )
        raise InputError("No unit is known to be in both waves.", remedy)
    with waves.in_the_wave_before():
        old = waves.before.sample
        last[rows.now] = np.where(old.response.respondent, old.table.numbers(spec.variable), np.nan)[rows.before]
    return last


def _findings(spec: ScreenSpec, suspect: Mask, paired: Mask, unscored: Mask) -> Iterator[Finding]:
    if suspect.any():
        message = say(
            f'"{spec.variable}" changed far more than is usual in {suspect.sum():,} of ',
            counted(int(paired.sum()), "unit"),
            rows_aside(suspect),
            ".",
        )
        remedy = "Check those values. One that is right can be kept out of the imputation's fits and donors."
        yield Finding("suspect_values", "weights", message, remedy, "note")
    if (left := paired & unscored).any():
        message = say(
            f'{counted(int(left.sum()), "value")} of "{spec.variable}" could not be judged',
            rows_aside(left),
            f": the group is missing, has fewer than {FEWEST_PAIRS} units with both values, or hardly varies.",
        )
        yield Finding("not_screened", "weights", message, "Use wider groups.")
