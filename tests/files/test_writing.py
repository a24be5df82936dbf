import csv
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calimp_core.errors import InputError
from calimp_core.files import blocks
from calimp_core.files.writing import csv_bytes, table_bytes
from calimp_core.files.writing_csv import formula_columns
from calimp_core.files.writing_packages import legal_names
from tests.support.r import run_r

UNITS = pd.DataFrame(
    {
        "row": [1, 2, 3],
        "löpnr": ["007", "Åsa", None],
        "2 år (kr)": [1 / 3, -1e-12, np.nan],
        "with": pd.array([5, None, 7], dtype="Int64"),
        "empty": [None, None, None],
    }
)


def cells(content, separator=","):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), delimiter=separator))


@given(
    st.lists(st.tuples(st.floats(allow_nan=False), st.text(st.characters(codec="utf-8"))), min_size=1), st.booleans()
)
def test_every_number_and_text_reads_back_exactly(rows, semicolon):
    frame = pd.DataFrame(rows, columns=["x", 'a "name"; with, signs'])
    content = table_bytes(frame, "csv_semicolon" if semicolon else "csv", guard=False)
    header, *read = cells(content, ";" if semicolon else ",")
    assert header == list(frame.columns)
    assert [(float(x.replace(",", ".")), text) for x, text in read] == rows


def test_semicolon_form_changes_the_decimal_sign_of_numbers_only():
    frame = pd.DataFrame({"code": ["1.10"], "weight": [-1234.5]})
    assert table_bytes(frame, "csv_semicolon") == "\ufeffcode;weight\n1.10;-1234,5\n".encode()


def test_rows_keep_their_order_across_blocks_and_an_empty_cell_keeps_its_row(monkeypatch):
    monkeypatch.setattr(blocks, "CELLS_AT_A_TIME", 1)
    values = np.arange(12_001.0)
    values[::7] = np.nan
    read = pd.read_csv(io.BytesIO(csv_bytes(pd.DataFrame({"x": values}))))
    np.testing.assert_array_equal(read["x"], values)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =cmd|' /C calc'!A0", "\r=1"])
def test_a_formula_in_a_cell_or_a_header_becomes_text(text):
    frame = pd.DataFrame({text: [1.0], "label": [text], "plain": ["a=b"]})
    assert cells(csv_bytes(frame)) == [[f"'{text}", "label", "plain"], ["1", f"'{text}", "a=b"]]
    assert formula_columns(frame) == [text, "label"]


def test_negative_numbers_and_dashes_are_left_alone():
    frame = pd.DataFrame({"number": [-1.5, -2e-9, 0, 1], "code": ["-9", "-1,5", "-", "+46"]})
    assert cells(csv_bytes(frame))[1:] == [["-1.5", "-9"], ["-2e-9", "-1,5"], ["0", "-"], ["1", "+46"]]
    assert formula_columns(frame) == []


def test_a_formula_cannot_hide_behind_the_separator_of_another_locale():
    assert csv_bytes(pd.DataFrame({"a": ["x;=1+1"]})) == b'a\n"x;=1+1"\n'


def test_parquet_keeps_names_types_and_gaps():
    read = pd.read_parquet(io.BytesIO(table_bytes(UNITS, "parquet")))
    assert list(read.columns) == list(UNITS.columns)
    assert read["löpnr"].tolist()[:2] == ["007", "Åsa"]
    np.testing.assert_array_equal(read["2 år (kr)"], UNITS["2 år (kr)"])
    assert read.isna().equals(UNITS.isna())


@pytest.mark.parametrize(("package", "read"), [("spss", pyreadstat.read_sav), ("stata", pyreadstat.read_dta)])
def test_a_changed_name_is_kept_as_the_label(package, read, tmp_path):
    (tmp_path / "file").write_bytes(table_bytes(UNITS, package))
    frame, meta = read(str(tmp_path / "file"))
    assert list(frame.columns) == ["row", "löpnr", "v_2_år__kr_", "v_with", "empty"]
    assert meta.column_names_to_labels["v_2_år__kr_"] == "2 år (kr)"
    np.testing.assert_array_equal(frame["v_2_år__kr_"], UNITS["2 år (kr)"])


@given(st.lists(st.text(st.characters(codec="utf-8"), max_size=90), min_size=1, max_size=4))
def test_any_column_names_can_be_written(names):
    frame = pd.DataFrame([[1.0] * 2 * len(names)], columns=names * 2)
    assert pd.read_stata(io.BytesIO(table_bytes(frame, "stata"))).shape == frame.shape
    assert table_bytes(frame, "spss").startswith(b"$FL2")


def test_a_legal_name_is_never_taken_by_a_mended_one():
    assert legal_names(["a b", "a_b", "A_B"], "spss") == ["a_b_3", "a_b", "A_B_2"]


def test_a_number_that_stata_cannot_hold_is_refused():
    with pytest.raises(InputError, match='"x"'):
        table_bytes(pd.DataFrame({"x": [np.inf]}), "stata")


@pytest.mark.r
def test_haven_reads_the_same_values(tmp_path):
    for package, name in (("spss", "a.sav"), ("stata", "a.dta")):
        (tmp_path / name).write_bytes(table_bytes(UNITS, package))
    code = """
        same <- function(d) identical(as.vector(d[[3]]), c(1 / 3, -1e-12, NA)) &&
            identical(as.vector(d[[4]]), c(5, NA, 7)) && all(d[[2]] == c("007", "\\u00c5sa", ""))
        data.frame(same = c(same(read_sav("a.sav")), same(read_dta("a.dta"))))"""
    assert run_r(code, ("haven",), tmp_path)["same"].tolist() == [True, True]
