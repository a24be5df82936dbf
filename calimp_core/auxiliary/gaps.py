"""Respondents who lack a classifying variable form a category of their own, which keeps its share of the sample."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calimp_core.auxiliary.agreement import Cell, Figures
from calimp_core.auxiliary.matrix import Block
from calimp_core.auxiliary.recode import MISSING_LABEL
from calimp_core.errors import Finding, InputError, listing, quoted, setting
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Mask, Vector, group_sums

# Above this share of the weight, the gaps leave much of the variable's bias in place.
LARGE_GAP = 0.1


def with_gap_category(table: Table, names: Sequence[str], rows: Mask) -> Table:
    """The table in which those of `rows` that lack one of `names` have a category for that."""
    columns = {}
    for name in names:
        old = table.categories(name)
        if not (rows & ~old.missing).any():
            raise InputError(f'No respondent has a value of "{name}".', "Leave it out.")
        labels = tuple(dict.fromkeys([*old.labels, MISSING_LABEL]))
        codes = np.where(old.missing & rows, labels.index(MISSING_LABEL), old.codes)
        columns[name] = CategoryColumn(Categories(codes, labels, old.aliases))
    return table.with_columns(columns)


def keeping_shares(
    blocks: Sequence[Block], margins: Sequence[Figures], gapped: Sequence[str], weights: Vector
) -> list[Figures]:
    """Each block's margin, with the cells of the gaps. A term that another contains is summed from that one."""
    result = list(margins)
    uses = Counter(name for block in blocks for name in block.cells.names)
    for index, block in sorted(enumerate(blocks), key=lambda pair: -len(pair[1].cells.names)):
        names = {*block.cells.names}
        if block.numeric or not names & {*gapped}:
            continue
        wider = [at for at, other in enumerate(blocks) if not other.numeric and names < {*other.cells.names}]
        # Variables that terms share come first, and so get the same totals in each.
        order = tuple(sorted(names, key=lambda name: (-uses[name], name in gapped, block.cells.names.index(name))))
        result[index] = result[wider[0]] if wider else _with_gaps(block, margins[index], order, weights)
    return result


def _with_gaps(block: Block, margin: Figures, order: tuple[str, ...], weights: Vector) -> Figures:
    """One variable at a time: within each cell of those before it, its gaps keep their share and the rest shrinks."""
    cells, inside = block.cells, block.cells.codes >= 0
    sums = group_sums(weights[inside], cells.codes[inside], cells.count).tolist()
    sample = Figures(cells.names, frozenset(), [cells.values(cell) for cell in range(cells.count)], sums)
    totals: dict[Cell, float] = margin.summed_to(())
    for depth in range(1, len(order) + 1):
        population, in_sample = margin.summed_to(order[:depth]), sample.summed_to(order[:depth])
        population_above, sample_above = margin.summed_to(order[: depth - 1]), sample.summed_to(order[: depth - 1])
        deeper: dict[Cell, float] = defaultdict(float)
        for cell, weight in in_sample.items():
            if MISSING_LABEL in cell:
                deeper[cell] = totals.get(cell[:-1], 0.0) * weight / sample_above[cell[:-1]] if weight else 0.0
        for cell, count in population.items():
            stated = totals.get(cell[:-1], 0.0) - deeper.get((*cell[:-1], MISSING_LABEL), 0.0)
            deeper[cell] = stated * count / population_above[cell[:-1]] if count else 0.0
        totals = deeper
    return replace(margin, names=order, cells=list(totals), values=list(totals.values()))


def about_gaps(table: Table, gapped: Sequence[str], weights: Vector) -> Finding:
    shares = {name: weights[table.categories(name).missing].sum() / weights.sum() for name in gapped}
    places = listing([f'"{name}" ({share:.1%})' for name, share in shares.items()])
    message = (
        f"Some respondents lack {places}. They keep their share of the weights, and the other targets of the variable "
        "shrink to make room. The standard errors take that share as known."
    )
    remedy = "To meet the targets as they are given, impute the variable."
    if markers := [marker for name in gapped for marker in table[name].markers()]:
        remedy += f" If {quoted(markers)} is a category, say that it is not missing" + setting("file.not_missing") + "."
    return Finding(
        "gap_share", "imputation", message, remedy, "warning" if max(shares.values()) > LARGE_GAP else "note"
    )
