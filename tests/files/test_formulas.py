"""Formulas without a result are never lost in silence. The cells are as LibreOffice and openpyxl write them."""

import io
import zipfile
from pathlib import Path

import pytest

from calimp_core import InputError
from calimp_core.files import formulas
from tests.support.files import contents, message, ods, read, xlsx, zipped

# Saved by LibreOffice. The sheet "notes" has an error in A1, and "data" has them in C4, C5, D6 and C8.
XLS = (Path(__file__).parent / "formulas.xls").read_bytes()
CALC = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
ROWS = [["a", "b"], [1, 2], [3, 4]]


def changed(book, part, old, new):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


def xlsx_with(cell):
    """The cell is B2 of the second sheet."""
    return changed(xlsx(first=ROWS, second=ROWS), "xl/worksheets/sheet2.xml", '<c r="B2"><v>2</v></c>', cell)


def ods_with(attributes, shown):
    """The cell is B4, since the empty first row stands twice."""
    text = "" if shown is None else f"<text:p>{shown}</text:p>"
    cell = f'<table:table-cell xmlns:calcext="{CALC}" table:formula="of:=1/0" {attributes}'
    cell += f">{text}</table:table-cell>" if text else "/>"
    book = changed(
        ods([[None], *ROWS]), "content.xml", '<table:table-cell office:value-type="float" office:value="2"/>', cell
    )
    empty = "<table:table-row><table:table-cell />"
    return changed(book, "content.xml", empty, empty.replace("row>", 'row table:number-rows-repeated="2">'))


@pytest.mark.parametrize("piece", [7, 2**22])
@pytest.mark.parametrize(
    ("cell", "code"),
    [
        ('<c r="B2" t="e"><f>1/0</f><v>#DIV/0!</v></c>', "error_cells"),
        ('<c t="e" s="0" r="B2"><v>#N/A</v></c>', "error_cells"),
        ('<c r="B2"><f>1+1</f><v /></c>', "uncomputed_cells"),
        ('<c r="B2"><f>1+1</f><v></v></c>', "uncomputed_cells"),
        ('<c r="B2" t="str"><f>1+1</f></c>', "uncomputed_cells"),
    ],
)
def test_xlsx_warns_of_the_sheet_that_is_read(cell, code, piece, monkeypatch):
    monkeypatch.setattr(formulas, "_PIECE_BYTES", piece)
    table = read(xlsx_with(cell), sheet="second")
    assert contents(table)["b"] == [None, 4]
    assert 'include "B2".' in message(table, code)
    assert not read(xlsx_with(cell), sheet="first").findings


@pytest.mark.parametrize("cell", ['<c r="B2"><f>1+1</f><v>2</v></c>', '<c r="B2" t="str"><f>""</f><v></v></c>'])
def test_a_result_is_no_fault_even_if_it_is_empty_text(cell):
    assert not read(xlsx_with(cell), sheet="second").findings


def test_xls_warns_of_the_sheet_that_is_read():
    table = read(XLS, sheet="data")
    assert contents(table)["y"] == [1.5, None, None, 4, 5.5, None]
    assert 'include "C4", "C5", "D6" and "C8".' in message(table, "error_cells")
    assert not read((Path(__file__).parent / "synthetic.xls").read_bytes()).findings


@pytest.mark.parametrize(
    ("attributes", "shown", "code"),
    [
        ('office:value-type="string" office:string-value="" calcext:value-type="error"', "Fel:502", "error_cells"),
        ('office:value-type="string" office:string-value=""', "#N/A", "error_cells"),
        ("", None, "uncomputed_cells"),
    ],
)
def test_ods_warns(attributes, shown, code):
    table = read(ods_with(attributes, shown))
    assert contents(table)["b"] == [None, 4]
    assert 'include "B4".' in message(table, code)


def test_an_error_that_ods_stores_as_zero_is_refused():
    assert not read(ods_with('office:value-type="float" office:value="0"', "0")).findings
    with pytest.raises(InputError, match=r'stored as numbers.*"B4"'):
        read(ods_with('office:value-type="float" office:value="0"', "#DIV/0!"))


def test_a_workbook_that_cannot_be_searched_says_so():
    (finding,) = formulas.formula_findings(zipped({"xl/workbook.bin": ""}), "a.xlsb", ["data"], "data")
    assert "cannot be searched" in finding.message
