"""Excel and OpenDocument workbooks."""

import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from calimp_core.errors import Finding, InputError, quoted, say, setting, suggestion
from calimp_core.files import limits
from calimp_core.files.archives import ZIP, damage_refused
from calimp_core.files.categories import loose
from calimp_core.files.delimited import collect
from calimp_core.files.formulas import formula_findings, ods_merged
from calimp_core.files.interpreting import RawTable
from calimp_core.files.layout import HEAD_ROWS, find_header, lay_out
from calimp_core.files.merged import Merged
from calimp_core.files.numerals import STORED
from calimp_core.recipe.files import FileSpec

_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')


def sheet_names(content: bytes, name: str) -> list[str]:
    with _workbook(content, name) as book:
        return _worksheets(book)


def _worksheets(book: Any, only_visible: bool = False) -> list[str]:
    """A sheet may also be a chart, which has no cells."""
    sheets = [sheet for sheet in book.sheets_metadata if str(sheet.typ).endswith(".WorkSheet")]
    return [sheet.name for sheet in sheets if not only_visible or str(sheet.visible).endswith(".Visible")]


def read_spreadsheet(content: bytes, options: FileSpec) -> RawTable:
    with _workbook(content, options.name) as book:
        name, sheet, findings = _choose_sheet(book, options)
        limits.check_shape(options.name, sheet.height, sheet.width, sheet=True)
        rows = ([_text(cell) for cell in row] for row in (sheet.iter_rows() if sheet.height else ()))
        head = list(itertools.islice(rows, HEAD_ROWS + (options.header_row or 0)))
        header = find_header(head, options)
        rest = enumerate(itertools.chain(head[header + 1 :], rows), header + 2)
        body = collect(rest, 0, len(head[header]), options.name)
        merged = [Merged(range(a, c + 1), range(b, d + 1)) for (a, b), (c, d) in sheet.merged_cell_ranges or ()]
        merged = merged or ods_merged(content, options.name, name)
        # The library gives the rows from the top of the sheet, but the columns from the first that is used.
        body.merged = [cells.counted_from(header + 1, sheet.start[1]) for cells in merged]
        findings += formula_findings(content, options.name, list(book.sheet_names), name)
    raw = lay_out(head, header, body, options)
    raw.detected |= {"format": "workbook", "sheet": name}
    raw.findings[:0] = findings
    return raw


@contextmanager
def _workbook(content: bytes, name: str) -> Iterator[Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    if content.startswith(ZIP):
        _check_size(content, name)
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            yield book
    except BaseException as error:
        # The library reports some damage by a Rust panic, whose class cannot be imported.
        if not isinstance(error, CalamineError | OSError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{name} cannot be read as a workbook: it is damaged, too large, of another kind or has a password.",
            "Save it again as .xlsx without a password, or as CSV.",
        ) from error


def _check_size(content: bytes, name: str) -> None:
    with damage_refused(name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(name, sum(entry.file_size for entry in archive.infolist()), unpacked=True)
        for part in archive.namelist():
            if part.startswith("xl/worksheets/") and part.endswith(".xml"):
                with archive.open(part) as stream:
                    limits.check_shape(name, *_extent(stream), sheet=True)


def _extent(sheet: IO[bytes]) -> tuple[int, int]:
    """A sheet's rows and columns. The library fills that whole rectangle, and ends the process if it cannot."""
    piece = sheet.read(4000)
    if stated := _EXTENT.search(piece):
        rows, columns = int(stated[2]), _column_number(stated[1])
        if rows * columns <= limits.MAX_SHEET_CELLS:
            return rows, columns
    # The stated extent is optional, and counts cells that are only formatted.
    rows = columns = 0
    while piece:
        if cells := _FILLED_CELL.findall(piece):
            rows = max(rows, int(cells[-1][1]))
            columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
        more = sheet.read(2**22)
        piece = more and piece[-200:] + more
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _choose_sheet(book: Any, options: FileSpec) -> tuple[str, Any, list[Finding]]:
    names = _worksheets(book)
    if options.sheet is not None:
        found = [name for name in names if name == options.sheet] or [
            n for n in names if loose(n) == loose(options.sheet)
        ]
        if not found:
            raise InputError(f'{options.name} has no sheet "{options.sheet}".', suggestion(options.sheet, names))
        return found[0], book.get_sheet_by_name(found[0]), []
    visible = _worksheets(book, only_visible=True) or names
    if not visible:
        raise InputError(f"{options.name} has no sheets.", "Provide a workbook with a table.")
    sheets = ((name, book.get_sheet_by_name(name)) for name in visible)
    tables = ((name, sheet) for name, sheet in sheets if sheet.width > 1 and sheet.height > 1)
    name, sheet = next(tables, None) or (visible[0], book.get_sheet_by_name(visible[0]))
    others = [other for other in visible if other != name and book.get_sheet_by_name(other).height]
    remedy = say("Choose the sheet to confirm or change that", setting("file.sheet"), ".")
    message = f'The sheet "{name}" of {options.name} is read; it also has {quoted(others)}.'
    return (
        name,
        sheet,
        [Finding("sheet", "data", message, remedy)] * bool(others),
    )


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else f"{STORED}{cell!r}"
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)
