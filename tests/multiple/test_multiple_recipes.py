"""Default models, warnings and refusals, and how multiple imputation meets the rest of a recipe."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError, run
from calimp_core.analysis import multiple_stages
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

FRAME = small_survey(rows=240, item_response=0.75)
SOUND = {"variable": "y", "using": ["z", "stratum"]}


def multiply(*variables, frame=FRAME, estimate=None, options=None, **recipe):
    multiple = {"imputations": 3, "iterations": 2, "variables": variables, **(options or {})}
    return analyse(frame, multiple_imputation=multiple, estimate=[estimate or {"variable": "y"}], **recipe)


def codes(analysis):
    return {finding.code for finding in analysis.findings()}


def left_out(analysis):
    return {code.removesuffix("_not_in_imputation") for code in codes(analysis) if code.endswith("_not_in_imputation")}


@pytest.mark.parametrize(
    ("model", "estimate", "expected"),
    [
        ({}, {}, set()),
        ({"using": ["z"]}, {}, {"design"}),
        ({}, {"by": ["region"]}, {"domain"}),
        ({"groups": ["region"]}, {"by": ["region"]}, set()),
        ({"using": ["stratum", "region", "sex"]}, {"by": ["region", "sex"]}, {"domain_cells"}),
        ({"using": ["stratum", "region"], "groups": ["sex"]}, {"by": ["region", "sex"]}, set()),
        ({}, {"statistic": "ratio", "denominator": "x"}, {"partner"}),
        ({}, {"variable": "x", "by": ["region"]}, set()),
    ],
)
def test_what_the_model_leaves_out_is_named_and_can_be_added(model, estimate, expected):
    analysis = multiply(SOUND | model, estimate={"variable": "y", **estimate})
    assert left_out(analysis) == expected
    amended = multiple_stages.with_design_and_domains(analysis) or multiple_stages.models(analysis)
    assert left_out(multiply(*amended, estimate={"variable": "y", **estimate})) == expected & {"domain_cells"}


def test_weights_that_vary_within_strata_are_part_of_the_design():
    frame, sample = FRAME.assign(d=FRAME["d"] * FRAME["x"]), {**DESIGN, "population_size": None}
    assert left_out(multiply(SOUND, frame=frame, sample=sample)) == {"design"}
    assert not left_out(multiply({"variable": "y", "using": ["stratum", "d"]}, frame=frame, sample=sample))


def test_by_default_the_variables_of_a_ratio_predict_one_another():
    imputation = [{"variable": name, "methods": [{"method": "ratio", "using": ["z"]}]} for name in "yu"]
    analysis = multiply(imputation=imputation, estimate={"statistic": "ratio", "variable": "y", "denominator": "u"})
    models = [(model.variable, model.using, model.size) for model in multiple_stages.models(analysis)]
    assert models == [("y", ("z", "u", "stratum"), "z"), ("u", ("z", "y", "stratum"), "z")]
    assert not left_out(analysis)


def test_an_imputed_domain_adds_variance_to_a_complete_variable():
    frame = FRAME.assign(region=FRAME["region"].mask(np.arange(240) % 4 == 0))
    analysis = multiply(frame=frame, estimate={"variable": "x", "by": ["region"]})
    assert "x" in multiple_stages.models(analysis)[0].using
    table = analysis.estimates()
    assert (table["var_imputation"] > 0).tolist() == [False, True, True, True]
    assert table["estimate"][1:].sum() == pytest.approx(table["estimate"][0])


@pytest.mark.parametrize("variance", [{}, {"leverage": True}, {"whole_sample": True}])
def test_a_complete_variable_keeps_its_estimate_and_variance(variance):
    recipe = {"totals": small_totals(FRAME), "calibration": {"model": "sex + x", "sample_model": "region"}}
    analysis = multiply(SOUND, estimate={"variable": "z", "by": ["sex"]}, variance=variance, **recipe)
    columns = ["estimate", "se", "var_sampling", "var_nonresponse", "var_imputation"]
    pd.testing.assert_frame_equal(
        analysis.estimates()[columns], analysis.but(multiple_imputation=None).estimates()[columns]
    )
    assert (analysis.estimates()["fmi"] == 0).all()


def test_the_total_of_an_imputed_variable_is_met_in_every_data_set():
    totals = pd.DataFrame({"of": [None, "y"], "total": [5760.0, 280_000.0]})
    analysis = multiply(SOUND, totals=totals, calibration={"model": "1 + y"}, replicates={"count": 10})
    outputs = run(analysis)
    completed = outputs.unit_tables["completed"]
    assert (completed["y"] * completed["final_weight"]).groupby(
        completed["imputation"]
    ).sum().tolist() == pytest.approx([280_000] * 3)
    assert outputs.tables["estimates"].loc[0, ["se", "fmi"]].tolist() == [0, 0]
    assert outputs.tables["replicate_estimates"]["se_replicate"][0] == 0
    assert "no_replicate_weights" in {finding.code for finding in outputs.findings}


def test_unit_nonrespondents_can_be_imputed_too():
    outputs = run(multiply(SOUND, treatment={"nonrespondents": "impute"}))
    assert outputs.unit_tables["completed"]["y"].notna().all()
    assert outputs.tables["estimates"]["var_nonresponse"][0] == 0
    assert outputs.tables["multiple_imputation"]["imputed"][0] == FRAME["y"].isna().sum()


NEAR_CENSUS = FRAME.assign(N=80.001, d=80.001 / 80, status="yes")


@pytest.mark.parametrize(
    ("code", "model", "recipe"),
    [
        ("out_of_range", {"range": [30, 40]}, {}),
        ("unused_variance_options", {}, {"variance": {"robust": True}}),
        ("unused_hierarchies", {}, {"imputation": [{"variable": "y", "methods": [{"method": "mean"}]}]}),
        ("few_pooled_degrees", {}, {"frame": NEAR_CENSUS}),
        (
            "jackknife_quantile",
            {},
            {"options": {"within": "jackknife"}, "estimate": {"statistic": "median", "variable": "y"}},
        ),
    ],
)
def test_findings(code, model, recipe):
    assert code in codes(multiply(SOUND | model, **recipe))
    assert code not in codes(multiply(SOUND))


def test_a_chain_that_has_not_settled_is_noticed():
    """x is nearly y, and both are missing where z is large: the start ignores z, and each round corrects it little."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=400)
    y = z + rng.normal(0, 0.3, 400)
    frame = pd.DataFrame({"d": 9.0, "z": z, "y": y, "x": y + rng.normal(0, 0.05, 400)})
    frame.loc[z > 0.3, ["x", "y"]] = np.nan
    models = [{"variable": "x", "using": ["y"]}, {"variable": "y", "using": ["x", "z"]}]
    analysis = multiply(*models, frame=frame, sample={"weight": "d"}, options={"imputations": 5, "iterations": 10})
    assert "chain_not_settled" in codes(analysis)


