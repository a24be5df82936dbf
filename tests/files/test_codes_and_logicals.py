"""Cells that look like numbers but are codes, and the reverse."""

import pandas as pd
import pytest

from calimp_core import Analysis, InputError
from calimp_core.files.table import Table
from tests.support.files import contents, read


def analysis(cells, **recipe):
    content = "d,y\n" + "".join(f"10,{cell}\n" for cell in cells)
    return Analysis(
        {"sample": {"weight": "d"}, "estimate": [{"variable": "y"}], **recipe}, {"sample": content.encode()}
    )


@pytest.mark.parametrize("cells", [("TRUE", "FALSE", "TRUE"), ("True", "False", "True")])
def test_true_and_false_count_as_one_and_zero(cells):
    assert analysis(cells).estimates()["estimate"][0] == 20


def test_a_logical_variable_is_imputed_from_donors():
    imputed = analysis(("TRUE", "NA", "TRUE"), imputation=[{"variable": "y", "methods": [{"method": "hot_deck"}]}])
    assert imputed.estimates()["estimate"][0] == 30


def test_true_among_other_words_is_no_number():
    with pytest.raises(InputError, match="should hold numbers"):
        analysis(("TRUE", "FALSE", "unsure")).estimates()


def test_codes_with_an_e_stay_apart():
    labels = analysis(("1E2", "10E1", "100", "1e+02")).table.categories("y").to_objects()
    assert list(labels) == ["1E2", "10E1", "100", "100"]


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_missing_code_is_compared_under_the_files_decimal_mark(options):
    table = read("a;b;c\n9,999;9.999;1,5\n999,000;120;2\n12,345;12.345;3\n", missing=[999, 9999], **options)
    assert contents(table) == {"a": [9.999, None, 12.345], "b": [None, 120, 12345], "c": [1.5, 2, 3]}


def test_whole_numbers_that_a_float_would_round_are_codes():
    codes = [str(2**53), str(2**53 + 1)]
    assert list(analysis(codes).table["y"].to_array()) == codes


@pytest.mark.parametrize("dtype", ["int64", "Int64", "uint64", "int64[pyarrow]", object])
def test_huge_whole_numbers_in_a_data_frame_stay_distinct(dtype):
    values = [2**53, 2**53 + 1, 7]
    table = Table.from_frame(pd.DataFrame({"id": pd.Series(values, dtype=dtype), "y": [1e18, 2.0, 3.0]}))
    assert table.categories("id").to_objects().tolist() == [*map(str, values)]
    assert table["y"].kind == "number"


def test_categories_of_short_floats_in_a_data_frame():
    table = Table.from_frame(pd.DataFrame({"share": pd.Series([0.7, 0.1], dtype="float32").astype("category")}))
    assert table.categories("share").labels == ("0.1", "0.7")
