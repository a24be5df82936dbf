"""Inequality, poverty, medians in expressions and regressions: against R survey, definitions and derivatives."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calimp_core import InputError, run
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.statistics import statistic_of
from calimp_core.linalg.arrays import dense
from calimp_core.recipe.estimate import EstimateSpec
from tests.support.r import run_r
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

LINEAR = {"statistic": "regression", "variable": "y", "using": ["x", "region"]}
LOGISTIC = {"statistic": "logistic", "variable": "high", "using": ["x", "region"]}
GAP = {"statistic": "expression", "expression": 'median(y, region = "east") / median(y)'}
OF_INCOME = [{"statistic": name, "variable": "y"} for name in ("gini", "poverty_rate", "quintile_ratio")]
PARTS = ["var_sampling", "var_nonresponse", "var_imputation", "var_mixed"]


def survey(**keys):
    frame = small_survey(**keys)
    noisy = frame["y"] + 15 * np.random.default_rng(2).normal(size=len(frame))
    return frame.assign(high=np.where(noisy > 45, "yes", "no")).assign(high=lambda f: f["high"].where(f["y"].notna()))


def linearised(analysis, spec, output=0):
    spec, data, w = EstimateSpec(**spec), analysis.completed, analysis.weighting.estimation_weights
    statistic = statistic_of(spec).outputs(data, analysis.sample.counted)[output]
    domains = build_domains(analysis.sample, data.table, spec)
    return lambda weights: statistic.values(data, weights, domains), statistic.linearise(data, w, domains).columns, w


def test_the_values_are_eurostats():
    y = np.array([2, 5, 6, 8, 10, 12, 13, 20, 24, 100.0])
    frame = pd.DataFrame({"y": y, "d": 3.0, "old": y > 9, "more": [1, 1, 1, 1, 1, 1, 1, 2, 2, 9]})
    by_age = OF_INCOME[1] | {"by": ["old"], "where": "y > 2"}
    table = analyse(frame, sample={"weight": "d"}, estimate=[*OF_INCOME, by_age]).estimates()
    gini = np.abs(y[:, None] - y).mean() / (2 * y.mean())
    # The median is 11, midway between two values, so the line is 6.6.
    assert table["estimate"].tolist() == pytest.approx([gini, 0.3, 124 / 7, 2 / 9, 2 / 3, 0])
    weighted = analyse(frame, sample={"weight": "more"}, estimate=OF_INCOME[:2]).estimates()
    repeated = frame.loc[frame.index.repeat(frame["more"])]
    assert weighted["estimate"].tolist() == pytest.approx(
        analyse(repeated, sample={"weight": "d"}, estimate=OF_INCOME[:2]).estimates()["estimate"].tolist()
    )


@pytest.mark.parametrize(("spec", "output"), [(OF_INCOME[0], 0), (LINEAR, 2), (LOGISTIC, 1)])
def test_the_linearised_variable_is_the_derivative_in_the_weights(spec, output):
    values, columns, w = linearised(analyse(survey(rows=240)), spec | {"by": ["sex"], "where": "x > 6"}, output)
    direction = w * np.random.default_rng(1).normal(size=len(w)) * 1e-4
    slope = (values(w + direction) - values(w - direction)) / 2
    np.testing.assert_allclose(direction @ dense(columns.variable), slope, rtol=1e-5)


@pytest.mark.parametrize("spec", [*OF_INCOME[1:], GAP])
@pytest.mark.slow
def test_where_there_are_jumps_it_is_the_derivative_in_a_large_sample(spec):
    frame = small_survey(rows=60_000, response=1)
    values, columns, w = linearised(analyse(frame), spec | {"by": ["sex"]})
    y, z, in_east = frame["y"].to_numpy(), dense(columns.variable), np.where(frame["region"] == "east", 1, 0.1)
    for direction in (0.2 * w * np.cos(y / 15), 0.2 * w * np.tanh(y / 15 - 2) * in_east):
        slope = (values(w + direction) - values(w - direction)) / 2
        # Terms cancel in some directions, so the error is judged beside the largest slope that any could have.
        largest = np.sqrt((direction**2 / w).sum() * (w @ z**2))
        assert (np.abs(direction @ z - slope) < 0.04 * largest).all()


@pytest.mark.r
@pytest.mark.slow
def test_regressions_against_svyglm():
    frame = survey(rows=240, response=1).assign(cluster=np.arange(240) // 12, code=np.arange(240) % 4)
    totals, design = small_totals(frame), {"weight": "d", "strata": "stratum", "cluster": "cluster"}
    specs = [spec | {"using": ["x", "region", "code"], "by": ["sex"]} for spec in (LINEAR, LOGISTIC)]
    keys = {"sample": design | {"categorical": "code"}, "calibration": {"model": "sex + x"}, "estimate": specs}
    table = analyse(frame, totals, **keys).estimates()
    code = """
    design <- svydesign(~cluster, strata = ~stratum, weights = ~d, data = data, nest = TRUE)
    design <- calibrate(design, ~ 0 + sex + x, totals$total)
    fits <- lapply(list(design, subset(design, sex == "male")), function(part) suppressWarnings(list(
      svyglm(y ~ x + region + factor(code), part),
      svyglm(high == "yes" ~ x + region + factor(code), part, family = quasibinomial(), epsilon = 1e-14))))
    do.call(rbind, lapply(unlist(fits, FALSE), function(fit) data.frame(estimate = coef(fit), se = SE(fit))))
    """
    found = pd.concat([table[table["domain"] == domain] for domain in ("", "sex=male")])
    np.testing.assert_allclose(found[["estimate", "se"]], run_r(code, data=frame, totals=totals), rtol=1e-5)
    assert found["name"].tolist()[:3] + found["name"].tolist()[13:14] == [
        *("y:(intercept)", "y:x", "y:region=north", "high=yes:code=3")
    ]


@pytest.mark.parametrize("method", [{"method": "ratio", "using": ["z"]}, {"method": "hot_deck"}])
def test_after_imputation_the_coefficient_of_a_category_is_a_difference_of_means(method):
    frame = survey(rows=200, item_response=0.8)
    imputation = [{"variable": "y", "methods": [method]}]
    analysis = analyse(frame, small_totals(frame), calibration={"model": "x"}, imputation=imputation)
    coefficient = analysis.estimate(LINEAR | {"using": ["sex"], "by": ["region"]})[1]
    gap = 'mean(y, sex = "male") - mean(y, sex = "female")'
    (expected,) = analysis.estimate({"statistic": "expression", "expression": gap, "by": ["region"]})
    figures = ["estimate", *PARTS, "model_bias"]
    np.testing.assert_allclose(coefficient.to_frame()[figures], expected.to_frame()[figures], atol=1e-8)


def test_the_slope_in_an_imputed_predictor_is_the_derivative_in_it():
    frame, spec = survey(rows=150, response=1), LOGISTIC | {"using": ["u", "x"]}
    gappy = frame.assign(u=frame["u"].mask(frame.index % 5 == 0))
    analysis = analyse(gappy, imputation=[{"variable": "u", "methods": [{"method": "hot_deck"}]}])
    _, columns, w = linearised(analysis, spec, 1)
    u, change = analysis.completed.table.numbers("u"), 1e-4 * np.cos(np.arange(150))
    up, down = (analyse(frame.assign(u=u + sign * change)).estimate(spec)[1].values for sign in (1, -1))
    (slope,) = columns.slopes.values()
    np.testing.assert_allclose((w * change) @ slope, (up - down) / 2, rtol=1e-5)
    assert "imputed_predictor" in {finding.code for finding in analysis.estimate(spec)[1].findings}


def test_separation_and_collinearity_are_refused_by_name():
    frame = survey(rows=200)
    frame = frame.assign(twice=2 * frame["x"] + 1e6, apart=frame["high"].mask(frame["region"] == "west", "yes"))
    analysis = analyse(
        frame.assign(local=frame["high"].mask((frame["region"] == "west") & (frame["sex"] == "male"), "no"))
    )
    with pytest.raises(InputError, match=r'by "region=west"\. This is separation'):
        analysis.estimate(LOGISTIC | {"variable": "apart"})
    with pytest.raises(InputError, match=r'"x" and "twice" cannot be told apart'):
        analysis.estimate(LINEAR | {"using": ["region", "x", "twice"]})
    with pytest.raises(InputError, match="two values"):
        analysis.estimate(LOGISTIC | {"variable": "stratum"})
    in_one_domain = analysis.estimate(LOGISTIC | {"variable": "local", "by": ["sex"]})[1]
    assert np.isnan(in_one_domain.se).tolist() == [False, False, True]
    assert "sex=male, by separation" in in_one_domain.findings[0].message
    by_region = analysis.estimate(LINEAR | {"by": ["region"]})
    assert np.isfinite(by_region[1].se).all() and np.isnan(by_region[2].values[1:]).all()
    assert len(analysis.estimate(LINEAR | {"where": 'region != "east"'})) == 3


def test_predicted_values_make_a_distribution_naive_and_donors_do_not():
    frame = survey(rows=200, item_response=0.8)
    for method, is_naive in [("mean", True), ("hot_deck", False)]:
        analysis = analyse(frame, imputation=[{"variable": "y", "methods": [{"method": method}]}])
        for spec in (*OF_INCOME, GAP):
            (result,) = analysis.estimate(spec | {"by": ["sex"]})
            assert ("naive_distribution" in {finding.code for finding in result.findings}) == is_naive
            assert (result.split.imputation > 0).all() != is_naive


@pytest.mark.parametrize("more", [{}, {"multiple_imputation": {"imputations": 4}}])
@pytest.mark.slow
def test_a_whole_run_with_replicates_differences_and_diagnostics(more):
    frame = survey(rows=240, item_response=0.9)
    imputation = [{"variable": "y", "together_with": ["high"], "methods": [{"method": "hot_deck"}]}]
    specs = [spec | {"by": ["sex"], "compare": True} for spec in (*OF_INCOME, GAP, LINEAR, LOGISTIC | {"using": "x"})]
    keys = {"calibration": {"model": "sex"}, "imputation": imputation, "replicates": {"count": 4}, "weights": {}}
    tables = run(analyse(frame, small_totals(frame), DESIGN, version=2, estimate=specs, bias={}, **keys, **more)).tables
    for name in ("estimates", "differences"):
        # A poverty rate or a median can be the same in every imputation.
        assert (tables[name].query("statistic not in ['poverty_rate', 'expression']")[PARTS[:3]] != 0).all().all()
        np.testing.assert_allclose(tables[name][PARTS].sum(axis=1), tables[name]["se"] ** 2)
    assert (tables["replicate_estimates"]["se_replicate"] > 0).all()


def test_the_interval_of_the_quintile_ratio_is_symmetric_in_its_logarithm():
    frame = survey(rows=240, response=1)
    analysis = analyse(frame, version=2, variance={"method": "published"})
    (ratio,) = analysis.estimate({"statistic": "quintile_ratio", "variable": "y"})
    half = stats.t.ppf(0.975, ratio.degrees_of_freedom) * ratio.se / ratio.values
    np.testing.assert_allclose(
        np.log([ratio.low, ratio.high]), [np.log(ratio.values) - half, np.log(ratio.values) + half]
    )
