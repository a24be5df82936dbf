"""The Change page, the actions on an influential unit, and a file that came imputed."""

from calimp_core import save_project
from pages.ui.state import Workspace
from tests.production.test_imputation_choices import analysis, completed, firms
from tests.support.app import Page, example_workspace


def test_the_tutorials_second_year():
    work = example_workspace("business")
    change = Page("change", work).click_twice("Use the example's next year")
    assert work.recipe.previous.recipe == "business.calimp" and "a change of" in change.text("markdown")
    jumper = Page("change", work, change="Units behind it").app.dataframe[0].value["identifier"].iloc[0]
    suspects = Page("weights", work, weights="Suspect values").click_twice("Screen a variable")
    assert suspects.app.dataframe[0].value["identifier"].iloc[0] == jumper and len(work.recipe.screen) == 1
    weights, before = Page("weights", work, weights="Influence"), work.recipe
    promised = weights.app.dataframe[0].value["estimate"].tolist()
    weights.set("Keep it out of fits and donors", True)
    assert jumper in work.recipe.imputation[0].exclude
    assert work.analysis().estimates()["estimate"][0] == promised[1] < promised[0]
    assert weights.set("Keep it out of fits and donors", False) and work.recipe == before
    steps = Page("data", work, data="Fieldwork").set("When each unit answered", "week").app.dataframe[-1].value
    assert steps["estimate"].iloc[-1] == promised[0] and len(steps) > 3


def test_a_project_that_cannot_be_read_changes_nothing():
    work = Workspace()
    made = analysis(firms())
    work.open(made.recipe, {"sample": firms(seed=4).to_csv(index=False).encode()})
    page = Page("change", work).upload("Previous wave's project", "old.toml", made.recipe.to_toml().encode())
    assert "Nothing was changed" in page.text("error") and work.recipe.previous is None
    page.upload("Previous wave's project", "old.calimp", save_project(made))
    assert "a change of" in page.text("markdown")


def test_a_completed_file_is_declared_by_clicking():
    first, work = analysis(firms()), Workspace()
    work.open(first.recipe.but(imputation=()), {"sample": completed(first).to_csv(index=False).encode()})
    page = Page("imputation", work).set("It came imputed, with flags").set("Using", "x")
    assert "differ from what the stated method gives" in page.text("warning")
    assert not page.set("Within groups of", ["size"]).app.warning
    assert abs(work.analysis().estimates()["se"][0] / first.estimates()["se"][0] - 1) < 1e-9


def test_a_flag_of_any_name_is_declared_and_an_earlier_hierarchy_is_kept():
    first, work = analysis(firms()), Workspace()
    file = completed(first).rename(columns={"y_method": "how"})
    work.open(first.recipe, {"sample": file.to_csv(index=False).encode()})
    page = Page("imputation", work)
    page.tabs["fold:Values that were imputed elsewhere"] = True
    page.run().set("Imputed variable", "y").set("Its flag", "x").set("It came imputed, with flags")
    assert "hardly a flag" in page.text("error")
    page.set("Its flag", "how").click_twice("It came imputed, with flags")
    assert work.recipe.imputation == (first.recipe.imputation[0].but(flag="how"),)
    assert abs(work.analysis().estimates()["se"][0] / first.estimates()["se"][0] - 1) < 1e-9
