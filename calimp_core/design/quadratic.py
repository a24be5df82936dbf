"""A variance as a sum of squared group totals, in which every design can be written and composed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calimp_core.files.crossing import combine
from calimp_core.linalg.arrays import Dense, Indices, Vector, column_products, compact, group_sums, representatives
from calimp_core.linalg.forms import Form
from calimp_core.linalg.residuals import Residuals

# The squares are expanded, so a variance this far below them is rounding alone.
_ROUNDING = 1e-13


class Squares(NamedTuple):
    """Σ_g coefficients_g (Σ_{k in g} multipliers_k z_k)². `groups` and `multipliers` run over the rows."""

    groups: Indices
    coefficients: Vector
    multipliers: Vector

    def take(self, rows: Indices) -> "Squares":
        groups, used = compact(self.groups[rows], len(self.coefficients))
        return Squares(groups, self.coefficients[used], self.multipliers[rows])

    def within(self, classes: Indices, factors: Vector) -> "Squares":
        """Only the products of rows of the same class, times that class's factor."""
        parts = [(self.groups, len(self.coefficients)), (classes, len(factors))]
        groups, count = combine(parts, len(classes))
        first = representatives(groups, count)
        return Squares(groups, self.coefficients[self.groups[first]] * factors[classes[first]], self.multipliers)

    @property
    def is_by_row(self) -> bool:
        return len(self.coefficients) == len(self.groups)

    @property
    def diagonal(self) -> Vector:
        return self.coefficients[self.groups] * self.multipliers**2

    def totals(self, weighted: Dense) -> Dense:
        return group_sums(weighted, self.groups, len(self.coefficients), self.multipliers)


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """The sum of its `terms`, each of whose groups holds a row."""

    terms: tuple[Squares, ...]

    def take(self, rows: Indices) -> "QuadraticForm":
        """The form of values that are zero outside `rows`."""
        return QuadraticForm(tuple(term.take(rows) for term in self.terms))

    def diagonal(self) -> Vector:
        return np.round(np.sum([term.diagonal for term in self.terms], axis=0), 13)

    def sums_within(self, classes: Indices, count: int) -> Vector:
        """For each class of rows, the variance of values that are 1 in it and 0 elsewhere."""
        sums = np.zeros(count)
        for term in (term.within(classes, np.ones(count)) for term in self.terms):
            squares = term.coefficients * np.bincount(term.groups, term.multipliers) ** 2
            sums += np.bincount(classes[representatives(term.groups, len(squares))], squares, count)
        return sums

    def covariance(self, left: Dense, right: Dense) -> Vector:
        def parts() -> Iterator[Vector]:
            for term in self.terms:
                totals = term.totals(left)
                yield column_products(totals, totals if right is left else term.totals(right), term.coefficients)

        return _summed(list(parts()))

    def variance(self, residuals: Residuals, weights: Vector) -> Vector:
        """V(weights · e) for each column of e, which is never formed."""
        parts = [
            residuals.squares(term.diagonal * weights**2)
            if term.is_by_row
            else residuals.summed(term.groups, len(term.coefficients), weights * term.multipliers).squares(
                term.coefficients
            )
            for term in self.terms
        ]
        return _summed(parts)


def _summed(parts: Sequence[Vector]) -> Vector:
    total = sum(parts[1:], parts[0])
    if isinstance(total, Form):
        return total
    return np.where(np.abs(total) <= _ROUNDING * np.abs(parts).sum(axis=0), 0.0, total)
