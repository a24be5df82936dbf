import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calimp_core import Analysis, InputError, run
from calimp_core.analysis.imputation import compare_strategies, cross_validated
from calimp_core.imputation.donors import nearest_donors, random_donors
from calimp_core.imputation.proposal import propose
from calimp_core.simulation.examples import load_example
from tests.support.surveys import DESIGN, analyse, small_survey

NA = np.nan
SIX = pd.DataFrame(
    {
        "id": list("abcdef"),
        "d": [1.0, 3, 2, 2, 2, 2],
        "group": list("pppppq"),
        "z": [1, 2, 4, 5, NA, 3],
        "y": [3, 4, 10, NA, NA, NA],
    }
)
Z, MEAN = {"using": ["z"]}, {"method": "mean"}


def completed_data(analysis):
    return analysis.completion.completed_data()


def fill(*methods, frame=SIX, variable="y", **more):
    imputation = [{"variable": variable, "methods": methods, **more}]
    return analyse(frame, sample={"weight": "d", "identifier": "id"}, imputation=imputation)


def codes(analysis):
    return {finding.code for finding in analysis.findings()}


@pytest.mark.parametrize(
    ("methods", "expected"),
    [
        ([MEAN], [35 / 6] * 3),
        ([MEAN | {"weighted": False}], [17 / 3] * 3),
        ([{"method": "ratio", **Z}, MEAN], [5 * 35 / 15, 35 / 6, 3 * 35 / 15]),
        ([{"method": "regression", "weighted": False, **Z}, MEAN], [85 / 7, 35 / 6, 51 / 7]),
        ([{"method": "auxiliary_value", **Z}, MEAN], [5, 35 / 6, 3]),
        ([{"method": "expert", "values": {"e": 7, "f": "8.5"}}, {"method": "nearest_neighbour", **Z}], [10, 7, 8.5]),
    ],
)
def test_values_by_hand(methods, expected):
    assert list(completed_data(fill(*methods))["y"]) == pytest.approx([3, 4, 10, *expected])


def test_each_value_records_its_method_and_donor():
    data = completed_data(fill({"method": "nearest_neighbour", **Z}, MEAN, frame=SIX.assign(z=[1, 2, 4, 5, NA, 0])))
    assert list(data["y_method"].fillna("")) == ["", "", "", "nearest_neighbour", "mean", "nearest_neighbour"]
    assert list(data["y_donor"].fillna("")) == ["", "", "", "c", "", "a"]


def test_a_group_without_donors_falls_to_the_next_method_and_says_so():
    analysis = fill(MEAN, MEAN | {"groups": []}, groups=["group"])
    assert list(analysis.completed.variables["y"].step) == [-1, -1, -1, 0, 0, 1]
    assert 'group = "q"' in next(str(f) for f in analysis.findings() if f.code == "next_method")


@pytest.mark.parametrize(
    ("methods", "more", "words"),
    [
        ([MEAN], {"groups": ["group"]}, ["no donor", '"q"', "row 6"]),
        ([{"method": "ratio", **Z}], {}, ['"z" is missing', "row 5"]),
        ([{"method": "ratio", **Z}], {"frame": SIX.assign(z=[1, 2, 4, 5, 0, 3])}, ["zero or negative", "row 5"]),
        ([{"method": "hot_deck", "max_donor_uses": 1}], {"frame": SIX.assign(y=[3, 4, *[NA] * 4])}, ["as often as"]),
        ([{"method": "expert", "values": {"a": 1}}, MEAN], {}, ["Observed values never change"]),
        ([{"method": "expert", "values": {"zz": 1}}, MEAN], {}, ['"zz"', '"id"']),
        ([{"method": "expert", "values": {"d": "1,5"}}, MEAN], {}, ['"1,5"', "not a number"]),
        ([MEAN | Z], {}, ['does not use "using"']),
        ([{"method": "ratio"}], {}, ["exactly one"]),
        ([{"method": "greg"}], {}, ["calibration model"]),
        ([MEAN], {"variable": "group"}, ["categorical", "hot deck"]),
        ([MEAN], {"together_with": ["z"]}, ["share a donor"]),
        ([{"method": "ratio", "using": ["y"]}], {}, ["itself"]),
        ([], {}, ["No method"]),
    ],
)
def test_refusals_name_the_cause(methods, more, words):
    with pytest.raises(InputError) as refusal:
        fill(*methods, **more).findings()
    assert [word for word in words if word not in str(refusal.value)] == []
    assert refusal.value.step == "imputation"


def test_collinear_predictors_are_named():
    frame = small_survey(item_response=0.7).eval("twice = 2 * z")
    imputation = [{"variable": "y", "methods": [{"method": "regression", "using": ["x", "z", "twice"]}]}]
    with pytest.raises(InputError, match=r'"z" and "twice" is constant or collinear'):
        analyse(frame, imputation=imputation).findings()


def test_values_outside_the_range_are_reported_and_kept():
    analysis = fill({"method": "ratio", **Z}, MEAN, range=[0, 11])
    assert "row 4" in next(str(f) for f in analysis.findings() if f.code == "out_of_range")
    assert completed_data(analysis)["y"][3] > 11
    open_ended = fill({"method": "ratio", **Z}, MEAN, range=[-np.inf, 11])
    assert "its range, 11 or less." in next(f.message for f in open_ended.findings() if f.code == "out_of_range")


