"""The Weights and Bias pages: every tab under every treatment, and the choices that reach the recipe."""

import numpy as np
import pytest

from calimp_core import Recipe
from pages.ui.state import Workspace
from tests.support.app import open_page
from tests.support.surveys import DESIGN, small_survey, small_totals

TABS = {
    "weights": ["Distribution", "Extreme weights", "Totals", "Influence", "Alternatives"],
    "bias": ["Balance", "Indicators", "Term by term", "Hold-out check", "Sensitivity"],
}
FRAME = small_survey(rows=180)
CALIBRATION = {"model": "sex + x", "totals": "totals.csv"}
IMPUTATION = [{"variable": "y", "methods": [{"method": "ratio", "using": ["z"]}]}]
GONE = FRAME.index.isin(FRAME.index[FRAME["status"] == "yes"][:12])
# The sample, the recipe's changes, and the tabs that must say why they have no table.
SURVEYS = {
    "no calibration": (FRAME, {"calibration": {}}, {}),
    "full response": (
        small_survey(rows=180, response=1),
        {"calibration": {}},
        {
            "Totals": "no calibration",
            "Balance": "nothing to compare",
            "Hold-out check": "Every sampled unit",
            "Sensitivity": "Every sampled unit",
        },
    ),
    "respondents only": (
        small_survey(rows=180, response=1),
        {"sample": DESIGN | {"respondents_only": True}},
        {"Hold-out check": "has a population total", "Sensitivity": "respondents only"},
    ),
    "unit imputation": (
        FRAME,
        {"treatment": {"nonrespondents": "impute"}, "imputation": IMPUTATION},
        {"Hold-out check": "are imputed"},
    ),
    "overcoverage": (
        FRAME.assign(status=np.where(GONE, "gone", FRAME["status"]), y=FRAME["y"].mask(GONE)),
        {"sample": DESIGN | {"overcoverage": ["gone"]}, "calibration": CALIBRATION | {"coverage": "direct"}},
        {},
    ),
    "two phases": (
        FRAME,
        {"calibration": {"propensity": {"method": "logistic", "model": "x + region"}}},
        {"Totals": "no calibration"},
    ),
    "households": (
        FRAME.assign(home=FRAME.index // 6),
        {"sample": DESIGN | {"cluster": "home"}, "calibration": CALIBRATION | {"household": "home"}},
        {},
    ),
    "multiple imputation": (
        small_survey(rows=180, item_response=0.8),
        {"imputation": IMPUTATION, "multiple_imputation": {"imputations": 3}},
        {},
    ),
}


def workspace(frame=FRAME, **changes):
    recipe = {
        "sample": DESIGN,
        "calibration": CALIBRATION,
        "estimate": [{"statistic": "mean", "variable": "y"}],
    } | changes
    recipe["sample"] = recipe["sample"] | {"file": "sample.csv"}
    files = {"sample.csv": frame, "totals.csv": small_totals(frame)}
    work = Workspace()
    work.open(Recipe.from_dict(recipe), {name: data.to_csv(index=False).encode() for name, data in files.items()})
    return work


def show(app, page, tab):
    app.session_state[f"tabs:{page}"] = tab
    assert not app.run().exception
    return app


def at(page, tab, work):
    return open_page(page, work, **{f"tabs:{page}": tab})


def text(*groups):
    return " ".join(element.value for group in groups for element in group).replace("\\", "")


def labelled(widgets, label):
    return next(widget for widget in widgets if widget.label == label)


@pytest.mark.parametrize("survey", SURVEYS)
@pytest.mark.parametrize("page", TABS)
def test_every_tab_has_a_table_or_says_why_not(page, survey):
    frame, changes, reasons = SURVEYS[survey]
    app = open_page(page, workspace(frame, **changes, alternative=[{"name": "Expansion"}]))
    assert ("cannot be estimated from the sample" if page == "bias" else "Kish's design effect is") in text(
        app.markdown
    )
    assert ("first completed data set" in text(app.info)) == (survey == "multiple imputation")
    for tab in TABS[page]:
        if tab != TABS[page][0]:
            show(app, page, tab)
        if tab in reasons:
            assert reasons[tab] in text(app.info, app.error)
        else:
            assert not app.error, (tab, text(app.error))
            assert len(app.dataframe[0].value), tab


def test_saving_comparing_and_going_back_from_a_calibration_that_fails():
    work = workspace()
    first = work.recipe.calibration
    app = at("weights", "Alternatives", work)
    app.text_input(key="alternative_name").set_value("*Linear*")
    labelled(app.button, "Save current weighting").click()
    show(app, "weights", "Alternatives")
    work.set("calibration.model", "sex")
    estimates = show(app, "weights", "Alternatives").dataframe[1].value.set_index("alternative")["estimate"]
    assert estimates["*Linear*"] == pytest.approx(workspace().analysis().results[0].values[0])
    assert estimates["Current"] == pytest.approx(work.analysis().results[0].values[0])

    work.update("calibration", distance="truncated", bounds=(0.9, 1.1))
    assert len(app.run().error) == 1
    labelled(app.button, "Use").click()
    assert not app.run().error
    assert work.recipe.calibration == first
    assert [alternative.name for alternative in work.recipe.alternative] == ["*Linear*", "Alternative 1"]


def test_the_groups_of_the_weights_enter_the_recipe():
    work = workspace()
    app = open_page("weights", work)
    labelled(app.multiselect, "By group").select("region").run()
    assert work.recipe.weights.by == ("region",)
    assert app.dataframe[0].value["group"].tolist() == ["east", "north", "west"]


def test_the_slider_passes_the_tipping_point_and_enters_the_recipe():
    work = workspace()
    app = at("bias", "Sensitivity", work)
    assert "inside the interval" in text(app.markdown)
    farthest = app.slider[0].max
    app.slider[0].set_value(farthest)
    assert "outside the interval" in text(show(app, "bias", "Sensitivity").markdown)
    assert work.recipe.bias.differences == {"y": farthest}


def test_a_hold_out_bias_is_in_the_headline_with_its_remedy():
    frame = small_survey(rows=300, response=1)
    frame.loc[(frame["z"] > 20) & (frame.index % 5 > 0), ["status", "y", "u"]] = ["no", np.nan, np.nan]
    app = open_page("bias", workspace(frame, calibration={"sample_model": "sex"}))
    assert "leave a clear bias in" in text(app.markdown)
    assert 'Add "z" to the model' in text(app.warning)


@pytest.mark.parametrize(("page", "tab"), [("weights", "Influence"), ("bias", "Term by term"), ("bias", "Sensitivity")])
def test_a_tab_that_needs_an_estimate_says_so(page, tab):
    assert "needs an estimate" in text(at(page, tab, workspace(estimate=[])).info)
