"""Whom a question applies to. Elsewhere its blank is no gap."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from calimp_core.errors import InputError, quoted, rows_text, say
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import applicability, comparisons_in, parse_condition
from calimp_core.linalg.arrays import Mask

NOT_APPLICABLE = "(not applicable)"
_NO_ANSWER = re.compile(
    r"refus|declin|prefer not|rather not|(do ?n.?t|not) know|no (answer|response|opinion)|not (appl|stated|asked|sure)"
    r"|missing|unknown|skipped|^(n/?a|dk)$|vet (ej|inte)|ej svar|keine angabe|wei(ß|ss) nicht|ne sait pas|no sabe",
    re.IGNORECASE,
)


def reads_as_no_answer(label: str) -> bool:
    return bool(_NO_ANSWER.search(label))


def not_applicable(table: Table, name: str) -> Mask:
    """The rows to which the variable is known not to apply."""
    return applicability(table, name) == 0 if table.relations.applies else np.zeros(table.rows, dtype=bool)


def item_missing(table: Table, name: str) -> Mask:
    """The rows that lack a value, although the variable applies to them or may do so."""
    return table[name].missing() & ~not_applicable(table, name)


def answered(table: Table, name: str) -> Mask:
    return ~table[name].missing() & ~not_applicable(table, name)


def applicable_rows(table: Table, name: str, among: Mask) -> Mask:
    """The rows to which the variable may apply. For each row of `among`, that must be known."""
    values = applicability(table, name)
    if (unknown := among & (values != 0) & (values != 1)).any():
        lacking = [other for other in filters_of(table, [name]) if (item_missing(table, other) & unknown).any()]
        raise InputError(
            say(f'It is unknown whether "{name}" applies in ', rows_text(unknown), f": {quoted(lacking)} is missing."),
            f"Impute {quoted(lacking)}.",
            "imputation",
            code="gaps",
        )
    return values != 0


def tested_by(table: Table, name: str) -> list[str]:
    """The variables whose values the condition of this one compares."""
    text = table.relations.applies.get(table.resolve(name))
    parts = comparisons_in(parse_condition(text)) if text else ()
    return list(dict.fromkeys(table.resolve(part.variable) for part in parts if part.relation != "missing"))


def filters_of(table: Table, names: Iterable[str]) -> list[str]:
    """All that decides whom these variables apply to, each after its own filters, and a recode after its source."""
    found: list[str] = []
    for name in names if table.relations.applies else ():
        for other in tested_by(table, name):
            found += [*filters_of(table, [other]), table.relations.origin(other), other]
    return list(dict.fromkeys(found))


def depending_on(table: Table, names: Collection[str]) -> set[str]:
    """The questions that are filtered by some of `names`, and the recodes of these."""
    asked_later = {other for other in table.relations.applies if {*names} & {*filters_of(table, [other])}}
    return asked_later | {other for other, recode in table.relations.derived.items() if recode.source in names}


def with_not_applicable(table: Table, name: str, as_category: bool, rows: Mask | None = None) -> Column:
    """The column with a category of its own, or with 0, where it does not apply or else in `rows`."""
    rows = not_applicable(table, name) if rows is None else rows
    if not rows.any():
        return table[name]
    if not as_category:
        return NumberColumn(np.where(rows, 0.0, table.numbers(name)))
    old = table.categories(name)
    labels = tuple(dict.fromkeys([*old.labels, NOT_APPLICABLE]))
    return CategoryColumn(Categories(np.where(rows, labels.index(NOT_APPLICABLE), old.codes), labels, old.aliases))
