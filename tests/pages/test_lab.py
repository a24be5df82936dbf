import copy

import pandas as pd
import pytest

from calimp_core.errors import InputError
from calimp_core.report.figures import lab as figures
from calimp_core.report.lab import lab_sentence
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.examples import EXAMPLES, load_example
from calimp_core.simulation.lessons import LESSONS
from calimp_core.simulation.populations import BUILT_IN
from calimp_core.simulation.setup import Choice
from pages.ui.lab.setup import INFERENCES, MECHANISMS, METHODS
from pages.ui.lab.state import lab_of
from pages.ui.state import Workspace
from tests.support.app import example_workspace, open_page


def press(app, label):
    next(button for button in app.button if button.label == label).click().run()
    assert not app.exception
    return app


def lab_in(app):
    return lab_of(app.session_state["workspace"])


def headline(app):
    return next(text.value for text in app.markdown if text.value.startswith("#####"))


def test_a_lesson_starts_stops_and_gives_way_to_a_change():
    app = press(open_page("lab", Workspace(), **{"tabs:lab_setup": "Design"}), "Why expansion is biased")
    simulation = lab_in(press(app, "Stop")).simulation
    assert "cover the truth" in headline(app)
    assert app.dataframe[0].value["Treatment"].tolist() == ["Full response", "Expansion", "Poststratified by sex"]
    made = len(simulation.runs)
    app.session_state["tabs:lab_setup"] = "Design"
    assert len(lab_in(app.run()).simulation.runs) == made < 1000
    app.number_input(key="bound:lab.design.size").set_value(200).run()
    assert lab_in(app).simulation is None
    assert [list(table.value) for table in app.dataframe] == [[""]]  # Only the unseen one that loads the library.


def test_the_headline_counts_the_runs_without_an_estimate():
    rows = pd.DataFrame({"treatment": ["a", "b"], "coverage": [0.9, 0.5], "runs": [100, 80], "bias": 1.0})
    rows["true_value"] = 10.0
    assert lab_sentence(rows, 100).startswith("In 100 samples, up to 20 of them without an estimate, 50% of")
    assert lab_sentence(rows[:1], 100).startswith("In 100 samples, 90% of")


@pytest.mark.parametrize("lesson", LESSONS.values(), ids=LESSONS)
def test_one_click_gives_a_lessons_text_and_picture_and_then_its_table(lesson):
    app = press(open_page("lab", Workspace()), lesson.title)
    assert lesson.text in [text.value for text in app.markdown]
    assert len(app.get("plotly_chart")) == 1
    assert app.radio[0].value == lesson.view == ["estimates", "intervals"][app.radio[0].proto.default]
    assert not app.dataframe
    assert app.run().dataframe[0].value["Treatment"].tolist() == [choice.name for choice in lesson.setup.treatments]


def test_a_full_picture_is_redrawn_when_the_runs_have_doubled(monkeypatch):
    monkeypatch.setattr(figures, "MOST_ESTIMATES", 4)
    lab = lab_of(Workspace())
    simulation, pictures = Simulation(lab.study(Workspace())), []
    for _ in range(9):
        simulation.advance(1)
        pictures.append(figures.runs_figure(simulation, 0, steady=True).to_json())
    assert [pictures.index(picture) + 1 for picture in pictures] == [1, 2, 3, 4, 4, 4, 4, 8, 8]
    means = figures.runs_figure(simulation, 0).data[1]
    assert means.name == "Mean of 9 samples"
    assert means.y[0] == pytest.approx(simulation.runs.of(0, 0)["estimate"].mean())


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_examples_own_recipe_runs_on_its_population(example):
    work = example_workspace(example)
    lab_of(work).set("runs", 3)
    app = press(press(open_page("lab", work), "Imitate the open survey"), "Run the study").run()
    assert not app.error
    summary = lab_in(app).simulation.summary().set_index("treatment").loc["Current recipe"]
    assert summary["runs"] == 3
    assert summary["rmse"] < 0.2 * summary["true_value"]


