"""The sensitivity analysis, against the estimate from a sample whose nonrespondents really differ."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from calimp_core.analysis import bias
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

MEAN_IMPUTATION = [{"variable": "y", "groups": ["sex"], "methods": [{"method": "mean"}]}]
STATISTICS = [
    {"variable": "y"},
    {"statistic": "mean", "variable": "y"},
    {"statistic": "ratio", "variable": "y", "denominator": "one"},
    {"statistic": "expression", "expression": "total(y) * total(y) / count()"},
]


def poststratified(frame, estimate, **recipe):
    return analyse(frame, small_totals(frame), calibration={"model": "sex"}, estimate=[estimate], **recipe)


def sensitivity(analysis):
    return bias.sensitivity(analysis, analysis.recipe.estimate[0])


@pytest.mark.parametrize("estimate", STATISTICS, ids=lambda estimate: estimate.get("statistic", "total"))
@pytest.mark.parametrize("nonrespondents", ["reweight", "impute"])
def test_the_value_is_that_of_a_full_sample_whose_gaps_lie_above_their_cells_mean(estimate, nonrespondents):
    frame = small_survey(item_response=0.8).assign(one=1.0)
    treated = {"imputation": MEAN_IMPUTATION, "treatment": {"nonrespondents": nonrespondents}}
    found = sensitivity(poststratified(frame, estimate, **treated))
    sums = frame.assign(total=frame["d"] * frame["y"], size=frame["d"] * frame["y"].notna()).groupby("sex")
    filled = frame["y"].fillna(sums["total"].transform("sum") / sums["size"].transform("sum") + 7)
    full = poststratified(frame.assign(y=filled, status="yes"), estimate)
    assert found.value(7) == pytest.approx(full.results[0].values[0])
    assert found.missing_share == pytest.approx(np.average(frame["y"].isna(), weights=full.weights()["weight"]))


@pytest.mark.parametrize(
    "estimate", [STATISTICS[1], {"statistic": "proportion", "variable": "region", "category": "east"}]
)
def test_the_tipping_point_of_a_mean_is_the_margin_of_error_over_the_missing_share(estimate):
    frame = small_survey()
    frame.loc[frame["status"] == "no", "region"] = None
    analysis = analyse(frame, estimate=[estimate])
    found, share = sensitivity(analysis), np.average(frame["status"] == "no", weights=frame["d"])
    point = 1.959964 * analysis.results[0].se[0] / share
    assert found.tipping_points == pytest.approx((-point, point))
    assert found.covers(0.99 * point) and not found.covers(1.01 * point)
    assert found.reach > point


@pytest.mark.parametrize("difference", [-30, -4, 2.5, 30])
def test_a_quantile_is_that_of_the_mixture(difference):
    frame = small_survey()
    analysis = analyse(frame, estimate=[{"statistic": "quantile", "variable": "y", "probability": 0.37}])
    r = frame.assign(w=analysis.weights()["weight"]).query("status == 'yes'")
    mixture = pd.Series([*r["d"], *(r["w"] - r["d"])], [*r["y"], *(r["y"] + difference)]).sort_index()
    assert sensitivity(analysis).value(difference) == pytest.approx((mixture.cumsum() >= 0.37 * mixture.sum()).idxmax())


def test_overcoverage_is_not_among_the_unobserved():
    frame = small_survey().assign(d=10.0)
    frame.loc[frame.index[frame["status"] == "yes"][:9], ["status", "y"]] = ["gone", np.nan]
    sample = {"weight": "d", "response": "status", "respondent": ["yes"], "overcoverage": ["gone"]}
    found = sensitivity(analyse(frame, sample=sample, estimate=STATISTICS[1:2]))
    assert found.missing_share == pytest.approx((frame["status"] == "no").mean())


def test_the_recipes_difference_is_used_and_a_stray_one_is_reported():
    analysis = analyse(
        small_survey(), estimate=STATISTICS[1:2], bias={"differences": {"y": 50, "yy": 1}, "hold_out": ["x"]}
    )
    outputs = bias.outputs(analysis)
    (row,) = outputs.tables["bias_sensitivity"].to_dict("records")
    assert row["value"] == pytest.approx(row["estimate"] + 50 * row["missing_share"])
    assert not row["covered"]
    assert [finding.code for finding in outputs.findings] == ["unused_difference"]


@pytest.mark.parametrize(
    ("frame", "sample", "estimate", "reason"),
    [
        (small_survey(response=1), DESIGN, {"variable": "y"}, "Every sampled unit responded"),
        (small_survey(response=1), DESIGN | {"respondents_only": True}, {"variable": "y"}, "respondents only"),
        (small_survey(), DESIGN, {"statistic": "count"}, "no study variable"),
        (small_survey().assign(y=lambda data: 0 * data["y"]), DESIGN, {"variable": "y"}, "does not vary"),
    ],
)
def test_refusals_say_why(frame, sample, estimate, reason):
    with pytest.raises(InputError, match=reason):
        sensitivity(analyse(frame, sample=sample, estimate=[estimate]))
