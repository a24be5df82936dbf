"""The Data page without a browser. Files arrive as the uploaders hand them over."""

import pytest

from calimp_core import Recipe
from pages.ui.data.uploads import receive_answers, receive_frame, receive_sample, receive_totals
from pages.ui.state import Workspace
from tests.support.app import Page, example_workspace
from tests.support.files import xlsx

SAMPLE = "id;region;d;status;y\n1;north;5;yes;1,234\n2;north;5;no;\n3;south;10;yes;870\n4;south;10;yes;-9\n"


def uploaded(sample=SAMPLE, totals=None):
    work = Workspace()
    receive_sample(work, "sample.csv", sample.encode() if isinstance(sample, str) else sample)
    if totals:
        receive_totals(work, "totals.csv", totals.encode())
    return work


def data_page(work, tab="Design and response"):
    return Page("data", work, data=tab)


@pytest.mark.parametrize("tab", ["Design and response", "Population totals", "Missing values", "Files"])
def test_every_tab_draws_an_example_and_changes_nothing(tab):
    work = example_workspace("business")
    recipe, page = work.recipe, data_page(work, tab)
    assert "sampled units in" in page.text("markdown")
    assert page.text("error") == ""
    assert work.recipe == recipe


def test_roles_are_guessed_and_can_be_changed():
    work = uploaded()
    page = data_page(work)
    assert "4 sampled units in 2 strata stand for 30; 3 responded (75.0%)" in page.text("markdown")
    page.set("no (1 row)", "overcoverage_nonrespondent")
    assert work.recipe.sample.overcoverage_nonrespondent == ("no",)
    assert "(100.0%, leaving out 1 outside" in page.text("markdown")


def test_what_was_detected_is_shown_and_overrides_go_into_the_recipe():
    work = uploaded()
    page = data_page(work, "Files")
    assert "encoding utf-8, semicolon between cells" in page.text("markdown")
    assert '"1,234" in row 1' in page.text("warning")
    page.set("Decimal mark", ",").set("Missing codes in one column", "y")
    assert "-9 in y" in page.text("warning")
    page.set("Footer rows", 1)
    (stored,) = Recipe.from_toml(work.recipe.to_toml()).file
    assert (stored.name, stored.decimal, stored.footer_rows) == ("sample.csv", ",", 1)
    assert work.analysis().table.numbers("y")[[0, 2]].tolist() == [1.234, 870]


def test_a_file_that_cannot_be_read_offers_the_options_that_mend_it():
    content = xlsx(notes=[["a", "a"], [1, 2]], data=[["d", "y"], [2, 1], [2, 3]])
    page = data_page(Workspace()).upload("Sample file", "sample.xlsx", content)
    assert 'several columns named "a"' in page.text("error")
    assert "2 sampled units stand for 4" in page.set("Sheet", "data").set("Use this file").text("markdown")


def test_shares_take_a_population_size_and_matches_are_shown():
    work = uploaded(totals="Region,share\nNORTH,0.4\nsouth,0.6\n")
    page = data_page(work, "Population totals")
    assert not page.text("error")
    page.set("Size of the population", 50.0).set("Calibrate to these totals")
    assert work.analysis().weights()["weight"].tolist() == pytest.approx([20, 0, 15, 15])
    assert ["region", "NORTH", "north", "matched"] in page.app.dataframe[1].value.to_numpy().tolist()
    recipe = work.recipe
    page.set("The totals come from", "none")
    assert work.recipe.calibration.totals is None
    page.set("The totals come from", "file")
    assert work.recipe == recipe


def test_a_frame_and_a_file_of_answers():
    work = uploaded("id,region,d\n1,north,2\n2,north,2\n3,south,2\n")
    data_page(work)
    receive_answers(work, "answers.csv", b"id,y\n1,4\n3,5\n9,6\n")
    receive_frame(work, "frame.csv", b"region\n" + b"north\n" * 5 + b"south\n" * 3)
    work.set("calibration.model", "region")
    page = data_page(work, "Population totals")
    assert '"9" in row 3' in page.text("warning")
    assert page.app.dataframe[0].value.to_numpy().tolist() == [["region", "units", 2, 8]]
    assert work.analysis().weights()["weight"].tolist() == pytest.approx([5, 0, 3])


def test_the_next_periods_file_keeps_the_choices_and_lists_what_no_longer_fits():
    work = uploaded(totals="region,total\nnorth,10\nsouth,20\n")
    data_page(work).set("Calibrate to these totals")
    receive_sample(work, "next.csv", SAMPLE.replace(";d;", ";wt;").replace("region", "regions").encode())
    listed = data_page(work).text("warning")
    assert 'no column "d", which the recipe uses for the design weight' in listed
    assert 'Did you mean "regions"?' in listed
    receive_sample(work, "next.csv", SAMPLE.replace("south", "west").encode())
    assert 'no total for region = "west"' in data_page(work).text("warning")
    assert set(work.source.contents) == {"next.csv", "totals.csv"}


TOTALS = "region,total\nnorth,10\nsouth,20\n"


def test_own_totals_that_come_before_the_sample_outlast_the_example():
    work = example_workspace()
    receive_totals(work, "totals.csv", TOTALS.encode())
    receive_sample(work, "sample.csv", SAMPLE.encode())
    assert "The model for these totals is region." in data_page(work).set("Calibrate to these totals").text("caption")
    assert (work.recipe.calibration.totals, work.recipe.calibration.model) == ("totals.csv", "region")
    assert set(work.source.contents) == {"sample.csv", "totals.csv"}


def test_another_survey_can_start_afresh():
    work = uploaded("area,weight\na,2\na,2\n", TOTALS)
    data_page(work)
    receive_sample(work, "next.csv", SAMPLE.encode())
    page = data_page(work).set("Start afresh with these files")
    assert "4 sampled units in 2 strata stand for 30" in page.text("markdown")
    assert (work.recipe.sample.file, work.recipe.calibration.totals) == ("next.csv", "totals.csv")


def test_files_in_the_wrong_uploader_are_noticed():
    assert "are the same" in data_page(uploaded(SAMPLE, SAMPLE)).text("warning")
    page = data_page(uploaded(TOTALS, SAMPLE)).set("Swap the two files")
    assert "4 sampled units in 2 strata stand for 30" in page.text("markdown")
    assert "Swap the two files" not in [button.label for button in page.app.button]


def test_the_reason_for_a_guess_goes_when_the_weights_change():
    page = data_page(uploaded())
    assert "[guess] each has its own weight or population size" in page.text("caption")
    page.set("Design weight", "id")
    marks = {caption.value.strip() for caption in page.app.caption if "[guess]" in caption.value}
    assert marks == {":orange-badge[guess]"}


def test_a_refusal_names_the_control_instead_of_the_recipe_key():
    page = data_page(uploaded()).set("Strata", ["id"])
    assert "(“Strata with one unit”, in the tab Design and response)" in page.text("error")
    assert "single_unit_strata" not in page.text("error")
