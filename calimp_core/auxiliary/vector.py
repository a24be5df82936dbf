"""The auxiliary vector x = (x*, x°): x* has population totals, x° is known for the sample only."""

from dataclasses import dataclass

import numpy as np

from calimp_core.auxiliary.classes import as_calibrated
from calimp_core.auxiliary.gaps import about_gaps, with_gap_category
from calimp_core.auxiliary.matching import SampleShares, match_totals
from calimp_core.auxiliary.matrix import ModelMatrix, model_matrix, require_values
from calimp_core.auxiliary.model import parse_model
from calimp_core.auxiliary.totals import Totals
from calimp_core.auxiliary.units import by_unit
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError
from calimp_core.files.table import Table
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Mask, Matrix, Vector, dense
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver


@dataclass(frozen=True, eq=False)
class Overlap:
    """The intersection z of the two levels' column spaces, regressed out of x°: x° − z G.

    z = x* A = x° C, with A `in_population_level` and C `in_sample_level`; G is `projection`.
    """

    in_population_level: Dense
    in_sample_level: Dense
    projection: Dense


@dataclass(frozen=True, eq=False)
class AuxiliaryVector:
    """The first len(population_totals) columns of `matrix` are x*.

    relative: the totals are shares, scaled to the sum of the design weights, so the weights give no population size.
    """

    matrix: ModelMatrix
    population_totals: Vector
    findings: tuple[Finding, ...] = ()
    relative: bool = False

    @property
    def x(self) -> CellMatrix:
        return self.matrix.x

    @property
    def population_targets(self) -> Vector:
        """The population totals of x* as `x` measures it."""
        return self.matrix.origins.moved(self.population_totals)

    @property
    def population_width(self) -> int:
        return len(self.population_totals)

    @property
    def two_levels(self) -> bool:
        return 0 < self.population_width < self.matrix.width

    @property
    def known_for_sample(self) -> bool:
        return not self.matrix.missing.any()

    @cached_property
    def x_population(self) -> CellMatrix:
        return self.x.columns(slice(self.population_width)) if self.two_levels else self.x

    @cached_property
    def x_sample(self) -> CellMatrix:
        return self.x.columns(slice(self.population_width, None))

    def overlap(self, design_weights: Vector) -> Overlap | None:
        if not self.two_levels or self._intersection is None:
            return None
        in_population_level, in_sample_level = self._intersection
        z_cross_x = dense(self.x_sample.gram(design_weights) @ in_sample_level).T
        projection: Matrix = np.linalg.lstsq(z_cross_x @ in_sample_level, z_cross_x, rcond=1e-14)[0]
        return Overlap(in_population_level, in_sample_level, projection)

    def overlap_ratios(self, design_weights: Vector, overlap: Overlap) -> Vector:
        """The g-weights of the sample on z alone: the targets of x° are its totals under d times these."""
        in_sample_level = overlap.in_sample_level
        estimated = self.x_sample.totals(design_weights) @ in_sample_level
        gap = self.population_targets @ overlap.in_population_level - estimated
        gram = in_sample_level.T @ dense(self.x_sample.gram(design_weights) @ in_sample_level)
        return 1 + self.x_sample.dot(in_sample_level @ np.linalg.lstsq(gram, gap, rcond=1e-14)[0])

    @cached_property
    def _intersection(self) -> tuple[Dense, Dense] | None:
        known = (~self.matrix.missing).astype(float)
        levels = (self.x_population, self.x_sample)
        # Without each level's own redundancy, every dependency that is left runs between the levels.
        independent = np.flatnonzero(np.concatenate([GramSolver(x, known).kept for x in levels]))
        joint = GramSolver(self.x.columns(independent), known)
        if joint.kept.all():
            return None
        redundant = np.flatnonzero(~joint.kept)
        null = np.zeros((self.matrix.width, len(redundant)))
        null[independent] = joint.dependencies(redundant) / np.sqrt(joint.gram.diagonal()[redundant])
        return null[: self.population_width], -null[self.population_width :]

    def targets(self, design_weights: Vector) -> Vector:
        """(Σ_U x*, Σ_s d x°), the second moved along with the first where the levels overlap."""
        if self.population_width == self.matrix.width:
            return self.population_targets
        estimated = self.x.totals(design_weights)[self.population_width :]
        overlap = self.overlap(design_weights)
        if overlap is not None:
            gap = self.population_targets @ overlap.in_population_level - estimated @ overlap.in_sample_level
            estimated = estimated + gap @ overlap.projection
        return np.concatenate([self.population_targets, estimated])


def build_vector(
    sample: Sample, model: str, sample_model: str, totals: Totals | None, household: str | None = None
) -> AuxiliaryVector:
    terms = parse_model(model)
    table = as_calibrated(sample, terms, parse_model(sample_model), totals)
    population = model_matrix(table, terms, sample.is_categorical)
    if gapped := _gapped(table, sample.counted, population, totals):
        population = model_matrix(with_gap_category(table, gapped, sample.responding), terms, sample.is_categorical)
    within_sample = model_matrix(table, parse_model(sample_model), sample.is_categorical)
    fill = 'Fill it in, give it a "missing" category, or remove it from the model.'
    for block in population.blocks:
        require_values(table, block, sample.counted, "auxiliary variable", f"Respondents need it. {fill}")
    for block in within_sample.blocks:
        everyone = np.ones(table.rows, dtype=bool)
        require_values(table, block, everyone, "auxiliary variable", f"The sample level needs it for all. {fill}")
    figures, findings = np.zeros(0), list[Finding]()
    if population.blocks:
        if totals is None:
            raise InputError(
                f'The model "{model}" needs population totals, but none are given.',
                "Provide a totals file or a frame, type the totals in, or use the terms at the sample level.",
            )
        weights = sample.design.weights
        shares = SampleShares(weights, weights * sample.responding, gapped)
        parts = by_unit(sample, population, totals, household)
        matched = [match_totals(table, matrix, own, shares) for matrix, own in parts]
        population = ModelMatrix(tuple(block for matrix, _ in parts for block in matrix.blocks), table.rows)
        figures = np.concatenate([own for own, _ in matched])
        findings = list(dict.fromkeys(finding for _, found in matched for finding in found))
        findings += [about_gaps(table, gapped, shares.respondent_weights)] if gapped else []
    matrix = ModelMatrix(population.blocks + within_sample.blocks, table.rows, population.width)
    return AuxiliaryVector(matrix, figures, (*findings,), bool(population.blocks and totals and totals.relative))


def _gapped(table: Table, rows: Mask, matrix: ModelMatrix, totals: Totals | None) -> tuple[str, ...]:
    """The variables that some respondents lack. Their gaps can keep a share only if they classify counts alone."""
    if totals is None or not np.count_nonzero(matrix.missing & rows):
        return ()
    summed = {name for block in matrix.blocks if block.numeric for name in block.term}
    names = dict.fromkeys(name for block in matrix.blocks for name in block.cells.names if name not in summed)
    return tuple(name for name in names if (table.categories(name).missing & rows).any())
