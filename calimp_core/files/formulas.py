"""Formulas without a result. The workbook library gives them as empty cells, so they are sought in the file itself."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import PurePosixPath
from typing import IO, Literal
from xml.etree import ElementTree

from calimp_core.errors import Finding, InputError, cells_text, say
from calimp_core.files.archives import ZIP, damage_refused
from calimp_core.files.merged import Merged
from calimp_core.files.xls_records import sheet_records

Fault = Literal["error", "uncomputed", "error_as_number"]
Faults = Iterator[tuple[Fault, str]]  # With the cell, such as B2, if the file names it.

_SHOWN = 5
_PIECE_BYTES = 2**22
_XLSX_ERROR = re.compile(rb'<(?:\w+:)?c\b([^>]*\st="e"[^>]*)>')
_XLSX_NO_VALUE = re.compile(
    rb"<(?:\w+:)?c\b([^>]*)>\s*<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*(</|<(?:\w+:)?v\s*(?:/>|></))"
)
_XLS_FORMULA, _XLS_CONSTANT = 0x0006, 0x0205
_OFFICE, _TABLE, _TEXT = (f"{{urn:oasis:names:tc:opendocument:xmlns:{x}:1.0}}" for x in ("office", "table", "text"))
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_ERROR_TEXT = re.compile(r"#[^\s#]+[!?]|#N/A|Err:\d+")


def formula_findings(content: bytes, name: str, sheets: list[str], sheet: str) -> list[Finding]:
    """About the sheet that is read, which is one of the workbook's `sheets`."""
    cells: dict[Fault, list[str]] = {}
    try:
        for fault, cell in _faults(content, name, sheets, sheet):
            if len(cells.setdefault(fault, [])) < _SHOWN and cell:
                cells[fault].append(cell)
    except (LookupError, ValueError, OSError, struct.error, ElementTree.ParseError):
        message = f"{name} cannot be searched for formula errors such as #DIV/0!. Any that it has are read as missing."
        return [Finding("error_cells", "data", message, "Save it as .xlsx to have them listed.")]

    def where(fault: Fault) -> str:
        return say(", in cells that include ", cells_text(cells[fault])) if cells[fault] else ""

    if "error_as_number" in cells:
        raise InputError(
            say(f"{name} has formula errors such as #DIV/0! that are stored as numbers", where("error_as_number"), "."),
            "Correct or clear those cells.",
        )
    findings = []
    if "error" in cells:
        message = say(f"{name} has formula errors such as #DIV/0!", where("error"), ". They are read as missing.")
        findings.append(Finding("error_cells", "data", message, "Correct them if they lie in the table."))
    if "uncomputed" in cells:
        message = say(
            f"{name} has formulas that were never computed", where("uncomputed"), ". They are read as missing."
        )
        findings.append(Finding("uncomputed_cells", "data", message, "Open it in a spreadsheet, and save it again."))
    return findings


