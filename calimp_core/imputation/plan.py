"""Which method serves which unit, from which donors. A plan does not depend on the values imputed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from calimp_core.errors import counted, joined, rows_aside, say
from calimp_core.files.crossing import Crossing
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.methods import Filling, Method, Unusable
from calimp_core.imputation.operator import LinearImputation
from calimp_core.imputation.regression import Predictors, Regression
from calimp_core.imputation.scope import Evidence
from calimp_core.linalg.arrays import Indices, Mask, rows_by_group
from calimp_core.recent import Recent


@dataclass(frozen=True, eq=False)
class Cell:
    """One method in one group. `pool` is the observed rows that it reaches, and `own` those for which it is first."""

    step: int
    groups: Crossing
    group: int
    pool: Indices
    own: Indices
    filling: Filling
    part: int = 0
    _fits: Recent = field(default_factory=lambda: Recent(2), init=False)

    def regression(self, predictors: Predictors, on_own: bool = False) -> Regression:
        """On the pool, or on its own rows. It is kept, since it serves every category of the variable."""
        if not on_own and (filling := self.filling.regression) is not None and filling.predictors is predictors:
            return filling
        return self._fits.call((predictors, on_own), lambda: Regression(predictors, self.own if on_own else self.pool))

    def describe(self) -> str:
        return self.groups.describe(self.group)

    def stream(self, chance: Chance) -> np.random.Generator:
        return _stream(chance, self.step, self.groups, self.group, self.part)


def _stream(chance: Chance, step: int, groups: Crossing, group: int, part: int) -> np.random.Generator:
    return chance.generator(step, *groups.values(group), *([part] if part else []))


@dataclass(frozen=True, eq=False)
class Setback:
    """Recipients that a method passed on. It is `expected` when they simply lack a predictor."""

    step: int
    rows: Indices
    reason: str
    expected: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    methods: Sequence[Method]
    cells: list[Cell]
    setbacks: list[Setback]
    unfilled: Mask
    excluded: Mask | None = None  # Observed rows that are kept out of every fit and pool.

    def operator(self, gaps: Mask) -> LinearImputation:
        """The plan as an operator for a variable with these gaps, which may be fewer where donors are shared."""
        offset, donor, predictions = np.zeros(len(gaps)), np.full(len(gaps), -1), []
        for filling in (cell.filling for cell in self.cells if len(cell.filling.rows)):
            if filling.donors is not None:
                donor[filling.rows] = filling.donors
            elif filling.values is not None:
                offset[filling.rows] = filling.values
            elif filling.regression is not None:
                predictions.append((filling.regression, filling.rows))
        return LinearImputation(offset, np.where(gaps, donor, -1), predictions)

    def explain(self, row: int) -> str:
        """Why each method passed a row on."""
        reasons = {setback.step: setback.reason for setback in reversed(self.setbacks) if row in setback.rows}
        return joined("; ", (f"{self.methods[step].spec.method}: " + reasons[step] for step in sorted(reasons)))

    def describe(self, setback: Setback) -> str:
        rows = np.zeros(len(self.unfilled), dtype=bool)
        rows[setback.rows] = True
        method = self.methods[setback.step].spec.method
        return say(
            f"{method} passed on {counted(len(setback.rows), 'unit')}", rows_aside(rows), ", as ", setback.reason
        )


def make_plan(
    name: str,
    methods: Sequence[Method],
    groups: Sequence[str],
    observed: Mask,
    missing: Mask,
    chance: Chance,
    evidence: Evidence | None = None,
    barred: Sequence[Mask] | None = None,
) -> Plan:
    """Give each `missing` row to the first method that can fill it, and each `observed` row to the first that fits.

    `barred` has, for each method, the missing rows that it may not fill.
    """
    waiting, unclaimed = missing.copy(), observed.copy()
    cells, setbacks = [], []
    for step, method in enumerate(methods):
        names = (groups if method.spec.groups is None else method.spec.groups) if "groups" in method.options else ()
        reached = observed | waiting
        no_group = {f'the group variable "{by}" is missing': method.table.categories(by).missing for by in names}
        flags = {"its flag names another method": barred[step] & missing} if barred else {}
        for reason, blocked in (flags | method.obstacles | no_group).items():
            if (passed := waiting & reached & blocked).any():
                setbacks.append(Setback(step, np.flatnonzero(passed), reason, expected="negative" not in reason))
            reached = reached & ~blocked
        crossing, rows = method.table.crossing(names, reached), chance.ordered(np.flatnonzero(reached))
        method.prepare(name, crossing, observed)
        for group, part, pool, recipients, own in _parts(crossing, rows, observed, waiting, unclaimed, evidence):
            if not len(recipients) and not len(own):
                continue
            try:
                if method.needs_donors and not len(pool):
                    raise Unusable("there is no donor")
                stream = partial(_stream, chance, step, crossing, group, part)
                filling, reason = method.fill(pool, recipients, stream), method.shortfall
                cells.append(Cell(step, crossing, group, pool, own, filling, part))
                waiting[filling.rows] = unclaimed[own] = False
            except Unusable as obstacle:
                reason = str(obstacle)
            if waiting[recipients].any():
                setbacks.append(
                    Setback(step, recipients[waiting[recipients]], say(f"{reason} in ", crossing.describe(group)))
                )
    return Plan(methods, cells, setbacks, waiting)


def _parts(
    groups: Crossing, rows: Indices, observed: Mask, waiting: Mask, unclaimed: Mask, evidence: Evidence | None
) -> Iterator[tuple[int, int, Indices, Indices, Indices]]:
    """Each group's number, part, donors, recipients and unclaimed donors. Only a filter's groups have several parts."""
    for group, places in enumerate(rows_by_group(groups.codes[rows], groups.count)):
        members = rows[places]
        pool, recipients = members[observed[members]], members[waiting[members]]
        for part, donors, served in evidence.split(pool, recipients) if evidence else ():
            yield group, 1 + part, donors, served, donors[unclaimed[donors]]
        yield group, 0, pool, recipients[:0] if evidence else recipients, pool[unclaimed[pool]]
