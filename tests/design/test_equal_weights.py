"""A sample without design weights."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis

RANDOM = np.random.default_rng(5)
POLL = pd.DataFrame(
    {"sex": RANDOM.choice(["f", "m"], 300), "y": RANDOM.normal(5, 2, 300), "x": RANDOM.normal(size=300)}
)
POLL["status"] = RANDOM.choice(["yes", "no"], 300, p=[0.7, 0.3])
POLL["z"] = (POLL["y"] + POLL["x"]).mask(POLL.index % 4 == 0)
MEAN, TOTAL = {"statistic": "mean", "variable": "y"}, {"name": "total", "variable": "y"}
COUNTS = [{"sex": "f", "total": 6000}, {"sex": "m", "total": 3000}]


def test_the_mean_is_that_of_a_simple_random_sample_and_the_total_is_withheld():
    analysis = Analysis({"estimate": [MEAN, TOTAL]}, POLL)
    table = analysis.estimates()
    assert table.loc[0, ["estimate", "se"]].tolist() == pytest.approx([POLL["y"].mean(), POLL["y"].sem()])
    assert table.loc[1, ["estimate", "se"]].isna().all()
    assert [finding.code for finding in analysis.findings()] == ["equal_weights", "size_unknown"]


@pytest.mark.parametrize("source", [{"totals": COUNTS}, {"frame": "frame"}], ids=["totals", "frame"])
def test_the_population_size_sets_the_weights_so_that_bounds_keep_their_meaning(source):
    calibration = {"model": "sex", "distance": "logit", "bounds": [0.5, 2], **source}
    files = {"sample": POLL, "frame": pd.DataFrame({"sex": ["f"] * 6000 + ["m"] * 3000})}
    analysis = Analysis({"calibration": calibration, "estimate": [TOTAL]}, files)
    assert analysis.weights()["design_weight"].tolist() == [30] * 300
    assert analysis.estimates().loc[0, "estimate"] == pytest.approx(POLL.groupby("sex")["y"].mean() @ [6000, 3000])
    assert [finding.code for finding in analysis.findings()] == ["equal_weights"]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("sample", [{"respondents_only": True}, {"response": "status", "respondent": ["yes"]}], ids=str)
def test_a_weight_of_one_is_not_taken_for_a_census(version, sample):
    recipe = {
        "version": version,
        "calibration": {"model": "sex", "totals": [{"sex": "f", "total": 60}, {"sex": "m", "total": 40}]},
        "imputation": [{"variable": "z", "methods": [{"method": "regression", "using": ["x"]}]}],
        "estimate": [MEAN, {"statistic": "mean", "variable": "z"}, {"statistic": "median", "variable": "y"}],
    }
    unweighted = Analysis(recipe | {"sample": sample}, POLL).estimates()
    weighted = Analysis(recipe | {"sample": sample | {"weight": "d"}}, POLL.assign(d=1e6)).estimates()
    for column in ("estimate", "se", "ci_low", "ci_high"):
        assert unweighted[column].tolist() == pytest.approx(weighted[column].tolist(), rel=1e-4)


def test_a_column_that_looks_like_a_weight_is_offered():
    analysis = Analysis({"estimate": [MEAN]}, POLL.assign(final_weight=np.arange(1.5, 301)))
    [fix] = next(finding.fixes for finding in analysis.findings() if finding.code == "unused_weight")
    mended = Analysis(analysis.recipe.with_value(fix.path, fix.value), analysis.source)
    assert mended.estimates().loc[0, "estimate"] == pytest.approx(np.average(POLL["y"], weights=np.arange(1.5, 301)))
