"""From the columns of a sample file to a checked design."""

from dataclasses import replace

import numpy as np

from calimp_core.design.certainty import subsampled, units_holding, without_certain
from calimp_core.design.columns import EVERY_ROW, positive, strata_text, weight_column
from calimp_core.design.composed import PartDesign, PoissonDesign, UnequalDesign
from calimp_core.design.design import Design
from calimp_core.design.doubts import doubts
from calimp_core.design.draw import Draw
from calimp_core.design.first_stage import FirstStage
from calimp_core.design.later_stages import later_draws, later_probability, multistage_design
from calimp_core.design.observed import Observed
from calimp_core.design.second_phase import with_second_phase
from calimp_core.design.selection import Chances, chances, check_combination
from calimp_core.design.single_units import treat_lonely
from calimp_core.design.stratified import StratifiedDesign
from calimp_core.design.supplied import supplied_design, undeclared
from calimp_core.errors import Finding, InputError, counted, figure, rows_aside, rows_text, say, setting, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import Crossing, cell_labels, combine
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Vector, representatives
from calimp_core.recipe.sample import SampleSpec, Selection


def build_design(
    observed: Observed, spec: SampleSpec, by_default: Selection = "with_replacement", equal: float | None = None
) -> tuple[Design, Crossing, list[Finding]]:
    """The design of the observed rows, their strata as the user named them, and findings.

    `by_default` is what inclusion probabilities mean where nothing else is said. `equal` is every row's weight, in
    a sample that has no design weights.
    """
    check_combination(spec)
    file, rows = observed.file, observed.rows
    for name in spec.strata:
        file.require(name, file.categories(name).missing, "stratum variable", EVERY_ROW)
    strata = file.crossing(spec.strata)
    observed_strata = strata if rows is None else observed.table.crossing(spec.strata)
    if spec.replicate_weights is not None:
        weights = _weights(file, spec, None)[slice(None) if rows is None else rows]
        clusters, _ = _first_stage_units(observed.table, spec, observed_strata)
        design, findings = supplied_design(observed, spec, weights, clusters)
    else:
        design, findings = _first_phase(file, spec, strata, by_default, equal)
        findings += undeclared(file, spec)
    if spec.second_phase is not None:
        design, finding = with_second_phase(design, file, spec.second_phase)
        findings.append(finding)
    elif rows is not None:
        design = design if design.supplied else PartDesign.of(design, rows)
        left_out = ~np.isin(np.arange(file.rows), rows)
        message = say(counted(int(left_out.sum()), "row has", "rows have"), " the weight 0", rows_aside(left_out), ".")
        message += " They count as sampled units in the variance, and are otherwise left out."
        findings.append(Finding("zero_weights", "data", message, severity="note"))
    return design, observed_strata, findings


def _first_phase(
    table: Table, spec: SampleSpec, strata: Crossing, by_default: Selection, equal: float | None
) -> tuple[Design, list[Finding]]:
    unit, unit_stratum = _first_stage_units(table, spec, strata)
    sampled = np.bincount(unit_stratum, minlength=strata.count)
    population = _population_sizes(table, spec, strata, sampled)
    later = later_draws(table, spec, unit)
    within = later_probability(later)
    from_sizes = None if population is None or within is None else (population / sampled)[strata.codes] / within
    weights = _weights(table, spec, from_sizes) if equal is None else np.full(table.rows, equal)
    fraction = np.zeros(strata.count) if population is None else np.minimum(sampled / population, 1.0)
    take_all = _take_all(spec, strata, fraction)
    if spec.selection == "with_replacement":
        fraction[:] = 0.0
    fraction[take_all] = 1.0

    stated = FirstStage(unit, unit_stratum, fraction)
    known = chances(stated, weights, within, spec, by_default)
    stage = _by_chance(stated, weights, spec, known)
    findings = [*doubts(stated, weights, spec, strata, population, known.are_stated or bool(equal)), *known.findings]
    probability = known.probability
    if spec.selection != "poisson" and stage.lonely.any():
        origin = np.unique(strata.codes[stage.lonely[stage.stratum]])
        # A stratum that had several units before its certain ones were taken out has always been accepted.
        is_new = spec.single_unit_strata == "refuse" and not _by_chance(stated, weights, spec, Chances()).lonely.any()
        stage, finding = treat_lonely(
            stage, "collapse" if is_new else spec.single_unit_strata, strata_text(strata, origin)
        )
        findings.append(finding)
    if probability is None and not later:
        return StratifiedDesign(weights, stage), findings
    first = Draw.of(stage, probability, independently=spec.selection == "poisson")
    if later:
        design, found = multistage_design(weights, [first, *later], spec.single_unit_strata)
        return design, findings + found
    if first.independently:
        return PoissonDesign(weights, stage, (first,)), findings
    if np.allclose(first.probability, stage.fraction[stage.unit_stratum], rtol=1e-9, atol=0):
        return StratifiedDesign(weights, stage), findings
    return UnequalDesign(weights, stage, (first,)), findings


