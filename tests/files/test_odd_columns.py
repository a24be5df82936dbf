"""Columns whose type or storage must not change what they say, nor stop the rest of the file."""

import datetime
import io
import uuid
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import xlsxwriter
from pyarrow import parquet

from calimp_core import InputError
from calimp_core.files import statistical
from calimp_core.files.floats import untruncated
from calimp_core.files.reading import available_options
from calimp_core.files.table import Table
from calimp_core.recipe.files import FileSpec
from tests.support.files import contents, message, ods, read, zipped

SHORT = pd.DataFrame({"kg": np.array([0.7, 76.3, 999.9, np.nan], dtype=np.float32)})


@pytest.fixture
def written(tmp_path, monkeypatch):
    """A file that pyreadstat writes, read in this process to save time."""
    monkeypatch.setattr(statistical, "isolated", lambda _, function, *arguments: function(*arguments))

    def write(kind, columns, **options):
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), str(tmp_path / "file"), **options)
        return (tmp_path / "file").read_bytes()

    return write


def as_parquet(**columns):
    file = io.BytesIO()
    parquet.write_table(pa.table(columns), file)
    return file.getvalue()


def test_short_floats_are_the_decimals_that_were_typed(written):
    stata = io.BytesIO()
    SHORT.to_stata(stata, write_index=False, version=118)
    for content in (stata.getvalue(), SHORT.to_parquet()):
        table = read(content, missing_in={"kg": [999.9]})
        assert contents(table) == {"kg": [0.7, 76.3, None, None]}
        assert not table.findings
    for kind in ("float32", "Float32", "float32[pyarrow]"):
        assert contents(Table.from_frame(SHORT.astype(kind))) == {"kg": [0.7, 76.3, 999.9, None]}
    assert contents(read(as_parquet(x=np.array([0.7, 2.5], dtype=np.float16)))) == {"x": [0.7, 2.5]}


@pytest.mark.parametrize("width", [4, 5, 6])
def test_numbers_that_sas_cut_short(width):
    typed = np.array([0.7, -76.3, 999.9, 12.0, 0.0, np.nan])
    cut = np.uint64(64 - 8 * width)
    np.testing.assert_equal(untruncated((typed.view(np.uint64) >> cut << cut).view(float), width, False), typed)
    steps = np.array([1, 256, 4096, 16, 1, 1]) / 256 ** (width - 1)
    np.testing.assert_equal(untruncated(np.trunc(typed / steps) * steps, width, True), typed)


def test_a_declared_code_that_matches_no_cell_is_named():
    options = {"missing": [-9, "n/a", -8], "missing_in": {"x": [99.9, 999.9]}}
    table = read("x;y\n999,9;N/A\n1,5;-9\n", **options)
    assert message(table, "unmatched_missing_code").endswith('"99.9" in x and "-8" in any column.')


@pytest.mark.parametrize("start", [0, 240], ids=["joined end to end", "one library"])
@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(written, version, start):
    one = written("xport", {"x": [1.0, 2, 3]}, table_name="ONE", file_format_version=version)
    both = one + written("xport", {"y": ["a", "b"]}, table_name="TWO", file_format_version=version)[start:]
    table = read(both)
    assert contents(table) == {"x": [1, 2, 3]}
    assert 'also has "TWO"' in message(table, "sheet")
    assert contents(read(both, sheet="two")) == {"y": ["a", "b"]}
    assert available_options(both, FileSpec(name="a.xpt"))["sheet"] == ["ONE", "TWO"]
    with pytest.raises(InputError, match="no data set"):
        read(both, sheet="three")


def test_spss_codes_with_leading_blanks(written):
    options = {"variable_value_labels": {"q": {" 1": "yes", " 2": "no"}}, "missing_ranges": {"q": [" 9"]}}
    assert contents(read(written("sav", {"q": [" 1", " 2", " 9"]}, **options))) == {"q": ["yes", "no", None]}


def test_spss_durations_and_dates_with_codes(written):
    leap_day = (datetime.date(2000, 2, 29) - datetime.date(1582, 10, 14)).total_seconds()
    columns = {"worked": [57600.0, 144000, -60, np.nan], "born": [leap_day, -99, 1e15, leap_day], "at": leap_day + 1.5}
    formats = {"worked": "TIME8", "born": "DATE11", "at": "DATETIME20"}
    table = read(written("sav", columns, variable_format=formats, missing_ranges={"born": [-99]}))
    assert contents(table)["worked"] == ["16:00:00.000000", "40:00:00.000000", "-00:01:00.000000", None]
    assert contents(table)["born"] == ["2000-02-29", None, "1000000000000000", "2000-02-29"]
    assert contents(table)["at"][0] == "2000-02-29 00:00:01.500000"
    assert "born (row 3)" in message(table, "dates_out_of_range")


def test_what_pandas_writes_to_parquet():
    frame = pd.DataFrame(
        {"month": pd.PeriodIndex(["2024-01", None], freq="M"), "took": pd.to_timedelta(["40h", None]).as_unit("s")}
    )
    table = read(frame.set_axis(pd.RangeIndex(101, 103, name="person")).to_parquet())
    assert contents(table) == {"person": [101, 102], "month": ["2024-01", None], "took": ["40:00:00", None]}


def test_no_type_of_column_stops_a_parquet_file():
    key = uuid.UUID(int=2**127 + 255)
    table = read(
        as_parquet(
            key=pa.array([key.bytes, None], pa.uuid()),
            raw=[b"\xff\x00", None],
            broken=pa.array([b"\xff", b"a"]).view(pa.string()),
            far=pa.array([2**30, 0], pa.date32()),
            x=[1, 2],
        )
    )
    found = contents(table)
    assert (found["key"], found["raw"], found["x"]) == ([str(key), None], ["0xff00", None], [1, 2])
    assert found["far"][1] == "1970-01-01"
    assert "broken" in message(table, "unread_columns")


def test_merged_cells_and_a_chart_sheet():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=data!$D$4:$D$6"})
        book.add_chartsheet("chart").set_chart(chart)
        sheet = book.add_worksheet("data")
        sheet.merge_range("B2:D2", "Spring round")
        for number, row in enumerate([["region", "d", "y"], [None, 4, 1], [None, None, 2], ["south", None, 3]], 2):
            sheet.write_row(number, 1, row)
        sheet.merge_range("B4:B5", "north")
        sheet.merge_range("C5:C6", 2.5)
        sheet.merge_range("B8:D9", "Source: synthetic data")
    table = read(file.getvalue())
    assert contents(table) == {"region": ["north", "north", "south"], "d": [4, 2.5, 2.5], "y": [1, 2, 3]}
    assert "region and d" in message(table, "merged_cells")


def test_merged_cells_in_opendocument():
    with zipfile.ZipFile(io.BytesIO(ods([["region", "y"], ["north", 1], [None, 2]]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["content.xml"] = parts["content.xml"].replace(
        b"><text:p>north", b' table:number-rows-spanned="2"><text:p>north'
    )
    assert contents(read(zipped(parts))) == {"region": ["north", "north"], "y": [1, 2]}


def test_digits_of_other_widths_and_scripts():
    assert contents(read("x,room\n１２．５,Ａ１\n－３,Ａ２\n٤,Ａ１\n")) == {
        "x": [12.5, -3, 4],
        "room": ["Ａ１", "Ａ２", "Ａ１"],
    }
