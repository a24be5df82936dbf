"""The variance split against the manual's formulas, summed term by term."""

import numpy as np
import pandas as pd
import pytest

from tests.support.surveys import DESIGN, analyse, small_survey, small_totals, stratified_double_sum

PARTS = ["estimate", "var_sampling", "var_nonresponse"]


def ratios(x, weights, totals):
    return 1 + x @ np.linalg.solve(x.T @ (weights[:, None] * x), totals - weights @ x)


def literal_split(frame, y, population_x, sample_x, totals):
    """(6.3.2) and (6.4.1) to (6.4.6), for auxiliary vectors of full rank."""
    d, r = frame["d"].to_numpy(), (frame["status"] == "yes").to_numpy()
    x, y = np.hstack([population_x, sample_x]), np.where(r, y, 0.0)
    v = r * ratios(x, d * r, np.concatenate([totals, d @ sample_x]))
    v_s = r * ratios(x, d * r, d @ x)
    g = ratios(population_x, d, totals) if len(totals) else 1.0
    b = np.linalg.solve(x.T @ ((d * v_s)[:, None] * x), x.T @ (d * v_s * y))
    e, e_star = y - x @ b, y - population_x @ b[: len(totals)]
    sampling = stratified_double_sum(frame, g * v_s * e_star) - np.sum(
        d * (d - 1) * v_s * (v_s - 1) * (g * e_star) ** 2
    )
    return (d * v) @ y, sampling, np.sum(d**2 * v_s * (v_s - 1) * e**2)


@pytest.mark.parametrize("survey", [{"seed": 1}, {"seed": 2}, {"response": 1}])
@pytest.mark.parametrize("level", ["population", "sample", "both"])
def test_totals_and_domain_means_equal_the_double_sums(level, survey):
    frame = small_survey(**survey)
    totals, nothing = small_totals(frame), np.empty((len(frame), 0))
    known = np.column_stack([frame["sex"] == "female", frame["sex"] == "male", frame["x"]]).astype(float)
    figures = totals["total"].to_numpy()
    calibration, arguments = {
        "population": ({"model": "sex + x"}, (known, nothing, figures)),
        "sample": ({"sample_model": "sex + x"}, (nothing, known, figures[:0])),
        "both": ({"model": "sex + x", "sample_model": "z"}, (known, frame[["z"]].to_numpy(), figures)),
    }[level]
    estimates = [{"variable": "y"}, {"statistic": "mean", "variable": "y", "by": ["region"]}]
    found = analyse(frame, totals, calibration=calibration, estimate=estimates).estimates()

    y, west = frame["y"].to_numpy(), (frame["region"] == "west").to_numpy(dtype=float)
    assert list(found[PARTS].iloc[0]) == pytest.approx(literal_split(frame, y, *arguments), rel=1e-9)
    size = literal_split(frame, west, *arguments)[0]
    mean = literal_split(frame, west * y, *arguments)[0] / size
    parts = literal_split(frame, west * (y - mean) / size, *arguments)[1:]
    assert list(found[PARTS].iloc[-1]) == pytest.approx([mean, *parts], rel=1e-9)


def test_overlapping_levels_do_not_depend_on_the_order_of_categories():
    frame = small_survey()
    recipe = {"calibration": {"model": "sex", "sample_model": "region"}, "estimate": [{"variable": "y"}]}
    renamed = frame.assign(region=frame["region"].map({"east": "3", "north": "1", "west": "2"}).radd("r"))
    one, other = (analyse(data, small_totals(frame), **recipe).estimates()[PARTS] for data in (frame, renamed))
    assert one.to_numpy() == pytest.approx(other.to_numpy(), rel=1e-9)


