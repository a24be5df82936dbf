"""The linearised variable of a statistic that rests on a whole distribution: a function of the study variable."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from calimp_core.errors import Finding
from calimp_core.estimation.domains import Domains
from calimp_core.estimation.linearised import Term
from calimp_core.estimation.study_values import StudyValues
from calimp_core.linalg.arrays import Indices, Vector, rows_by_group

Function = Callable[[Vector], Vector]


def members(domains: Domains) -> list[Indices]:
    """The rows of each domain, the whole population first."""
    rows, cells = np.flatnonzero(domains.rows), domains.cells
    return [rows, *(rows[group] for group in (rows_by_group(cells.codes[rows], cells.count) if cells else ()))]


def is_naive(variable: StudyValues) -> bool:
    """Whether its imputed values are predictions, of which no function can be taken for one of a real value."""
    return variable.imputation is not None and not variable.imputation.keeps_distribution


def of_function(variable: StudyValues, values: Vector) -> StudyValues:
    """`values` are a function of the variable, and so were imputed with it."""
    imputation = None if variable.imputation is None or is_naive(variable) else variable.imputation.of_function(values)
    return StudyValues(variable.name, values, imputation, function=object())


def function_terms(variable: StudyValues, domains: Domains, functions: Sequence[Function | None]) -> Iterator[Term]:
    """Each domain's own function of the variable; None where it has no estimate.

    A donor may lie in another domain than its recipient, so after imputation each function is taken on all rows.
    """
    y, column = variable.values, np.arange(domains.count)
    is_followed = variable.imputation is not None and not is_naive(variable)
    for place, function in enumerate(functions if is_followed else functions[:1]):
        if function is not None:
            yield Term((of_function(variable, function(y)),), 1.0 * (column == place))
    if functions[1:] and not is_followed:
        own = np.zeros(len(y))
        for rows, function in zip(members(domains)[1:], functions[1:], strict=True):
            own[rows] = 0.0 if function is None else function(y[rows])
        yield Term((of_function(variable, own),), (column > 0).astype(float))


def about_predictions(name: str, *variables: StudyValues) -> dict[str, Any]:
    """The fields `is_naive` and `findings` of a linearised statistic of these variables' distributions."""
    findings = []
    for variable in dict.fromkeys(filter(is_naive, variables)):
        message = (
            f'"{name}" is biased, since the imputed values of "{variable.name}" are predictions, which vary less than '
            "real values do. Its interval is naive too: it takes them as observed."
        )
        remedy = "Impute by donors or with random residuals, or use multiple imputation."
        findings.append(Finding("naive_distribution", "imputation", message, remedy))
    return {"is_naive": bool(findings), "findings": tuple(findings)}
