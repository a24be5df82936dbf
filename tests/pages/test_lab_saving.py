"""A study reopens, and imitates a survey's response."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from calimp_core import Analysis
from calimp_core.errors import InputError
from calimp_core.files.source import MemorySource
from calimp_core.files.table import Table
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.fitted_response import fitted_log_odds
from calimp_core.simulation.lessons import LESSONS
from calimp_core.simulation.mechanism import Mechanism
from calimp_core.simulation.study import ResponseSpec, Study
from pages.ui.state import Workspace
from tests.support.app import Page, example_workspace


def reopened(study):
    work = Workspace()
    work.lab.open_study(Study.from_toml(study.to_toml()), MemorySource())
    return work


@pytest.mark.parametrize("lesson", LESSONS)
def test_every_lesson_reopens_with_its_controls(lesson):
    work = Workspace()
    work.lab.setup = LESSONS[lesson].setup
    again = reopened(work.lab.study(work))
    assert again.lab.study(again) == work.lab.study(work)
    assert all(choice.kind != "given" for choice in again.lab.setup.treatments)


def test_a_study_that_the_form_cannot_show_is_refused_by_name():
    work = Workspace()
    with pytest.raises(InputError, match='under "unit_response"'):
        reopened(work.lab.study(work).but(unit_response={"rate": 0.5, "fixed_count": True}))


def test_an_imitated_survey_shows_its_bias_and_reopens_without_the_survey():
    work = example_workspace()
    work.lab.copy_survey(work)
    study = work.lab.study(work)
    simulation = Simulation(study.but(runs=2)).finish()
    expansion, calibrated = (simulation.summary().eval("approximate_bias / true_value")).abs()
    assert expansion > 0.02 > calibrated
    other = Workspace()
    page = Page("start", other).upload("Project or recipe", "study.toml", study.to_toml().encode())
    assert (page.app.title[0].value, other.lab.study(other)) == ("Lab", study)


def test_the_fitted_log_odds_are_those_of_the_cells_and_give_their_rates_back():
    cells = [(group, x, special.expit(effect + 0.1 * x)) for group, effect in (("a", -1), ("b", 0)) for x in (5, 15)]
    rows = [(group, x, said, w) for group, x, p in cells for said, w in (("yes", 9 * p), ("no", 9 - 9 * p))] * 20
    frame = pd.DataFrame(rows, columns=["group", "x", "status", "d"])
    sample = Analysis({"sample": {"weight": "d", "response": "status", "respondent": "yes"}}, frame).sample
    population = Table.from_frame(pd.DataFrame(cells, columns=["group", "x", "p"]))
    effects = fitted_log_odds(sample, np.ones(len(frame), bool), sample.response.respondent, ["group", "x"], population)
    assert effects == {"group": {"a": -0.5, "b": 0.5}, "x": 0.1}
    rates = population.numbers("p")
    assert Mechanism(population, ResponseSpec(rate=rates.mean(), log_odds=effects)).probabilities == pytest.approx(
        rates
    )


def test_a_population_is_read_with_the_options_given_for_it():
    work = Workspace()
    content = "note;note\n\nkind;y\n" + "".join(f"{'ab'[y % 2]};1,{y:03}\n" for y in range(40))
    page = Page("lab", work).upload("Or bring a population", "units.csv", content.encode())
    assert "Nothing was changed" in page.text("error")
    page.set("Row of the names", 3).set("Decimal mark", ",").set("Use this file")
    assert work.lab.population.numbers("y")[1] == 1.001
    assert page.set("Change how it is read").find("Decimal mark").value == ","
    assert Study.from_toml(work.lab.study(work).to_toml()).population.reading.decimal == ","
