"""Statistics as functions of totals, and their linearised variables."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from calimp_core.errors import InputError, suggestion
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.expression import Expression, Operation, Total, evaluate, parse_expression
from calimp_core.imputation.result import Completed, ImputationModel, ImputedVariable
from calimp_core.linalg.arrays import Mask, Matrix, Vector
from calimp_core.recipe.estimate import EstimateSpec

MAX_CATEGORIES = 500
_FILL = "Impute it, or drop incomplete records so that they are treated as nonresponse."
_USES = {
    "total": {"variable", "compensation"},
    "mean": {"variable"},
    "count": {"variable", "category", "compensation"},
    "proportion": {"variable", "category"},
    "ratio": {"variable", "denominator"},
    "quantile": {"variable", "probability"},
    "median": {"variable"},
    "expression": {"expression"},
}


@dataclass(frozen=True, eq=False)
class StudyValues:
    """A study variable or a category's indicator, 0 on rows that do not count, with its imputation if any."""

    values: Vector
    imputation: ImputedVariable | None = None
    model: ImputationModel | None = None


@dataclass(frozen=True, eq=False)
class Linearised:
    """A statistic in each domain.

    variable: (rows, domains), whose weighted total has the statistic's variance.
    slopes: for each imputed y, the derivative a_k of that variable in y_k, (rows, domains).
    """

    estimates: Vector
    variable: Matrix
    slopes: dict[StudyValues, Matrix] = field(default_factory=dict)


def keys_of(statistic: str) -> set[str]:
    """The keys of an estimate that a statistic reads."""
    return _USES[statistic]


def check_keys(spec: EstimateSpec) -> None:
    uses = _USES[spec.statistic]
    optional = {"category", "compensation", *(["variable"] if spec.statistic == "count" and not spec.category else [])}
    for key in sorted(set().union(*_USES.values())):
        given = getattr(spec, key) is not None
        if given and key not in uses:
            raise InputError(f'The {spec.statistic} "{spec.title}" does not use "{key}".', "Remove it.")
        if not given and key in uses - optional:
            raise InputError(f'The {spec.statistic} "{spec.title}" needs "{key}".', "Choose it.")


def expressions(spec: EstimateSpec, data: Completed, rows: Mask) -> dict[str, Expression]:
    """The statistic as a function of totals, by output name; a categorical variable gives one for each category."""
    total, count = Total(spec.variable), Total()
    if spec.statistic in ("count", "proportion") and spec.variable is not None:
        if spec.category is not None:
            labels = {spec.name or f"{spec.variable}={spec.category}": spec.category}
        else:
            labels = {f"{spec.title}={label}": label for label in _categories_present(spec.variable, data, rows)}
        counts = {name: Total(None, ((spec.variable, label),)) for name, label in labels.items()}
        return {
            name: part if spec.statistic == "count" else Operation("/", part, count) for name, part in counts.items()
        }
    if spec.expression is not None:
        return {spec.title: parse_expression(spec.expression)}
    if spec.statistic in ("mean", "ratio"):
        return {spec.title: Operation("/", total, Total(spec.denominator))}
    return {spec.title: total}


def _categories_present(name: str, data: Completed, rows: Mask) -> list[str]:
    cells = data.table.crossing([name], rows)
    if cells.count > MAX_CATEGORIES:
        raise InputError(
            f'"{name}" has {cells.count:,} categories, and the limit is {MAX_CATEGORIES}.',
            "Group it first, choose one category, or estimate its mean.",
        )
    # With no category at all, a placeholder lets the check for missing values speak.
    return [cells.values(cell)[0] for cell in range(cells.count)] or [""]


def study_values(data: Completed, rows: Mask, name: str, category: str | None = None) -> StudyValues:
    table = data.table
    imputation = data.variables.get(table.resolve(name))
    imputation = imputation if imputation is not None and imputation.imputed.any() else None
    if category is None:
        values = table.numbers(name)
        table.require(name, np.isnan(values) & rows, "study variable", _FILL)
        values, model = np.where(rows, values, 0.0), imputation.model if imputation else None
    else:
        categories = table.categories(name)
        table.require(name, categories.missing & rows, "study variable", f'{_FILL} Or give it a "missing" category.')
        code = categories.find(category)
        if code is None:
            raise InputError(f'"{name}" has no category "{category}".', suggestion(category, categories.labels))
        values, model = ((categories.codes == code) & rows).astype(float), None
        if imputation is not None and imputation.is_computed:
            raise InputError(
                f'"{name}" is used as categories, but some of its values were computed rather than taken from a donor.',
                "Impute it by hot deck or nearest neighbour, or estimate the mean of a 0/1 variable.",
            )
    return StudyValues(values, imputation, (model or imputation.model_of(values)) if imputation else None)


def linearise(
    expression: Expression, data: Completed, weights: Vector, domains: Domains, variable: bool = True
) -> Linearised:
    """With `variable` false, only the estimates are computed."""
    variables: dict[tuple[str, str | None], StudyValues] = {}

    def factors(total: Total) -> list[StudyValues]:
        named: list[tuple[str, str | None]] = [*([(total.variable, None)] if total.variable else []), *total.conditions]
        keys = [(data.table.resolve(name), category) for name, category in named]
        for key in keys:
            if key not in variables:
                variables[key] = study_values(data, domains.rows, *key)
        return [variables[key] for key in dict.fromkeys(keys)]

    def product(parts: list[StudyValues]) -> Vector:
        return parts[0].values if len(parts) == 1 else np.prod([np.ones(len(weights)), *(p.values for p in parts)], 0)

    estimates, gradient = evaluate(expression, lambda total: domains.sums(weights * product(factors(total))))
    defined = reduce(np.logical_and, map(np.isfinite, gradient.values()), np.isfinite(estimates))
    estimates = np.where(defined, estimates, np.nan)
    if not variable:
        return Linearised(estimates, None)
    terms = [(factors(total), np.where(defined, slope, 0.0)) for total, slope in gradient.items()]
    slopes = {
        item: domains.matrix(
            [(product([p for p in parts if p is not item]), slope) for parts, slope in terms if item in parts]
        )
        for item in variables.values()
        if item.imputation is not None
    }
    linear = domains.matrix([(product(parts), slope) for parts, slope in terms])
    return Linearised(estimates, linear, slopes)
