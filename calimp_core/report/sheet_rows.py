"""The rows of large sheets, assembled column by column in Arrow, since XlsxWriter takes several times as long."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from xlsxwriter.utility import xl_col_to_name

from calimp_core.files.writing_csv import joined_bytes

_CELLS_AT_A_TIME = 500_000
_LONGEST_TEXT = 32_767
# What XML cannot hold, and text that only looks like Excel's way of writing it.
_ESCAPED = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def with_rows(workbook: bytes, sheets: Sequence[tuple[pd.DataFrame, Sequence[int]]]) -> bytes:
    """A workbook whose sheets have their headings alone, with each table's rows in the given styles below those."""
    bodies, filled = {f"xl/worksheets/sheet{place}.xml": sheet for place, sheet in enumerate(sheets, 1)}, io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as old,
        zipfile.ZipFile(filled, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            if name in bodies and bodies[name][0].size:
                table, styles = bodies[name]
                extent = f'<dimension ref="A1:{xl_col_to_name(table.shape[1] - 1)}{len(table) + 1}"/>'
                before, end, after = re.sub(b"<dimension [^>]*>", extent.encode(), content).partition(b"</sheetData>")
                content = b"".join([before, *_rows(table, styles), end, after])
            new.writestr(name, content)
    return filled.getvalue()


def _rows(table: pd.DataFrame, styles: Sequence[int]) -> Iterator[bytes]:
    step = max(1, _CELLS_AT_A_TIME // table.shape[1])
    for start in range(0, len(table), step):
        part = table.iloc[start : start + step]
        numbers = pa.array(np.arange(start, start + len(part)) + 2).cast(pa.string())
        cells = [
            _joined(f'<c r="{xl_col_to_name(place)}', numbers, f'" s="{style}"', _contents(values)).fill_null("")
            for place, ((_, values), style) in enumerate(zip(part.items(), styles, strict=True))
        ]
        rows = _joined('<row r="', numbers, '">', *cells, "</row>")
        yield joined_bytes(rows)


def _joined(*parts: Any) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _contents(values: pd.Series) -> pa.Array:
    """Each cell from the end of its attributes on; null for an empty one."""
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if not np.isinf(numbers).any():
            return _joined("><v>", pa.array(numbers, from_pandas=True).cast(pa.string()), "</v></c>")
    known: dict[tuple[type, Any], str | None] = {}
    cells = [
        known[key] if (key := (type(value), value)) in known else known.setdefault(key, _content(value))
        for value in values.tolist()
    ]
    return pa.array(cells, pa.string())


def _content(value: Any) -> str | None:
    """Text is always stored as text, never as a formula or a link."""
    if pd.isna(value) or value == "":
        return None
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{int(value)}</v></c>'
    if isinstance(value, int | float | np.number) and np.isfinite(float(value)):
        return f"><v>{float(value)!r}</v></c>"
    text = str(value)[:_LONGEST_TEXT].replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
