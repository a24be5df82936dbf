"""Each method's total variance against repeated sampling, with the population drawn anew from its model."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.files.table import Table
from tests.support.surveys import analyse

RUNS, SIZE, SAMPLED = 500, 1500, 240
# Three Monte Carlo standard errors of a variance.
TOLERANCE = 3 * np.sqrt(2 / RUNS)
Z = {"using": ["z"]}
# The study variable that follows the method's model, and the hierarchy.
METHODS = {
    "mean": ("flat", [{"method": "mean"}]),
    "hot_deck": ("flat", [{"method": "hot_deck"}]),
    "limited_hot_deck": ("flat", [{"method": "hot_deck", "max_donor_uses": 1}, {"method": "hot_deck"}]),
    "ratio": ("proportional", [{"method": "ratio", **Z}]),
    "regression": ("linear", [{"method": "regression", **Z}]),
    "random_residuals": ("linear", [{"method": "regression", "random_residuals": True, **Z}]),
    "nearest_neighbour": ("linear", [{"method": "nearest_neighbour", **Z}]),
    "smoother": ("curved", [{"method": "nearest_neighbour", "model": "smoother", **Z}]),
    "auxiliary_value": ("unchanged", [{"method": "auxiliary_value", **Z}]),
    "composite": ("proportional", [{"method": "ratio", "using": ["partial"]}, {"method": "mean"}]),
}


def one_run(rng, calibrated):
    """Each method's error, variance estimate and naive variance."""
    z, noise = rng.uniform(5, 25, SIZE), rng.normal(0, 8, SIZE)
    shapes = {
        "flat": 30 + noise,
        "proportional": 2 * z + noise * np.sqrt(z / 10),
        "linear": 20 + z + noise,
        "curved": (z - 15) ** 2 / 5 + noise,
        "unchanged": z + noise,
    }
    responds = rng.random(SAMPLED) < (0.8 if calibrated else 1)
    answers = responds & (rng.random(SAMPLED) < 0.6)
    columns = {name: np.where(answers, shapes[shape][:SAMPLED], np.nan) for name, (shape, _) in METHODS.items()}
    columns |= {"z": z[:SAMPLED], "partial": np.where(rng.random(SAMPLED) < 0.6, z[:SAMPLED], np.nan)}
    frame = Table.from_frame(pd.DataFrame(columns | {"N": SIZE, "status": responds.astype(int)}))
    analysis = analyse(
        frame,
        sample={"population_size": "N", "response": "status", "respondent": [1]},
        calibration={"model": "1", "totals": [{"total": SIZE}], "sample_model": "z"} if calibrated else {},
        imputation=[{"variable": name, "methods": methods} for name, (_, methods) in METHODS.items()],
        estimate=[{"variable": name} for name in METHODS],
    )
    truths = [shapes[shape].sum() for shape, _ in METHODS.values()]
    return [(r.values[0] - t, r.variance[0], r.split.naive[0]) for r, t in zip(analysis.results, truths, strict=True)]


@pytest.fixture(scope="module", params=[False, True], ids=["imputation", "with_reweighting"])
def runs(request):
    rng = np.random.default_rng(0)
    return np.array([one_run(rng, request.param) for _ in range(RUNS)])


@pytest.mark.parametrize("method", METHODS)
def test_the_total_variance_is_right_and_the_naive_one_too_small(runs, method):
    errors, variances, naive = runs[:, list(METHODS).index(method)].T
    true_variance = np.mean(errors**2)
    assert variances.mean() == pytest.approx(true_variance, rel=TOLERANCE)
    # An auxiliary value borrows nothing from other units, so there the naive variance has nothing to miss.
    assert naive.mean() < (1 - TOLERANCE) * true_variance or method == "auxiliary_value"
