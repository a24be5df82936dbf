"""The regression with a random effect, against dense formulas and repeated sampling."""

import numpy as np
import pytest

from calimp_core.analysis.multiple_stages import with_design_and_domains
from calimp_core.errors import InputError
from calimp_core.imputation.cluster_draws import RATIOS, ClusteredRegression
from calimp_core.imputation.regression import Predictors
from calimp_core.linalg.cells import CellMatrix
from tests.support.clusters import CLUSTERED, clustered
from tests.support.surveys import analyse, small_survey

ROWS, DONORS, DRAWS, RUNS = 40, 34, 6000, 400


def small_model(portable=False):
    """Clusters of unlike sizes, the last without a donor, and a redundant predictor."""
    rng = np.random.default_rng(1)
    clusters = np.concatenate([rng.integers(8, size=ROWS - 2), [8, 8]])
    x, size = np.column_stack([np.ones(ROWS), rng.normal(50, 3, ROWS)]), rng.uniform(1, 4, ROWS)
    y = x @ [2, 1] + np.sqrt(size) * (rng.normal(size=9)[clusters] + rng.normal(size=ROWS))
    predictors = Predictors(CellMatrix(np.column_stack([x, 2 * x[:, 1]])), size, np.ones(ROWS))
    drawer = ClusteredRegression(
        predictors, y, np.arange(DONORS), np.arange(DONORS, ROWS), "standard", clusters, portable=portable
    )
    return drawer, x, y, size, clusters


def dense_posterior(x, y, size, clusters):
    """For each γ: its probability, and the mean and covariance of the missing values."""
    given, lacking, freedom, parts = slice(DONORS), slice(DONORS, None), DONORS - 2, []
    for ratio in RATIOS:
        v = (np.eye(ROWS) + ratio * (clusters == clusters[:, None])) * np.sqrt(np.outer(size, size))
        inverse = np.linalg.inv(v[given, given])
        gram = x[given].T @ inverse @ x[given]
        beta = np.linalg.solve(gram, x[given].T @ inverse @ y[given])
        residuals, borrowed = y[given] - x[given] @ beta, v[lacking, given] @ inverse
        squares, rest = residuals @ inverse @ residuals, x[lacking] - borrowed @ x[given]
        log = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(gram)[1] - freedom * np.log(squares)
        spread = v[lacking, lacking] - borrowed @ v[given, lacking] + rest @ np.linalg.solve(gram, rest.T)
        density = np.exp(log / 2) * ratio / (1 + ratio) ** 2
        parts.append((density, x[lacking] @ beta + borrowed @ residuals, spread * squares / (freedom - 2)))
    density, means, covariances = map(np.array, zip(*parts, strict=True))
    return density / density.sum(), means, covariances


@pytest.mark.parametrize("portable", [False, True])
def test_the_draws_follow_the_dense_posterior(portable):
    drawer, *data = small_model(portable)
    probability, means, covariances = dense_posterior(*data)
    assert drawer.posterior == pytest.approx(probability, abs=1e-8)
    mean = probability @ means
    covariance = np.tensordot(probability, covariances, 1) + np.cov(means.T, aweights=probability, ddof=0)
    rng = np.random.default_rng(0)
    draws = np.array([drawer.draw(rng).values for _ in range(DRAWS)]) - mean
    products = draws[:, :, None] * draws[:, None, :]
    assert (np.abs(draws.mean(axis=0)) < 4 * draws.std(axis=0) / np.sqrt(DRAWS)).all()
    assert (np.abs(products.mean(axis=0) - covariance) < 4 * products.std(axis=0) / np.sqrt(DRAWS)).all()


def multiply_imputed(frame, sample=CLUSTERED, seed=1, **model):
    multiple = {"imputations": 4, "variables": [{"variable": "y", **model}]}
    estimate = [{"statistic": "mean", "variable": "y"}]
    return analyse(frame, sample=sample, multiple_imputation=multiple, estimate=estimate, seed=seed)


def test_rubins_variance_needs_the_effect():
    rng, runs = np.random.default_rng(0), []
    for seed in range(RUNS):
        frame = clustered(rng)
        results = [multiply_imputed(frame, seed=seed, cluster_effect=on).results[0] for on in (False, True)]
        runs.append([((result.values[0] - 10) ** 2, result.variance[0]) for result in results])
    without, with_effect = (variance / error for error, variance in np.mean(runs, axis=0))
    tolerance = 3 * np.sqrt(2 / RUNS)
    assert with_effect == pytest.approx(1, abs=tolerance)
    assert without < 1 - tolerance


def test_the_clusters_are_warned_of_until_the_amended_model_has_them():
    plain = multiply_imputed(clustered(np.random.default_rng(1)))
    amended = plain.but(multiple_imputation={"variables": with_design_and_domains(plain)})
    assert "design_not_in_imputation" in {finding.code for finding in plain.findings()}
    assert "design_not_in_imputation" not in {finding.code for finding in amended.findings()}


def test_a_constant_is_imputed_as_itself():
    frame = clustered(np.random.default_rng(1))
    (result,) = multiply_imputed(frame.assign(y=frame["y"] * 0 + 7), cluster_effect=True).results
    assert result.values[0] == pytest.approx(7)


def test_an_effect_that_cannot_apply_is_refused():
    with pytest.raises(InputError, match="has no clusters"):
        multiply_imputed(clustered(np.random.default_rng(1)), cluster_effect=True, sample={"weight": "d"}).estimates()


@pytest.mark.parametrize(("role", "is_noted"), [("using", True), ("groups", False)])
def test_one_residual_variance_for_several_domains_is_noted(role, is_noted):
    analysis = analyse(
        small_survey(response=1, item_response=0.6),
        multiple_imputation={"imputations": 2, "variables": [{"variable": "y", role: ["sex"]}]},
        estimate=[{"variable": "y", "by": "sex"}],
    )
    assert ("shared_domain_variance" in {finding.code for finding in analysis.findings()}) == is_noted