def test_several_variables_come_from_one_donor():
    frame = small_survey(item_response=0.7)
    imputation = [{"variable": "y", "together_with": ["u"], "methods": [{"method": "hot_deck"}]}]
    data = completed_data(analyse(frame, imputation=imputation))
    both = data.dropna(subset=["y_donor", "u_donor"])
    assert len(both) > 2 and (both["y_donor"] == both["u_donor"]).all()
    assert list(both["u"]) == list(frame["u"].iloc[both["y_donor"].to_numpy(dtype=int) - 1])


def test_hot_deck_draws_in_proportion_to_the_weights():
    drawn = random_donors(np.array([1.0, 3.0]), 20_000, None, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 20_000))


def test_ties_between_neighbours_are_broken_evenly():
    chosen = nearest_donors(np.array([[0.0], [2], [2], [9]]), np.ones((4000, 1)), None, np.random.default_rng(0))
    assert np.bincount(chosen) / 4000 == pytest.approx([0.5, 0.25, 0.25], abs=0.04)


def test_the_nearest_neighbour_is_nearest_in_standard_deviations():
    frame = small_survey(response=1, item_response=0.7).eval("x = 1000 * x")
    imputation = [{"variable": "y", "methods": [{"method": "nearest_neighbour", "using": ["x", "z"]}]}]
    donor = analyse(frame, imputation=imputation).completed.variables["y"].operator.donor
    points, gaps = (frame[["x", "z"]] / frame[["x", "z"]].std()).to_numpy(), frame["y"].isna().to_numpy()
    distances = np.where(gaps, np.inf, np.square(points[:, None] - points).sum(axis=2))
    assert list(donor[gaps]) == list(distances.argmin(axis=1)[gaps])


@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from(["hot_deck", "nearest_neighbour", "ratio", "regression"]),
    limit=st.integers(1, 3),
)
def test_observed_values_stay_limits_hold_and_a_seed_repeats(seed, method, limit):
    frame = small_survey(seed, item_response=0.6)
    uses_donors = method in ("hot_deck", "nearest_neighbour")
    first = {"method": method} | ({} if method == "hot_deck" else Z)
    first |= {"max_donor_uses": limit} if uses_donors else {"random_residuals": True}
    recipe = {"seed": seed, "imputation": [{"variable": "y", "groups": ["sex"], "methods": [first, MEAN]}]}
    data = completed_data(analyse(frame, **recipe))
    assert data["y"][frame["y"].notna()].equals(frame["y"].dropna())
    assert list(data["y"].notna()) == list(frame["status"] == "yes")
    assert (data["y_donor"].value_counts() <= limit).all()
    assert data.equals(completed_data(analyse(frame, **recipe)))


def test_what_the_variance_leaves_out_is_said():
    frame = small_survey(rows=600, item_response=0.7)
    frame["y"] += 40 * (frame["sex"] == "male")
    estimates = [{"variable": "y", "by": ["sex"]}, {"statistic": "median", "variable": "y"}]
    recipe = {"calibration": {"sample_model": "z"}, "estimate": estimates}
    poor = analyse(frame, imputation=[{"variable": "y", "methods": [MEAN]}], **recipe)
    assert {"domain_not_in_imputation", "auxiliary_not_in_imputation", "naive_quantile"} <= codes(poor)
    sound = poor.but(
        imputation=[{"variable": "y", "methods": [{"method": "regression", "using": ["z", "sex", "stratum"]}]}]
    )
    assert not {"domain_not_in_imputation", "auxiliary_not_in_imputation"} & codes(sound)


def test_dropped_records_count_as_nonresponse_and_strategies_compare():
    frame = small_survey(item_response=0.7)
    recipe = {"calibration": {"sample_model": "sex"}, "estimate": [{"variable": "y"}]}
    as_nonresponse = analyse(frame.assign(status=np.where(frame["y"].isna(), "no", "yes")), **recipe).estimates()
    dropped = analyse(frame, treatment={"drop_incomplete": ["y"]}, **recipe)
    assert dropped.estimates()[["estimate", "se"]].equals(as_nonresponse[["estimate", "se"]])
    imputed = analyse(frame, imputation=[{"variable": "y", "methods": [MEAN]}], treatment={"compare": True}, **recipe)
    compared = run(imputed).tables["strategies"]
    assert compared.equals(compare_strategies(imputed, imputed.recipe.estimate[0]))
    assert list(compared["se"][:2]) == [as_nonresponse["se"][0], imputed.estimates()["se"][0]]


def test_a_missing_category_is_estimated_like_any_other():
    frame = small_survey(response=1).assign(answer=["yes", "no", None] * 30)
    estimate = [{"statistic": "count", "variable": "answer"}]
    found = analyse(frame, sample=DESIGN, treatment={"missing_category": ["answer"]}, estimate=estimate).estimates()
    assert found.set_index("name")["estimate"]["answer=(missing)"] == pytest.approx(frame["d"][2::3].sum())


def test_the_proposal_and_cross_validation_find_last_years_value():
    example = load_example("business")
    analysis = Analysis(example.recipe, example.files)
    proposed = propose(analysis.sample, "turnover")
    assert [(m.method, m.using) for m in proposed.methods] == [("ratio", ("last_year",)), ("ratio", ("employees",))]
    errors = cross_validated(analysis, proposed).set_index("method")["error"]
    assert errors["ratio on last_year"] < errors["ratio on employees"] < errors["mean"] < errors["hot deck"]
