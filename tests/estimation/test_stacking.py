"""Shares whose columns are stacked give what they give one by one."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.analysis import publication
from calimp_core.estimation import solutions, stacking
from calimp_core.estimation.imputed_items import ImputedItem
from calimp_core.linalg.forms import Forms
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

CLUSTERED = DESIGN | {"population_size": None, "cluster": "home"}
HOT_DECK = [{"variable": "answer", "groups": ["sex"], "methods": [{"method": "hot_deck"}]}]
NEIGHBOUR = [{"variable": "answer", "methods": [{"method": "nearest_neighbour", "using": ["z"]}]}]
MODEL = {"model": "sex + x"}
CASES = {
    "two levels": {"calibration": MODEL | {"sample_model": "stratum"}},
    "overlapping levels": {"sample": CLUSTERED, "calibration": MODEL | {"sample_model": "sex:region"}},
    "no population totals": {"calibration": {"sample_model": "region"}},
    "small clusters": {"sample": CLUSTERED},
    "clusters of all sizes": {"sample": CLUSTERED | {"cluster": "town"}},
    "single units": {"sample": CLUSTERED | {"strata": ["few"], "cluster": "town", "single_unit_strata": "centre"}},
    "poisson": {
        "sample": DESIGN | {"population_size": None, "weight": None, "probability": "p", "selection": "poisson"}
    },
    "two phases": {"sample": CLUSTERED | {"second_phase": {"selected": "x > 10", "strata": ["sex"]}}},
    "ridge": {"calibration": MODEL | {"ridge": {"terms": "x", "strength": 1}}},
    "households": {"sample": CLUSTERED, "calibration": MODEL | {"household": "home"}},
    "household item": {"sample": CLUSTERED, "variable": [{"name": "answer", "same_within": "home"}]},
    "propensities": {
        "sample": CLUSTERED | {"weight": None, "probability": "p"},
        "calibration": {"model": "sex", "propensity": {"method": "logistic", "model": "x"}},
        "imputation": NEIGHBOUR,
    },
    "imputed nonrespondents": {"treatment": {"nonrespondents": "impute"}, "imputation": NEIGHBOUR},
}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_estimates_differences_and_findings_are_the_same(case, version, monkeypatch):
    frame = small_survey(rows=300, item_response=0.6).assign(home=np.arange(300) // 6 * 3 + np.arange(300) % 3)
    frame = frame.assign(p=1 / frame["d"], town=np.sqrt(frame["home"] * 4).astype(int) % 20)
    frame["few"] = np.minimum(frame["town"], 5)
    frame["answer"] = pd.cut(frame["u"], [-99, 28, 38, 999], labels=["low", "middle", "high"]).astype(object)
    shares = {"statistic": "proportion", "variable": "answer", "by": ["region"], "compare": True, "where": "x > 8"}
    counts = shares | {"statistic": "count", "variable": "sex", "where": None}
    specs = [shares, counts, shares | {"name": "by sex", "by": ["sex"], "compare": False}]
    table = [{"rows": ["answer"], "columns": ["region", "stratum"]}]
    recipe = {"version": version, "calibration": MODEL, "imputation": HOT_DECK, "estimate": specs, "table": table}
    recipe |= CASES[case]
    found, evaluations, evaluated = [], [], Forms.__call__
    monkeypatch.setattr(solutions, "FEWEST_LAYERED", 0)
    monkeypatch.setattr(
        Forms, "__call__", lambda *given: evaluations.append((most, len(given[1].widths))) or evaluated(*given)
    )
    paired, pair = [], ImputedItem.between_layers
    monkeypatch.setattr(ImputedItem, "between_layers", lambda item: paired.append(most) or pair(item))
    for most in (stacking.MAX_ENTRIES, 0):
        monkeypatch.setattr(stacking, "MAX_ENTRIES", most)
        analysis = analyse(frame, small_totals(frame), **recipe)
        spec = analysis.recipe.estimate[0]
        results = [(spec, result) for result in analysis.estimate(spec)]
        # All the categories in their order are combined as layers, and any others are stacked one by one.
        covariance = np.vstack([analysis.covariance(results), analysis.covariance(results[::-1])])
        frames = (
            analysis.estimates(),
            analysis.differences(),
            pd.DataFrame(covariance),
            publication.tests_frame(publication.panels(analysis)),
        )
        found.append((frames, analysis.findings()))
    assert max(blocks for _, blocks in evaluations) == 2 and paired and all(paired + [most for most, _ in evaluations])
    for stacked, plain in zip(found[0][0], found[1][0], strict=True):
        pd.testing.assert_frame_equal(stacked, plain, rtol=1e-8, atol=1e-11)
    assert found[0][1] == found[1][1]
