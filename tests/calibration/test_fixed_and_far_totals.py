"""Fixed weights, units that the register knows to be outside, and totals that the sample contradicts."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from calimp_core.analysis.calibration import totals as totals_table
from calimp_core.analysis.replicates import second_opinion
from tests.support.surveys import DESIGN, analyse, small_survey

TOTAL = [{"variable": "y", "by": "stratum"}]
LARGE = 'stratum = "a"'


def firms(response=0.75):
    """The stratum a is taken, and answers, in full."""
    frame, everyone = small_survey(rows=150, response=response), small_survey(rows=150, response=1.0)
    large = frame["stratum"] == "a"
    frame.loc[large] = everyone.loc[large].assign(N=50, d=1.0)
    return frame


def totals_of(frame, x_factor=1.03):
    sizes = frame.groupby("stratum", as_index=False).agg(total=("N", "first"))
    return pd.concat([sizes, pd.DataFrame({"of": ["x"], "total": [x_factor * frame["d"] @ frame["x"]]})])


def finding(analysis, code):
    return next((found for found in analysis.findings() if found.code == code), None)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "options",
    [{}, {"distance": "logit", "bounds": (1.05, 3)}, {"sample_model": "sex"}, {"propensity": {"model": "sex"}}],
    ids=["linear", "logit", "two levels", "response model"],
)
def test_fixed_units_stand_for_themselves_and_the_rest_is_a_survey_of_its_own(version, options):
    frame, model = firms(), {"model": "stratum + x", **options}
    large, totals = frame["stratum"] == "a", totals_of(frame)
    left = totals.iloc[1:].assign(total=lambda rows: rows["total"] - (rows["of"] == "x") * frame.loc[large, "x"].sum())
    whole = analyse(frame, totals, version=version, calibration=model | {"fixed": LARGE}, estimate=TOTAL)
    rest = analyse(frame[~large], left, version=version, calibration=model, estimate=TOTAL)
    (found,), (expected,) = whole.results, rest.results
    assert (whole.weights()["weight"][large] == 1).all()
    assert found.values[0] == pytest.approx(
        expected.values[0] + frame.loc[large, "y"].sum(), rel=1e-3 if "sample_model" in options else 1e-9
    )
    assert (
        found.se[[0, 2, 3]] == pytest.approx(expected.se, rel=1e-2 if "sample_model" in options else 1e-7)
        and found.se[1] == 0
    )


def test_replicates_keep_the_fixed_weights():
    frame = firms(response=1.0)
    recipe = {"calibration": {"model": "stratum + x", "fixed": LARGE}, "replicates": {"method": "jackknife"}}
    analysis = analyse(frame, totals_of(frame), estimate=TOTAL, **recipe)
    table, _ = second_opinion(analysis, analysis.recipe.estimate)
    assert table["se_replicate"][1] == 0 and table["ratio"][0] == pytest.approx(1, abs=0.05)


def test_a_take_all_stratum_that_is_reweighted_draws_a_warning_that_its_fix_ends():
    frame = firms()
    analysis = analyse(frame, totals_of(frame), calibration={"model": "stratum + x"}, estimate=TOTAL)
    (fix,) = finding(analysis, "take_all_reweighted").fixes
    mended = analysis.but(calibration=analysis.recipe.with_value(fix.path, fix.value).calibration)
    assert fix.value == LARGE and finding(mended, "take_all_reweighted") is None
    assert mended.results[0].values[1] == pytest.approx(frame.query("stratum == 'a'")["y"].sum())


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("x < 0", "No respondent meets"),
        ("x > 0", "Every respondent"),
        ('stratum = "b"', "about the rest of the sample"),
    ],
)
def test_a_condition_that_leaves_no_solution_is_refused(condition, message):
    frame = firms()
    with pytest.raises(InputError, match=message):
        analyse(frame, totals_of(frame), calibration={"model": "stratum + x", "fixed": condition}).weights()


@pytest.mark.parametrize(
    "calibration", [{}, {"model": "1", "totals": [{"total": 1000}]}], ids=["expanded", "calibrated"]
)
def test_firms_that_the_register_knows_to_be_closed_keep_their_share(calibration):
    frame = pd.DataFrame({"N": 1000, "status": np.repeat(["yes", "no", "closed"], [60, 20, 20])})
    sample = {"population_size": "N", "response": "status", "respondent": "yes", "overcoverage_nonrespondent": "closed"}
    recipe = {"sample": sample, "calibration": calibration, "estimate": [{"statistic": "count"}]}
    new, old = analyse(frame, version=2, **recipe), analyse(frame, **recipe)
    assert new.results[0].values[0] == pytest.approx(800)
    assert new.results[0].se[0] == pytest.approx(1000 * np.sqrt(0.9 * 0.8 * 0.2 / 99), rel=0.01)
    assert old.results[0].values[0] == pytest.approx(1000) and finding(new, "overcoverage_reweighted") is None
    (fix,) = finding(old, "overcoverage_reweighted").fixes
    assert old.but(treatment=old.recipe.with_value(fix.path, fix.value).treatment).results[0].values[
        0
    ] == pytest.approx(800)


def test_a_total_is_tested_against_the_whole_samples_estimate():
    frame = small_survey(rows=900)
    analysis = analyse(frame, totals_of(frame, 1.25), calibration={"model": "stratum + x"})
    estimate = analyse(frame.assign(status="yes"), estimate=[{"variable": "x"}]).results[0]
    row = totals_table(analysis).iloc[-1]
    assert row["standard_errors"] == pytest.approx(0.25 * estimate.values[0] / estimate.se[0])
    assert "total for x is" in finding(analysis, "total_far_from_sample").message.replace('"', "")
    assert (
        finding(analyse(frame, totals_of(frame), calibration={"model": "stratum + x"}), "total_far_from_sample") is None
    )


@pytest.mark.parametrize(("factor", "is_far"), [(1.0, False), (1.6, True)])
def test_what_nonresponse_could_explain_is_not_held_against_a_total(factor, is_far):
    frame = small_survey(rows=9000, response=1.0)
    totals, answers = (
        totals_of(frame, factor),
        np.random.default_rng(1).random(9000) < np.where(frame["x"] > 20, 0.4, 0.8),
    )
    frame = frame.assign(status=np.where(answers, "yes", "no"), x=frame["x"].where(answers))
    analysis = analyse(frame, totals, DESIGN, calibration={"model": "stratum + x"})
    assert totals_table(analysis)["estimated"].iloc[-1] < 0.92 * totals_of(frame.assign(x=20), 1)["total"].iloc[-1]
    assert (finding(analysis, "total_far_from_sample") is not None) == is_far


def test_a_total_that_only_respondents_give_is_tested_within_the_strata():
    frame = small_survey(rows=900)
    frame["x"] = frame["x"] * np.where(frame["stratum"] == "a", 30, 1)
    totals, frame["x"] = totals_of(frame, 1.4), frame["x"].where(frame["status"] == "yes")
    analysis = analyse(frame, totals, calibration={"model": "stratum + x"})
    strata = frame.groupby("stratum")
    size, answers, mean, spread = strata["N"].first(), strata["x"].count(), strata["x"].mean(), strata["x"].std()
    allowance, se = size @ (spread * (1 - answers / strata.size())), (size**2 / answers - size) @ spread**2
    row = totals_table(analysis).iloc[-1]
    assert row["estimated"] == pytest.approx(size @ mean)
    assert row["standard_errors"] == pytest.approx((row["target"] - size @ mean - allowance) / se**0.5, rel=0.02)
    assert finding(analysis, "total_far_from_sample")
