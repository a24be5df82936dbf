"""Replicates that impute anew, against literal formulas and the known variance of a simple model."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.analysis.replicates import replication, second_opinion
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

FRAME = small_survey(response=1.0, item_response=0.7)
RATIO = {"method": "ratio", "using": ["z"]}
HOT_DECK = {"method": "hot_deck"}


def imputing(frame, method, replicates, sample=DESIGN, estimate=None, **recipe):
    imputation = [{"variable": "y", "methods": method if isinstance(method, list) else [method]}]
    estimates = [estimate or {"variable": "y"}]
    return analyse(frame, sample=sample, imputation=imputation, replicates=replicates, estimate=estimates, **recipe)


def opinion(analysis):
    table, findings = second_opinion(analysis, analysis.recipe.estimate)
    return table.iloc[0], {finding.code for finding in findings}


def ratio_imputed_total(weights):
    y, z = FRAME["y"].to_numpy(), FRAME["z"].to_numpy()
    known = ~np.isnan(y)
    return weights @ np.where(known, y, z * (weights[known] @ y[known]) / (weights[known] @ z[known]))


@pytest.mark.parametrize("method", [RATIO, HOT_DECK], ids=["ratio", "hot_deck"])
def test_rao_shao_is_the_literal_adjusted_jackknife(method):
    analysis = imputing(FRAME, method, {"method": "jackknife"})
    d, filled, known = FRAME["d"].to_numpy(), analysis.completed.table.numbers("y"), FRAME["y"].notna().to_numpy()
    z = FRAME["z"].to_numpy() if method is RATIO else np.ones(90)

    def expected(weights):
        return ~known * z * (weights[known] @ filled[known]) / (weights[known] @ z[known])

    variance = 0.0
    for row in range(90):
        weights = np.where(FRAME["stratum"] == FRAME["stratum"][row], d * 30 / 29, d) * (np.arange(90) != row)
        deviation = weights @ (filled + expected(weights) - expected(d)) - d @ filled
        variance += (1 - 30 / FRAME["N"][row]) * 29 / 30 * deviation**2
    assert opinion(analysis)[0]["se_reimputed"] ** 2 == pytest.approx(variance, rel=1e-10)


def test_shao_sitter_imputes_each_resample_from_itself():
    analysis = imputing(FRAME, RATIO, {"count": 30})
    totals = [ratio_imputed_total(FRAME["d"].to_numpy() * replication(analysis).factors(r)) for r in range(30)]
    assert opinion(analysis)[0]["se_reimputed"] == pytest.approx(np.std(totals), rel=1e-10)


RESPONDENTS, MISSING = 120, 80
# The variance of the imputed mean of independent N(0, 1) values is E Σ (1 + uses)² / n², over the donors.
METHODS = {
    "hot_deck": HOT_DECK,
    "residuals": {"method": "mean", "random_residuals": True},
    "donor_limit": {**HOT_DECK, "max_donor_uses": 2},
    "neighbour": {"method": "nearest_neighbour", "using": ["z"]},
}


@pytest.mark.parametrize(
    ("name", "kind"),
    [*((name, "bootstrap") for name in METHODS), ("hot_deck", "jackknife"), ("neighbour", "jackknife")],
)
def test_the_variance_is_near_the_true_one_where_the_naive_is_far_too_small(name, kind):
    """A tiny sampling fraction leaves some weight to every donor, which must not keep it in the resample."""
    rng, rows, found, true = np.random.default_rng(7), RESPONDENTS + MISSING, [], []
    for seed in range(12):
        y = np.r_[rng.normal(size=RESPONDENTS), np.full(MISSING, np.nan)]
        frame = pd.DataFrame({"y": y / np.nanstd(y, ddof=1), "z": rng.random(rows), "N": 1e6})
        options, mean = {"method": kind, "count": 40}, {"variable": "y", "statistic": "mean"}
        analysis = imputing(frame, METHODS[name], options, {"population_size": "N"}, mean, seed=seed)
        found.append(opinion(analysis)[0][["se_replicate", "se_reimputed"]].astype(float) ** 2)
        donors = analysis.completed.variables["y"].operator.donor[RESPONDENTS:]
        if name == "residuals":
            true.append(1 / RESPONDENTS + MISSING / rows**2)
        else:
            true.append(((1 + np.bincount(donors, minlength=RESPONDENTS)) ** 2).sum() / rows**2)
    naive, honest = np.mean(found, axis=0) / np.mean(true)
    # 480 replicates in all give the mean a relative standard error of 6.5%.
    assert honest == pytest.approx(1, abs=0.2)
    assert naive < 0.65


def test_the_bootstrap_serves_quantiles_and_imputed_domains_under_calibration():
    frame = small_survey(rows=150, item_response=0.7)
    frame.loc[::5, "region"] = None
    imputation = [
        {"variable": "y", "methods": [{"method": "greg", "random_residuals": True}]},
        {"variable": "region", "methods": [HOT_DECK]},
    ]
    estimates = [{"variable": "y", "statistic": "median"}, {"variable": "x", "by": ["region"]}]
    recipe = {"calibration": {"model": "sex + x"}, "imputation": imputation, "estimate": estimates}
    analysis = analyse(frame, small_totals(frame), replicates={"count": 30}, **recipe)
    table, _ = second_opinion(analysis, analysis.recipe.estimate)
    assert (table["se_reimputed"] > 0).tolist() == [True, False, True, True, True]
    jackknife = analysis.but(replicates={"method": "jackknife", "count": 10})
    table, findings = second_opinion(jackknife, analysis.recipe.estimate)
    assert table["ratio"].isna().all()
    assert "no_rao_shao" in {finding.code for finding in findings}


def test_without_imputing_anew_no_figure_passes_for_an_honest_one():
    row, codes = opinion(imputing(FRAME, RATIO, {"count": 10, "reimpute": False}))
    assert row["se_replicate"] > 0
    assert np.isnan(row["se_reimputed"]) and np.isnan(row["ratio"])
    assert "not_reimputed" in codes


def test_a_replicate_that_loses_the_only_donor_is_reported():
    frame = FRAME.assign(group=np.where(np.arange(90) < 2, "small", "large"))
    frame.loc[:1, "y"] = [40.0, np.nan]
    method, sample = {**HOT_DECK, "groups": ["group"]}, {**DESIGN, "population_size": None}
    analysis = imputing(frame, method, {"method": "jackknife"}, sample)
    _, findings = second_opinion(analysis, analysis.recipe.estimate)
    assert any("1 of 90 replicates (number 1) cannot be imputed" in finding.message for finding in findings)


def test_expert_values_stay_in_every_resample():
    row = int(np.flatnonzero(FRAME["y"].isna())[0]) + 1
    methods = [{"method": "expert", "values": {str(row): 50}}, {"method": "nearest_neighbour", "using": ["z"]}]
    result, codes = opinion(imputing(FRAME, methods, {"count": 20}))
    assert result["se_reimputed"] > 0
    assert "replicates_not_imputed" not in codes
