"""Estimates with their intervals, as arrays and as the table of estimates.csv."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from calimp_core.errors import Finding, labels_text
from calimp_core.estimation.intervals import Uncertainty, standard_error
from calimp_core.linalg.arrays import Mask, Vector, divide

PARTS = ("var_sampling", "var_nonresponse", "var_imputation", "var_mixed")
_LEADING = (
    *("name", "domain", "statistic", "estimate", "se", "ci_low", "ci_high", "cv", "respondents", "var_total"),
    *(*PARTS, "var_naive", "model_bias", "mse_adjusted", "bias_ratio", "df"),
)
# These follow `fmi` where there is one, so that every column keeps the place that it had when it was released.
_TRAILING = ("deff", "answered", "share_imputed", "probability", "where", "variance_estimator")
COLUMNS = (*_LEADING, *_TRAILING)


class Estimator(NamedTuple):
    """One part of a variance estimator: its name in the output, and a sentence that says what it does."""

    name: str
    description: str


@dataclass(frozen=True, eq=False)
class VarianceSplit:
    """One entry for each domain."""

    sampling: Vector
    nonresponse: Vector
    imputation: Vector
    mixed: Vector
    naive: Vector
    model_bias: Vector

    @property
    def total(self) -> Vector:
        return self.sampling + self.nonresponse + self.imputation + self.mixed

    def scaled(self, factor: Vector) -> "VarianceSplit":
        """The split of the statistic times `factor`."""
        if not np.count_nonzero(factor != 1):
            return self
        square, variances = factor**2, (self.sampling, self.nonresponse, self.imputation, self.mixed, self.naive)
        sampling, nonresponse, imputation, mixed, naive = (variance * square for variance in variances)
        return VarianceSplit(sampling, nonresponse, imputation, mixed, naive, self.model_bias * factor)

    def mapped(self, function: Callable[[Vector], Vector]) -> "VarianceSplit":
        return VarianceSplit(*map(function, vars(self).values()))

    def without(self, *parts: str) -> "VarianceSplit":
        """The split with some parts unknown."""
        return replace(self, **dict.fromkeys(parts, np.full(self.naive.shape, np.nan)))

    @staticmethod
    def joined(splits: Sequence["VarianceSplit"]) -> "VarianceSplit":
        return VarianceSplit(*(np.concatenate([getattr(s, p.name) for s in splits]) for p in fields(VarianceSplit)))


class Bases(NamedTuple):
    """What an estimate rests on, in each domain.

    answered: the units that gave every study variable. share_imputed: the weighted share of the others.
    simple_variance: under simple random sampling with replacement of the domain's respondents.
    """

    respondents: Vector
    answered: Vector
    share_imputed: Vector
    simple_variance: Vector


@dataclass(frozen=True, eq=False)
class Estimates:
    """One statistic in each domain; the first is the whole population. Differences have `versus` too.

    `variance` is the total even where `split` cannot be told. `extra` holds further output columns.
    `categories` gives, by a domain's label, its category on each domain variable.
    """

    name: str
    statistic: str
    domains: Sequence[str]
    values: Vector
    variance: Vector
    split: VarianceSplit
    low: Vector
    high: Vector
    uncertainty: Uncertainty
    bases: Bases
    estimators: tuple[Estimator, ...]
    findings: tuple[Finding, ...] = ()
    extra: Mapping[str, Vector] = field(default_factory=dict)
    categories: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    versus: Sequence[str] | None = None
    probability: float | None = None
    where: str | None = None

    @property
    def se(self) -> Vector:
        return standard_error(self.variance)

    @property
    def degrees_of_freedom(self) -> Vector:
        return self.uncertainty.freedom

    @property
    def respondents(self) -> Vector:
        return self.bases.respondents

    def with_variance(self, variance: Vector, split: VarianceSplit) -> "Estimates":
        """The estimates with a variance from elsewhere, and the interval that follows from it."""
        uncertainty = replace(self.uncertainty, variance=variance)
        low, high = uncertainty.limits(self.values)
        return replace(self, variance=variance, split=split, low=low, high=high, uncertainty=uncertainty)

    def with_findings(self, *findings: Finding) -> "Estimates":
        return replace(self, findings=(*self.findings, *findings)) if findings else self

    def named_domains(self, where: Mask) -> str:
        """Some of the domains, for a sentence."""
        names = [self.domains[index] or "the whole population" for index in np.flatnonzero(where).tolist()]
        return labels_text([f"({name})" if ", " in name else name for name in names], 4)

    def to_frame(self) -> pd.DataFrame:
        return estimates_frame([self])


def estimates_frame(estimates: Sequence[Estimates]) -> pd.DataFrame:
    """The rows of all the results. A data frame for each would take longer than its estimation."""
    if not estimates:
        return pd.DataFrame(columns=list(COLUMNS))
    sizes = [len(result.domains) for result in estimates]
    owners = np.arange(len(sizes)).repeat(sizes)

    def joined(path: str) -> Vector:
        return np.concatenate(list(map(attrgetter(path), estimates)))

    def repeated(texts: Iterable[str]) -> Any:
        return pd.array(pa.array(texts, pa.large_string()).take(owners), dtype="str")

    def listed(labels: Iterable[Sequence[str | None]]) -> Any:
        return pd.array(pa.array(chain.from_iterable(labels), pa.large_string()), dtype="str")

    values, variance, bias = joined("values"), joined("variance"), joined("split.model_bias")
    se, adjusted = standard_error(variance), variance + bias**2
    leading = (
        *(repeated(r.name for r in estimates), listed(r.domains for r in estimates)),
        *(repeated(r.statistic for r in estimates), values, se, joined("low"), joined("high")),
        *(divide(se, np.abs(values)), joined("bases.respondents").astype(int), variance),
        *(joined(f"split.{part}") for part in ("sampling", "nonresponse", "imputation", "mixed", "naive")),
        *(bias, adjusted, divide(np.abs(bias), standard_error(adjusted), 0.0), joined("uncertainty.freedom")),
    )
    trailing = (
        *(divide(se**2, joined("bases.simple_variance")), joined("bases.answered").astype(int)),
        joined("bases.share_imputed"),
        np.repeat([np.nan if r.probability is None else r.probability for r in estimates], sizes),
        repeated(r.where or "" for r in estimates),
        repeated(" + ".join(estimator.name for estimator in r.estimators) for r in estimates),
    )
    columns = dict(zip(COLUMNS, (*leading, *trailing), strict=True))
    for name in dict.fromkeys(name for result in estimates for name in result.extra):
        own = (r.extra[name] if name in r.extra else np.full(len(r.domains), np.nan) for r in estimates)
        columns[name] = np.concatenate(list(own))
    pair: tuple[str, ...] = ()
    if any(result.versus is not None for result in estimates):
        pair, columns["versus"] = (
            ("name", "domain", "versus"),
            listed(r.versus or [None] * len(r.domains) for r in estimates),
        )
    order = dict.fromkeys((*pair, *_LEADING, *estimates[0].extra, *columns))
    return pd.DataFrame({name: columns[name] for name in order}, copy=False)
