from pages.ui.state import Workspace
from tests.support.app import open_page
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
    assert "missing" in app.error[0].value


def test_multiple_imputation_offers_its_weights_and_data():
    app = open_page("export", workspace(estimate=[{"variable": "y"}], multiple_imputation={"imputations": 2}))
    assert offered(app) == ["estimates", "weights", "completed data"]


def test_the_reports_title_goes_into_the_recipe():
    work, tab = workspace(estimate=[{"variable": "x"}]), {"tabs:export": "Report"}
    app = open_page("export", work, **tab)
    assert offered(app) == ["report", "workbook", "everything"]
    app.text_input[0].set_value("Spring round").run()
    assert work.recipe.output.title == "Spring round"
