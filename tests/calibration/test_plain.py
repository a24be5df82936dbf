"""`calibrate` on plain arrays, and through it the solver and the distances."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse, special

from calimp_core import InputError, calibrate
from tests.calibration.support import OPTIONS, calibrated, household_survey, household_totals

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(30), RNG.normal(0, 1, 30), RNG.random(30) < 0.4])
D, C = RNG.uniform(1, 3, 30), RNG.uniform(0.5, 2, 30)
TOTALS = (D * RNG.uniform(0.7, 1.9, 30)) @ X


def logit_distance(v, low=0.4, high=2.0):
    steepness = (high - low) / ((1 - low) * (high - 1))
    return (
        special.xlogy(v - low, (v - low) / (1 - low)) + special.xlogy(high - v, (high - v) / (high - 1))
    ) / steepness


@pytest.mark.parametrize(
    ("distance", "bounds", "measure"),
    [
        ("linear", None, lambda v: (v - 1) ** 2 / 2),
        ("raking", None, lambda v: v * np.log(v) - v + 1),
        ("logit", (0.4, 2.0), logit_distance),
        ("truncated", (1.2, 1.45), lambda v: (v - 1) ** 2 / 2),
    ],
)
def test_the_weights_minimise_the_distance(distance, bounds, measure):
    """Σ d G(w/d) / c of Deville and Särndal (1992), handed to a general optimiser."""
    best = optimize.minimize(
        lambda v: (D / C) @ measure(v),
        np.full(30, 1.3),
        method="SLSQP",
        bounds=[bounds or (0.01, 10)] * 30,
        constraints=optimize.LinearConstraint(X.T * D, TOTALS, TOTALS),
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert calibrate(X, D, TOTALS, distance, bounds=bounds, factor=C) == pytest.approx(D * best.x, rel=1e-5)


@given(
    seed=st.integers(0, 10_000),
    distance=st.sampled_from(["linear", "raking", "logit", "truncated"]),
    size=st.sampled_from([1e-6, 1.0, 1e9]),
    as_sparse=st.booleans(),
)
def test_totals_that_can_be_met_are_met_whatever_their_scale_and_redundancy(seed, distance, size, as_sparse):
    rng = np.random.default_rng(seed)
    rows = rng.integers(8, 200)
    x = np.hstack([np.eye(3)[rng.integers(3, size=rows)], np.eye(4)[rng.integers(4, size=rows)], np.zeros((rows, 2))])
    d, ratios = rng.lognormal(3, 1, rows), rng.uniform(0.6, 3.9, rows)
    x[:, -2], x[:, -1] = size * rng.lognormal(0, 1.5, rows), size * rng.normal(0, 1, rows)
    x[:, -1] -= np.average(x[:, -1], weights=d * ratios)
    totals = np.append((d * ratios) @ x[:, :-1], 0.0)
    bounds = (0.5, 4.0) if distance in ("logit", "truncated") else None
    w = calibrate(sparse.csr_array(x) if as_sparse else x, d, totals, distance, bounds=bounds)
    assert np.all(np.abs(w @ x - totals) <= 1e-8 * d @ np.abs(x))
    assert bounds is None or np.all(np.abs(w / d - 2.25) <= 1.75 + 1e-12)


@pytest.mark.parametrize("distance", ["linear", "raking"])
def test_a_category_with_a_total_of_zero_gets_no_weight(distance):
    w = calibrate(np.eye(2)[[0, 0, 1, 1]], [1, 3, 2, 2], [8, 0], distance)
    assert w == pytest.approx([2, 6, 0, 0], abs=1e-8)


def test_a_row_without_design_weight_takes_no_part():
    w = calibrate(X, D * (np.arange(30) > 0), TOTALS, "raking", weight_bounds=(1.5, 5))
    assert w == pytest.approx([0, *calibrate(X[1:], D[1:], TOTALS, "raking", weight_bounds=(1.5, 5))])


@pytest.mark.parametrize("name", ["logit", "factor", "household", "ridge"])
def test_a_data_frame_gives_the_weights_of_a_recipe(name):
    frame = household_survey()
    respondents, figures = frame[frame["status"] == "yes"], household_totals(frame)
    x = pd.get_dummies(respondents[["sex", "region", "x"]], prefix="", prefix_sep="")
    totals = figures["total"].set_axis(figures["sex"].fillna(figures["region"]).fillna(figures["of"]))
    options = {
        "logit": {"distance": "logit", "bounds": (0.5, 3)},
        "factor": {"factor": 1 / respondents["x"]},
        "household": {"households": respondents["home"]},
        "ridge": {"ridge": ["east", "north", "west", "x"], "ridge_strength": 60},
    }[name]
    expected = calibrated(OPTIONS[name], frame).weighting.weights[respondents.index]
    assert calibrate(x, respondents["d"], totals, **options) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [["a"]] * 30}, "x must hold numbers"),
        ({"x": np.where(np.arange(30)[:, None] == 4, np.nan, X)}, "x is missing or infinite in row 5"),
        ({"x": X[:0]}, "x has the shape"),
        ({"design_weights": D[:5]}, "it needs 30 values"),
        ({"design_weights": -D}, "design_weights is negative in rows 1, 2"),
        ({"design_weights": 0 * D}, "Every design weight is 0"),
        ({"totals": TOTALS[:2]}, "it needs 3 values"),
        ({"totals": {0: 1, 1: 2, "z": 3}}, "differ in"),
        ({"factor": 0 * C}, "factor is not positive"),
        ({"households": np.arange(30) // 2}, "design_weights differs in rows 1, 2"),
        ({"ridge": [7]}, "which x lacks"),
        ({"ridge": [1], "ridge_strength": 0}, "The ridge strength is 0"),
        ({"ridge_strength": 3}, "ridge names no column"),
        ({"distance": "rake"}, "raking"),
        ({"distance": "logit"}, "needs bounds"),
        ({"distance": "logit", "bounds": (0, np.inf)}, "two finite bounds"),
        ({"bounds": (2, 1)}, "above the lower"),
        ({"bounds": (np.nan, 2)}, "above the lower"),
        ({"bounds": (0.9, 1.1)}, "The tightest bounds on final weight / design weight that work are"),
        ({"x": X[:, [0, 0, 1]], "totals": [70, 80, 0]}, "is fixed by the other totals"),
        ({"x": pd.DataFrame(X, columns=["a", "a", "b"]), "totals": {"a": 1, "b": 2}}, 'more than one column "a"'),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        calibrate(**{"x": X, "design_weights": D, "totals": TOTALS, **changes})
