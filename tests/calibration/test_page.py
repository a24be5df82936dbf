"""The Calibration page: each choice reaches the recipe, and the result on the page follows it."""

from calimp_core import Recipe
from calimp_core.recipe.calibration import PresetSpec, PropensitySpec, RidgeSpec
from pages.ui.state import Workspace
from tests.calibration.support import DESIGN, MODEL, household_survey, household_totals
from tests.support.app import open_page

FOLDS = (
    "Model and presets",
    "Extreme weights: limits, trimming, ridge",
    "Households and the factor c",
    "Response model before calibration",
    "Frame imperfections",
    "Intervals and small samples",
)
OPEN_FOLDS = {f"fold:{label}": True for label in FOLDS}


def opened(page="calibration", **calibration):
    frame, work = household_survey(overcoverage=0.06), Workspace()
    files = {"sample.csv": frame, "totals.csv": household_totals(frame)}
    recipe = {
        "sample": {"file": "sample.csv", **DESIGN},
        "calibration": {**MODEL, "totals": "totals.csv", **calibration},
        "estimate": [{"variable": "y"}],
    }
    work.open(Recipe.from_dict(recipe), {name: table.to_csv(index=False).encode() for name, table in files.items()})
    return open_page(page, work, **OPEN_FOLDS), work


def enter(app, label, value):
    widgets = (*app.selectbox, *app.multiselect, *app.number_input, *app.radio, *app.checkbox)
    (widget,) = (widget for widget in widgets if widget.label == label)
    for key, is_open in OPEN_FOLDS.items():
        app.session_state[key] = is_open
    widget.set_value(value).run()
    assert not app.exception, app.exception


def text(elements):
    return " ".join(element.value for element in elements).replace("\\", "")


def test_bounds_that_fail_are_mended_by_one_click():
    app, work = opened()
    enter(app, "Distance", "logit")
    assert "weights meet all 6 totals" in text(app.markdown)
    enter(app, "Upper bound on the ratio", 1.2)
    assert "In conflict" in text(app.error) and "weights meet all" not in text(app.markdown)
    assert (app.dataframe[0].value["nearest"] < app.dataframe[0].value["target"]).all()
    next(button for button in app.button if button.label.startswith("Use ")).click().run()
    assert not app.error and "weights meet all 6 totals" in text(app.markdown)
    assert work.recipe.calibration.distance == "logit" and work.recipe.calibration.bounds[1] > 1.2


def test_closed_folds_build_no_widgets_and_keep_their_choices():
    _, work = opened(household="home")
    app = open_page("calibration", work)
    assert [widget.label for widget in (*app.selectbox, *app.multiselect, *app.radio)] == ["Distance"]
    assert "With one weight per household" in text(app.caption)


def test_the_options_reach_the_recipe():
    app, work = opened()
    for label, value in {
        "Largest weight": 60.0,
        "Trimming": "quantile",
        "Totals that may be missed (ridge)": ["region"],
        "One weight per household": "home",
        "Factor c": "rooms",
        "Response model": "classes",
        "Variables that explain response": ["rooms"],
        "What do the totals describe?": "direct",
        "Response probabilities for the variance": 2,
    }.items():
        enter(app, label, value)
        assert not app.error, (label, text(app.error))
    others = {"model", "totals", "ridge", "propensity"}
    assert work.recipe.calibration.model_dump(exclude_defaults=True, exclude=others) == {
        "weight_bounds": (float("-inf"), 60),
        "trim": {"upper": 0.99, "unit": "quantile"},
        "household": "home",
        "factor": "rooms",
        "coverage": "direct",
        "coverage_alternative": 2,
    }
    assert work.recipe.calibration.ridge == RidgeSpec(terms="region")
    assert work.recipe.calibration.propensity == PropensitySpec(method="classes", model="rooms")
    assert "meet 3 totals and approach 3 totals" in text(app.markdown)
    assert Recipe.from_toml(work.recipe.to_toml()) == work.recipe


def test_a_preset_gives_back_the_users_own_model():
    app, work = opened()
    own = work.recipe.calibration
    enter(app, "Preset", "RA")
    enter(app, "Size variable", "x")
    assert work.recipe.calibration.preset == PresetSpec(name="RA", size="x")
    assert "weights meet the total" in text(app.markdown)
    enter(app, "Preset", None)
    assert work.recipe.calibration == own


def test_the_variance_page_warns_of_the_unstable_formula_until_its_option_is_ticked():
    app, work = opened("variance", sample_model="tenure")
    label = "Use the whole sample for sample-level terms"
    assert label in text(app.warning)
    enter(app, label, True)
    assert work.recipe.variance.whole_sample and label not in text(app.warning)


def test_unused_totals_are_not_said_to_be_met():
    app, _ = opened(model="")
    assert "only expanded to the sample" in text(app.markdown) and "weights meet" not in text(app.markdown)
