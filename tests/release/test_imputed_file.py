import io

import numpy as np
import pandas as pd
import pytest

from calimp_core.analysis import Analysis
from calimp_core.analysis.imputed_file import outputs, own_recipe
from calimp_core.errors import InputError
from calimp_core.release.flag_free import HotDeck, flag_free_mean, flag_free_quantile
from calimp_core.release.formula import plain_design
from calimp_core.simulation.examples import load_example
from tests.support.command import calimp
from tests.support.r import run_r

EXAMPLE = load_example("household")
DATA = pd.read_csv(io.BytesIO(EXAMPLE.files["household_hot_deck.csv"]))
DESIGN = plain_design(DATA["weight"], DATA["region"], DATA["area"])
INCOME, IS_TENANT = DATA["income"].to_numpy(), (DATA["tenure"] == "tenant").to_numpy()
DECK = HotDeck.of(len(DATA), [0.75, 0.6], IS_TENANT.astype(int))
MEAN = {"statistic": "mean", "variable": "income"}


def results(data=DATA, **changes):
    recipe = EXAMPLE.recipe.but(imputed_file=EXAMPLE.recipe.imputed_file.but(**changes))
    return outputs(Analysis(recipe, {"household_hot_deck.csv": data}))


def estimates(**changes):
    return results(**changes).tables["imputed_file_estimates"]


def test_the_recipe_gives_what_the_array_functions_give():
    table = estimates()
    assert table["variance"][0] == pytest.approx(flag_free_mean(INCOME, DESIGN, DECK).variance)
    assert table["variance"][2] == pytest.approx(flag_free_mean(INCOME, DESIGN, DECK, domain=IS_TENANT).variance)
    median = flag_free_quantile(INCOME, DESIGN, DECK)
    assert (table["ci_low"][3], table["se_density"][3] ** 2) == pytest.approx((median.low, median.density_variance))
    assert (table["se"] > table["se_naive"]).all()


@pytest.mark.r
def test_the_naive_figures_are_those_of_r_survey():
    code = """d <- svydesign(~area, strata = ~region, weights = ~weight, data = data)
    fits <- list(svymean(~income, d), svyby(~income, ~tenure, d, svymean), svyratio(~spending, ~income, d))
    data.frame(estimate = unlist(lapply(fits, coef)), se_naive = unlist(lapply(fits, SE)))"""
    found = run_r(code, data=DATA)
    np.testing.assert_allclose(estimates().drop(3)[found.columns], found, rtol=1e-10)


def test_two_categories_of_one_item_share_their_donors():
    data = DATA.assign(rich=np.where(INCOME > 400, "yes", "no"))
    gap = {"statistic": "expression", "expression": '(count(rich = "yes") - count(rich = "no")) / count()'}
    share = {"statistic": "proportion", "variable": "rich"}
    table = estimates(data=data, item=[{"variable": "rich", "response_rate": 0.6}], estimate=[gap, share])
    assert table["se"][0] == pytest.approx(2 * table["se"][1])


def test_a_domain_of_one_category_has_no_variance_and_no_warning():
    data = DATA.assign(rich=np.where(IS_TENANT | (INCOME < 400), "no", "yes"), weight=DATA["weight"] / 7)
    item = {"variable": "rich", "classes": "tenure", "response_rate": 0.7}
    found = results(data=data, item=[item], estimate=[{"statistic": "proportion", "variable": "rich", "by": "tenure"}])
    assert not found.findings
    assert (found.tables["imputed_file_estimates"].query("domain == 'tenure=tenant'")["se"] < 1e-15).all()


def test_a_confidentiality_edit_counts_as_nonresponse_only_within_the_file():
    def variance(**item):
        return estimates(item=[{"variable": "income", **item}], estimate=[MEAN])["variance"][0]

    assert variance(response_rate=0.8, swapped=0.25) == pytest.approx(variance(response_rate=0.6))
    assert variance(response_rate=1, swapped=0.25, swapped_from="other_source") == variance(response_rate=1)


