"""Units kept out of fits, chosen nonrespondents, general weights, two parts, and files that came imputed."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import Analysis, InputError, run
from calimp_core.report.confidential import public_recipe

PARTS = ["estimate", "var_sampling", "var_imputation", "var_mixed", "model_bias", "share_imputed"]
RATIO = {"method": "ratio", "using": "x"}


def firms(n=120, seed=3):
    rng = np.random.default_rng(seed)
    size = np.where(np.arange(n) < 20, "large", "small")
    x = rng.uniform(1, 9, n) * np.where(size == "large", 20, 1)
    y = np.where(rng.random(n) < 0.3, np.nan, (x * rng.gamma(9, 1 / 3, n)).round(2))
    frame = {"id": [f"F{k}" for k in range(n)], "size": size, "N": np.where(size == "large", 20, 1000), "x": x, "y": y}
    return pd.DataFrame(frame | {"kind": np.where(np.isnan(y), None, rng.choice(["a", "b", "c"], n))})


def analysis(frame, methods=(RATIO,), variable="y", tables=(), **keys):
    estimate = {"statistic": "total" if variable == "y" else "proportion", "variable": variable, "by": "size"}
    recipe = {"version": 2, "sample": {"identifier": "id", "strata": "size", "population_size": "N"}}
    recipe |= {"imputation": [{"variable": variable, "groups": "size", "methods": methods, **keys}]}
    return Analysis(recipe | {"estimate": [estimate]} | dict(tables), frame)


def codes(analysis):
    return {finding.code for finding in analysis.findings()}


def completed(analysis):
    return analysis.completion.completed_data()


def test_an_excluded_unit_keeps_its_value_and_is_neither_fitted_on_nor_a_donor():
    frame = firms().assign(odd=None)
    odd = frame.index[frame["y"].notna() & (frame["size"] == "small")][0]
    frame.loc[odd, ["y", "odd"]] = 9000, "yes"
    small = frame[frame["size"] == "small"]
    fitted = small[small["y"].notna() & small["odd"].isna()]
    expected = small["y"].fillna(small["x"] * fitted["y"].sum() / fitted["x"].sum())
    made = analysis(frame, exclude='odd = "yes"')
    np.testing.assert_allclose(completed(made)["y"][small.index], expected)
    usual = analysis(frame.assign(y=frame["y"].mask(frame.index == odd, 9)), exclude='odd = "yes"')
    np.testing.assert_allclose(made.estimates()["var_imputation"], usual.estimates()["var_imputation"])
    once = {"method": "hot_deck", "max_donor_uses": 1}
    frame.loc[fitted.index[small["y"].isna().sum() // 2 + 18 :], "y"] = np.nan
    drawn = completed(analysis(frame, [once, {"method": "hot_deck"}], exclude='odd = "yes"'))
    assert (drawn["y"] == 9000).sum() == 1
    with pytest.raises(InputError, match="cannot keep units out"):
        made.but(multiple_imputation={"imputations": 2}).estimates()


def test_the_report_names_no_unit_that_a_condition_names():
    assert "F31" not in public_recipe(analysis(firms(), exclude='id in ("F31")').recipe)


def test_large_nonrespondents_get_an_experts_value_and_the_rest_are_reweighted_for():
    frame = firms().assign(status=lambda f: f["y"].notna() * 1)
    giant = frame["id"][(frame["status"] == 0) & (frame["size"] == "large")].iloc[0]
    plain = analysis(frame, [{"method": "expert", "values": {giant: 777}}, RATIO])
    plain = plain.but(sample=plain.recipe.sample.but(response="status", respondent=1))
    with pytest.raises(InputError, match="impute_where"):
        plain.estimates()
    large, small = (frame[frame["size"] == size] for size in ("large", "small"))
    ratio = large["y"].sum() / large["x"][large["status"] == 1].sum()
    filled = large["y"].mask(large["id"] == giant, 777).fillna(ratio * large["x"])
    table = plain.but(treatment={"impute_where": 'size = "large"'}).estimates()
    np.testing.assert_allclose(table["estimate"][1:], [filled.sum(), 1000 * small["y"].mean()])
    assert table["var_nonresponse"][1] == pytest.approx(0) and table["var_imputation"][1] > 0
    assert table["var_imputation"][2] == 0 < table["var_nonresponse"][2]


def test_the_fixes_lead_from_an_experts_value_to_a_giant_that_stands_for_itself():
    frame = firms().assign(status=lambda f: f["y"].notna() * 1)
    giant = frame["id"][(frame["status"] == 0) & (frame["size"] == "large")].iloc[0]
    recipe = analysis(frame, [{"method": "expert", "values": {giant: 7777}}]).recipe
    recipe = recipe.but(sample=recipe.sample.but(response="status", respondent=1))
    with pytest.raises(InputError) as raised:
        Analysis(recipe, frame).estimates()
    recipe = recipe.with_value(raised.value.fixes[0].path, raised.value.fixes[0].value)
    ((fix,),) = [f.fixes for f in Analysis(recipe, frame).findings() if f.code == "imputed_units_reweighted"]
    mended = Analysis(recipe.with_value(fix.path, fix.value), frame)
    assert mended.estimates()["estimate"][1] == pytest.approx(7777 + 19 * frame["y"][:20].mean())
    assert "imputed_units_reweighted" not in codes(mended)


@pytest.mark.parametrize("method", ["ratio", "regression"])
def test_general_weights_give_weighted_least_squares(method):
    frame = firms()
    made = completed(analysis(frame, [{"method": method, "using": "x", "factor": "x", "factor_power": -2}]))
    small = frame[frame["size"] == "small"]
    z = np.column_stack([small["x"], np.ones(len(small))])[:, : 1 + (method == "regression")]
    seen, root = small["y"].notna().to_numpy(), 1 / small["x"].to_numpy()
    beta = np.linalg.lstsq((z * root[:, None])[seen], (small["y"] * root)[seen])[0]
    np.testing.assert_allclose(made["y"][small.index][~seen], (z @ beta)[~seen])


def mostly_zero(n, rng):
    x = rng.uniform(1, 20, n)
    y = (rng.random(n) < 0.08 + x / 55) * x * rng.gamma(4, 0.5, n)
    return pd.DataFrame({"id": np.arange(n), "size": "small", "N": 50_000, "x": x, "y": y})


def test_two_parts_keep_the_zeros_and_how_they_depend_on_size():
    rng = np.random.default_rng(5)
    whole = mostly_zero(20_000, rng)
    gaps = rng.random(len(whole)) < 0.3 + whole["x"] / 50
    made = completed(analysis(whole.assign(y=whole["y"].mask(gaps)), [{"method": "two_part", "using": "x"}]))["y"]
    for rows in (gaps & (whole["x"] < 10), gaps & (whole["x"] >= 10)):
        assert (made[rows] == 0).mean() == pytest.approx((whole["y"][rows] == 0).mean(), abs=0.03)
    assert made[gaps].mean() == pytest.approx(whole["y"][gaps].mean(), rel=0.08)
    assert made[gaps].std() == pytest.approx(whole["y"][gaps].std(), rel=0.08)


@pytest.mark.parametrize("value", [0.0, 5.0])
def test_two_parts_serve_a_group_with_only_zeros_or_none(value):
    frame = firms()
    frame["y"] = frame["y"].mask(frame["y"].notna() & (frame["size"] == "large"), value)
    frame["y"] = frame["y"].mask(frame["y"].notna() & (frame.index > 60), 0.0)
    made = analysis(frame, [{"method": "two_part"}])
    np.testing.assert_allclose(completed(made)["y"][:20], value, rtol=1e-6)
    assert np.isfinite(made.estimates()["se"]).all()


@pytest.mark.slow
def test_intervals_cover_under_two_part_imputation():
    rng = np.random.default_rng(6)
    population, rows = mostly_zero(50_000, rng), []
    for seed in range(400):
        sample = population.sample(400, random_state=rng)
        sample["y"] = sample["y"].mask(rng.random(400) < 0.35)
        rows.append(analysis(sample, [{"method": "two_part", "using": "x"}], tables={"seed": seed}).estimates().iloc[0])
    table, truth = pd.DataFrame(rows), population["y"].sum()
    covered = ((table["ci_low"] < truth) & (truth < table["ci_high"])).mean()
    print(covered, np.sqrt(table["var_total"].mean()) / table["estimate"].std(), table["estimate"].mean() / truth)
    assert 0.92 <= covered <= 0.98


@pytest.mark.parametrize(
    ("variable", "methods"),
    [
        ("y", [{"method": "ratio", "using": "z"}, RATIO]),
        ("y", [{"method": "regression", "using": "x", "random_residuals": True}]),
        ("y", [{"method": "two_part", "using": "x"}]),
        ("y", [{"method": "nearest_neighbour", "using": "z"}, {"method": "hot_deck"}]),
        ("kind", [{"method": "hot_deck"}]),
    ],
)
def test_the_completed_file_comes_back_with_its_own_split(variable, methods):
    frame = firms().assign(z=lambda f: (f["x"] + 2).mask(f.index % 5 == 0))
    first = analysis(frame, methods, variable)
    file, flags = completed(first), {"flag": f"{variable}_method", "donor": f"{variable}_donor"}
    again = analysis(file, methods, variable, {"seed": 9}, **flags)
    np.testing.assert_allclose(again.estimates()[PARTS], first.estimates()[PARTS], atol=1e-6)
    assert not codes(again) & {"flags_disagree", "unused_flags"}
    assert "unused_flags" in codes(Analysis(first.recipe.but(imputation=()), file))
    without_donors = analysis(file, methods, variable, {"seed": 9}, flag=flags["flag"])
    np.testing.assert_allclose(without_donors.estimates()["estimate"], first.estimates()["estimate"])
    assert "flags_disagree" not in codes(without_donors)


def test_values_that_disagree_with_their_method_are_kept_and_reported():
    file = completed(analysis(firms()))
    rounded = analysis(file.assign(y=file["y"].round()), flag="y_method")
    assert "flags_disagree" not in codes(rounded)
    for method in ("mean", "hot_deck"):
        wrong = analysis(file, [{"method": method, "code": "ratio"}], flag="y_method")
        assert "flags_disagree" in codes(wrong)
        np.testing.assert_array_equal(completed(wrong)["y"], file["y"])


@pytest.mark.parametrize("column", ["y_method", "flag", "i_y"])
def test_an_overlooked_flag_is_noticed_and_its_fix_gives_the_split(column):
    first = analysis(firms())
    file = completed(first).rename(columns={"y_method": column})
    ((fix,),) = [finding.fixes for finding in analysis(file).findings() if finding.code == "unused_flags"]
    mended = Analysis(first.recipe.with_value(fix.path, fix.value), file)
    np.testing.assert_allclose(mended.estimates()[PARTS], first.estimates()[PARTS], atol=1e-6)


def test_a_flag_is_not_taken_for_a_filter_nor_any_column_called_flag_for_one():
    file = completed(analysis(firms())).fillna({"y_method": "0"})
    assert "likely_skip" not in codes(analysis(file, flag="y_method", observed_codes="0"))
    assert "unused_flags" not in codes(analysis(firms().assign(flag=lambda f: (f.index % 4 == 0) * 1)))


def test_an_unknown_flag_is_refused_and_its_fix_works():
    file = completed(analysis(firms())).fillna({"y_method": "0"})
    refused = analysis(file, flag="y_method")
    with pytest.raises(InputError, match="code of no method") as raised:
        refused.estimates()
    (fix,) = raised.value.fixes
    assert Analysis(refused.recipe.with_value(fix.path, fix.value), file).estimates()["var_imputation"][0] > 0


def test_a_flagged_expert_value_survives_replicates_and_multiple_imputation_draws_anew():
    file = completed(analysis(firms()))
    file.loc[file["y_method"].first_valid_index(), ["y", "y_method"]] = 555, "E"
    made = analysis(file, [RATIO, {"method": "expert", "code": "E"}], flag="y_method")
    outputs = run(made.but(replicates={"method": "bootstrap", "count": 4}))
    assert 555 in outputs.unit_tables["completed"]["y"].tolist()
    assert made.but(multiple_imputation={"imputations": 2}).estimates()["var_imputation"][0] > 0


@pytest.mark.parametrize("multiple", [None, {"imputations": 2}])
def test_the_completed_file_can_go_without_identifiers(multiple):
    made = analysis(firms(), [{"method": "hot_deck"}], tables={"output": {"identifiers": False}})
    made = made.but(multiple_imputation=multiple)
    file = completed(made)
    assert not {"id", "row", "y_donor"} & {*file} and not np.array_equal(file["x"][:120], firms()["x"])
    total = file["y"] @ file["final_weight"] / (len(file) / 120)
    assert total == pytest.approx(made.estimates()["estimate"][0])
