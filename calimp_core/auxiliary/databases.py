"""Totals as the databases of statistics offices give them: SDMX-CSV, a row of units, and several periods."""

import itertools
import re
from dataclasses import replace

import numpy as np

from calimp_core.errors import Finding, InputError, cells_text, counted, say
from calimp_core.files.categories import Categories
from calimp_core.files.cells import CellColumn
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.numerals import MARKERS, is_numeral
from calimp_core.files.table import Table

_SDMX_FIGURES = "OBS_VALUE"
_SDMX_NOT_ADDITIVE = ("time_period", "freq", "unit", "unit_measure", "measure", "indicator")
_SDMX_ATTRIBUTE = re.compile(r"dataflow|structure\w*|action|last update|obs_\w+|conf_status|decimals", re.IGNORECASE)
_SDMX_TOTALS = ("_T", "_Z", "T", "TOTAL")
_SDMX_SEXES = {"F": "female", "M": "male"}  # Files are often downloaded without the labels of their codes.


def as_long_form(table: Table, sample: Table) -> Table:
    """Any other table is returned as it is."""
    is_sdmx = any(_code(name).upper() == _SDMX_FIGURES for name in table.columns)
    table = _from_sdmx(table, sample) if is_sdmx else table
    for name in table.detected.get("not_additive", ()):
        if table.find(name) and not sample.find(name) and len(labels := table.categories(name).labels) > 1:
            raise InputError(
                say(f'{table.name} has figures for several values of "{name}": ', cells_text(labels), "."),
                "They cannot be added up. Download the table for one of them.",
            )
    return table


def without_units(table: Table, figures: str, sample: Table) -> Table:
    """Leave out up to two first rows that have a word in place of their figure, and no category of the sample."""
    column = table[figures]
    if not isinstance(column, CellColumn) or not column.has_words:
        return table
    rows = (_units_in(table, row, figures, sample) for row in range(min(2, table.rows - 1)))
    if not (texts := list(itertools.takewhile(bool, rows))):
        return table
    message = say(
        f"Left out of {table.name}: {counted(len(texts), 'row')} of units or labels below the column names, ",
        cells_text(texts),
        ".",
    )
    findings = (*table.findings, Finding("skipped_rows", "data", message, severity="note"))
    return replace(table.take(np.arange(len(texts), table.rows)), findings=findings)


def _units_in(table: Table, row: int, figures: str, sample: Table) -> str:
    """The text of a row of units or labels, and nothing for a row of data."""
    cells = {name: table.categories(name).take(np.array([row])).to_objects()[0] for name in table.columns}
    is_category = (
        cell and sample.find(name) and sample.categories(name).find(cell) is not None for name, cell in cells.items()
    )
    words = [cell for cell in cells.values() if cell]
    # A single sign beside a category that the sample lacks stands for a figure, as a dash does for zero.
    is_unit = cells[figures] and (len(set(words)) == 1 or re.search(r"[^\W\d]{2}|%|^[Nn#]$", cells[figures]))
    return " ".join(words) if is_unit and not any(is_category) and not any(map(is_numeral, words)) else ""


def _code(text: str) -> str:
    """SDMX-CSV may give a name or a category as "code: label"."""
    return text.partition(":")[0].strip()


def _from_sdmx(table: Table, sample: Table) -> Table:
    names, labels = list(table.columns), dict[str, str]()
    if "STRUCTURE_NAME" in names:  # Each column of codes is then followed by one of their labels.
        names = names[names.index("ACTION" if "ACTION" in names else "STRUCTURE_NAME") + 1 :]
        names, labels = names[::2], dict(zip(names[::2], names[1::2], strict=False))
    columns: dict[str, Column] = {}
    powers = None
    for name in names:
        spellings = (_code(name), name.partition(":")[2].strip(), labels.get(name, ""))
        if spellings[0].upper() == _SDMX_FIGURES:
            figures = table[name]
        elif spellings[0].upper() == "UNIT_MULT":
            powers = _dimension(table, name, None, None)
        elif not _SDMX_ATTRIBUTE.fullmatch(spellings[0]):
            # FREQ and UNIT describe the table, whatever the sample has under those names.
            describes = spellings[0].lower() in _SDMX_NOT_ADDITIVE
            known = None if describes else next((x for x in spellings if x and sample.find(x)), None)
            dimension = _dimension(table, name, labels.get(name), sample.categories(known) if known else None)
            if not describes or len(dimension.labels) > 1:
                columns[known or spellings[0]] = CategoryColumn(dimension)
    if powers is not None and (exponents := np.nan_to_num(CategoryColumn(powers).numbers("UNIT_MULT"))).any():
        figures = NumberColumn((figures.numbers(_SDMX_FIGURES) * 10.0**exponents).round(9))
    not_additive = [name for name in columns if name.lower() in _SDMX_NOT_ADDITIVE]
    return replace(table, columns={**columns, "total": figures}, detected={"not_additive": not_additive})


def _dimension(table: Table, name: str, labels_in: str | None, in_sample: Categories | None) -> Categories:
    """By its codes, which match by their labels too. A code for all categories becomes a blank."""
    written = table[name].keeping(MARKERS).categories()
    codes = [_code(text) for text in written.labels]
    labels = [text.partition(":")[2].strip() for text in written.labels]
    if labels_in:
        label_of = dict(zip(written.codes.tolist(), table.categories(labels_in).to_objects(), strict=True))
        labels = [label_of.get(place) or "" for place in range(len(codes))]
    if _code(name).upper() == "SEX":
        labels = [label or _SDMX_SEXES.get(code, "") for label, code in zip(labels, codes, strict=True)]
    sums = [code for code in _SDMX_TOTALS if in_sample is None or in_sample.find(code) is None]
    aliases = {label: code for label, code in zip(labels, codes, strict=True) if label}
    return replace(Categories.sorted(written.codes, [None if c in sums else c for c in codes]), aliases=aliases)
