"""Estimates among those who answered."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError

RANDOM = np.random.default_rng(8)
FRAME = pd.DataFrame(
    {
        "psu": np.repeat(np.arange(40), 6),
        "w": RANDOM.uniform(20, 60, 240),
        "vote": RANDOM.choice(["left", "right", None], 240, p=[0.4, 0.45, 0.15]),
        "sex": RANDOM.choice(["f", "m", None], 240, p=[0.47, 0.47, 0.06]),
        "y": np.where(RANDOM.random(240) < 0.2, np.nan, RANDOM.gamma(4, 5, 240)),
        "x": np.where(RANDOM.random(240) < 0.1, np.nan, RANDOM.gamma(4, 5, 240)),
    }
)
FIGURES = ["estimate", "se"]


def analysis(*estimates, frame=FRAME, **parts):
    return Analysis({"sample": {"weight": "w", "cluster": "psu"}, "estimate": estimates, **parts}, frame)


def ratio_with_error(y, x, inside):
    """The ultimate-cluster formula, over all 40 clusters."""
    y, x = (FRAME["w"] * np.where(inside, values, 0) for values in (y, x))
    ratio = y.sum() / x.sum()
    totals = ((y - ratio * x) / x.sum()).groupby(FRAME["psu"]).sum()
    return [ratio, np.sqrt(40 * totals.var())]


def test_a_proportion_is_a_domain_mean_and_the_whole_population_keeps_those_without_a_domain():
    spec = {"statistic": "proportion", "variable": "vote", "category": "left", "by": ["sex"], "gaps": "exclude"}
    table, answered = analysis(spec).estimates().set_index("domain")[FIGURES], FRAME["vote"].notna()
    domains = {
        "": True,
        "sex=f": FRAME["sex"] == "f",
        "sex=m": FRAME["sex"] == "m",
        "sex=(missing)": FRAME["sex"].isna(),
    }
    assert list(table.index) == list(domains)
    for label, inside in domains.items():
        assert table.loc[label].tolist() == pytest.approx(
            ratio_with_error(FRAME["vote"] == "left", 1, answered & inside)
        )


@pytest.mark.parametrize(
    "spec",
    [
        {"statistic": "ratio", "variable": "y", "denominator": "x"},
        {"statistic": "expression", "expression": "total(y) / total(x)"},
    ],
    ids=["ratio", "expression"],
)
def test_a_unit_needs_every_variable_and_a_condition_that_is_known(spec):
    row = analysis(spec | {"gaps": "exclude", "where": 'sex = "f"'}).estimates().loc[0]
    inside = FRAME["y"].notna() & FRAME["x"].notna() & (FRAME["sex"] == "f")
    assert row[FIGURES].tolist() == pytest.approx(ratio_with_error(FRAME["y"], FRAME["x"], inside))
    assert row["answered"] == inside.sum()


@pytest.mark.parametrize(
    "spec",
    [
        {"statistic": "median", "variable": "y"},
        {"statistic": "gini", "variable": "y"},
        {"statistic": "poverty_rate", "variable": "y"},
        {"statistic": "regression", "variable": "y", "using": ["x", "sex"]},
    ],
    ids=lambda spec: spec["statistic"],
)
def test_any_statistic_has_the_value_that_the_complete_records_give(spec):
    complete = FRAME.dropna(subset=["y", *spec.get("using", [])])
    among, expected = analysis(spec | {"gaps": "exclude"}), analysis(spec, frame=complete)
    assert among.estimates()["estimate"].tolist() == pytest.approx(expected.estimates()["estimate"].tolist())


@pytest.mark.parametrize(
    "parts",
    [
        {"imputation": [{"variable": "y", "methods": [{"method": "mean"}]}]},
        {"multiple_imputation": {"imputations": 3, "variables": [{"variable": "y", "method": "bootstrap"}]}},
    ],
    ids=["single", "multiple"],
)
def test_imputed_values_are_left_out_too(parts):
    row = analysis({"statistic": "mean", "variable": "y", "gaps": "exclude"}, **parts).estimates().loc[0]
    assert row[FIGURES].tolist() == pytest.approx(ratio_with_error(FRAME["y"], 1, FRAME["y"].notna()))


@pytest.mark.parametrize("spec", [{"variable": "y"}, {"variable": "w", "by": ["sex"]}], ids=["study", "domain"])
def test_the_refusals_own_fix_leads_on(spec):
    refused = analysis({"statistic": "count"}, spec | {"statistic": "mean"})
    with pytest.raises(InputError, match="among those who answered") as caught:
        refused.estimates()
    [fix] = caught.value.fixes
    assert Analysis(refused.recipe.with_value(fix.path, fix.value), FRAME).estimates()["se"].notna().all()


def test_a_total_is_said_to_be_too_small_and_a_mean_is_not():
    for statistic, codes in (("total", ["sum_of_answers", "among_answers"]), ("mean", ["among_answers"])):
        found = analysis({"statistic": statistic, "variable": "y", "gaps": "exclude"}).findings()
        assert [finding.code for finding in found if "answers" in finding.code] == codes


def test_imputed_nonrespondents_are_refused():
    frame = FRAME.assign(status=np.where(FRAME["y"].isna(), "no", "yes"))
    recipe = {
        "sample": {"weight": "w", "response": "status", "respondent": ["yes"]},
        "treatment": {"nonrespondents": "impute"},
        "imputation": [{"variable": "y", "methods": [{"method": "mean"}]}],
        "estimate": [{"statistic": "mean", "variable": "y", "gaps": "exclude"}],
    }
    with pytest.raises(InputError, match="imputed nonrespondents"):
        Analysis(recipe, frame).estimates()
