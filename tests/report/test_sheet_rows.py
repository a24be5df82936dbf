"""The rows of the workbook read back as they were written."""

import io

import numpy as np
import pandas as pd
import xlsxwriter
from python_calamine import CalamineWorkbook

from calimp_core.files import blocks
from calimp_core.report import sheet_rows


def test_every_kind_of_cell_reads_back(monkeypatch):
    monkeypatch.setattr(blocks, "CELLS_AT_A_TIME", 1)
    monkeypatch.setattr(blocks, "FEWEST_ROWS", 2)
    texts = ["=1+1", " <a> & b ", "bell\x07", "_x0041_", "två\nrader", ""]
    columns = {
        "text": texts,
        "number": [0.1 + 0.2, 1e-300, -2.5e17, np.nan, 0, 7],
        "mixed": [True, 1, "1", None, 2.5, 0],
    }
    table = pd.DataFrame(columns | {"far": [np.inf, *range(5)], "count": pd.array([1, None, 3, 4, 5, 6], "Int64")})
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.add_worksheet().write_row(0, 0, table.columns)
    filled = sheet_rows.with_rows(file.getvalue(), [(table, [0] * 5)])
    heading, *rows = CalamineWorkbook.from_filelike(io.BytesIO(filled)).get_sheet_by_index(0).to_python()
    text, number, mixed, far, count = map(list, zip(*rows, strict=True))
    assert heading == list(table.columns) and text == texts
    assert number == [0.1 + 0.2, 1e-300, -2.5e17, "", 0, 7] and count == [1, "", 3, 4, 5, 6]
    assert mixed == [True, 1, "1", "", 2.5, 0] and mixed[0] is True and mixed[1] is not True
    assert far == ["inf", 0, 1, 2, 3, 4]
