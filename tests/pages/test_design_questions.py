"""The Data page's questions about the design."""

import pytest

from pages.ui.data.uploads import receive_sample
from pages.ui.state import Workspace
from tests.support import designs as d
from tests.support.app import Page

QUESTION = "How was the sample drawn?"


def opened(frame):
    work = Workspace()
    receive_sample(work, "sample.csv", frame.to_csv(index=False).encode())
    return work, Page("data", work, data="Design and response")


def labels(page):
    return {widget.label for kind in page.KINDS for widget in page.app.get(kind)}


def test_replicate_weights_are_noticed_and_their_method_is_asked_for():
    work, page = opened(d.with_fay_weights(d.pairs()))
    assert "16 replicate weights. By which method" in page.text("error")
    assert not labels(page) & {"Strata", "Population size", "Fay's coefficient"}
    page.set("It says Fay\\'s method").set("It says 0\\.3")
    assert work.recipe.sample.replicate_weights.rho == 0.3
    assert "The design is known through 16 supplied replicate weights (Fay's method)" in page.text("markdown")
    assert "look like replicate weights" in page.set(QUESTION, "simple").text("warning")
    assert page.set(QUESTION, "supplied").find("Replicate weights").value == "rw*"


def test_stages_are_described_one_by_one_and_another_answer_clears_them():
    work, page = opened(d.three_stages())
    page.set(QUESTION, "stages").set("Population size", "N1").set("Units of stage 2", "ssu")
    page.set("Population size at stage 2", "N2").set("Add a stage").set("Population size at stage 3", "N3")
    assert work.analysis().sample.design.weights == pytest.approx(
        d.analysed(d.three_stages(), d.STAGES).sample.design.weights
    )
    assert "in the strata of h, then clusters (ssu) at random inside each, then units" in page.text("markdown")
    page.set(QUESTION, "simple")
    assert work.recipe.sample.stage == ()


def test_a_follow_up_is_a_choice_of_its_own():
    work, page = opened(d.two_phases())
    page.set("Was a subsample taken afterwards?", "follow_up")
    assert "it is not said" in page.text("error")
    work.update("sample.second_phase", first_round='screen = "high"', selected='examined = "yes"')
    assert "some of the first round's nonrespondents were followed up" in page.run().text("markdown")
