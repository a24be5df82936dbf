"""Cells that look like numbers but are codes, and the reverse."""

import pytest

from calimp_core import Analysis, InputError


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
