"""Estimates with their intervals, as arrays and as the table of estimates.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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
        square, variances = factor**2, (self.sampling, self.nonresponse, self.imputation, self.mixed, self.naive)
        sampling, nonresponse, imputation, mixed, naive = (variance * square for variance in variances)
        return VarianceSplit(sampling, nonresponse, imputation, mixed, naive, self.model_bias * factor)

    def take(self, columns: slice) -> "VarianceSplit":
        return VarianceSplit(*(getattr(self, part.name)[columns] for part in fields(self)))

    def without(self, *parts: str) -> "VarianceSplit":
        """The split with some parts unknown."""
        return replace(self, **dict.fromkeys(parts, np.full(len(self.naive), np.nan)))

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
        return pd.DataFrame(self.to_columns())

    def to_columns(self) -> dict[str, Any]:
        """The columns of its rows in the output; one that is the same in all is given once."""
        split, bases = self.split, self.bases
        adjusted = self.variance + split.model_bias**2
        leading = (
            *(self.name, self.domains, self.statistic, self.values, self.se, self.low, self.high),
            *(divide(self.se, np.abs(self.values)), bases.respondents.astype(int), self.variance),
            *(split.sampling, split.nonresponse, split.imputation, split.mixed, split.naive, split.model_bias),
            *(adjusted, divide(np.abs(split.model_bias), standard_error(adjusted), 0.0), self.degrees_of_freedom),
        )
        trailing = (
            *(divide(self.se**2, bases.simple_variance), bases.answered.astype(int), bases.share_imputed),
            np.nan if self.probability is None else self.probability,
            *(self.where or "", " + ".join(estimator.name for estimator in self.estimators)),
        )
        columns = {**dict(zip(_LEADING, leading, strict=True)), **self.extra}
        pair = {} if self.versus is None else {"name": self.name, "domain": self.domains, "versus": self.versus}
        return pair | columns | dict(zip(_TRAILING, trailing, strict=True))


def estimates_frame(estimates: Sequence[Estimates]) -> pd.DataFrame:
    """The rows of all the results. A data frame for each would take longer than its estimation."""
    parts, sizes = [result.to_columns() for result in estimates], [len(result.domains) for result in estimates]

    def joined(name: str) -> Any:
        values = [part.get(name, np.nan) for part in parts]
        if all(isinstance(value, np.ndarray) for value in values):
            return np.concatenate(values)
        pairs = zip(values, sizes, strict=True)
        return [cell for value, size in pairs for cell in ([value] * size if isinstance(value, str | float) else value)]

    names = dict.fromkeys(name for part in parts for name in part)
    return pd.DataFrame({name: joined(name) for name in names}) if parts else pd.DataFrame(columns=list(COLUMNS))
