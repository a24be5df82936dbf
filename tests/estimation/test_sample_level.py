"""The excess of the published sampling variance under weighting at the sample level."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis
from calimp_core.estimation.sample_level import excess

CODE = "inflated_sampling_variance"


def expansion(strata, size, mean, spread=1.0, **parts):
    """Every other unit responds, and the strata have 1,000 units each."""
    rows = strata * size
    y = mean + spread * np.random.default_rng(1).normal(size=rows)
    frame = pd.DataFrame({"h": np.arange(rows) // size, "N": 1000, "status": np.arange(rows) % 2, "y": y})
    sample = {"file": "s", "strata": "h", "population_size": "N", "response": "status", "respondent": 1}
    recipe = {"sample": sample, "estimate": [{"variable": "y"}], **parts}
    return Analysis(recipe, {"s": frame})


def codes(analysis):
    return {finding.code for finding in analysis.findings()}


@pytest.mark.parametrize("strata", [1, 5, 450])
def test_for_a_constant_the_excess_is_the_whole_variance(strata):
    analysis, size = expansion(strata, 20, mean=3.0, spread=0.0), 20
    closed_form = strata * 1000**2 * (1 - size / 1000) * 3.0**2 * (2 - 1) / (size * (size - 1))
    assert analysis.results[0].variance[0] == pytest.approx(closed_form)
    assert excess(analysis.reweighting_variance, np.full((strata * size, 1), 3.0)) == pytest.approx(closed_form)


def test_the_warning_comes_in_small_strata_and_its_remedy_removes_the_excess():
    published, whole = expansion(30, 20, 4.0), expansion(30, 20, 4.0, variance={"whole_sample": True})
    assert codes(published) - codes(whole) == {CODE}
    y = published.table.numbers("y")[:, None]
    difference = published.results[0].variance[0] - whole.results[0].variance[0]
    assert difference == pytest.approx(excess(published.reweighting_variance, y), rel=0.05)


def test_there_is_no_warning_where_the_weighting_leaves_the_strata_free_or_the_mean_is_small():
    assert CODE not in codes(expansion(30, 20, 4.0, calibration={"sample_model": "1"}))
    assert CODE not in codes(expansion(30, 20, 0.0))
    assert CODE not in codes(expansion(2, 800, 4.0))
