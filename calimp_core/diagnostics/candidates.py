"""Which columns are candidates for the auxiliary vector, and the categories in which tables show them."""

from collections.abc import Sequence

import numpy as np

from calimp_core.auxiliary.recode import grouped, quantile_cuts, with_missing_category
from calimp_core.design.columns import role_columns
from calimp_core.design.sample import Sample
from calimp_core.files.categories import Categories
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.sample import SampleSpec

MAX_UNGROUPED_VALUES = 12
ROWS_PER_CATEGORY = 5  # Text that is finer than this is taken for a name or a remark.
ENOUGH_TO_JUDGE = 20


def data_columns(sample: Sample) -> list[str]:
    return columns_without_a_role(sample.table, sample.spec)


def columns_without_a_role(table: Table, spec: SampleSpec) -> list[str]:
    """The table's columns, less those that only describe the design or the response."""
    taken = role_columns(table, spec)
    return [name for name in table.columns if name not in taken]


def nonrespondents(sample: Sample) -> Mask:
    return sample.response.nonrespondent | sample.response.unknown_eligibility


def is_answer(sample: Sample, name: str) -> bool:
    """Whether a column was collected in the survey: most nonrespondents lack it, or all have one filler code."""
    column, silent = sample.table[name], nonrespondents(sample)
    if not silent.any():
        return False
    if column.missing()[silent].mean() > 0.5:
        return True
    values = column.numbers(name) if column.kind == "number" else column.categories().codes
    if not (values[silent] == values[silent][0]).all():
        return False
    share_alike = np.mean(values[sample.response.respondent] == values[silent][0])
    return bool(share_alike ** silent.sum() < 0.5**ENOUGH_TO_JUDGE and silent.sum() >= ENOUGH_TO_JUDGE)


def is_tabular(sample: Sample, name: str) -> bool:
    """Whether a column varies, and is either numbers or a manageable set of categories."""
    column = sample.table[name]
    if column.kind == "number" and not sample.is_categorical(name):
        values = column.numbers(name)
        return bool(np.fmin.reduce(values) < np.fmax.reduce(values))
    if not sample.is_categorical(name):
        return False
    return 1 < len(column.categories().labels) <= max(MAX_UNGROUPED_VALUES, sample.table.rows // ROWS_PER_CATEGORY)


def default_candidates(sample: Sample, study: Sequence[str]) -> tuple[str, ...]:
    names = [name for name in data_columns(sample) if name not in study]
    return tuple(name for name in names if is_tabular(sample, name) and not is_answer(sample, name))


def table_categories(sample: Sample, name: str, groups: int) -> Categories:
    """A variable's categories, or its quantile groups if it has many numeric values. Gaps form a category."""
    table = sample.table
    if not sample.is_categorical(name):
        values = table.numbers(name)
        if len(np.unique(values)) > MAX_UNGROUPED_VALUES:
            return with_missing_category(grouped(values, quantile_cuts(values, groups)))
    return with_missing_category(table.categories(name))