def _by_chance(stage: FirstStage, weights: Vector, spec: SampleSpec, known: Chances) -> FirstStage:
    """The strata of the variance, in which the units that were left to chance stand apart from the certain ones."""
    if known.certain is not None:
        stage = without_certain(stage, known.certain)
    if not spec.stage and (spec.subsampled or known.is_drawn_within):
        stage = subsampled(stage, weights)
        if known.certain is not None:
            stage = without_certain(stage, ~units_holding(stage, weights != 1))
    if known.probability is None:
        return stage
    mean = np.bincount(stage.unit_stratum, known.probability) / stage.sizes
    return replace(stage, fraction=np.where(stage.fraction == 1, 1.0, mean))


def _first_stage_units(table: Table, spec: SampleSpec, strata: Crossing) -> tuple[Indices | None, Indices]:
    if spec.cluster is None:
        if spec.subsampled:
            raise InputError("The clusters are said to be subsampled, but no cluster column is given.", "Choose one.")
        return None, strata.codes
    clusters = table.categories(spec.cluster)
    table.require(spec.cluster, clusters.missing, "cluster variable", EVERY_ROW)
    unit, count = combine([(strata.codes, strata.count), (clusters.codes, len(clusters.labels))], table.rows)
    return unit, strata.codes[representatives(unit, count)]


def _population_sizes(table: Table, spec: SampleSpec, strata: Crossing, sampled: Indices) -> Vector | None:
    name = spec.population_size
    if name is None:
        return None
    values = positive(table, name, "population size")
    sizes = values[representatives(strata.codes, strata.count)]
    varies = np.abs(values - sizes[strata.codes]) > 1e-9 * values
    if varies.any():
        raise InputError(
            say(
                f'The population size "{name}" varies within ',
                strata_text(strata, np.unique(strata.codes[varies])),
                ".",
            ),
            "It must be the number of first-stage units in the row's stratum: check the column and the strata.",
        )
    short = np.flatnonzero(sizes < sampled * (1 - 1e-9))
    if len(short):
        raise InputError(
            say(
                f'The population size "{name}" is {figure(sizes[short[0]])} for ',
                strata.describe(short[0]),
                f", but {sampled[short[0]]:,} first-stage units were sampled there.",
            ),
            "Give the number of units in the population, not a sampling fraction, and check the cluster column.",
        )
    return sizes


def _weights(table: Table, spec: SampleSpec, from_sizes: Vector | None) -> Vector:
    if spec.weight and spec.probability:
        raise InputError("Both a weight column and a probability column are given.", "Keep one of them.")
    if spec.weight:
        return weight_column(table, spec.weight)
    if spec.probability:
        probabilities = positive(table, spec.probability, "inclusion probability")
        if (probabilities > 1).any():
            raise InputError(
                say(
                    f'The inclusion probability "{spec.probability}" is above 1 in ', rows_text(probabilities > 1), "."
                ),
                "If the column holds weights, give it as the weight.",
            )
        return 1 / probabilities
    if from_sizes is None:
        raise InputError(
            "The design weights are not given.",
            "Name a weight column, a probability column, or a column with each stratum's population size.",
        )
    if spec.subsampled and not spec.stage:
        raise InputError(
            "Stratum sizes do not give the design weights when clusters are subsampled.",
            "Name a weight column or a probability column.",
        )
    return from_sizes


def _take_all(spec: SampleSpec, strata: Crossing, fraction: Vector) -> list[int]:
    if not spec.take_all:
        return []
    if spec.respondents_only:
        raise InputError(
            "In a file of respondents only, a take-all stratum would lose its nonresponse variance.",
            say("Give a population size column in place of the take-all strata", setting("sample.take_all"), "."),
        )
    labels = Categories(np.arange(strata.count), cell_labels(strata))
    found = []
    for label in spec.take_all:
        stratum = labels.find(label)
        if stratum is None:
            remedy = suggestion(label, labels.labels) if spec.strata else "Give the strata first."
            raise InputError(f'The take-all stratum "{label}" is not in the sample.', remedy)
        if 0 < fraction[stratum] < 1 - 1e-9:
            raise InputError(
                f'"{label}" is given as take-all, but its population size exceeds its sample size.',
                "Correct the size, or remove it from the take-all strata.",
            )
        found.append(stratum)
    return found
