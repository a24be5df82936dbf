"""What the sample cannot tell stays empty, with a finding; and other results that hold in both versions."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from tests.support.surveys import analyse, small_survey

pytestmark = pytest.mark.parametrize("version", [1, 2])
RNG = np.random.default_rng(1)
PEOPLE = pd.DataFrame({"d": 10.0, "school": np.arange(120) // 6, "y": RNG.gamma(9, 3, 120).round(2)})
PEOPLE = PEOPLE.assign(place=np.where(PEOPLE["school"] == 0, "island", "land"), kind=RNG.choice(list("abc"), 120))
SIMPLE, CLUSTERS = {"weight": "d"}, {"weight": "d", "cluster": "school"}
HOT_DECK = [{"method": "hot_deck"}]


def warning(analysis, code):
    return next(str(found) for found in analysis.findings() if found.code == code and found.severity == "warning")


@pytest.mark.parametrize(
    "estimate",
    [
        {"statistic": "mean", "variable": "y", "by": "place"},
        {"statistic": "median", "variable": "y", "by": "place"},
        {"statistic": "proportion", "variable": "kind", "category": "a", "by": "place"},
        {"statistic": "expression", "expression": 'mean(y, place = "island") - mean(y)'},
    ],
    ids=lambda estimate: estimate["statistic"],
)
def test_a_mean_within_one_cluster_has_no_interval(version, estimate):
    analysis = analyse(PEOPLE, sample=CLUSTERS, version=version, estimate=[estimate])
    rows = analysis.estimates()
    island = rows.iloc[1 if "by" in estimate else 0]
    assert np.isfinite(island["estimate"]) and island[["se", "ci_low", "ci_high", "var_sampling"]].isna().all()
    assert rows["se"].isna().sum() == 1 and "one sampled cluster" in warning(analysis, "one_unit")


def test_a_cluster_taken_with_certainty_needs_no_other(version):
    sample = CLUSTERS | {"strata": "place", "take_all": "island"}
    estimate = [{"statistic": "mean", "variable": "y", "by": "place"}]
    assert analyse(PEOPLE, sample=sample, version=version, estimate=estimate).results[0].se[1] == 0


def test_a_quantile_at_the_largest_value_has_no_upper_limit_unless_many_share_that_value(version):
    estimate = [{"statistic": "quantile", "variable": "y", "probability": 0.995}]
    analysis = analyse(PEOPLE, sample=SIMPLE, version=version, estimate=estimate)
    row = analysis.estimates().iloc[0]
    assert row["estimate"] == PEOPLE["y"].max() > row["ci_low"] and row[["se", "ci_high"]].isna().all()
    assert "beyond the values" in warning(analysis, "no_interval")
    capped = PEOPLE.assign(y=PEOPLE["y"].clip(upper=PEOPLE["y"].quantile(0.2)))
    (median,) = analyse(
        capped, sample=SIMPLE, version=version, estimate=[{"statistic": "median", "variable": "y"}]
    ).results
    assert median.low[0] == median.high[0] == capped["y"].max()


@pytest.mark.parametrize("model", ["kind", "kind + place"])
@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_a_domain_whose_weights_sum_to_zero_has_no_estimate(version, statistic, model):
    totals = pd.DataFrame({"kind": ["a", "b", "c", None, None], "place": [None] * 3 + ["island", "land"]})
    totals = totals.assign(total=[700.3, 499.7, 0, 100, 1100])
    estimate = [{"statistic": statistic, "variable": "y", "by": "kind"}]
    analysis = analyse(PEOPLE, totals, SIMPLE, version=version, calibration={"model": model}, estimate=estimate)
    assert np.isnan(analysis.results[0].values).tolist() == [False, False, False, True]


@pytest.mark.parametrize("methods", [HOT_DECK, [{"method": "nearest_neighbour", "using": "y"}]], ids=["deck", "near"])
def test_two_spellings_of_an_imputed_share_have_one_variance(version, methods):
    frame = PEOPLE.assign(kind=PEOPLE["kind"].mask(PEOPLE.index % 3 == 0), half=PEOPLE["school"] % 2)
    texts = ['(count(kind = "a") + count(kind = "b")) / count()', '1 - count(kind = "c") / count()']
    estimate = [{"statistic": "expression", "expression": text, "by": "half"} for text in texts]
    imputation = [{"variable": "kind", "groups": "half", "methods": methods}]
    one, other = analyse(frame, sample=CLUSTERS, version=version, imputation=imputation, estimate=estimate).results
    assert one.variance == pytest.approx(other.variance) and one.split.imputation == pytest.approx(
        other.split.imputation
    )


def test_a_take_all_stratum_adds_no_degrees_of_freedom_but_has_its_own(version):
    frame = small_survey(rows=60, response=0.9).assign(N=lambda rows: rows["N"].where(rows["stratum"] != "a", 20))
    frame["d"] = frame["N"] / 20
    variance, estimate = {"interval": "t"}, [{"variable": "y", "by": "stratum"}]
    (found,) = analyse(frame, version=version, variance=variance, estimate=estimate).results
    each = frame.query("status == 'yes'").groupby("stratum").size() - 1
    assert found.degrees_of_freedom.tolist() == [each["b"] + each["c"], *each]


def test_one_compensation_is_not_added_to_every_category(version):
    count = {"statistic": "count", "variable": "kind", "compensation": 50}
    with pytest.raises(InputError, match="every category"):
        analyse(PEOPLE, sample=SIMPLE, version=version, estimate=[count]).estimates()
    found = analyse(PEOPLE, sample=SIMPLE, version=version, estimate=[count | {"category": "a"}]).results[0].values[0]
    assert found == 50 + 10 * (PEOPLE["kind"] == "a").sum()


@pytest.mark.parametrize(
    "estimate",
    [
        {"statistic": "expression", "expression": 'mean(y, kind = "a") - mean(y, kind = "b")'},
        {"statistic": "mean", "variable": "y", "where": 'kind = "a"'},
        {"statistic": "mean", "variable": "y", "by": "kind"},
    ],
    ids=["gap", "where", "by"],
)
def test_groups_that_the_imputation_ignores_are_warned_of(version, estimate):
    frame = PEOPLE.assign(y=(PEOPLE["y"] + 30 * (PEOPLE["kind"] == "a")).mask(PEOPLE.index % 3 == 0))

    def imputed(**keys):
        imputation = [{"variable": "y", "methods": HOT_DECK, **keys}]
        return analyse(frame, sample=SIMPLE, version=version, imputation=imputation, estimate=[estimate])

    assert "kind" in warning(imputed(), "domain_not_in_imputation")
    assert "domain_not_in_imputation" not in {finding.code for finding in imputed(groups="kind").findings()}


@pytest.mark.parametrize("multiple", [None, {"imputations": 3}], ids=["single", "multiple"])
def test_a_domain_in_which_nobody_gave_the_item_says_so(version, multiple):
    frame = PEOPLE.assign(y=PEOPLE["y"].mask(PEOPLE["kind"] == "c"))
    recipe = {"imputation": [{"variable": "y", "methods": HOT_DECK}], "multiple_imputation": multiple}
    analysis = analyse(frame, sample=SIMPLE, version=version, estimate=[{"variable": "y", "by": "kind"}], **recipe)
    rows, counts = analysis.estimates(), PEOPLE["kind"].value_counts()
    assert rows["answered"].tolist() == [120 - counts["c"], counts["a"], counts["b"], 0]
    assert rows["share_imputed"].tolist() == pytest.approx([counts["c"] / 120, 0, 0, 1])
    assert "kind=c" in warning(analysis, "nobody_answered")
