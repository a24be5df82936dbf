"""The R-indicator, H1, H3 and the imbalance, against closed forms, their identities, R and Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from calimp_core.analysis import bias
from calimp_core.calibration.propensity import logistic_propensities
from calimp_core.design.stratified import plain_design
from calimp_core.diagnostics.indicators import weighted_variance
from calimp_core.diagnostics.representativity import variance_bias
from calimp_core.linalg.cells import CellMatrix
from tests.support.r import run_r
from tests.support.surveys import DESIGN, analyse, small_survey

MEAN = [{"statistic": "mean", "variable": "y"}]


def selective(rows=300):
    frame = small_survey(rows=rows, response=1)
    lost = np.random.default_rng(2).random(rows) > expit(0.08 * frame["x"] - 1.2 + (frame["sex"] == "female"))
    frame.loc[lost, ["status", "y", "u"]] = ["no", np.nan, np.nan]
    return frame


def indicators(frame, model, column="value", **recipe):
    analysis = analyse(frame, calibration={"sample_model": model}, **{"estimate": MEAN} | recipe)
    return bias.indicators(analysis).set_index("indicator")[column]


def test_with_one_classification_all_follow_from_its_response_rates():
    frame = selective()
    d, r = frame["d"], frame["status"] == "yes"
    shares = d.groupby(frame["region"]).sum() / d.sum()
    rates = (d * r).groupby(frame["region"]).sum() / d.groupby(frame["region"]).sum()
    rate = shares @ rates
    found = indicators(frame, "region")
    assert found["response_rate"] == pytest.approx(rate)
    assert found["imbalance"] == pytest.approx(shares @ (rates - rate) ** 2)
    assert found["r_indicator_unadjusted"] == pytest.approx(1 - 2 * np.sqrt(shares @ (rates - rate) ** 2))
    assert found["h3"] == pytest.approx(np.sqrt(rate * (shares @ (1 / rates)) - 1))


def test_h1_is_the_move_of_the_mean_and_h3_and_the_imbalance_are_distances_between_the_means_of_x():
    frame = selective()
    found = indicators(frame, "sex + region + x")
    r, d = (frame["status"] == "yes").to_numpy(), frame["d"].to_numpy()
    y = frame["y"].to_numpy()[r]
    moved = analyse(frame, calibration={"sample_model": "sex + region + x"}, estimate=MEAN).results[0].values[0]
    plain = np.average(y, weights=d[r])
    assert found["h1"] == pytest.approx(abs(moved - plain) / np.sqrt(np.average((y - plain) ** 2, weights=d[r])))
    x = pd.get_dummies(frame[["sex", "region", "x"]], drop_first=True).assign(one=1).to_numpy(dtype=float)
    gap = np.average(x[r], 0, d[r]) - np.average(x, 0, d)

    def distance(rows):
        return gap @ np.linalg.solve(x[rows].T @ (d[rows, None] * x[rows]) / d[rows].sum(), gap)

    assert found["imbalance"] == pytest.approx(found["response_rate"] ** 2 * distance(slice(None)))
    assert found["h3"] == pytest.approx(np.sqrt(distance(r)))


def test_a_constant_is_added_to_numeric_terms():
    assert_allclose(indicators(selective(), "x"), indicators(selective(), "1 + x"))


@pytest.mark.r
def test_the_r_indicator_and_its_partial_indicators_agree_with_r():
    frame = selective(600).assign(psu=lambda data: np.arange(len(data)) // 6, size=lambda data: data["x"] // 15)
    expected = run_r(
        """
        s$r <- as.numeric(s$status == "yes")
        one <- function(ids) {
          design <- svydesign(ids, strata = ~stratum, weights = ~d, data = s, nest = TRUE)
          fit <- svyglm(r ~ sex + region + size, design, family = quasibinomial, epsilon = 1e-14)
          rho <- as.numeric(fitted(fit)); x <- model.matrix(fit); d <- s$d; N <- sum(d)
          spread <- function(a, b) sum(d * (a - b)^2) / N
          within <- function(...) ave(d * rho, ..., FUN = sum) / ave(d, ..., FUN = sum)
          centre <- sum(d * rho) / N
          z <- rho * (1 - rho) * x
          bread <- solve(crossprod(x, d * z))
          scores <- rowsum(d * (s$r - rho) * x, design$cluster[[1]])
          z <- sweep(z, 2, colSums(d * z) / N)
          noise <- sum(d * rowSums((z %*% (bread %*% crossprod(scores) %*% bread)) * z))
          S2 <- spread(rho, centre) - (noise - vcov(svytotal(rho - centre, design))[1] / N) / N
          data.frame(r_indicator = 1 - 2 * sqrt(S2), r_indicator_unadjusted = 1 - 2 * sqrt(spread(rho, centre)),
                     propensity_cv = sqrt(S2) / centre, unconditional = sqrt(spread(within(s$sex), centre)),
                     conditional = sqrt(spread(rho, within(s$region, s$size))))
        }
        rbind(one(~1), one(~psu))
        """,
        s=frame,
    )
    design = {key: value for key, value in DESIGN.items() if key != "population_size"}
    for row, sample in enumerate([design, design | {"cluster": "psu"}]):
        analysis = analyse(frame, sample=sample, bias={"model": "sex + region + size"})
        overall = bias.indicators(analysis).set_index("indicator")["value"]
        partial = bias.partial_indicators(analysis).set_index("variable").loc["sex"]
        assert_allclose([(dict(overall) | dict(partial))[name] for name in expected], expected.iloc[row], rtol=1e-7)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_adjustment_removes_the_bias_of_the_variance_of_the_propensities(clustered):
    """Eight of nine variables are noise. In the clustered design they, and a hidden effect, belong to the cluster."""
    rng, rows, runs = np.random.default_rng(1), 900, 300
    unit = np.arange(rows) // 3 if clustered else np.arange(rows)
    d, count = np.where(unit % 2, 5.0, 10.0), unit.max() + 1
    design = plain_design(d, unit % 2, unit if clustered else None)
    plain, adjusted = np.zeros((2, runs))
    for run in range(runs):
        x = np.column_stack([np.ones(count), rng.choice([-1, 1], (count, 9))])[unit]
        responded = rng.random(rows) < 0.6 + 0.1 * x[:, 1] + rng.choice([-0.25, 0.25], count)[unit]
        fitted = logistic_propensities(CellMatrix(x), d, responded)
        plain[run] = weighted_variance(d, fitted)
        adjusted[run] = plain[run] - variance_bias(CellMatrix(x), design, d, responded, fitted)
    error = adjusted.std() / np.sqrt(runs)
    assert plain.mean() - 0.1**2 > 8 * error
    assert abs(adjusted.mean() - 0.1**2) < 3 * error


def no_respondent_in_the_west(frame):
    frame.loc[frame["region"] == "west", ["status", "y"]] = ["no", np.nan]
    return frame


@pytest.mark.parametrize(
    ("frame", "recipe", "indicator", "reason"),
    [
        (small_survey(response=1), {}, "r_indicator", "Every sampled unit responded"),
        (small_survey(response=1), {"sample": DESIGN | {"respondents_only": True}}, "h3", "respondents only"),
        (small_survey(), {"bias": {"model": "u"}}, "imbalance", "need it for all units"),
        (small_survey(), {"bias": {"model": "1"}}, "h3", "No variable of the model"),
        (no_respondent_in_the_west(small_survey()), {"bias": {"model": "region"}}, "h3", "No respondent has region"),
        (small_survey().assign(y=1.0), {}, "h1", "does not vary"),
    ],
)
def test_an_indicator_that_cannot_be_computed_says_why(frame, recipe, indicator, reason):
    assert np.isnan(indicators(frame, "sex", **recipe)[indicator])
    assert reason in indicators(frame, "sex", "note", **recipe)[indicator]


def test_the_indicators_do_not_depend_on_how_the_nonrespondents_are_treated():
    imputed = {
        "treatment": {"nonrespondents": "impute"},
        "imputation": [{"variable": "y", "methods": [{"method": "mean"}]}],
    }
    assert_allclose(indicators(selective(), "sex + x", **imputed), indicators(selective(), "sex + x"))