@pytest.mark.parametrize("cluster", [None, "psu"])
def test_many_domains_at_once_equal_each_domain_alone_even_with_a_large_offset(cluster):
    frame = small_survey(rows=9000)
    frame = frame.assign(area=(np.arange(9000) * 7 % 101).astype(str), y=frame["y"] + 1e7, psu=np.arange(9000) // 30)
    counts = frame.groupby("area")["d"].sum().mul(1.01).rename("total").reset_index()
    analysis = analyse(
        frame.assign(alone=frame["y"] * (frame["area"] == "5")),
        counts,
        DESIGN | {"cluster": cluster},
        calibration={"model": "area", "sample_model": "sex"},
        estimate=[{"variable": "y", "by": ["area"]}, {"variable": "alone"}],
    )
    found = analysis.estimates().set_index(["name", "domain"])[PARTS]
    assert list(found.loc["y", "area=5"]) == pytest.approx(list(found.loc["alone", ""]), rel=1e-7)


def test_a_calibrated_total_has_no_variance():
    frame = small_survey()
    analysis = analyse(frame, small_totals(frame), calibration={"model": "sex + x"}, estimate=[{"variable": "x"}])
    row = analysis.estimates().iloc[0]
    assert (row["estimate"], row["se"]) == (pytest.approx(small_totals(frame)["total"][2]), 0)


def test_a_file_of_respondents_only_has_a_variance_but_no_split():
    frame = small_survey()
    sample = {"weight": "d", "strata": ["stratum"], "respondents_only": True}
    recipe = {"calibration": {"model": "sex + x"}, "estimate": [{"variable": "y"}]}
    analysis = analyse(frame[frame["status"] == "yes"], small_totals(frame), sample, **recipe)
    row, whole = analysis.estimates().iloc[0], analyse(frame, small_totals(frame), **recipe).estimates().iloc[0]
    assert row["estimate"] == pytest.approx(whole["estimate"])
    assert row["se"] > 0 and pd.isna(row[["var_sampling", "var_nonresponse"]]).all()
    assert "no_split" in {finding.code for finding in analysis.findings()}


def test_leverage_divides_each_squared_residual():
    frame = small_survey()
    recipe = {"calibration": {"sample_model": "region"}, "estimate": [{"variable": "y"}]}
    found = analyse(frame, variance={"leverage": True}, **recipe).estimates().iloc[0]
    expected = 0.0
    for _, group in frame.groupby("region"):
        r = group[group["status"] == "yes"]
        v, d = group["d"].sum() / r["d"].sum(), r["d"]
        expected += (d**2 * v * (v - 1) * (r["y"] - np.average(r["y"], weights=d)) ** 2 / (1 - d / d.sum())).sum()
    assert found["var_nonresponse"] == pytest.approx(expected)


@pytest.mark.parametrize("model", [{"model": "group + x"}, {"sample_model": "group + x"}, "hidden"])
def test_the_variance_matches_repeated_sampling(model):
    """With "hidden", x is missing for nonrespondents, a case that the manual does not cover."""
    rng = np.random.default_rng(0)
    group, x = rng.integers(2, size=4000), rng.gamma(5, 2, 4000)
    population = pd.DataFrame(
        {"group": np.array(["a", "b"])[group], "x": x, "y": x + 4 * group + rng.normal(0, 3, 4000)}
    )
    totals = pd.DataFrame({"group": ["a", "b", None], "of": [None, None, "x"], "total": [*np.bincount(group), x.sum()]})
    runs = []
    for _ in range(600):
        rows = rng.choice(4000, 400, replace=False)
        responds = rng.random(400) < np.array([0.5, 0.8])[group[rows]]
        frame = population.iloc[rows].assign(N=4000, stratum="all", d=10.0, status=np.where(responds, "yes", "no"))
        frame = frame.assign(x=frame["x"].where(responds)) if model == "hidden" else frame
        calibration = {"model": "group + x"} if model == "hidden" else model
        result = analyse(frame, totals, calibration=calibration, estimate=[{"variable": "y"}]).results[0]
        runs.append((result.values[0], result.variance[0]))
    estimates, variances = np.transpose(runs)
    # Three Monte Carlo standard errors of a variance.
    assert variances.mean() == pytest.approx(
        np.mean((estimates - population["y"].sum()) ** 2), rel=3 * np.sqrt(2 / 600)
    )
