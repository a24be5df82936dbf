"""Conditions, differences, covariances and design effects, against R survey and against literal sums."""

import io

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError, run, write_result
from calimp_core.estimation import contrast_variances
from calimp_core.recipe.estimate import EstimateSpec
from tests.support.r import run_r
from tests.support.surveys import analyse, small_survey, small_totals, stratified_double_sum

FIGURES = ["estimate", "var_sampling", "var_nonresponse", "var_imputation", "var_mixed", "var_naive", "model_bias"]
MEAN = {"statistic": "mean", "variable": "y", "by": ["region"], "compare": True}
R_CODE = """
rows <- list()
for (kind in c("strata", "clusters", "calibrated")) {
  design <- if (kind == "clusters") svydesign(~cluster, strata = ~stratum, weights = ~d, data = data, nest = TRUE)
            else svydesign(~1, strata = ~stratum, weights = ~d, fpc = ~N, data = data)
  if (kind == "calibrated") design <- calibrate(design, ~ 0 + sex + x, totals$total)
  part <- subset(design, x > 10 & stratum != "b" | sex == "male")
  for (statistic in c("total", "mean", "ratio")) {
    by <- function(...) if (statistic == "ratio") svyby(~y, ~region, part, svyratio, denominator = ~z, ...)
                        else svyby(~y, ~region, part, get(paste0("svy", statistic)), deff = "replace", ...)
    effects <- by()$DEff.y
    # svyby gives no covariances on part of a calibrated design, so they come from the domains' totals.
    by <- if (kind != "calibrated") by(covmat = TRUE) else {
      inside <- with(data, (x > 10 & stratum != "b" | sex == "male") * model.matrix(~ 0 + region))
      columns <- cbind(inside * data$y, inside * if (statistic == "ratio") data$z else 1)
      colnames(columns) <- c("a", "b", "e", "A", "B", "E")
      if (statistic == "total") svytotal(columns[, 1:3], design)
      else svycontrast(svytotal(columns, design), list(a = quote(a / A), b = quote(b / B), e = quote(e / E)))
    }
    gap <- svycontrast(by, c(1, 0, -1))
    rows[[length(rows) + 1]] <- data.frame(kind, statistic, value = c(coef(by), vcov(by), coef(gap), SE(gap), effects))
  }
}
do.call(rbind, rows)
"""


def covariance(analysis, *specs):
    specs = [EstimateSpec(**spec) for spec in specs]
    return analysis.covariance([(spec, result) for spec in specs for result in analysis.estimate(spec)])


@pytest.mark.r
@pytest.mark.slow
def test_against_r_survey():
    frame = small_survey(rows=150, response=1).assign(cluster=np.arange(150) // 15)
    totals = small_totals(frame)
    clustered = {"weight": "d", "strata": ["stratum"], "cluster": "cluster"}
    analyses = {
        "strata": analyse(frame),
        "clusters": analyse(frame, sample=clustered),
        "calibrated": analyse(frame, totals, calibration={"model": "sex + x"}),
    }
    cases = run_r(R_CODE, data=frame, totals=totals).groupby(["kind", "statistic"])["value"]
    assert len(cases) == 9
    for (kind, statistic), expected in cases:
        spec = MEAN | {"statistic": statistic, "where": 'x > 10 and stratum != "b" or sex = "male"'}
        spec |= {"denominator": "z"} if statistic == "ratio" else {}
        analysis = analyses[kind].but(estimate=[spec])
        table, gap = analysis.estimates()[1:], analysis.differences().iloc[1]
        assert (gap["domain"], gap["versus"]) == ("region=east", "region=west")
        effects = [] if statistic == "ratio" else table["deff"]
        found = [*table["estimate"], *covariance(analysis, spec)[1:, 1:].ravel(), gap["estimate"], gap["se"], *effects]
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-12, err_msg=f"{kind} {statistic}")


