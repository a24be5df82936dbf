"""Linearised variables: the common currency between statistics and variance estimators."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from calimp_core.errors import Finding
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.intervals import Interval, Uncertainty
from calimp_core.estimation.results import Estimator
from calimp_core.estimation.study_values import EachCategory, StudyValues
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Matrix, Vector, occupied_columns, without_zeros


class Term(NamedTuple):
    """The product of some variables in each row, times a coefficient for each column of the domains."""

    factors: tuple[StudyValues, ...]
    coefficients: Vector


@dataclass(frozen=True, eq=False)
class LinearColumns:
    """variable: (rows, columns), whose weighted totals have the variances of some statistics.

    slopes: for each imputed y, the derivative a_k of that variable in y_k, (rows, columns).
    """

    variable: Matrix
    slopes: Mapping[StudyValues, Matrix]

    def take(self, columns: slice) -> "LinearColumns":
        slopes = ((item, slope[:, columns]) for item, slope in self.slopes.items())
        return LinearColumns(self.variable[:, columns], {i: s for i, s in slopes if occupied_columns(s).any()})


@dataclass(frozen=True, eq=False)
class Linearised:
    """A statistic in each domain, with its linearised variable as a sum of `terms`.

    If it is of `EachCategory`, its estimates and the terms' coefficients have a row for each.
    denominators: the factors of each total by which the statistic divides.
    is_share: whether it is the share of a domain's units that have some property.
    is_naive: whether it takes imputed values as observed, although there are some.
    is_multiplicative: whether it is positive and its error grows with it, so that its logarithm is nearer to normal.
    estimators: what the statistic adds to the name of the variance estimator.
    """

    estimates: Vector
    domains: Domains
    terms: Sequence[Term]
    denominators: Sequence[tuple[StudyValues, ...]] = ()
    is_share: bool = False
    is_naive: bool = False
    estimators: tuple[Estimator, ...] = ()
    findings: tuple[Finding, ...] = ()
    is_multiplicative: bool = False

    @cached_property
    def factors(self) -> list[StudyValues]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @cached_property
    def columns(self) -> LinearColumns:
        domains, rows = self.domains, len(self.domains.rows)
        items = [factor for factor in self.factors if factor.imputation is not None]

        def slope(item: StudyValues) -> Matrix:
            with_item = (term for term in self.terms if item in term.factors)
            parts = [(product((f for f in factors if f != item), rows), by) for factors, by in with_item]
            return without_zeros(domains.matrix(parts))

        return LinearColumns(self.sum_of_terms(), {item: slope(item) for item in items})

    def sum_of_terms(self) -> Matrix:
        return self.domains.matrix((product(factors, len(self.domains.rows)), by) for factors, by in self.terms)

    def layer(self, layer: int) -> "Linearised":
        """That of one category if it is of `EachCategory`, and otherwise itself."""
        if self.estimates.ndim == 1:
            return self
        terms = [
            Term(tuple(f.layer(layer) if isinstance(f, EachCategory) else f for f in factors), by[layer])
            for factors, by in self.terms
        ]
        return replace(self, estimates=self.estimates[layer], terms=terms)

    def interval(self, uncertainty: Uncertainty) -> Interval:
        """From the uncertainty of the linearised variable's total."""
        return Interval(*uncertainty.limits(self.estimates), np.ones(self.estimates.shape))


def product(factors: Iterable[StudyValues], rows: int) -> Vector:
    values = [factor.values for factor in factors]
    return reduce(np.multiply, values) if values else np.ones(rows)
