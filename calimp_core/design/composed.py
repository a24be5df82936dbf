"""The designs beyond the stratified one: Poisson, unequal probabilities, several stages, two phases, a part."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from calimp_core.design.design import Centring, Design
from calimp_core.design.draw import Draw
from calimp_core.design.first_stage import FirstStage
from calimp_core.design.generalised import Perturbation, generalised
from calimp_core.design.quadratic import QuadraticForm
from calimp_core.design.replicates import Replication
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Vector, compact
from calimp_core.linalg.residuals import Residuals
from calimp_core.recipe.replicates import ReplicateMethod

_COUNTLESS = 10**15


class FormDesign(Design):
    """A design that is given by its quadratic form, and by the perturbations of the weights that have that form."""

    is_expanded = True

    @property
    @abstractmethod
    def form(self) -> QuadraticForm: ...

    @property
    @abstractmethod
    def perturbation(self) -> Perturbation: ...

    @cached_property
    def diagonal(self) -> Vector:
        return self.form.diagonal()

    @cached_property
    def off_diagonal(self) -> Vector:
        if self.clusters is None:
            return self.diagonal
        sizes = np.bincount(self.clusters)
        pairs = self.form.sums_within(self.clusters, len(sizes)) - self.unit_sums(self.diagonal)
        means = np.where(sizes > 1, pairs / np.maximum(sizes * (sizes - 1), 1), self.unit_diagonal)
        return np.round(means, 12).astype(float)[self.clusters]

    @cached_property
    def centring(self) -> Centring:
        if not self.is_poisson:
            return super().centring
        # Nothing is centred, as in one stratum that has countless further units with the value 0.
        of_unit, of_row = (np.zeros(count, dtype=np.intp) for count in (self.unit_count, len(self.weights)))
        return Centring(of_unit, of_row, np.array([_COUNTLESS]))

    @property
    def is_poisson(self) -> bool:
        """Whether the first-stage units were drawn independently."""
        return False

    def covariance(self, left: Dense, right: Dense) -> Vector:
        return self.form.covariance(left, right)

    def residual_variance(self, residuals: Residuals, weights: Vector, less: Vector) -> Vector:
        return self.form.variance(residuals, weights) - residuals.squares(less)

    def replicates(
        self, method: ReplicateMethod, count: int | None = None, seed: int = 1, rho: float | None = None
    ) -> Replication:
        return generalised(self.perturbation, self.name, method, count, seed, rho)


@dataclass(frozen=True, eq=False)
class DrawnDesign(FormDesign):
    """The variance is the sum over the `draws`, one for each stage."""

    draws: tuple[Draw, ...]

    @property
    def is_poisson(self) -> bool:
        return self.draws[0].independently

    @property
    def manner(self) -> str:
        return self.draws[0].manner

    @cached_property
    def form(self) -> QuadraticForm:
        return QuadraticForm(tuple(term for draw in self.draws for term in draw.squares()))

    @cached_property
    def perturbation(self) -> Perturbation:
        return Perturbation.of(self.draws)


class UnequalDesign(DrawnDesign):
    """Unequal probabilities without replacement, by Deville's (1993) estimator."""

    name: ClassVar[str] = "sampling with unequal probabilities without replacement"


class PoissonDesign(DrawnDesign):
    """V(z) = Σ (1 − π) z²."""

    name: ClassVar[str] = "Poisson sampling"


@dataclass(frozen=True, eq=False)
class MultistageDesign(DrawnDesign):
    """The first stage's form, plus π of each first-stage unit times the form within it, and so on down.

    In `first_stage`, a cluster that was taken with certainty is a stratum of the units that were drawn inside it.
    """

    name: ClassVar[str] = "sampling in several stages"
    stated_manner: str  # Clusters in which one unit was drawn lose their correction, which changes that of the draw.

    @property
    def manner(self) -> str:
        return self.stated_manner


def _as_form(design: Design) -> FormDesign:
    if isinstance(design, FormDesign):
        return design
    return DrawnDesign(design.weights, design.first_stage, (Draw.of(design.first_stage),))


