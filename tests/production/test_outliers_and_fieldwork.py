"""The conditional-bias estimate, suspect values, and the fieldwork's tables."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError, fieldwork, run

ROBUST = {"statistic": "total", "variable": "y", "outliers": "conditional_bias"}


def firms():
    rng = np.random.default_rng(4)
    size = np.repeat(["large", "middle", "small"], [10, 30, 60])
    x = rng.uniform(1, 9, 100) * np.repeat([50, 8, 1], [10, 30, 60])
    frame = pd.DataFrame({"size": size, "N": np.repeat([10, 120, 1200], [10, 30, 60]), "x": x})
    return frame.assign(y=x * rng.gamma(400, 1 / 380, 100) * np.where(frame.index == 70, 60, 1))


def analysis(frame, sample=(), **tables):
    return Analysis(
        {"version": 2, "sample": {"strata": "size", "population_size": "N", **dict(sample)}} | tables, frame
    )


@pytest.mark.parametrize("calibrated", [False, True])
def test_the_adjustment_is_the_midrange_of_the_conditional_biases(calibrated):
    frame = firms()
    n = frame.groupby("size")["y"].transform("size")
    d, e, tables = frame["N"] / n, frame["y"], {}
    if calibrated:
        tables["calibration"] = {"model": "x", "totals": [{"of": "x", "total": 1.03 * d @ frame["x"]}]}
        made = analysis(frame, **tables)
        x = made.vector.x.by_row(made.vector.x.values)
        x = (x if isinstance(x, np.ndarray) else x.toarray()).reshape(100, -1)
        e = e - x @ np.linalg.solve(x.T * d.to_numpy() @ x, x.T @ (d * e))
    biases = n / (n - 1) * (d - 1) * (e - e.groupby(frame["size"]).transform("mean"))
    robust, plain = analysis(frame, estimate=[ROBUST, ROBUST | {"outliers": None}], **tables).estimates().itertuples()
    assert robust.outlier_adjustment == pytest.approx(-(biases.min() + biases.max()) / 2)
    assert robust.estimate == pytest.approx(plain.estimate + robust.outlier_adjustment)
    assert (robust.ci_low, robust.se) == (plain.ci_low, plain.se)
    assert robust.outlier_adjustment**2 < robust.mse_robust < plain.var_total


def test_a_unit_taken_with_certainty_is_no_outlier_and_a_median_is_refused():
    frame = firms()
    table = analysis(frame, estimate=[ROBUST | {"by": "size"}]).estimates()
    assert table["estimate"][1] == pytest.approx(frame["y"][:10].sum())
    with pytest.raises(InputError, match="how far out"):
        analysis(frame, estimate=[ROBUST | {"statistic": "median"}]).estimates()


@pytest.mark.slow
def test_the_adjusted_total_errs_less_and_its_mean_squared_error_is_near():
    rng = np.random.default_rng(7)
    y = rng.lognormal(0, 1.6, 5000)
    frames = (pd.DataFrame({"size": "all", "N": 5000, "y": rng.choice(y, 100, replace=False)}) for _ in range(600))
    table = pd.concat([analysis(frame, estimate=[ROBUST]).estimates() for frame in frames])
    robust, plain = (
        ((table["estimate"] - undo * table["outlier_adjustment"] - y.sum()) ** 2).mean() for undo in (0, 1)
    )
    print(robust / plain, table["mse_robust"].mean() / robust)
    assert robust < 0.9 * plain and 0.7 < table["mse_robust"].mean() / robust < 1.3


def test_suspect_values_follow_hidiroglou_and_berthelot():
    frame = firms()
    frame.loc[5, "y"], frame.loc[80, "y"] = frame["x"][5] / 2, 0
    units = run(analysis(frame, screen=[{"variable": "y", "against": "x"}])).unit_tables["suspect_values"]
    pairs = frame.drop(80)
    ratio = pairs["y"] / pairs["x"]
    centred = np.where(ratio < ratio.median(), 1 - ratio.median() / ratio, ratio / ratio.median() - 1)
    effect = centred * np.sqrt(pairs[["x", "y"]].max(axis=1))
    low, median, high = effect.quantile([0.25, 0.5, 0.75])
    beyond = effect[(effect < median - 7 * (median - low)) | (effect > median + 7 * (high - median))]
    assert {*units["row"] - 1} == {*beyond.index, 80} and units["row"].tolist()[:2] == [71, 6]
    assert units["score"].iloc[0] == pytest.approx((effect[70] - median) / (high - median))
    with pytest.raises(InputError, match="Last period"):
        run(analysis(frame, screen=[{"variable": "y"}]))


def test_outcome_rates_are_aapors():
    counts = {"I": 50, "P": 10, "R": 12, "NC": 8, "O": 5, "U": 10, "out": 5}
    frame = firms().assign(status=np.repeat(list(counts), list(counts.values())))
    sample = {"response": "status", "respondent": ["I", "P"], "unknown_eligibility": "U", "overcoverage": "out"}
    spec = {"partial": "P", "refusal": "R", "noncontact": "NC", "by": "size"}
    made = analysis(frame, sample, fieldwork=spec, diagnostics={})
    table = fieldwork.outcomes(made)
    expected = [50 / 95, 60 / 95, 50 / (85 + 10 * 85 / 90), 77 / 95, 50 / 77, 60 / 77, 12 / 95]
    assert table.loc[0, ["rr1", "rr2", "rr3", "con1", "coop1", "coop2", "ref1"]].tolist() == pytest.approx(expected)
    assert table["rr1"][1:].tolist() == pytest.approx([1, 1, 10 / 55])
    rates = run(made).tables["outcome_rates"].set_index("measure")["rate"]
    assert "RR1" not in rates and rates["RR2"] == pytest.approx(60 / 95)
    with pytest.raises(InputError, match="cannot be a refusal"):
        fieldwork.outcomes(made.but(fieldwork=spec | {"refusal": "I"}))


@pytest.mark.parametrize("treatment", ["reweight", "impute"])
def test_each_week_is_the_survey_as_it_then_stood(treatment):
    frame = firms().assign(week=np.tile([1, 2, 10, 1, np.nan], 20))
    tables = {"estimate": [{"statistic": "mean", "variable": "y"}], "treatment": {"nonrespondents": treatment}}
    tables["imputation"] = [{"variable": "y", "methods": [{"method": "ratio", "using": "x"}]}]

    def until(week, **more):
        arrived = frame["week"] <= week
        then = frame.assign(status=arrived * 1, y=frame["y"].where(arrived))
        return analysis(then, {"response": "status", "respondent": 1, "nonrespondent": 0}, **tables, **more)

    steps = fieldwork.accumulation(until(10, fieldwork={"when": "week"}))
    assert steps.response["rate"].tolist() == [0.4, 0.6, 0.8]
    direct = pd.concat([until(week).estimates() for week in (1, 2, 10)])
    np.testing.assert_allclose(steps.estimates[["estimate", "se"]], direct[["estimate", "se"]])
    if treatment == "reweight":
        assert steps.estimates["unweighted"][0] == pytest.approx(frame["y"][frame["week"] == 1].mean())
    frame["day"] = np.tile(["Mon", "Tue", "Fri", "Mon", None], 20)
    with pytest.raises(InputError, match="order of the times"):
        fieldwork.accumulation(until(10, fieldwork={"when": "day"}))
