"""The interface of a sampling design: its variance is a quadratic form in the weighted values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from calimp_core.design.draw import Draw
from calimp_core.design.first_stage import FirstStage
from calimp_core.design.replicates import Replication
from calimp_core.files.crossing import combine
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, group_sums, representatives
from calimp_core.linalg.residuals import Residuals
from calimp_core.recipe.replicates import ReplicateMethod

_DENSE_ENTRIES = 4_000_000


class Centring(NamedTuple):
    """The groups of first-stage units whose mean the quadratic form takes out: each unit's group, and their sizes.

    A size may count units that have no rows, whose values are 0.
    """

    of_unit: Indices
    of_row: Indices
    sizes: Indices


class Contributions(NamedTuple):
    """Signed parts u of a variance: in each column, V is the sum of their squares.

    values: those of the entries that were asked about.
    of_others: one for each stratum and column, which stands for the `counts` units that hold nothing of that column.
    """

    values: Vector
    columns: Indices
    of_others: Vector
    counts: Indices


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """A new design gives `diagonal`, `covariance` and `replicates`. It may sharpen or speed up all else.

    weights: (rows,) the design weights d. Nothing outside this package reads `first_stage`.
    """

    name: ClassVar[str]  # For a sentence that refuses it.
    is_expanded: ClassVar[bool] = False  # Whether `residual_variance` needs only sums and products of the residuals.
    weights: Vector
    first_stage: FirstStage

    @property
    @abstractmethod
    def diagonal(self) -> Vector:
        """(rows,) what an independent error of variance 1 in a row's weighted value adds to V; 1 − f_h as a rule."""

    @abstractmethod
    def covariance(self, left: Dense, right: Dense) -> Vector:
        """The covariance of the column totals of two (rows, columns) arrays of weighted values, column by column."""

    def variance(self, weighted: Dense) -> Vector:
        """V(z) for each column of (rows, columns)."""
        return self.covariance(weighted, weighted)

    def residual_variance(self, residuals: Residuals, weights: Vector, less: Vector) -> Vector:
        """V(weights · e) − Σ less · e², for each column of e."""
        blocks = residuals.blocks(max(1, _DENSE_ENTRIES // len(weights)))
        return np.concatenate([self.variance(weights[:, None] * block) for block in blocks]) - residuals.squares(less)

    @property
    def clusters(self) -> Indices | None:
        """(rows,) each row's first-stage unit, or None where rows are sampled singly."""
        return self.first_stage.clusters

    @property
    def unit_count(self) -> int:
        """The number of first-stage units."""
        return len(self.first_stage.unit_stratum)

    def unit_sums(self, values: Dense) -> Dense:
        return values if self.clusters is None else group_sums(values, self.clusters, self.unit_count)

    @cached_property
    def unit_diagonal(self) -> Vector:
        """(units,) the mean of `diagonal` in each first-stage unit."""
        if self.clusters is None:
            return self.diagonal
        return self.unit_sums(self.diagonal) / self.unit_sums(np.ones(len(self.weights)))

    @property
    def off_diagonal(self) -> Vector:
        """(rows,) the mean coefficient of z_k z_l in V, over the pairs of rows of the row's first-stage unit.

        It is `diagonal` unless units were drawn inside the first-stage units.
        """
        return self.diagonal

    @cached_property
    def mean_fraction(self) -> float:
        """The share of the population that was sampled, as the weights have it."""
        return float(1 / self.weights.mean())

    @property
    def is_corrected(self) -> bool:
        """Whether a finite population correction applies anywhere."""
        return bool((self.diagonal < 1).any())

    @property
    def centring(self) -> Centring:
        stage = self.first_stage
        return Centring(stage.unit_stratum, stage.stratum, stage.sizes)

    def contributions(self, units: Indices | slice, columns: Indices, totals: Vector, width: int) -> Contributions:
        """From the weighted `totals` of pairs of a first-stage unit and a column. A pair that is not given is 0."""
        diagonal = self.unit_diagonal[units]
        cell, first, size, absent = (
            self._whole if isinstance(units, slice) and width == 1 else self._cells(units, columns, width)
        )
        centres, raised = group_sums(totals, cell, len(size)) / size, size / np.maximum(size - 1, 1)
        values = np.sqrt(diagonal * raised[cell]) * (totals - centres[cell])
        of_others = -np.sqrt(diagonal[first] * raised) * centres
        return Contributions(values, columns[first], of_others, absent)

    def _cells(self, units: Indices | slice, columns: Indices, width: int) -> tuple[Indices, Indices, Indices, Indices]:
        """Each entry's pair of a stratum and a column; and for each pair an entry, n_h, and the units without one."""
        of_unit, _, sizes = self.centring
        stratum = of_unit[units]
        cell, count = combine([(stratum, len(sizes)), (columns, width)][: 1 + (width > 1)], len(stratum))
        first = representatives(cell, count)
        return cell, first, sizes[stratum[first]], sizes[stratum[first]] - np.bincount(cell, minlength=count)

    @cached_property
    def _whole(self) -> tuple[Indices, Indices, Indices, Indices]:
        return self._cells(slice(None), np.zeros(0, dtype=np.intp), 1)

    def degrees_of_freedom(self, rows: Mask, groups: Indices | None = None, count: int = 1) -> Vector:
        """First-stage units less strata, among those that hold `rows`, for each group; at least 1.

        Units taken with certainty add none, except in a group that has no others, where only nonresponse varies.
        """
        stage, sampled = self.first_stage, rows & (self.diagonal > 0)
        freedom = stage.units_less_strata(sampled, groups, count)
        is_certain = (
            np.bincount(np.zeros(sampled.sum(), int) if groups is None else groups[sampled], minlength=count) == 0
        )
        if is_certain.any():
            freedom = np.where(is_certain, stage.units_less_strata(rows, groups, count), freedom)
        return np.maximum(freedom, 1).astype(float)

    @cached_property
    def sampling_freedom(self) -> int:
        """The degrees of freedom of the whole sample, to which units taken with certainty add none."""
        return self.first_stage.all_units_less_strata(self.diagonal > 0)

    @abstractmethod
    def replicates(
        self, method: ReplicateMethod, count: int | None = None, seed: int = 1, rho: float | None = None
    ) -> Replication:
        """`rho` is Fay's coefficient."""

    def resamples(self, count: int, seed: int) -> Replication:
        """About `count` replicates that each differ from the sample about as much as a new sample would."""
        return self.replicates("bootstrap", count, seed)

    @property
    def manner(self) -> str:
        """How the first-stage units were drawn, after "they were drawn"."""
        return Draw.of(self.first_stage).manner

    @property
    def supplied(self) -> Replication | None:
        """The replicates that came with the file, if the variance is to come from them."""
        return None

    def reweighted(self, factors: Vector) -> Self:
        """The design of a replicate."""
        return replace(self, weights=self.weights * factors)

    def take(self, rows: Indices) -> Self:
        """The design with some rows repeated, as a bootstrap sample holds them for imputation."""
        return replace(self, weights=self.weights[rows], first_stage=self.first_stage.take(rows))
