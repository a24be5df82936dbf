"""Balance and the hold-out check, against literal sums and seeded Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from calimp_core import Analysis, run
from calimp_core.analysis import bias
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals


def test_balance_gives_literal_means_and_gaps_in_standard_deviations():
    frame = small_survey()
    analysis = analyse(frame, small_totals(frame), calibration={"model": "sex"}, estimate=[{"variable": "y"}])
    table = bias.balance(analysis).set_index(["variable", "category"])
    d, r, w = frame["d"], frame["status"] == "yes", analysis.weights()["weight"]
    cases = {
        ("sex", "male"): (frame["sex"] == "male", 0.48),
        ("x", ""): (frame["x"], 20.5),
        ("z", ""): (frame["z"], np.nan),
    }
    for key, (values, population) in cases.items():
        means = np.array([np.average(values, weights=weights) for weights in (d * r, d, w)])
        sd = np.sqrt(np.average((values - means[1]) ** 2, weights=d))
        gaps = (means - (means[1] if np.isnan(population) else population)) / sd
        found = table.loc[key].drop("note").to_numpy(dtype=float)
        assert_allclose(found, [*means, population, *gaps], atol=1e-9)
    assert not {"y", "u", "d", "status"} & set(table.index.get_level_values(0))


def test_the_hold_out_bias_and_its_standard_error_under_poststratification():
    frame = small_survey(rows=150)
    totals = small_totals(frame)
    row = bias.hold_out(analyse(frame, totals, calibration={"model": "sex"}, bias={"hold_out": ["z"]})).iloc[0]
    difference = variance = 0.0
    for share, (_, cell) in zip([0.52, 0.48], frame.groupby("sex"), strict=True):
        answered = cell[cell["status"] == "yes"]
        mean, v_s = np.average(answered["z"], weights=answered["d"]), cell["d"].sum() / answered["d"].sum()
        difference += share * (mean - np.average(cell["z"], weights=cell["d"]))
        variance += (
            v_s * (v_s - 1) * ((share * answered["d"] * (answered["z"] - mean)) ** 2).sum() / cell["d"].sum() ** 2
        )
    assert (row["compared_with"], row["bias"], row["se"]) == (
        "sample",
        *map(pytest.approx, (difference, variance**0.5)),
    )


def drawn(rng, rows=400, selective=0.0):
    """A sample from an endless population in which the means of x and z are 0. Response follows sex."""
    female, x = rng.random(rows) < 0.5, rng.normal(size=rows)
    z = x + 2 * (female - 0.5) + rng.normal(size=rows)
    responded = rng.random(rows) < 0.5 + 0.3 * female + selective * np.sign(z)
    columns = {"d": 1000.0, "sex": np.where(female, "female", "male"), "x": x, "z": z}
    return pd.DataFrame(columns | {"status": np.where(responded, "yes", "no")})


TOTALS = pd.DataFrame({"sex": ["female", "male", None, None], "of": [None, None, "x", "z"], "total": [2e5, 2e5, 0, 0]})
SIMPLE = {"weight": "d", "response": "status", "respondent": ["yes"]}
CASES = {
    "two levels": ({"model": "sex", "sample_model": "x"}, None, "sample"),
    "two phases": ({"propensity": {"model": "sex"}}, None, "sample"),
    "direct estimation": ({"model": "sex + x", "coverage": "direct"}, None, "sample"),
    "x unknown for nonrespondents": ({"model": "sex + x"}, "x", "sample"),
    "z unknown for nonrespondents": ({"model": "sex + x"}, "z", "population"),
}


@pytest.mark.parametrize("case", CASES)
def test_under_a_right_model_the_bias_is_noise_of_the_stated_size(case):
    calibration, hidden, reference = CASES[case]
    rng, runs, rows = np.random.default_rng(1), 120, []
    for _ in range(runs):
        frame = drawn(rng)
        if hidden:
            frame.loc[frame["status"] == "no", hidden] = np.nan
        analysis = analyse(frame, TOTALS, SIMPLE, calibration=calibration, bias={"hold_out": ["z"]})
        rows.append(bias.hold_out(analysis).iloc[0])
    table = pd.DataFrame(rows)
    scores = table["bias"] / table["se"]
    assert set(table["compared_with"]) == {reference}
    assert table["bias_before"].mean() > 2 * table["se"].mean()
    # Three Monte Carlo standard errors each.
    assert abs(scores.mean()) < 3 / np.sqrt(runs)
    assert abs(scores.std() - 1) < 3 / np.sqrt(2 * runs)


def test_clusters_that_respond_as_a_whole_do_not_raise_false_alarms():
    rng, runs, scores = np.random.default_rng(1), 120, []
    for _ in range(runs):
        frame = drawn(rng, 200).loc[np.arange(600) // 3].reset_index(names="area")
        sample = SIMPLE | {"cluster": "area"}
        table = bias.hold_out(
            analyse(frame, sample=sample, calibration={"sample_model": "sex"}, bias={"hold_out": ["z"]})
        )
        scores.append(table["bias"][0] / table["se"][0])
    assert abs(np.std(scores) - 1) < 3 / np.sqrt(2 * runs)  # It would be √3 if the units were taken as independent.


def test_a_large_bias_is_a_finding_whose_remedy_works():
    frame = drawn(np.random.default_rng(1), 2000, selective=0.15).drop(columns="x")
    analysis = analyse(frame, sample=SIMPLE, calibration={"sample_model": "sex"})
    (finding,) = bias.bias_findings(analysis)
    assert (finding.code, finding.remedy) == ("hold_out_bias", 'Add "z" to the model.')
    mended = analysis.but(calibration={"sample_model": "sex + z"}, bias={"hold_out": ["z"]})
    assert not bias.bias_findings(mended)
    assert "The model fixes it" in bias.hold_out(mended)["note"][0]


def test_many_noise_variables_raise_no_alarm_and_those_beyond_the_limit_are_named():
    rng = np.random.default_rng(1)
    frame = drawn(rng).drop(columns=["x", "z"]).assign(**{f"n{k}": rng.normal(size=400) for k in range(32)})
    (finding,) = bias.bias_findings(analyse(frame, sample=SIMPLE, calibration={"sample_model": "sex"}))
    assert (finding.code, finding.severity) == ("hold_outs_left_out", "note")
    assert '"n30" and "n31"' in finding.message


def test_a_variable_that_cannot_be_checked_says_why():
    frame = small_survey().assign(
        rare=lambda data: np.where(data.index < 4, "a", "b"), name=lambda data: data.index.map("n{}".format)
    )
    table = bias.hold_out(analyse(frame, bias={"hold_out": ["y", "rare", "name"]}))
    notes = table.groupby("variable")["note"].first()
    assert "known neither" in notes["y"]
    assert "Too few respondents" in notes["rare"]
    assert "more than 50 categories" in notes["name"]
    assert not table["large"].any()


def test_direct_estimation_does_not_trust_a_reference_that_may_hold_overcoverage():
    frame = drawn(np.random.default_rng(1), 2000, selective=0.15).assign(u=lambda data: data["z"])
    frame.loc[(frame["status"] == "yes") & (frame["x"] < -1), "status"] = "gone"
    calibration = {"model": "sex", "coverage": "direct"}
    analysis = analyse(frame, TOTALS, SIMPLE | {"overcoverage": ["gone"]}, calibration=calibration)
    table = bias.hold_out(analysis).set_index("variable")
    assert (table.at["z", "compared_with"], table.at["z", "large"]) == ("population", True)
    assert "may be outside the population" in table.at["u", "note"]
    assert not table.at["u", "large"]


def test_a_gap_in_a_column_of_the_frame_that_the_model_does_not_use_stops_nothing():
    frame = small_survey()
    population = pd.concat(8 * [small_survey(2, 270)])  # Its u has gaps.
    recipe = {"sample": DESIGN, "calibration": {"model": "sex", "frame": "frame"}, "estimate": [{"variable": "y"}]}
    analysis = Analysis(recipe | {"bias": {}}, {"sample": frame, "frame": population})
    tables = run(analysis).tables
    assert "known neither" in tables["bias_hold_out"].set_index("variable").at["u", "note"]
    assert tables["bias_balance"].set_index("variable").at["x", "population"] == pytest.approx(population["x"].mean())


def test_a_file_of_respondents_is_checked_against_the_population():
    frame = small_survey(response=1)
    sample = DESIGN | {"respondents_only": True}
    analysis = analyse(frame, small_totals(frame), sample, calibration={"model": "sex"})
    (row,) = bias.hold_out(analysis).to_dict("records")
    mean = analysis.but(estimate=[{"statistic": "mean", "variable": "x"}]).results[0]
    assert (row["variable"], row["compared_with"]) == ("x", "population")
    assert_allclose([row["bias"], row["se"]], [mean.values[0] - 20.5, mean.se[0]])