class Editor:
    """The editor with one tab open, and studies of two runs."""

    def __init__(self, tab, work=None, **choices):
        self.tab, self.work = {"tabs:lab_setup": tab}, work or Workspace()
        self.lab = lab_of(self.work)
        self.lab.setup = self.lab.setup.but(runs=2, **choices)
        self.app = open_page("lab", self.work, **self.tab)

    def _after(self, _):
        for key, value in self.tab.items():
            self.app.session_state[key] = value
        assert not self.app.run().exception
        return self

    def widget(self, label, nth=0):
        kinds = ("selectbox", "multiselect", "number_input", "text_input", "button", "file_uploader")
        return [widget for kind in kinds for widget in self.app.get(kind) if widget.label == label][nth]

    def set(self, label, value, nth=0):
        return self._after(self.widget(label, nth).set_value(value))

    def press(self, label, nth=0):
        return self._after(self.widget(label, nth).click())

    def upload(self, text):
        return self.set("Or bring a population", ("units.csv", text.encode(), "text/csv"))

    @property
    def refusal(self):
        return "".join(error.value for error in self.app.error).replace("\\", "")

    def outcome(self):
        """Every estimate and variance of the runs, so that two outcomes differ if a choice had any effect."""
        assert not self.refusal
        runs = Simulation(self.lab.study(self.work), self.lab.source).finish().runs
        assert not any(code == "refused" for _, code in runs.warned)
        return runs.values[..., :2].tobytes()

    def each_matters(self, *steps):
        outcomes = [self.outcome()]
        for step in steps:
            outcomes.append(self.set(*step).outcome())
            assert outcomes[-1] != outcomes[-2], step
        return self


def test_every_choice_of_population_and_target_matters():
    Editor("Population and target").each_matters(
        ("Study variable", "income_last_year"),
        ("Statistic", "mean"),
        ("Statistic", "median"),
        ("Domains", "region"),
        ("Domains", None),
        *(("Population", name) for name in reversed(BUILT_IN)),
    )


def test_an_upload_is_refused_whole_or_becomes_the_population():
    editor = Editor("Population and target")
    for text, reason in {"": "is empty", "a,y\n": "no data rows", "a,y\nb,1\nc,\n": "a number in every row"}.items():
        assert reason in editor.upload(text).refusal
        assert editor.lab.setup.population.built_in == "incomes"
    editor.upload("y,kind\n" + "".join(f"{y},{y % 2}\n" for y in range(100)))
    assert "also taken as a code" in editor.set("Numbers that are codes", ["kind"]).refusal
    editor.set("Study variable", "y").set("Domains", "kind").press("Run the study")
    assert editor.lab.simulation.summary()["true_value"].tolist() == [4950, 2450, 2500] * 2
    assert editor.set("Population", "incomes").set("Population", "(uploaded)").lab.population.rows == 100


def test_every_choice_of_design_matters():
    editor = Editor("Design").each_matters(
        ("Sample size", 100),
        ("Strata", ["region"]),
        ("Allocation", "equal"),
        ("Clusters", "district"),
        ("Clusters drawn", 40),
        ("Units in each", 5),
        ("Clusters", None),
        ("Runs", 3),
        ("Seed", 2),
    )
    assert "allows 8 to 34,478 units" in editor.set("Sample size", 5).press("Run the study").refusal
    assert "remove it from “Strata” and “Clusters”" in editor.set("Strata", ["income"]).refusal


@pytest.mark.parametrize("title", ["Unit response", "Item response"])
def test_every_response_mechanism_matters(title):
    editor = Editor("Response", unit={})
    assert editor.widget(title).options == list(MECHANISMS.values())
    editor.each_matters((title, "uniform"), ("Response rate", 0.5), (title, "study"), ("Slope", 1.0))
    assert f"{title} is to depend" in editor.set(title, "auxiliary").refusal
    editor.set("Depends on", "income_last_year").each_matters(("Slope", -1.0))
    assert "under “Groups”" in editor.set(title, "group").refusal
    editor.set("Groups", "sex").each_matters(("Rate: male", 0.2), ("Groups", "region"), (title, "full"))


