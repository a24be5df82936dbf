"""Skips and household items where they meet multiple imputation, calibration and the order of need."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from calimp_core.diagnostics.imputation import distributions
from tests.support.questionnaires import SKIPS, blanked, codes_of, imputing, persons, surveyed

FULL = persons(homes=250)
WITH_TAX = [*SKIPS, {"name": "tax", "applies": 'employed = "yes"'}]


def calibrated(model, *rows, frame=FULL, **recipe):
    totals = pd.DataFrame(rows, columns=["Variable", "Category", "Total"])
    return surveyed(frame, totals=totals, calibration={"model": model}, **recipe)


def weights_by_employment(analysis):
    return analysis.weights()["weight"].groupby(FULL["employed"].fillna("child")).sum()


def test_the_distribution_is_of_those_asked():
    analysis = surveyed(blanked(FULL, wage=0.2), imputation=[imputing("wage")])
    shares = distributions(analysis.sample, analysis.completed, "wage")
    assert shares[["observed", "imputed"]].sum().tolist() == pytest.approx([1, 1])


def test_a_chain_gives_real_amounts_to_those_whom_the_filter_lets_in():
    frame = FULL.assign(tax=0.3 * FULL["wage"] + np.random.default_rng(0).normal(0, 50, len(FULL)))
    silent = (frame["person"] % 4 == 0) & (frame["age"] >= 16)
    frame.loc[silent, ["employed", "wage", "tax"]] = np.nan
    models = [{"variable": "wage", "using": ["tax"]}, {"variable": "tax", "using": ["wage"]}]
    chained = {"imputations": 4, "iterations": 4, "variables": models}
    completed = surveyed(frame, variable=WITH_TAX, multiple_imputation=chained).completion.completed_data()
    assert completed["wage"][completed["wage_method"].notna()].mean() == pytest.approx(frame["wage"].mean(), rel=0.15)


def test_no_warning_asks_for_what_would_be_refused():
    frame = blanked(FULL, employed=0.1, wage=0.2)
    estimate = [{"statistic": "mean", "variable": "wage", "by": ["employed"]}]
    found = codes_of(surveyed(frame, multiple_imputation={"imputations": 2}, estimate=estimate))
    assert not found & {"partner_not_in_imputation", "likely_skip"}


def test_an_unknown_filter_offers_those_who_answered():
    frame = FULL.mask(np.outer(FULL["person"] % 9 == 0, FULL.columns.isin(["employed", "wage"])))
    with pytest.raises(InputError, match="unknown whether") as refusal:
        surveyed(frame, estimate=[{"variable": "wage"}]).estimates()
    assert refusal.value.fixes[0].value == "exclude"


def test_those_not_asked_take_what_the_counts_leave_of_the_population():
    rows = [("employed", "yes", 3e5), ("employed", "no", 2e5)]
    analysis = calibrated("employed", *rows, ("Population", None, 6.2e5))
    assert weights_by_employment(analysis).to_dict() == pytest.approx({"yes": 3e5, "no": 2e5, "child": 1.2e5})
    stated = calibrated("employed", *rows, ("employed", "(not applicable)", 1.2e5))
    assert weights_by_employment(stated)["child"] == pytest.approx(1.2e5)
    with pytest.raises(InputError, match="population size"):
        calibrated("employed", *rows).weights()
    with pytest.raises(InputError, match="leave nobody"):
        calibrated("employed", *rows, ("Population", None, 5e5)).weights()


def test_shares_are_of_those_asked():
    sums = weights_by_employment(calibrated("employed", ("employed", "yes", 70), ("employed", "no", 30)))
    assert [sums["yes"] / sums["no"], sums["child"]] == pytest.approx([7 / 3, FULL["d"][FULL["age"] < 16].sum()])


def test_an_amount_is_calibrated_as_0_where_it_does_not_apply():
    frame = blanked(FULL, employed=0.1, wage=0.2)
    analysis = calibrated("wage", ("wage", None, 1.4e9), frame=frame, imputation=[imputing("wage")])
    completed = analysis.completion.completed_data()
    wages = completed["wage"].where(completed["wage_applies"] == 1, 0)
    assert analysis.weights()["weight"] @ wages == pytest.approx(1.4e9)


def test_imputed_predictors_come_first():
    frame = blanked(FULL.assign(tax=0.3 * FULL["wage"]), wage=0.3, tax=0.3)
    hierarchies = [imputing("tax", "ratio", using=["wage"]) | {"use_imputed_predictors": True}, imputing("wage")]
    completed = surveyed(frame, variable=WITH_TAX, imputation=hierarchies).completion.completed_data()
    imputed = completed[completed["tax_method"].notna()]
    fitted_on = completed[completed["tax"].notna() & completed["tax_method"].isna()]
    ratio = (fitted_on["d"] @ fitted_on["tax"]) / (fitted_on["d"] @ fitted_on["wage"])
    assert imputed["wage_method"].notna().any()
    assert imputed["tax"].to_numpy() == pytest.approx(ratio * imputed["wage"].to_numpy())


@pytest.mark.parametrize("sample", [{"weight": "d"}, {"weight": "d", "cluster": "home"}])
def test_a_household_item_is_noticed(sample):
    frame = blanked(FULL, rent=0.2, sex=0.2)
    analysis = surveyed(frame, sample=sample, imputation=[imputing("rent"), imputing("sex")])
    (found,) = [finding for finding in analysis.findings() if finding.code == "likely_household_item"]
    assert (found.fixes[0].value.name, found.fixes[0].value.same_within) == ("rent", "home")
