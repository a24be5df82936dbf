"""Each variance estimator beyond section 6.4 against the variance over repeated samples from a synthetic population."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from calimp_core import Analysis
from calimp_core.analysis.cache import Cache
from tests.calibration.support import STATUS

RUNS = 200
HOMES, AREAS = 4000, 400
LOGISTIC = {"method": "logistic", "model": "x"}
MODEL = {"model": "group + x"}
# For each way of sampling and responding, the calibrations that are tried on the same samples.
CASES = {
    "persons": {
        "groups": {"propensity": {"model": "group"}},
        "classes": {"propensity": {**LOGISTIC, "method": "classes"}},
        "logistic, then raking": {"propensity": LOGISTIC, "model": "group", "distance": "raking"},
        "ridge": {**MODEL, "ridge": {"terms": "group + x", "strength": 150}},
        "trimming": {"model": "1 + x", "trim": {"upper": 0.8, "unit": "quantile"}},
        "weight bounds": {"propensity": LOGISTIC, "sample_model": "group", "weight_bounds": [0, 48]},
    },
    "imperfect frame": {
        "persistor": MODEL,
        "alternative 1": {**MODEL, "coverage": "direct"},
        "alternative 2": {**MODEL, "coverage": "direct", "coverage_alternative": 2},
    },
    "whole households": {"one weight": {**MODEL, "household": "home"}},
    "members singly": {"one weight": {**MODEL, "household": "home"}},
    "areas": {"whole sample": {"sample_model": "group + x"}, "manual": {"sample_model": "group + x"}},
}
SAMPLED = {"whole households": ("home", 200), "members singly": ("home", 200), "areas": ("area", 20)}


@functools.cache
def population():
    """Persons in households and areas. A tenth are outside the target population, and the frame lacks a quarter."""
    rng = np.random.default_rng(0)
    home = np.repeat(np.arange(HOMES), rng.integers(1, 5, HOMES))
    size = len(home)
    group, x, area = rng.integers(3, size=size), rng.uniform(2, 18, size), np.arange(size) * AREAS // size
    y = 2 * x + 6 * group + rng.normal(0, 3, HOMES)[home] + rng.normal(0, 3, size)
    frame = pd.DataFrame({"home": home, "area": area, "group": group, "x": x, "y": y, "theta": expit(2 - 0.14 * x)})
    return frame.assign(outside=rng.random(size) < 0.1, listed=rng.random(size) < 0.75)


def totals_of(units):
    counts = [{"group": int(group), "total": count} for group, count in units["group"].value_counts().items()]
    return [*counts, {"of": "x", "total": units["x"].sum()}]


def draw(frame, situation, rng):
    """A simple random sample of persons, households or areas, with its status codes; and its design."""
    cluster, count = SAMPLED.get(situation, (None, 450))
    units = np.arange(len(frame)) if cluster is None else frame[cluster].to_numpy()
    drawn = np.isin(units, rng.choice(units.max() + 1, count, replace=False))
    sample = {name: frame[name].to_numpy()[drawn] for name in frame}
    together = situation == "whole households"
    responds = rng.random(HOMES)[sample["home"]] < 0.6 if together else rng.random(drawn.sum()) < sample["theta"]
    outside = sample["outside"] & (situation == "imperfect frame")
    status = np.array([["no", "yes"], ["gone", "outside"]])[outside.astype(int), responds.astype(int)]
    kept = {name: sample[name] for name in ("group", "x", "y", cluster) if name}
    design = {"population_size": "N", "cluster": cluster, "categorical": ["group"], **STATUS}
    return pd.DataFrame({**kept, "N": units.max() + 1, "status": status}), design


@functools.cache
def simulate(situation, runs=RUNS):
    """For each case, the estimated totals and their estimated variances."""
    rng, units = np.random.default_rng(1), population()
    frame = units[units["listed"]] if situation == "imperfect frame" else units
    recipes = {}
    for case, options in CASES[situation].items():
        totals = totals_of(units[~units["outside"]] if "coverage" in options else frame)
        calibration = options | ({"totals": totals} if "model" in options else {})
        recipes[case] = {"calibration": calibration, "variance": {"whole_sample": case == "whole sample"}}
    found, cache = {case: [] for case in recipes}, Cache()
    for _ in range(runs):
        sample, design = draw(frame, situation, rng)
        analysis = Analysis({"sample": design, "estimate": [{"variable": "y"}]}, {"sample": sample}, cache)
        for case, recipe in recipes.items():
            (result,) = analysis.but(**recipe).results
            found[case].append((result.values[0], result.variance[0]))
    return {case: np.transpose(pairs) for case, pairs in found.items()}


@pytest.mark.parametrize(
    ("situation", "case"), [(situation, case) for situation in CASES for case in CASES[situation] if case != "manual"]
)
def test_the_variance_matches_repeated_sampling(situation, case):
    estimates, variances = simulate(situation)[case]
    # Three Monte Carlo standard errors of a variance. The test against the derivative is the sharp one.
    assert variances.mean() == pytest.approx(estimates.var(ddof=1), rel=3 * np.sqrt(2 / RUNS))


def test_with_clusters_the_whole_sample_restores_the_coverage_that_the_manual_loses():
    coverage = {
        case: np.mean((estimates - population()["y"].sum()) ** 2 < 1.96**2 * variances)
        for case, (estimates, variances) in simulate("areas").items()
    }
    error = 3 * np.sqrt(0.95 * 0.05 / RUNS)
    assert coverage["manual"] < 0.95 - error < coverage["whole sample"]


def test_direct_estimation_reaches_the_units_that_the_frame_lacks():
    units, found = population(), simulate("imperfect frame")
    for case, counted in (("persistor", units["listed"] & ~units["outside"]), ("alternative 1", ~units["outside"])):
        assert found[case][0].mean() == pytest.approx(units["y"][counted].sum(), rel=0.01)