def test_every_choice_in_a_treatment_matters():
    editor = Editor("Treatments", treatments=[Choice(name="One")], item={"mechanism": "uniform"})
    editor.each_matters(
        ("Calibrate on", ["sex", "income_last_year"]),
        ("Known for the", "sample"),
        ("Distance", "raking"),
        ("Impute by", "mean"),
        ("Using", ["sex"]),
        ("Impute by", "hot_deck"),
        *(("Interval from", name) for name in reversed(INFERENCES)),
    )
    editor.set("Impute by", "regression").set("Using", ["income_last_year"])
    others = [name for name in METHODS if name not in ("mean", "hot_deck", "regression")]
    editor.each_matters(*(("Impute by", name) for name in others), ("Impute by", None))


def test_treatments_are_added_renamed_and_removed():
    editor = Editor("Treatments", example_workspace("household"), treatments=())
    assert "no treatment" in editor.press("Run the study").refusal
    editor.press("Add the current recipe").press("Add full response").press("Add a treatment").press("Run the study")
    assert "press “Imitate the open survey”" in editor.refusal
    assert editor.set("Name", "Treatment 3").refusal == ""
    assert "Give each its own name" in editor.press("Run the study").refusal
    assert "number 1 has no name" in editor.set("Name", " ").refusal
    editor.press("Remove").set("Name", "Mine", 1).press("Run the study")
    assert editor.app.dataframe[0].value["Treatment"].tolist() == ["Full response", "Mine"]


@pytest.mark.parametrize(
    ("choices", "statistic", "reason"),
    [
        ({"auxiliary": "income"}, "total", "Remove it from “Calibrate on”"),
        ({"method": "ratio", "using": "income"}, "total", "from itself"),
        ({"method": "mean", "using": "income_last_year"}, "total", "makes none"),
        ({"method": "ratio", "using": "sex"}, "total", "exactly one numeric variable"),
        ({"method": "nearest_neighbour", "using": "sex"}, "total", "needs a numeric variable"),
        ({"method": "auxiliary_value", "using": ("sex", "income_last_year")}, "total", "needs no groups"),
        ({"method": "auxiliary_value", "using": "income_last_year", "inference": "multiple"}, "total", "to draw"),
        ({"method": "mean", "inference": "flag_free"}, "total", "Impute by “Hot deck”"),
        ({"method": "mean"}, "median", "no full variance"),
    ],
)
def test_a_choice_that_cannot_be_honoured_is_refused(choices, statistic, reason):
    lab = lab_of(Workspace())
    lab.setup = lab.setup.but(statistic=statistic, treatments=[Choice(name="One", **choices)])
    with pytest.raises(InputError, match=reason):
        lab.study(Workspace())


@pytest.mark.parametrize(
    ("choices", "remedy"),
    [
        ({"auxiliary": "district"}, "calibrate without that variable"),
        ({"method": "mean", "using": "district"}, "impute using other variables"),
        ({"method": "hot_deck", "inference": "flag_free"}, "Impute within the domains"),
    ],
)
def test_a_refused_study_keeps_its_remedy_in_sight(choices, remedy):
    editor = Editor("Treatments", domain="sex", treatments=[Choice(name="One", **choices)]).press("Run the study")
    assert not editor.lab.running
    editor.app.run()
    assert remedy in editor.refusal


def test_a_survey_is_not_imitated_on_a_population_that_lacks_its_design():
    work, example = Workspace(), load_example("household")
    work.open(example.recipe, example.files)
    editor = Editor("Population and target", work)
    setup = editor.lab.setup
    assert 'needs "area"' in editor.press("Imitate the open survey").refusal
    assert editor.lab.setup == setup


def test_a_duplicated_tab_makes_its_own_runs():
    lab = lab_of(Workspace())
    lab.simulation = Simulation(lab.study(Workspace()))
    copy.copy(lab).simulation.advance(1)
    assert len(lab.simulation.runs) == 0


def test_opening_a_survey_keeps_the_study_but_no_results_of_the_former_recipe():
    work = Workspace()
    lab_of(work).set("design.size", 123)
    work.open_example("business")
    assert lab_of(work).setup.design.size == 123
    app = press(press(open_page("lab", work), "Imitate the open survey"), "Run the study")
    assert lab_in(app).simulation is not None
    app.session_state["workspace"].open_example("household")
    assert not app.run().exception and lab_in(app).simulation is None