@pytest.mark.parametrize("variance", [{}, {"robust": True, "leverage": True, "whole_sample": True}])
@pytest.mark.parametrize("method", [{"method": "ratio", "using": ["z"]}, {"method": "hot_deck"}])
def test_after_imputation_and_calibration_a_difference_is_the_expression_that_spells_it(method, variance):
    frame = small_survey(rows=200, item_response=0.75)
    analysis = analyse(
        frame,
        small_totals(frame),
        calibration={"model": "sex + x", "sample_model": "stratum"},
        imputation=[{"variable": "y", "methods": [method]}],
        variance=variance,
        estimate=[MEAN | {"where": 'sex = "male"'}],
    )
    for row in analysis.differences().to_dict("records"):
        first, second = (f'mean(y, sex = "male", region = "{row[side][7:]}")' for side in ("domain", "versus"))
        (spelt,) = analysis.estimate({"statistic": "expression", "expression": f"{first} - {second}"})
        np.testing.assert_allclose([row[name] for name in FIGURES], spelt.to_frame()[FIGURES].iloc[0], atol=1e-9)
        assert row["var_imputation"] > 0


def test_the_number_who_answered_the_share_imputed_and_the_design_effect():
    frame = small_survey(rows=200, item_response=0.75)
    analysis = analyse(frame, imputation=[{"variable": "y", "methods": [{"method": "mean"}]}], estimate=[MEAN])
    row, inside = analysis.estimates().iloc[1], (frame["region"] == "east") & (frame["status"] == "yes")
    w, y = analysis.weights()["weight"][inside], analysis.completion.completed_data()["y"][inside]
    spread = np.average((y - np.average(y, weights=w)) ** 2, weights=w)
    assert row["answered"] == frame["y"][inside].count() < row["respondents"] == inside.sum()
    assert row["share_imputed"] == pytest.approx(w[frame["y"].isna()].sum() / w.sum())
    assert row["deff"] == pytest.approx(row["var_total"] / (spread / (inside.sum() - 1)))


def means_by_region(data, weights):
    return ((data["y"] * weights).groupby(data["region"]).sum() / weights.groupby(data["region"]).sum()).to_numpy()


def linearised_covariance(data):
    means, members = means_by_region(data, data["d"]), pd.get_dummies(data["region"]).to_numpy(float)
    scores = pd.DataFrame(members * (data["y"].to_numpy()[:, None] - means) / (data["d"].to_numpy() @ members))
    strata = scores.mul(data["d"].to_numpy(), axis=0).groupby(data["stratum"].to_numpy())
    return sum(len(part) * part.cov().to_numpy() for _, part in strata)


def jackknife_covariance(data):
    total = 0
    for row in data.index:
        peers = data["stratum"] == data["stratum"][row]
        weights = data["d"] * np.where(peers, peers.sum() / (peers.sum() - 1), 1) * (data.index != row)
        deviation = means_by_region(data, weights) - means_by_region(data, data["d"])
        total += (peers.sum() - 1) / peers.sum() * np.outer(deviation, deviation)
    return total


@pytest.mark.parametrize(
    ("within", "literal"), [("linearised", linearised_covariance), ("jackknife", jackknife_covariance)]
)
def test_under_multiple_imputation_rubins_rules_hold_for_the_matrix(within, literal):
    multiple = {"imputations": 3, "within": within, "variables": [{"variable": "y", "using": ["z"]}]}
    frame, design = small_survey(rows=36, response=1, item_response=0.75), {"weight": "d", "strata": ["stratum"]}
    analysis = analyse(frame, sample=design, multiple_imputation=multiple, estimate=[MEAN])
    sets = [data for _, data in analysis.completion.completed_data().groupby("imputation")]
    between = (1 + 1 / 3) * np.cov([means_by_region(data, data["d"]) for data in sets], rowvar=False)
    expected = np.mean([literal(data) for data in sets], axis=0) + between
    np.testing.assert_allclose(covariance(analysis, MEAN)[1:, 1:], expected, atol=1e-9)
    row, signs = analysis.differences().iloc[0], np.array([1, -1, 0])
    assert (row["var_total"], row["var_imputation"]) == pytest.approx(
        (signs @ expected @ signs, signs @ between @ signs)
    )


