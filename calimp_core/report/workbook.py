"""The Excel workbook of all summary tables. Text is always stored as text, never as a formula or a link."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from calimp_core.errors import InputError
from calimp_core.report.contents import Contents
from calimp_core.report.numbers import decimals_for
from calimp_core.report.sheet_rows import with_rows
from calimp_core.report.tables import layouts

MAX_ROWS = 2**20 - 1
_MAX_NAME = 31


def workbook_bytes(contents: Contents) -> bytes:
    """A sheet for each table, with the name and columns of its CSV file, after a list of the sheets."""
    tables = [(name, layout.title, contents.tables[name]) for name, layout in layouts(contents.tables).items()]
    findings = [(found.severity, found.step, found.code, found.message, found.remedy) for found in contents.findings]
    versions = [*contents.versions.items(), ("date", str(contents.made))]
    tables += [
        ("findings", "Findings", pd.DataFrame(findings, columns=["severity", "step", "code", "message", "remedy"])),
        ("methods", "Methods", pd.DataFrame(contents.methods.items(), columns=["topic", "text"])),
        ("recipe", "Recipe", pd.DataFrame({"recipe": contents.recipe.splitlines()})),
        ("versions", "Software and date", pd.DataFrame(versions, columns=["name", "value"])),
    ]
    first, *sheets = _sheet_names(["contents", *(name for name, _, _ in tables)])
    listed = [(sheet, title, len(table)) for sheet, (_, title, table) in zip(sheets, tables, strict=True)]
    frames = [pd.DataFrame(listed, columns=["sheet", "table", "rows"]), *(table for _, _, table in tables)]
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"title": contents.title})
        formats = [_add_sheet(book, sheet, frame) for sheet, frame in zip([first, *sheets], frames, strict=True)]
    styles = [[each.xf_index for each in of_sheet] for of_sheet in formats]
    return with_rows(file.getvalue(), list(zip(frames, styles, strict=True)))


def _sheet_names(names: list[str]) -> list[str]:
    """Distinct names that Excel accepts."""
    chosen: list[str] = []
    for name in names:
        stem = re.sub(r"\W", "_", name)
        endings = ("", *(f"_{number}" for number in range(2, len(names) + 1)))
        options = (stem[: _MAX_NAME - len(ending)] + ending for ending in endings)
        chosen.append(next(option for option in options if option.lower() not in map(str.lower, chosen)))
    return chosen


def _add_sheet(book: xlsxwriter.Workbook, name: str, table: pd.DataFrame) -> list[Any]:
    """A sheet with the table's headings. It returns the format of each column."""
    if len(table) > MAX_ROWS:
        raise InputError(f"The table {name} has {len(table):,} rows, more than Excel can hold.", "Use its CSV file.")
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, 0)
    formats = []
    for column, (heading, values) in enumerate(table.items()):
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            style, width = _number_style(values.to_numpy(dtype=float, na_value=np.nan)), 15
        else:
            longest = max((len(str(value)) for value in values.drop_duplicates().tolist()), default=0)
            style, width = {"text_wrap": longest > 90}, min(longest, 90)
        formats.append(book.add_format(style | {"valign": "top"}))
        sheet.set_column(column, column, max(width, len(str(heading))) + 2, formats[-1])
        sheet.write_string(0, column, str(heading), bold)
    return formats


def _number_style(values: np.ndarray) -> dict[str, Any]:
    """Only the look is rounded. Where sizes differ widely, Excel chooses the digits of each cell."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) and sizes.min() < 1 and sizes.max() > 100 * sizes.min():
        return {}
    return {"num_format": f"#,##0.{'0' * decimals_for(sizes)}".rstrip(".")}
