"""Totals, and the statistics that are rational functions of totals."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache, reduce
from typing import Self

import numpy as np

from calimp_core.errors import InputError
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import Linearised, Term, product
from calimp_core.estimation.statistics.statistic import Reading, Statistic
from calimp_core.estimation.study_values import StudyValues, being_asked, each_category, study_values
from calimp_core.grammar.expression import (
    Expression,
    Gradient,
    Operation,
    Total,
    denominators_in,
    evaluate,
    value_of,
)
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Mask, Vector, totals_under

MAX_CATEGORIES = 500
Factors = Callable[[Total], tuple[StudyValues, ...]]


class FunctionOfTotals(Statistic):
    """A subclass gives its `expression`, which is differentiated by the chain rule."""

    @abstractmethod
    def expression(self) -> Expression: ...

    def values(self, data: Completed, weights: Vector, domains: Domains) -> Vector:
        factors = factors_in(data, domains.rows)
        return self._evaluated(lambda part: self.part_values(part, factors, weights, domains))[0]

    def linearise(self, data: Completed, weights: Vector, domains: Domains, adjusted: bool = False) -> Linearised:
        factors = factors_in(data, domains.rows)
        return self._linearised(
            factors, lambda part: self.part_values(part, factors, weights, domains), weights, domains
        )

    def _linearised(
        self, factors: Factors, totals: Callable[[Total], Vector], weights: Vector, domains: Domains
    ) -> Linearised:
        estimates, gradient = self._evaluated(totals)
        undefined = np.isnan(estimates)
        slopes = {part: np.where(undefined, 0.0, slope) for part, slope in gradient.items()}
        terms = [term for part in slopes for term in self.part_terms(part, factors, slopes[part], weights, domains)]
        denominators = list(dict.fromkeys(map(factors, denominators_in(self.expression()))))
        is_share = self._is_share(factors, domains.rows)
        return Linearised(estimates, domains, terms, denominators, is_share)

    def _is_share(self, factors: Factors, rows: Mask) -> bool:
        """Whether it counts some of the units that it divides by, however that is spelt."""
        match self.expression():
            case Operation("/", Total() as part, Total() as whole):
                if all(factor.is_indicator for factor in factors(part)) and {*factors(whole)} <= {*factors(part)}:
                    return True
                some, every = (product(factors(total), len(rows))[rows] for total in (part, whole))
                imputed = [factor.imputation.imputed[rows] for factor in factors(part) if factor.imputation]
                is_counted = np.any([some == 0, some == 1, *imputed], axis=0)
                return bool((is_counted & (some <= every) & (some >= 0) & ((every == 0) | (every == 1))).all())
        return False

    def replicated(self, data: Completed, weights: Sequence[Vector], domains: Domains) -> Dense:
        factors, ones = factors_in(data, domains.rows), np.ones(domains.count)

        def totals(total: Total) -> Vector:
            matrix = domains.matrix([(product(factors(total), len(domains.rows)), ones)])
            return totals_under(weights, matrix).ravel()

        return evaluate(self.expression(), totals)[0].reshape(len(weights), domains.count)

    def shifted(self, data: Completed, weights: Vector, rows: Mask, moving: Vector) -> Callable[[float], float]:
        factors, subject = factors_in(data, rows), self.subject(data.table)
        assert subject is not None
        moved = study_values(data, rows, *subject)

        @cache
        def total_and_slope(total: Total) -> tuple[float, float]:
            others = rows * product((factor for factor in factors(total) if factor != moved), len(rows))
            if moved not in factors(total):
                return float(weights @ others), 0.0
            return float(weights @ (others * moved.values)), float(moving @ others)

        expression = self.expression()
        return lambda shift: value_of(expression, lambda t: (line := total_and_slope(t))[0] + shift * line[1])

    def part_values(self, part: Total, factors: Factors, weights: Vector, domains: Domains) -> Vector:
        """One total of the expression, in each domain."""
        own = factors(part)
        if part not in denominators_in(self.expression()):
            return domains.sums(weights * product(own, len(weights)))
        return domains.divisors(weights, product(own, len(weights))) if own else domains.size(weights)

    def part_terms(self, part: Total, factors: Factors, slope: Vector, weights: Vector, domains: Domains) -> list[Term]:
        """Its linearised variable, times the expression's `slope` in it."""
        return [Term(factors(part), slope)]

    def _evaluated(self, totals: Callable[[Total], Vector]) -> tuple[Vector, Gradient]:
        estimates, gradient = evaluate(self.expression(), totals)
        defined = reduce(np.logical_and, map(np.isfinite, gradient.values()), np.isfinite(estimates))
        return np.where(defined, estimates, np.nan), gradient


