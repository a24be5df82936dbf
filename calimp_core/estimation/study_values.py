"""The values of a study variable, or of a category's indicator, with their imputation."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from calimp_core.errors import InputError, suggestion
from calimp_core.imputation.result import Completed, ImputedVariable
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.variables.asked import applicable_rows

_FILL = "Impute it, or drop incomplete records so that they are treated as nonresponse."


@dataclass(frozen=True)
class StudyValues:
    """A variable, the indicator of one `category`, or that of lying `above` a limit; 0 where it is missing.

    Two of one data set are equal if they describe the same thing. Any other function of a variable has an object of its
    own as `function`.
    """

    name: str
    values: Vector = field(compare=False)
    imputation: ImputedVariable | None = field(default=None, compare=False)
    category: str | None = None
    above: float | None = None
    function: object = None

    @property
    def is_indicator(self) -> bool:
        return self.category is not None or self.above is not None


@dataclass(frozen=True, kw_only=True)
class EachCategory(StudyValues):
    """The indicators of several categories, as layers. In place of values it has each row's layer, plus 1; or 0."""

    labels: tuple[str, ...]
    codes: Indices = field(compare=False)

    def layer(self, layer: int) -> StudyValues:
        return StudyValues(self.name, (self.codes == layer + 1).astype(float), self.imputation, self.labels[layer])


def each_category(data: Completed, rows: Mask, name: str, labels: Sequence[str]) -> EachCategory:
    first, categories = study_values(data, rows, name, labels[0]), data.table.categories(name)
    codes: Indices = np.add(categories.codes, 1, dtype=np.intp)
    if tuple(labels) != categories.labels:
        layers = np.zeros(len(categories.labels) + 1, dtype=np.intp)
        layers[[categories.labels.index(label) + 1 for label in labels]] = np.arange(1, len(labels) + 1)
        codes = layers.take(codes)
    if first.name in data.table.relations.applies:
        codes = codes * applicable_rows(data.table, first.name, rows)
    return EachCategory(first.name, np.zeros(0), first.imputation, "(each)", labels=tuple(labels), codes=codes)


def study_values(data: Completed, rows: Mask, name: str, category: str | None = None) -> StudyValues:
    """The variable must be known on `rows`, as far as it applies to them. Elsewhere it is 0."""
    table, column = data.table, data.table.resolve(name)
    imputation, asked = data.imputation_of(column), None
    if column in table.relations.applies:
        asked = applicable_rows(table, column, rows)
        rows = rows & asked
    if category is None:
        values = table.numbers(name)
        missing = np.isnan(values)
        table.require(name, missing & rows, "study variable", _FILL, "gaps")
        return StudyValues(column, np.where(missing if asked is None else missing | ~asked, 0.0, values), imputation)
    categories = table.categories(name)
    table.require(
        name, categories.missing & rows, "study variable", f'{_FILL} Or give it a "missing" category.', "gaps"
    )
    code = categories.find(category)
    if code is None:
        raise InputError(f'"{name}" has no category "{category}".', suggestion(category, categories.labels))
    if imputation is not None and imputation.is_computed:
        raise InputError(
            f'"{name}" is used as categories, but some of its values were computed rather than taken from a donor.',
            "Impute it by hot deck or nearest neighbour, or estimate the mean of a 0/1 variable.",
            code="computed_categories",
        )
    holds = categories.codes == code
    values = (holds if asked is None else holds & asked).astype(float)
    return StudyValues(column, values, imputation, categories.labels[code])


def being_asked(data: Completed, rows: Mask, name: str) -> StudyValues:
    """The indicator of the units to which a variable applies."""
    return StudyValues(data.table.resolve(name), applicable_rows(data.table, name, rows).astype(float), None, "(asked)")
