"""The general code against the special cases that the sources work out."""

import numpy as np
import pandas as pd
import pytest

from tests.support.surveys import analyse, small_survey, small_totals, stratified_double_sum

TOTAL = [{"variable": "y"}]


def hierarchy(*methods, variable="y", **more):
    return [{"variable": variable, "methods": list(methods), **more}]


@pytest.mark.parametrize("factor", [{}, {"factor": "x", "factor_power": -1}])
@pytest.mark.parametrize("level", ["model", "sample_model"], ids=["D.1", "D.2"])
def test_greg_conformable_imputation_equals_reweighting(level, factor):
    frame = small_survey()
    reweighted = analyse(frame, small_totals(frame), calibration={level: "sex + x", **factor}, estimate=TOTAL)
    imputed = reweighted.but(treatment={"nonrespondents": "impute"}, imputation=hierarchy({"method": "greg"}))
    assert imputed.completed.variables["y"].imputed.sum() == (frame["status"] == "no").sum()
    assert imputed.results[0].values == pytest.approx(reweighted.results[0].values, rel=1e-10)


@pytest.mark.parametrize("method", [{"method": "ratio"}, {"method": "nearest_neighbour", "model": "ratio"}])
def test_the_manuals_nonresponse_variances_7_3_3_and_7_3_5(method):
    frame = small_survey(response=1, item_response=0.7).assign(stratum="all", N=900, d=10.0)
    analysis = analyse(
        frame,
        small_totals(frame),
        calibration={"model": "sex + x"},
        imputation=hierarchy(method | {"using": ["z"]}),
        estimate=TOTAL,
    )
    y, z, g = frame["y"].to_numpy(), frame["z"].to_numpy(), analysis.weights()["weight"].to_numpy() / 10
    r, o = ~np.isnan(y), np.isnan(y)
    m, e = r.sum(), y[r] - z[r] * y[r].sum() / z[r].sum()
    sigma2 = m / (m - 1) / (1 - z[r].var(ddof=1) / z[r].mean() ** 2 / m) * (e @ e) / z[r].sum()  # (7.3.4)
    if method["method"] == "ratio":
        expected = 10**2 * ((g[o] @ z[o]) ** 2 / z[r].sum() + g[o] ** 2 @ z[o]) * sigma2
    else:
        served = np.bincount(np.abs(z[o, None] - z[r]).argmin(axis=1), 10 * g[o], m)
        expected = ((10 * g[o]) ** 2 @ z[o] + served**2 @ z[r]) * sigma2
    assert analysis.estimates()["var_imputation"][0] == pytest.approx(expected, rel=1e-10)


def test_a_composite_hierarchy_equals_the_sums_over_an_explicit_matrix():
    """Beaumont and Bissonnette's (5.5), (5.9), (5.10) and (5.12), for a domain, with Φ written out."""
    frame = small_survey(rows=120, response=1, item_response=0.65)
    frame.loc[::3, "z"] = np.nan
    methods = ({"method": "ratio", "using": ["z"]}, {"method": "regression", "using": ["x"]})
    analysis = analyse(frame, imputation=hierarchy(*methods), estimate=[{"variable": "y", "by": ["sex"]}])

    d, z, y = frame["d"].to_numpy(), frame["z"].fillna(0).to_numpy(), frame["y"].fillna(0).to_numpy()
    r, first, inside = frame["y"].notna().to_numpy(), z > 0, (frame["sex"] == "male").to_numpy()
    line = np.column_stack([np.ones(len(d)), frame["x"]])

    def hat(x, weights):
        return x @ np.linalg.solve(x.T @ (weights[:, None] * x), x.T * weights)

    ratio_hat = np.outer(z, d * r * first) / (d * r * first @ z)
    phi = ~r[:, None] * np.where(first[:, None], ratio_hat, hat(line, d * r))
    mean, variance = np.zeros((2, len(d)))
    for rows, fit, f in ((first, ratio_hat, z), (~first, hat(line, d * r * ~first), np.ones(len(d)))):
        rest = (np.eye(len(d)) - fit)[np.ix_(r & rows, r & rows)]
        sigma2 = np.sum((rest @ y[r & rows]) ** 2) / np.trace(rest * f[r & rows] @ rest.T)
        mean[rows], variance[rows] = (fit @ y)[rows], f[rows] * sigma2
    w, completed = d * inside, np.where(r, y, phi @ y)
    carried = phi.T @ w
    expected = {
        "estimate": w @ completed,
        "var_imputation": carried**2 @ variance + (w**2 * ~r) @ variance,
        "var_mixed": 2 * (carried * (d - 1) * inside) @ variance - 2 * (w * (d - 1) * ~r) @ variance,
        "var_sampling": stratified_double_sum(frame, inside * np.where(r, y, mean)) + (w * (d - 1) * ~r) @ variance,
        "var_naive": stratified_double_sum(frame, inside * completed),
        "model_bias": (w * ~r) @ (phi @ mean - mean),
    }
    row = analysis.estimates().set_index("domain").loc["sex=male"]
    assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-8)
    assert row["mse_adjusted"] == pytest.approx(row["var_total"] + row["model_bias"] ** 2)