def factors_in(data: Completed, rows: Mask) -> Factors:
    """Reads each variable once. A total's variable need only be known where its conditions hold."""

    known: dict[Hashable, StudyValues] = {}

    def factors(total: Total) -> tuple[StudyValues, ...]:
        for condition in (condition for condition in total.conditions if condition not in known):
            known[condition] = study_values(data, rows, *condition)
        found = [known[condition] for condition in total.conditions]
        if total.variable:
            if (key := (total.variable, total.conditions)) not in known:
                known[key] = study_values(
                    data, rows & (product(found, len(rows)) > 0) if found else rows, total.variable
                )
            found.insert(0, known[key])
        if total.among is not None and data.table.resolve(total.among) in data.table.relations.applies:
            found.append(being_asked(data, rows, total.among))
        return tuple(dict.fromkeys(found))

    return factors


class VariableTotal(FunctionOfTotals, called="total"):
    optional = ("compensation",)
    follows_outliers = True
    if_empty = 0.0

    def expression(self) -> Expression:
        return Total(self.spec.variable)


class Mean(FunctionOfTotals, called="mean"):
    follows_outliers = True

    def expression(self) -> Expression:
        return Operation("/", Total(self.spec.variable), Total())


class Ratio(FunctionOfTotals, called="ratio"):
    required = ("variable", "denominator")
    follows_outliers = True

    def expression(self) -> Expression:
        return Operation("/", Total(self.spec.variable), Total(self.spec.denominator))


class OfCategories(FunctionOfTotals):
    """A statistic of one category, which without a `category` has a result for each."""

    def outputs(self, data: Completed, rows: Mask) -> list[Self]:
        self.check_keys()
        spec, kind = self.spec, type(self)
        if spec.variable is None:
            return [self]
        if spec.category is not None:
            return [kind(spec, spec.name or f"{spec.variable}={spec.category}")]
        labels = _categories_present(spec.variable, data, rows)
        return [kind(spec.model_copy(update={"category": label}), f"{spec.title}={label}") for label in labels]

    def linearise_each(self, outputs: Sequence[Self], data: Completed, weights: Vector, domains: Domains) -> Linearised:
        each = each_category(data, domains.rows, self.spec.variable or "", [o.spec.category or "" for o in outputs])
        counts = domains.sums_by(each.codes, len(outputs) + 1, weights)
        # From the same sums, so that a category that holds everybody has exactly the share 1.
        size = counts.sum(axis=0) * (domains.size(weights) != 0)
        return outputs[0]._linearised(
            lambda part: (each,) if part.conditions else (),
            lambda part: counts[1:] if part.conditions else size,
            weights,
            domains,
        )

    def readings(self) -> Iterator[Reading]:
        if self.spec.variable:
            yield Reading(self.spec.variable, () if self.spec.category is None else (self.spec.category,))

    def _count(self) -> Total:
        variable, category = self.spec.variable, self.spec.category
        return Total() if variable is None or category is None else Total(None, ((variable, category),))


class Count(OfCategories, called="count"):
    required = ()
    optional = ("variable", "category", "compensation")
    if_empty = 0.0

    def check_keys(self) -> None:
        super().check_keys()
        if self.spec.category is not None and self.spec.variable is None:
            raise InputError(f'The count "{self.spec.title}" needs "variable".', "Choose it.")
        if self.spec.compensation is not None and self.spec.variable is not None and self.spec.category is None:
            raise InputError(
                f'"{self.spec.title}" is counted by category, and one compensation cannot be added to every category.',
                "Choose the category that the compensation belongs to, with an estimate for each that has one.",
            )

    def expression(self) -> Expression:
        return self._count()


class Proportion(OfCategories, called="proportion"):
    in_per_cent = True
    label = "Proportions"
    optional = ("category",)

    def expression(self) -> Expression:
        return Operation("/", self._count(), Total())


def _categories_present(name: str, data: Completed, rows: Mask) -> list[str]:
    categories = data.table.categories(name)
    (codes,) = np.bincount(np.add(categories.codes, 1, dtype=np.intp) * rows)[1:].nonzero()
    if len(codes) > MAX_CATEGORIES:
        raise InputError(
            f'"{name}" has {len(codes):,} categories, and the limit is {MAX_CATEGORIES}.',
            "Group it first, choose one category, or estimate its mean.",
        )
    # With no category at all, a placeholder lets the check for missing values speak.
    return [categories.labels[code] for code in codes.tolist()] or [""]
