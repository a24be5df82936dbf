"""Totals as statistics offices publish them, brought to the long form: cross tables, rows for totals, and shares."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from calimp_core.auxiliary.databases import as_long_form, without_units
from calimp_core.auxiliary.ranges import ranges_of
from calimp_core.auxiliary.shares import shares_scaled
from calimp_core.auxiliary.stacked import SIZE_WORD, unstacked
from calimp_core.auxiliary.totals import Totals, totals_from_table, unit_column
from calimp_core.errors import (
    Finding,
    InputError,
    cells_text,
    figure,
    listing,
    quoted,
    rows_text,
    say,
    setting,
    suggestion,
)
from calimp_core.files.categories import Categories, loose
from calimp_core.files.cells import CellColumn
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.crossing import combine
from calimp_core.files.layout import TOTAL_WORD
from calimp_core.files.numerals import MARKERS
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec

SHARE_NAMES = ("share", "percent", "%", "pct", "percentage", "proportion", "andel", "procent")
FIGURE_NAMES = ("total", "count", "freq", "frequency", "population", "n", "antal", "value", "target", *SHARE_NAMES)
_ROW_NAMES = re.compile(r"column 1|Unnamed: 0|\.\.\.1")


def read_totals(
    table: Table,
    options: FileSpec,
    sample: Table,
    derived: Collection[str] = (),
    cut: Collection[str] = (),
    is_poll: bool = False,
) -> Totals:
    """The totals of a table in any of its forms.

    `derived` names the variables that recodes add to the sample, and `cut` those that they cut into groups.
    """
    if table.rows == 0:
        raise InputError(f"{table.name} has no data rows.", "Give one row for each total.")
    # R and pandas number the rows of both files, which must not pass for a classifying variable.
    sample = replace(sample, columns={n: column for n, column in sample.columns.items() if not _ROW_NAMES.fullmatch(n)})
    table = as_long_form(table, sample)
    table = table if options.across else unstacked(table, sample, derived)
    figures = next(filter(None, map(table.find, FIGURE_NAMES)), None)
    across = options.across or _variable_across(table, sample, figures, cut)
    if across is not None:
        table, figures = _unfolded(table, across, options.of, sample), "total"
    elif options.of:
        raise InputError(f'"of" is given for {table.name}, which is no cross table.', 'Use its column "of" instead.')
    elif figures is None:
        table, figures = _only_figures(table, sample)
    table = without_units(table, figures, sample)
    unit = unit_column(table, sample)
    table = _without_remarks(
        _classifiers_cleaned(table, figures, sample), figures, sample, [*derived, *filter(None, [unit])]
    )
    # A row called Total is a margin here, whatever it sums.
    table = replace(table, findings=tuple(found for found in table.findings if found.code != "total_row"))
    totals = totals_from_table(table, figures, unit)
    return shares_scaled(totals, options.population_size, loose(figures) in SHARE_NAMES, sample.rows, is_poll)


def _only_figures(table: Table, sample: Table) -> tuple[Table, str]:
    """The one column that can hold the figures, which a database often names after the year."""
    names = [name for name, column in table.columns.items() if column.kind != "text" and not sample.find(name)]
    names = [name for name in names if not table[name].missing().all()]
    if names != list(table.columns)[-1:]:
        raise InputError(
            f'{table.name} has no column "total".',
            say(
                "It must hold the figures. If this is a cross table, say which variable runs across the columns",
                setting("file.across"),
                f". {suggestion('total', table.columns)}",
            ),
        )
    message = f'{table.name} has no column "total", so "{names[0]}" is taken to hold the figures.'
    finding = Finding("figures_column", "data", message, 'If that is right, rename it "total".')
    return replace(table, findings=(*table.findings, finding)), names[0]


def _noted(table: Table, code: str, message: str) -> Table:
    return replace(table, findings=(*table.findings, Finding(code, "data", message, severity="note")))


def _variable_with(labels: Collection[str], sample: Table) -> list[str]:
    """The sample's variables that fit these labels best: most labels are categories, and the reverse."""
    labels = [label for label in labels if not TOTAL_WORD.fullmatch(label)]
    fits = {}
    for name, column in sample.columns.items() if len(labels) > 1 else ():
        if column.kind != "number" or len(np.unique(column.to_array()[:10_000])) <= 2 * len(labels) + 1:
            categories = column.categories()
            shared = sum(categories.find(label) is not None for label in labels)
            fits[name] = shared / (len(labels) + len(categories.labels) - shared)
    return [name for name, fit in fits.items() if fit == max(fits.values()) > 0.5]


