"""Checking edit rules, and deducing the values that they leave no doubt about."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np
import pandas as pd

from calimp_core.errors import Finding, counted, rows_aside, say
from calimp_core.files.columns import NumberColumn
from calimp_core.files.table import Table
from calimp_core.grammar.rules import Rule, in_own_spelling, parse_rule
from calimp_core.linalg.arrays import Dense, Mask, Vector
from calimp_core.variables.asked import not_applicable

TOLERANCE = 1e-9


class Edits:
    """The rules of a table as A x ≤ b or A x = b. `values` is (rows, names), with 0 where a variable does not apply.

    A rule says nothing about a row to which none of its variables applies.
    """

    def __init__(self, table: Table) -> None:
        self.rules: Sequence[Rule] = [in_own_spelling(parse_rule(t), table.resolve) for t in table.relations.rules]
        self.names = list(dict.fromkeys(name for rule in self.rules for name in rule.coefficients))
        self.matrix = np.array([[rule.coefficients.get(name, 0.0) for name in self.names] for rule in self.rules])
        self.limits = np.array([rule.limit for rule in self.rules])
        self.is_equality = np.array([rule.is_equality for rule in self.rules])
        skipped = np.column_stack([not_applicable(table, name) for name in self.names])
        self.values = np.where(skipped, 0.0, np.column_stack([table.numbers(name) for name in self.names]))
        self.concerns: Mask = ~skipped @ (self.matrix != 0).T

    def excess(self, values: Dense) -> Dense:
        """(rows, rules): A x − b, and 0 where only rounding keeps it from that. A gap counts as 0."""
        known = np.nan_to_num(values)
        excess = known @ self.matrix.T - self.limits
        return np.where(np.abs(excess) > TOLERANCE * (np.abs(known) @ np.abs(self.matrix.T)), excess, 0.0)

    @property
    def checkable(self) -> Mask:
        """(rows, rules): where a rule concerns a row, and none of its variables is missing."""
        return self.concerns & ~(np.isnan(self.values) @ (self.matrix != 0).T)

    def breaks(self, values: Dense, checkable: Mask) -> Mask:
        excess = self.excess(values)
        return checkable & np.where(self.is_equality, excess != 0, excess > 0)

    def completed(self, amounts: Mask) -> Dense:
        """The values, with the gaps that equalities fill: a rule's only gap, or `amounts` for which nothing is left."""
        values = self.values.copy()
        while True:
            gaps_left = int(np.isnan(values).sum())
            for index in np.flatnonzero(self.is_equality).tolist():
                _deduce(self, index, values, amounts)
            if np.isnan(values).sum() == gaps_left:
                return values

    def leaving_room(self, gaps: Mask, amounts: Mask) -> tuple["Edits", Mask]:
        """These rules and the inequalities that they imply, and for each (row, rule) whether it binds despite the gaps.

        If own + bank + other = 100 and `other` is an amount that stays missing, then own + bank ≤ 100.
        """
        wider, equal = copy(self), np.flatnonzero(self.is_equality)
        sources = np.r_[np.arange(len(self.limits)), equal, equal]
        signs = np.r_[np.ones(len(self.limits) + len(equal)), -np.ones(len(equal))]
        wider.matrix, wider.limits = self.matrix[sources] * signs[:, None], self.limits[sources] * signs
        wider.is_equality = np.r_[self.is_equality, np.zeros(2 * len(equal), dtype=bool)]
        can_only_add = (wider.matrix > 0) & amounts & ~wider.is_equality[:, None]
        is_open = gaps @ ((wider.matrix != 0) & ~can_only_add).T
        is_needed = (gaps @ (wider.matrix != 0).T) | (np.arange(len(sources)) < len(self.limits))
        return wider, self.concerns[:, sources] & ~is_open & is_needed


def never_negative(values: Dense) -> Mask:
    """For each column, whether no known value is negative."""
    return np.asarray(~(values < 0).any(axis=0))


def deduced(table: Table) -> dict[str, NumberColumn]:
    """The columns in which equalities fill some gaps."""
    if not table.relations.rules:
        return {}
    edits = Edits(table)
    values = edits.completed(never_negative(edits.values))
    new = np.isnan(edits.values) & ~np.isnan(values)
    return {
        name: NumberColumn(np.where(new[:, place], values[:, place], table.numbers(name)))
        for place, name in enumerate(edits.names)
        if new[:, place].any()
    }


def _deduce(edits: Edits, index: int, values: Dense, amounts: Mask) -> None:
    coefficients = edits.matrix[index]
    rows = np.flatnonzero(edits.concerns[:, index] & np.isnan(values[:, coefficients != 0]).any(axis=1))
    gaps, rest = np.isnan(values[rows]) & (coefficients != 0), -edits.excess(values[rows])[:, index]
    alone = gaps.sum(axis=1) == 1
    one_sign = np.abs(gaps @ np.sign(coefficients)) == gaps.sum(axis=1)
    settled = alone | ((rest == 0) & one_sign & ~(gaps & ~amounts).any(axis=1))
    row, column = np.nonzero(gaps & settled[:, None])
    values[rows[row], column] = rest[row] / coefficients[column] + 0.0


def failures(table: Table, rows: Mask) -> pd.DataFrame:
    """One line for each rule that one of `rows` breaks: its position from 0, and the left side less the right."""
    edits = Edits(table)
    row, rule = np.nonzero(edits.breaks(edits.values, edits.checkable & rows[:, None]))
    signs: Vector = np.array([each.sign for each in edits.rules])
    difference = edits.excess(edits.values[row])[np.arange(len(row)), rule] * signs[rule]
    texts = np.array([each.text for each in edits.rules], dtype=object)
    return pd.DataFrame({"position": row, "rule": texts[rule], "difference": difference})


def about_observed(table: Table, rows: Mask) -> Iterator[Finding]:
    why, remedy = ". Observed values never change.", "Correct them, or blank them so that they are imputed."
    return _about(failures(table, rows), table.rows, "rule_broken", why, remedy) if table.relations.rules else iter(())


def about_unmended(collected: Table, completed: Table, rows: Mask) -> Iterator[Finding]:
    """The rules that records break once they are completed, and did not before."""
    if not collected.relations.rules:
        return iter(())
    new = pd.concat([failures(collected, rows)] * 2 + [failures(completed, rows)])
    new = new.drop_duplicates(["position", "rule"], keep=False)
    why = ", and no imputed values can mend that."
    return _about(new, collected.rows, "rule_not_kept", why, "Check their observed values, and that the rules agree.")


def _about(found: pd.DataFrame, rows: int, code: str, why: str, remedy: str) -> Iterator[Finding]:
    for text, broken in found.groupby("rule", sort=False)["position"]:
        where, records = np.bincount(broken, minlength=rows) > 0, counted(len(broken), "record")
        yield Finding(
            code, "imputation", say(f"The rule {text} is broken in {records}", rows_aside(where), why), remedy
        )
