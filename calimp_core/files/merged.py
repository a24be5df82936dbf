"""Merged cells among the data of a workbook, whose value is stored in the first cell alone."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from calimp_core.errors import Finding, listing
from calimp_core.files.interpreting import PADDING
from calimp_core.files.numerals import is_numeral
from calimp_core.linalg.arrays import Mask


class Merged(NamedTuple):
    rows: range
    columns: range

    def counted_from(self, row: int, column: int) -> "Merged":
        return Merged(
            *(range(x.start - first, x.stop - first) for x, first in ((self.rows, row), (self.columns, column)))
        )


def spread(
    columns: list[Any], merged: Sequence[Merged], is_data: Mask, names: Sequence[str], file: str
) -> list[Finding]:
    """Put each merged value in all its cells, in place. Text that runs across columns belongs to the first alone."""
    changes: dict[int, dict[int, str]] = defaultdict(dict)
    is_doubtful = False
    for rows, across in merged:
        if not (0 <= rows.start < len(is_data) and 0 <= across.start < len(columns) and is_data[rows.start]):
            continue
        if value := columns[across.start][rows.start].as_py().strip(PADDING):
            is_doubtful |= is_numeral(value) or len(across) > 1
            for column in across[: len(columns) - across.start if is_numeral(value) else 1]:
                changes[column] |= dict.fromkeys(rows[: len(is_data) - rows.start], value)
    for column, values in changes.items():
        cells = [values.get(row, cell) for row, cell in enumerate(columns[column].to_pylist())]
        columns[column] = pa.chunked_array([cells], pa.string())
    if not changes:
        return []
    message = f"{file} has merged cells in {listing([names[c] or f'column {c + 1}' for c in sorted(changes)])}. "
    if not is_doubtful:
        return [Finding("merged_cells", "data", message + "Each is read in all its rows.", severity="note")]
    message += "A number is read in every cell that it covers, and a text in every row of its first column."
    return [Finding("merged_cells", "data", message, "If one is a sum over its cells, split it among them.")]