def _variable_across(table: Table, sample: Table, figures: str | None, cut: Collection[str]) -> str | None:
    if table.find("of"):
        return None
    headings = [name for name in table.columns if name != figures and not _is_stub(table, name, sample)]
    variables = [name for name in _variable_with(headings, sample) if table.find(name) is None]
    groups = [name for name in headings if not TOTAL_WORD.fullmatch(name)]
    ranges = ranges_of(groups).values()
    # Single numbers alone are more likely to be years.
    if not variables and len(ranges) == len(groups) > 1 and any(each.low < each.high for each in ranges):
        variables = [name for name in cut if table.find(name) is None]
    if len(variables) > 1:
        raise InputError(
            f"The columns {quoted(headings)} of {table.name} could be categories of {quoted(variables)}.",
            say("Say which variable runs across the columns", setting("file.across"), "."),
        )
    return next(iter(variables), None)


def _is_stub(table: Table, name: str, sample: Table) -> bool:
    """Whether a cross table's column labels the rows."""
    return name == next(iter(table.columns)) or table[name].kind == "text" or sample.find(name) is not None


def _unfolded(table: Table, across: str, of: str | None, sample: Table) -> Table:
    """One row for each cell of a cross table."""
    known = sample.categories(across) if sample.find(across) else Categories(np.zeros(0, dtype=int), ())
    headings = [name for name in table.columns if known.find(name) is not None or not _is_stub(table, name, sample)]
    if not headings:
        raise InputError(f"{table.name} has no columns of figures for {across}.", "Check that it is a cross table.")
    figures = []
    for name in headings:
        column = table[name]
        figures.append((column.dashes_as_zero() if isinstance(column, CellColumn) else column).numbers(name))
        table.require(name, np.isnan(figures[-1]), "figure for", "Fill it in; write 0 for an empty cell.")
    rows = np.tile(np.arange(table.rows), len(headings))
    columns: dict[str, Column] = {}
    continued = np.ones(table.rows, dtype=bool)
    for name in (name for name in table.columns if name not in headings):
        labels = table[name].keeping(MARKERS).categories()
        # An outer label is printed only on its first row. A blank to the right of a label means all categories.
        continued &= labels.missing
        printed = np.maximum.accumulate(np.where(continued, 0, np.arange(table.rows)))
        columns[_stub_name(name, labels, sample, across)] = CategoryColumn(labels.take(printed[rows]))
    message = f"{table.name} is read as a cross table of {listing([*columns, across])}."
    columns[across] = CategoryColumn(Categories(np.repeat(np.arange(len(headings)), table.rows), tuple(headings)))
    if of:
        columns["of"] = CategoryColumn(Categories(np.zeros(len(rows), dtype=int), (of,)))
    columns["total"] = NumberColumn(np.concatenate(figures))
    return _noted(replace(table, columns=columns, rows=len(rows)), "cross_table", message)


def _stub_name(name: str, labels: Categories, sample: Table, across: str) -> str:
    """The corner may be empty or read "region \\ sex"; the labels below it then tell the variable."""
    if sample.find(name) or not re.search(r"^column \d+$|[\\/]", name):
        return name
    named = sample.find(re.split(r"[\\/]", name)[0])
    variables = [named] if named else _variable_with(labels.labels, sample)
    return variables[0] if len(variables) == 1 and variables[0] != sample.find(across) else name


