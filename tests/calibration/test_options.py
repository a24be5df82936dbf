"""Households, ridge, bounds on the weights, trimming and the response model, from a recipe."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from tests.calibration.support import (
    DESIGN,
    LOGISTIC,
    MODEL,
    OPTIONS,
    calibrated,
    codes,
    columns,
    household_survey,
    household_totals,
)
from tests.support.command import calimp
from tests.support.surveys import analyse

FRAME = household_survey()
RESPONDED, D = (FRAME["status"] == "yes").to_numpy(), FRAME["d"].to_numpy()
X, TOTALS = columns(FRAME, "sex", "region", "x"), np.roll(household_totals(FRAME)["total"], 1)


def weights(calibration, frame=FRAME):
    return calibrated(calibration, frame).weights()["weight"].to_numpy()


@pytest.mark.parametrize("distance", ["linear", "raking"])
def test_a_household_shares_one_weight_and_the_totals_of_persons_hold(distance):
    w = weights({**MODEL, "household": "home", "distance": distance, "weight_bounds": [10, 45]})
    assert FRAME.assign(w=w)[RESPONDED].groupby("home")["w"].agg(np.ptp).max() < 1e-10
    assert w @ X == pytest.approx(TOTALS, rel=1e-9)


def test_ridge_equals_its_closed_form():
    d, soft = D * RESPONDED, np.array([1, 0, 0, 1, 1, 1])
    gram = X.T @ (d[:, None] * X)
    penalty = soft * 60 * gram.diagonal() / (X[RESPONDED] != 0).sum(axis=0)
    expected = d * (1 + X @ np.linalg.solve(gram + np.diag(penalty), TOTALS - d @ X))
    assert weights(OPTIONS["ridge"]) == pytest.approx(expected, rel=1e-9)
    assert (expected @ X)[1:3] == pytest.approx(TOTALS[1:3])


def test_a_total_that_m_respondents_carry_closes_m_over_m_plus_strength_of_its_gap():
    analysis = calibrated({"model": "region", "ridge": {"terms": "region", "strength": 25}}, FRAME)
    before, m = (D * RESPONDED) @ X[:, 3:], X[RESPONDED, 3:].sum(axis=0)
    assert analysis.weighting.weights @ X[:, 3:] == pytest.approx(before + m / (m + 25) * (TOTALS[3:] - before))
    assert [finding.severity for finding in analysis.findings() if finding.code == "ridge"] == ["warning"]


@pytest.mark.parametrize(("strength", "same_as"), [(1e-7, "sex + region"), (1e12, "sex")])
def test_ridge_runs_from_exact_calibration_to_none(strength, same_as):
    ridge = {"model": "sex + region", "ridge": {"terms": "region", "strength": strength}, "distance": "raking"}
    assert weights(ridge) == pytest.approx(weights({"model": same_as, "distance": "raking"}), rel=1e-6)


def test_ridge_does_not_hide_nonresponse_from_the_variance():
    """In a census, nonresponse is the only source."""
    census = FRAME.assign(d=1.0, N=len(FRAME))
    sample, model = DESIGN | {"strata": [], "cluster": None, "population_size": "N"}, {"sample_model": "1"}
    ridge = calibrated({**model, "ridge": {"terms": "1", "strength": 1e12}}, census, sample).results[0]
    # The weights stay 1, so the estimate is Σ_r y, whose variance Σ_r (1 − θ) y² estimates.
    assert ridge.variance[0] == pytest.approx((1 - RESPONDED.mean()) * (FRAME["y"] ** 2).sum(), rel=1e-6)


def test_ridge_bears_a_category_without_respondents():
    frame = FRAME.assign(status=FRAME["status"].mask(FRAME["region"] == "west", "no"))
    analysis = calibrated({"model": "sex + region", "ridge": {"terms": "region"}}, frame)
    (finding,) = (finding for finding in analysis.findings() if finding.code == "ridge")
    assert 'region = "west": 0 against' in finding.message and analysis.results[0].variance[0] > 0


def test_the_two_kinds_of_bounds_hold_together():
    w = weights({**MODEL, "bounds": [1.2, 2.2], "weight_bounds": [15, 42]})
    assert (w[RESPONDED].min(), w.max(), (w / D)[RESPONDED].min()) == pytest.approx((15, 42, 1.2))
    assert (w / D).max() <= 2.2 + 1e-12 and w @ X == pytest.approx(TOTALS, rel=1e-9)


@pytest.mark.parametrize(
    ("trim", "limits"),
    [
        ({"lower": 15, "upper": 42}, lambda w: (15, 42)),
        ({"lower": 0.6, "upper": 1.6, "unit": "median"}, lambda w: np.median(w) * np.array([0.6, 1.6])),
        ({"lower": 0.05, "upper": 0.9, "unit": "quantile"}, lambda w: np.quantile(w, [0.05, 0.9])),
    ],
)
def test_trimming_cuts_at_its_limits_and_keeps_the_totals(trim, limits):
    raking = {**MODEL, "distance": "raking"}
    w = weights({**raking, "trim": trim})
    assert (w[RESPONDED].min(), w.max()) == pytest.approx(limits(weights(raking)[RESPONDED]))
    assert w @ X == pytest.approx(TOTALS, rel=1e-9)


def test_bounds_on_the_ratio_are_on_the_design_weight_under_a_response_model_too():
    w = weights({**MODEL, "propensity": LOGISTIC, "distance": "truncated", "bounds": [1.2, 2]})
    assert ((w / D)[RESPONDED].min(), (w / D).max()) == pytest.approx((1.2, 2))


def test_logit_starts_from_its_centre():
    options = {"model": "x", "distance": "logit", "bounds": [1.1, 3]}
    totals = pd.DataFrame({"of": ["x"], "total": [1.4 * (D * RESPONDED) @ FRAME["x"]]})
    analysis = analyse(FRAME, totals, DESIGN, calibration={**options, "centre": 1.4})
    assert analysis.weighting.ratio[RESPONDED] == pytest.approx(1.4)
    assert "logit_centre" in codes(analyse(FRAME, totals, DESIGN, calibration=options)) - codes(analysis)


def test_response_groups_are_weighting_classes_in_estimate_and_variance():
    groups = calibrated({"propensity": {"model": "tenure + region"}}, FRAME).estimates()
    classes = calibrated({"sample_model": "tenure:region"}, FRAME, variance={"whole_sample": True}).estimates()
    pd.testing.assert_frame_equal(*(table.drop(columns="variance_estimator") for table in (groups, classes)))


def test_a_group_that_responds_in_full_keeps_its_design_weights():
    frame = FRAME.assign(status=FRAME["status"].mask(FRAME["tenure"] == "own", "yes"), y=FRAME["y"].fillna(70))
    analysis = calibrated({"propensity": LOGISTIC}, frame)
    assert analysis.weighting.ratio[frame["tenure"] == "own"] == pytest.approx(1, abs=1e-12)
    assert analysis.results[0].split.nonresponse[0] > 0


@pytest.mark.parametrize("name", ["both levels", "household", "ridge", "logistic and both levels"])
def test_many_domains_at_once_equal_each_domain_alone(name):
    frame = household_survey(homes=1200)
    frame = frame.assign(area=(frame["home"] % 40).astype(str), alone=frame["y"] * (frame["home"] % 40 == 5))
    estimates = [{"variable": "y", "by": ["area"]}, {"variable": "alone"}]
    options = OPTIONS[name] | ({"sample_model": "tenure"} if name == "household" else {})
    variance = {"whole_sample": True, "leverage": True}
    found = calibrated(options, frame, estimate=estimates, variance=variance).estimates()
    found = found.set_index(["name", "domain"])[["estimate", "var_sampling", "var_nonresponse"]]
    assert list(found.loc["y", "area=5"]) == pytest.approx(list(found.loc["alone", ""]), rel=1e-8)


def test_the_whole_sample_option_changes_the_sampling_variance_alone_and_ends_the_warning():
    manual, whole = (calibrated(OPTIONS["sample level"], FRAME, variance={"whole_sample": on}) for on in (False, True))
    same = ["estimate", "var_nonresponse"]
    pd.testing.assert_frame_equal(manual.estimates()[same], whole.estimates()[same])
    assert manual.results[0].variance != pytest.approx(whole.results[0].variance, rel=0.01)
    assert codes(manual) - codes(whole) == {"unstable_sampling_variance"}
    for unaffected in (calibrated(MODEL), calibrated(OPTIONS["sample level"], sample=DESIGN | {"cluster": None})):
        assert "unstable_sampling_variance" not in codes(unaffected)


def test_the_command_writes_the_totals_and_the_propensities(tmp_path):
    analysis = calibrated({**OPTIONS["ridge"], "propensity": {"model": "tenure"}}, FRAME)
    recipe = analysis.recipe
    recipe = recipe.but(sample=recipe.sample.but(file="s.csv"), calibration=recipe.calibration.but(totals="t.csv"))
    FRAME.to_csv(tmp_path / "s.csv", index=False)
    household_totals(FRAME).to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "recipe.toml").write_text(recipe.to_toml(), encoding="utf-8")
    assert calimp("run", tmp_path / "recipe.toml", "--out", tmp_path / "out")[0] == 0
    totals, units = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("calibration_totals", "propensities"))
    assert totals["after"].to_numpy() == pytest.approx(np.roll(analysis.weighting.weights @ X, -1))
    rates = {
        tenure: np.average(RESPONDED[rows], weights=D[rows]) for tenure, rows in FRAME.groupby("tenure").groups.items()
    }
    assert units["propensity"].to_numpy() == pytest.approx(FRAME["tenure"].map(rates).to_numpy())


NO_RENTERS = FRAME.assign(status=FRAME["status"].mask(FRAME["tenure"] == "rent", "no"))


@pytest.mark.parametrize(
    ("options", "frame", "message"),
    [
        ({"household": "region"}, FRAME.assign(d=D + FRAME.index % 2), "the design weight differs in rows"),
        ({"household": "home", "factor": "x"}, FRAME, "the factor c differs in rows"),
        ({"household": "home", "propensity": {"model": "sex"}}, FRAME, "the response propensity differs in rows"),
        ({"factor_power": 2}, FRAME, "but no variable"),
        ({"factor": "rooms"}, FRAME.assign(rooms=FRAME["rooms"].where(~RESPONDED)), 'factor c "rooms"'),
        ({"ridge": {"terms": "regoin"}}, FRAME, 'Did you mean "region"'),
        ({"ridge": {"terms": "tenure"}}, FRAME, "tenure is not a term of the model"),
        ({"ridge": {}}, FRAME, "no term is chosen"),
        ({"trim": {}}, FRAME, "has no limit"),
        ({"trim": {"upper": 99, "unit": "quantile"}}, FRAME, "such as 0.99"),
        ({"weight_bounds": [5, 2]}, FRAME, "bounds on the final weight are 5 and 2"),
        ({"centre": 1.5}, FRAME, "the linear distance has none"),
        ({"distance": "logit", "bounds": [1, 3], "centre": 4}, FRAME, "not between the bounds"),
        ({"propensity": {"model": "rooms"}}, FRAME, '"rooms" holds quantities'),
        ({"propensity": {**LOGISTIC, "model": "y"}}, FRAME, "Nonrespondents need it too"),
        ({"propensity": {**LOGISTIC, "classes": 3}}, FRAME, "but the method is logistic"),
        ({"propensity": {"model": "tenure"}}, NO_RENTERS, "no respondent for tenure=rent"),
        ({"propensity": LOGISTIC}, NO_RENTERS, "no respondent for units like those in rows"),
    ],
)
def test_bad_input_is_refused(options, frame, message):
    with pytest.raises(InputError, match=message):
        weights(MODEL | options, frame)


def test_one_weight_per_household_needs_a_design_that_samples_households():
    with pytest.raises(InputError, match="has them sampled singly"):
        calibrated(OPTIONS["household"], FRAME, DESIGN | {"cluster": None}).weights()


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"distance": "raking"}, "unused_options"),
        ({"propensity": LOGISTIC}, "unused_propensity"),
        ({"totals": [{"total": 5000}]}, "unused_totals"),
    ],
)
def test_a_choice_without_effect_is_reported(options, code):
    assert code in codes(calibrated(options, FRAME[RESPONDED]))


def test_small_response_groups_and_low_propensities_are_named():
    rare = (FRAME["tenure"] == "rent") & (FRAME["region"] == "west")
    frame = FRAME.assign(status=FRAME["status"].mask(rare & (FRAME.index != FRAME.index[rare & RESPONDED][0]), "no"))
    found = {f.code: f.message for f in calibrated({"propensity": {"model": "tenure + region"}}, frame).findings()}
    assert found["small_response_group"].endswith("of tenure=rent, region=west.")
    assert "1 respondent has a response propensity below 0.1" in found["low_propensity"]
