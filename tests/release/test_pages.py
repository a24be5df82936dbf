import pytest

from calimp_core.analysis.imputed_file import flag_free_results
from calimp_core.analysis.release import public_use_file
from calimp_core.simulation.examples import load_example
from pages.ui.imputed_file.choices import receive_file
from pages.ui.state import Workspace
from tests.support.app import example_workspace, open_page

TAB = {"tabs:export": "Public-use file"}


def rerun(app, **tabs):
    for key, value in tabs.items():
        app.session_state[key] = value
    app.run()
    assert not app.exception, app.exception
    return app


def button(app, label):
    return next(button for button in app.button if button.label == label)


def test_a_refusal_offers_buttons_that_work():
    work = example_workspace("business")
    app = open_page("export", work, **TAB)
    button(app, "Make a public-use file").click()
    assert "No imputed values give the right standard error" in rerun(app, **TAB).error[0].value
    button(app, "Publish a factor for the standard error").click()
    assert not rerun(app, **TAB).error
    assert work.recipe.release.publish_factors


def test_typed_targets_start_as_those_of_the_analysis():
    work = example_workspace("household")
    expected = public_use_file(work.analysis()).data
    app = open_page("export", work, **TAB)
    app.selectbox(key="bound:release.targets").select("typed")
    assert not rerun(app, **TAB, **{"tabs:release": "How far values moved"}).error
    assert len(work.recipe.release.target) == 10
    found = public_use_file(work.analysis()).data
    for column in ("spending", "income_factor_all"):
        assert found[column].to_numpy() == pytest.approx(expected[column].to_numpy())


def test_an_uploaded_file_needs_only_its_item_and_rate():
    work = Workspace()
    receive_file(work, "theirs.csv", load_example("household").files["household_hot_deck.csv"])
    app = open_page("imputed_file", work)
    app.multiselect(key="bound:imputed_file.items").select("income")
    assert "response rate" in rerun(app).error[0].value
    app.number_input(key="bound:imputed_file.item.0.response_rate").set_value(0.7)
    assert not rerun(app, **{"tabs:imputed_file": "If the response rate were different"}).error
    (result,) = flag_free_results(work.analysis(), work.recipe.imputed_file.estimate[0])
    assert result.table["se_ratio"][0] > 1.1
    assert any("too short" in text.value for text in app.markdown)


def test_the_example_opens_beside_another_survey():
    work = example_workspace("business")
    app = open_page("imputed_file", work)
    button(app, "Open a synthetic example").click()
    assert not rerun(app).error
    assert work.is_example
    assert any("corrected interval" in text.value for text in app.markdown)


def test_closing_the_file_leaves_the_survey_whole():
    work = example_workspace("business")
    recipe, files = work.recipe, set(work.source.contents)
    receive_file(work, recipe.sample.file, load_example("household").files["household_hot_deck.csv"])
    work.append("file", {"name": work.recipe.imputed_file.sample.file, "missing": ["-9"]})
    app = open_page("imputed_file", work)
    button(app, "Close this file").click()
    rerun(app)
    assert (work.recipe, set(work.source.contents), work.is_example) == (recipe, files, True)
