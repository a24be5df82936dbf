"""Finding each model column's population total, and checking that the totals agree with one another."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.auxiliary.matrix import Block, ModelMatrix
from calimp_core.auxiliary.model import term_text
from calimp_core.auxiliary.totals import Margin, Totals
from calimp_core.errors import Finding, InputError, cells_text, figure, listing, quoted, say, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import Crossing, describe_cell
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector

AGREEMENT = 1e-9
Cell = tuple[str, ...]


@dataclass(frozen=True)
class _Figures:
    """A margin in the sample's spelling of names and labels."""

    names: tuple[str, ...]
    of: frozenset[str]
    cells: list[Cell]
    values: list[float]
    respelt: list[str]

    def summed_to(self, names: tuple[str, ...]) -> dict[Cell, float]:
        places = [self.names.index(name) for name in names]
        sums: dict[Cell, float] = defaultdict(float)
        for cell, value in zip(self.cells, self.values, strict=True):
            sums[cell if names == self.names else tuple(cell[place] for place in places)] += value
        return dict(sums)


def match_totals(table: Table, matrix: ModelMatrix, totals: Totals) -> tuple[Vector, list[Finding]]:
    """The population total of each column of `matrix`."""
    margins = [_in_sample_spelling(margin, table) for margin in totals.margins]
    used = [_margin_for(block, margins, table, totals.name) for block in matrix.blocks]
    found = [
        _column_totals(block, margin.summed_to(block.cells.names), totals.name)
        for block, margin in zip(matrix.blocks, used, strict=True)
    ]
    for (one, first), (other, second) in itertools.combinations(zip(matrix.blocks, used, strict=True), 2):
        if first is not second and first.of == second.of:
            shared = tuple(name for name in one.cells.names if name in other.cells.names)
            _check_agreement(first, second, shared, one.numeric)
    respelt = list(dict.fromkeys(match for margin in used for match in margin.respelt))
    findings = [*totals.findings]
    if respelt:
        message = f"Matched from {totals.name} to the sample despite their spelling: {listing(respelt, 12)}."
        findings.append(Finding("loose_match", "data", message, severity="note"))
    for block, margin in zip(matrix.blocks, used, strict=True):
        findings += _summed_over_strangers(block, margin, table, totals.name)
    return np.concatenate(found), list(dict.fromkeys(findings))


def match_overview(table: Table, totals: Totals) -> pd.DataFrame:
    """Each category of the totals beside the sample's, those that lack a partner or differ in spelling first."""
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


def _summed_over_strangers(block: Block, margin: _Figures, table: Table, source: str) -> list[Finding]:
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


def _in_sample_spelling(margin: Margin, table: Table) -> _Figures:
    names, columns, respelt = [], [], []
    for name, classes in margin.classes.items():
        column = table.find(name)
        labels = list(classes.labels)
        if column is not None:
            labels = _labels_in(table.categories(column), classes)
            respelt += [f'column "{name}" as "{column}"'] if column != name else []
            respelt += [
                say(cells_text([old]), " as ", cells_text([new]))
                for old, new in zip(classes.labels, labels, strict=True)
                if old != new
            ]
        names.append(column or name)
        columns.append([labels[code] for code in classes.codes.tolist()])
    factors = [part for name in margin.of for part in ([name] if table.find(name) else name.split(":"))]
    cells: list[Cell] = list(zip(*columns, strict=True)) if columns else [()] * len(margin.values)
    of = frozenset(table.find(name) or name for name in factors)
    return _Figures(tuple(names), of, cells, margin.values.tolist(), respelt)


def _labels_in(sample: Categories, classes: Categories) -> list[str]:
    """Each label as the sample spells it. A loose match never takes a category that has an exact one."""
    exact = set(classes.labels) & set(sample.labels)
    if len(exact) == len(classes.labels):
        return list(classes.labels)
    codes_of = {label: alias for alias, label in classes.aliases.items()}
    halves, labels = _code_and_name(classes.labels), []
    for label in classes.labels:
        spellings = (label, codes_of.get(label, label), *halves.get(label, ()))
        code = next((code for code in map(sample.find, spellings) if code is not None), None)
        labels.append(label if code is None or sample.labels[code] in exact else sample.labels[code])
    return labels


def _code_and_name(labels: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """The halves of labels such as "0180 Stockholm", if all have that form and the halves tell them apart."""
    halves = {label: found.groups() for label in labels if (found := re.fullmatch(r"(\d+) ([^\W\d].*)", label))}
    distinct = all(len(set(half)) == len(labels) for half in zip(*halves.values(), strict=True))
    return halves if distinct and len(labels) > 1 else {}


def _margin_for(block: Block, margins: list[_Figures], table: Table, source: str) -> _Figures:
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
                gaps[0],
                ", which occurs in the sample.",
            ),
            f"Add that row, or give totals for {term_text(block.term)} itself.",
        )
    for other in complete[1:]:
        _check_agreement(complete[0], other, names, block.numeric)
    return complete[0]


def _gap(margin: _Figures, table: Table) -> str | None:
    cells = table.crossing([name for name in margin.names if name in table.columns])
    known = margin.summed_to(cells.names)
    return next((cells.describe(index) for index, cell in enumerate(_cells(cells)) if cell not in known), None)


def _cells(crossing: Crossing) -> list[Cell]:
    columns = [[variable.labels[code] for code in variable.codes.tolist()] for variable in crossing.variables]
    return list(zip(*columns, strict=True)) if columns else [()] * crossing.count


def _column_totals(block: Block, figures: dict[Cell, float], source: str) -> Vector:
    names, cells = block.cells.names, _cells(block.cells)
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


def _check_agreement(first: _Figures, second: _Figures, names: tuple[str, ...], of: tuple[str, ...]) -> None:
    one, other = first.summed_to(names), second.summed_to(names)
    # Totals of a signed variable can cancel, so their rounding is judged against their parts.
    rounding = 1e-13 * max(sum(map(abs, first.values)), sum(map(abs, second.values)))
    for cell in dict.fromkeys([*one, *other]):
        a, b = one.get(cell, 0.0), other.get(cell, 0.0)
        if abs(a - b) > AGREEMENT * max(abs(a), abs(b)) + rounding:
            where = say(" for ", describe_cell(names, cell)) if names else ""
            what = f"totals of {':'.join(of)}" if of else "counts"
            raise InputError(
                say(
                    "The margins disagree",
                    where,
                    f": the {what} by {term_text(first.names)} sum to {figure(a, 13)}, but those by ",
                    f"{term_text(second.names)} sum to {figure(b, 13)}.",
                ),
                "Take them from the same population and date, or scale one to the other.",
            )
