"""The Lab draws each design, and tells each sample its design."""

import numpy as np
import pandas as pd
import pytest

from calimp_core import InputError
from calimp_core.files.table import Table
from calimp_core.report.design import design_sentence
from calimp_core.simulation.engine import Simulation
from calimp_core.simulation.sampling import Sampler
from calimp_core.simulation.study import DesignSpec
from tests.support.designs import with_answers

UNITS = with_answers(pd.DataFrame({"area": np.arange(600) % 30, "adults": 1 + np.arange(600) % 3}), 8)
UNITS["size"] = UNITS["x"] ** 3
STAGES = {"cluster": "area", "size": 20, "units_per_cluster": 4, "cluster_sizes_known": True}
DESIGNS = {
    "with unequal chances": {"size": 150, "proportional_to": "size"},
    "Poisson": {"size": 150, "proportional_to": "x", "poisson": True, "strata": "g"},
    "without replacement, then units": STAGES,
    "unequal chances, without replacement, then units": STAGES | {"proportional_to": "x"},
    "second phase": {"size": 300, "second_phase": {"fraction": 0.3, "strata": "g"}},
    "followed up": {"size": 200, "second_phase": {"of_nonrespondents": True}},
    "links": {"size": 150, "links": "adults"},
    "supplied": {"size": 150, "replicate_weights": "fay"},
}


def simulation(design, runs):
    study = {"version": 2, "runs": runs, "population": {"file": "units"}, "design": design}
    study |= {"estimate": [{"statistic": "total", "variable": "y"}], "treatment": [{"name": "plain"}]}
    follows_up = design.get("second_phase", {}).get("of_nonrespondents")
    response = {"unit_response": {"rate": 0.5, "depends_on": "y", "slope": 1}} if follows_up else {}
    return Simulation(study | response, {"units": UNITS})


@pytest.mark.parametrize("words", DESIGNS)
def test_a_drawn_sample_is_analysed_under_its_design(words):
    experiment = simulation(DESIGNS[words], 2).experiment
    assert words in design_sentence(experiment.analysis(experiment.draw(0), 0).sample)


@pytest.mark.parametrize("poisson", [False, True])
def test_units_are_drawn_with_the_probabilities_that_their_weights_say(poisson):
    sampler = Sampler(Table.from_frame(UNITS), DesignSpec(size=150, proportional_to="size", poisson=poisson))
    rng, drawn, stated, sizes = np.random.default_rng(1), np.zeros(600), np.full(600, np.nan), set()
    for _ in range(1000):
        rows, weights = sampler.draw(rng)
        drawn[rows], stated[rows] = drawn[rows] + 1, 1 / weights
        sizes.add(len(rows))
    common = stated > 0.05
    assert (np.abs(drawn / 1000 - stated) <= 5 * np.sqrt(stated * (1 - stated) / 1000))[common].all()
    assert (stated == 1).any()
    assert (sizes == {150}) != poisson


@pytest.mark.slow
@pytest.mark.parametrize("words", DESIGNS)
def test_the_total_and_its_variance_are_unbiased(words):
    [row] = simulation(DESIGNS[words], 200).finish().summary().to_dict("records")
    assert row["runs"] == 200
    assert abs(row["bias"]) < 3.5 * row["bias_mc_error"]
    assert abs(row["variance_bias"]) < 3.5 * row["variance_bias_mc_error"]


def test_a_combination_that_the_lab_cannot_draw_is_refused():
    with pytest.raises(InputError, match="strata and clusters alone"):
        simulation({"size": 50, "poisson": True, "replicate_weights": "fay"}, 2)
