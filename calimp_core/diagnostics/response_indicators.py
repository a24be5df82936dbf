"""All the indicators of one sample and one model, each with its value or the reason why it has none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calimp_core.auxiliary.matrix import ModelMatrix, model_matrix, require_values
from calimp_core.auxiliary.model import Term
from calimp_core.calibration.propensity import logistic_propensities
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.indicators import h_indicators, imbalance, ratio_to_sample, weighted_variance
from calimp_core.diagnostics.representativity import Classification, partial_indicators, r_indicator, variance_bias
from calimp_core.diagnostics.subjects import require_nonresponse, responded
from calimp_core.errors import InputError, say
from calimp_core.estimation.statistics import Subject
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Vector, group_sums

MAX_ADJUSTED_COLUMNS = 12_000  # The work of the adjustment grows with the square of the columns.
NUMERIC_CLASSES = 10


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """Response explained by `terms` and a constant. A part that cannot be had raises an InputError that says why."""

    sample: Sample
    terms: tuple[Term, ...]

    @property
    def d(self) -> Vector:
        return self.sample.design.weights

    @cached_property
    def matrix(self) -> ModelMatrix:
        sample = self.sample
        require_nonresponse(sample)
        if not any(self.terms):
            raise InputError("No variable of the model is known for the whole sample.", "Choose one that is.")
        has_constant = any(all(map(sample.is_categorical, term)) for term in self.terms)
        matrix = model_matrix(sample.table, self.terms if has_constant else ((), *self.terms), sample.is_categorical)
        everyone = np.ones(sample.table.rows, dtype=bool)
        for block in matrix.blocks:
            require_values(sample.table, block, everyone, "variable", "The indicators need it for all units.")
        return matrix

    @cached_property
    def rate(self) -> float:
        if self.sample.spec.respondents_only:
            require_nonresponse(self.sample)
        return float(self.d @ responded(self.sample) / self.d.sum())

    @cached_property
    def propensities(self) -> Vector:
        return logistic_propensities(self.matrix.x, self.d, responded(self.sample))

    @cached_property
    def variance(self) -> float:
        return weighted_variance(self.d, self.propensities)

    @cached_property
    def adjusted_variance(self) -> float:
        if self.matrix.width > MAX_ADJUSTED_COLUMNS:
            raise InputError(
                f"The model has {self.matrix.width:,} columns, and the adjustment takes {MAX_ADJUSTED_COLUMNS:,}.",
                "Give the indicators a smaller model.",
            )
        bias = variance_bias(self.matrix.x, self.sample.design, self.d, responded(self.sample), self.propensities)
        return max(self.variance - bias, 0.0)

    @cached_property
    def imbalance(self) -> float:
        return imbalance(self.matrix.x, self.d, responded(self.sample))

    @cached_property
    def v_s(self) -> Vector:
        ratio = ratio_to_sample(self.matrix.x, self.d, responded(self.sample))
        if ratio is not None:
            return ratio
        for block in self.matrix.blocks:
            counts = group_sums(responded(self.sample).astype(float), block.cells.codes, block.cells.count)
            if not counts.all():
                cell = block.cells.describe(int(counts.argmin()))
                raise InputError(say("No respondent has ", cell, "."), "Merge it with another category.")
        raise InputError("No weights take the respondents to the whole sample on this model.", "Use fewer terms.")

    def h3(self) -> float:
        rows = responded(self.sample)
        return h_indicators(self.d[rows], self.v_s[rows]).h3

    def h1(self, table: Table, variable: Subject) -> float:
        """Over the respondents that have a value in `table`."""
        v_s, values = self.v_s, variable.values(table)
        rows = np.flatnonzero(self.sample.counted & self.sample.response.respondent & ~np.isnan(values))
        if not len(rows) or np.ptp(values[rows]) == 0:
            raise InputError(f"{variable} does not vary among the respondents.")
        return h_indicators(self.d[rows], v_s[rows], values[rows]).h1


def indicator_table(model: ResponseModel, table: Table, variables: tuple[Subject, ...]) -> pd.DataFrame:
    """One row for each indicator, and for H1 of each study variable. `note` says why a value is missing."""

    def row(indicator: str, compute: Callable[..., float], variable: Subject | None = None) -> tuple[object, ...]:
        try:
            return (indicator, str(variable or ""), compute(table, variable) if variable else compute(), "")
        except InputError as error:
            return (indicator, str(variable or ""), np.nan, error.note)

    rows = [
        row("response_rate", lambda: model.rate),
        row("r_indicator", lambda: r_indicator(model.adjusted_variance)),
        row("r_indicator_unadjusted", lambda: r_indicator(model.variance)),
        row("propensity_cv", lambda: model.adjusted_variance**0.5 / model.rate),
        row("imbalance", lambda: model.imbalance),
        row("h3", model.h3),
        *(row("h1", model.h1, variable) for variable in variables),
    ]
    return pd.DataFrame(rows, columns=["indicator", "variable", "value", "note"])


def partial_table(model: ResponseModel) -> pd.DataFrame:
    """The partial R-indicators of each variable of the model, the largest conditional one first."""
    names = list(dict.fromkeys(name for block in model.matrix.blocks for name in block.term))
    classes = [_classes(model.sample, name) for name in names]
    unconditional, conditional = partial_indicators(model.d, model.propensities, classes)
    notes = ["" if model.sample.is_categorical(name) else f"In up to {NUMERIC_CLASSES} classes." for name in names]
    frame = pd.DataFrame({"variable": names, "unconditional": unconditional, "conditional": conditional, "note": notes})
    return frame.sort_values("conditional", ascending=False, ignore_index=True)


def _classes(sample: Sample, name: str) -> Classification:
    if sample.is_categorical(name):
        categories = sample.table.categories(name)
        return categories.codes, len(categories.labels)
    values = sample.table.numbers(name)
    cuts = np.unique(values)
    if len(cuts) > NUMERIC_CLASSES:
        cuts = np.quantile(values, np.arange(1, NUMERIC_CLASSES) / NUMERIC_CLASSES)
    return np.searchsorted(cuts, values), len(cuts) + 1
