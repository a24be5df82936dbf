import pytest

from calimp_core import Recipe
from calimp_core.analysis import diagnostics
from pages.ui.state import Workspace
from tests.support.app import example_workspace, open_page
from tests.support.surveys import DESIGN, small_survey

TABS = ["Overview", "Response", "Study variables", "Domains", "Group and merge", "Suggest a model"]


class Page:
    """The page with one tab open."""

    def __init__(self, work, tab):
        self.tab, self.app = tab, open_page("auxiliary", work, **{"tabs:auxiliary": tab})

    def run(self, tab=None):
        self.tab = self.app.session_state["tabs:auxiliary"] = tab or self.tab
        assert not self.app.run().exception, self.app.exception
        return self

    def set(self, kind, label, value):
        next(widget for widget in getattr(self.app, kind) if widget.label == label).set_value(value)
        return self.run()

    def click(self, label):
        return self.set("button", label, True)

    def text(self):
        parts = [*self.app.markdown, *self.app.info, *self.app.error, *self.app.warning, *self.app.toast]
        return " ".join(part.value for part in parts).replace("\\", "").replace("\u2060", "")


def workspace_of(frame, **recipe):
    work = Workspace()
    recipe = {"sample": DESIGN | {"file": "sample.csv"}} | recipe
    work.open(Recipe.from_dict(recipe), {"sample.csv": frame.to_csv(index=False).encode()})
    return work


def test_tables_and_a_missed_domain():
    work = example_workspace("business")
    page = Page(work, "Response").set("selectbox", "Candidate", "industry")
    assert "AAPOR" in page.text()
    page.set("selectbox", "Crossed with", "size_class").set("checkbox", "Keep this table in the results", True)
    assert len(page.app.dataframe[0].value) == 16
    assert work.recipe.diagnostics.two_way == (("industry", "size_class"),)

    work = workspace_of(small_survey(), estimate=[{"variable": "y", "by": ["region"]}])
    page = Page(work, "Domains")
    assert "identifies 0 of 3 domains" in page.text()
    assert "identifies 3 of 3 domains" in page.click("Add region to the model").text()


def test_grouping_and_undoing():
    work = workspace_of(small_survey())
    before = work.recipe
    page = Page(work, "Group and merge").set("selectbox", "Variable to group", "x").set("radio", "Group by", "cuts")
    assert "cannot be read" in page.set("text_input", "Cut points", "1,5").text()
    assert "in one group" in page.set("text_input", "Cut points", "9000").text()
    page.set("text_input", "Cut points", "15 25").click("Group").click("Add to the model")
    assert (work.recipe.recode[0].cuts, work.recipe.calibration.sample_model) == ((15, 25), "x_grouped")
    page.set("text_input", "Sample level, as a formula", "x_grouped +").click("Undo")
    assert "Nothing was changed" in page.text()
    page.set("text_input", "Sample level, as a formula", "").click("Undo")
    assert work.recipe == before


def test_a_refused_model_is_mended_by_the_suggested_merge():
    frame = small_survey(rows=150)
    frame.loc[frame.index[frame["status"] == "no"][:3], "region"] = "islands"
    work = workspace_of(frame, calibration={"sample_model": "region"})
    page = Page(work, "Group and merge")
    assert "islands" in page.app.error[0].value
    assert not page.click("Apply").app.error
    assert work.analysis().weights()["weight"].sum() == pytest.approx(frame["d"].sum())


def test_a_refused_recode_can_be_undone():
    work = workspace_of(small_survey(), recode=[{"variable": "gone", "quantiles": 3}])
    page = Page(work, "Overview")
    assert 'no column "gone"' in page.text()
    assert "weighted response rate" in page.click("Undo").text()


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (small_survey(response=1), "Every eligible unit in the file is a respondent"),
        (small_survey().drop(columns=["y", "u"]), "There is no study variable"),
        (small_survey().assign(stratum="a", N=900, d=10)[["stratum", "N", "d", "status", "y"]], "No variable is known"),
    ],
    ids=["full response", "no study variable", "no candidate"],
)
def test_every_tab_says_what_is_missing(frame, expected):
    page = Page(workspace_of(frame, diagnostics={"suggest": {}}), "Overview")
    assert expected in page.text()
    for tab in TABS[1:]:
        assert not page.run(tab).app.error


def test_a_refused_model_says_so_beside_the_picker():
    work = example_workspace()
    work.set("calibration.sample_model", "poor_finances")
    assert any("This model gives no weights" in caption.value for caption in open_page("auxiliary", work).caption)


def test_an_unreadable_model_puts_no_candidate_outside_it():
    work = example_workspace()
    assert "In the model" in open_page("auxiliary", work).dataframe[0].proto.columns
    work.set("calibration.model", "sex + renamed")
    assert "In the model" not in open_page("auxiliary", work).dataframe[0].proto.columns
    assert diagnostics.overview(work.analysis(), None)["in_model"].isna().all()