def test_a_difference_of_two_imputed_variables_equals_the_imputed_difference():
    frame = small_survey(item_response=0.7)
    frame = frame.assign(u=frame["u"].where(frame["y"].notna()), y=frame["y"].where(frame["u"].notna()))
    frame["gap"] = frame["y"] - frame["u"]
    regression = {"method": "regression", "using": ["z"]}
    estimates = [{"variable": "gap"}, {"statistic": "expression", "expression": "total(y) - total(u)"}]
    imputation = [hierarchy(regression, variable=name)[0] for name in ("y", "u", "gap")]
    found = analyse(frame, imputation=imputation, estimate=estimates).estimates()
    found = found[["estimate", "var_sampling", "var_nonresponse", "var_imputation", "var_mixed"]]
    assert list(found.iloc[1]) == pytest.approx(list(found.iloc[0]), rel=1e-8)


def test_a_category_equals_its_indicator():
    frame = small_survey(item_response=0.7)
    answer = pd.Series(np.where(frame["y"] > 45, "high", "low")).where(frame["y"].notna())
    deck = hierarchy({"method": "hot_deck"}, variable="answer", groups=["sex"])
    share = analyse(
        frame.assign(answer=answer),
        imputation=deck,
        estimate=[{"statistic": "proportion", "variable": "answer", "category": "high"}],
    )
    indicator = frame.assign(answer=answer.map({"high": 1.0, "low": 0.0}))
    mean = analyse(indicator, imputation=deck, estimate=[{"statistic": "mean", "variable": "answer"}])
    columns = ["estimate", "var_total", "var_imputation"]
    assert list(share.estimates()[columns].iloc[0]) == pytest.approx(list(mean.estimates()[columns].iloc[0]))


def test_overcoverage_is_calibrated_but_neither_imputed_nor_counted():
    frame = small_survey()
    frame.loc[frame.index[frame["status"] == "yes"][:6], ["status", "y"]] = ["gone", np.nan]
    sample = {"weight": "d", "response": "status", "respondent": ["yes"], "overcoverage": ["gone"]}
    analysis = analyse(
        frame,
        small_totals(frame),
        sample,
        treatment={"nonrespondents": "impute"},
        calibration={"model": "sex"},
        imputation=hierarchy({"method": "mean"}),
        estimate=TOTAL,
    )
    counts = small_totals(frame).set_index("sex")["total"]
    w = frame["d"] * frame["sex"].map(counts) / frame.groupby("sex")["d"].transform("sum")
    seen = frame.dropna(subset="y")
    completed = frame["y"].fillna(np.average(seen["y"], weights=seen["d"]))
    assert analysis.results[0].values[0] == pytest.approx((w * completed)[frame["status"] != "gone"].sum())
