"""The first-stage units of a sample, in the strata that enter its variance."""

from dataclasses import dataclass

import numpy as np

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector, compact, divide


@dataclass(frozen=True, eq=False)
class FirstStage:
    """What survey software is told of a design, beside the weights.

    clusters: (rows,) each row's first-stage unit, or None where rows are sampled singly.
    unit_stratum: (units,) each first-stage unit's stratum.
    fraction: (strata,) f_h; 0 without a finite population correction and 1 for a take-all stratum.
    """

    clusters: Indices | None
    unit_stratum: Indices
    fraction: Vector

    @cached_property
    def stratum(self) -> Indices:
        """Each row's stratum."""
        return self.unit_stratum if self.clusters is None else self.unit_stratum[self.clusters]

    @cached_property
    def sizes(self) -> Indices:
        """n_h: every sampled first-stage unit counts, responding or not."""
        return np.bincount(self.unit_stratum, minlength=len(self.fraction))

    @cached_property
    def factors(self) -> Vector:
        """(1 − f_h) n_h/(n_h − 1)."""
        return (1 - self.fraction) * divide(self.sizes, self.sizes - 1, otherwise=1.0)

    @property
    def lonely(self) -> Mask:
        """The strata from which a single unit was drawn."""
        return (self.sizes == 1) & (self.fraction < 1)

    def units_less_strata(self, rows: Mask, groups: Indices | None, count: int) -> Indices:
        """For each group, among the first-stage units and the strata that hold its `rows`."""
        within = np.zeros(int(rows.sum()), dtype=np.int64) if groups is None else groups[rows].astype(np.int64)

        def distinct(codes: Indices) -> Indices:
            pairs = codes[rows].astype(np.int64) * count + within
            return np.bincount(compact(pairs, int(pairs.max(initial=0)) + 1)[1] % count, minlength=count)

        units = np.bincount(within, minlength=count) if self.clusters is None else distinct(self.clusters)
        return units - distinct(self.stratum)

    def all_units_less_strata(self, rows: Mask) -> int:
        units = rows if self.clusters is None else np.bincount(self.clusters, rows)
        return int(np.count_nonzero(units) - np.count_nonzero(np.bincount(self.stratum, rows)))

    def take(self, rows: Indices) -> "FirstStage":
        return FirstStage(rows if self.clusters is None else self.clusters[rows], self.unit_stratum, self.fraction)
