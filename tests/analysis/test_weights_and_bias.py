"""The steps from expansion, saved alternatives, and what `calimp run` writes and says about weights and bias."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from calimp_core import Analysis, InputError, Recipe
from calimp_core.analysis import alternatives
from calimp_core.analysis.term_steps import term_steps
from tests.support.command import calimp
from tests.support.surveys import DESIGN, analyse, small_survey, small_totals

FRAME = small_survey()
TOTAL = [{"variable": "y", "by": ["sex"]}]


def calibrated(calibration, **recipe):
    return analyse(FRAME, small_totals(FRAME), calibration=calibration, **{"estimate": TOTAL} | recipe)


def whole(analysis):
    return analysis.estimates().loc[0, ["estimate", "se"]].to_numpy(dtype=float)


def test_each_step_is_the_analysis_with_the_terms_so_far():
    steps = term_steps(calibrated({"model": "sex + x", "sample_model": "region", "distance": "raking"}))
    assert steps["term"].tolist() == ["Plain expansion", "With sex", "With x", "With region"]
    r = FRAME[FRAME["status"] == "yes"]
    assert steps["estimate"][0] == pytest.approx(FRAME["d"].sum() * np.average(r["y"], weights=r["d"]))
    models = [{"model": "sex"}, {"model": "sex + x"}, {"model": "sex + x", "sample_model": "region"}]
    assert_allclose(steps[["estimate", "se"]][1:], [whole(calibrated(m | {"distance": "raking"})) for m in models])
    assert_allclose(steps["change"][1:], np.diff(steps["estimate"]))


@pytest.mark.parametrize(
    ("calibration", "terms"),
    [
        ({}, ["With stratum"]),
        ({"model": "sex", "propensity": {"model": "region"}}, ["Response model", "With sex"]),
        ({"model": "x + sex", "ridge": {"terms": "sex"}}, ["With x", "With sex"]),
        ({"preset": {"name": "RA", "size": "x"}}, ["With x"]),
        ({"model": "x + sex", "coverage": "direct"}, ["With x", "With sex"]),
    ],
)
def test_the_steps_end_at_the_recipes_own_estimate(calibration, terms):
    analysis = calibrated(calibration)
    steps = term_steps(analysis)
    assert steps["term"].tolist() == ["Plain expansion", *terms]
    assert steps["note"].tolist() == len(steps) * [""]
    assert_allclose(steps[["estimate", "se"]].iloc[-1], whole(analysis))


def test_alternatives_are_the_analyses_that_they_name_and_a_refused_one_keeps_its_row():
    others = {"Raked": {"model": "sex + x", "distance": "raking"}, "Groups": {"propensity": {"model": "region"}}}
    impossible = {"Tight": {"model": "sex", "distance": "truncated", "bounds": [0.9, 1.1]}}
    saved = [{"name": name, "calibration": each} for name, each in (others | impossible).items()]
    analysis = calibrated({"model": "sex"}, alternative=saved)
    outputs = alternatives.alternative_outputs(analysis)
    summary, estimates = (
        outputs.tables["alternative_summary"].set_index("alternative"),
        outputs.tables["alternative_estimates"],
    )
    for name, calibration in others.items():
        alone, rows = calibrated(calibration), estimates[estimates["alternative"] == name]
        w = alone.weights()["weight"]
        assert_allclose(outputs.unit_tables["alternative_weights"][f"weight {name}"], w)
        assert summary.at[name, "effective_size"] == pytest.approx(w.sum() ** 2 / (w @ w))
        assert_allclose(rows[["estimate", "se"]], alone.estimates()[["estimate", "se"]])
        assert_allclose(rows["change"], alone.estimates()["estimate"] - analysis.estimates()["estimate"])
        assert_allclose(rows["se_ratio"], alone.estimates()["se"] / analysis.estimates()["se"])
    assert summary.at["Groups", "options"] == "propensity"
    assert "No weights meet the totals" in summary.at["Tight", "note"]
    assert [finding.code for finding in outputs.findings] == ["alternative_refused"]


def test_a_saved_weighting_outlasts_later_merges_and_a_recipe_file():
    before = calibrated({"sample_model": "region"})
    merge = {"variable": "region", "merge": {"south": ["east", "west"]}}
    later = before.recipe.but(recode=[merge], alternative=[alternatives.saved(before.recipe, "Three regions")])
    comparison = alternatives.compare(Analysis(Recipe.from_toml(later.to_toml()), before.source))
    assert_allclose(comparison.weightings["Three regions"].weights, before.weighting.weights)
    assert not np.allclose(comparison.weightings["Current"].weights, before.weighting.weights)


@pytest.mark.parametrize("names", [["A", "A"], ["Current"], [" "], list("ABCDEFGHIJKLM")])
def test_names_that_would_confuse_are_refused(names):
    with pytest.raises(InputError, match=r"taken|no name|At most"):
        alternatives.compare(calibrated({}, alternative=[{"name": name} for name in names]))


def run_command(folder, **recipe):
    """A sample with a small cell, a total that forces negative weights, and response that follows z."""
    frame = small_survey(rows=300, response=1)
    frame.loc[(frame["z"] > 20) & (frame.index % 5 > 0), ["status", "y", "u"]] = ["no", np.nan, np.nan]
    frame.loc[frame.index[frame["status"] == "yes"][:3], "region"] = "islands"
    frame = frame.assign(x=np.random.default_rng(1).normal(10, 4, 300))
    frame.to_csv(folder / "sample.csv", index=False)
    small_totals(frame).to_csv(folder / "totals.csv", index=False)
    small_totals(frame.assign(d=2 * frame["d"])).to_csv(folder / "doubled.csv", index=False)
    calibration = {"model": "sex + x", "sample_model": "region", "totals": "totals.csv"}
    stated = {"sample": DESIGN | {"file": "sample.csv"}, "calibration": calibration, "estimate": TOTAL} | recipe
    (folder / "recipe.toml").write_text(Recipe.from_dict(stated).to_toml(), encoding="utf-8")
    status, errors = calimp("run", folder / "recipe.toml", "--out", folder / "out")
    return status, " ".join(errors.split()), {path.stem for path in folder.glob("out/*.csv")}


def test_the_command_gives_findings_and_remedies_unasked_but_no_tables(tmp_path):
    status, errors, written = run_command(tmp_path)
    assert status == 0
    for words in ("islands", "weights are negative", "Use raking or bounds", "leave a bias", 'Add "z" to the model'):
        assert words in errors
    assert not [name for name in written if name.startswith(("bias_", "weight_", "alternative_"))]


def test_the_command_writes_every_table_of_both_pages(tmp_path):
    doubled = {"name": "Doubled", "calibration": {"model": "sex", "totals": "doubled.csv"}}
    status, errors, written = run_command(tmp_path, weights={"by": ["sex"]}, bias={}, alternative=[doubled])
    assert status == 0
    assert "formula" not in errors
    assert written >= {
        *("weight_summary", "weight_totals", "extreme_weights", "influential_units"),
        *(f"alternative_{name}" for name in ("summary", "estimates", "weights")),
        *(
            f"bias_{name}"
            for name in ("balance", "indicators", "partial_indicators", "steps", "hold_out", "sensitivity")
        ),
    }
    sums = pd.read_csv(tmp_path / "out" / "alternative_weights.csv").sum()
    assert sums["weight Doubled"] == pytest.approx(2 * sums["weight Current"])


@pytest.mark.parametrize(
    "table", [{"bias": {"hold_out": ["regoin"]}}, {"bias": {"model": "regoin"}}, {"weights": {"by": ["regoin"]}}]
)
def test_a_misspelt_variable_is_refused_with_nothing_written(tmp_path, table):
    status, errors, written = run_command(tmp_path, **table)
    assert (status, written) == (2, set())
    assert 'Did you mean "region"' in errors


@pytest.mark.parametrize("in_shares", ["totals", "other"])
def test_an_alternative_and_the_recipe_can_each_have_totals_with_reading_options(in_shares):
    counts = pd.DataFrame({"sex": ["female", "male"], "total": [400.0, 600.0]})
    files = {"sample": FRAME, "totals": counts, "other": counts, in_shares: counts.assign(total=[0.7, 0.3])}
    recipe = {
        "sample": DESIGN,
        "file": [{"name": in_shares, "population_size": 2000}],
        "calibration": {"model": "sex", "totals": "totals"},
        "alternative": [{"name": "Other", "calibration": {"model": "sex", "totals": "other"}}],
    }
    comparison = alternatives.compare(Analysis(recipe, files))
    women = [each.weights[FRAME["sex"] == "female"].sum() for each in comparison.weightings.values()]
    assert comparison.findings == ()
    assert women == pytest.approx([1400, 400] if in_shares == "totals" else [400, 1400])


def test_adopting_other_totals_leaves_the_old_ones_and_their_options_with_the_saved_weighting():
    counts = pd.DataFrame({"sex": ["female", "male"], "total": [400.0, 600.0]})
    files = {"sample": FRAME, "totals": counts.assign(total=[0.7, 0.3]), "other": counts}
    recipe = Recipe().but(
        sample=DESIGN,
        file=[{"name": "totals", "population_size": 2000}],
        calibration={"model": "sex", "totals": "totals"},
        alternative=[{"name": "Other", "calibration": {"model": "sex", "totals": "other"}}],
    )
    recipe = recipe.but(alternative=[*recipe.alternative, alternatives.saved(recipe, "Old")])
    there = alternatives.adopted(recipe, recipe.alternative[0])
    back = alternatives.adopted(there, there.alternative[1])
    women = [Analysis(each, files).weighting.weights[FRAME["sex"] == "female"].sum() for each in (there, back)]
    assert women == pytest.approx([400, 1400])
