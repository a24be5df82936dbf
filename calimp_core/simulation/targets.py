"""What a study estimates, and its true values."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from calimp_core.errors import InputError
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.estimator import QUANTILES, point_estimates
from calimp_core.estimation.expression import Total, evaluate
from calimp_core.estimation.linearise import check_keys, expressions
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.estimate import EstimateSpec

MAX_TARGETS = 500
_KNOWN = "A population needs it for every unit, or there is no true value. Fill it in, or remove those rows."


class Targets:
    """Each statistic in each domain. `variables` holds the study variables of each spec."""

    def __init__(self, population: Table, specs: Sequence[EstimateSpec]) -> None:
        self.population, self.specs = population, specs
        everyone = np.ones(population.rows, dtype=bool)
        self.variables = [_study_variables(population, spec, everyone) for spec in specs]
        for spec, names in zip(specs, self.variables, strict=True):
            for name in (*names, *spec.by):
                population.require(name, population[name].missing(), "variable", _KNOWN)
        self._domains = [Domains(population.crossing(spec.by) if spec.by else None, everyone) for spec in specs]
        self._places: dict[tuple[str, str, str], int] = {}
        # Where each target stands among all the specs' results; a repeated one is taken once.
        self._first: list[int] = []
        self._repeats = []
        keys = []
        for spec, domains in zip(specs, self._domains, strict=True):
            titles = (
                [spec.title] if spec.statistic in QUANTILES else [*expressions(spec, Completed(population), everyone)]
            )
            self._repeats.append(len(titles))
            keys += [(name, spec.statistic, label) for name in titles for label in domains.labels]
        if len(keys) > MAX_TARGETS:
            raise InputError(
                f"The study has {len(keys):,} estimates in each run, and the limit is {MAX_TARGETS}.",
                "Use fewer domains or categories.",
            )
        values = self._evaluate(np.ones(population.rows))
        for position, key in enumerate(keys):
            if key not in self._places:
                self._places[key] = len(self._first)
                self._first.append(position)
            elif values[position] != values[self._first[self._places[key]]]:
                raise InputError(f'Two different estimates are named "{key[0]}".', "Give each its own name.")
        self.truth: Vector = values[self._first]

    def __len__(self) -> int:
        return len(self._first)

    def place(self, name: str, statistic: str, domain: str) -> int | None:
        return self._places.get((name, statistic, domain))

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._places.keys(), columns=["name", "statistic", "domain"]).assign(true_value=self.truth)

    def under(self, weights: Vector) -> Vector:
        """The targets in the population, with its units weighted."""
        return self._evaluate(weights)[self._first]

    def _evaluate(self, weights: Vector) -> Vector:
        data, pairs = Completed(self.population), zip(self._domains, self.specs, strict=True)
        found = [point_estimates(data, weights, domains, spec.but(compensation=None)) for domains, spec in pairs]
        return np.concatenate([values for by_name in found for values in by_name.values()])

    def respondents(self, rows: Indices, responded: Mask | bool, answered: Mapping[str, Mask]) -> Vector:
        """For each target, how many of the sampled `rows` in its domain gave all its study variables."""
        counts = []
        for domains, names, repeats in zip(self._domains, self.variables, self._repeats, strict=True):
            given = np.full(len(rows), True) & responded
            for name in names & answered.keys():
                given &= answered[name]
            cells = domains.cells
            by_domain = np.bincount(cells.codes[rows], given, cells.count).tolist() if cells else []
            counts += [np.count_nonzero(given), *by_domain] * repeats
        return np.array(counts, dtype=float)[self._first]


def _study_variables(population: Table, spec: EstimateSpec, everyone: Mask) -> set[str]:
    check_keys(spec)
    names = set(filter(None, [spec.variable, spec.denominator]))

    def note(total: Total) -> Vector:
        names.update(filter(None, [total.variable]), (name for name, _ in total.conditions))
        return np.ones(1)

    if spec.expression is not None:
        evaluate(expressions(spec, Completed(population), everyone)[spec.title], note)
    return set(map(population.resolve, names))
