"""One question by one background variable: its cells, whether they differ, and how far single units dominate them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.analysis.analysis import Analysis
from calimp_core.analysis.stages import at_step
from calimp_core.analysis.table_specs import is_of_categories
from calimp_core.auxiliary.recode import MISSING_LABEL
from calimp_core.errors import Finding, InputError
from calimp_core.estimation.contrasts import Sourced, SumsOfPairs
from calimp_core.estimation.distribution_terms import members
from calimp_core.estimation.domains import build_domains
from calimp_core.estimation.layout import Layout
from calimp_core.estimation.results import Estimates
from calimp_core.estimation.statistics import statistic_of
from calimp_core.estimation.table_tests import FTest, equal_values, pair_p_values, rao_scott
from calimp_core.grammar.conditions import name_text
from calimp_core.linalg.arrays import Dense, Indices, Vector, divide
from calimp_core.linalg.threads import on_one_thread
from calimp_core.recipe.estimate import EstimateSpec

MAX_TESTED_CELLS = 400
MAX_COLUMNS = 500
_MOST_ROWS_PREPARED = 100_000


@dataclass(frozen=True, eq=False)
class CrossTable:
    """`results` has one for each row. Each begins with the whole population, and then has a domain for each column.

    p_values: (rows, domains, domains), between two columns and not yet adjusted; NaN where they are not compared.
    test: of all the columns together, and `method` its name; None where the statistic has none.
    """

    spec: EstimateSpec
    results: tuple[Estimates, ...]
    p_values: Dense
    test: FTest | None = None
    method: str = ""
    findings: tuple[Finding, ...] = ()


def prepare_tables(analysis: Analysis) -> None:
    """Do what all tables of categories share, where that takes too short a time to hold anything else up."""
    if analysis.completion.is_multiple or analysis.table.rows > _MOST_ROWS_PREPARED:
        return
    with suppress(InputError), on_one_thread():  # The first table will be refused with it.
        (data_set,) = analysis.completion.data_sets()
        data_set.reweighting.prepare(bool(data_set.data.filled) and analysis.completion.options.robust)


def cross_table(analysis: Analysis, spec: EstimateSpec) -> CrossTable:
    def cached() -> CrossTable:
        with at_step("tables"):
            keys = (analysis.completion.data_sets(), analysis.completion.method())
            return analysis.cache.call_with_others(
                _cross_tables,
                lambda specs: (*keys, specs),
                spec,
                lambda: next((question.specs for question in analysis.questions if spec in question.specs), ()),
                analysis.cache_size,
                {"analysis": analysis},
            )

    return analysis.once((CrossTable, spec), cached)


@on_one_thread()
def _cross_tables(
    data_sets: object, method: object, specs: Sequence[EstimateSpec], analysis: Analysis
) -> list[CrossTable]:
    """The first two arguments say, for the cache, all that the `analysis` brings to the result."""
    tables = [_untested(analysis, spec) for spec in specs]
    comparisons = {
        at: _Comparison(analysis, table, columns) for at, (table, columns) in enumerate(tables) if len(columns)
    }
    sums = analysis.each_contrasted([each.sums.contrasts for each in comparisons.values()]) if comparisons else []
    tested = {at: each.tested(own) for (at, each), own in zip(comparisons.items(), sums, strict=True)}
    return [tested.get(at, table) for at, (table, _) in enumerate(tables)]


def _untested(analysis: Analysis, spec: EstimateSpec) -> tuple[CrossTable, Indices]:
    """The cells, and the columns that are to be compared."""
    is_wide = any(len(analysis.table.categories(name).labels) > MAX_COLUMNS for name in spec.by)
    if is_wide and (count := analysis.table.crossing(spec.by).count) > MAX_COLUMNS:
        problem = f'The background variable "{spec.by[0]}" has {count:,} categories, and the limit is {MAX_COLUMNS}.'
        raise InputError(problem, "Group it first.")
    results, none = analysis.table_cells(spec), np.zeros(0, dtype=np.intp)
    width = len(results[0].domains)
    p_values = np.full((len(results), width, width), np.nan)
    # Totals differ as the columns' sizes do, and a variable differs from itself, so neither is worth a test.
    if not spec.by or spec.variable in spec.by or statistic_of(spec).is_sum():
        return CrossTable(spec, results, p_values), none
    # Those who lack the background variable are shown, but a difference from them is none between its categories.
    is_known = [MISSING_LABEL not in results[0].categories[domain].values() for domain in results[0].domains[1:]]
    columns = 1 + np.flatnonzero(np.all([result.variance[1:] >= 0 for result in results], axis=0) & is_known)
    if (cells := len(results) * len(columns)) > MAX_TESTED_CELLS:
        message = f'"{spec.title}" by "{spec.by[0]}" has {cells:,} cells, and only {MAX_TESTED_CELLS} can be tested.'
        untested = Finding("not_tested", "tables", message, "Merge categories.")
        return CrossTable(spec, results, p_values, FTest(), findings=(untested,)), none
    return CrossTable(spec, results, p_values, FTest()), columns if len(columns) > 1 else none


class _Comparison:
    """Of some columns of a table. It needs the variances of the `sums` of their cells."""

    def __init__(self, analysis: Analysis, table: CrossTable, columns: Indices) -> None:
        self.analysis, self.table, self.columns = analysis, table, columns
        spec, results, width = table.spec, table.results, len(table.results[0].domains)
        self.values, self.is_share = np.array([result.values[columns] for result in results]), is_of_categories(spec)
        # The columns' own shares cancel from the test unless a cell is empty.
        margins = _margins(analysis, spec, results[0], columns) if self.is_share and (self.values == 0).any() else []
        cells = np.arange(len(results))[:, None] * width + columns
        self.places = np.append(cells, len(results) * width + np.arange(len(margins)))
        self.pairs = first, second = np.triu_indices(len(self.places), 1)
        sourced = [*((spec, result) for result in results), *margins]
        self.sums = SumsOfPairs(sourced, self.places[first], self.places[second])

    def tested(self, sums: Estimates) -> CrossTable:
        table, columns, values = self.table, self.columns, self.values
        spec, results, p_values = table.spec, table.results, table.p_values.copy()
        covariance = np.diag(self.sums.variances[self.places])
        covariance[self.pairs] = covariance.T[self.pairs] = self.sums.covariances(sums)
        if np.isnan(covariance).any():
            message = f'"{spec.title}" by "{spec.by[0]}" is not tested, since some of its covariances are unknown.'
            return replace(table, findings=(Finding("not_tested", "tables", message, "Merge categories."),))
        rows = np.arange(len(results))
        within_rows = covariance[: values.size, : values.size].reshape(*values.shape, *values.shape)[rows, :, rows]
        of_cells = np.array([result.degrees_of_freedom for result in results])
        trials = results[0].bases.answered[columns] if self.is_share else None
        found = pair_p_values(values, within_rows, of_cells[:, columns], of_cells.max(axis=1), trials)
        p_values[np.ix_(rows, columns, columns)] = found
        freedom = _freedom(self.analysis, spec, results)
        if not self.is_share:
            return CrossTable(spec, results, p_values, equal_values(values[0], covariance, freedom), "wald")
        sizes = _sizes(self.analysis, spec, results[0])[columns]
        return CrossTable(spec, results, p_values, _independence(values, sizes, covariance, freedom), "rao_scott")


def _independence(shares: Dense, sizes: Vector, covariance: Dense, freedom: float) -> FTest:
    """From the shares within each column, and the covariance of those and of the columns' own shares if it has them."""
    of_columns, occurs = sizes / sizes.sum(), shares.any(axis=1)
    slopes = np.diag(np.tile(of_columns, len(shares)))
    if len(covariance) > shares.size:
        slopes = np.hstack([slopes, np.vstack([np.diag(row) for row in shares])])
    slopes = slopes[np.repeat(occurs, len(sizes))]
    return rao_scott((shares * of_columns)[occurs], slopes @ covariance @ slopes.T, freedom)


