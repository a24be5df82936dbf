"""The adjusted method and the automatic interval, against closed forms, R and repeated sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calimp_core.simulation.engine import simulate
from tests.support.r import run_r
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

MEAN = {"statistic": "mean", "variable": "y"}
CLUSTERS = {"weight": "d", "cluster": "school"}
STATUS = {"response": "status", "respondent": ["yes"]}


def schools(count=14, seed=1):
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(count), rng.geometric(0.12, count) + 1)
    y = rng.lognormal(0, 0.6, count)[school] * 10 + rng.normal(0, 2, len(school))
    return pd.DataFrame({"school": school, "y": y, "d": 5.0, "N": 5 * count, "sex": rng.choice(["f", "m"], len(y))})


def first_row(*arguments, **recipe):
    return analyse(*arguments, version=2, **recipe).estimates().iloc[0]


def warned(analysis):
    return {finding.code: finding for finding in analysis.findings() if finding.severity == "warning"}


@pytest.mark.parametrize("calibration", [{}, {"model": "1", "totals": [{"total": 900}]}], ids=["plain", "calibrated"])
def test_a_mean_in_unequal_clusters_has_bell_and_mccaffreys_variance_once(calibration):
    frame = schools()
    found = first_row(frame, sample=CLUSTERS, estimate=[MEAN], calibration=calibration)
    share = frame.groupby("school").size() / len(frame)
    residuals = (frame["y"] - frame["y"].mean()).groupby(frame["school"]).sum() / len(frame)
    # The inflated residuals no longer sum to zero, and the design's formula centres them.
    assert found["var_total"] == pytest.approx((residuals**2 / (1 - share)).sum(), rel=2e-3 if calibration else 1e-10)
    assert found["df"] == pytest.approx((share**2).sum() ** 2 / (share**4).sum())


def test_the_interval_is_lengthened_on_its_skewed_side_alone():
    y = np.random.default_rng(2).lognormal(0, 1, 40)
    found = first_row(pd.DataFrame({"y": y, "d": 9.0}), sample={"weight": "d"}, estimate=[MEAN])
    u, q, se = y - y.mean(), stats.t.ppf(0.975, 39), y.std(ddof=1) / np.sqrt(40)
    longer = (u**3).sum() / (u**2).sum() ** 1.5 * (2 * q**2 + 1) / 6
    assert longer > 0.2
    assert [found["se"], found["ci_low"], found["ci_high"]] == pytest.approx(
        [se, y.mean() - q * se, y.mean() + (q + longer) * se]
    )


def test_equal_clusters_get_the_published_variance():
    frame = schools().groupby("school").head(2)
    published = first_row(frame, sample=CLUSTERS, estimate=[MEAN], variance={"method": "published"})
    adjusted = first_row(frame, sample=CLUSTERS, estimate=[MEAN])
    assert [adjusted["se"], adjusted["df"]] == pytest.approx([published["se"], 13])


def test_strata_that_the_calibration_holds_are_not_adjusted_for_twice():
    frame = small_survey(rows=30, response=1.0)
    totals = frame.groupby("stratum", as_index=False).agg(total=("N", "first"))
    calibrated = first_row(frame, totals, estimate=[{"variable": "y"}], calibration={"model": "stratum"})
    assert calibrated["se"] == pytest.approx(analyse(frame, estimate=[{"variable": "y"}]).estimates()["se"][0])


@pytest.mark.parametrize("hidden", [False, True], ids=["known", "unknown for nonrespondents"])
@pytest.mark.parametrize("distance", ["linear", "raking"])
@pytest.mark.parametrize("scale", [0.01, 30])
def test_the_scale_of_the_design_weights_does_not_matter(scale, distance, hidden):
    frame = small_survey(rows=150)
    totals, frame = small_totals(frame), frame.assign(x=frame["x"].where((frame["status"] == "yes") | (not hidden)))
    recipe = {"calibration": {"model": "sex + x", "sample_model": "" if hidden else "region", "distance": distance}}
    plain, scaled = (
        analyse(frame.assign(d=frame["d"] * factor), totals, version=2, estimate=[MEAN | {"by": "region"}], **recipe)
        for factor in (1, scale)
    )
    pd.testing.assert_frame_equal(scaled.estimates(), plain.estimates(), rtol=1e-6)
    assert (plain.estimates()["var_nonresponse"] > 0).all()


def test_clusters_that_refuse_whole_are_a_second_phase_of_clusters():
    frame = schools(60).groupby("school").head(2)
    frame = frame.assign(status=np.where(frame["school"] % 3 > 0, "yes", "no"))
    sample = {"cluster": "school", "population_size": "N", **STATUS}
    found = first_row(frame, sample=sample, estimate=[{"variable": "y"}])
    spread = frame.query("status == 'yes'").groupby("school")["y"].sum().var()
    assert found["var_nonresponse"] == pytest.approx(300**2 * (1 / 40 - 1 / 60) * spread)
    assert found["var_total"] == pytest.approx(300**2 * (1 / 40 - 1 / 300) * spread, rel=0.01)
    assert "cluster_response" in found["variance_estimator"]


@pytest.mark.r
def test_a_proportion_has_the_interval_of_r_survey():
    frame = schools(40).assign(case=lambda rows: (rows["y"] > rows["y"].quantile(0.95)).astype(int))
    spelt = [
        {"statistic": "proportion", "variable": "case", "category": 1},
        {"statistic": "mean", "variable": "case"},
        {"statistic": "expression", "expression": "count(case = 1) / count()"},
    ]
    found = analyse(frame, sample=CLUSTERS, version=2, estimate=spelt, variance={"method": "published"}).estimates()
    code = "data.frame(confint(svyciprop(~case, svydesign(~school, weights = ~d, data = s), method = 'beta')))"
    assert found[["ci_low", "ci_high"]].to_numpy() == pytest.approx(np.tile(run_r(code, s=frame).to_numpy(), (3, 1)))


def test_a_proportion_without_cases_has_clopper_and_pearsons_upper_limit_unless_it_is_so_by_definition():
    frame = pd.DataFrame({"d": 50.0, "sex": np.repeat(["f", "m"], 60), "ill": ["no"] * 110 + ["yes"] * 10})
    shares = [
        {"statistic": "proportion", "variable": v, "category": c, "by": "sex"}
        for v, c in (("ill", "yes"), ("sex", "m"))
    ]
    analysis = analyse(frame, sample={"weight": "d"}, version=2, estimate=shares)
    ill, male = analysis.results
    assert [ill.low[1], ill.high[1]] == pytest.approx([0, 1 - 0.025 ** (1 / 60)])
    assert [*male.low[1:], *male.high[1:]] == [0, 1, 0, 1] and not warned(analysis)


def test_a_proportion_that_calibration_fixes_has_no_width():
    frame = small_survey()
    estimate = [{"statistic": "proportion", "variable": "sex", "category": "male"}]
    found = first_row(frame, small_totals(frame), estimate=estimate, calibration={"model": "sex"})
    assert [found["ci_low"], found["ci_high"]] == pytest.approx([0.48, 0.48])


def test_a_median_after_a_hot_deck_inverts_the_interval_of_its_imputed_indicator():
    frame = small_survey(rows=400, response=1.0, item_response=0.6)
    deck = {"variable": "y", "groups": "stratum", "methods": [{"method": "hot_deck"}]}
    analysis = analyse(
        frame, version=2, imputation=[deck], estimate=[{"statistic": "median", "variable": "y", "by": "sex"}]
    )
    (median,), completed = analysis.results, analysis.completion.completed_data()
    for place, rows in enumerate([completed, *(part for _, part in completed.groupby("sex"))]):
        above = frame.assign(y=(frame["y"] > median.values[place]).where(frame["y"].notna()).astype(float))
        (share,) = analyse(above, version=2, imputation=[deck], estimate=[MEAN | {"by": "sex"}]).results
        margin = stats.t.ppf(0.975, share.degrees_of_freedom[place]) * share.se[place]
        limits = np.quantile(rows["y"], [0.5 - margin, 0.5 + margin], weights=rows["d"], method="inverted_cdf")
        assert [median.low[place], median.high[place]] == pytest.approx(limits)
    assert (median.split.imputation > 0).all() and "naive_quantile" not in warned(analysis)


def test_a_quantile_of_predicted_values_is_called_biased():
    imputation = [{"variable": "y", "methods": [{"method": "ratio", "using": "z"}]}]
    frame = small_survey(item_response=0.7)
    analysis = analyse(frame, version=2, imputation=imputation, estimate=[{"statistic": "median", "variable": "y"}])
    assert "biased" in warned(analysis)["naive_quantile"].message


@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_many_domains_at_once_equal_each_domain_alone(statistic):
    frame = small_survey(rows=4500, item_response=0.8).assign(
        area=np.arange(4500) // 3 % 12, school=np.arange(4500) // 30
    )
    recipe = {
        "calibration": {"model": "sex + x", "sample_model": "region"},
        "imputation": [{"variable": "y", "methods": [{"method": "nearest_neighbour", "using": "z"}]}],
    }
    analysis = analyse(frame, small_totals(frame), DESIGN | {"cluster": "school"}, version=2, **recipe)
    together = analysis.estimate({"statistic": statistic, "variable": "y", "by": "area"})[0].to_frame().iloc[11]
    alone = analysis.estimate({"statistic": statistic, "variable": "y", "where": "area = 10"})[0].to_frame().iloc[0]
    figures = ["estimate", "se", "var_nonresponse", "var_imputation", "df"]
    assert together[figures].tolist() == pytest.approx(alone[figures].tolist(), rel=0.01)


def test_an_omitted_term_draws_a_warning_only_if_it_biases_the_estimate():
    frame = small_survey(rows=600, response=1.0)
    recipe = {"calibration": {"model": "sex + x"}, "imputation": [{"variable": "y", "methods": [{"method": "mean"}]}]}

    def after_hiding(rows):
        gaps = frame.assign(y=frame["y"].mask(rows))
        return warned(analyse(gaps, small_totals(frame), version=2, estimate=[MEAN], **recipe))

    assert "auxiliary_not_in_imputation" not in after_hiding(frame["x"].rank() % 10 == 5)
    assert "is likely biased" in after_hiding(frame["x"] > 30)["auxiliary_not_in_imputation"].message


def test_no_remedy_proposes_a_predictor_that_the_recipe_has():
    age = np.arange(600) % 3
    y = np.where(age == 1, 30, 10) + np.random.default_rng(1).normal(size=600)
    frame = pd.DataFrame({"d": 9.0, "age": age, "y": np.where(np.arange(600) % 5 < 2, np.nan, y)})
    imputation = [{"variable": "y", "methods": [{"method": "regression", "using": "age"}]}]
    analysis = analyse(frame, sample={"weight": "d"}, version=2, imputation=imputation, estimate=[MEAN | {"by": "age"}])
    assert warned(analysis)["domain_not_in_imputation"].remedy.startswith("As a predictor it does not capture this")


def test_a_large_sampling_fraction_draws_a_warning_only_for_copied_values():
    frame = small_survey(response=1.0, item_response=0.7).assign(N=40, d=40 / 30, last=lambda rows: 2 * rows["z"] + 5)
    for method, expected in (("auxiliary_value", {"large_fraction_copied"}), ("regression", set())):
        imputation = [{"variable": "y", "groups": "stratum", "methods": [{"method": method, "using": "last"}]}]
        codes = warned(analyse(frame, version=2, imputation=imputation, estimate=[MEAN]))
        assert {code for code in codes if code.startswith("large_fraction")} == expected


@pytest.mark.slow
def test_intervals_cover_and_the_nonresponse_part_holds_where_clusters_and_then_members_refuse():
    population = schools(150)
    population["y"] = stats.norm.ppf(population["y"].rank() / (len(population) + 1))  # No giant that a sample can miss.
    treatments = [{"name": "default"}, {"name": "published", "version": 1}]
    study = {"version": 2, "runs": 600, "population": {"file": "schools"}, "design": {"cluster": "school", "size": 60}}
    study |= {"cluster_response": 0.7, "unit_response": {"rate": 0.8}, "judge_nonresponse": True}
    summary = simulate(study | {"treatment": treatments, "estimate": [MEAN]}, {"schools": population}).summary()
    (_, default), (_, published) = summary.iterrows()
    assert abs(default["nonresponse_bias"]) < 3 * default["nonresponse_bias_mc_error"]
    assert abs(default["coverage"] - 0.95) < 3 * default["coverage_mc_error"]
    assert published["nonresponse_bias"] < -0.5