def _faults(content: bytes, name: str, sheets: list[str], sheet: str) -> Faults:
    if not content.startswith(ZIP):
        yield from _xls_faults(content, sheets.index(sheet))
        return
    with damage_refused(name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        yield from (_ods_faults if "content.xml" in archive.namelist() else _xlsx_faults)(archive, sheet)


def _cell_name(row: int, column: int) -> str:
    """A1 for (0, 0)."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    """A sheet's XML in pieces that split no cell."""
    held = b""
    while piece := stream.read(_PIECE_BYTES):
        rows, end, held = (held + piece).rpartition(b"row>")
        yield rows + end
    yield held


def _xls_faults(content: bytes, sheet: int) -> Faults:
    for kind, data in sheet_records(content, sheet):
        if (kind == _XLS_CONSTANT and data[7]) or (kind == _XLS_FORMULA and (data[6], *data[12:14]) == (2, 255, 255)):
            yield "error", _cell_name(*struct.unpack_from("<HH", data))


def _xlsx_faults(archive: zipfile.ZipFile, sheet: str) -> Faults:
    def cell(attributes: bytes) -> str:
        return found[1].decode() if (found := re.search(rb'\sr="(\w+)"', attributes)) else ""

    with archive.open(_xlsx_part(archive, sheet)) as stream:
        for rows in _whole_rows(stream):
            for attributes in _XLSX_ERROR.findall(rows) if b't="e"' in rows else ():
                yield "error", cell(attributes)
            for attributes, after in _XLSX_NO_VALUE.findall(rows) if b"f>" in rows or b"<f " in rows else ():
                if after == b"</" or b't="str"' not in attributes:  # Empty text is a result.
                    yield "uncomputed", cell(attributes)


def _xlsx_part(archive: zipfile.ZipFile, sheet: str) -> str:
    parts = {part.casefold(): part for part in archive.namelist()}
    book, links = (
        ElementTree.fromstring(archive.read(parts[part])) for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    entry = {entry.get("name"): entry for entry in book.iterfind("{*}sheets/{*}sheet")}[sheet]
    link = {key.rpartition("}")[2]: value for key, value in entry.items()}["id"]
    return parts[str(PurePosixPath("/xl", targets[link].removeprefix("xl/"))).lstrip("/").casefold()]


def _ods_faults(archive: zipfile.ZipFile, sheet: str) -> Faults:
    with archive.open("content.xml") as stream:
        if not any(map(_may_have_ods_fault, _whole_rows(stream))):
            return
        stream.seek(0)
        for row, column, cell in _ods_cells(stream, sheet):
            if fault := _ods_fault(cell):
                yield fault, _cell_name(row, column)


def ods_merged(content: bytes, name: str, sheet: str) -> list[Merged]:
    """The merged cells of an OpenDocument sheet, which the workbook library does not give either."""
    if not content.startswith(ZIP):
        return []
    merged = []
    with damage_refused(name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" not in archive.namelist():
            return []
        with archive.open("content.xml") as stream, suppress(ValueError, ElementTree.ParseError):
            if any(b"-spanned" in rows for rows in _whole_rows(stream)):
                stream.seek(0)
                for row, column, cell in _ods_cells(stream, sheet):
                    down, across = (int(cell.get(f"{_TABLE}number-{way}-spanned", 1)) for way in ("rows", "columns"))
                    if down * across > 1:
                        merged.append(Merged(range(row, row + down), range(column, column + across)))
    return merged


def _ods_cells(stream: IO[bytes], sheet: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    for row, cells in _ods_rows(stream, sheet):
        column = 0
        for cell in cells:
            yield row, column, cell
            column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))


def _may_have_ods_fault(rows: bytes) -> bool:
    """Parsing is slow, and most files are spared it."""
    signs = (b'type="error"', b"p>#", b"p>Err:")
    return any(sign in rows for sign in signs) or re.search(rb':formula="[^"]*"[^>]*(/>|></)', rows) is not None


def _ods_rows(stream: IO[bytes], sheet: str) -> Iterator[tuple[int, ElementTree.Element]]:
    row, inside = 0, False
    for event, element in ElementTree.iterparse(stream, ("start", "end")):
        if element.tag == f"{_TABLE}table":
            if inside:
                return
            inside = element.get(f"{_TABLE}name") == sheet
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            if inside:
                yield row, element
                row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()


def _ods_fault(cell: ElementTree.Element) -> Fault | None:
    """LibreOffice marks an error and stores empty text. OpenOffice only shows it, and stores 0."""
    is_marked = "error" in (cell.get(f"{_OFFICE}value-type"), cell.get(f"{_CALC}value-type"))
    if not is_marked and cell.get(f"{_TABLE}formula") is None:
        return None
    shown, kind = cell.findtext(f"{_TEXT}p"), cell.get(f"{_OFFICE}value-type")
    if not is_marked and not _ERROR_TEXT.fullmatch(shown or ""):
        return "uncomputed" if shown is None and kind is None else None
    if cell.get(f"{_OFFICE}value") is not None:
        return "error_as_number"
    # An error that is stored as its own text is no loss: it is refused among numbers, like any word.
    return None if cell.get(f"{_OFFICE}string-value", shown if kind == "string" else "") else "error"