def _classifiers_cleaned(table: Table, figures: str, sample: Table) -> Table:
    """NA as a category or as a blank, and "Total" as a blank unless the sample has such a category."""
    names = [name for name in table.columns if name not in (figures, table.find("of"))]
    if not _writes_blank_as_marker(table, names):
        table = table.keeping(dict.fromkeys(names, MARKERS))
    columns = {}
    for name in names:
        classes = table.categories(name)
        sums = [label for label in classes.labels if TOTAL_WORD.fullmatch(label)]
        sums = [label for label in sums if not sample.find(name) or sample.categories(name).find(label) is None]
        if sums:
            kept = [None if label in sums else label for label in classes.labels]
            columns[name] = CategoryColumn(replace(Categories.sorted(classes.codes, kept), aliases=classes.aliases))
    return table.with_columns(columns)


def _writes_blank_as_marker(table: Table, names: list[str]) -> bool:
    """Whether NA stands where a row is not split by a variable, as in a file from R."""
    marked = [name for name in names if table[name].markers()]
    if table.find("of") and table["of"].markers():
        return True
    classes = [table[name].keeping(MARKERS).categories() for name in names]
    if len(marked) < 2 or any(column.missing.any() for column in classes):
        return False
    # Were NA a category of them all, the rows would form one table with every combination.
    return table.rows < math.prod(len(column.labels) for column in classes)


def _without_remarks(table: Table, figures: str, sample: Table, derived: Collection[str]) -> Table:
    """Leave out the columns that the sample lacks and that tell no rows apart, such as a year or a comment."""

    def distinct_rows(names: Collection[str]) -> int:
        classes = map(table.categories, names)
        return combine([(column.codes + 1, len(column.labels) + 1) for column in classes], table.rows)[1]

    names, remarks = [name for name in table.columns if name != figures], list[str]()
    known = {"of", *map(loose, derived)}
    for name in [name for name in reversed(names) if not sample.find(name) and loose(name) not in known]:
        others = [other for other in names if other != name]
        if distinct_rows(others) == distinct_rows(names):
            names, remarks = others, [name, *remarks]
    if not remarks:
        return table
    _require_size(table, figures, remarks, names)
    table = replace(table, columns={name: table[name] for name in (*names, figures)})
    return _noted(table, "totals_remarks", f"Not in the sample, and ignored in {table.name}: {quoted(remarks)}.")


def _require_size(table: Table, figures: str, remarks: Sequence[str], names: Sequence[str]) -> None:
    """Without its remark, a row may have nothing but a figure. That is the population size only if it can be."""
    bare = np.logical_and.reduce([table[name].missing() for name in names] or [np.ones(table.rows, dtype=bool)])
    words = [label for name in remarks for label in table.categories(name).take(bare).to_objects() if label]
    own = [word for word in words if not SIZE_WORD.fullmatch(word)]
    # What every row says, such as the year, names no total.
    shared = {label for name in remarks for label in table.categories(name).take(~bare).to_objects()}
    if not (own := [word for word in own if word not in shared]) or bare.all():
        return
    rest = replace(table, columns={name: table[name] for name in (*names, figures)}).take(np.flatnonzero(~bare))
    size, figure_given = totals_from_table(rest, figures).size, table.numbers(figures)[bare][0]
    if size is not None and size > 101.1 and abs(figure_given / size - 1) > 0.01:
        raise InputError(
            say(
                "The total in ",
                rows_text(bare),
                f" of {table.name} is called ",
                cells_text(own),
                ", which matches nothing in the sample. It is not the population size, since the other rows ",
                f"count {figure(size)} units.",
            ),
            'If it is the sum of a variable, name that variable in a column "of". Otherwise remove the row.',
        )
