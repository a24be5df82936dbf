"""Where the columns of a design do not agree with what is said of it."""

import numpy as np

from calimp_core.design.columns import strata_text
from calimp_core.design.first_stage import FirstStage
from calimp_core.errors import Finding, Fix, figure, rows_text, say
from calimp_core.files.crossing import Crossing
from calimp_core.linalg.arrays import Vector, representatives
from calimp_core.recipe.sample import SampleSpec

_GROSS_RATIO = 2.0


def doubts(
    stage: FirstStage, weights: Vector, spec: SampleSpec, strata: Crossing, population: Vector | None, is_known: bool
) -> list[Finding]:
    """`is_known`: whether the weights are said to be inverse probabilities, so that a weight of 1 is understood."""
    findings = []
    if (below := (weights > 0) & (weights < 1 - 1e-9)).any():
        message = say("The design weight is below 1 in ", rows_text(below), ".")
        remedy = "Totals and the variance split need inverse inclusion probabilities, not rescaled weights."
        findings.append(Finding("weight_below_one", "data", message, remedy))
    all_certain = np.bincount(strata.codes, weights != 1, strata.count) == 0
    undeclared = np.flatnonzero(all_certain & (stage.fraction == 0) & (not is_known))
    if len(undeclared):
        message = say(
            "All design weights are 1 for ", strata_text(strata, undeclared), ", yet it adds sampling variance."
        )
        findings.append(Finding("take_all", "data", message, "If every unit was taken, mark it as take-all."))
    elif not is_known and spec.weight and population is None:
        findings += _weights_of_one(weights, stage)
    if population is None or spec.subsampled or spec.stage or not weights.all():
        return findings
    findings += _sizes_against_weights(stage, weights, spec, strata, population)
    if stage.clusters is None:
        return findings
    first_row = representatives(stage.clusters, len(stage.unit_stratum))
    if (np.abs(weights / weights[first_row][stage.clusters] - 1) > 1e-6).any():
        message = "Design weights differ within clusters, which suggests that units were sampled inside them."
        remedy = "If so, say that the clusters are subsampled; otherwise the variance is too small."
        findings.append(Finding("subsampled", "data", message, remedy))
    return findings


def _sizes_against_weights(
    stage: FirstStage, weights: Vector, spec: SampleSpec, strata: Crossing, population: Vector
) -> list[Finding]:
    """The weights of the first-stage units estimate their number, so a gross difference means a wrong correction."""
    rows = slice(None) if stage.clusters is None else representatives(stage.clusters, len(stage.unit_stratum))
    implied = np.bincount(stage.unit_stratum, weights[rows])
    too_few = (implied * _GROSS_RATIO < population) & (not spec.respondents_only)
    apart = np.flatnonzero(too_few | (implied > _GROSS_RATIO * population))
    if not len(apart):
        return []
    message = say(
        f'The population size "{spec.population_size}" is far from what the design weights imply for ',
        strata_text(strata, apart),
        f": {figure(population[apart[0]])} against {figure(implied[apart[0]])}. The finite population ",
        "correction may be wrong.",
    )
    remedy = "It must be the stratum's number of first-stage units."
    if stage.clusters is not None:
        remedy += " Count clusters, not their members, and say so if units were sampled inside them."
    return [Finding("size_against_weights", "data", message, remedy)]


def _weights_of_one(weights: Vector, stage: FirstStage) -> list[Finding]:
    """Weights that stop at exactly 1 are those of a draw in proportion to size. Counts such as 1, 2 and 3 are not."""
    ones = (weights == 1) & (stage.fraction < 1)[stage.stratum]
    if not (ones.any() and weights.min() == 1 and (weights != weights.round()).any()):
        return []
    message = say("The design weight is exactly 1 in ", rows_text(ones), ", yet they add sampling variance.")
    remedy = "If they were taken with certainty, say that the units were drawn without replacement."
    fix = Fix("Drawn without replacement", "sample.selection", "without_replacement")
    return [Finding("weights_of_one", "data", message, remedy, fixes=(fix,))]
