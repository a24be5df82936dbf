"""The totals of a question count those to whom it applies, and leave the rest of the population to be worked out."""

from collections.abc import Sequence
from dataclasses import replace

from calimp_core.auxiliary.agreement import Figures
from calimp_core.auxiliary.matrix import Block
from calimp_core.auxiliary.model import term_text
from calimp_core.errors import Finding, InputError, quoted
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Vector, group_sums
from calimp_core.variables.asked import NOT_APPLICABLE


def with_those_not_asked(
    block: Block, margin: Figures, margins: Sequence[Figures], table: Table, weights: Vector
) -> tuple[Figures, list[Finding]]:
    """The block's margin, with its cells in which a question does not apply.

    They take what the counts leave of another margin. Shares are of those asked, so the others keep their share.
    """
    names = block.cells.names
    questions = [name for name in names if name in table.relations.applies]
    if not questions:
        return margin, []
    cells, inside = [block.cells.values(cell) for cell in range(block.cells.count)], ~block.missing
    sample = Figures(
        names, frozenset(), cells, group_sums(weights[inside], block.cells.codes[inside], len(cells)).tolist()
    )
    stated = margin.summed_to(names)
    skipped = {c: x for c, x in zip(cells, sample.values, strict=True) if NOT_APPLICABLE in c and c not in stated}
    if not skipped:
        return margin, []
    by, not_asked = (
        [name for name in names if name not in questions],
        replace(sample, cells=[*skipped], values=[*skipped.values()]),
    )
    asked, notes = replace(margin, names=names, cells=[*stated], values=[*stated.values()]), []
    sums = asked.summed_to(by)
    if margin.step is not None:
        everyone = sample.summed_to(by)
        rest = {key: sums.get(key, 0.0) * x / everyone[key] if x else 0.0 for key, x in not_asked.summed_to(by).items()}
        asked = asked.scaled_to(by, {key: total - rest.get(key, 0.0) for key, total in sums.items()})
        message = (
            f"The shares by {term_text(block.term)} are taken to be of those who were asked {quoted(questions)}. "
            "The others keep their share of the weights, which the standard errors take as known."
        )
        notes = [Finding("shares_of_those_asked", "data", message, severity="note")]
    else:
        wholes = (
            m
            for m in margins
            if m.of == margin.of and {*by} <= {*m.names} and not {*m.names} & {*table.relations.applies}
        )
        if (whole := next(wholes, None)) is None:
            return margin, []
        rest = {key: total - sums.get(key, 0.0) for key, total in whole.summed_to(by).items()}
        if not block.numeric and any(rest.get(key, 0.0) <= 0 for key in not_asked.summed_to(by)):
            raise InputError(
                f"The counts by {term_text(block.term)} leave nobody who was not asked {quoted(questions)}.",
                "Count only those to whom it applies, or remove its condition.",
            )
    not_asked = not_asked.scaled_to(by, rest)
    return replace(asked, cells=[*asked.cells, *not_asked.cells], values=[*asked.values, *not_asked.values]), notes
