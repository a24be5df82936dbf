"""One weight per household, by calibrating on the household means of x (Lemaître and Dufour 1987)."""

from dataclasses import dataclass

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, rows_text, say
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide, group_sums, representatives
from calimp_core.linalg.cells import CellMatrix


@dataclass(frozen=True, eq=False)
class Households:
    """`codes[k]` is the household of row k."""

    codes: Indices
    count: int

    def members(self, rows: Mask) -> Vector:
        return group_sums(rows.astype(float), self.codes, self.count)

    def means(self, x: CellMatrix, rows: Mask) -> CellMatrix:
        """Each row's x replaced by the mean over those members of its household that are among `rows`."""
        shares = divide(rows, self.members(rows)[self.codes], otherwise=0.0)
        return CellMatrix(x.summed(self.codes, self.count, shares).values, self.codes)

    def require_equal(self, values: Vector, rows: Mask, what: str, remedy: str) -> None:
        """Refuse unless the members among `rows` of each household have the same value."""
        codes, own = self.codes[rows], values[rows]
        differs = ~np.isclose(own, own[representatives(codes, self.count)[codes]], rtol=1e-10, atol=0)
        if differs.any():
            where = rows_text(rows & np.isin(self.codes, codes[differs]))
            raise InputError(
                say(f"Members of a household cannot share one weight: {what} differs in ", where, "."), remedy
            )

    def togetherness(self, responded: Mask, eligible: Mask) -> float:
        """1 if households respond as a whole and 0 if their members respond independently, judged from pairs.

        It is (1 − θ²/θ_kl)/(1 − θ): the share of a member's nonresponse variance that two members have in common.
        """
        size, responding = self.members(eligible), self.members(responded)
        pairs, first, both = size @ (size - 1), responding @ (size - 1), responding @ (responding - 1)
        if both == 0 or first == pairs:
            return 0.0
        return float(np.clip((1 - first**2 / (pairs * both)) / (1 - first / pairs), 0, 1))


def find_households(sample: Sample, name: str) -> Households:
    table, design, cells = sample.table, sample.design, sample.households(name)
    households, everyone = Households(cells.codes, cells.count), np.ones(table.rows, dtype=bool)
    units = np.arange(table.rows) if design.clusters is None else design.clusters
    if (units != units[representatives(cells.codes, cells.count)[cells.codes]]).any():
        raise InputError(
            f'The members of a household in "{name}" are to share a weight, but the design has them sampled singly.',
            f'Name "{name}", or the larger unit that was sampled, as the cluster.',
            "data",
        )
    households.require_equal(design.weights, everyone, "the design weight", "Give them the household's design weight.")
    return households
