"""Finding each model column's population total, and checking that the totals agree with one another."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calimp_core.auxiliary.agreement import Cell, Figures, differs_by_rounding, reconciled
from calimp_core.auxiliary.classes import in_ranges_of
from calimp_core.auxiliary.gaps import keeping_shares
from calimp_core.auxiliary.matrix import Block, ModelMatrix
from calimp_core.auxiliary.model import term_text
from calimp_core.auxiliary.not_asked import with_those_not_asked
from calimp_core.auxiliary.recode import MISSING_LABEL
from calimp_core.auxiliary.totals import Margin, Totals
from calimp_core.errors import Finding, InputError, cells_text, figure, listing, quoted, say, setting, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import Crossing, describe_cell
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector, group_sums
from calimp_core.variables.asked import NOT_APPLICABLE, reads_as_no_answer


class SampleShares(NamedTuple):
    """The design weights of the sample and of its respondents, and the variables that have a category for gaps."""

    design_weights: Vector
    respondent_weights: Vector
    gapped: tuple[str, ...] = ()


def match_totals(
    table: Table, matrix: ModelMatrix, totals: Totals, sample: SampleShares | None = None
) -> tuple[Vector, list[Finding]]:
    """The population total of each column of `matrix`. `sample` supplies what the totals leave open."""
    sample = sample or SampleShares(np.ones(table.rows), np.ones(table.rows))
    respelt: dict[Figures, list[str]] = {}
    totals, margins = _without_refused(totals.of_rows, matrix, table), []
    for margin in totals.margins:
        figures, matches = _in_sample_spelling(margin, table)
        margins.append(_sized(figures, margin, totals, table, sample.design_weights))
        respelt[margins[-1]] = matches
    used = [_margin_for(block, margins, table, totals.name) for block in matrix.blocks]
    findings = [*totals.findings]
    if matches := list(dict.fromkeys(match for figures in used for match in respelt[figures])):
        message = say(f"Matched from {totals.name} to the sample despite their spelling: ", listing(matches, 12), ".")
        findings.append(Finding("loose_match", "data", message, severity="note"))
    for place, block in enumerate(matrix.blocks):
        findings += _about_groups(totals.margins[margins.index(used[place])], totals.name)
        used[place], notes = with_those_not_asked(block, used[place], margins, table, sample.respondent_weights)
        findings += notes
    for block, figures in zip(matrix.blocks, used, strict=True):
        findings += _summed_over_strangers(block, figures, table, totals.name)

    def column_totals(margins: Sequence[Figures], gapped: Collection[str] = ()) -> list[Vector]:
        return [_column_totals(*pair, totals.name, gapped) for pair in zip(matrix.blocks, margins, strict=True)]

    # A category without a total says more than the disagreement that follows from it.
    stated, found = used, column_totals(used, sample.gapped) if used[1:] or not sample.gapped else []
    used, rounded = reconciled(used, [block.cells.names for block in matrix.blocks])
    if sample.gapped:
        used = keeping_shares(matrix.blocks, used, sample.gapped, sample.respondent_weights)
    found = column_totals(used) if sample.gapped or used != stated else found
    return np.concatenate(found), list(dict.fromkeys([*findings, *rounded]))


def _without_refused(totals: Totals, matrix: ModelMatrix, table: Table) -> Totals:
    """The tables that can serve, or the refusal of one that a term cannot do without."""
    if not any(margin.refusal for margin in totals.margins):
        return totals
    for block in matrix.blocks:
        alike = (margin for margin in totals.margins if bool(margin.of) == bool(block.numeric))
        refusals = [m.refusal for m in alike if {*block.cells.names} <= {*map(table.find, m.classes)}]
        if all(refusals) and (refusal := next(filter(None, refusals), None)):
            raise refusal.with_traceback(None)
    return replace(totals, margins=tuple(margin for margin in totals.margins if not margin.refusal))


def _sized(figures: Figures, margin: Margin, totals: Totals, table: Table, weights: Vector) -> Figures:
    """Shares become counts by the sum of the weights, and shares within groups by the weights of each group."""
    if not totals.relative and not margin.within:
        return figures
    size = float(weights.sum()) if totals.relative else totals.size or 1.0
    groups = table.crossing(margin.within)
    inside = groups.codes >= 0
    sums = group_sums(weights[inside], groups.codes[inside], groups.count)
    sizes = dict(zip(_cells(groups), (size * sums / sums.sum()).tolist(), strict=True))
    step = (figures.step or 0.0) * (size if totals.relative else 1.0)
    return replace(figures.scaled_to(groups.names, sizes), step=step)


def _about_groups(margin: Margin, source: str) -> list[Finding]:
    if not margin.within:
        return []
    groups = listing(margin.within)
    message = (
        f"{source} gives shares within {groups}, but not the sizes of those groups, so each keeps its share of the "
        "design weights. Standard errors across the groups take those shares as known."
    )
    return [Finding("group_sizes", "data", message, f"If the sizes are known, add a table by {groups}.")]


def match_overview(table: Table, totals: Totals) -> pd.DataFrame:
    """Each category of the totals beside the sample's, those that lack a partner or differ in spelling first."""
    table = in_ranges_of(table, totals, totals.classifiers)
    pairs: dict[tuple[str, str | None, str | None], str] = {}
    partnered: dict[str, set[str]] = defaultdict(set)
    for name, classes in (entry for margin in totals.margins for entry in margin.classes.items()):
        column = table.find(name)
        if column is None:
            pairs[name, None, None] = "column not in the sample"
            continue
        if column != name:
            pairs[column, name, column] = "column matched"
        own, spelt = set(table.categories(column).labels), _labels_in(table.categories(column), classes)
        for theirs, ours in ((classes.labels[code], spelt[code]) for code in np.unique(classes.codes)):
            match = "not in the sample" if ours not in own else "same" if ours == theirs else "matched"
            pairs[column, theirs, ours if ours in own else None] = match
            partnered[column].add(ours)
    for column, labels in partnered.items():
        pairs |= {(column, None, x): "no total" for x in table.categories(column).labels if x not in labels}
    rows = sorted(((*key, match) for key, match in pairs.items()), key=lambda row: (row[3] == "same", None not in row))
    return pd.DataFrame(rows, columns=["variable", "in_totals", "in_sample", "match"])


