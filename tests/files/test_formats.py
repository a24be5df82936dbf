"""Workbooks, Parquet, and the files of SPSS, Stata and SAS as R's haven writes them."""

import datetime
import decimal
import io
import os
import re
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from calimp_core import Analysis, InputError
from calimp_core.files import statistical
from calimp_core.files.isolation import isolated
from calimp_core.files.reading import available_options
from calimp_core.recipe.files import FileSpec
from tests.support.files import EXPECTED, NAMES, ROWS, contents, message, ods, read, xlsx, zipped
from tests.support.r import run_r

TITLED = [["Survey of living conditions"], [], *([None, *row] for row in [NAMES, *ROWS]), [], ["Source: register"]]


def to_parquet(columns):
    file = io.BytesIO()
    parquet.write_table(pa.table(columns), file)
    return file.getvalue()


FORMS = {
    "xlsx": lambda: xlsx(data=[NAMES, *ROWS]),
    "xlsx with titles": lambda: xlsx(data=TITLED),
    "xlsx after a cover sheet": lambda: xlsx(cover=[["Read me"]], data=[NAMES, *ROWS]),
    "zipped xlsx": lambda: zipped({"survey.xlsx": xlsx(data=[NAMES, *ROWS])}),
    "xls": (Path(__file__).parent / "synthetic.xls").read_bytes,
    "ods": lambda: ods(TITLED),
    "parquet": lambda: to_parquet(EXPECTED),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_content_tells_the_format(form):
    assert contents(read(FORMS[form](), "misnamed.csv")) == EXPECTED


@pytest.mark.parametrize("form", FORMS)
def test_a_file_cut_short_is_refused(form):
    with pytest.raises(InputError, match="cannot be"):
        read(FORMS[form]()[:600])


def test_the_sheet_can_be_chosen():
    book = xlsx(Sample=[NAMES, *ROWS], Totals=[["län", "total"], ["Skåne", 1100], ["Örebro", 30], [ROWS[1][1], 12]])
    assert 'also has "Totals"' in message(read(book), "sheet")
    assert available_options(book, FileSpec(name="x"))["sheet"] == ["Sample", "Totals"]
    with pytest.raises(InputError, match='Did you mean "Totals"'):
        read(book, sheet="Total")
    recipe = {
        "sample": {"file": "book.xlsx", "weight": "d"},
        "calibration": {"model": "län", "totals": "known"},
        "file": [{"name": "book.xlsx", "sheet": "Sample"}, {"name": "known", "path": "book.xlsx", "sheet": "totals"}],
    }
    assert Analysis(recipe, {"book.xlsx": book}).weights()["weight"].sum() == pytest.approx(1142)


def test_stored_numbers_are_exact_whatever_the_decimal_mark():
    book = xlsx(data=[["a", "b"], [1.234, "2,5"], [1e-7, 3], [1.5e20, "1 000,5"]])
    for options in ({}, {"decimal": ","}):
        assert contents(read(book, **options)) == {"a": [1.234, 1e-7, 1.5e20], "b": [2.5, 3, 1000.5]}


def with_sheet_changed(book, change):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return zipped(parts | {"xl/worksheets/sheet1.xml": change(parts["xl/worksheets/sheet1.xml"])})


@pytest.mark.parametrize("dimension", [b"", b'<dimension ref="A1:XFD1048576"/>'])
def test_a_far_cell_is_refused_unless_it_is_only_formatted(dimension):
    def with_far(cell):
        def change(sheet):
            row = b'<row r="1048576"><c r="XFD1048576"' + cell + b"</row></sheetData>"
            return re.sub(rb"<dimension[^>]*>", dimension, sheet).replace(b"</sheetData>", row)

        return with_sheet_changed(xlsx(data=[NAMES, *ROWS]), change)

    assert contents(read(with_far(b' s="0"/>'))) == EXPECTED
    with pytest.raises(InputError, match="stray cells"):
        read(with_far(b"><v>1</v></c>"))


def test_the_types_of_parquet():
    columns = {
        "long": [2**60 + 1, 2**60 + 2],
        "key": [decimal.Decimal(10**18 + 1), decimal.Decimal(10**18 + 2)],
        "flag": [True, None],
        "money": [decimal.Decimal("1.10"), None],
        "day": [datetime.date(2024, 1, 31), None],
        "factor": pa.array(["b", "a"]).dictionary_encode(),
        "nothing": [None, None],
    }
    table = read(to_parquet(columns | {"list": [[1], [2]]}))
    assert contents(table) == {
        **{"long": [str(2**60 + 1), str(2**60 + 2)], "flag": [1, None], "money": [1.1, None]},
        **{"day": ["2024-01-31", None], "factor": ["b", "a"], "nothing": [None, None]},
        "key": [str(10**18 + 1), str(10**18 + 2)],
    }
    assert "list" in message(table, "nested_columns")


HAVEN = """
sex <- labelled(c(1, 2, 2, 1), c(Kvinna = 1, Man = 2), label = "Kön")
base <- data.frame(pw = c(10, 10, 20.5, 20.5), code = c("0180", "0114", "0180", ""), place = c("Skåne", "Ö", "Ö", "Ö"))
base$day <- as.Date(c("2024-01-31", NA, "1960-01-01", "2000-02-29"))
spss <- transform(base, sex = sex)
spss$income <- labelled_spss(c(100.5, -9, 998, NA), c(Refused = -9), na_values = -9, na_range = c(990, 999))
spss$answer <- labelled_spss(c("y", "n", "x", "y"), c(Yes = "y", No = "n"), na_values = "x")
write_sav(spss, "a.sav")
write_sav(spss, "a.zsav", compress = "zsav")
tagged <- transform(base, sex = sex)
tagged$income <- labelled(c(100.5, tagged_na("a"), tagged_na("b"), NA), c(Refused = tagged_na("a")))
write_dta(tagged, "a.dta")
write_dta(tagged, "old.dta", version = 10)
tagged$income <- c(100.5, tagged_na("A"), tagged_na("B"), NA)
write_xpt(tagged, "a.xpt")
suppressWarnings(write_sas(tagged, "a.sas7bdat"))
data.frame(done = 1)
"""


@pytest.fixture
def haven(written_by_haven, monkeypatch):
    """The files, read in this process to save time."""
    monkeypatch.setattr(statistical, "isolated", lambda _, function, *arguments: function(*arguments))
    return written_by_haven


@pytest.fixture(scope="module")
def written_by_haven(tmp_path_factory):
    folder = tmp_path_factory.mktemp("haven")
    escaped = re.sub(r"[^\x00-\x7f]", lambda letter: f"\\u{ord(letter[0]):04x}", HAVEN)  # R may run in any locale.
    run_r(escaped, ("haven",), folder)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.r
@pytest.mark.parametrize("name", ["a.sav", "a.zsav", "a.dta", "old.dta", "a.xpt", "a.sas7bdat"])
def test_files_written_by_haven(haven, name):
    # Before version 14, a Stata file does not say that it is UTF-8.
    table = read(haven[name], name, encoding="utf-8" if name == "old.dta" else None)
    assert contents(table) == {
        "pw": [10, 10, 20.5, 20.5],
        "code": ["0180", "0114", "0180", None],
        "place": ["Skåne", "Ö", "Ö", "Ö"],
        "day": ["2024-01-31", None, "1960-01-01", "2000-02-29"],
        # SAS keeps value labels in a separate catalog.
        "sex": [1, 2, 2, 1] if name in ("a.xpt", "a.sas7bdat") else ["Kvinna", "Man", "Man", "Kvinna"],
        "income": [100.5, None, None, None],
        **({"answer": ["Yes", "No", None, "Yes"]} if name.endswith("sav") else {}),
    }
    assert table.labels["sex"] == "Kön"
    assert table.find("kön") == "sex"
    with pytest.raises(InputError, match="cannot be read"):
        read(haven[name][:300], name)


@pytest.mark.r
@pytest.mark.parametrize("categories", [["1", "2"], ["1.0", "2.0"], ["kvinna", "MAN"], ["1 Kvinna", "2 Man"]])
def test_totals_may_use_codes_or_labels(haven, categories):
    recipe = {"sample": {"file": "a.sav", "weight": "pw"}, "calibration": {"model": "sex", "totals": "totals"}}
    totals = pd.DataFrame({"SEX": categories, "total": [61, 122]}).to_csv(index=False).encode()
    assert Analysis(recipe, haven | {"totals": totals}).weights()["weight"].tolist() == pytest.approx([20, 40, 82, 41])


@pytest.mark.r
def test_value_labels_can_be_turned_off_or_declared_missing(haven):
    assert contents(read(haven["a.sav"], value_labels=False))["sex"] == [1, 2, 2, 1]
    assert contents(read(haven["a.sav"], numeric=["sex"]))["sex"] == [1, 2, 2, 1]
    assert contents(read(haven["a.dta"], missing=["Man"]))["sex"] == ["Kvinna", None, None, "Kvinna"]


@pytest.mark.r
def test_results_and_refusals_come_back_from_the_reading_process(written_by_haven):
    assert contents(read(written_by_haven["a.sav"]))["answer"] == ["Yes", "No", None, "Yes"]
    with pytest.raises(InputError, match="choose its encoding"):
        read(written_by_haven["a.sav"][:300])


def test_a_crash_of_the_reading_process_is_a_refusal():
    with pytest.raises(InputError, match="damaged"):
        isolated(InputError("It is damaged."), os._exit, 139)
