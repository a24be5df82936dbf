"""The draws against their known distributions, and the whole procedure by Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calimp_core.analysis.multiple_stages import imputations
from calimp_core.estimation.pooling import pool
from calimp_core.imputation.multiple_draws import ApproximateBayesianBootstrap, BayesianRegression
from calimp_core.imputation.regression import Predictors
from calimp_core.linalg.cells import CellMatrix
from tests.support.surveys import analyse

PLAIN = {"weight": "d"}


def drawn(frame, variables, count, **options):
    multiple = {"imputations": count, "variables": variables, **options}
    return imputations(analyse(frame.assign(d=100.0), sample=PLAIN, multiple_imputation=multiple))


@pytest.mark.parametrize(("prior", "freedom"), [("standard", 3), ("soup", 5)])
def test_regression_draws_follow_the_posterior_predictive_t(prior, freedom):
    z = np.array([1.0, 2, 4, 5, 8, 3, 20])
    y, x = np.array([2.0, 5, 7, 13, 15]), np.column_stack([np.ones(7), z])
    drawer = BayesianRegression(Predictors(CellMatrix(x), z, np.ones(7)), y, np.arange(5), np.array([5, 6]), prior)
    rng = np.random.default_rng(1)
    draws = np.array([drawer.draw(rng).values for _ in range(8000)])

    inverse = np.linalg.inv(x[:5].T @ (x[:5] / z[:5, None]))
    coefficients = inverse @ x[:5].T @ (y / z[:5])
    squares = ((y - x[:5] @ coefficients) ** 2 / z[:5]).sum()
    covariance = np.diag(z[5:]) + x[5:] @ inverse @ x[5:].T
    for mix in np.array([[1, 0], [0, 1], [3, 1]]):
        t = (draws - x[5:] @ coefficients) @ mix / np.sqrt(squares / freedom * mix @ covariance @ mix)
        assert stats.kstest(t, stats.t(freedom).cdf).pvalue > 0.001


def test_the_recipes_prior_reaches_the_draws():
    """E(1/χ²) is 1/(df − 2): 1/6 for r − p = 8, and 1/8 under the other prior."""
    frame = pd.DataFrame({"y": np.r_[np.arange(9.0), np.full(200, np.nan)]})
    for prior, divisor in (("standard", 6), ("soup", 8)):
        variances = drawn(frame, [{"variable": "y"}], 1000, prior=prior).variables["y"].values.var(axis=1, ddof=1)
        assert variances.mean() == pytest.approx(60 / divisor, abs=4 * variances.std() / np.sqrt(1000))


def test_the_bootstrap_has_the_variance_of_two_stages_of_resampling():
    rng, values = np.random.default_rng(2), np.arange(10.0)
    drawer = ApproximateBayesianBootstrap(np.arange(10), 20)
    means = [values[drawer.draw(rng).donors].mean() for _ in range(4000)]
    assert np.var(means) == pytest.approx(values.var() * (1 / 10 + 9 / 10 / 20), rel=4 * np.sqrt(2 / 4000))


def test_a_chain_keeps_the_relations_of_numbers_and_categories():
    rng, rows = np.random.default_rng(3), 3000
    kind = rng.choice(["p", "q", "r"], rows)
    a = 2.0 * (kind == "q") - 2.0 * (kind == "r") + rng.normal(size=rows)
    full = pd.DataFrame({"kind": kind, "a": a, "b": a + rng.normal(size=rows)})
    frame = full.mask(rng.random(full.shape) < 0.25)
    imputation = drawn(frame, [{"variable": v, "using": [u for u in full if u != v]} for v in full], 3)

    def relations(data):
        return [data["a"].corr(data["b"]), *data.groupby("kind", observed=True)["a"].mean() / 2]

    completed = [imputation.table(number).to_frame()[full.columns] for number in range(3)]
    for data in completed:
        assert data.notna().all(axis=None)
        assert ((data == frame) | frame.isna()).all(axis=None)
    assert np.mean([relations(data) for data in completed], axis=0) == pytest.approx(relations(full), abs=0.04)
    assert imputation.variables["a"].trace.shape == (3, 11)


def test_donors_come_from_the_group_and_fill_several_variables():
    frame = pd.DataFrame({"group": list("ab") * 15, "kind": list("pqr") * 10, "y": np.arange(30.0)})
    frame.loc[20:, ["kind", "y"]] = None
    variables = drawn(frame, [{"variable": "kind", "groups": ["group"], "together_with": ["y"]}], 5).variables
    donors = variables["kind"].donors
    assert (variables["y"].values == donors).all()
    assert (variables["kind"].values == donors % 3).all()
    assert (donors % 2 == np.arange(10) % 2).all()


def test_more_imputations_leave_the_first_as_they_were():
    frame = pd.DataFrame({"y": [1, 2, 4, 8, np.nan]})
    few, many = (drawn(frame, [{"variable": "y"}], count).variables["y"].values for count in (2, 4))
    assert (many[:2] == few).all()
    assert len(np.unique(many)) == 4


@pytest.mark.parametrize("method", ["regression", "bootstrap"])
def test_rubins_variance_is_close_to_the_true_one(method):
    """Each group is a sample of its own from one population, and is imputed and pooled alone."""
    rng, samples, size = np.random.default_rng(4), 1000, 60
    x = rng.integers(2, size=(samples, size)).astype(float)
    y = np.where(rng.random(x.shape) < 0.25 + 0.3 * x, np.nan, x + rng.normal(size=x.shape))
    frame = pd.DataFrame({"sample": np.repeat(np.arange(samples), size), "x": x.ravel(), "y": y.ravel()})
    model = {"using": ["x"], "groups": ["sample"]} if method == "regression" else {"groups": ["sample", "x"]}
    imputation = drawn(frame, [{"variable": "y", "method": method, **model}], 5, prior="soup")
    completed = np.array([imputation.table(number).numbers("y").reshape(x.shape) for number in range(5)])
    pooled = pool(completed.mean(axis=2), completed.var(axis=2, ddof=1) / size, size - 1)
    # The Monte Carlo standard errors are 4.5% of the variance and 0.7 points of coverage.
    assert pooled.variance.mean() / pooled.estimate.var() == pytest.approx(1, abs=0.15)
    assert pooled.within.mean() / pooled.estimate.var() < 0.65
    margin = stats.t.ppf(0.975, pooled.degrees_of_freedom) * np.sqrt(pooled.variance)
    assert np.mean(np.abs(pooled.estimate - 0.5) < margin) == pytest.approx(0.95, abs=0.025)
