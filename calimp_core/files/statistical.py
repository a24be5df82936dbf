"""Formats whose columns have types: SPSS, Stata, SAS and Parquet."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calimp_core.errors import Finding, InputError, listing, say, setting
from calimp_core.files import limits
from calimp_core.files.interpreting import RawColumn, RawTable
from calimp_core.files.isolation import isolated
from calimp_core.recipe.files import FileSpec

FORMAT_NAMES = {"sav": "SPSS", "por": "SPSS portable", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS transport"}


def read_statistical(content: bytes, kind: str, options: FileSpec, catalog: bytes | None = None) -> RawTable:
    crash = InputError(
        f"{options.name} cannot be read as a file from {FORMAT_NAMES[kind]}: it is damaged, or too large for memory.",
        "Save it again, or as CSV.",
    )
    return isolated(crash, _read_statistical, content, kind, options, catalog)


def _read_statistical(content: bytes, kind: str, options: FileSpec, catalog: bytes | None) -> RawTable:
    import pyreadstat

    reader, settings = getattr(pyreadstat, f"read_{kind}"), dict[str, Any]()
    if options.encoding and kind != "por":
        settings["encoding"] = options.encoding
    try:
        _, about = reader(io.BytesIO(content), metadataonly=True, **settings)
        limits.check_shape(options.name, about.number_rows or 0, about.number_columns)
        # Stata's .a to .z and SAS's .A to .Z need no such care: they arrive as missing.
        frame, about = reader(io.BytesIO(content), **settings, **({"user_missing": True} if kind == "sav" else {}))
        value_labels = about.variable_value_labels
        if catalog is not None and kind == "sas7bdat":
            formats = pyreadstat.read_sas7bcat(io.BytesIO(catalog), **settings)[1].value_labels
            value_labels = {name: formats.get(used, {}) for name, used in about.variable_to_label.items()}
    except InputError:
        raise
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
        raise InputError(
            f"{options.name} cannot be read as a file from {FORMAT_NAMES[kind]}: {error}.",
            say(
                "Save it again or, if it has letters beyond English, choose its encoding", setting("file.encoding"), "."
            ),
        ) from error
    columns = []
    for name in frame.columns:
        cells = _cells(pa.array(frame[name], from_pandas=True))
        is_text = not isinstance(cells, np.ndarray)
        labels = {
            code: str(x).strip() for code, x in value_labels.get(name, {}).items() if isinstance(code, str) == is_text
        }
        ranges = [(bounds["lo"], bounds["hi"]) for bounds in about.missing_ranges.get(name, ())]
        columns.append(RawColumn(str(name or ""), cells, about.column_names_to_labels.get(name) or "", labels, ranges))
    return RawTable(columns, len(frame), {"format": FORMAT_NAMES[kind]}, _user_missing(columns, options.name))


def _user_missing(columns: list[RawColumn], file: str) -> list[Finding]:
    names = [column.name for column in columns if column.user_missing]
    message = f"The user-defined missing values that {file} declares are read as missing, in {listing(names)}."
    return [Finding("user_missing", "data", message, severity="note")] if names else []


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
        return from_arrow(file.read(), options.name)


def from_arrow(table: Any, file: str) -> RawTable:
    table.validate(full=True)
    nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
    columns = [
        RawColumn(name, _cells(cells))
        for name, cells in zip(table.schema.names, table.columns, strict=True)
        if name not in nested
    ]
    message = f"Left out of {file}, as they hold lists or records: {listing(nested)}."
    findings = [Finding("nested_columns", "data", message, severity="note")] if nested else []
    return RawTable(columns, table.num_rows, {"format": "Parquet"}, findings)


def _cells(values: Any) -> Any:
    """Floats for numbers, and strings for everything else, identifiers too long for a float included."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kind = values.type
    is_exact = pa.types.is_integer(kind) and (pc.max(pc.abs(values)).as_py() or 0) <= 2**53
    if is_exact or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return np.array(values.cast(pa.float64()).to_numpy(zero_copy_only=False))
    if pa.types.is_decimal(kind):
        numbers = np.array(values.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False))
        if kind.scale != 0 or not (numbers >= 2**53).any():  # Databases export identifiers as whole decimals.
            return numbers
    return values.cast(pa.string())
