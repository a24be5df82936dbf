"""CSV at full precision, assembled column by column in Arrow."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calimp_core.files.blocks import in_blocks, joined_bytes

_SIGNS, _SPECIAL = b"=+-@", b'",;\t\r\n'
_FORMULA = r"^\s*[=+\-@]"
# Signed numbers, and signs alone, are no formulas.
_HARMLESS = r"^\s*([+-]([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?|[=+\-@]|-+)\s*$"


def arrow_column(values: Any) -> pa.Array:
    """A column as numbers, truth values or text, with null where missing."""
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    if series.dtype == object:
        series = series.infer_objects()
    if not (isinstance(series.dtype, pd.StringDtype) or pd.api.types.is_numeric_dtype(series.dtype)):
        series = series.astype("str")
    array = pa.array(series.array if isinstance(series.dtype, pd.StringDtype) else series, from_pandas=True)
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.cast(pa.string()) if pa.types.is_large_string(array.type) else array


def _may_hold(texts: pa.Array, signs: bytes) -> bool:
    """A search of the array's bytes, which is far quicker than one of each text."""
    content = bytes(texts.buffers()[2] or b"")
    return any(sign in content for sign in signs)


def _is_formula(texts: pa.Array) -> pa.Array:
    suspect = pc.match_substring_regex(texts, _FORMULA)
    if not pc.any(suspect).as_py():
        return suspect
    return pc.and_not(suspect, pc.match_substring_regex(texts, _HARMLESS))


def formula_columns(frame: pd.DataFrame) -> list[str]:
    """The columns whose name or cells a spreadsheet would run as formulas."""
    found = []
    for name, values in frame.items():
        cells = [] if pd.api.types.is_numeric_dtype(values.dtype) else [arrow_column(values)]
        texts = [part for part in (pa.array([str(name)]), *cells) if pa.types.is_string(part.type)]
        if any(_may_hold(part, _SIGNS) and pc.any(_is_formula(pc.unique(part))).as_py() for part in texts):
            found.append(str(name))
    return found


def _float_texts(numbers: pa.Array) -> pa.Array:
    """Finding the shortest digits is slow, so it is done once for each value where values repeat, as weights do."""
    bits, probe = numbers.view(pa.int64()), 500
    if len(numbers) < 10 * probe or len(pc.unique(bits[:probe])) > 0.9 * probe:
        return numbers.cast(pa.string())
    encoded = pc.dictionary_encode(bits)
    return encoded.dictionary.view(pa.float64()).cast(pa.string()).take(encoded.indices)


def _prepared(values: Any, guard: bool) -> pa.Array:
    """Numbers as they are, and texts as they are written."""
    column = arrow_column(values)
    if not (pa.types.is_string(column.type) and _may_hold(column, _SIGNS + _SPECIAL)):
        return column
    encoded = pc.dictionary_encode(column)
    distinct = encoded.dictionary
    return column if (escaped := _escaped(distinct, guard)) is distinct else escaped.take(encoded.indices)


def _cells(column: pa.Array, semicolon: bool) -> pa.Array:
    texts = _float_texts(column) if pa.types.is_float64(column.type) else column.cast(pa.string())
    return pc.replace_substring(texts, ".", ",") if semicolon and pa.types.is_floating(column.type) else texts


def _escaped(texts: pa.Array, guard: bool) -> pa.Array:
    """The very same array if none of the texts needs it."""
    if guard and pc.any(is_formula := _is_formula(texts)).as_py():
        texts = pc.if_else(is_formula, pc.binary_join_element_wise("'", texts, ""), texts)
    # Quoted for any separator, since a spreadsheet splits by that of its own locale.
    special = pc.match_substring_regex(texts, f"[{_SPECIAL.decode()}]")
    if pc.any(special).as_py():
        in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
        texts = pc.if_else(special, in_quotes, texts)
    return texts


def _lines(columns: Sequence[pa.Array], separator: str) -> bytes:
    *others, last = columns
    # Readers skip an empty line, and with it the row.
    last = last if others else pc.if_else(pc.equal(last, "").fill_null(True), '""', last)
    ended = pc.binary_join_element_wise(last, "", "\n", null_handling="replace")
    return joined_bytes(pc.binary_join_element_wise(*others, ended, separator, null_handling="replace"))


def csv_blocks(frame: pd.DataFrame, semicolon: bool = False, guard: bool = True) -> Iterator[bytes]:
    """The file piece by piece. Each number has the fewest digits that read back to the same value."""
    separator = ";" if semicolon else ","
    # Excel takes a file without the byte order mark to be in the local code page.
    mark = "\ufeff".encode() if semicolon else b""
    names = _prepared(pd.Series(map(str, frame.columns), dtype="str"), guard)
    yield mark + separator.join(names.to_pylist()).encode() + b"\n"
    columns = [_prepared(values, guard) for _, values in frame.items()]
    yield from in_blocks(
        lambda rows: _lines([_cells(each[rows], semicolon) for each in columns], separator), frame.shape
    )
