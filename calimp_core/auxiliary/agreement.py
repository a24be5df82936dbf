"""Margins must agree on what they share. Those that differ by rounding alone are scaled until they do."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.auxiliary.model import term_text
from calimp_core.auxiliary.shares import rounding_step
from calimp_core.errors import Finding, InputError, figure, listing, say
from calimp_core.files.crossing import describe_cell
from calimp_core.lazy import cached_property
from calimp_core.recent import Recent

AGREEMENT = 1e-9
# Of a table's sum: the most that round figures are taken to have lost, and the noise that disclosure control adds.
_MOST_ROUNDING, _NOISE = 1e-3, 1e-4
_MOST_SWEEPS = 200
Cell = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Figures:
    """A margin in the sample's spelling of names and labels. `step` is that of rounded shares, as a count."""

    names: tuple[str, ...]
    of: frozenset[str]
    cells: list[Cell]
    values: list[float]
    step: float | None = None

    def keys(self, names: Sequence[str]) -> list[Cell]:
        """Each cell's categories on some of the variables."""
        places = [self.names.index(name) for name in names]
        return self.cells if names == self.names else [tuple(cell[place] for place in places) for cell in self.cells]

    def summed_to(self, names: Sequence[str]) -> dict[Cell, float]:
        """The result is kept, and so must not be changed."""
        return self._known.call(tuple(names), lambda: self._sums(names))

    @cached_property
    def _known(self) -> Recent:
        return Recent(4)

    def _sums(self, names: Sequence[str]) -> dict[Cell, float]:
        sums: dict[Cell, float] = defaultdict(float)
        for key, value in zip(self.keys(names), self.values, strict=True):
            sums[key] += value
        return dict(sums)

    def scaled_to(self, names: Sequence[str], targets: dict[Cell, float]) -> "Figures":
        sums = self.summed_to(names)
        factors = {key: targets.get(key, 0.0) / total if total else 1.0 for key, total in sums.items()}
        return replace(self, values=[x * factors[key] for key, x in zip(self.keys(names), self.values, strict=True)])

    def slack(self, names: Sequence[str]) -> dict[Cell, float]:
        """How far rounding can have moved each sum by `names`."""
        whole, step = sum(map(abs, self.values)), self.step
        if step is None:
            most = max(_MOST_ROUNDING * whole / len(self.values), 0.0 if self.of else 1.0)
            step = min(rounding_step(np.array(self.values)), most)
        cells = replace(self, values=[step / 2] * len(self.values)).summed_to(names)
        return {key: slack + _NOISE * whole / len(cells) for key, slack in cells.items()}


def _differing(first: Figures, second: Figures, names: Sequence[str]) -> dict[Cell, tuple[float, float]]:
    one, other = first.summed_to(names), second.summed_to(names)
    if one == other:
        return {}
    # Totals of a signed variable can cancel, so their rounding errors are judged against their parts.
    noise = 1e-13 * max(sum(map(abs, first.values)), sum(map(abs, second.values)))
    pairs = {cell: (one.get(cell, 0.0), other.get(cell, 0.0)) for cell in [*one, *other]}
    return {cell: (a, b) for cell, (a, b) in pairs.items() if abs(a - b) > AGREEMENT * max(abs(a), abs(b)) / 10 + noise}


def differs_by_rounding(first: Figures, second: Figures, names: Sequence[str]) -> bool:
    """False if the two agree on their sums by `names`. A difference that rounding cannot explain is refused."""
    differing = _differing(first, second, names)
    slacks = [figures.slack(names) for figures in (first, second)] if differing else []
    for cell, (a, b) in differing.items():
        if a * b <= 0 or abs(a - b) > sum(slack[cell] for slack in slacks):
            where = say(" for ", describe_cell(names, cell)) if names else ""
            what = f"totals of {':'.join(sorted(first.of))}" if first.of else "counts"
            sums = (
                f": the {what} by {term_text(first.names)} sum to {figure(a, 13)}, but those by "
                f"{term_text(second.names)} sum to {figure(b, 13)}."
            )
            remedy = "Take them from the same population and date, or scale one to the other."
            raise InputError(say("The margins disagree", where, sums), remedy)
    return bool(differing)


def reconciled(margins: Sequence[Figures], terms: Sequence[Sequence[str]]) -> tuple[list[Figures], list[Finding]]:
    """Each term's margin, scaled to agree with those of the coarser terms and of the terms before it."""
    order = sorted(range(len(margins)), key=lambda index: len(terms[index]))
    result, moved = list(margins), dict[int, float]()
    for place, index in enumerate(order):
        earlier = [other for other in order[:place] if margins[other].of == margins[index].of]
        shared = {other: tuple(name for name in terms[other] if name in terms[index]) for other in earlier}
        apart = [other for other in earlier if margins[other] is not margins[index]]
        rounded = [differs_by_rounding(margins[other], margins[index], shared[other]) for other in apart]
        if not any(rounded) and not moved.keys() & {*earlier}:
            continue
        for _ in range(_MOST_SWEEPS):
            if not any(_differing(result[other], result[index], shared[other]) for other in earlier):
                break
            for other in earlier:
                result[index] = result[index].scaled_to(shared[other], result[other].summed_to(shared[other]))
        pairs = zip(result[index].values, margins[index].values, strict=True)
        if change := max((abs(new / old - 1) for new, old in pairs if old), default=0.0):
            moved[index] = change
    if not moved:
        return result, []
    message = (
        f"The margins differ by rounding, so those by {listing([term_text(tuple(terms[at])) for at in moved])} are "
        f"scaled to agree with the others. No total moves by more than {figure(100 * max(moved.values()), 2)}%."
    )
    return result, [Finding("rounded_margins", "data", message, severity="note")]
