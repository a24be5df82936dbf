"""Totals typed one table below another, under headings such as Variable, Category and Total."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calimp_core.errors import Finding, InputError, cells_text, quoted, rows_text, say, suggestion
from calimp_core.files.categories import Categories, loose
from calimp_core.files.columns import CategoryColumn, Column
from calimp_core.files.layout import TOTAL_WORD
from calimp_core.files.numerals import MARKERS
from calimp_core.files.table import Table

_VARIABLE_HEADINGS = ("variable", "variables", "var", "variabel")
_CATEGORY_HEADINGS = ("category", "categories", "level", "kategori")
SIZE_WORD = re.compile(rf"n|(total )?population( size| total)?|{TOTAL_WORD.pattern}", re.IGNORECASE)
_CROSSED = re.compile(r"\s*[:×*]\s*|\s+(?:x|by)\s+")


class _Row(NamedTuple):
    """A row that counts a cell, or one that sums a variable. With neither, it is the population size."""

    cell: dict[str, str]
    of: str | None = None


def unstacked(table: Table, sample: Table, derived: Collection[str]) -> Table:
    """The table in the long form, with a column for each variable. One in another layout is returned as it is."""
    names = _Names(sample, derived)
    headings = _headings(table, names)
    if headings is None:
        return table
    variables, categories = _entries(table, *headings, sample)
    classified = {variable for variable, category in zip(variables, categories, strict=True) if category}
    rows: dict[int, _Row] = {}
    strangers: dict[str, None] = {}
    for row, (variable, category) in enumerate(zip(variables, categories, strict=True)):
        known = names.crossed(variable)
        if not category and (not variable or (not known and SIZE_WORD.fullmatch(variable))):
            rows[row] = _Row({})
        elif not known:
            strangers[variable] = None
        elif category:
            rows[row] = _Row(dict(zip(known, _split(category, known, table, row), strict=True)))
        elif variable not in classified:  # Otherwise the row only sums those above it.
            rows[row] = _Row({}, ":".join(known))
    findings = _about_strangers(list(strangers), table, sample, any_left=bool(rows))
    kept = table.take(np.array(list(rows), dtype=np.intp))
    others = {name: column for name, column in kept.columns.items() if name not in headings}
    return replace(kept, columns=_columns(list(rows.values()), others), findings=(*table.findings, *findings))


class _Names(NamedTuple):
    """The variables that totals can be given for: the sample's, and those that recodes add to it."""

    sample: Table
    derived: Collection[str]

    def knows(self, name: str) -> bool:
        return self.sample.find(name) is not None or loose(name) in map(loose, self.derived)

    def crossed(self, text: str) -> list[str]:
        """The variables of `sex` or of `sex:age`, or none if one of them is unknown."""
        parts = [text] if self.knows(text) else _CROSSED.split(text)
        return parts if all(map(self.knows, parts)) else []


def _headings(table: Table, names: _Names) -> tuple[str, str | None] | None:
    """The column that names variables, and the one with their categories."""
    free = [name for name in table.columns if name != table.find("of") and not names.knows(name)]
    for place, name in enumerate(table.columns):
        if name not in free or table[name].kind != "text":
            continue
        known = [bool(names.crossed(label)) for label in table.categories(name).labels]
        after = list(table.columns)[place + 1 :]
        # The next column holds categories only if a later one can hold the figures.
        has_figures = any(table[other].kind != "text" for other in after[1:])
        following = [other for other in after[:1] if other in free and has_figures]
        called = next(filter(None, map(table.find, _CATEGORY_HEADINGS)), None)
        if (loose(name) in _VARIABLE_HEADINGS and (called or any(known))) or 2 * sum(known) > len(known):
            return name, called if called not in (None, name) else next(iter(following), None)
    return None


def _entries(table: Table, variable: str, category: str | None, sample: Table) -> tuple[list[str], list[str]]:
    """Each row's variable and category. A variable is often written on its first row only."""
    variables = [label or "" for label in table.categories(variable).to_objects()]
    written = table[category].keeping(MARKERS).categories().to_objects() if category else [None] * table.rows
    categories = []
    for row, label in enumerate(written):
        if row and label and not variables[row]:
            variables[row] = variables[row - 1]
        column = sample.find(variables[row])
        if label and (label in MARKERS or TOTAL_WORD.fullmatch(label)):
            is_text = column is not None and sample[column].kind == "text"
            label = (
                label
                if is_text and sample[variables[row]].keeping(MARKERS).categories().find(label) is not None
                else None
            )
        categories.append(label or "")
    return variables, categories


def _split(category: str, variables: list[str], table: Table, row: int) -> list[str]:
    if len(variables) == 1:
        return [category]
    for parts in (_CROSSED.split(category), re.split(r"\s*,\s*", category)):
        if len(parts) == len(variables):
            return parts
    where = rows_text(np.arange(table.rows) == row)
    raise InputError(
        say("The category ", cells_text([category]), " in ", where, f" of {table.name} does not fit its variables."),
        f"Give one category for each of {quoted(variables)}, with a colon between them.",
    )


def _about_strangers(strangers: list[str], table: Table, sample: Table, any_left: bool) -> list[Finding]:
    if not strangers:
        return []
    message = say(f"{table.name} has totals for ", cells_text(strangers), ", which the sample lacks.")
    remedy = f"Write each variable as the sample does. {suggestion(strangers[0], sample.columns)}"
    if not any_left:
        raise InputError(message, remedy)
    return [Finding("totals_unmatched", "data", say(message, " They are not used."), remedy)]


def _columns(rows: list[_Row], others: dict[str, Column]) -> dict[str, Column]:
    def column(labels: list[str | None]) -> Column:
        return CategoryColumn(Categories.sorted(np.arange(len(labels)), labels))

    spellings = {loose(name): name for row in rows for name in row.cell}
    cells = [{loose(name): label for name, label in row.cell.items()} for row in rows]
    columns = {name: column([cell.get(key) for cell in cells]) for key, name in spellings.items()}
    if any(row.of for row in rows):
        stated = next((others.pop(name).categories().to_objects() for name in [*others] if loose(name) == "of"), None)
        columns["of"] = column([row.of or (None if stated is None else stated[at]) for at, row in enumerate(rows)])
    # A variable may also have a column of its own, for the tables that are given within its categories.
    for name in [name for name in others if loose(name) in spellings]:
        groups = others.pop(name).categories().to_objects()
        columns[spellings[loose(name)]] = column([cell.get(loose(name), groups[at]) for at, cell in enumerate(cells)])
    return columns | others
