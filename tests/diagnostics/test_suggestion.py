"""The suggested model: its steps against plain least squares, and its guards by repeated sampling."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis
from calimp_core.analysis.suggestion import accepted, suggest_model
from calimp_core.simulation.examples import load_example
from tests.support.surveys import analyse

SAMPLE = {"weight": "d", "response": "status", "respondent": ["yes"]}


def survey(rng, log_odds, rows=2000, study=lambda f: f["x"]):
    """Two-valued a, b and c, five-valued e, and numbers x and z; `log_odds` and `study` are functions of them."""
    frame = pd.DataFrame({name: rng.integers(2, size=rows) for name in "abc"})
    frame = frame.assign(e=rng.integers(5, size=rows), x=rng.normal(size=rows), z=rng.normal(size=rows))
    responds = rng.random(rows) < 1 / (1 + np.exp(-log_odds(frame)))
    frame["y"] = (study(frame) + rng.normal(size=rows)).where(responds)
    frame[[*"abce"]] = "k" + frame[[*"abce"]].astype(str)
    return frame.assign(d=rng.choice([5.0, 20.0], rows), status=np.where(responds, "yes", "no"))


def suggested(frame, sample=SAMPLE, **spec):
    return suggest_model(analyse(frame, sample=sample, diagnostics={"suggest": spec}))


@pytest.mark.parametrize("criterion", ["H3", "H1"])
def test_each_step_is_the_linear_calibration_to_its_terms(criterion):
    rng = np.random.default_rng(1)
    frame = survey(rng, lambda f: 1.5 * (f.a == f.b) + 0.5 * f.x - 0.4, 4000, lambda f: f.x + 2 * (f.a == f.b))
    found = suggested(frame, criterion=criterion, start="e")
    assert {("e",), ("x",), ("a", "b")} <= set(found.terms)
    r, d = (frame["status"] == "yes").to_numpy(), frame["d"].to_numpy()
    y, blocks = frame["y"].to_numpy()[r], []
    for term, step in zip(found.terms, found.steps.itertuples(), strict=True):
        cells = frame[[name for name in term if name in "abce"]].assign(all="").sum(axis=1)
        slope = frame[[name for name in term if name in "xz"]].prod(axis=1).to_numpy()
        blocks.append(pd.get_dummies(cells).to_numpy() * slope[:, None])
        x = np.hstack(blocks)
        v = x[r] @ np.linalg.pinv(x[r].T * d[r] @ x[r], rcond=1e-12) @ (d @ x)
        w, variances = d[r] * v, np.diag(np.cov([v, y], aweights=d[r], ddof=0))
        estimate = np.average(y, weights=w)
        h1 = abs(estimate - np.average(y, weights=d[r])) / np.sqrt(variances[1])
        expected = [np.sqrt(variances[0]) / np.average(v, weights=d[r]), h1, estimate, w.std() / w.mean(), v.max()]
        assert [step.h3, step.h1, step.estimate, step.weight_cv, step.max_ratio] == pytest.approx(expected, abs=1e-8)
        assert step.parameters == np.linalg.matrix_rank(x)
    analysis = analyse(frame, sample=SAMPLE, estimate=[{"statistic": "mean", "variable": "y"}])
    final = analysis.but(calibration=accepted(analysis, found.terms).calibration)
    assert final.estimates()["estimate"][0] == pytest.approx(found.steps["estimate"].iloc[-1])


def test_h1_takes_only_what_moves_the_estimate():
    frame = survey(np.random.default_rng(2), lambda f: 0.7 * f.x + 1.2 * f.a, study=lambda f: f.x + f.b)
    assert set(suggested(frame).terms[1:3]) == {("x",), ("a",)}
    assert suggested(frame, criterion="H1").terms == ((), ("x",))


@pytest.mark.parametrize("criterion", ["H3", "H1"])
def test_the_example_leaves_out_its_planted_noise(criterion):
    example = load_example("life_and_health")
    found = suggest_model(
        Analysis(example.recipe.but(diagnostics={"suggest": {"criterion": criterion}}), example.files)
    )
    assert {"birth_quarter", "postcode_digit"} <= set(found.left_out["variable"])
    assert ("age_group",) in found.terms
    assert found.sample_model == ""


def test_pure_noise_is_seldom_chosen_even_when_whole_clusters_respond_alike():
    rng, clustered = np.random.default_rng(3), SAMPLE | {"cluster": "psu"}
    chosen = np.zeros(3)
    for run in range(100):
        units = survey(rng, lambda f: 0.5, rows=150).assign(psu=range(150))
        frame = units.loc[units.index.repeat(5)]
        cases = [(survey(rng, lambda f: 0.5, rows=600), SAMPLE), (frame, clustered), (frame, SAMPLE)]
        for index, (data, sample) in enumerate(cases if run < 20 else cases[:2]):
            chosen[index] += len(suggested(data, sample, max_terms=1).terms) > 1
    assert chosen[:2].max() <= 11  # Exceeded with chance 0.4% at a risk of 5%.
    assert chosen[2] > 10  # So it is the clusters in the test that keep the noise out.


def test_the_suggestion_removes_most_of_the_bias():
    rng, errors = np.random.default_rng(4), []
    for _ in range(25):
        steps = suggested(survey(rng, lambda f: 0.5 + 0.8 * f.x, rows=800)).steps
        errors.append(steps["estimate"].iloc[[0, -1]].to_numpy())
    expansion, left = np.mean(errors, axis=0)
    assert abs(left) < 0.2 * expansion


def test_variables_with_small_cells_or_gaps_are_left_out_with_the_reason():
    frame = survey(np.random.default_rng(5), lambda f: 2 * f.a + f.x - 0.5)
    frame.loc[:9, "a"], frame.loc[0, "x"] = "rare", np.nan
    reasons = suggested(frame).left_out.set_index("variable")["reason"]
    assert "fewer than 20 respondents" in reasons["a"]
    assert "missing values" in reasons["x"]


def test_crossings_must_be_allowed_and_worth_their_columns():
    frame = survey(np.random.default_rng(6), lambda f: 1.5 * f.c + 0.8 * (f.a == f.b) - 0.5, rows=6000)
    assert ("a", "b") in suggested(frame).terms
    for spec in ({"crossings": False}, {"crossing_gain": 1}):
        assert max(map(len, suggested(frame, **spec).terms)) == 1
    assert "suggestion_cut_short" in [finding.code for finding in suggested(frame, max_terms=1).findings]


def test_terms_go_to_the_population_level_where_their_totals_can_be_used():
    frame = survey(np.random.default_rng(7), lambda f: 1.5 * (f.a == f.b) + f.x)
    totals = pd.DataFrame({"a": ["k0", "k1"], "total": [12000, 13000]})
    analysis, reports = analyse(frame, totals, SAMPLE), []
    found = suggest_model(analysis, lambda share, work: reports.append(share))
    assert reports == sorted(reports)
    assert reports[-1] == 1
    calibration = accepted(analysis, [("x",), ("a", "b")]).calibration
    assert (found.model, calibration.model, calibration.sample_model) == ("a", "a", "x + a:b")

    population = frame[["a", "x"]].assign(x=frame["x"].mask(frame.index == 3))
    analysis = Analysis({"sample": SAMPLE, "calibration": {"frame": "frame"}}, {"sample": frame, "frame": population})
    found = suggest_model(analysis)
    assert found.model == "a"
    assert "x" in found.sample_model
    assert any("The totals of x cannot be used" in finding.message for finding in found.findings)
