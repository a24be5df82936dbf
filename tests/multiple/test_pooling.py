import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calimp_core import InputError, run
from calimp_core.estimation.pooling import pool
from tests.support.r import run_r
from tests.support.surveys import analyse, small_survey, small_totals


def test_a_worked_example():
    pooled = pool([13, 14, 15, 16, 17], [3, 4, 5, 6, 7])
    assert (pooled.estimate, pooled.variance) == (15, 8)
    assert pooled.degrees_of_freedom == pytest.approx(4 * (8 / 3) ** 2)


@pytest.mark.parametrize(
    ("estimates", "variances", "complete", "freedom"),
    [([1, 1], [2, 2], np.inf, np.inf), ([1, 1], [2, 2], 7, 7 * 8 / 10), ([1, 2, 3], [0, 0, 0], 7, 2)],
)
def test_degrees_of_freedom_without_variance_between_or_within(estimates, variances, complete, freedom):
    assert pool(estimates, variances, complete).degrees_of_freedom == pytest.approx(freedom)


def test_one_imputation_cannot_be_pooled():
    with pytest.raises(InputError, match="at least two"):
        pool([1.0], [1.0])


FRAME = small_survey(response=1.0, item_response=0.7)
FRAME.loc[::7, "x"] = np.nan
MODELS = [{"variable": "y", "using": ["x", "z", "stratum"]}, {"variable": "x", "using": ["y", "z", "stratum"]}]
ESTIMATES = [{"variable": "y"}, {"statistic": "ratio", "variable": "y", "denominator": "z"}]


@pytest.mark.r
def test_r_calibrates_each_exported_data_set_and_mice_pools_to_the_same_figures():
    """x has a population total and is imputed too, so each data set has weights of its own."""
    totals = small_totals(FRAME)

    def outputs(within):
        multiple = {"imputations": 4, "iterations": 3, "variables": MODELS, "within": within}
        return run(
            analyse(FRAME, totals, calibration={"model": "sex + x"}, multiple_imputation=multiple, estimate=ESTIMATES)
        )

    linearised, jackknife = outputs("linearised"), outputs("jackknife")
    completed = linearised.unit_tables["completed"]
    theirs = run_r(
        """do.call(rbind, lapply(c(identity, function(design) as.svrepdesign(design, mse = TRUE)), function(kind) {
            designs <- lapply(split(completed, completed$imputation), function(data) {
                design <- kind(svydesign(~1, strata = ~stratum, weights = ~d, fpc = ~N, data = data))
                calibrate(design, ~ 0 + sex + x, totals$total)
            })
            fits <- list(lapply(designs, svytotal, x = ~y), lapply(designs, function(d) svyratio(~y, ~z, d)))
            do.call(rbind, lapply(fits, function(fit) {
                pooled <- mice::pool.scalar(sapply(fit, coef), sapply(fit, SE)^2, n = 90, k = 3)
                with(pooled, data.frame(estimate = qbar, var_total = t, var_naive = ubar, df = df, fmi = fmi))
            }))
        }))""",
        packages=("survey", "mice"),
        completed=completed,
        totals=totals,
    )
    ours = pd.concat([linearised.tables["estimates"], jackknife.tables["estimates"]])
    assert ours[theirs.columns].to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-9)
    margin = stats.t.ppf(0.975, theirs["df"]) * np.sqrt(theirs["var_total"])
    assert ours["ci_high"].to_numpy() == pytest.approx(theirs["estimate"] + margin, rel=1e-9)
    parts = ours[["var_sampling", "var_nonresponse", "var_imputation", "var_mixed"]]
    assert parts.sum(axis=1).to_numpy() == pytest.approx(theirs["var_total"])
    weights = linearised.unit_tables["weights"]
    assert weights["weight_2"].tolist() == completed.query("imputation == 2")["final_weight"].tolist()
    assert not np.allclose(weights["weight_1"], weights["weight_2"])