def _margins(analysis: Analysis, spec: EstimateSpec, result: Estimates, columns: Indices) -> list[Sourced]:
    """Each column's share of the population; none where the columns are not just the variable's categories."""
    answered = f"not missing({name_text(spec.variable or '')})" if spec.gaps == "exclude" else None
    where = " and ".join(f"({part})" for part in (spec.where, answered) if part) or None
    margin = spec.but(variable=spec.by[0], by=(), where=where)
    try:
        by_name = {each.name: each for each in analysis.estimate(margin)}
    except InputError:
        return []
    found = [by_name.get(result.domains[column]) for column in columns]
    is_same = all(each is not None and each.respondents[0] == result.respondents[columns].sum() for each in found)
    return [(margin, each) for each in found if each is not None] if is_same else []


def _sizes(analysis: Analysis, spec: EstimateSpec, result: Estimates) -> Vector:
    """The weighted size of each domain, summed over the completed data sets."""
    sizes = dict.fromkeys(result.domains, 0.0)
    for data_set in analysis.completion.data_sets():
        layout = Layout.of(data_set, spec)
        for label, size in zip(layout.domains.labels, layout.size.tolist(), strict=True):
            sizes[label] += size
    return np.array(list(sizes.values()))


def _freedom(analysis: Analysis, spec: EstimateSpec, results: Sequence[Estimates]) -> float:
    """The design's. Under multiple imputation, the harmonic mean of the pooled ones of the whole population's cells."""
    if analysis.completion.is_multiple:
        return float(1 / np.nanmean([1 / result.degrees_of_freedom[0] for result in results]))
    return float(Layout.of(analysis.completion.data_sets()[0], spec).design_freedom[0])


def dominance(analysis: Analysis, table: CrossTable, largest: int) -> Vector:
    """By domain, the share of Σ |w y| that the `largest` units give. It is 0 where no amounts are summed."""
    spec, labels = table.spec, table.results[0].domains
    if is_of_categories(spec) or not statistic_of(spec).is_smooth:
        return np.zeros(len(labels))
    data_set = analysis.completion.data_sets()[0]
    domains = build_domains(data_set.sample, data_set.data.table, spec)
    amounts = np.nan_to_num(np.abs(data_set.weights * data_set.data.table.numbers(spec.variable or "")))
    shares = [divide(np.sort(amounts[rows])[-largest:].sum(), amounts[rows].sum(), 0.0) for rows in members(domains)]
    by_label = dict(zip(domains.labels, map(float, shares), strict=True))
    return np.array([by_label.get(label, 0.0) for label in labels])
