import numpy as np
import pandas as pd
import pytest

from calimp_core.design.guessing import guess_roles, guess_status_classes
from calimp_core.files.table import Table
from calimp_core.simulation.examples import EXAMPLES, load_example
from tests.support.files import read
from tests.support.questionnaires import persons


def guessed(**columns):
    return {key: guess.value for key, guess in guess_roles(Table.from_frame(pd.DataFrame(columns))).items()}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_roles_of_the_examples_are_found(name):
    example = load_example(name)
    spec = example.recipe.sample
    roles = {key: guess.value for key, guess in guess_roles(read(example.files[spec.file])).items()}
    assert roles == spec.model_dump(exclude_defaults=True, exclude={"file", "subsampled"})


def test_strata_are_found_by_the_sums_of_the_weights():
    kind = np.repeat(["a", "b"], 6)
    roles = guessed(other=["x", "y"] * 6, kind=kind, pw=np.where(kind == "a", 5, 9), M=np.where(kind == "a", 30, 54))
    assert roles == {"weight": "pw", "strata": ("kind",), "population_size": "M"}


def test_a_probability_and_a_coded_status():
    roles = guessed(prob=0.1, outcome=[2, 1, 2, 3] * 3, y=[4, None, 5, None] * 3)
    assert roles == {"probability": "prob", "response": "outcome", "respondent": ("2",), "nonrespondent": ("1", "3")}


def test_nothing_is_guessed_without_a_reason():
    assert guessed(weight=[70, None, 82, None], height=[170, 181, 165, 190]) == {}


def test_status_codes_are_classed_by_their_words():
    table = read("status,d\nInterview,1\nNo answer,1\nNot eligible,1\nUnknown eligibility,1\n")
    assert guess_status_classes(table, "status") == {
        "respondent": ("Interview",),
        "nonrespondent": ("No answer",),
        "overcoverage": ("Not eligible",),
        "unknown_eligibility": ("Unknown eligibility",),
    }


def test_households_that_each_have_a_weight_are_clusters_and_no_strata():
    guesses = guess_roles(Table.from_frame(persons()[["home", "d", "age"]]))
    assert guesses["cluster"].value == "home" and "strata" not in guesses
