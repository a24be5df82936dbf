"""Units that keep their design weights, while the others meet what is left of the totals."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from calimp_core.auxiliary.vector import AuxiliaryVector
from calimp_core.calibration.coverage import Sets
from calimp_core.calibration.households import Households
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, Fix, InputError, counted, figure, labels_text, say
from calimp_core.grammar.conditions import Comparison, Condition, Junction, condition_text, rows_meeting
from calimp_core.linalg.arrays import Mask, Vector
from calimp_core.recipe.calibration import CalibrationSpec

LARGE_CHANGE = 0.01
LARGE_EXPANSION = 1.05


def fixed_rows(sample: Sample, spec: CalibrationSpec, sets: Sets, homes: Households | None) -> Mask:
    """The weighted rows that meet `fixed`, and the known overcoverage, which stands for no nonrespondent."""
    fixed = sets.calibrated & sample.response.overcoverage_nonrespondent & (not sets.full_response)
    if homes is not None:
        # Beside members who are inside the population, such a unit shares their weight.
        fixed &= (homes.members(sets.calibrated & ~fixed) == 0)[homes.codes]
    if spec.fixed is not None:
        chosen = sets.calibrated & rows_meeting(spec.fixed, sample.table, sample.counted, sample.collected)
        if not chosen.any():
            raise InputError(
                f"No respondent meets the condition {spec.fixed} for a fixed weight.", "Change or remove it."
            )
        fixed = fixed | chosen
        if homes is not None:
            remedy = "Use a condition on the household."
            homes.require_equal(fixed.astype(float), sets.calibrated, "whether the weight is fixed", remedy)
    if np.count_nonzero(fixed) and not (sets.calibrated & ~fixed).any():
        raise InputError("Every respondent is to keep its design weight.", "Narrow the condition, or do not calibrate.")
    return fixed


def without(sets: Sets, fixed: Mask) -> Sets:
    return Sets(*(rows & ~fixed for rows in (sets.calibrated, sets.responded, sets.eligible)))


def remaining_targets(vector: AuxiliaryVector, design_weights: Vector, fixed: Mask | None) -> Vector:
    """The totals less what the fixed rows hold; exactly 0 where they hold all."""
    targets = vector.targets(design_weights)
    if fixed is None:
        return targets
    rest = targets - vector.x.totals(design_weights * fixed)
    return np.where(np.abs(rest) > 1e-9 * vector.x.magnitudes(design_weights * fixed), rest, 0.0)


@contextmanager
def explaining(fixed: Mask) -> Iterator[None]:
    """A refusal speaks of the other respondents and of what is left of the totals, and must say so."""
    try:
        yield
    except InputError as error:
        if fixed.any():
            units = counted(int(fixed.sum()), "unit keeps its design weight", "units keep their design weights")
            error.problem = say(
                f"{units}, and what follows is about the rest of the sample and of the totals. ", error.problem
            )
        raise


def about_take_all(sample: Sample, spec: CalibrationSpec, ratio: Vector) -> Iterator[Finding]:
    """A stratum that was taken and answered in full is known exactly, and any other weight than 1 spoils that."""
    strata, design = sample.strata, sample.design
    if not strata.names:
        return
    is_known = (design.diagonal == 0) & (design.weights == 1) & sample.responding
    known = np.bincount(strata.codes, ~is_known, strata.count) == 0
    if known.all() or not known.any():
        return
    changes = np.abs(ratio - 1) * sample.counted * known[strata.codes]
    if len(moved := np.unique(strata.codes[changes > LARGE_CHANGE])):
        conditions: list[Condition] = [
            Junction(
                "and", tuple(Comparison(n, "in", (v,)) for n, v in zip(strata.names, strata.values(cell), strict=True))
            )
            for cell in np.flatnonzero(known).tolist()
        ]
        texts = [*filter(None, [spec.fixed]), *map(condition_text, conditions)]
        is_imputed = (np.isin(strata.codes, moved) & sample.response.nonrespondent).any()
        message = say(
            f"In {counted(len(moved), 'stratum', 'strata')}, ",
            labels_text([f"({strata.label(cell)})" for cell in moved.tolist()], 3),
            ", every unit was taken",
            ", and answered or was imputed" if is_imputed else " and answered",
            f", yet their weights move from 1 by up to {figure(changes.max(), 2)}. Estimates for them then differ from "
            "the sum of their values.",
        )
        fix = Fix("Keep their design weights", "calibration.fixed", " or ".join(texts))
        yield Finding("take_all_reweighted", "calibration", message, "Keep their design weights.", fixes=(fix,))


def about_imputed_units(sample: Sample, spec: CalibrationSpec, inverse_propensity: Vector) -> Iterator[Finding]:
    """Where `impute_where` holds nobody is missing, so those units must not stand for the nonrespondents elsewhere."""
    if not (condition := sample.treatment.impute_where):
        return
    rows = sample.imputed_if_silent & sample.counted
    expansion = np.average(inverse_propensity[rows], weights=sample.design.weights[rows]) if rows.any() else 1.0
    if expansion > LARGE_EXPANSION:
        message = (
            "The units that meet the condition for imputing nonrespondents all have values, yet their weights are "
            f"raised by {expansion - 1:.0%} for the other nonrespondents. If they are the large units, totals are then "
            "too large."
        )
        remedy = "Keep their design weights, or make them a category of their own in the model."
        fix = Fix("Keep their design weights", "calibration.fixed", " or ".join(filter(None, [spec.fixed, condition])))
        yield Finding("imputed_units_reweighted", "calibration", message, remedy, fixes=(fix,))
