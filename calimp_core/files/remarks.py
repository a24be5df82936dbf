"""What the user should know about how the cells of a table were read."""

from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from calimp_core.errors import Finding, Severity, cells_text, listing, rows_aside, say, setting
from calimp_core.files.cells import CellColumn
from calimp_core.files.columns import Column
from calimp_core.files.numerals import matching

USUAL_MISSING_CODES = (-7, -8, -9, -77, -88, -97, -98, -99, -999, -9999)


def remarks(columns: Mapping[str, Column], file: str) -> list[Finding]:
    findings = []

    def remark(code: str, places: list[str], message: str, remedy: str = "", severity: Severity = "note") -> None:
        if places:
            findings.append(
                Finding(code, "data", say(f"In {file}, {message}: ", listing(places), "."), remedy, severity)
            )

    cells = {name: column for name, column in columns.items() if isinstance(column, CellColumn)}
    merged = [
        say(cells_text([old]), " as ", cells_text([new]), f" in {name}")
        for name, c in cells.items()
        for old, new in c.respellings().items()
    ]
    remark("merged_spellings", merged, "spellings that differ in case or spacing are read as one")
    partly = [
        say(f"{code:g} (", cells_text([label]), f") in {name}")
        for name, column in cells.items()
        for code, label in column.value_labels.items()
        if column.kind == "number" and not isinstance(code, str) and code in column.values
    ]
    remedy = "If they mean a missing value, declare them as missing codes."
    remark("labelled_numbers", partly, "some labelled values count as numbers", remedy)
    suspects = [text for name, column in columns.items() if (text := _suspect_codes(name, column))]
    remark("undeclared_missing", suspects, "the only negative values look like missing codes", remedy, "warning")
    zeros = [text for name, column in cells.items() if (text := _stray_zeros(name, column))]
    remedy = say("If they are quantities, say so", setting("file.numeric"), ".")
    remark("leading_zeros", zeros, "a few leading zeros make numbers count as codes", remedy, "warning")
    return findings


def _stray_zeros(name: str, column: CellColumn) -> str | None:
    """Real codes have one length, or many leading zeros."""
    if column.kind != "text" or column.value_labels or column.has_words:
        return None
    rows = matching(column.texts, "^0[0-9]")[column.codes]
    lengths = np.unique(pc.binary_length(column.texts).to_numpy()[~np.isnan(column.values)])
    return say(f"{name}", rows_aside(rows)) if len(lengths) > 1 and 0 < rows.mean() <= 0.05 else None


def _suspect_codes(name: str, column: Column) -> str | None:
    if column.kind != "number":
        return None
    values = column.values if isinstance(column, CellColumn) else column.to_array()
    negative = np.unique(values[values < 0])
    if not len(negative) or not np.isin(negative, USUAL_MISSING_CODES).all():
        return None
    return say(f"{listing([f'{code:g}' for code in negative])} in {name}", rows_aside(column.to_array() < 0))
