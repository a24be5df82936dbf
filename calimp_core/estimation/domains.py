"""The whole population and its domains, as the columns of one matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.files.crossing import Crossing
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Matrix, Vector, from_entries, group_sums


@dataclass(frozen=True, eq=False)
class Domains:
    """Column 0 is the whole population, and column 1 + c is cell c of `cells`. Only `rows` count."""

    cells: Crossing | None
    rows: Mask

    @property
    def count(self) -> int:
        return 1 + (self.cells.count if self.cells else 0)

    @cached_property
    def labels(self) -> list[str]:
        return ["", *(map(self.cells.label, range(self.cells.count)) if self.cells else ())]

    @cached_property
    def _codes(self) -> np.ndarray:
        assert self.cells is not None
        return np.maximum(self.cells.codes, 0)

    @property
    def columns(self) -> Indices:
        """Each row's domain as a column. A row in no cell gets the first, so it must be given no weight."""
        return self._codes + 1

    def sums(self, values: Vector) -> Vector:
        """Σ values in each column's domain."""
        values = values * self.rows
        if self.cells is None:
            return np.add.reduce(values, keepdims=True)
        return np.concatenate([[values.sum()], group_sums(values, self._codes, self.cells.count)])

    def matrix(self, parts: Sequence[tuple[Vector, Vector]]) -> Matrix:
        """(rows, count): δ_kd Σ values_k coefficients_d, over pairs of values by row and coefficients by domain."""
        entries = np.zeros((len(self.rows), 1 if self.cells is None else 2))
        for values, coefficients in parts:
            values = values * self.rows
            entries[:, 0] += values * coefficients[0]
            if self.cells is not None:
                entries[:, 1] += values * coefficients[1:][self._codes]
        if self.cells is None:
            return entries
        columns = np.zeros(entries.shape, dtype=np.int32)
        columns[:, 1] = self.columns
        return from_entries(columns, entries, self.count)


def build_domains(sample: Sample, table: Table, by: Sequence[str]) -> Domains:
    """Domains that hold only nonrespondents are kept, so that their lack of an estimate shows."""
    remedy = 'Impute it, give it a "missing" category, or drop incomplete records.'
    for name in by:
        table.require(name, table.categories(name).missing & sample.counted, "domain variable", remedy)
    # A "missing" category of an answer would otherwise make a domain of all the nonrespondents.
    answers = {table.resolve(name) for name in sample.treatment.missing_category} & set(map(table.resolve, by))
    rows = sample.counted if answers else ~sample.response.out_of_scope
    return Domains(table.crossing(by, rows) if by else None, sample.counted)