ALONE = FRAME.assign(kind=np.where((FRAME["y"].isna() & (FRAME["status"] == "yes")).cumsum() <= 1, "rare", "usual"))
ALONE.loc[ALONE["y"].notna(), "kind"] = "usual"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"variable": "y", "groups": ["kind"]}, r'kind = "rare", which has 0 donors'),
        ({"variable": "y", "using": ["kind"]}, "no donor has a recipient's category"),
        ({"variable": "y", "using": ["u"]}, r'"u".*Impute it too'),
        ({"variable": "y", "using": ["y"]}, "used to impute itself"),
        ({"variable": "y", "size": "u"}, "missing, zero or negative"),
        ({"variable": "y", "method": "bootstrap", "size": "z"}, 'does not use "size"'),
        ({"variable": "y", "method": "regression", "together_with": ["u"]}, "regression uses none"),
        ({"variable": "sex", "method": "regression"}, "categorical"),
        ({"variable": "y", "using": ["regoin"]}, 'Did you mean "region"'),
        ({"variable": "u"}, '"y".* missing'),
    ],
)
def test_bad_models_are_refused_by_name(model, message):
    with pytest.raises(InputError, match=message):
        multiply(model, frame=ALONE).estimates()


def test_a_near_census_is_warned_of_for_an_imputed_variable_alone():
    sizes = FRAME.groupby("stratum")["y"].transform("size")
    near_census = FRAME.assign(N=sizes + 10, d=(sizes + 10) / sizes)
    assert "large_fraction_imputed" in codes(multiply(SOUND, frame=near_census))
    assert "large_fraction_imputed" not in codes(multiply(SOUND, frame=near_census, estimate={"variable": "x"}))
    assert "large_fraction_imputed" not in codes(multiply(SOUND))


@pytest.mark.parametrize(
    ("limits", "words"), [([35, float("inf")], "range, 35 or more"), ([-float("inf"), 5], "range, 5 or less")]
)
def test_an_open_range_is_named_by_its_one_limit(limits, words):
    findings = multiply(SOUND | {"range": limits}).findings()
    assert words in next(finding.message for finding in findings if finding.code == "out_of_range")


@pytest.mark.parametrize(
    ("version", "variable", "using", "expected"),
    [
        (2, "y", ["z"], "matching"),
        (1, "y", ["z"], "bootstrap"),
        (2, "y", [], "bootstrap"),
        (2, "points", ["z"], "bootstrap"),
        (2, "y", ["z", "rare"], "bootstrap"),
    ],
)
def test_donors_of_an_amount_are_matched_on_numbers_where_a_regression_can_be_fitted(
    version, variable, using, expected
):
    frame = FRAME.assign(points=(FRAME["y"] // 30).clip(0, 3), rare=np.where(FRAME["y"].isna(), "no donor", "usual"))
    method = {"method": "nearest_neighbour", "using": using} if using else {"method": "hot_deck"}
    imputation = [{"variable": variable, "methods": [method]}]
    analysis = multiply(frame=frame, estimate={"variable": variable}, version=version, imputation=imputation)
    (model,) = multiple_stages.models_in_force(analysis)
    assert model.method == expected and analysis.estimates()["se"].gt(0).all()
