"""The verbs: they build the recipe that one would write, and give what it gives."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import calimp_core
from calimp_core import Analysis, InputError, Survey, SurveyWarning
from tests.support.app import open_page
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

pytestmark = pytest.mark.filterwarnings("ignore::calimp_core.SurveyWarning")


@pytest.fixture(scope="module")
def frame():
    shuffled = small_survey(rows=240, item_response=0.85).sample(frac=1, random_state=3)
    return shuffled.assign(age=np.where(shuffled["x"] > 20, 2, 1))


@pytest.fixture(scope="module")
def survey(frame):
    return Survey(frame, **DESIGN).impute("y", "regression", "z").calibrate("sex + x", small_totals(frame))


def test_the_front_door(frame):
    frame = frame.rename(columns={"y": "income", "z": "last_year"})
    margins = (frame.groupby(by)["d"].sum().rename("total").reset_index() for by in (["sex", "age"], "region"))
    totals = pd.concat(margins)

    survey = calimp_core.Survey(frame, weight="d", strata="region", response="status", respondent="yes")
    survey = survey.impute("income", using="last_year").calibrate("sex:age + region", totals, distance="raking")
    means = survey.mean("income", by="sex")

    written = {
        "version": 2,
        "sample": {"weight": "d", "strata": ["region"], "response": "status", "respondent": ["yes"]},
        "imputation": [{"variable": "income", "methods": [{"method": "ratio", "using": ["last_year"]}]}],
        "calibration": {"model": "sex:age + region", "totals": "totals", "distance": "raking"},
    }
    assert survey.recipe == calimp_core.Recipe.from_dict(written)
    written["estimate"] = [{"statistic": "mean", "variable": "income", "by": ["sex"]}]
    expected = Analysis(written, {"sample": frame, "totals": totals}).estimates()
    pd.testing.assert_frame_equal(means.table.drop(columns="sex"), expected)
    assert means.table["sex"].tolist()[1:] == ["female", "male"] and pd.isna(means.table["sex"][0])
    assert np.allclose(np.diag(means.covariance), means.se**2)
    assert list(means.plot().data[0].x) == means.estimate.tolist()
    assert len(means.plot_split().data) > 2
    frame["final"] = survey.weights
    assert ((frame["final"] > 0) == (frame["status"] == "yes")).all()


@pytest.mark.parametrize(
    ("verb", "arguments", "keys"),
    [
        ("total", ["y"], {"variable": "y"}),
        ("proportion", ["region"], {"variable": "region"}),
        ("count", [], {}),
        ("ratio", ["y", "z"], {"variable": "y", "denominator": "z"}),
        ("quantile", ["z", np.float64(0.3)], {"variable": "z", "probability": 0.3}),
        ("median", ["z"], {"variable": "z"}),
        ("expression", ["mean(y) - mean(z)"], {"expression": "mean(y) - mean(z)"}),
    ],
)
def test_each_verb_is_its_table_of_the_recipe(survey, verb, arguments, keys):
    common = {"by": ["sex", "age"], "where": "x > 8", "compare": True}
    result = getattr(survey, verb)(*arguments, **common)
    analysis = survey.analysis.but(estimate=[{"statistic": verb, **keys, **common}])
    assert result.recipe == analysis.recipe
    pd.testing.assert_frame_equal(result.table[analysis.estimates().columns], analysis.estimates())
    pd.testing.assert_frame_equal(result.differences, analysis.differences())
    assert result.table["age"].dropna().tolist()[:4] == [1, 2, 1, 2]
    assert "versus" in repr(result) and "<table>" in result._repr_html_()


def test_every_way_to_write_a_contrast_agrees_with_the_covariance(survey):
    means = survey.mean("y", by=["sex", "age"])
    c = np.array([0, 0, -1, 1, 0])
    ways = [
        means.contrast(("male", 1), "sex=female, age=2"),
        means.contrast(c),
        means.contrast({(1, "male"): 1, ("female", 2): -1}),
        means.contrast(other=[1, 0, 0, 0, 0], gap=c).tail(1),
    ]
    for table in ways:
        assert table["estimate"].item() == pytest.approx(c @ means.estimate)
        assert table["var_total"].item() == pytest.approx(c @ means.covariance.to_numpy() @ c)
    with pytest.raises(InputError, match="No estimate has the label 'male'"):
        means.contrast("male", "all")
    with pytest.raises(InputError, match="2 coefficients, for the 5"):
        means.contrast([1, -1])


def test_several_variables_and_categories_share_a_covariance_matrix(survey):
    shares = survey.but(version=1).proportion("region", by="sex")
    assert shares.table["category"].tolist() == ["east"] * 3 + ["north"] * 3 + ["west"] * 3
    assert np.allclose(shares.covariance.iloc[1::3].sum(), 0, atol=1e-12)
    assert shares.contrast(("east", "male"), ("west", "male"))["estimate"].item() == pytest.approx(
        shares.estimate["region=east, sex=male"] - shares.estimate["region=west, sex=male"]
    )
    both = survey.total(["y", "z"])
    assert both.contrast("y", "z")["se"].item() == pytest.approx(survey.expression("total(y) - total(z)").se.item())
    assert survey.quantile("z", [0.25, 0.75]).estimate.index.tolist() == ["z 25%", "z 75%"]


def test_what_is_printed_is_rounded_and_escaped(frame):
    result = Survey(frame.assign(estimate="<b>" + frame["sex"]), **DESIGN).mean("z", by="estimate")
    assert f"{result.estimate.iloc[1]:.1f}"[:-1] in repr(result) and "<b>female" in repr(result)
    assert "&lt;b&gt;female" in result._repr_html_() and "<b>female" not in result._repr_html_()
    assert result.table["estimate_"][1] == "<b>female"


def test_a_warning_is_raised_once_at_the_callers_line(frame):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        survey = Survey(frame, **DESIGN).impute("y", "regression", "z", range=(40, 50))
        survey.mean("y")
    (raised,) = [each for each in caught if getattr(each.message, "finding", None).code == "out_of_range"]
    assert (raised.category, raised.filename) == (SurveyWarning, __file__)
    assert str(pickle.loads(pickle.dumps(raised.message))) == str(raised.message.finding)
    assert raised.message.finding in survey.findings


def test_a_fault_is_refused_at_its_own_verb(frame, survey):
    for call, words in [
        (lambda: Survey(frame, wieght="d"), 'Did you mean "weight"'),
        (lambda: Survey(frame, weight="dd"), 'no column "dd"'),
        (lambda: Survey(frame.to_numpy()), "cannot be a ndarray"),
        (lambda: survey.impute("u", "ratio", "nothing"), 'no column "nothing"'),
        (lambda: survey.impute("u", grups="sex"), "grups"),
        (lambda: survey.calibrate("region", small_totals(frame)), "region"),
        (lambda: survey.mean("u"), '"u" is missing'),
        (lambda: survey.mean("y", compare=True), "fewer than two"),
        (lambda: survey.mean("y", probability=0.5), "does not use"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


def test_verbs_leave_the_survey_and_the_frame_apart(frame):
    own = frame.copy()
    survey = Survey(own, **DESIGN)
    again = survey.impute("y", "mean").impute("u").impute("y", using=["z", "sex"])
    own["d"] = 1.0
    assert survey.recipe.imputation == ()
    assert [spec.variable for spec in again.recipe.imputation] == ["y", "u"]
    assert again.recipe.imputation[0].methods[0].using == ("z", "sex")
    assert again.calibrate(sample_model="sex").weights.sum() == pytest.approx(frame["d"].sum())
    assert again.completed.loc[frame["status"] == "yes", ["y", "u"]].notna().all().all()


def test_totals_as_a_dictionary_a_frame_or_a_file(frame, survey, tmp_path):
    female, male, x = small_totals(frame)["total"]
    typed = survey.calibrate("sex + x", {"sex": pd.Series({"female": female, "male": male}), "x": x})
    assert np.allclose(typed.weights, survey.weights)
    frame.to_csv(tmp_path / "s.csv", index=False)
    small_totals(frame).to_csv(tmp_path / "t.csv", index=False)
    assert np.allclose(
        Survey(tmp_path / "s.csv", **DESIGN).calibrate("sex + x", tmp_path / "t.csv").weights, typed.weights
    )
    assert survey.calibrate("sex", frame=frame[["sex"]]).weights.sum() == pytest.approx(len(frame))


def test_multiple_imputation_is_the_recipes(frame, survey):
    result = survey.impute_multiply(3).mean("y")
    keys = {key: getattr(survey.recipe, key) for key in ("version", "imputation")}
    calibration, estimate = {"model": "sex + x"}, [{"statistic": "mean", "variable": "y"}]
    keys |= {"multiple_imputation": {"imputations": 3}, "calibration": calibration, "estimate": estimate}
    pd.testing.assert_frame_equal(result.table, analyse(frame, small_totals(frame), **keys).estimates())


def test_saved_work_opens_in_the_dashboard_with_the_same_numbers(frame, tmp_path):
    from calimp_core.files.project import read_project
    from pages.ui.state import Workspace

    odd = frame.assign(code=frame["age"].astype(str), land=frame["region"].replace({"north": "NA"}))
    survey = Survey(odd, **DESIGN).impute("y", using=["z", "code"]).calibrate("sex + x", small_totals(frame))
    means = survey.mean("y", by="land")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        survey.save(tmp_path / "work.calimp", means)
    pd.testing.assert_frame_equal(Survey.open(tmp_path / "work.calimp").mean("y", by="land").table, means.table)
    project, work = read_project((tmp_path / "work.calimp").read_bytes()), Workspace()
    work.open(project.recipe, dict(project.files))
    assert open_page("variance", work).dataframe[0].value["se"].tolist() == means.se.tolist()
    with pytest.warns(SurveyWarning, match="other numbers"):
        survey.impute("y", "mean").save(tmp_path / "other.calimp", means)
    with pytest.raises(InputError, match='"code"'):
        Survey(frame.assign(code=frame["age"].map({1: "1", 2: "1.0"})), **DESIGN).save(tmp_path / "no.calimp")


def test_a_named_index_serves_as_a_column(frame):
    plain = Survey(frame, **DESIGN).calibrate("sex:region", frame.groupby(["sex", "region"])["d"].sum())
    indexed = Survey(frame.set_index("region"), **DESIGN)
    crossed = frame.pivot_table("d", "sex", "region", "sum")
    assert np.allclose(indexed.calibrate("sex:region", crossed).weights, plain.weights)
    assert plain.weights.groupby(frame["sex"]).sum().tolist() == pytest.approx(crossed.sum(axis=1).tolist())
    assert indexed.completed.groupby("region").size().sum() == len(frame)


def test_totals_as_series_of_any_categories(frame):
    frame = frame.assign(band=pd.qcut(frame["x"], 3), answered=frame["status"] == "yes")
    totals = [frame.groupby(name, observed=True)["d"].sum() for name in ("band", "sex")]
    weights = Survey(frame, weight="d", response="answered", respondent=True).calibrate(["band", "sex"], totals).weights
    assert np.allclose(weights.groupby(frame["band"], observed=True).sum(), totals[0])
    assert (weights > 0).equals(frame["answered"])


def test_an_ordered_categorical_keeps_its_order(frame):
    sizes = pd.qcut(frame["x"], 3, ["small", "medium", "large"]).cat.add_categories("huge")
    means = Survey(frame.assign(size=sizes), weight="d").mean("x", by="size")
    assert (
        means.table["size"].tolist()[1:] == ["small", "medium", "large"] and means.estimate[1:].is_monotonic_increasing
    )


def test_but_keeps_the_keys_that_it_is_not_given(survey):
    recipe = survey.but(variance={"level": 0.9}).but(variance={"method": "published"}, sample={"links": None}).recipe
    assert (recipe.variance.level, recipe.variance.method, recipe.sample) == (0.9, "published", survey.recipe.sample)


def test_a_series_is_no_name_and_no_condition(frame, survey):
    with pytest.raises(InputError, match='"where" cannot be a pandas series'):
        survey.mean("y", where=frame["x"] > 20)


def test_a_survey_can_go_to_another_process(survey):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(survey)).mean("y").table, survey.mean("y").table)
