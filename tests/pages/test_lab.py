import pytest

from calimp_core.report.figures import lab as figures
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.examples import EXAMPLES
from calimp_core.simulation.lessons import LESSONS
from pages.ui.lab_state import lab_of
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
    assert not app.dataframe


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


def test_a_refused_study_says_why_and_keeps_its_choices():
    work = Workspace()
    lab_of(work).set("treatments.1.method", "ratio")
    app = press(open_page("lab", work, **{"tabs:lab_setup": "Treatments"}), "Run the study")
    assert "was refused" in app.error[0].value
    assert lab_in(app).setup.treatments[1].method == "ratio"
    assert not lab_in(app).running
