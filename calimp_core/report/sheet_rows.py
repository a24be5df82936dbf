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

from calimp_core.files.blocks import in_blocks, joined_bytes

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
    columns = [_prepared(values) for _, values in table.items()]

    def block(rows: slice) -> bytes:
        numbers = pa.array(np.arange(*rows.indices(len(table))) + 2).cast(pa.string())
        cells = []
        for place, (column, style) in enumerate(zip(columns, styles, strict=True)):
            part = column[rows].cast(pa.string())
            content = ("><v>", part, "</v></c>") if pa.types.is_floating(column.type) else (part,)
            cells.append(
                pc.binary_join_element_wise(f'<c r="{xl_col_to_name(place)}', numbers, f'" s="{style}"', *content, "")
            )
        return joined_bytes(
            pc.binary_join_element_wise('<row r="', numbers, '">', *cells, "</row>", "", null_handling="replace")
        )

    return in_blocks(block, table.shape)


def _prepared(values: pd.Series) -> pa.Array:
    """Finite numbers as they are, or else each cell from the end of its attributes on; null for an empty one."""
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        if not np.isinf(numbers).any():
            return pa.array(numbers, from_pandas=True)
    if values.dtype == object:
        return pa.array(map(_content, values.tolist()), pa.string())
    codes, distinct = values.factorize()
    return pa.array(map(_content, distinct.tolist()), pa.string()).take(pa.array(codes, mask=codes < 0))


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
