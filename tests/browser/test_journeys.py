"""From files or an example to the variance split, by pointing and clicking alone."""

import io

import pandas as pd
import pytest

from calimp_core.simulation.examples import load_example
from pages.ui.steps import PAGES
from tests.support.browser import Visitor, serve
from tests.support.command import calimp, write_example

pytestmark = pytest.mark.browser
SPLIT = ["estimate", "se", "var_sampling", "var_nonresponse", "var_imputation", "var_mixed"]


def shown_split(visitor):
    return pd.read_csv(io.BytesIO(visitor.download("Download table")))[SPLIT]


def commands_split(example, folder, **changes):
    recipe = write_example(example, folder, example.recipe.but(**changes))
    assert calimp("run", recipe, "--out", folder / "out")[0] == 0
    return pd.read_csv(folder / "out" / "estimates.csv")[SPLIT]


def test_uploaded_files_give_the_numbers_of_the_command(visitor, tmp_path):
    example = load_example("life_and_health")
    expected = commands_split(
        example,
        tmp_path,
        calibration=example.recipe.calibration.but(model="birth + education", sample_model="income_group"),
        imputation=[],
        estimate=[{"variable": "poor_finances", "by": ["sex"]}],
    )
    visitor.visit("data").upload("Sample file", tmp_path / "life_and_health.csv")
    visitor.upload("Totals file", tmp_path / "life_and_health_totals.csv")
    visitor.go("Auxiliary variables").choose("Known for the population", "birth", "education")
    visitor.choose("Known for the sample only", "income_group")
    visitor.go("Variance").click("Add estimate").choose("Variable", "poor_finances").choose("Domains", "sex")
    assert visitor.widget("Estimate").locator("input").input_value() == "1. total of poor_finances by sex"
    pd.testing.assert_frame_equal(shown_split(visitor), expected, check_exact=True)


@pytest.mark.slow
def test_the_business_example_from_hierarchy_to_split(visitor, tmp_path):
    example = load_example("business")
    turnover = example.recipe.imputation[0]
    methods = [turnover.methods[0], {"method": "nearest_neighbour", "using": ["employees"]}]
    changes = {"imputation": [turnover.but(methods=methods)], "estimate": example.recipe.estimate[:1]}
    expected = commands_split(example, tmp_path, **changes)
    assert (expected["var_imputation"] > 0).all()

    visitor.open_example("Business survey").go("Imputation").choose("Method 2", "Nearest neighbour").go("Variance")
    assert "% too short" in visitor.text()
    pd.testing.assert_frame_equal(shown_split(visitor), expected, check_exact=True)


@pytest.mark.slow
def test_a_first_visit_straight_to_any_page(browser):
    # A fresh server runs the first page that it is asked for without app.py, so that one is not Start.
    with serve() as address:
        for name, info in reversed(PAGES.items()):
            if name != "start":
                visitor = Visitor(browser, address).visit(name)
                assert info.title in visitor.main.get_by_role("heading", level=1).inner_text()
                assert visitor.page.get_by_test_id("stSidebar").get_by_role("link").count() >= len(PAGES)
                visitor.context.close()
