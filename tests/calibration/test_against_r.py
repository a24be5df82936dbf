"""Weights and propensities under nonresponse against R's survey, sampling and glm."""

import numpy as np
import pytest

from tests.calibration.support import DESIGN, LOGISTIC, MODEL, calibrated, codes, household_survey, household_totals
from tests.support.r import run_r

pytestmark = pytest.mark.r

FRAME = household_survey()
R_CODE = """
s$responded <- 1 * (s$status == 'yes'); r <- s[s$responded == 1, ]
formula <- ~0 + sex + region + x
X <- model.matrix(formula, r); totals <- known$total[-3]
spread <- function(w) replace(numeric(nrow(s)), s$responded == 1, w)
by_survey <- function(start, ...) spread(weights(calibrate(
  svydesign(~home, weights = start, data = r), formula, totals, epsilon = 1e-13, maxit = 500, ...)))
by_sampling <- function(...) spread(r$d * calib(X, r$d, totals, max_iter = 2000, ...))
fit <- function(w) fitted(glm(responded ~ rooms + tenure, quasibinomial, s, weights = w,
  control = list(epsilon = 1e-14)))
theta <- fit(s$d)
classes <- cut(round(theta, 10), quantile(round(theta, 10), 0:5 / 5), include.lowest = TRUE)
rates <- function(group) ave(s$d * s$responded, group, FUN = sum) / ave(s$d, group, FUN = sum)
two_phase <- svytotal(~y, twophase(list(~1, ~1), strata = list(NULL, ~tenure), weights = list(~I(16 + 0 * d), NULL),
  subset = ~I(responded == 1), data = s, method = 'approx'))
data.frame(
  linear = by_sampling(method = 'linear'),
  factor = by_sampling(method = 'linear', q = 1 / r$x),
  raking = by_survey(r$d, calfun = 'raking'),
  logit = by_survey(r$d, calfun = 'logit', bounds = c(0.5, 3)),
  truncated = by_survey(r$d, calfun = 'linear', bounds = c(0.5, 1.9)),
  household = by_survey(r$d, aggregate.stage = 1),
  weight_bounds = by_survey(r$d, bounds = c(5, 44), bounds.const = TRUE),
  logistic = s$responded * s$d / theta,
  unweighted = s$responded * s$d / fit(rep(1, nrow(s))),
  groups = s$responded * s$d / rates(paste(s$tenure, s$region)),
  classes = s$responded * s$d / rates(classes),
  logistic_then_raking = by_survey((s$d / theta)[s$responded == 1], calfun = 'raking'),
  two_phase_total = coef(two_phase)[[1]], two_phase_se = SE(two_phase)[[1]])
"""
CASES = {
    "linear": MODEL,
    "factor": {**MODEL, "factor": "x", "factor_power": -1},
    "raking": {**MODEL, "distance": "raking"},
    "logit": {**MODEL, "distance": "logit", "bounds": [0.5, 3]},
    "truncated": {**MODEL, "distance": "truncated", "bounds": [0.5, 1.9]},
    "household": {**MODEL, "household": "home"},
    "weight_bounds": {**MODEL, "weight_bounds": [5, 44]},
    "logistic": {"propensity": LOGISTIC},
    "unweighted": {"propensity": {**LOGISTIC, "weighted": False}},
    "groups": {"propensity": {"model": "tenure + region"}},
    "classes": {"propensity": {**LOGISTIC, "method": "classes"}},
    "logistic_then_raking": {**MODEL, "propensity": LOGISTIC, "distance": "raking"},
}


@pytest.fixture(scope="module")
def by_r():
    return run_r(R_CODE, ("survey", "sampling"), s=FRAME, known=household_totals(FRAME))


@pytest.mark.parametrize("case", CASES)
def test_the_weights_agree(by_r, case):
    analysis = calibrated(CASES[case], FRAME)
    assert analysis.weighting.weights == pytest.approx(by_r[case].to_numpy(), rel=1e-7)
    assert ("at_bounds" in codes(analysis)) == (case in ("truncated", "weight_bounds"))


def test_response_groups_agree_with_a_stratified_second_phase(by_r):
    """R conditions on each group's m respondents, which puts up to m/(m − 1) on the variance."""
    sample = DESIGN | {"strata": [], "cluster": None}
    (found,) = calibrated({"propensity": {"model": "tenure"}}, FRAME.assign(d=16.0), sample).results
    fewest = FRAME[FRAME["status"] == "yes"].groupby("tenure").size().min()
    assert found.values[0] == pytest.approx(by_r["two_phase_total"][0], rel=1e-10)
    assert found.variance[0] == pytest.approx(np.square(by_r["two_phase_se"][0]), rel=1 / (fewest - 1))
