"""Predictive mean matching and version 2's defaults, against closed forms and repeated sampling."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis
from calimp_core.analysis.multiple_stages import imputations
from calimp_core.simulation.examples import business
from tests.support.surveys import analyse

MEAN = [{"statistic": "mean", "variable": "y"}]


def drawn(frame, count=20, sample=None, **recipe):
    multiple = {"imputations": count, **recipe.pop("multiple", {})}
    recipe = {"version": 2, "estimate": MEAN, **recipe}
    return imputations(
        analyse(frame.assign(d=10), sample={"weight": "d", **(sample or {})}, multiple_imputation=multiple, **recipe)
    )


@pytest.mark.parametrize("using", [[], ["x"], ["kind"]])
def test_the_mean_of_the_matched_values_varies_as_its_posterior_does(using):
    """With as many recipients as donors and the same predictors, that is σ² (1/r + 1/m); a hot deck gives half."""
    rng, donors, count = np.random.default_rng(0), 300, 400
    x = rng.uniform(0, 10, donors)
    frame = pd.DataFrame({"x": x, "kind": np.where(x > 5, "a", "b"), "y": 20 + x + rng.normal(0, 2, donors)})
    fitted = {"x": np.polyval(np.polyfit(x, frame["y"], 1), x), "kind": frame.groupby("kind")["y"].transform("mean")}
    variance = np.var(frame["y"] - (fitted[using[0]] if using else 0)) * 2 / donors
    both = pd.concat([frame, frame.assign(y=np.nan)])
    draws = drawn(both, count, multiple={"variables": [{"variable": "y", "using": using}]}).variables["y"]
    assert np.array_equal(draws.values, frame["y"].to_numpy()[draws.donors])
    means = draws.values.mean(axis=1)
    assert means.mean() == pytest.approx(frame["y"].mean(), abs=4 * np.sqrt(variance / count))
    assert means.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / count))


def test_a_unit_larger_than_any_donor_gets_a_value_in_proportion():
    size = np.r_[np.linspace(1, 50, 100), 1000]
    frame = pd.DataFrame({"size": size, "y": np.r_[np.random.default_rng(0).gamma(30 * size[:-1], 0.1), np.nan]})
    assert drawn(frame).variables["y"].values.mean() == pytest.approx(3000, rel=0.05)


def test_the_business_example_keeps_its_range_and_its_precision():
    example = business.build()
    single = Analysis(example.recipe, example.files)
    spec = single.recipe.estimate[0]
    proposed = single.but(version=2, imputation=(), estimate=(spec,), multiple_imputation={"iterations": 3})
    assert imputations(proposed).variables["turnover"].values.min() >= 0
    assert proposed.estimate(spec)[0].variance[0] ** 0.5 < 1.3 * single.estimate(spec)[0].variance[0] ** 0.5


@pytest.mark.parametrize("amounts", ["regression", "matching"])
def test_each_domain_keeps_its_own_spread(amounts):
    rng, spread = np.random.default_rng(0), np.tile([1.0, 5.0], 500)
    y = np.where(np.arange(1000) < 600, rng.normal(50, spread), np.nan)
    frame = pd.DataFrame({"y": y, "part": np.where(spread > 1, "wide", "narrow")})
    draws = drawn(frame, multiple={"amounts": amounts}, estimate=[MEAN[0] | {"by": "part"}]).variables["y"]
    for part in (0, 1):
        assert draws.values[:, part::2].std() == pytest.approx(y[part:600:2].std(), rel=0.1)


def in_clusters(rng, clusters=60, size=6):
    area = np.repeat(np.arange(clusters), size)
    y = np.exp(0.5 * (rng.normal(size=clusters)[area] + rng.normal(size=len(area))))
    return pd.DataFrame({"area": area, "sex": np.tile(["f", "m"], len(area) // 2), "y": y})


@pytest.mark.parametrize("method", ["regression", "matching", "bootstrap"])
def test_a_cluster_has_one_effect_in_all_groups(method):
    frame = in_clusters(np.random.default_rng(0), 200)
    known = frame.groupby("area")["y"].transform(lambda y: y[::2].mean())
    frame.loc[(frame["sex"] == "m") & (frame["area"] < 100), "y"] = np.nan
    correlations = []
    for stated in ({}, {"cluster_effect": False}):
        model = {"variable": "y", "method": method, "groups": ["sex"], **stated}
        draws = drawn(frame, 10, {"cluster": "area"}, multiple={"variables": [model]}).variables["y"]
        correlations.append(np.corrcoef(draws.values.mean(axis=0), known[draws.rows])[0, 1])
    assert correlations[0] > 0.6 and abs(correlations[1]) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("is_share", [False, True])
def test_rubins_variance_holds_in_clusters_with_nothing_set(is_share):
    rng, runs, found = np.random.default_rng(0), 400, []
    for seed in range(runs):
        frame = in_clusters(rng).drop(columns="sex").assign(d=10)
        frame["y"] = (1.0 * (frame["y"] > 1) if is_share else frame["y"]).where(rng.random(len(frame)) < 0.5)
        recipe = {"version": 2, "seed": seed, "multiple_imputation": {"imputations": 5}, "estimate": MEAN}
        (result,) = analyse(frame, sample={"weight": "d", "cluster": "area"}, **recipe).results
        found.append(((result.values[0] - (0.5 if is_share else np.exp(0.25))) ** 2, result.variance[0]))
    error, variance = np.mean(found, axis=0)
    assert variance / error == pytest.approx(1, abs=3 * np.sqrt(2 / runs))
