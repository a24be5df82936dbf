"""The robust variance, against a closed form, a literal jackknife and repeated sampling."""

import itertools

import numpy as np
import pandas as pd
import pytest

from tests.support.clusters import CLUSTERED, clustered
from tests.support.surveys import analyse

RUNS = 500


def imputed(frame, method="mean", statistic="mean", robust=True):
    return analyse(
        frame,
        sample=CLUSTERED,
        imputation=[{"variable": "y", "methods": [{"method": method}]}],
        estimate=[{"statistic": statistic, "variable": "y"}],
        variance={"robust": robust},
    )


def test_mean_imputation_has_its_closed_form():
    frame = clustered(np.random.default_rng(1))
    mean, donors = frame["y"].mean(), frame["y"].count()
    carried = (len(frame) - donors) / donors / np.sqrt(1 - 1 / donors)
    totals = (1000 * (mean + (1 + carried) * (frame["y"] - mean).fillna(0))).groupby(frame["psu"]).sum()
    assert imputed(frame, statistic="total").results[0].variance[0] == pytest.approx(len(totals) * totals.var())


def test_only_the_sampling_part_changes():
    frame = clustered(np.random.default_rng(1))
    plain, robust = (imputed(frame, robust=on).estimates() for on in (False, True))
    same = ["estimate", "var_nonresponse", "var_imputation", "var_mixed", "var_naive"]
    pd.testing.assert_frame_equal(plain[same], robust[same])
    assert robust["var_sampling"][0] > plain["var_sampling"][0]


def test_correlation_is_warned_of_by_its_sum_over_pairs():
    frame = clustered(np.random.default_rng(1))
    observed = frame.dropna()
    carried = 1000 * (len(frame) - len(observed)) / len(observed)
    residuals = observed["y"] - observed["y"].mean()
    pairs = sum(a * b for _, e in residuals.groupby(observed["psu"]) for a, b in itertools.permutations(e, 2))

    def messages(analysis):
        return [finding.message for finding in analysis.findings() if finding.code == "correlated_in_clusters"]

    plain = imputed(frame, statistic="total", robust=False)
    assert (
        f"{(carried**2 + 2 * carried * 1000) * pairs / plain.results[0].variance[0]:.0%} larger" in messages(plain)[0]
    )
    assert not messages(imputed(frame))
    assert not messages(imputed(frame.assign(psu=range(len(frame))), robust=False))


@pytest.mark.parametrize("method", ["mean", "hot_deck"])
def test_correlated_residuals_need_it(method):
    rng, runs = np.random.default_rng(0), []
    for seed in range(RUNS):
        robust = imputed(clustered(rng), method).but(seed=seed)
        plain = robust.but(variance={})
        runs.append((plain.results[0].values[0] - 10, plain.results[0].variance[0], robust.results[0].variance[0]))
    errors, plain, robust = np.array(runs).T
    tolerance = 3 * np.sqrt(2 / RUNS)
    assert robust.mean() == pytest.approx(np.mean(errors**2), rel=tolerance)
    assert plain.mean() < (1 - tolerance) * np.mean(errors**2)


def misfitting(clusters=400, members=10):
    """Two items whose models are false: curved, unequally spread and alike within clusters."""
    rng, psu = np.random.default_rng(3), np.repeat(np.arange(clusters), members)
    rows = len(psu)
    z, half = rng.uniform(1, 9, rows), rng.integers(2, size=rows)
    y = 5 + z**1.3 + 2 * rng.normal(size=clusters)[psu] + (1 + 2 * half) * rng.normal(size=rows)
    u = 20 + 0.5 * y + rng.normal(size=clusters)[psu] + rng.normal(size=rows)
    given = {"y": y, "u": u, "partial_z": z}
    columns = {name: np.where(rng.random(rows) < 0.6, values, np.nan) for name, values in given.items()}
    classes = {"half": half.astype(str), "area": [f"a{code:02}" for code in rng.integers(60, size=rows)]}
    return pd.DataFrame({"psu": psu, "d": rng.uniform(500, 1500, rows), "z": z, **classes, **columns})


HIERARCHIES = [
    {"variable": "y", "methods": [{"method": "ratio", "using": "partial_z"}, {"method": "mean"}]},
    {"variable": "u", "methods": [{"method": "regression", "using": "z"}]},
]


