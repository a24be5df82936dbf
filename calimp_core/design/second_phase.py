"""From the keys of a second phase to a checked two-phase design."""

import numpy as np

from calimp_core.design.composed import TwoPhaseDesign
from calimp_core.design.design import Design
from calimp_core.design.draw import Draw
from calimp_core.design.observed import second_phase_rows
from calimp_core.errors import Finding, InputError, counted, rows_text, say
from calimp_core.files.crossing import combine
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Mask, representatives
from calimp_core.recipe.sample import SecondPhaseSpec

_LEAST_EVIDENCE = 20  # Rows that agree with their cluster, which chance would do at most once in some thousands.


def with_second_phase(first: Design, file: Table, spec: SecondPhaseSpec) -> tuple[Design, Finding]:
    selected, first_round = second_phase_rows(file, spec)
    subsampled = np.ones(file.rows, dtype=bool) if first_round is None else ~first_round
    for name in spec.strata:
        remedy = "Every unit of the first phase needs it, selected or not."
        file.require(name, file.categories(name).missing & subsampled, "stratum of the second phase", remedy)
    cells = file.crossing(spec.strata, subsampled)
    stratum, count = combine([(cells.codes + 1, cells.count + 1)], file.rows)
    unit, units = _units(first, file, spec, stratum * 2 + selected, selected[subsampled].mean())
    one_row = representatives(unit, units)
    sizes, taken = np.bincount(stratum[one_row], minlength=count), np.bincount(stratum[one_row], selected[one_row])
    if (short := (taken < np.minimum(sizes, 2))[stratum]).any():
        cell, few = cells.codes[short][0], int(taken[stratum[short][0]])
        who = "No unit" if few == 0 else "Only one unit"
        lack = "nobody can stand for the others" if few == 0 else "no variance can be estimated there"
        raise InputError(
            say(f"{who} was selected for the second phase in ", cells.describe(cell), f", so {lack}."),
            "Merge that stratum of the second phase with a similar one.",
        )
    frame = Draw(unit, stratum[one_row], (taken / sizes)[stratum[one_row]])
    left_out = counted(int((~selected).sum()), "row was", "rows were")
    message = f"{left_out} not selected for the {'second phase' if first_round is None else 'follow-up'}."
    message += " They give its sampling fractions, get the weight 0, and are not nonrespondents."
    if units < file.rows:
        message += " Whole clusters were selected."
    finding = Finding("second_phase", "data", message, severity="note")
    return TwoPhaseDesign.of(first, np.flatnonzero(selected), frame), finding


def _units(first: Design, file: Table, spec: SecondPhaseSpec, kind: Indices, rate: float) -> tuple[Indices, int]:
    """The units that the second phase drew. `kind` tells the strata and the selected rows apart."""

    def is_split(unit: Indices, count: int) -> Mask:
        return kind != kind[representatives(unit, count)][unit]

    if spec.cluster is not None:
        labels = file.categories(spec.cluster)
        file.require(spec.cluster, labels.missing, "cluster of the second phase", "Every unit needs it.")
        outer = first.first_stage.stratum if first.clusters is None else first.clusters
        unit, count = combine([(outer, int(outer.max()) + 1), (labels.codes, len(labels.labels))], file.rows)
        if (split := is_split(unit, count)).any():
            raise InputError(
                say(f'The second phase splits clusters of "{spec.cluster}", as in ', rows_text(split), "."),
                "The members of a cluster must share their stratum and be selected together. Check the columns.",
            )
        return unit, count
    evidence = (file.rows - first.unit_count) * 2 * min(rate, 1 - rate)
    if (
        first.clusters is not None
        and evidence >= _LEAST_EVIDENCE
        and not is_split(first.clusters, first.unit_count).any()
    ):
        return first.clusters, first.unit_count
    return np.arange(file.rows), file.rows
