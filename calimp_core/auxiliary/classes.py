"""The sample's variables in the classes by which a calibration knows them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from calimp_core.auxiliary.model import Term
from calimp_core.auxiliary.ranges import overlapping, ranges_of
from calimp_core.auxiliary.recode import MISSING_LABEL
from calimp_core.auxiliary.totals import Totals
from calimp_core.design.sample import Sample
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column
from calimp_core.files.table import Table
from calimp_core.variables.asked import with_not_applicable


def as_calibrated(sample: Sample, terms: Sequence[Term], sample_terms: Sequence[Term], totals: Totals | None) -> Table:
    """What does not apply is 0, or a category of its own. A "missing" category without a total is a gap."""
    table = sample.table
    known, within = ({table.resolve(name) for term in level for name in term} for level in (terms, sample_terms))
    columns: dict[str, Column] = {}
    if totals is not None:
        table = in_ranges_of(table, totals, known - within)
        for name in (name for name in known - within if table[name].kind == "text"):
            old = table.categories(name)
            if MISSING_LABEL in old.labels and MISSING_LABEL not in _labels_of(table, totals, name):
                codes = np.where(old.codes == old.labels.index(MISSING_LABEL), -1, old.codes)
                table = table.with_columns({name: CategoryColumn(replace(old, codes=codes))})
    for name in (known | within) & {*table.relations.applies}:
        columns[name] = with_not_applicable(table, name, sample.is_categorical(name))
    return table.with_columns(columns) if columns else table


def in_ranges_of(table: Table, totals: Totals, names: Iterable[str]) -> Table:
    """Numbers such as ages, in the groups such as "18-29" that the totals have for them. Others stay as they are."""
    for name in filter(None, map(table.find, names)):
        labels = _labels_of(table, totals, name) if table[name].kind == "number" else []
        ranges = ranges_of(labels) if labels else {}
        if all(limits.low == limits.high for limits in ranges.values()) or overlapping(ranges):
            continue
        values, old = table.numbers(name), table.categories(name)
        groups = sorted(ranges, key=ranges.__getitem__)
        codes = np.where(old.missing, -1, old.codes + len(groups))
        for code, label in enumerate(groups):
            low, high, closed = ranges[label]
            # "18-29" holds those who are 29.5 years old, unless the next group does.
            end = high if not closed else high + 1 if high % 1 == 0 and low < high else np.nextafter(high, np.inf)
            codes[(values >= low) & (values < end)] = code
        table = table.with_columns({name: CategoryColumn(_occurring(codes, [*groups, *old.labels]))})
    return table


def _occurring(codes: np.ndarray, labels: Sequence[str]) -> Categories:
    used = np.unique(codes[codes >= 0])
    return Categories(np.where(codes < 0, -1, np.searchsorted(used, codes)), tuple(labels[code] for code in used))


def _labels_of(table: Table, totals: Totals, name: str) -> list[str]:
    """The categories of a variable of the sample that have a total."""
    columns = (own for margin in totals.margins for other, own in margin.classes.items() if table.find(other) == name)
    return list(dict.fromkeys(own.labels[code] for own in columns for code in np.unique(own.codes).tolist()))
