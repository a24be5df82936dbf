"""The tables of the three principles, against R, pandas and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from calimp_core.analysis import diagnostics
from calimp_core.analysis.candidates import candidates, study_names
from calimp_core.diagnostics.response import Variation, outcome_rates
from calimp_core.errors import InputError
from calimp_core.simulation.examples import load_example
from tests.support.command import calimp, write_example
from tests.support.r import run_r
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

WITHOUT_CORRECTION = {key: value for key, value in DESIGN.items() if key != "population_size"}


def between_groups(values, weights, groups):
    return Variation([values], weights, weights > 0).between(groups)


def rows_of(table, variable):
    return table[table["variable"] == variable]


@pytest.mark.r
def test_rates_and_shares_agree_with_r_under_clusters():
    frame = small_survey(rows=240).assign(psu=np.arange(240) % 24, responded=lambda f: 1 * (f["status"] == "yes"))
    expected = run_r(
        """design <- svydesign(~psu, strata = ~stratum, weights = ~d, data = s, nest = TRUE)
        by <- svyby(~responded, ~sex + region, design, svymean)
        fit <- anova(lm(responded ~ region, s, weights = d))
        cbind(by[order(by$sex, by$region), ], between = fit[1, 2], share = fit[1, 2] / sum(fit[, 2]))""",
        s=frame,
    )
    analysis = analyse(frame, sample=WITHOUT_CORRECTION | {"cluster": "psu"})
    found = diagnostics.two_way_rates(analysis, "sex", "region")
    np.testing.assert_allclose(found[["weighted_rate", "se"]], expected[["responded", "se"]], rtol=1e-9)
    strength = rows_of(diagnostics.response_strength(analysis), "region")
    np.testing.assert_allclose(strength[["between_groups", "share"]], expected[["between", "share"]][:1], rtol=1e-9)


def test_a_census_keeps_the_binomial_interval_and_extreme_rates_get_wilsons():
    status = ["yes"] * 15 + ["no"] * 5 + ["yes"] * 10 + ["no"] * 10
    frame = pd.DataFrame({"stratum": "a", "N": 40, "d": 1, "g": ["a"] * 20 + ["b"] * 10 + ["c"] * 10, "status": status})
    rates = diagnostics.category_rates(analyse(frame), "g")
    assert rates[["sampled", "respondents"]].to_numpy().tolist() == [[20, 15], [10, 10], [10, 0]]
    assert rates["se"][0] == pytest.approx(np.sqrt(0.75 * 0.25 / 20))
    expected = [binomtest(k, n).proportion_ci(method="wilson") for k, n in [(15, 20), (10, 10), (0, 10)]]
    np.testing.assert_allclose(rates[["ci_low", "ci_high"]], expected, atol=1e-12)


def test_intervals_cover_the_mean_response_probability():
    rng, covered = np.random.default_rng(3), []
    stratum, group = np.repeat([0, 1], 6000), np.tile(np.arange(400), 30)
    chance = np.array([0.5, 0.8])[stratum]
    frame = pd.DataFrame({"stratum": stratum, "N": np.array([7500, 30000])[stratum], "g": group.astype(str)})
    frame["d"] = frame["N"] / 6000
    for _ in range(5):
        analysis = analyse(frame.assign(status=np.where(rng.random(12000) < chance, "yes", "no")))
        rates, truth = diagnostics.category_rates(analysis, "g"), np.average(chance, weights=frame["d"])
        covered += list((rates["ci_low"] < truth) & (truth < rates["ci_high"]))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_the_share_beyond_chance_is_the_adjusted_r_squared_and_fits_unequal_weights():
    rng = np.random.default_rng(1)
    groups = np.arange(60) % 4
    part = between_groups(groups + rng.normal(size=60), np.full(60, 3.0), groups)
    assert part.adjusted_share == pytest.approx(1 - (1 - part.share) * 59 / 56)
    weights = rng.gamma(1, 1, 60)
    noise = [between_groups(rng.normal(size=60), weights, groups) for _ in range(3000)]
    assert sum(p.between for p in noise) / sum(p.total for p in noise) == pytest.approx(noise[0].chance, rel=0.05)


def test_ineligible_units_are_left_out_and_unknown_ones_give_the_aapor_rates():
    status = np.repeat(["yes", "no", "unknown", "moved"], [60, 20, 10, 20])
    frame = pd.DataFrame({"d": np.where(status == "no", 4, 2), "g": "a", "status": status})
    codes = {"respondent": "yes", "nonrespondent": "no", "unknown_eligibility": "unknown", "overcoverage": "moved"}
    analysis = analyse(frame, sample={"weight": "d", "response": "status", **codes})
    rates = outcome_rates(analysis.sample).set_index("measure")
    assert rates["rate"].to_dict() == pytest.approx({"RR1": 60 / 90, "RR3": 60 / 88, "RR5": 60 / 80, "e": 0.8})
    assert rates["weighted_rate"]["RR3"] == pytest.approx(120 / (200 + 20 * 200 / 240))
    assert diagnostics.category_rates(analysis, "g")[["sampled", "rate"]].iloc[0].tolist() == [90, 60 / 90]


def test_candidates_are_what_nonrespondents_have_and_gaps_form_a_category():
    frame = small_survey(rows=200)
    frame = frame.assign(filled=frame["u"].fillna(-9), note=[f"text {row}" for row in range(200)], same=1)
    frame.loc[:9, "x"] = np.nan
    analysis = analyse(frame, diagnostics={"groups": 2})
    assert candidates(analysis) == ("stratum", "sex", "region", "x", "z")
    assert study_names(analysis) == ("y", "u", "filled")
    rates = rows_of(diagnostics.response_rates(analysis), "x")
    assert rates["sampled"].tolist() == [95, 95, 10]
    assert rates["category"].iloc[-1] == "(missing)"


def test_study_means_expand_within_strata_and_codes_get_shares():
    frame = small_survey(rows=150, item_response=0.8)
    frame["class"] = np.digitize(frame["y"], [35, 55]) + 0 * frame["y"]
    estimate = [{"statistic": "mean", "variable": "y"}, {"statistic": "proportion", "variable": "class"}]
    analysis = analyse(frame, estimate=estimate)
    answered = frame.dropna(subset="y")
    weights = answered["N"] / answered.groupby("stratum")["y"].transform("size")
    values = pd.concat([answered["y"], pd.get_dummies(answered["class"], dtype=float)], axis=1)
    sizes = weights.groupby(answered["region"]).sum()
    means = values.mul(weights, axis=0).groupby(answered["region"]).sum().div(sizes, axis=0)
    found = rows_of(diagnostics.study_means(analysis), "region")
    assert found["study_category"].unique().tolist() == ["", "0", "1", "2"]
    np.testing.assert_allclose(found["mean"], means.to_numpy().T.ravel())
    overall = np.average(values, weights=weights, axis=0)
    between, total = (sizes @ (means - overall) ** 2).to_numpy(), (weights @ (values - overall) ** 2).to_numpy()
    expected = [between[0] / total[0], between[1:].sum() / total[1:].sum()]
    np.testing.assert_allclose(rows_of(diagnostics.study_strength(analysis), "region")["share"], expected)


def test_identified_domains_are_those_whose_size_the_weights_reproduce():
    frame = small_survey(rows=150)
    frame["coast"] = np.where(frame["region"] == "north", "inland", "coast")
    analysis = analyse(
        frame,
        small_totals(frame),
        calibration={"model": "sex + x", "sample_model": "region"},
        diagnostics={"domains": "sex + coast + sex:region"},
    )
    table = diagnostics.domain_table(analysis).set_index("domain")
    verdicts = table.groupby("by")["identified"].agg(set).to_dict()
    assert verdicts == {"sex": {"population"}, "coast": {"sample"}, "sex:region": {"no"}}
    inland = frame["coast"] == "inland"
    assert analysis.weights()["weight"][inland].sum() == pytest.approx(frame["d"][inland].sum())
    member = ((frame["sex"] == "male") & (frame["region"] == "east")).to_numpy(dtype=float)
    x, root = pd.get_dummies(frame[["sex", "region", "x"]], dtype=float).to_numpy(), np.sqrt(frame["d"].to_numpy())
    residuals = member - x @ np.linalg.lstsq(x * root[:, None], member * root, rcond=None)[0]
    share = 1 - np.average(residuals**2, weights=frame["d"]) / np.cov(member, aweights=frame["d"], ddof=0)
    assert table["explained"]["sex=male, region=east"] == pytest.approx(share)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"candidates": ["regoin"]}, 'Did you mean "region"'),
        ({"two_way": [["sex", "Sex"]]}, "two different variables"),
        ({"domains": "place"}, 'no column "place"'),
        ({"suggest": {"category": "a"}}, '"y" is numeric'),
        ({"suggest": {"start": "u"}}, '"u" is not known for the whole sample'),
    ],
)
def test_bad_choices_are_refused_by_name(spec, message):
    with pytest.raises(InputError, match=message) as refusal:
        diagnostics.outputs(analyse(small_survey(), diagnostics=spec))
    assert refusal.value.step == "auxiliary"


def test_full_response_says_why_there_are_no_rates():
    outputs = diagnostics.outputs(analyse(small_survey(response=1), diagnostics={"study": "y", "suggest": {}}))
    assert {"study_means", "response_rates", "suggested_model"} & set(outputs.tables) == {"study_means"}
    assert [finding.code for finding in outputs.findings] == ["no_response_analysis"]


def test_the_command_writes_the_tables_and_warns_of_small_cells(tmp_path):
    example = load_example("life_and_health")
    spec = {"two_way": [["sex", "birth"]], "min_respondents": 70, "suggest": {}}
    recipe = write_example(example, tmp_path, example.recipe.but(diagnostics=spec))
    status, errors = calimp("run", recipe, "--out", tmp_path / "out")
    assert status == 0
    assert "fewer than 70 respondents" in " ".join(errors.split())
    written = {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}
    assert {"response_strength", "study_means", "domains_identified", "suggested_merges"} <= set(written)
    assert written["response_rates_two_way"]["sampled"].sum() == 4500
    assert written["suggestion_steps"]["term"][2] == "age_group"
