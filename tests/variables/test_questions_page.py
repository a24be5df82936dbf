"""Skips, household items and edit rules by clicking."""

import pytest

from calimp_core import Recipe
from pages.ui.imputation.questions import TITLE
from pages.ui.state import Workspace
from tests.support.app import Page
from tests.support.questionnaires import HOUSEHOLDS, blanked, persons


def opened(**recipe):
    work, frame = Workspace(), blanked(persons(), wage=0.2, rent=0.2)
    recipe = Recipe.from_dict({"version": 2, "sample": HOUSEHOLDS | {"file": "persons.csv"}, **recipe})
    work.open(recipe, {"persons.csv": frame.to_csv(index=False).encode()})
    page = Page("imputation", work)
    page.tabs[f"fold:{TITLE}"] = True
    return work, page.run()


@pytest.mark.parametrize("kind", ["single", "multiple"])
def test_a_skip_is_offered_before_imputing_and_a_second_click_changes_nothing(kind):
    work, page = opened()
    page.set("Imputation", kind).set("Variable", "employed").click_twice("Ask it of those units only")
    assert [(spec.name, spec.applies) for spec in work.recipe.variable] == [("employed", "age >= 16")]
    assert "employed" not in page.text("warning") and not page.text("error")


def test_a_household_item_and_a_rule_reach_the_recipe_and_leave_it_again():
    work, page = opened()
    page.set("Question", "rent").set("Same for all within", "home")
    assert work.recipe.variable[0].same_within == "home"
    assert not page.set("Same for all within", None).text("error") and work.recipe.variable == ()
    page.find("Edit rule").set_value("rnt <= 1500")
    assert 'Did you mean "rent"' in page.set("Add rule").text("error") and work.recipe.rule == ()
    page.find("Edit rule").set_value("rent <= 1500")
    assert "A rule is broken in" in page.set("Add rule").text("caption") and len(work.recipe.rule) == 1


def test_a_condition_that_is_refused_can_be_mended():
    work, page = opened(variable=[{"name": "salary", "applies": "age >= 16"}])
    assert "salary" in page.text("error")
    assert not page.set("Remove: the file has no such column").text("error") and work.recipe.variable == ()
