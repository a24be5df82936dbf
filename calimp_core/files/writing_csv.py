"""CSV at full precision, assembled column by column in Arrow."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

CELLS_AT_A_TIME = 500_000
_FORMULA = r"^\s*[=+\-@]"
# Signed numbers, and signs alone, are no formulas.
_HARMLESS = r"^\s*([+-]([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?|[=+\-@]|-+)\s*$"


def arrow_column(values: Any) -> pa.Array:
    """A column as numbers, truth values or text, with null where missing."""
    series = pd.Series(values)
    if series.dtype == object:
        series = series.infer_objects()
    if not pd.api.types.is_numeric_dtype(series.dtype):
        series = series.astype("str")
    array = pa.array(series, from_pandas=True)
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.cast(pa.string()) if pa.types.is_large_string(array.type) else array


def _is_formula(texts: pa.Array) -> pa.Array:
    suspect = pc.match_substring_regex(texts, _FORMULA)
    if not pc.any(suspect).as_py():
        return suspect
    return pc.and_not(suspect, pc.match_substring_regex(texts, _HARMLESS))


def formula_columns(frame: pd.DataFrame) -> list[str]:
    """The columns whose name or cells a spreadsheet would run as formulas."""
    found = []
    for name, values in frame.items():
        parts = [[str(name)]] if pd.api.types.is_numeric_dtype(values.dtype) else [[str(name)], values]
        texts = [part for part in map(arrow_column, parts) if pa.types.is_string(part.type)]
        if any(pc.any(_is_formula(part)).as_py() for part in texts):
            found.append(str(name))
    return found


def _float_texts(numbers: pa.Array) -> pa.Array:
    """Finding the shortest digits is slow, so it is done once for each value where values repeat, as weights do."""
    bits, probe = numbers.view(pa.int64()), 2000
    if len(numbers) < 10 * probe or len(pc.unique(bits[:probe])) > 0.9 * probe:
        return numbers.cast(pa.string())
    encoded = pc.dictionary_encode(bits)
    return encoded.dictionary.view(pa.float64()).cast(pa.string()).take(encoded.indices)


def _cells(values: Any, semicolon: bool, guard: bool) -> pa.Array:
    column = arrow_column(values)
    texts = _float_texts(column) if pa.types.is_float64(column.type) else column.cast(pa.string())
    if pa.types.is_floating(column.type) and semicolon:
        texts = pc.replace_substring(texts, ".", ",")
    if pa.types.is_string(column.type):
        encoded = pc.dictionary_encode(texts)
        distinct = encoded.dictionary
        if (escaped := _escaped(distinct, guard)) is not distinct:
            texts = escaped.take(encoded.indices)
    return texts.fill_null("")


def _escaped(texts: pa.Array, guard: bool) -> pa.Array:
    """The very same array if none of the texts needs it."""
    if guard and pc.any(is_formula := _is_formula(texts)).as_py():
        texts = pc.if_else(is_formula, pc.binary_join_element_wise("'", texts, ""), texts)
    # Quoted for any separator, since a spreadsheet splits by that of its own locale.
    special = pc.match_substring_regex(texts, '[",;\t\r\n]')
    if pc.any(special).as_py():
        in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
        texts = pc.if_else(special, in_quotes, texts)
    return texts


def _joined(texts: pa.Array, separator: str) -> bytes:
    as_one_list = pa.ListArray.from_arrays([0, len(texts)], texts)
    return bytes(pc.binary_join(as_one_list, separator)[0].as_buffer()) + b"\n"


def csv_blocks(frame: pd.DataFrame, semicolon: bool = False, guard: bool = True) -> Iterator[bytes]:
    """The file piece by piece. Each number has the fewest digits that read back to the same value."""
    separator = ";" if semicolon else ","
    # Excel takes a file without the byte order mark to be in the local code page.
    mark = "\ufeff".encode() if semicolon else b""
    yield mark + _joined(_cells(pd.Series(map(str, frame.columns), dtype="str"), semicolon, guard), separator)
    step = max(CELLS_AT_A_TIME // max(frame.shape[1], 1), 5000)
    for start in range(0, len(frame) if frame.shape[1] else 0, step):
        columns = [_cells(values, semicolon, guard) for _, values in frame.iloc[start : start + step].items()]
        lines = pc.binary_join_element_wise(*columns, separator)
        # Readers skip an empty line, and with it the row.
        yield _joined(pc.if_else(pc.equal(lines, ""), '""', lines) if len(columns) == 1 else lines, "\n")
