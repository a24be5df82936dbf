"""Population totals: a set of margins, and the long form in which they are written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calimp_core.auxiliary.matrix import ModelMatrix
from calimp_core.errors import Finding, InputError, cells_text, rows_text, say
from calimp_core.files.categories import Categories, loose
from calimp_core.files.crossing import combine
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector, representatives
from calimp_core.recent import Recent

_HOUSEHOLDS, _PERSONS = ("household", "households"), ("person", "persons", "individual", "individuals")
# The classifying variables of a margin, and the numeric variables whose product it sums (none for a count).
MarginShape = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Margin:
    """One table of totals: `values[i]` belongs to the cell whose categories are row i of `classes`.

    within: the variables in each of whose groups the values sum to the whole population, as their sizes are unknown.
    step: for shares, the count that one unit of their last digit stands for.
    refusal: why the table cannot serve, which is said if a term needs it.
    of_households: whether it counts, or sums over, households rather than the sample's rows.
    """

    classes: Mapping[str, Categories]
    of: tuple[str, ...]
    values: Vector
    within: tuple[str, ...] = ()
    step: float | None = None
    refusal: InputError | None = None
    of_households: bool = False

    @cached_property
    def spelt(self) -> Recent:
        """Its figures by the way in which a sample spells them, which all the samples of a study share."""
        return Recent(1)


@dataclass(frozen=True, eq=False)
class Totals:
    """`relative` totals are shares that sum to 1, since the size of the population is unknown."""

    name: str
    margins: tuple[Margin, ...]
    findings: tuple[Finding, ...] = ()
    relative: bool = False

    @property
    def of_rows(self) -> "Totals":
        """Without the tables of households."""
        margins = tuple(margin for margin in self.margins if not margin.of_households)
        return self if len(margins) == len(self.margins) else replace(self, margins=margins)

    @property
    def size(self) -> float | None:
        """The number of units in the population, if a margin tells it."""
        counts = sorted(
            (m for m in self.margins if not (m.of or m.of_households or m.refusal or self.relative)),
            key=lambda m: len(m.classes),
        )
        return next((counts_sum(margin) for margin in counts), None)

    @property
    def classifiers(self) -> frozenset[str]:
        return frozenset(name for margin in self.margins for name in margin.classes)


def counts_sum(margin: Margin) -> float:
    classes = [(margin.classes[name].codes, len(margin.classes[name].labels)) for name in margin.within]
    return float(margin.values.sum()) / combine(classes, len(margin.values))[1]


def totals_from_table(table: Table, figures: str = "total", unit: str | None = None) -> Totals:
    """Read the long form: a column per classifying variable, `of`, the figures, and the `unit` that a row counts."""
    figures = table.resolve(figures)
    values = table.numbers(figures)
    table.require(figures, np.isnan(values), "figure in", "Fill it in, or remove the row.")
    of_column = table.find("of")
    of = table.categories(of_column) if of_column else Categories(np.full(table.rows, -1), ())
    if (negative := (values < 0) & of.missing).any():
        raise InputError(say("A count is negative in ", rows_text(negative), f" of {table.name}."), "Correct it.")
    classes = {name: table.categories(name) for name in table.columns if name not in (figures, of_column, unit)}
    households = np.zeros(table.rows, dtype=bool) if unit is None else _counts_households(table, unit)
    shapes = [(of.codes + 1, len(of.labels) + 1), *((c.missing.astype(np.intp), 2) for c in classes.values())]
    shape, count = combine([(households.astype(np.intp), 2), *shapes], table.rows)
    margins = []
    for number, row in enumerate(representatives(shape, count)):
        rows = shape == number
        split_by = {name: column.take(rows) for name, column in classes.items() if column.codes[row] >= 0}
        _refuse_repeats(table, split_by, rows)
        summed = () if of.missing[row] else (of.labels[of.codes[row]],)
        margins.append(Margin(split_by, summed, values[rows], of_households=bool(households[row])))
    return Totals(table.name, tuple(margins), table.findings)


def unit_column(table: Table, sample: Table) -> str | None:
    """The column that says which rows count households, unless it is a variable of the sample."""
    name = table.find("unit")
    labels = table.categories(name).labels if name else ()
    says = [label for label in labels if loose(label) in _HOUSEHOLDS]
    is_variable = name and says and sample.find(name) and sample.categories(name).find(says[0]) is not None
    return name if says and not is_variable else None


def _counts_households(table: Table, name: str) -> Mask:
    units = table.categories(name)
    if unknown := [label for label in units.labels if loose(label) not in (*_HOUSEHOLDS, *_PERSONS)]:
        problem = say(f'The column "{name}" of {table.name} has ', cells_text(unknown), ".")
        raise InputError(
            problem, 'Write "household" on a row that counts households, and "person" or nothing on others.'
        )
    return np.isin(units.codes, [code for code, label in enumerate(units.labels) if loose(label) in _HOUSEHOLDS])


def _refuse_repeats(table: Table, classes: Mapping[str, Categories], rows: Mask) -> None:
    cell, count = combine([(column.codes, len(column.labels)) for column in classes.values()], int(rows.sum()))
    if count < len(cell):
        repeated = rows.copy()
        repeated[rows] = cell == np.bincount(cell).argmax()
        raise InputError(
            say(f"{table.name} gives the same total more than once, in ", rows_text(repeated), "."),
            "Keep one row, or add the column that tells them apart.",
        )


def table_of_rows(rows: Sequence[Mapping[str, object]]) -> Table:
    """Totals typed into the recipe, as a table in the long form."""
    names = dict.fromkeys(["total", *(name for row in rows for name in row)])
    texts = {name: [None if row.get(name) is None else str(row[name]) for row in rows] for name in names}
    return Table.from_frame(pd.DataFrame(texts, dtype=object), "the typed totals")


def margins_overview(totals: Totals) -> pd.DataFrame:
    """One row for each table of totals."""
    rows = [
        (
            ", ".join(margin.classes) or "nothing",
            ":".join(margin.of) or ("households" if margin.of_households else "units"),
            len(margin.values),
            counts_sum(margin),
        )
        for margin in totals.margins
    ]
    return pd.DataFrame(rows, columns=["by", "of", "cells", "sum"])


def totals_template(matrix: ModelMatrix) -> pd.DataFrame:
    """The rows that a totals file needs for a model, with the figures left blank."""
    rows = [
        {**dict(zip(block.cells.names, block.cells.values(cell), strict=True)), "of": ":".join(block.numeric) or None}
        for block in matrix.blocks
        for cell in range(block.cells.count)
    ]
    classifiers = dict.fromkeys(name for block in matrix.blocks for name in block.cells.names)
    return pd.DataFrame(rows, columns=[*classifiers, "of"], dtype=object).assign(total=np.nan)
