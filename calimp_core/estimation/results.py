"""Estimates with their intervals, as arrays and as the table of estimates.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calimp_core.errors import Finding
from calimp_core.estimation.split import VarianceSplit
from calimp_core.linalg.arrays import Vector, divide

PARTS = ("var_sampling", "var_nonresponse", "var_imputation", "var_mixed")
COLUMNS = (
    *("name", "domain", "statistic", "estimate", "se", "ci_low", "ci_high", "cv", "respondents", "var_total"),
    *(*PARTS, "var_naive", "model_bias", "mse_adjusted", "bias_ratio", "df"),
)


@dataclass(frozen=True, eq=False)
class Estimates:
    """One statistic in each domain; the first is the whole population.

    `variance` is the total even where `split` cannot be told. `extra` holds further output columns.
    """

    name: str
    statistic: str
    domains: Sequence[str]
    values: Vector
    variance: Vector
    split: VarianceSplit
    low: Vector
    high: Vector
    degrees_of_freedom: Vector
    respondents: Vector
    findings: tuple[Finding, ...] = ()
    extra: Mapping[str, Vector] = field(default_factory=dict)

    @property
    def se(self) -> Vector:
        return standard_error(self.variance)

    def to_frame(self) -> pd.DataFrame:
        split = self.split
        adjusted = self.variance + split.model_bias**2
        columns = (
            *(self.name, self.domains, self.statistic, self.values, self.se, self.low, self.high),
            *(divide(self.se, np.abs(self.values)), self.respondents.astype(int), self.variance),
            *(split.sampling, split.nonresponse, split.imputation, split.mixed, split.naive, split.model_bias),
            *(adjusted, divide(np.abs(split.model_bias), standard_error(adjusted), 0.0), self.degrees_of_freedom),
        )
        return pd.DataFrame({**dict(zip(COLUMNS, columns, strict=True)), **self.extra})


def estimates_frame(estimates: Sequence[Estimates]) -> pd.DataFrame:
    frames = [statistic.to_frame() for statistic in estimates]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(COLUMNS))


def standard_error(variance: Vector) -> Vector:
    """NaN for a negative variance."""
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def critical_value(level: float, degrees_of_freedom: Vector) -> Vector:
    """The t quantile of a two-sided interval; normal where the degrees of freedom are infinite."""
    from scipy import special

    probability = (1 + level) / 2
    return np.where(
        np.isinf(degrees_of_freedom), special.ndtri(probability), special.stdtrit(degrees_of_freedom, probability)
    )