def test_a_ratio_of_two_imputed_items_agrees_with_a_jackknife_that_imputes_anew():
    frame = misfitting()
    y, u, z, partial, d, psu = (frame[name].to_numpy() for name in ("y", "u", "z", "partial_z", "d", "psu"))
    has_y, has_u, has_z = ~np.isnan(y), ~np.isnan(u), ~np.isnan(partial)
    domains = np.array([np.ones(len(y)), frame["half"] == "0", frame["half"] == "1"])

    def ratios(w):
        slope, mean = (
            w[has_y & has_z] @ y[has_y & has_z] / (w * z)[has_y & has_z].sum(),
            np.average(y[has_y], weights=w[has_y]),
        )
        line = np.polyfit(z[has_u], u[has_u], 1, w=np.sqrt(w[has_u]))
        top, bottom = np.where(has_y, y, np.where(has_z, slope * z, mean)), np.where(has_u, u, np.polyval(line, z))
        return domains @ (w * top) / (domains @ (w * bottom))

    replicates = np.array([ratios(d * (psu != dropped)) for dropped in np.unique(psu)])
    jackknife = (len(replicates) - 1) * replicates.var(axis=0)
    estimate = [{"statistic": "ratio", "variable": "y", "denominator": "u", "by": "half"}]
    plain = analyse(frame, sample=CLUSTERED, imputation=HIERARCHIES, estimate=estimate)
    (result,) = plain.but(variance={"robust": True}).results
    assert result.values == pytest.approx(ratios(d))
    # The two agree to terms of the order of one over the number of clusters.
    assert result.variance == pytest.approx(jackknife, rel=0.01)
    assert plain.results[0].variance[0] < 0.9 * jackknife[0]


@pytest.mark.parametrize("method", [{"method": "regression", "using": "z"}, {"method": "hot_deck"}])
def test_a_domain_has_the_same_variance_among_many_domains_as_among_two(method):
    frame = misfitting()
    frame["first"] = np.where(frame["area"] == "a00", "a00", "rest")
    many, two = analyse(
        frame,
        sample=CLUSTERED,
        imputation=[{"variable": "y", "methods": [method]}],
        estimate=[{"statistic": "mean", "variable": "y", "by": by} for by in ("area", "first")],
        variance={"robust": True},
    ).results
    assert many.variance[:2] == pytest.approx(two.variance[:2], rel=1e-9)


def test_a_category_has_the_variance_of_its_indicator():
    frame = clustered(np.random.default_rng(1))
    high = (frame["y"] > 10).where(frame["y"].notna())
    frame = frame.assign(y=high.map({True: 1.0, False: 0.0}), level=high.map({True: "high", False: "low"}))
    share, _, mean = analyse(
        frame,
        sample=CLUSTERED,
        imputation=[{"variable": "level", "together_with": ["y"], "methods": [{"method": "hot_deck"}]}],
        estimate=[{"statistic": "proportion", "variable": "level"}, {"statistic": "mean", "variable": "y"}],
        variance={"robust": True},
    ).results
    assert share.variance == pytest.approx(mean.variance)


def test_the_imputation_part_allows_for_large_units_with_small_weights():
    """Against the variance of the imputation error over repeated answers, with residuals in proportion to size."""
    rng = np.random.default_rng(4)
    size = rng.lognormal(0, 1.2, 600)
    frame, errors, parts = pd.DataFrame({"d": 1 + 200 / size, "x": size}), [], []
    imputation = [{"variable": "y", "methods": [{"method": "regression", "using": ["x"]}]}]
    for _ in range(300):
        y = size * rng.normal(5, 1, len(size))
        given = frame.assign(y=np.where(rng.random(len(size)) < 0.3, np.nan, y))
        analysis = analyse(given, sample={"weight": "d"}, version=2, imputation=imputation)
        (total,) = analysis.estimate({"statistic": "total", "variable": "y"})
        errors.append(total.values[0] - frame["d"] @ y)
        parts.append(total.split.imputation[0])
    # Three Monte Carlo errors of a variance from 300 runs.
    assert np.mean(parts) == pytest.approx(np.mean(np.square(errors)), rel=0.25)
