"""No click loses work."""

import copy

import pytest

from calimp_core.recipe.estimate import EstimateSpec
from pages.ui import history
from pages.ui.data.uploads import receive_sample, receive_totals
from pages.ui.state import Workspace
from tests.support.app import Page, example_workspace

SAMPLE = (
    b"id,region,d,status,y\n1,north,5,yes,12\n2,north,5,no,\n3,south,10,yes,8\n4,south,10,yes,9\n5,south,10,gone,\n"
)
TOTALS = b"region,total\nnorth,10\nsouth,20\n"
UNREADABLE = b"%PDF-1.7\x00\x00\x01\x02"
TYPED = ({"region": "north", "total": 10}, {"region": "south", "total": 20})


def own_survey():
    work = Workspace()
    page = Page("data", work).upload("Sample file", "sample.csv", SAMPLE)
    return work, page


def test_steps_are_undone_and_redone_with_their_files_and_are_named():
    work, page = own_survey()
    guessed = work.recipe
    page.set("Identifier", "y").upload("Sample file", "next.csv", SAMPLE.replace(b"12", b"13"))
    last = work.recipe
    assert page.set("Undo").text("toast") == "Undid the opening of next.csv."
    assert work.source.contents == {"sample.csv": SAMPLE}
    assert page.set("Undo").text("toast") == "Undid the change of “Identifier”."
    assert (work.recipe, page.find("Identifier").value) == (guessed, guessed.sample.identifier)
    page.set("Undo")
    assert not work.has_sample and page.find("Undo").disabled
    page.set("Redo").set("Redo").set("Redo")
    assert (work.recipe, list(work.source.contents)) == (last, ["next.csv"])
    assert page.set("Undo").set("Identifier", "d").find("Redo").disabled


def test_a_double_click_removes_one_item_even_among_equals():
    work, _ = own_survey()
    work.set("estimate", [EstimateSpec(statistic="mean", variable="y") for _ in range(3)])
    page = Page("variance", work).click_twice("Remove")
    assert len(work.recipe.estimate) == 2
    assert page.set("Undo").text("toast") == "Undid the removal of the estimate “y”."


def test_a_control_whose_item_has_gone_changes_nothing():
    work = example_workspace("business")
    first, treatment = work.recipe.imputation[0], work.lab.setup.treatments[-1]
    place = len(work.lab.setup.treatments) - 1
    for _ in range(2):
        work.remove("imputation", first)
        work.lab.remove(treatment)
    state, gone = work.snapshot(), f"imputation.{len(work.recipe.imputation)}"
    work.set(f"{gone}.groups", ())
    work.remove(f"{gone}.methods", first.methods[0])
    work.update("replicates", count=5)
    work.lab.set(f"treatments.{place}.name", "Late")
    assert work.snapshot() == state
    assert len(work.lab.setup.treatments) == place


def test_the_lab_is_undone_too():
    work = Workspace()
    before = work.lab.setup
    page = Page("lab", work, lab_setup="Treatments").click_twice("Remove")
    assert work.lab.setup.treatments == before.treatments[1:]
    assert page.set("Undo").text("toast").endswith("in the Lab.")
    assert work.lab.setup == before


@pytest.mark.parametrize("label", ["Sample file", "Totals file"])
def test_a_refused_file_changes_nothing(label):
    work = example_workspace()
    work.set("calibration.totals", TYPED)
    page, before = Page("data", work), work.snapshot()
    assert "Nothing was changed" in page.upload(label, "letter.csv", UNREADABLE).text("error")
    assert work.snapshot() == before and page.find("Use this file").disabled
    assert "Nothing was changed" not in page.set("Discard it").text("error")


def test_typed_totals_come_back_after_a_totals_file():
    work, _ = own_survey()
    work.set("calibration.totals", TYPED)
    page = Page("data", work, data="Population totals").upload("Totals file", "totals.csv", TOTALS)
    page.set("The totals come from", "typed")
    assert work.recipe.calibration.totals == TYPED


def test_swapping_the_files_keeps_the_choices():
    work, page = own_survey()
    page.upload("Totals file", "totals.csv", TOTALS).set("Calibrate to these totals")
    work.append("estimate", EstimateSpec(statistic="mean", variable="y"))
    before = work.recipe
    receive_sample(work, "a.csv", bytes(bytearray(TOTALS)))
    receive_totals(work, "b.csv", SAMPLE)
    page.run().click_twice("Swap the two files")
    assert work.recipe.with_value("sample.file", "sample.csv").with_value("calibration.totals", "totals.csv") == before
    assert (work.recipe.sample.file, work.recipe.calibration.totals) == ("b.csv", "a.csv")


def test_the_classes_of_the_status_codes_outlast_a_guess_and_another_column():
    work, page = own_survey()
    page.set("gone (1 row)", "unknown_eligibility")
    chosen = work.recipe.sample
    assert chosen.unknown_eligibility == ("gone",)
    page.set("Guess the roles again")
    assert work.recipe.sample == chosen
    page.set("Response status", "region").set("Response status", "status")
    assert work.recipe.sample == chosen


def test_the_oldest_steps_go_when_earlier_files_fill_the_memory(monkeypatch):
    monkeypatch.setattr(history, "MAX_BYTES_OF_EARLIER_FILES", 250)
    work = Workspace()
    for number in range(6):
        work.source.put("file.csv", bytes([number]) * 100)
        work.history.record(work.snapshot())
    assert [step.state.survey.files["file.csv"][0] for step in work.history.done] == [3, 4]


def test_a_duplicated_tab_has_a_history_of_its_own():
    work, page = own_survey()
    page.set("Identifier", "y")
    fork = copy.copy(work)
    fork.move(back=True)
    assert (len(work.history.done), work.recipe.sample.identifier, fork.recipe.sample.identifier) == (2, "y", "id")
