"""Parquet files, and the cells of Arrow's types."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calimp_core.errors import Finding, InputError, listing
from calimp_core.files import limits
from calimp_core.files.dates import duration_texts
from calimp_core.files.floats import widened
from calimp_core.files.interpreting import RawColumn, RawTable
from calimp_core.recipe.files import FileSpec

_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


@contextmanager
def open_parquet(file: IO[bytes], name: str) -> Iterator[Any]:
    from pyarrow import parquet

    try:
        yield parquet.ParquetFile(file, pre_buffer=False)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name} cannot be read as Parquet: {error}", "Write it again.") from error


def read_parquet(content: bytes, options: FileSpec) -> RawTable:
    with open_parquet(pa.BufferReader(content), options.name) as file:
        about = file.metadata
        limits.check_shape(options.name, about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check_bytes(options.name, unpacked, unpacked=True)
        return from_arrow(file.read(), options.name, about.num_rows)


def from_arrow(table: Any, file: str, rows_in_file: int, first_row: int = 0) -> RawTable:
    """A whole file, or the part that starts at `first_row`."""
    columns = _counting_index(table, rows_in_file, first_row)
    nested, unread = list[str](), list[str]()
    for field, values in zip(table.schema, table.columns, strict=True):
        if pa.types.is_nested(getattr(field.type, "storage_type", field.type)):
            nested.append(field.name)
            continue
        try:
            values.validate(full=True)
            columns.append(RawColumn(field.name, _extension_cells(field, values)))
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            unread.append(field.name)
    findings = []
    if nested:
        message = f"Left out of {file}, as they hold lists or records: {listing(nested)}."
        findings.append(Finding("nested_columns", "data", message, severity="note"))
    if unread:
        message = f"Left out of {file}, as they hold values that are not valid for their type: {listing(unread)}."
        findings.append(Finding("unread_columns", "data", message, "If you need them, write them as text."))
    return RawTable(columns, table.num_rows, {"format": "Parquet"}, findings)


def _counting_index(table: Any, rows_in_file: int, first_row: int) -> list[RawColumn]:
    """pandas stores an index that counts in even steps, such as an identifier from 1 to n, in the metadata alone."""
    with suppress(LookupError, TypeError, ValueError):
        (index,) = table.schema.pandas_metadata["index_columns"]
        numbers = range(index["start"], index["stop"], index["step"])
        if index["name"] not in (None, *table.schema.names) and len(numbers) == rows_in_file:
            part = numbers[first_row : first_row + table.num_rows]
            return [RawColumn(str(index["name"]), arrow_cells(pa.array(np.arange(part.start, part.stop, part.step))))]
    return []


def _extension_cells(field: Any, values: Any) -> Any:
    """Arrow gives an extension type as such once it is registered, and until then in the field's metadata."""
    about = field.metadata or {}
    name, details = about.get(b"ARROW:extension:name", b"").decode(), about.get(b"ARROW:extension:metadata", b"")
    if isinstance(field.type, pa.BaseExtensionType):
        name, values = field.type.extension_name, _in_one_piece(values).storage
    if name == "pandas.period":
        with suppress(LookupError, ValueError):
            frequency = getattr(field.type, "freq", None) or json.loads(details)["freq"]
            encoded = pc.dictionary_encode(_in_one_piece(values))
            periods = pd.PeriodIndex.from_ordinals(encoded.dictionary.to_numpy(), freq=frequency)
            return pa.array(map(str, periods), pa.string()).take(encoded.indices)
    if name == "arrow.uuid":
        return pa.array([value and str(uuid.UUID(bytes=value)) for value in values.to_pylist()], pa.string())
    return arrow_cells(values.cast(pa.bool_()) if name == "arrow.bool8" else values)


def _in_one_piece(values: Any) -> Any:
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def arrow_cells(values: Any) -> Any:
    """Floats for numbers, and strings for everything else, identifiers too long for a float included."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kind = values.type
    if pa.types.is_floating(kind):
        return widened(values.to_numpy(zero_copy_only=False))
    is_exact = pa.types.is_integer(kind) and (pc.max(pc.abs(values)).as_py() or 0) <= 2**53
    if is_exact or pa.types.is_boolean(kind):
        return np.array(values.cast(pa.float64()).to_numpy(zero_copy_only=False))
    if pa.types.is_decimal(kind):
        numbers = np.array(values.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False))
        if kind.scale != 0 or not (numbers >= 2**53).any():  # Databases export identifiers as whole decimals.
            return numbers
    if pa.types.is_duration(kind):
        return duration_texts(_in_one_piece(values).cast(pa.int64()), _DECIMALS[kind.unit])
    try:
        return values.cast(pa.string())
    except pa.ArrowInvalid:
        if "binary" not in str(kind):
            raise
        return pa.array([None if value is None else f"0x{value.hex()}" for value in values.to_pylist()], pa.string())