def test_medians_are_correlated_as_the_shares_below_them_are():
    frame, spec = small_survey(rows=120, response=1), {"statistic": "median", "variable": "y", "by": ["sex"]}
    analysis = analyse(frame, estimate=[spec | {"compare": True}])
    table, scores = analysis.estimates(), []
    for median, inside in zip(
        table["estimate"], [frame["x"] > 0, frame["sex"] == "female", frame["sex"] == "male"], strict=True
    ):
        below = frame["y"] <= median
        score = (inside * (below - np.average(below[inside], weights=frame["d"][inside]))).to_numpy()
        scores.append(score / np.sqrt(stratified_double_sum(frame, score)))
    se = table["se"].to_numpy()
    correlations = [stratified_double_sum(frame, scores[a] + scores[b]) / 2 - 1 for a, b in [(0, 1), (1, 2)]]
    assert covariance(analysis, spec)[0, 1] == pytest.approx(correlations[0] * se[0] * se[1])
    expected = se[1] ** 2 + se[2] ** 2 - 2 * correlations[1] * se[1] * se[2]
    assert analysis.differences()["var_total"].item() == pytest.approx(expected)


@pytest.mark.parametrize("entries", [4_000_000, 20_000])
def test_many_domains_beside_a_whole_population_in_blocks_of_any_size(entries, monkeypatch):
    monkeypatch.setattr(contrast_variances, "_ENTRIES_AT_ONCE", entries)
    frame = small_survey(rows=360, response=1).assign(area=np.arange(360) // 10)
    spec, analysis = {"variable": "y", "by": ["area"], "compare": True}, analyse(frame)
    columns = np.column_stack([frame["y"], pd.get_dummies(frame["area"]).mul(frame["y"], axis=0), frame["u"] * 1e-6])
    strata = pd.DataFrame(columns * frame[["d"]].to_numpy()).groupby(frame["N"])
    expected = sum((1 - len(part) / size) * len(part) * part.cov().to_numpy() for size, part in strata)
    tiny = {"statistic": "expression", "expression": "total(u) / 1000000"}
    np.testing.assert_allclose(covariance(analysis, spec, tiny), expected, rtol=1e-7)
    np.testing.assert_allclose(covariance(analysis, spec), expected[:-1, :-1], rtol=1e-7)
    first, second = (index + 1 for index in np.triu_indices(36, 1))
    differences = expected[first, first] + expected[second, second] - 2 * expected[first, second]
    np.testing.assert_allclose(analysis.compared(spec)[0].variance, differences)


def test_a_domain_without_respondents_spoils_only_its_own_differences():
    frame = small_survey()
    frame.loc[frame["region"] == "north", "status"] = "no"
    assert analyse(frame, estimate=[MEAN]).differences()["se"].isna().tolist() == [True, False, True]


def test_a_condition_that_is_unknown_for_a_respondent_or_met_by_none_is_refused():
    analysis = analyse(small_survey(item_response=0.8))
    with pytest.raises(InputError, match=r"and not missing\(u\)"):
        analysis.estimate({"variable": "x", "where": "u > 30"})
    assert analysis.estimate({"variable": "x", "where": "u > 30 and not missing(u)"})[0].values[0] > 0
    with pytest.raises(InputError, match="No respondent meets"):
        analysis.estimate({"variable": "x", "where": "x < 0"})


@pytest.mark.slow
def test_the_report_and_the_workbook_have_the_differences_and_tell_conditions_apart(tmp_path):
    specs = [MEAN | {"where": "x > 15"}, MEAN, {"statistic": "total", "variable": "y", "where": "x < 15"}]
    analysis = analyse(small_survey(), estimate=specs, output={"workbook": True})
    write_result(analysis, tmp_path, report=True)
    assert analysis.estimates()["name"].unique().tolist() == ["y (where x > 15)", "y"]
    pd.testing.assert_frame_equal(run(analysis).tables["differences"], analysis.differences())
    sheet = pd.read_excel(io.BytesIO((tmp_path / "tables.xlsx").read_bytes()), "differences", engine="calamine")
    for table in (sheet, pd.read_csv(tmp_path / "differences.csv")):
        assert table.columns[:3].tolist() == ["name", "domain", "versus"]
        np.testing.assert_allclose(table["se"], analysis.differences()["se"])
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    for title in ("Differences between domains", "Mean of y where x &gt; 15", "Total of y where x &lt; 15"):
        assert f"<h3>{title}</h3>" in report
