"""The files of SPSS, Stata and SAS."""

import io
import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from calimp_core.errors import Finding, InputError, listing, quoted, rows_aside, say, setting, suggestion
from calimp_core.files import limits
from calimp_core.files.categories import loose
from calimp_core.files.dates import clock_of, clock_texts, is_out_of_range
from calimp_core.files.floats import untruncated, widened
from calimp_core.files.interpreting import PADDING, RawColumn, RawTable
from calimp_core.files.isolation import isolated
from calimp_core.files.parquet import arrow_cells
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.files import FileSpec

FORMAT_NAMES = {"sav": "SPSS", "por": "SPSS portable", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS transport"}
_RECORD = 80  # The bytes in each record of a SAS transport file.
_HEADER = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 |LIBRARY|LIBV8  ) HEADER RECORD!{7}")


def read_statistical(content: bytes, kind: str, options: FileSpec, catalog: bytes | None = None) -> RawTable:
    crash = InputError(
        f"{options.name} cannot be read as a file from {FORMAT_NAMES[kind]}: it is damaged, or too large for memory.",
        "Save it again, or as CSV.",
    )
    members = transport_members(content) if kind == "xport" else {}
    if not members:
        return isolated(crash, _read_statistical, content, kind, options, catalog)
    name = next((name for name in members if options.sheet is None or loose(name) == loose(options.sheet)), None)
    if name is None:
        raise InputError(f'{options.name} has no data set "{options.sheet}".', suggestion(str(options.sheet), members))
    library = content[: next(iter(members.values())).start]
    raw = isolated(crash, _read_statistical, library + content[members[name]], kind, options, catalog)
    raw.detected["sheet"] = name
    if options.sheet is None and (others := [other for other in members if other != name]):
        message = f'The data set "{name}" of {options.name} is read; it also has {quoted(others)}.'
        remedy = say("Choose the data set to confirm or change that", setting("file.sheet"), ".")
        raw.findings.append(Finding("sheet", "data", message, remedy))
    return raw


def transport_members(content: bytes) -> dict[str, slice]:
    """Where each data set of a SAS transport file lies. The library would read the later ones as rows of the first."""
    headers = [found for found in _HEADER.finditer(content) if found.start() % _RECORD == 0]
    ends, members = itertools.chain((found.start() for found in headers[1:]), [len(content)]), dict[str, slice]()
    for found, end in zip(headers, ends, strict=False):
        if found[1].startswith(b"LIB"):  # Files that were joined end to end have one each.
            continue
        name = content[found.start() + 2 * _RECORD + 8 :][: 8 if found[1] == b"MEMBER " else 32].decode("latin-1")
        name = name.strip(PADDING)
        members[f"{name} ({len(members) + 1})" if name in members else name] = slice(found.start(), end)
    return members


def _read_statistical(content: bytes, kind: str, options: FileSpec, catalog: bytes | None) -> RawTable:
    import pyreadstat

    reader, settings = getattr(pyreadstat, f"read_{kind}"), dict[str, Any]()
    if options.encoding and kind != "por":
        settings["encoding"] = options.encoding
    # The library's own dates wrap at 24 hours, and one that is out of range stops it.
    # Stata's .a to .z and SAS's .A to .Z need no care: they arrive as missing.
    as_stored = {"disable_datetime_conversion": True, **({"user_missing": True} if kind == "sav" else {})}
    try:
        _, about = reader(io.BytesIO(content), metadataonly=True, **settings, **as_stored)
        limits.check_shape(options.name, about.number_rows or 0, about.number_columns)
        frame, about = reader(io.BytesIO(content), **settings, **as_stored)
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
    read = [_column(name, frame[name], kind, about, value_labels.get(name, {})) for name in frame.columns]
    columns = [column for column, _ in read]
    findings = _user_missing(columns, options.name)
    if odd := [say(column.name, rows_aside(rows)) for column, rows in read if rows.any()]:
        message = say(f"In {options.name}, dates out of range are read as the numbers stored: ", listing(odd), ".")
        remedy = "If they mean a missing value, declare them as missing codes."
        findings.append(Finding("dates_out_of_range", "data", message, remedy, "note"))
    return RawTable(columns, len(frame), {"format": FORMAT_NAMES[kind]}, findings)


def _column(name: str, values: Any, kind: str, about: Any, labels: Mapping[Any, Any]) -> tuple[RawColumn, Mask]:
    """The column, and its rows that should hold a date but do not."""
    cells, no_date = arrow_cells(pa.array(values, from_pandas=True)), np.zeros(len(values), dtype=bool)
    ranges = [(_code(bounds["lo"]), _code(bounds["hi"])) for bounds in about.missing_ranges.get(name, ())]
    if isinstance(cells, np.ndarray):
        if about.readstat_variable_types.get(name) == "float":
            cells = widened(cells.astype(np.float32))
        elif kind in ("sas7bdat", "xport") and 2 <= (width := about.variable_storage_width.get(name, 8)) < 8:
            cells = untruncated(cells, width, hexadecimal=kind == "xport")
        if clock := clock_of(kind, about.original_variable_types.get(name)):
            declared = np.any([no_date, *((low <= cells) & (cells <= high) for low, high in ranges)], axis=0)
            no_date = is_out_of_range(cells, clock) & ~declared
            cells = clock_texts(cells, clock, declared | no_date)
    is_text = not isinstance(cells, np.ndarray)
    labels = {_code(code): str(label).strip() for code, label in labels.items() if isinstance(code, str) == is_text}
    return RawColumn(str(name or ""), cells, about.column_names_to_labels.get(name) or "", labels, ranges), no_date


def _code(code: Any) -> Any:
    """Trimmed like the cells that it must match."""
    return code.strip(PADDING) if isinstance(code, str) else code


def _user_missing(columns: list[RawColumn], file: str) -> list[Finding]:
    names = [column.name for column in columns if column.user_missing]
    message = f"The user-defined missing values that {file} declares are read as missing, in {listing(names)}."
    return [Finding("user_missing", "data", message, severity="note")] if names else []
