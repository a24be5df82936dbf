"""The interface of a statistic: the columns that it reads, its value under any weights, and its linearisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from calimp_core.errors import InputError, suggestion
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import Linearised
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import ORDERINGS, comparisons_in, parse_condition
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Mask, Vector
from calimp_core.recipe.estimate import EstimateSpec

REGISTRY: dict[str, type["Statistic"]] = {}
# The keys of an estimate that every statistic takes.
COMMON_KEYS = frozenset({"name", "statistic", "by", "where", "gaps", "compare", "outliers"})
_OWN_DEFAULTS = [
    (key, field.default) for key, field in sorted(EstimateSpec.model_fields.items()) if key not in COMMON_KEYS
]


class Reading(NamedTuple):
    """A column as the recipe names it. `categories` are those that it names, or None if it is read as numbers."""

    column: str
    categories: tuple[str, ...] | None = None


class Columns(NamedTuple):
    """The columns of a table that an estimate reads.

    study: those whose values it sums or ranks, or whose categories it counts. domains: those of `by` and `where`.
    categorical: those of either kind that are read as categories.
    """

    study: tuple[str, ...]
    domains: tuple[str, ...]
    categorical: frozenset[str]

    @property
    def all(self) -> frozenset[str]:
        return frozenset((*self.study, *self.domains))


class Subject(NamedTuple):
    """A numeric study variable, or the indicator of one category."""

    name: str
    category: str | None = None

    def __str__(self) -> str:
        return self.name if self.category is None else f"{self.name}={self.category}"

    def values(self, table: Table) -> Vector:
        """NaN where missing."""
        if self.category is None:
            return table.numbers(self.name)
        categories = table.categories(self.name)
        code = categories.find(self.category)
        if code is None:
            problem = f'"{self.name}" has no category "{self.category}".'
            raise InputError(problem, suggestion(self.category, categories.labels))
        return np.where(categories.missing, np.nan, categories.codes == code)


class Statistic(ABC):
    """One estimate of a recipe. Where it has several results, as for each category, `outputs` gives one for each.

    A subclass says how the recipe calls it, as in `class Mean(Statistic, called="mean")`.

    required, optional: the keys of an estimate that it reads, beside the common ones.
    is_smooth: whether it is smooth in the weights, as no quantile is. if_empty: its value in a domain without units.
    serves_jackknife, serves_rao_shao: for a smooth one, whether the jackknife is valid, and also after imputation.
    serves_flag_free: whether a hot-deck file without flags can give its variance.
    in_per_cent: whether readers expect it in per cent.
    follows_outliers: whether one large value can carry it, so that the pages offer to adjust for that.
    noun, label: what a sentence and a picker call it, where that is not its name in the recipe.
    """

    required: ClassVar[tuple[str, ...]] = ("variable",)
    optional: ClassVar[tuple[str, ...]] = ()
    is_smooth: bool = True
    serves_jackknife: ClassVar[bool] = True
    serves_rao_shao: ClassVar[bool] = True
    serves_flag_free: ClassVar[bool] = True
    if_empty: ClassVar[float] = np.nan
    in_per_cent: ClassVar[bool] = False
    follows_outliers: ClassVar[bool] = False
    noun: ClassVar[str] = ""
    label: ClassVar[str] = ""

    def __init_subclass__(cls, called: str | None = None) -> None:
        if called is not None:
            REGISTRY[called] = cls
            cls.noun = vars(cls).get("noun", called)
            cls.label = vars(cls).get("label", cls.noun[0].upper() + cls.noun[1:])

    def __init__(self, spec: EstimateSpec, name: str | None = None) -> None:
        self.spec, self.name = spec, name or spec.title

    @abstractmethod
    def values(self, data: Completed, weights: Vector, domains: Domains) -> Vector:
        """The statistic in each domain, under any weights."""

    @abstractmethod
    def linearise(self, data: Completed, weights: Vector, domains: Domains, adjusted: bool = False) -> Linearised:
        """The statistic with its linearised variable. `adjusted` allows for what the published formulas leave out."""

    def linearise_each(
        self, outputs: Sequence[Self], data: Completed, weights: Vector, domains: Domains
    ) -> Linearised | None:
        """Some of its `outputs` at once, if they differ only in the category that they count."""
        return None

    def linearise_at(self, estimates: Vector, data: Completed, weights: Vector, domains: Domains) -> Linearised:
        """Around `estimates` from elsewhere, such as pooled ones, where the statistic is not smooth in the weights."""
        return self.linearise(data, weights, domains)

    def replicated(self, data: Completed, weights: Sequence[Vector], domains: Domains) -> Dense:
        """(replicates, domains), from the weights of each replicate."""
        return np.array([self.values(data, replicate, domains) for replicate in weights])

    def shifted(self, data: Completed, weights: Vector, rows: Mask, moving: Vector) -> Callable[[float], float]:
        """The statistic on `rows` as a function of a shift in its subject, for the part `moving` of each weight."""
        raise InputError(f'How far "{self.name}" would move with the unobserved values cannot be computed.')

    @property
    def probability(self) -> float | None:
        """The share of the population that lies below the statistic, if that defines it."""
        return None

    @property
    def parts(self) -> Mapping[str, str]:
        """What tells this result from the estimate's others, such as `{"category": "north"}`."""
        return {} if self.spec.category is None else {"category": self.spec.category}

    @classmethod
    def own_keys(cls) -> tuple[str, ...]:
        return (*cls.required, *cls.optional)

    @classmethod
    def is_sum(cls) -> bool:
        """Whether the whole population's value is the sum of the domains'."""
        return cls.if_empty == 0

    @classmethod
    def in_words(cls, name: str, probability: float | None = None) -> str:
        """What a sentence calls the result of that name, such as `mean of income`."""
        if "variable" not in cls.own_keys() or name == cls.noun:
            return name
        is_chosen = probability is not None and "probability" in cls.own_keys()
        return f"{100 * (probability or 0):g}% " * is_chosen + f"{cls.noun} of {name}"

    def check_keys(self) -> None:
        spec = self.spec
        for key, default in _OWN_DEFAULTS:
            given = getattr(spec, key) != default
            if given and key not in self.own_keys():
                raise InputError(f'The {spec.statistic} "{spec.title}" does not use "{key}".', "Remove it.")
            if not given and key in self.required:
                raise InputError(f'The {spec.statistic} "{spec.title}" needs "{key}".', "Choose it.")

    def outputs(self, data: Completed, rows: Mask) -> list[Self]:
        """One statistic for each result of the estimate, after a check of its keys."""
        self.check_keys()
        return [self]

    def output(self, name: str, data: Completed, rows: Mask) -> Self:
        return next(output for output in self.outputs(data, rows) if output.name == name)

    def readings(self) -> Iterator[Reading]:
        """Its study variables."""
        yield from (Reading(name) for name in (self.spec.variable, self.spec.denominator) if name)

    def domain_readings(self) -> Iterator[Reading]:
        yield from (Reading(name, ()) for name in self.spec.by)
        for part in comparisons_in(parse_condition(self.spec.where)) if self.spec.where is not None else ():
            if part.relation != "missing":
                yield Reading(part.variable, None if part.relation in ORDERINGS else part.values)

    def columns(self, table: Table) -> Columns:
        study, domains = (
            [(table.resolve(r.column), r.categories) for r in part]
            for part in (self.readings(), self.domain_readings())
        )
        categorical = frozenset(name for name, categories in study + domains if categories is not None)
        return Columns(tuple(dict(study)), tuple(dict(domains)), categorical)

    def subject(self, table: Table) -> Subject | None:
        """The first variable that it reads as numbers, or else the first category that it counts."""
        for column, categories in sorted(self.readings(), key=lambda reading: reading.categories is not None):
            return Subject(table.resolve(column), categories[0] if categories else None)
        return None
