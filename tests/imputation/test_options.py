"""The variance options that go beyond the published formulas, and the warnings that propose them."""

import numpy as np
import pytest

from tests.support.surveys import analyse, small_survey, small_totals


def codes(analysis):
    return {finding.code for finding in analysis.findings()}


def test_intervals_can_include_the_model_bias():
    plain = analyse(
        small_survey(response=1, item_response=0.5),
        imputation=[{"variable": "y", "methods": [{"method": "nearest_neighbour", "using": ["z"]}]}],
        estimate=[{"variable": "y", "by": ["sex"]}],
    )
    rows = plain.but(variance={"include_model_bias": True}).estimates()
    assert (rows["mse_adjusted"] > rows["var_total"]).all()
    assert (rows["ci_high"] - rows["estimate"]).to_numpy() == pytest.approx(1.959964 * np.sqrt(rows["mse_adjusted"]))
    assert rows["var_total"].equals(plain.estimates()["var_total"])


def test_small_samples_are_warned_of_until_the_options_are_on():
    frame = small_survey(rows=45)
    plain = analyse(frame, small_totals(frame), calibration={"model": "sex + x"}, estimate=[{"variable": "y"}])
    small = {"few_degrees_of_freedom", "large_model"}
    assert small <= codes(plain)
    assert not small & codes(plain.but(variance={"interval": "t", "leverage": True}))


def imputed_by(frame, *methods, **variance):
    imputation = [{"variable": "y", "methods": methods}]
    return analyse(frame, imputation=imputation, estimate=[{"variable": "y"}], variance=variance)


def test_a_ratio_with_an_intercept_is_warned_of():
    frame = small_survey(rows=600, response=1, item_response=0.6)
    proportional = frame.assign(y=frame["y"] - 5 * (frame.index % 3))
    shifted, ratio = proportional.assign(y=proportional["y"] + 10), {"method": "ratio", "using": ["z"]}
    assert "ratio_model_misfit" in codes(imputed_by(shifted, ratio))
    assert "ratio_model_misfit" not in codes(imputed_by(shifted, ratio | {"model": "regression"}))
    assert "ratio_model_misfit" not in codes(imputed_by(proportional, ratio))


def test_a_mix_of_models_is_warned_of_until_the_model_bias_is_included():
    frame = small_survey(response=1, item_response=0.6)
    methods, halved = ({"method": "ratio", "using": ["z"]}, {"method": "mean"}), frame.assign(z=frame["z"][::2])
    assert "composite_imputation" in codes(imputed_by(halved, *methods))
    assert "composite_imputation" not in codes(imputed_by(halved, *methods, include_model_bias=True))
    assert "composite_imputation" not in codes(imputed_by(halved, *methods, robust=True))
    assert "composite_imputation" not in codes(imputed_by(frame, *methods))


def test_a_spread_that_follows_the_weights_is_warned_of():
    frame = small_survey(rows=600, response=1, item_response=0.6)
    noise = np.where(frame["y"].isna(), np.nan, np.random.default_rng(2).normal(size=len(frame)))
    uneven = frame.assign(y=noise * frame["d"])
    assert "unequal_residual_variance" in codes(imputed_by(uneven, {"method": "mean"}))
    assert "unequal_residual_variance" not in codes(imputed_by(uneven, {"method": "mean", "groups": ["stratum"]}))
    assert "unequal_residual_variance" not in codes(imputed_by(frame.assign(y=noise), {"method": "mean"}))


def test_a_spread_that_differs_by_domain_is_warned_of():
    frame = small_survey(rows=600, response=1, item_response=0.6)
    noise = np.where(frame["y"].isna(), np.nan, np.random.default_rng(2).normal(size=len(frame)))

    def is_warned(y, **method):
        analysis = imputed_by(frame.assign(y=y), {"method": "mean", **method})
        return "unequal_domain_variance" in codes(analysis.but(estimate=[{"variable": "y", "by": ["sex"]}]))

    uneven = noise * np.where(frame["sex"] == "male", 2, 1)
    assert is_warned(uneven)
    assert not is_warned(uneven, groups=["sex"])
    assert not is_warned(noise)


def test_a_shared_spread_is_noted_and_the_robust_variance_softens_the_warning():
    frame = small_survey(rows=600, response=1, item_response=0.6)
    noise = np.where(frame["y"].isna(), np.nan, np.random.default_rng(2).normal(size=len(frame)))

    def found(y, robust=False, **method):
        analysis = imputed_by(frame.assign(y=y), {"method": "mean", **method}, robust=robust)
        findings = analysis.but(estimate=[{"variable": "y", "by": ["sex"]}]).findings()
        return {finding.code: finding.severity for finding in findings if finding.code.endswith("domain_variance")}

    assert found(noise) == {"shared_domain_variance": "note"}
    assert found(noise, groups=["sex"]) == found(noise, robust=True) == {}
    assert found(noise * np.where(frame["sex"] == "male", 2, 1), robust=True) == {"unequal_domain_variance": "note"}


def test_imputation_in_most_of_a_population_is_warned_of():
    frame = small_survey(response=1, item_response=0.6)
    assert "large_fraction_imputed" in codes(imputed_by(frame.assign(N=40, d=40 / 30), {"method": "mean"}))
    assert "large_fraction_imputed" not in codes(imputed_by(frame, {"method": "mean"}))
