import re

from pages.ui.state import Workspace
from tests.support.app import example_workspace, open_page
from tests.support.surveys import analyse, small_survey


def workspace(**recipe):
    frame, work = small_survey(item_response=0.8), Workspace()
    work.open(analyse(frame, **recipe).recipe, {"sample": frame.to_csv(index=False).encode()})
    return work


def offered(app):
    return [button.proto.label.removeprefix("Download ") for button in app.get("download_button")]


def test_weights_are_offered_while_an_estimate_is_refused():
    app = open_page("export", workspace(estimate=[{"variable": "y"}]))
    assert offered(app) == ["weights"]
    assert "missing" in app.warning[0].value


def test_multiple_imputation_offers_its_weights_and_data():
    app = open_page("export", workspace(estimate=[{"variable": "y"}], multiple_imputation={"imputations": 2}))
    assert offered(app) == ["estimates", "weights", "completed data"]


def test_the_reports_title_goes_into_the_recipe():
    work, tab = workspace(estimate=[{"variable": "x"}]), {"tabs:export": "Report"}
    app = open_page("export", work, **tab)
    assert offered(app) == ["report", "workbook", "everything"]
    app.text_input[0].set_value("Spring round").run()
    assert work.recipe.output.title == "Spring round"


def test_results_warn_of_totals_that_are_not_used_and_offer_to_use_them():
    work = example_workspace()
    work.update("calibration", model="")
    app = open_page("export", work)
    assert any("no term of the model uses them" in warning.value for warning in app.warning)
    assert any("Ready" in text.value and "warnings" in text.value for text in app.markdown)
    next(button for button in app.button if button.label == "Calibrate to these totals").click().run()
    assert work.recipe.calibration.model
    assert not any("no term of the model uses them" in warning.value for warning in app.warning)


def test_weights_without_an_estimate_carry_their_warning_under_multiple_imputation_too():
    for recipe in ({}, {"multiple_imputation": {"imputations": 2, "variables": [{"variable": "y"}]}}):
        assert any(
            "straight expansion" in warning.value for warning in open_page("export", workspace(**recipe)).warning
        )


def test_the_report_tab_counts_the_warnings_of_the_results_tab_apart():
    work = example_workspace()
    work.update("calibration", model="")
    own = re.search(r"with (\d+ warnings)", open_page("export", work).markdown[0].value)[1]
    sentence = open_page("export", work, **{"tabs:export": "Report"}).markdown[0].value.replace("\\", "")
    assert re.search(rf"has the {own} under Results, and \d+ more from its checks of .*Bias", sentence)