def _summed_over_strangers(block: Block, margin: Figures, table: Table, source: str) -> list[Finding]:
    """A variable that the sample lacks may be a year, over which nothing should be summed."""
    findings = []
    for name in (name for name in margin.names if name not in table.columns):
        labels = [cell[0] for cell in margin.summed_to((name,))]
        if len(labels) > 1:
            message = say(
                f'The totals for {term_text(block.term)} are summed over "{name}" (',
                cells_text(labels, 3),
                f") in {source}, which the sample lacks.",
            )
            remedy = "That is right only if each unit is counted in one of these."
            findings.append(Finding("summed_totals", "data", message, remedy))
    return findings


def _in_sample_spelling(margin: Margin, table: Table) -> tuple[Figures, list[str]]:
    """The margin, and the names and labels that were matched loosely."""
    spelling = tuple(
        (column, _labels_in(table.categories(column), classes))
        if (column := table.find(name))
        else (name, classes.labels)
        for name, classes in margin.classes.items()
    )
    factors = [part for name in margin.of for part in ([name] if table.find(name) else name.split(":"))]
    of = frozenset(table.find(name) or name for name in factors)
    return margin.spelt.call((spelling, of), lambda: _respelt(margin, spelling, of))


def _respelt(
    margin: Margin, spelling: Sequence[tuple[str, Sequence[str]]], of: frozenset[str]
) -> tuple[Figures, list[str]]:
    columns, respelt = [], []
    for (name, classes), (column, labels) in zip(margin.classes.items(), spelling, strict=True):
        respelt += [f'column "{name}" as "{column}"'] if column != name else []
        pairs = zip(classes.labels, labels, strict=True)
        respelt += [say(cells_text([old]), " as ", cells_text([new])) for old, new in pairs if old != new]
        columns.append([labels[code] for code in classes.codes.tolist()])
    cells: list[Cell] = list(zip(*columns, strict=True)) if columns else [()] * len(margin.values)
    return Figures(tuple(name for name, _ in spelling), of, cells, margin.values.tolist(), margin.step), respelt


def _labels_in(sample: Categories, classes: Categories) -> tuple[str, ...]:
    """Each label as the sample spells it. A loose match never takes a category that has an exact one."""
    exact = set(classes.labels) & set(sample.labels)
    if len(exact) == len(classes.labels):
        return classes.labels
    codes_of = {label: alias for alias, label in classes.aliases.items()}
    halves, labels = _code_and_name(classes.labels), []
    for label in classes.labels:
        spellings = (label, codes_of.get(label, label), *halves.get(label, ()))
        code = next((code for code in map(sample.find, spellings) if code is not None), None)
        labels.append(label if code is None or sample.labels[code] in exact else sample.labels[code])
    return tuple(labels)


