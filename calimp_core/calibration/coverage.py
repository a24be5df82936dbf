"""Which rows are weighted to which set when the frame is imperfect (Lundström and Särndal 2001, chapter 11)."""

from dataclasses import dataclass

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, Fix, InputError, counted, rows_text, say, setting
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Mask
from calimp_core.recipe.calibration import CalibrationSpec


@dataclass(frozen=True, eq=False)
class Sets:
    """`calibrated` are the rows that get a weight. Response is modelled as `responded` out of `eligible`."""

    calibrated: Mask
    responded: Mask
    eligible: Mask

    @cached_property
    def full_response(self) -> bool:
        return not np.count_nonzero(self.eligible & ~self.responded)


def accounted_for(sample: Sample) -> Mask:
    """The rows that nobody else has to stand for. A unit that the register knows to be outside may be one."""
    keeps_share = sample.treatment.known_overcoverage == "own_share"
    return sample.responding | sample.response.overcoverage_nonrespondent if keeps_share else sample.responding


def coverage_sets(sample: Sample, spec: CalibrationSpec) -> Sets:
    everyone = np.ones(sample.table.rows, dtype=bool)
    if spec.coverage == "persistor":
        if spec.coverage_alternative != 1 or spec.coverage_simplified:
            raise InputError(
                "A variance option of direct estimation is set, but the persistor total is estimated.",
                say("Remove it, or choose direct estimation", setting("calibration.coverage", "direct"), "."),
            )
        rows = accounted_for(sample)
        return Sets(rows, rows, everyone)  # (11.2.3) and (11.2.8)
    if not spec.model.strip() or spec.sample_model.strip():
        raise InputError(
            "Direct estimation needs totals of the target population, and the sample level describes the frame.",
            "Use population-level terms only, or estimate the persistor total.",
        )
    if spec.coverage_alternative == 1:
        return Sets(sample.counted, sample.responding, everyone)  # (11.3.2) or (11.3.5), and (11.2.8)
    if sample.response.unknown_eligibility.any():
        raise InputError(
            say(
                "Alternative 2 needs to know which nonrespondents belong to the population, but that is ",
                "unknown for ",
                rows_text(sample.response.unknown_eligibility),
                ".",
            ),
            "Use alternative 1, or classify those status codes.",
        )
    return Sets(sample.counted, sample.counted, ~sample.response.out_of_scope)  # (11.3.11)


def coverage_findings(sample: Sample, spec: CalibrationSpec) -> list[Finding]:
    outside = int(np.count_nonzero(sample.response.out_of_scope))
    if spec.coverage == "direct":
        message = (
            "Direct estimation takes the totals as the target population's; any error in them is not in the variance."
        )
        return [Finding("direct_estimation", "calibration", message, severity="note")]
    if not outside:
        return []
    message = (
        f"{counted(outside, 'sampled unit is', 'sampled units are')} outside the target population. The totals are "
        "taken as the frame's, so the estimates cover the units that are in both, and none that the frame lacks."
    )
    remedy = "Add a compensation term to a total, or use direct estimation if the totals are the target population's."
    found = [Finding("persistor_total", "calibration", message, remedy, "note")]
    if lost := int((sample.response.overcoverage_nonrespondent & ~accounted_for(sample)).sum()):
        message = (
            f"{counted(lost, 'unit is', 'units are')} known to be outside the population, but reweighted for like "
            "other nonrespondents. If their status came from a register, totals and counts are too large."
        )
        fix = Fix("Let them keep their share", "treatment.known_overcoverage", "own_share")
        remedy = "Let them keep their own share of the frame."
        found.append(Finding("overcoverage_reweighted", "calibration", message, remedy, fixes=(fix,)))
    return found
