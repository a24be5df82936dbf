"""The correlation between two waves' estimates, from the units that are in both (after Berger and Priam 2016).

With η a unit's weighted error, κ = π₁π₂/π₁₂, and q = θ₁θ₂/θ₁₂ the same ratio for response:

    imputation  = Σ (1 − q_item) ε₁ ε₂                  ε: the part of η that came with the imputed items
    nonresponse = Σ (1 − q) (η₁ η₂ − imputation)
    total       = Σ (1 − κ) η₁ η₂ + κ (nonresponse + imputation)

A wave with itself has κ = f and q = θ, and that variance is what the covariance is divided by.
"""

from typing import NamedTuple

import numpy as np

from calimp_core.design.design import Design
from calimp_core.design.overlap import Overlap, Pairs, first_stage_correction, joint_correction
from calimp_core.estimation.linearised import LinearColumns
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.unit_errors import ENTRIES_AT_ONCE, deviations, unit_errors
from calimp_core.linalg.arrays import Dense, Indices, Vector, divide, group_sums


class Correlations(NamedTuple):
    """Of the whole errors, and of their parts from unit nonresponse and from imputation."""

    total: Vector
    nonresponse: Vector
    imputation: Vector


class Wave(NamedTuple):
    """One result's linearised variable, and the `places` of its columns that are compared."""

    reweighting: ReweightingVariance
    columns: LinearColumns
    places: Indices


def correlations(now: Wave, before: Wave, overlap: Overlap) -> Correlations:
    if not (len(overlap.units.now) and len(now.places)):
        return Correlations(*np.zeros((3, len(now.places))))
    designs = now.reweighting.design, before.reweighting.design
    correction = joint_correction(*designs, overlap.units)
    step = max(1, ENTRIES_AT_ONCE // max(len(design.weights) for design in designs))
    blocks = []
    for start in range(0, len(now.places), step):
        one, other = (_Errors(wave, wave.places[start : start + step]) for wave in (now, before))
        covariances = _covariances(one, other, overlap, correction)
        blocks.append(divide(covariances, np.sqrt(one.variances() * other.variances()), otherwise=0.0))
    return Correlations(*np.clip(np.hstack(blocks), -1, 1))


class _Errors:
    def __init__(self, wave: Wave, places: Indices) -> None:
        reweighting, columns = wave.reweighting, wave.columns
        chosen = LinearColumns(columns.variable[:, places], {i: s[:, places] for i, s in columns.slopes.items()})
        self.design, sample = reweighting.design, reweighting.weighting.sample
        self.rows = unit_errors(chosen, reweighting)
        self.units = deviations(self.design, self.rows.total, 0.5)
        self.strata, self.counted = sample.strata.codes, sample.counted
        self.responses = (reweighting.weighting.ratio != 0) / np.clip(1 - reweighting.nonresponse_share, 1e-6, 1)
        self.inside_clusters, self.later_stages = _later_stages(self.design, self.rows.total, self.units)

    def variances(self) -> Dense:
        itself = Overlap(Pairs.of_all(self.design.unit_count), Pairs.of_all(len(self.strata)))
        return np.maximum(_covariances(self, self, itself, first_stage_correction(self.design)), 0)


def _later_stages(design: Design, errors: Dense, units: Dense) -> tuple[Dense | None, Vector]:
    """The errors less their cluster's mean, scaled to length 1, and the variance that the later stages add."""
    if design.clusters is None or (design.diagonal == design.off_diagonal).all():
        return None, np.zeros(errors.shape[1])
    inside = errors - (design.unit_sums(errors) / np.bincount(design.clusters)[:, None])[design.clusters]
    added = design.variance(errors) - first_stage_correction(design) @ units**2
    return divide(inside, np.sqrt((inside**2).sum(axis=0)), otherwise=0.0), np.maximum(added, 0)


def _covariances(one: _Errors, other: _Errors, overlap: Overlap, correction: Vector) -> Dense:
    """(3, columns), in the order of `Correlations`."""
    (now, before), strata = overlap.rows, one.strata[overlap.rows.now]
    in_both = (one.counted[now] & other.counted[before]).astype(float)
    of_items = _excess(one.rows.gave_items[now] * in_both, other.rows.gave_items[before] * in_both, in_both, strata)
    of_units = _excess(one.responses[now], other.responses[before], np.ones(len(now)), strata)
    imputation = of_items[:, None] * one.rows.of_items[now] * other.rows.of_items[before]
    nonresponse = of_units[:, None] * (one.rows.of_response[now] * other.rows.of_response[before] - imputation)
    by_unit = np.zeros(one.design.unit_count)
    by_unit[overlap.units.now] = correction
    corrected_away = 1 - by_unit[now if one.design.clusters is None else one.design.clusters[now]]
    total = correction @ (one.units[overlap.units.now] * other.units[overlap.units.before])
    total = total + corrected_away @ (nonresponse + imputation)
    if one.inside_clusters is not None and other.inside_clusters is not None:
        alike = (one.inside_clusters[now] * other.inside_clusters[before]).sum(axis=0)
        total = total + alike * np.sqrt(one.later_stages * other.later_stages)
    return np.array([total, nonresponse.sum(axis=0), imputation.sum(axis=0)])


def _excess(first: Vector, second: Vector, asked: Vector, strata: Indices) -> Vector:
    """1 − θ₁θ₂/θ₁₂ in each row's stratum, from the two waves' response indicators over their probabilities."""
    if not len(strata):
        return np.zeros(0)
    count = int(strata.max()) + 1
    one, other, both, size = (group_sums(1.0 * x, strata, count) for x in (first, second, first * second, asked))
    return (1 - divide(one * other, size * both, otherwise=1.0))[strata]