def _first_stage_of(whole: Design, rows: Indices) -> FirstStage:
    """The first-stage units and the strata that hold `rows`."""
    stage = whole.first_stage
    clusters, units = (None, rows) if stage.clusters is None else compact(stage.clusters[rows], whole.unit_count)
    unit_stratum, strata = compact(stage.unit_stratum[units], len(stage.fraction))
    return FirstStage(clusters, unit_stratum, stage.fraction[strata])


@dataclass(frozen=True, eq=False)
class PartDesign(FormDesign):
    """The `rows` of a `whole` design whose other rows have the weight 0. Those still count as sampled units."""

    name: ClassVar[str] = "a sample with weights of 0"
    whole: Design
    rows: Indices

    @staticmethod
    def of(whole: Design, rows: Indices) -> "PartDesign":
        return PartDesign(whole.weights[rows], _first_stage_of(whole, rows), whole, rows)

    @property
    def manner(self) -> str:
        return self.whole.manner

    @cached_property
    def form(self) -> QuadraticForm:
        return _as_form(self.whole).form.take(self.rows)

    @cached_property
    def perturbation(self) -> Perturbation:
        return _as_form(self.whole).perturbation.take(self.rows)

    def replicates(
        self, method: ReplicateMethod, count: int | None = None, seed: int = 1, rho: float | None = None
    ) -> Replication:
        if isinstance(self.whole, FormDesign):
            return super().replicates(method, count, seed, rho)
        return self.whole.take(self.rows).replicates(method, count, seed, rho)


@dataclass(frozen=True, eq=False)
class TwoPhaseDesign(FormDesign):
    """The first phase's form, estimated from the second, plus the second phase's own (Särndal, Swensson and Wretman
    1992, sections 9.3 and 9.4). The second phase is a stratified simple random sample.

    first: the first phase, of which this design has the `rows`. frame: the second phase's units on all its rows.
    """

    name: ClassVar[str] = "sampling in two phases"
    first: Design
    rows: Indices
    frame: Draw

    @staticmethod
    def of(first: Design, rows: Indices, frame: Draw) -> "TwoPhaseDesign":
        weights = first.weights[rows] / frame.probability[frame.unit[rows]]
        return TwoPhaseDesign(weights, _first_stage_of(first, rows), first, rows, frame)

    @property
    def is_poisson(self) -> bool:
        return _as_form(self.first).is_poisson

    @property
    def manner(self) -> str:
        return self.first.manner

    @cached_property
    def second(self) -> Draw:
        unit, selected = compact(self.frame.unit[self.rows], len(self.frame.stratum))
        return Draw(unit, self.frame.stratum[selected], self.frame.probability[selected])

    @cached_property
    def form(self) -> QuadraticForm:
        """Each product z_k z_l of the first phase's form is multiplied by π_k π_l/π_kl of the second phase."""
        second = self.second
        sizes, selected = np.bincount(self.frame.stratum), np.bincount(second.stratum)
        pairs = np.where(selected == sizes, 1.0, selected * (sizes - 1) / (sizes * np.maximum(selected - 1, 1)))
        terms = list(second.squares())
        for term in _as_form(self.first).form.take(self.rows).terms:
            in_stratum = term.within(second.stratum[second.unit], pairs - 1)
            terms += [term, in_stratum, term.within(second.unit, second.probability - pairs[second.stratum])]
        return QuadraticForm(tuple(terms))

    @cached_property
    def perturbation(self) -> Perturbation:
        """The first phase's, with the second phase's fractions taken anew, to the first order.

        That has the second phase's variance in it, except for the share that the first phase's correction takes out.
        """
        first, second = _as_form(self.first), self.second
        taken_out = _means(np.clip(1 - first.diagonal[self.rows], 0, 1), second.unit)
        return first.perturbation.then(self._carried, self.rows) + Perturbation.of([replace(second, reach=taken_out)])

    def _carried(self, changes: Vector) -> Vector:
        frame, second, own = self.frame, self.second, changes[self.rows]
        gap = _means(_means(changes, frame.unit), frame.stratum) - _means(_means(own, second.unit), second.stratum)
        return own + gap[second.stratum[second.unit]]


def _means(values: Vector, groups: Indices) -> Vector:
    return np.bincount(groups, values) / np.bincount(groups)
