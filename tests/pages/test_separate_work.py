"""Nothing leaks between pieces of work."""

from calimp_core.analysis.project import save_project
from calimp_core.simulation.examples import load_example
from pages.ui.state import Workspace
from tests.support.app import Page, example_workspace

SAMPLE = b"id,region,d,status,y\n1,north,5,yes,12\n2,north,5,no,\n3,south,10,yes,8\n4,south,10,yes,9\n"
TOTALS = b"region,total\nnorth,10\nsouth,20\n"


def test_an_examples_totals_go_when_a_file_of_ones_own_takes_over_its_choices():
    work = example_workspace()
    estimates, own = work.recipe.estimate, load_example("life_and_health").files[work.recipe.sample.file][:-1]
    assert "totals were synthetic" in Page("data", work).upload("Sample file", "mine.csv", own).text("info")
    assert (work.recipe.calibration.totals, list(work.source.contents)) == (None, ["mine.csv"])
    assert (work.recipe.estimate, work.example) == (estimates, None)


def test_starting_afresh_forgets_the_earlier_surveys_totals():
    work = Workspace()
    page = Page("data", work).upload("Sample file", "sample.csv", SAMPLE).upload("Totals file", "totals.csv", TOTALS)
    page.upload("Sample file", "other.csv", b"region,weight\nnorth,3\nnorth,3\nsouth,2\nsouth,2\n")
    page.set("Start afresh with these files")
    assert (work.recipe.calibration.totals, list(work.source.contents)) == (None, ["other.csv"])


def test_a_population_size_for_shares_does_not_outlast_their_file():
    work = Workspace()
    page = Page("data", work, data="Population totals").upload("Sample file", "sample.csv", SAMPLE)
    page.upload("Totals file", "totals.csv", b"region,share\nnorth,0.4\nsouth,0.6\n")
    page.set("Size of the population", 50.0).set("Calibrate to these totals").upload("Totals file", "n.csv", TOTALS)
    assert round(work.analysis().weights()["weight"].sum()) == 30


def test_the_imputed_file_is_apart_from_the_survey():
    work = example_workspace("business")
    survey = work.piece()
    page = Page("imputed_file", work).set("Open a synthetic example").set("Confidence level", 0.9)
    assert "corrected interval" in page.text("markdown")
    assert work.piece() == survey
    hot_deck = work.imputed_file.piece()
    for name in ("life_and_health", "household"):
        work.open_example(name)
        assert (work.imputed_file.piece(), work.recipe.imputed_file) == (hot_deck, None)
    page.set("Close this file")
    assert work.imputed_file.piece() == Workspace().piece() and work.is_example


def test_a_hot_deck_project_reopens_alone():
    saved = example_workspace("household").imputed_file
    work = example_workspace("business")
    survey = work.piece()
    page = Page("start", work).upload("Project or recipe", "file.calimp", save_project(saved.analysis()))
    assert page.app.title[0].value == "Imputed file"
    assert (work.piece(), work.imputed_file.recipe) == (survey, saved.recipe)
