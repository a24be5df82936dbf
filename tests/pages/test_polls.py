"""A poll on the pages."""

import pytest

from tests.support.app import Page, example_workspace

TYPED = ({"sex": "female", "total": 51}, {"sex": "male", "total": 49})


def typed_poll(totals=TYPED):
    work = example_workspace("poll")
    work.update("calibration", model="sex", totals=totals)
    return work


def test_a_withheld_count_comes_once_the_field_that_its_warning_names_is_filled_in():
    work = typed_poll()
    work.set("estimate", [{"statistic": "count", "variable": "sex", "category": "female"}])
    assert "“Size of the population”, in the tab Population totals" in Page("variance", work).text("warning")
    Page("data", work, data="Population totals").set("Size of the population", 2000.0)
    assert work.analysis().estimates().loc[0, "estimate"] == pytest.approx(1020)


def test_a_label_and_an_order_are_set_and_shown():
    work = example_workspace("poll")
    work.set("estimate", [{"statistic": "proportion", "variable": "sex"}])
    page = Page("data", work, data="Labels").set("Variable", "sex").set("Label", "Gender")
    page.set("Order of the categories", ["male"])
    shown = Page("variance", work)
    assert "The proportion of “male” in “Gender” is 4" in shown.text("markdown")
    assert shown.app.dataframe[0].value["category"].tolist() == ["male", "female"]
    page.set("Label", "").set("Order of the categories", [])
    assert work.recipe.variable == example_workspace("poll").recipe.variable


def test_weights_far_from_the_design_weights_are_no_plain_success():
    work = example_workspace()
    work.update("calibration", model="1", sample_model="", totals=({"total": 60_000_000},))
    assert "Check the totals: to meet the total" in Page("calibration", work).text("markdown")


def test_without_a_response_column_nothing_is_claimed_about_response():
    said = Page("bias", typed_poll()).text("markdown", "info", "error", "caption")
    assert "No response column is named" in said
    assert "Every sampled unit responded" not in said