def test_the_sensitivity_runs_from_the_naive_interval_through_the_corrected_one():
    tables = results(estimate=[MEAN]).tables
    curve, row = tables["imputed_file_sensitivity"], tables["imputed_file_estimates"].iloc[0]
    assert curve["se"].is_monotonic_decreasing
    assert curve["se"].iloc[-1] == pytest.approx(row["se_naive"])
    assert curve["se"][curve["given"]].item() == pytest.approx(row["se"])


def test_the_sample_itself_can_be_the_file_and_a_negative_variance_is_reported():
    data = pd.DataFrame({"y": [0.0, 9] * 20, "psu": np.arange(40) // 2, "w": 5})
    part = {"item": [{"variable": "y", "response_rate": 0.5}], "estimate": [{"statistic": "mean", "variable": "y"}]}
    found = outputs(Analysis({"sample": {"weight": "w", "cluster": "psu"}, "imputed_file": part}, {"sample": data}))
    assert [finding.code for finding in found.findings] == ["negative_variance", "low_response_in_clusters"]
    assert found.tables["imputed_file_estimates"]["se"].isna().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate": [MEAN | {"by": ["region"]}]}, "cuts across its imputation classes"),
        ({"estimate": [{"statistic": "expression", "expression": 'total(income, region = "east")'}]}, "cuts across"),
        ({"estimate": [{"statistic": "count", "by": ["income"]}]}, "use an imputed item"),
        ({"item": []}, "response rate is not given"),
        ({"item": [{"variable": "income", "classes": "tenure", "class_rates": {"owner": 0.7}}]}, 'for tenure = "ten'),
        ({"item": [{"variable": "income", "classes": "tenure", "class_rates": {"owner": 70}}]}, "write 70% as 0.7"),
        ({"item": [{"variable": "income", "classes": "tenure", "class_rates": {"ownr": 0.7}}]}, 'mean "owner"'),
        ({"data": DATA.assign(income=DATA["income"].where(DATA.index > 0))}, "missing in row 1"),
    ],
)
def test_what_the_method_cannot_serve_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        results(**changes)


def test_a_recipe_may_hold_nothing_but_the_hot_deck_file(tmp_path):
    DATA.to_csv(tmp_path / "household_hot_deck.csv", sep=";", decimal=",", index=False)
    recipe = EXAMPLE.recipe.but(file=[{"name": "household_hot_deck.csv", "decimal": ","}], variance={"leverage": True})
    (tmp_path / "recipe.toml").write_text(own_recipe(recipe).to_toml(), encoding="utf-8")
    command = ("run", tmp_path / "recipe.toml", "--out", tmp_path / "out")
    status, errors = calimp(*command, "--report")
    assert (status, "only a hot-deck file" in errors) == (2, True)
    assert calimp(*command)[0] == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out" / "imputed_file_estimates.csv")["se"], estimates()["se"])


def test_the_hot_deck_file_can_have_reading_options_beside_a_survey():
    code = str(INCOME[0])
    recipe = EXAMPLE.recipe.but(file=[{"name": "household_hot_deck.csv", "missing_in": {"income": [code]}}])
    analysis = Analysis(recipe, EXAMPLE.files)
    assert analysis.table.rows > 0
    with pytest.raises(InputError, match=r'"income".* missing in row'):
        outputs(analysis)


def test_a_quantile_among_ties_and_an_unused_calibration_are_warned_of():
    median = [{"statistic": "median", "variable": "income"}]
    assert not results(estimate=median).findings
    tied = results(data=DATA.assign(income=INCOME.round(-2)), estimate=median)
    assert [finding.code for finding in tied.findings] == ["tied_quantile"]
    part = EXAMPLE.recipe.imputed_file
    recipe = {"sample": part.sample, "calibration": {"sample_model": "tenure"}, "imputed_file": part.but(sample=None)}
    assert [finding.code for finding in outputs(Analysis(recipe, EXAMPLE.files)).findings] == ["flag_free_uncalibrated"]
