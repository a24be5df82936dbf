"""Which columns to offer for which purpose."""

import numpy as np

from calimp_core.analysis import Analysis
from calimp_core.diagnostics.candidates import columns_without_a_role
from calimp_core.errors import InputError
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.simulation.examples import load_example
from calimp_core.simulation.truth import true_values
from pages.ui.state import Workspace


def data_columns(analysis: Analysis) -> list[str]:
    """Available even while the sample is refused."""
    return columns_without_a_role(analysis.table, analysis.recipe.sample)


def numeric_columns(analysis: Analysis) -> list[str]:
    return [name for name in data_columns(analysis) if not analysis.sample.is_categorical(name)]


def study_columns(analysis: Analysis) -> list[str]:
    """Numeric columns, the likeliest study variables first: those that the nonrespondents lack, or else any unit."""
    silent = ~analysis.sample.response.respondent
    names = numeric_columns(analysis)[:: 1 if silent.any() else -1]
    return sorted(names, key=lambda name: not np.any(analysis.table[name].missing()[silent | ~silent.any()]))


def known_truth(work: Workspace, spec: EstimateSpec) -> dict[tuple[str, str], float]:
    """An example's true values by name and domain; empty for other data, or where the population lacks a variable."""
    if work.example is None or not work.is_example:
        return {}
    try:
        population = load_example(work.example).population
        if work.recipe.recode:
            population = work.analysis().recode_like_sample(population)
        return work.cache.call(true_values, population, spec, keep=16)
    except InputError:
        return {}


SINGLE_UNIT = {
    "refuse": "Stop and name them",
    "collapse": "Collapse with a neighbour",
    "centre": "Centre at the grand mean",
    "certain": "Treat as certain (no variance)",
}
