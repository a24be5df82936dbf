"""The tables of the Weights page, against pandas, closed forms and literal deletion of each unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from calimp_core import InputError
from calimp_core.analysis import weights
from calimp_core.diagnostics.weight_summary import QUANTILES, kish_design_effect
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

MODEL = {"model": "sex + x", "sample_model": "region"}
TOTAL = [{"variable": "y"}]


def calibrated(frame, calibration=MODEL, **recipe):
    return analyse(frame, small_totals(small_survey(rows=len(frame))), calibration=calibration, **recipe)


def linear_ratio(x, d, targets):
    return 1 + x @ np.linalg.solve(x.T @ (d[:, None] * x), targets - d @ x)


def test_kish_in_closed_form():
    assert kish_design_effect(np.full(7, 3.0)) == pytest.approx(1)
    assert kish_design_effect(np.array([1.0, 1, 4])) == pytest.approx(3 * 18 / 36)


def test_the_summary_of_each_factor_and_group_is_that_of_the_manuals_equations():
    frame = small_survey()
    analysis = calibrated(frame, {"model": "sex + x"})
    x = np.column_stack([frame["sex"] == "female", frame["sex"] == "male", frame["x"]]).astype(float)
    d, r, known = frame["d"].to_numpy(), (frame["status"] == "yes").to_numpy(), small_totals(frame)["total"].to_numpy()
    v = linear_ratio(x[r], d[r], known)
    expected = {"d": d[r], "g": linear_ratio(x, d, known)[r], "v": v, "v_s": linear_ratio(x[r], d[r], d @ x)}
    table = pd.concat([weights.summary(analysis), weights.summary(analysis, ("region",))])
    assert len(table) == 5 * 4
    for row in table.to_dict("records"):
        values = (expected | {"w": d[r] * v})[row["weight"]]
        values = values[("region=" + frame["region"][r] == row["group"]) | (row["group"] == "")]
        assert_allclose([row[key] for key in QUANTILES], np.quantile(values, list(QUANTILES.values())))
        assert row["effective_size"] == pytest.approx(values.sum() ** 2 / (values @ values))
        assert row["design_effect"] * row["effective_size"] == pytest.approx(len(values))


@pytest.mark.parametrize("kind", ["d", "g", "v", "v_s", "w"])
@pytest.mark.parametrize("calibration", [MODEL, {}])
def test_a_histogram_holds_every_respondent(kind, calibration):
    frame = small_survey()
    bins = weights.histogram(calibrated(frame, calibration), kind)
    assert bins["units"].sum() == (frame["status"] == "yes").sum()
    assert (bins["high"] > bins["low"]).all()


def test_totals_before_and_after_are_literal_sums():
    frame = small_survey()
    table, r = weights.totals(calibrated(frame)), frame["status"] == "yes"
    x = pd.concat([pd.get_dummies(frame["sex"]), frame["x"], pd.get_dummies(frame["region"])], axis=1).astype(float)
    assert table["level"].tolist() == 3 * ["population"] + 3 * ["sample"]
    assert_allclose(table["sample"], frame["d"] @ x)
    assert_allclose(table["before"], frame["d"][r] @ x[r])
    assert_allclose(table["target"][:3], small_totals(frame)["total"])
    assert_allclose(table["after"], table["target"])
    assert_allclose(table["gap_before"], table["before"] / table["target"] - 1)
    assert not table["gap_after"].any()


def test_a_total_that_ridge_misses_is_shown_as_missed():
    table = weights.totals(calibrated(small_survey(), {"model": "sex + x", "ridge": {"terms": "x"}}))
    assert (table["gap_after"] != 0).tolist() == [False, False, True]


def test_extreme_weights_are_listed_with_their_units_and_reported_with_a_remedy():
    frame = pd.DataFrame({"id": [f"u{k}" for k in range(12)], "d": 10.0, "x": [*10 * [1.0], 0.0, 2.0]})
    totals = pd.DataFrame({"of": [None, "x"], "total": [120.0, 180.0]})
    analysis = analyse(frame, totals, {"weight": "d", "identifier": "id"}, calibration={"model": "1 + x"})
    units = weights.extreme_units(analysis)
    assert units[["row", "identifier", "extreme"]].to_numpy().tolist() == [
        [11, "u10", "negative"],
        [12, "u11", "large ratio"],
    ]
    assert_allclose(units["weight"], [-20, 40])
    found = weights.weight_findings(analysis)
    assert [finding.code for finding in found] == ["negative_weights", "extreme_weights"]
    assert all(finding.remedy for finding in found)
    assert weights.extreme_units(analysis.but(weights={"extreme_ratio": 4.5}))["extreme"].tolist() == ["negative"]
    assert weights.largest_units(analysis, 2)["row"].iloc[0] == 12


def influence_and_deletion(frame, build, count, domain=""):
    """The listed influences, and what happens when each of those units is made a nonrespondent."""

    def estimate(data):
        return build(data).estimates().set_index("domain").at[domain, "estimate"]

    analysis = build(frame).but(weights={"influential": count})
    units, whole, changes = (
        weights.influential_units(analysis, analysis.recipe.estimate[0], None, domain),
        estimate(frame),
        [],
    )
    for row in units["row"]:
        without = frame.copy()
        without.loc[row - 1, ["status", "y", "u"]] = ["no", np.nan, np.nan]
        changes.append(whole - estimate(without))
    return units["influence"].to_numpy(), np.array(changes)


@pytest.mark.parametrize(
    ("calibration", "response"),
    [
        (MODEL, 0.7),
        ({"model": "x", "factor": "x", "factor_power": -1}, 0.7),
        ({}, 0.7),
        ({}, 1.0),
        ({"propensity": {"model": "region"}}, 0.7),
    ],
    ids=["two levels", "ratio", "expansion", "full response", "response groups"],
)
def test_the_influence_on_a_total_is_exactly_the_effect_of_losing_the_unit(calibration, response):
    frame = small_survey(response=response)
    assert_allclose(*influence_and_deletion(frame, lambda data: calibrated(data, calibration, estimate=TOTAL), 4))


RATIO = [{"variable": "y", "methods": [{"method": "ratio", "using": ["z"]}]}]
APPROXIMATE = {
    "raking": {"calibration": MODEL | {"distance": "raking"}},
    "bounds": {"calibration": {"model": "sex + x", "weight_bounds": [1, 68]}},
    "ridge": {"calibration": {"model": "sex + x", "ridge": {"terms": "x", "strength": 200}}},
    "logistic": {"calibration": {"propensity": {"method": "logistic", "model": "x"}}},
    "two phases": {"calibration": {"model": "sex", "propensity": {"method": "logistic", "model": "x"}}},
    "domain mean": {"estimate": [{"statistic": "mean", "variable": "y", "by": ["sex"]}]},
    "ratio": {"estimate": [{"statistic": "ratio", "variable": "y", "denominator": "u"}]},
    "item imputation": {"imputation": RATIO},
    "unit imputation": {"imputation": RATIO, "treatment": {"nonrespondents": "impute"}, "calibration": {}},
}


@pytest.mark.parametrize("case", APPROXIMATE)
def test_other_influences_are_right_to_first_order(case):
    """What is left is of the order of the leverage, which is a few per cent for the most outlying of 3,000 units."""
    frame = small_survey(rows=3000, item_response=0.7 if "imputation" in case else 1.0)
    recipe, domain = {"estimate": TOTAL} | APPROXIMATE[case], "sex=male" if "domain" in case else ""
    assert_allclose(*influence_and_deletion(frame, lambda data: calibrated(data, **recipe), 3, domain), rtol=0.1)


def test_the_units_that_move_a_median_are_heavy_and_pull_towards_their_side():
    analysis = calibrated(small_survey(), {"model": "sex"}, estimate=[{"statistic": "median", "variable": "y"}])
    units = weights.influential_units(analysis, analysis.recipe.estimate[0])
    assert ((units["value"] > analysis.results[0].values[0]) == (units["influence"] > 0)).all()
    assert (units["stratum"] == "c").all()


def test_the_only_respondent_of_a_cell_is_listed_with_the_reason_why_it_has_no_influence():
    frame = small_survey()
    alone = frame.index[frame["status"] == "yes"][0]
    frame.loc[alone, "region"] = "islands"
    analysis = analyse(frame, calibration={"sample_model": "region"}, estimate=TOTAL)
    last = weights.influential_units(analysis, analysis.recipe.estimate[0]).iloc[-1]
    assert (last["row"], last["note"]) == (alone + 1, weights.INDISPENSABLE)


def test_refusals_name_what_is_wrong():
    analysis = analyse(small_survey(response=1), estimate=TOTAL)
    with pytest.raises(InputError, match="no calibration"):
        weights.totals(analysis)
    with pytest.raises(InputError, match='no domain "sex=male"'):
        weights.influential_units(analysis, analysis.recipe.estimate[0], domain="sex=male")
    with pytest.raises(InputError, match='Did you mean "region"'):
        weights.summary(analyse(small_survey(), sample=DESIGN), ("regoin",))
