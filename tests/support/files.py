"""One small synthetic table, and ways to save and read it."""

import datetime
import io
import zipfile

import numpy as np

from calimp_core.files.reading import read_table
from calimp_core.recipe.files import FileSpec

NAMES = ["id", "län", "code", "d", "income"]
ROWS = [
    [1, "Skåne", "0180", 12.5, 31200.5],
    [2, "Västra Götaland", "0114", 12.5, None],
    [3, "Örebro", "1280", 20, 1250000],
    [4, "Skåne", "0180", 1033.75, -340.25],
    [5, "Örebro", "0114", 8.25, 870],
]
EXPECTED = {name: [row[place] for row in ROWS] for place, name in enumerate(NAMES)}


def text(separator=",", number=str, missing="", end="\n", cell="{}"):
    """The table as text. `number` writes the last two columns, and `cell` wraps every cell."""
    rows = [[*row[:3], *(missing if x is None else number(x) for x in row[3:])] for row in ROWS]
    return "".join(separator.join(map(cell.format, row)) + end for row in [NAMES, *rows])


def read(content, name="survey.csv", **options):
    return read_table(content.encode() if isinstance(content, str) else content, FileSpec(name=name, **options))


def contents(table):
    """Each column as a list of labels or numbers, with None for what is missing."""
    return {
        name: column.categories().to_objects().tolist()
        if column.kind == "text"
        else [None if np.isnan(x) else x for x in column.numbers(name).tolist()]
        for name, column in table.columns.items()
    }


def message(holder, code):
    """The one finding with this code."""
    (found,) = [finding.message for finding in holder.findings if finding.code == code]
    return found


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def xlsx(**sheets):
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2020, 1, 1)})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return file.getvalue()


def ods(rows):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        typed = "" if value is None else f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {typed}/>"

    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="data">{body}'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})
