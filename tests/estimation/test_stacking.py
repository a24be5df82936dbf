"""Shares whose columns are stacked give what they give one by one."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.estimation import stacking
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

CLUSTERED = DESIGN | {"population_size": None, "cluster": "home"}
HOT_DECK = [{"variable": "answer", "groups": ["sex"], "methods": [{"method": "hot_deck"}]}]
CASES = {
    "published": {"calibration": {"model": "sex + x", "sample_model": "stratum"}, "imputation": HOT_DECK},
    "adjusted": {"version": 2, "sample": CLUSTERED, "calibration": {"model": "sex + x"}, "imputation": HOT_DECK},
    "propensities": {
        "version": 2,
        "sample": CLUSTERED | {"weight": None, "probability": "p"},
        "calibration": {"model": "sex", "propensity": {"method": "logistic", "model": "x"}},
        "imputation": [{"variable": "answer", "methods": [{"method": "nearest_neighbour", "using": ["z"]}]}],
    },
}


@pytest.mark.parametrize("case", CASES)
def test_estimates_differences_and_findings_are_the_same(case, monkeypatch):
    frame = small_survey(rows=300, item_response=0.8).assign(home=np.arange(300) // 6, p=lambda f: 1 / f["d"])
    frame["answer"] = pd.cut(frame["u"], [-99, 28, 38, 999], labels=["low", "middle", "high"]).astype(object)
    shares = {"statistic": "proportion", "variable": "answer", "by": ["region"], "compare": True, "where": "x > 8"}
    specs = [shares, shares | {"statistic": "count", "variable": "sex", "where": None}]
    monkeypatch.setattr(stacking, "SMALL", 0)
    found = []
    for most in (stacking.MAX_ENTRIES, 0):
        monkeypatch.setattr(stacking, "MAX_ENTRIES", most)
        analysis = analyse(frame, small_totals(frame), estimate=specs, **CASES[case])
        spec = analysis.recipe.estimate[0]
        covariance = analysis.covariance([(spec, result) for result in analysis.estimate(spec)])
        found.append((analysis.estimates(), analysis.differences(), pd.DataFrame(covariance), analysis.findings()))
    for stacked, plain in zip(found[0][:3], found[1][:3], strict=True):
        pd.testing.assert_frame_equal(stacked, plain, rtol=1e-8, atol=1e-11)
    assert found[0][3] == found[1][3]
