"""Household items, recodes and calibration variables that are imputed, and the variances that follow."""

import numpy as np
import pandas as pd
import pytest

from calimp_core.errors import InputError
from calimp_core.imputation.proposal import propose
from tests.support.questionnaires import blanked, codes_of, imputing, persons, surveyed

FRAME = persons()
RENT = [{"name": "rent", "same_within": "home"}]
MULTIPLE = {"multiple_imputation": {"imputations": 2, "iterations": 1}}
CLASSES = [{"variable": "rent", "name": "class", "cuts": [700, 1000]}]


def without_rents(frame, rng=None):
    silent = (rng or np.random.default_rng(0)).random(frame["home"].max() + 1) < 0.4
    return frame.assign(rent=frame["rent"].mask(silent[frame["home"]]))


@pytest.mark.parametrize("way", [{"imputation": [imputing("rent", "mean", random_residuals=True)]}, MULTIPLE])
def test_a_household_gets_one_value_and_a_members_answer_serves_all(way):
    frame = blanked(without_rents(FRAME), rent=0.3)
    completed = surveyed(frame, variable=RENT, estimate=[{"variable": "rent"}], **way).completion.completed_data()[
        : len(frame)
    ]
    assert (completed.groupby("home")["rent"].nunique(dropna=False) == 1).all()
    known = frame.groupby("home")["rent"].transform("count") > 0
    assert completed["rent"][known].equals(FRAME["rent"][known])
    assert set(completed["rent_method"][known & frame["rent"].isna()]) == {"household"}


@pytest.mark.parametrize("method", ["published", "adjusted"])
def test_a_household_item_has_the_variance_of_a_file_of_households(method):
    """With two members in each, a total over persons is one over households at twice the weight."""
    homes = without_rents(FRAME).drop_duplicates("home")
    members = pd.concat([homes, homes.assign(person=homes["person"] + 10_000)])
    recipe = {
        "imputation": [imputing("rent")],
        "estimate": [{"variable": "rent", "by": "sex"}],
        "variance": {"method": method},
    }
    (found,) = surveyed(members, variable=RENT, **recipe).results
    (expected,) = surveyed(homes.assign(d=2 * homes["d"]), variable=[], **recipe).results
    assert found.values == pytest.approx(expected.values) and found.variance == pytest.approx(
        expected.variance, rel=1e-3
    )


def test_members_who_disagree_are_reported():
    assert "household_item_differs" in codes_of(surveyed(FRAME, variable=[{"name": "age", "same_within": "home"}]))


@pytest.mark.parametrize(
    "way", [{"imputation": [imputing("rent")]}, {"imputation": [imputing("rent", "mean")]}, MULTIPLE]
)
def test_a_recode_follows_the_imputed_value(way):
    estimates = [{"statistic": "proportion", "variable": "class"}, {"variable": "rent"}]
    completed = surveyed(
        blanked(FRAME, rent=0.3), recode=CLASSES, estimate=estimates, **way
    ).completion.completed_data()
    expected = pd.cut(
        completed["rent"],
        [0, 700, 1000, np.inf],
        right=False,
        labels=["under 700", "700 to under 1000", "1000 or more"],
    )
    assert (completed["class"] == expected.astype(str)).all()


def test_the_classes_of_a_donors_value_have_the_variance_of_imputed_classes():
    frame, spec = blanked(FRAME, rent=0.3), {"statistic": "proportion", "variable": "class"}
    named = surveyed(frame, recode=CLASSES, imputation=[imputing("rent")]).estimate(spec)
    in_place = surveyed(frame, recode=[CLASSES[0] | {"name": None}], imputation=[imputing("rent")])
    assert [r.variance[0] for r in named] == pytest.approx(
        [r.variance[0] for r in in_place.estimate(spec | {"variable": "rent"})]
    )


