"""From the terms of a model to its sparse matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np

from calimp_core.auxiliary.model import Term, distinct_terms, term_text
from calimp_core.errors import InputError, say
from calimp_core.files.crossing import Crossing, combine
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask, Vector, from_entries, representatives
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.origins import Origins, centred, distant_means

MAX_MODEL_COLUMNS = 200_000
MAX_COLUMNS_BESIDE_LARGEST_TERM = 10_000  # These are factorised densely.


@dataclass(frozen=True, eq=False)
class Block:
    """One term's columns: one for each cell of its categorical variables, holding the product of its numeric ones."""

    term: Term
    cells: Crossing
    numeric: tuple[str, ...]
    values: Vector | None
    per_household: bool = False  # The values are then divided among the members.

    @property
    def missing(self) -> Mask:
        return self.cells.codes < 0

    def distant_means(self) -> tuple[Vector, float]:
        if self.values is None:
            return np.zeros(self.cells.count), 1.0
        known = ~self.missing if self.cells.incomplete else slice(None)
        return distant_means(self.cells.codes[known], self.values[known], self.cells.count)

    def describe(self, cell: int) -> str:
        """For a sentence: `area = "coast"`, `income where area = "coast"` or `the population size`."""
        if not self.cells.names:
            return self._summed or "the population size"
        where = self.cells.describe(cell)
        return say(f"{self._summed} where ", where) if self._summed else where

    @property
    def _summed(self) -> str:
        return " of ".join(filter(None, [":".join(self.numeric), "households" * self.per_household]))

    def label(self, cell: int) -> str:
        """For a table: `area=coast`, `income: area=coast` or `1`."""
        return ": ".join(filter(None, [self._summed, self.cells.label(cell)])) or "1"


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """Blocks side by side. Where a row lacks a term's variable, its entries for that term are zero.

    A variable far from zero is measured from its mean in `x`, and `origins` converts the totals.
    first_level: how many columns must keep their span when they are taken alone.
    soft: the columns whose totals may be missed, and on which no other total may therefore rest.
    """

    blocks: tuple[Block, ...]
    rows: int
    first_level: int = 0
    soft: Mask | None = None

    @cached_property
    def starts(self) -> list[int]:
        return [*accumulate((block.cells.count for block in self.blocks), initial=0)]

    @property
    def width(self) -> int:
        return self.starts[-1]

    @cached_property
    def missing(self) -> Mask:
        gaps = (block.missing for block in self.blocks if block.cells.incomplete)
        return reduce(np.logical_or, gaps, np.zeros(self.rows, dtype=bool))

    def locate(self, column: int | np.integer) -> tuple[Block, int]:
        index = int(np.searchsorted(self.starts, column, side="right")) - 1
        return self.blocks[index], int(column) - self.starts[index]

    def describe(self, column: int | np.integer) -> str:
        block, cell = self.locate(column)
        return block.describe(cell)

    def labels(self) -> list[str]:
        return [block.label(cell) for block in self.blocks for cell in range(block.cells.count)]

    def term_labels(self) -> list[str]:
        return [term_text(block.term) for block in self.blocks for _ in range(block.cells.count)]

    @property
    def x(self) -> CellMatrix:
        return self._centred[0]

    @property
    def origins(self) -> Origins:
        return self._centred[1]

    @cached_property
    def _centred(self) -> tuple[CellMatrix, Origins]:
        distant = [block.distant_means() for block in self.blocks]
        if all(distance == 1 for _, distance in distant):
            return self._as_given(), Origins()
        means, distances = zip(*distant, strict=True)
        first = np.arange(self.width) < self.first_level
        exact = np.ones(self.width, dtype=bool) if self.soft is None else ~self.soft
        anchors = [(first, first & exact), (~first, exact)]
        return centred(self._as_given(), np.concatenate(means), max(distances), ~self.missing, anchors)

    def _as_given(self) -> CellMatrix:
        self._check_size()
        cell, rows, count = None, slice(None), self.rows
        if all(block.values is None for block in self.blocks):
            cell, count = combine([(block.cells.codes + 1, block.cells.count + 1) for block in self.blocks], self.rows)
            rows = representatives(cell, count)  # type: ignore[assignment]
        columns = np.empty((count, len(self.blocks)), dtype=np.int32)
        values = np.empty(columns.shape)
        for index, block in enumerate(self.blocks):
            codes, entries = block.cells.codes[rows], 1.0 if block.values is None else block.values
            if block.cells.incomplete:
                codes, entries = np.maximum(codes, 0), np.where(codes < 0, 0.0, entries)
            columns[:, index], values[:, index] = self.starts[index] + codes, entries
        return CellMatrix(from_entries(columns, values, self.width), cell)

    def _check_size(self) -> None:
        sizes = sorted(self.blocks, key=lambda block: -block.cells.count)
        beside_largest = sum(block.cells.count for block in sizes[1:])
        if self.width > MAX_MODEL_COLUMNS or beside_largest > MAX_COLUMNS_BESIDE_LARGEST_TERM:
            raise InputError(
                f"The model has {self.width:,} columns, {sizes[0].cells.count:,} of them from "
                f"{term_text(sizes[0].term)}; the limits are {MAX_MODEL_COLUMNS:,} in all and "
                f"{MAX_COLUMNS_BESIDE_LARGEST_TERM:,} beside the largest term.",
                "Cross fewer variables, or merge categories.",
            )


def resolve_terms(table: Table, terms: Sequence[Term]) -> list[Term]:
    """The terms in the table's own spelling of their variables."""
    return distinct_terms(tuple(map(table.resolve, term)) for term in terms)


def model_matrix(
    table: Table, terms: Sequence[Term], is_categorical: Callable[[str], bool], rows: Mask | None = None
) -> ModelMatrix:
    """Columns for the cells that occur among `rows`; other rows count as missing."""
    everyone = np.ones(table.rows, dtype=bool) if rows is None else rows
    blocks = []
    for term in resolve_terms(table, terms):
        numeric = tuple(name for name in term if not is_categorical(name))
        values = reduce(np.multiply, map(table.numbers, numeric)) if numeric else None
        known = everyone if values is None else everyone & ~np.isnan(values)
        blocks.append(Block(term, table.crossing([n for n in term if n not in numeric], known), numeric, values))
    return ModelMatrix(tuple(blocks), table.rows)


def require_values(table: Table, block: Block, rows: Mask, role: str, remedy: str) -> None:
    """Refuse, naming the variable, if any of `rows` lacks one of a term's variables."""
    if block.cells.incomplete and (block.missing & rows).any():
        for name in block.term:
            missing = np.isnan(table.numbers(name)) if name in block.numeric else table.categories(name).missing
            table.require(name, missing & rows, role, remedy)
