"""What the diagnostics of bias share: who answered, and which variable a statistic is about."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, suggestion
from calimp_core.estimation.estimator import QUANTILES
from calimp_core.estimation.expression import Expression, Operation, Total
from calimp_core.estimation.linearise import check_keys, expressions
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.recipe.estimate import EstimateSpec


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


def responded(sample: Sample) -> Mask:
    """The units that answered, whether the others are then reweighted for or imputed."""
    return (sample.counted & sample.response.respondent) | sample.response.overcoverage


def require_nonresponse(sample: Sample) -> None:
    if sample.spec.respondents_only:
        raise InputError("The file holds respondents only.", "This needs a row for every nonrespondent too.", "data")
    if responded(sample).all():
        raise InputError("Every sampled unit responded, so there is no unit nonresponse to judge.")


def subjects(spec: EstimateSpec, data: Completed, rows: Mask) -> dict[str, Subject | None]:
    """By output name, the first variable that the statistic sums, or else the first category that it counts."""
    check_keys(spec)
    if spec.statistic in QUANTILES:
        return {spec.title: Subject(data.table.resolve(spec.variable or ""))}
    found = {}
    for name, expression in expressions(spec, data, rows).items():
        totals = list(_totals(expression))
        summed = (Subject(data.table.resolve(total.variable)) for total in totals if total.variable)
        counted = (Subject(data.table.resolve(v), label) for total in totals for v, label in total.conditions)
        found[name] = next(summed, None) or next(counted, None)
    return found


def _totals(expression: Expression) -> Iterator[Total]:
    if isinstance(expression, Total):
        yield expression
    elif isinstance(expression, Operation):
        yield from _totals(expression.left)
        yield from _totals(expression.right)