def test_classes_of_predictions_are_warned_of_and_computed_domains_refused():
    frame = blanked(FRAME.assign(status=FRAME["age"] % 5), status=0.2, rent=0.3)
    analysis = surveyed(frame, recode=CLASSES, imputation=[imputing("rent", "mean"), imputing("status", "mean")])
    assert [
        f.code
        for f in analysis.completion.about_estimate(
            analysis.but(estimate=[{"statistic": "count", "by": "class"}]).recipe.estimate[0]
        )
    ] == ["classes_of_predictions"]
    with pytest.raises(InputError, match="used as categories") as refusal:
        analysis.estimate({"statistic": "count", "by": "status"})
    assert refusal.value.fixes[0].value.methods[0].method in ("hot_deck", "nearest_neighbour")


def test_a_proposal_uses_donors_for_codes_and_no_predictor_that_cannot_be_fitted():
    job = np.where(FRAME["rent"] > 900, "high", "low").astype(object)
    frame = blanked(FRAME.assign(status=FRAME["age"] // 20, job=job), status=0.2, rent=0.2)
    frame.loc[frame["rent"].isna().idxmax(), "job"] = "pilot"
    sample = surveyed(frame).sample
    assert [method.method for method in propose(sample, "status").methods] == ["nearest_neighbour"]
    assert propose(
        surveyed(blanked(FRAME.assign(status=FRAME["age"] // 20), age=0.2), variable=[]).sample, "age"
    ).groups == ("status",)
    assert surveyed(frame, imputation=[propose(sample, "rent")]).completed.filled == ["rent"]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"])
def test_a_date_predicts_as_its_number_of_days(form):
    frame = blanked(FRAME, rent=0.3)
    frame["day"] = (pd.Timestamp("2026-01-01") + pd.to_timedelta(frame["age"], "D")).dt.strftime(form)
    by_day, by_age = (
        surveyed(frame, imputation=[imputing("rent", "regression", using=[x])]).completed.table for x in ("day", "age")
    )
    assert by_day.numbers("rent") == pytest.approx(by_age.numbers("rent"))


def poll(rng, rows=300):
    """Schooling explains a third of y, and 40% did not state it. The population's mean of y is 0.75."""
    school = rng.random(rows) < 0.5
    frame = pd.DataFrame(
        {"d": 1000.0, "y": 1.5 * school + rng.normal(size=rows), "school": np.where(school, "high", "low")}
    )
    return frame.assign(school=frame["school"].mask(rng.random(rows) < 0.4))


def raked(frame, **recipe):
    totals = pd.DataFrame({"school": ["high", "low"], "total": 500.0 * len(frame)})
    calibration = {"model": "school", "distance": "raking"}
    return surveyed(frame, sample={"weight": "d"}, variable=[], totals=totals, calibration=calibration, **recipe)


NEIGHBOUR = [imputing("school", "nearest_neighbour", using=["y"])]
MEAN = {"statistic": "mean", "variable": "y"}


def test_an_imputed_variable_is_calibrated_on_as_imputed():
    analysis = raked(poll(np.random.default_rng(0)), imputation=NEIGHBOUR)
    share = analysis.estimate({"statistic": "proportion", "variable": "school"})[0]
    assert (share.values[0], share.variance[0]) == pytest.approx((0.5, 0))
    (result,) = analysis.estimate(MEAN)
    assert result.estimators[-1].name == "repeated_steps" and result.split.imputation[0] > 0
    assert result.variance[0] == pytest.approx(result.split.total[0])


@pytest.mark.slow
def test_the_variance_allows_for_an_imputed_calibration_variable():
    rng, runs = np.random.default_rng(0), 300
    analyses = (raked(poll(rng), imputation=NEIGHBOUR, seed=seed) for seed in range(runs))
    errors, variances = [], []
    for analysis in analyses:
        errors.append(np.average(analysis.table.numbers("y"), weights=analysis.weighting.weights) - 0.75)
        variances += [analysis.estimate(MEAN)[0].variance[0]] if len(variances) < 4 else []
    tolerance = 3 * np.sqrt(2 / runs + np.var(variances, ddof=1) / np.mean(variances) ** 2 / len(variances))
    assert np.mean(variances) / np.mean(np.square(errors)) == pytest.approx(1, abs=tolerance)