def _code_and_name(labels: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """The halves of labels such as "0180 Stockholm", if all have that form and the halves tell them apart."""
    halves = {label: found.groups() for label in labels if (found := re.fullmatch(r"(\d+) ([^\W\d].*)", label))}
    distinct = all(len(set(half)) == len(labels) for half in zip(*halves.values(), strict=True))
    return halves if distinct and len(labels) > 1 else {}


def _margin_for(block: Block, margins: list[Figures], table: Table, source: str) -> Figures:
    """The margin of exactly this shape, or else a finer one that leaves out no part of the sample."""
    names = block.cells.names
    serving = [m for m in margins if m.of == frozenset(block.numeric) and set(names) <= set(m.names)]
    if not serving:
        wanted = f"total of {':'.join(block.numeric)}" if block.numeric else "population count"
        split = f" by {listing(names)}" if names else ""
        remedy = f"Add it, or move {term_text(block.term)} to the sample-level model, or remove it from the model."
        if block.numeric:
            remedy += f" If {listing(block.numeric)} holds codes, list it as categorical."
        raise InputError(f"{source} gives no {wanted}{split}.", remedy)
    serving.sort(key=lambda margin: len(margin.names))
    if len(serving[0].names) == len(names):
        return serving[0]
    gaps = [_gap(margin, table) for margin in serving]
    complete = [margin for margin, gap in zip(serving, gaps, strict=True) if gap is None]
    if not complete:
        raise InputError(
            say(
                f"The totals for {term_text(block.term)} would be summed from the table by ",
                f"{listing(serving[0].names)} in {source}, but it has no row for ",
                gaps[0] or "",
                ", which occurs in the sample.",
            ),
            f"Add that row, or give totals for {term_text(block.term)} itself.",
        )
    for other in complete[1:]:
        differs_by_rounding(complete[0], other, names)
    return complete[0]


def _gap(margin: Figures, table: Table) -> str | None:
    cells = table.crossing([name for name in margin.names if name in table.columns])
    known = margin.summed_to(cells.names)
    return next((cells.describe(index) for index, cell in enumerate(_cells(cells)) if cell not in known), None)


def _cells(crossing: Crossing) -> list[Cell]:
    columns = [[variable.labels[code] for code in variable.codes.tolist()] for variable in crossing.variables]
    return list(zip(*columns, strict=True)) if columns else [()] * crossing.count


def _column_totals(block: Block, margin: Figures, source: str, gapped: Collection[str] = ()) -> Vector:
    """While the variables in `gapped` have no totals for their gaps, those cells get 0."""
    names, cells = block.cells.names, _cells(block.cells)
    figures = margin.summed_to(names)
    if {*names} & {*gapped}:
        figures = figures | {cell: 0.0 for cell in cells if MISSING_LABEL in cell}
    in_sample = set(cells)
    unsampled = [cell for cell, value in figures.items() if value != 0 and cell not in in_sample]
    lacking = [index for index, cell in enumerate(cells) if cell not in figures]
    if lacking:
        remedy = f"Add it, or merge the category with another, or remove {term_text(block.term)} from the model."
        if unsampled:
            spellings = [", ".join(cell) for cell in unsampled]
            hint = suggestion(", ".join(cells[lacking[0]]), spellings)
            remedy += f" The totals have {quoted(spellings)}, which the sample lacks."
            remedy += f" {hint}" if hint.startswith("Did") else ""
        elif NOT_APPLICABLE in cells[lacking[0]]:
            remedy = "Add that row, or the population size, of which those who were not asked then take the rest."
        elif reads_as_no_answer(", ".join(cells[lacking[0]])):
            remedy += say(
                " If it means no answer, declare it as missing", setting("file.missing_in"), ", and it keeps its share."
            )
        described = listing([block.describe(index) for index in lacking[:5]], total=len(lacking))
        raise InputError(say(f"{source} has no total for ", described, ", which occurs in the sample."), remedy)
    if unsampled:
        raise no_respondents(block, [describe_cell(names, cell) for cell in unsampled], figures[unsampled[0]])
    return np.array([figures[cell] for cell in cells])


def no_respondents(block: Block, cells: list[str], total: float, level: str = "population") -> InputError:
    """The refusal for cells that have a total but nobody to carry it."""
    of = f" of {':'.join(block.numeric)}" if block.numeric else ""
    others = say(" The same holds for ", listing(cells[1:], 4), ".") if len(cells) > 1 else ""
    return InputError(
        say("No respondent has ", cells[0], f", but its {level} total{of} is {figure(total)}.", others),
        f"Merge it with another category, or remove {term_text(block.term)} from the model.",
        code="empty_category",
    )
