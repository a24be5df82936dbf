"""Chapter 11 of Lundström and Särndal (2001): its examples, and its formulas summed term by term."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from tests.calibration.support import STATUS, codes, columns
from tests.support.surveys import analyse, small_survey, small_totals, stratified_double_sum

DESIGN = {"strata": ["stratum"], "population_size": "N", **STATUS}
PARTS = ["estimate", "var_sampling", "var_nonresponse"]
FRAME = small_survey(rows=120).assign(
    status=lambda frame: frame["status"].where(
        frame.index % 7 > 0, frame["status"].map({"yes": "outside", "no": "gone"})
    )
)
STRATUM_SIZES = FRAME.groupby("stratum")["N"].first()
D, X, TOTALS = FRAME["d"].to_numpy(), columns(FRAME, "sex", "x")[:, [1, 2, 0]], small_totals(FRAME)["total"].to_numpy()
PERSISTORS, RESPONDED, IN_SCOPE = (
    FRAME["status"].isin(statuses).to_numpy() for statuses in (["yes"], ["yes", "outside"], ["yes", "no"])
)
# Units outside the population have answers here, which must count for nothing.
Y = np.where(PERSISTORS, FRAME["y"], 0.0)
IMPUTED = {
    "treatment": {"nonrespondents": "impute"},
    "imputation": [{"variable": "y", "methods": [{"method": "auxiliary_value", "using": ["z"]}]}],
}


def analysis(frame=FRAME, totals=None, sample=DESIGN, estimate=({"variable": "y"},), recipe=None, **calibration):
    totals = small_totals(FRAME) if totals is None else totals
    calibration = {"model": "sex + x", **calibration}
    return analyse(frame, totals, sample, calibration=calibration, estimate=estimate, **(recipe or {}))


def by_stratum(**calibration):
    return analysis(totals=STRATUM_SIZES.rename("total").reset_index(), model="stratum", **calibration)


def ratios(rows, totals):
    return rows * (1 + X @ np.linalg.solve(X.T @ ((D * rows)[:, None] * X), totals - (D * rows) @ X))


def literal_variance(v_s, g=1.0):
    e = Y - X @ np.linalg.solve(X.T @ ((D * v_s)[:, None] * X), X.T @ (D * v_s * Y))
    sampling = stratified_double_sum(FRAME, g * v_s * e) - np.sum(D * (D - 1) * v_s * (v_s - 1) * (g * e) ** 2)
    return sampling, np.sum(D**2 * v_s * (v_s - 1) * e**2)


@pytest.mark.parametrize(
    ("coverage", "divisor"), [("persistor", RESPONDED), ("direct", PERSISTORS)], ids=["11.2.1", "11.3.1"]
)
def test_the_examples(coverage, divisor):
    """(11.2.4) divides N_Fh by m_ph + m_\\ph, and (11.3.3) by m_ph alone."""
    weights = FRAME["stratum"].map(STRATUM_SIZES / FRAME[divisor].groupby("stratum").size()) * PERSISTORS
    found = by_stratum(coverage=coverage)
    assert found.weights()["weight"].to_numpy() == pytest.approx(weights.to_numpy(), rel=1e-12)
    assert found.results[0].values[0] == pytest.approx(weights @ Y, rel=1e-12)


def test_the_persistor_total_and_its_variance():
    """(11.2.2) and (11.2.3); (11.2.8) to (11.2.13)."""
    found = analysis()
    expected = literal_variance(ratios(RESPONDED, D @ X), g=ratios(np.ones(len(D)), TOTALS))
    assert list(found.estimates()[PARTS].iloc[0]) == pytest.approx([D * ratios(RESPONDED, TOTALS) @ Y, *expected])
    assert "persistor_total" in codes(found)


@pytest.mark.parametrize("alternative", [1, 2])
def test_direct_estimation_and_its_variance_as_printed(alternative):
    """(11.3.1) and (11.3.2); (11.3.6) to (11.3.10) with v_s from (11.2.8) or (11.3.11)."""
    v_s = PERSISTORS * (ratios(RESPONDED, D @ X) if alternative == 1 else ratios(PERSISTORS, (D * IN_SCOPE) @ X))
    found = analysis(coverage="direct", coverage_alternative=alternative, coverage_simplified=True).estimates()
    assert list(found[PARTS].iloc[0]) == pytest.approx([D * ratios(PERSISTORS, TOTALS) @ Y, *literal_variance(v_s)])


@pytest.mark.parametrize(("coverage", "calibrated"), [("persistor", np.ones(len(D))), ("direct", IN_SCOPE)])
def test_imputed_nonrespondents(coverage, calibrated):
    """(11.2.5) and (11.3.4)."""
    completed = np.where(PERSISTORS, Y, FRAME["z"] * IN_SCOPE)
    found = analysis(recipe=IMPUTED, coverage=coverage).results[0]
    assert found.values[0] == pytest.approx(D * ratios(calibrated, TOTALS) @ completed)


def test_compensation_moves_the_whole_total_and_its_interval_alone():
    plain, compensated = (
        analysis(estimate=[{"variable": "y", "by": ["sex"], **more}]) for more in ({}, {"compensation": 900})
    )
    shown = ["estimate", "ci_low", "ci_high", "se"]
    difference = (compensated.estimates()[shown] - plain.estimates()[shown]).to_numpy()
    assert difference == pytest.approx(np.array([[900, 900, 900, 0], [0] * 4, [0] * 4]), abs=1e-6)
    assert "compensation" in codes(compensated)


def test_only_the_persistor_total_needs_x_for_overcoverage():
    frame = FRAME.assign(x=FRAME["x"].where(IN_SCOPE))
    with pytest.raises(InputError, match=r'"x".*Overcoverage is calibrated too'):
        analysis(frame).estimates()
    found, complete = (analysis(f, coverage="direct", coverage_alternative=2).estimates() for f in (frame, FRAME))
    pd.testing.assert_frame_equal(found, complete)


UNKNOWN = DESIGN | {"nonrespondent": [], "unknown_eligibility": ["no"]}


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"coverage_alternative": 2}, "but the persistor total is estimated"),
        ({"coverage": "direct", "sample_model": "z"}, "population-level terms only"),
        ({"coverage": "direct", "coverage_alternative": 2, "sample": UNKNOWN}, "that is unknown for rows"),
        ({"coverage": "direct", "estimate": [{"variable": "y", "compensation": 1}]}, "already covers"),
    ],
)
def test_refusals(choices, message):
    with pytest.raises(InputError, match=message):
        analysis(**choices).estimates()
