"""The units that two waves of a survey have in common."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calimp_core.design.design import Design
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, Fix, InputError, counted, say, setting
from calimp_core.files.categories import Categories, loose
from calimp_core.files.crossing import cell_labels
from calimp_core.linalg.arrays import Indices, Vector, divide, representatives

INDEPENDENT = Fix("The samples are independent", "previous.independent", True)
_FEWEST_TO_DOUBT = 20


class Pairs(NamedTuple):
    """The places of the same units in this wave and in the one before."""

    now: Indices
    before: Indices

    @staticmethod
    def of_all(count: int) -> "Pairs":
        return Pairs(np.arange(count), np.arange(count))


@dataclass(frozen=True, eq=False)
class Overlap:
    """units: the first-stage units that are in both samples. rows: those with the same identifier."""

    units: Pairs
    rows: Pairs
    findings: tuple[Finding, ...] = ()


def overlap(now: Sample, before: Sample, independent: bool = False) -> Overlap:
    none = Pairs.of_all(0)
    if independent:
        return Overlap(none, none)
    if (now.design.clusters is None) != (before.design.clusters is None):
        raise InputError(
            "One wave is a sample of clusters and the other is not, so their first-stage units cannot be matched.",
            "Name the clusters in both, or say that the samples are independent.",
            fixes=(INDEPENDENT,),
        )
    has_identifiers = now.spec.identifier and before.spec.identifier
    rows = _matched(*(s.table.categories(str(s.spec.identifier)) for s in (now, before))) if has_identifiers else none
    if now.spec.cluster and before.spec.cluster:
        nested = not all(map(_has_own_cluster_labels, (now, before)))
        units, what = _matched(_cluster_labels(now, nested), _cluster_labels(before, nested)), "cluster"
    elif not has_identifiers:
        message = "A wave has no identifier, so the two samples are taken as independent."
        remedy = say(
            "If they share units, the standard errors of change are too large: name the identifier in both",
            setting("sample.identifier"),
            ".",
        )
        return Overlap(none, none, (Finding("no_overlap", "data", message, remedy, fixes=(INDEPENDENT,)),))
    else:
        units, what = _units_of(rows, now.design, before.design), "identifier"
    if not len(units.now):
        message = f"No {what} is in both waves, so the two samples are taken as independent."
        remedy = "If they share units, give each the same label in both files."
        return Overlap(none, none, (Finding("no_overlap", "data", message, remedy, fixes=(INDEPENDENT,)),))
    return Overlap(units, rows, _doubts(now, before, rows))


def _matched(now: Categories, before: Categories) -> Pairs:
    place = np.full(len(before.labels) + 1, -1)
    place[before.codes] = np.arange(len(before.codes))
    codes = [-1 if (code := before.find(label)) is None else code for label in now.labels]
    found = place[np.array(codes, dtype=np.intp)[now.codes]]
    earlier, first = np.unique(found, return_index=True)
    return Pairs(first[earlier >= 0], earlier[earlier >= 0])


def _units_of(rows: Pairs, now: Design, before: Design) -> Pairs:
    if now.clusters is None or before.clusters is None:
        return rows
    units, first = np.unique(now.clusters[rows.now], return_index=True)
    return Pairs(units, before.clusters[rows.before[first]])


def _has_own_cluster_labels(sample: Sample) -> bool:
    return sample.table.crossing([str(sample.spec.cluster)]).count == sample.design.unit_count


def _cluster_labels(sample: Sample, nested: bool) -> Categories:
    """For each first-stage unit; `nested` labels start with the stratum's."""
    design, names = sample.design, [*(sample.spec.strata if nested else ()), str(sample.spec.cluster)]
    cells = sample.table.crossing(list(dict.fromkeys(map(sample.table.resolve, names))))
    first = slice(None) if design.clusters is None else representatives(design.clusters, design.unit_count)
    return Categories(cells.codes[first], cell_labels(cells))


def _doubts(now: Sample, before: Sample, rows: Pairs) -> tuple[Finding, ...]:
    """Identifiers that were given out anew match units that have nothing in common."""
    labels = [np.array([loose(label) for label in cell_labels(s.strata)]) for s in (now, before)]
    if len(rows.now) < _FEWEST_TO_DOUBT or not np.isin(labels[0], labels[1]).all():
        return ()
    moved = int((labels[0][now.strata.codes[rows.now]] != labels[1][before.strata.codes[rows.before]]).sum())
    if 2 * moved <= len(rows.now):
        return ()
    message = f"Of {counted(len(rows.now), 'identifier')} in both waves, {moved:,} are in another stratum than before."
    remedy = "Check that an identifier means the same unit in both files."
    return (Finding("overlap_in_doubt", "data", message, remedy, fixes=(INDEPENDENT,)),)


def first_stage_correction(design: Design) -> Vector:
    """1 − f for each first-stage unit."""
    if design.clusters is None:
        return design.diagonal
    return design.unit_sums(design.off_diagonal) / design.unit_sums(np.ones(len(design.weights)))


def joint_correction(now: Design, before: Design, units: Pairs) -> Vector:
    """1 − π₁π₂/π₁₂ for each unit in both: 1 − f in a panel, and 0 where the samples meet by chance alone.

    π₁₂ is a wave's sampling fraction times the share of its stratum that is in both. Births and deaths lower that
    share in one wave, so the larger of the two figures is taken.
    """
    corrections, shares = [], []
    for design, places in zip((now, before), units, strict=True):
        of_unit, count = design.centring.of_unit, len(design.centring.sizes)
        in_both = divide(np.bincount(of_unit[places], minlength=count), np.bincount(of_unit, minlength=count))
        corrections.append(first_stage_correction(design)[places])
        shares.append(in_both[of_unit[places]])
    by_chance = np.minimum((1 - corrections[1]) / shares[0], (1 - corrections[0]) / shares[1])
    return np.clip(1 - by_chance, 0, np.maximum(np.minimum(*corrections), 0))
