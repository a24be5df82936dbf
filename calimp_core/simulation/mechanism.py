"""Response mechanisms."""

import numpy as np
from scipy import special

from calimp_core.errors import InputError
from calimp_core.files.crossing import cell_labels
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.simulation.sampling import by_label
from calimp_core.simulation.study import ResponseSpec


class Mechanism:
    """`probabilities` is θ for every unit of the population."""

    def __init__(self, population: Table, spec: ResponseSpec) -> None:
        self.spec = spec
        self.probabilities = _probabilities(population, spec)

    def draw(self, rows: Indices, rng: np.random.Generator) -> Mask:
        """Which of `rows` respond."""
        if self.spec.fixed_count:
            return rng.permutation(len(rows)) < round(self.probabilities[0] * len(rows))
        return rng.random(len(rows)) < self.probabilities[rows]


def _probabilities(population: Table, spec: ResponseSpec) -> Vector:
    if spec.log_odds:
        return _from_log_odds(population, spec)
    name = spec.depends_on
    if name is None:
        if spec.rates or spec.slope is not None:
            raise InputError("Response has rates or a slope, but no variable that it depends on.", "Give depends_on.")
        return np.full(population.rows, spec.rate or 1.0)
    if spec.fixed_count:
        raise InputError("A fixed count of respondents needs uniform response.", "Remove fixed_count or depends_on.")
    population.require(name, population[name].missing(), "variable behind response", "Every unit needs it.")
    if spec.rates and spec.rate is None and spec.slope is None:
        groups = population.crossing([name])
        return by_label(spec.rates, cell_labels(groups), "response rate")[groups.codes]
    if spec.rates or spec.rate is None or spec.slope is None:
        raise InputError(
            f'It is not clear how response depends on "{name}".',
            "Give either rates, one for each of its groups, or a mean rate and a slope.",
        )
    values = population.numbers(name)
    if spec.rate == 1 or values.std() == 0:
        raise InputError(
            f'Response cannot depend on "{name}" when everybody responds or the variable is constant.',
            "Lower the rate, or choose another variable.",
        )
    return _logistic(spec.slope * (values - values.mean()) / values.std(), spec.rate)


def _from_log_odds(population: Table, spec: ResponseSpec) -> Vector:
    """A category that is not listed has no effect."""
    if spec.rate in (None, 1) or spec != spec.but(depends_on=None, rates={}, slope=None, fixed_count=False):
        raise InputError("Log odds go with a mean response rate below 1, and nothing else.", "Give just those two.")
    score = np.zeros(population.rows)
    for name, effect in spec.log_odds.items():
        population.require(name, population[name].missing(), "variable behind response", "Every unit needs it.")
        if isinstance(effect, dict):
            categories = population.categories(name)
            score += by_label(dict.fromkeys(categories.labels, 0.0) | effect, categories.labels, "log odds")[
                categories.codes
            ]
        else:
            score += effect * population.numbers(name)
    return _logistic(score - score.mean(), spec.rate or 1.0)


def _logistic(score: Vector, rate: float) -> Vector:
    """expit(a + score), with the a that makes the mean `rate`."""
    low, high = special.logit(rate) - score.max(), special.logit(rate) - score.min()
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if special.expit(middle + score).mean() < rate else (low, middle)
    return special.expit(high + score)
