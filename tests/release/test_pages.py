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
    hot_deck = work.imputed_file
    receive_file(hot_deck, "theirs.csv", load_example("household").files["household_hot_deck.csv"])
    app = open_page("imputed_file", work)
    app.multiselect(key="imputed_file:bound:imputed_file.items").select("income")
    assert "response rate" in rerun(app).error[0].value
    app.number_input(key="imputed_file:bound:imputed_file.item.0.response_rate").set_value(0.7)
    assert not rerun(app, **{"tabs:imputed_file": "If the response rate were different"}).error
    (result,) = flag_free_results(hot_deck.analysis(), hot_deck.recipe.imputed_file.estimate[0])
    assert result.table["se_ratio"][0] > 1.1
    assert any("too short" in text.value for text in app.markdown)
