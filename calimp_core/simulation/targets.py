"""What a study estimates, and its true values."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from calimp_core.errors import InputError
from calimp_core.estimation.domains import complete_domains
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.estimate import EstimateSpec, told_apart
from calimp_core.variables.asked import item_missing

MAX_TARGETS = 500
_KNOWN = "A population needs it for every unit, or there is no true value. Fill it in, or remove those rows."


class Targets:
    """Each statistic in each domain. `variables` holds the study variables of each spec."""

    def __init__(self, population: Table, specs: Sequence[EstimateSpec]) -> None:
        specs = told_apart(specs)
        self.population, self.specs = population, specs
        everyone = np.ones(population.rows, dtype=bool)
        self._outputs = [statistic_of(spec).outputs(Completed(population), everyone) for spec in specs]
        columns = [statistic_of(spec).columns(population) for spec in specs]
        self.variables = [set(read.study) for read in columns]
        for name in dict.fromkeys(name for read in columns for name in (*read.study, *read.domains)):
            population.require(name, item_missing(population, name), "variable", _KNOWN)
        if compared := [spec.title for spec in specs if spec.compare]:
            raise InputError(
                f'A study does not compare domains, as "{compared[0]}" asks.', "Write the difference as an expression."
            )
        self._domains = [complete_domains(population, spec) for spec in specs]
        self._places: dict[tuple[str, str, str], int] = {}
        # Where each target stands among all the specs' results; a repeated one is taken once.
        self._first: list[int] = []
        keys = [
            (output.name, output.spec.statistic, label)
            for outputs, domains in zip(self._outputs, self._domains, strict=True)
            for output in outputs
            for label in domains.labels
        ]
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
        data, pairs = Completed(self.population), zip(self._outputs, self._domains, strict=True)
        return np.concatenate([each.values(data, weights, domains) for outputs, domains in pairs for each in outputs])

    def respondents(self, rows: Indices, responded: Mask | bool, answered: Mapping[str, Mask]) -> Vector:
        """For each target, how many of the sampled `rows` in its domain gave all its study variables."""
        counts = []
        for domains, names, outputs in zip(self._domains, self.variables, self._outputs, strict=True):
            given = domains.rows[rows] & responded
            for name in names & answered.keys():
                given &= answered[name]
            cells = domains.cells
            by_domain = np.bincount(domains.columns[rows] - 1, given, cells.count).tolist() if cells else []
            counts += [np.count_nonzero(given), *by_domain] * len(outputs)
        return np.array(counts, dtype=float)[self._first]
