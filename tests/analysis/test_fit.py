import io

import pandas as pd
import pytest

from calimp_core.analysis import Analysis
from calimp_core.analysis.fit import misfits
from calimp_core.simulation.examples import EXAMPLES, load_example

EXAMPLE = load_example("life_and_health")
SAMPLE = EXAMPLE.recipe.sample.file


def next_period(change, **recipe_changes):
    frame = change(pd.read_csv(io.BytesIO(EXAMPLE.files[SAMPLE])))
    return misfits(Analysis(EXAMPLE.recipe.but(**recipe_changes), EXAMPLE.files | {SAMPLE: frame}))


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_recipe_fits_its_own_data(name):
    example = load_example(name)
    assert misfits(Analysis(example.recipe, example.files)) == []


def test_all_absent_columns_and_codes_are_listed_at_once():
    def change(frame):
        frame = frame.rename(columns={"design_weight": "design_wgt", "sex": "SEX"}).drop(columns="sitting_hours")
        return frame.replace({"status": {"respondent": "responded"}})

    weight, hours, status = next_period(change)
    assert ('"design_weight"' in weight.message, weight.remedy) == (True, 'Did you mean "design_wgt"?')
    assert (hours.step, 'the imputation of "sitting_hours" and the estimate' in hours.message) == ("imputation", True)
    assert (status.code, status.remedy) == ("misfit_category", 'Did you mean "responded"?')


def test_a_new_category_without_a_total_is_listed_once():
    found = next_period(lambda frame: frame.assign(sex=["other", *frame["sex"][1:]]))
    assert ["no total" in finding.message and '"other"' in finding.message for finding in found].count(True) == 1


def test_expressions_are_looked_into_and_recoded_variables_are_known():
    found = next_period(
        lambda frame: frame,
        recode=[{"variable": "income", "name": "rich", "cuts": [300]}],
        estimate=[{"statistic": "expression", "expression": 'total(wage, sex = "men")', "by": ["rich"]}],
    )
    assert [finding.code for finding in found] == ["misfit_column", "misfit_category"]


@pytest.mark.parametrize("absent", [SAMPLE, EXAMPLE.recipe.calibration.totals])
def test_an_absent_file_is_listed(absent):
    [found] = misfits(Analysis(EXAMPLE.recipe, {k: v for k, v in EXAMPLE.files.items() if k != absent}))
    assert (found.code, absent in found.message) == ("misfit_file", True)


def test_the_optional_parts_are_looked_into():
    found = next_period(
        lambda frame: frame,
        alternative=[{"name": "other", "calibration": {"sample_model": "a"}}],
        multiple_imputation={"variables": [{"variable": "sitting_hours", "using": ["b"]}]},
        diagnostics={"two_way": [("sex", "c")]},
        weights={"by": ["d"]},
        bias={"hold_out": ["e"]},
        release={"drop": ["f"]},
    )
    assert [finding.message.split('"')[1] for finding in found] == list("abcdef")
