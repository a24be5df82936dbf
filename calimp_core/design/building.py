"""From the columns of a sample file to a checked design."""

from dataclasses import replace

import numpy as np

from calimp_core.design.design import Design
from calimp_core.design.first_stage import FirstStage
from calimp_core.design.stratified import StratifiedDesign
from calimp_core.errors import Finding, InputError, figure, listing, rows_text, say, setting, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.crossing import Crossing, cell_labels, combine
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Vector, compact, representatives
from calimp_core.recipe.sample import SampleSpec, SingleUnit

_EVERY_ROW = "Every sampled unit needs it, nonrespondents too."
_GROSS_RATIO = 2.0


def build_design(table: Table, spec: SampleSpec) -> tuple[Design, Crossing, list[Finding]]:
    """The design, the strata as the user named them, and findings."""
    for name in spec.strata:
        table.require(name, table.categories(name).missing, "stratum variable", _EVERY_ROW)
    strata = table.crossing(spec.strata)
    unit, unit_stratum = _first_stage_units(table, spec, strata)
    sampled = np.bincount(unit_stratum, minlength=strata.count)
    population = _population_sizes(table, spec, strata, sampled)
    weights = _weights(table, spec, None if population is None else (population / sampled)[strata.codes])
    fraction = np.zeros(strata.count) if population is None else np.minimum(sampled / population, 1.0)
    fraction[_take_all(spec, strata, fraction)] = 1.0

    stage = FirstStage(unit, unit_stratum, fraction)
    findings = _doubts(stage, weights, spec, strata, population)
    origin: Indices = np.arange(strata.count)
    if spec.subsampled:
        stage, origin = _subsampled(stage, weights)
    if stage.lonely.any():
        stage, finding = _treat_lonely(stage, spec.single_unit_strata, _names(strata, origin[stage.lonely]))
        findings.append(finding)
    return StratifiedDesign(weights, stage), strata, findings


def _names(strata: Crossing, cells: Indices) -> str:
    return listing([strata.describe(cell) for cell in cells[:5]], total=len(cells))


def _first_stage_units(table: Table, spec: SampleSpec, strata: Crossing) -> tuple[Indices | None, Indices]:
    if spec.cluster is None:
        if spec.subsampled:
            raise InputError("The clusters are said to be subsampled, but no cluster column is given.", "Choose one.")
        return None, strata.codes
    clusters = table.categories(spec.cluster)
    table.require(spec.cluster, clusters.missing, "cluster variable", _EVERY_ROW)
    unit, count = combine([(strata.codes, strata.count), (clusters.codes, len(clusters.labels))], table.rows)
    return unit, strata.codes[representatives(unit, count)]


def _positive(table: Table, name: str, role: str) -> Vector:
    values = table.numbers(name)
    table.require(name, np.isnan(values), role, _EVERY_ROW)
    if (values <= 0).any():
        raise InputError(
            say(f'The {role} "{name}" is zero or negative in ', rows_text(values <= 0), "."),
            "It must be positive: correct those rows, or remove them if they were not sampled.",
        )
    return values


def _population_sizes(table: Table, spec: SampleSpec, strata: Crossing, sampled: Indices) -> Vector | None:
    name = spec.population_size
    if name is None:
        return None
    values = _positive(table, name, "population size")
    sizes = values[representatives(strata.codes, strata.count)]
    varies = np.abs(values - sizes[strata.codes]) > 1e-9 * values
    if varies.any():
        raise InputError(
            say(f'The population size "{name}" varies within ', _names(strata, np.unique(strata.codes[varies])), "."),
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
        return _positive(table, spec.weight, "design weight")
    if spec.probability:
        probabilities = _positive(table, spec.probability, "inclusion probability")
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
    if spec.subsampled:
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


def _doubts(
    stage: FirstStage, weights: Vector, spec: SampleSpec, strata: Crossing, population: Vector | None
) -> list[Finding]:
    findings = []
    if (weights < 1 - 1e-9).any():
        message = say("The design weight is below 1 in ", rows_text(weights < 1 - 1e-09), ".")
        remedy = "Totals and the variance split need inverse inclusion probabilities, not rescaled weights."
        findings.append(Finding("weight_below_one", "data", message, remedy))
    all_certain = np.bincount(strata.codes, weights != 1, strata.count) == 0
    undeclared = np.flatnonzero(all_certain & (stage.fraction == 0))
    if len(undeclared):
        message = say("All design weights are 1 for ", _names(strata, undeclared), ", yet it adds sampling variance.")
        findings.append(Finding("take_all", "data", message, "If every unit was taken, mark it as take-all."))
    if population is None or spec.subsampled:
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
        _names(strata, apart),
        f": {figure(population[apart[0]])} against {figure(implied[apart[0]])}. The finite population ",
        "correction may be wrong.",
    )
    remedy = "It must be the stratum's number of first-stage units."
    if stage.clusters is not None:
        remedy += " Count clusters, not their members, and say so if units were sampled inside them."
    return [Finding("size_against_weights", "data", message, remedy)]


def _subsampled(stage: FirstStage, weights: Vector) -> tuple[FirstStage, Indices]:
    """No correction, and each certainty cluster a stratum of its rows. Also each new stratum's old one."""
    assert stage.clusters is not None
    rows, units, strata = len(weights), len(stage.unit_stratum), len(stage.fraction)
    certain = stage.fraction[stage.stratum] == 1
    unit, used_units = compact(np.where(certain, units + np.arange(rows), stage.clusters), units + rows)
    stratum, used_strata = compact(np.where(certain, strata + stage.clusters, stage.stratum), strata + units)
    enumerated = np.bincount(stratum, ~certain | (weights != 1)) == 0
    unit_stratum = stratum[representatives(unit, len(used_units))]
    origin = stage.stratum[representatives(stratum, len(used_strata))]
    return FirstStage(unit, unit_stratum, enumerated.astype(float)), origin


def _treat_lonely(stage: FirstStage, treatment: SingleUnit, names: str) -> tuple[FirstStage, Finding]:
    problem = say("Only one first-stage unit was sampled in ", names, ", so no variance can be estimated there.")
    if treatment == "refuse":
        raise InputError(
            problem,
            "Merge it with a similar stratum, mark it as take-all, or choose a treatment for strata with one unit"
            + setting("sample.single_unit_strata", "collapse", "centre", "certain")
            + ".",
        )
    if treatment != "certain" and stage.sizes[stage.fraction < 1].sum() < 2:
        raise InputError(problem, "There is no other sampled unit to compare it with; check the design columns.")
    if treatment == "certain":
        stage = replace(stage, fraction=np.where(stage.lonely, 1.0, stage.fraction))
    elif treatment == "collapse":
        stage = _collapsed(stage, np.flatnonzero(stage.lonely))
    effect = {
        "certain": "It is treated as certain, which understates the variance.",
        "collapse": "It is collapsed with a neighbour in the order of the labels, which tends to overstate it.",
        "centre": "It is centred at the grand mean, which tends to overstate the variance.",
    }[treatment]
    return stage, Finding("single_unit_stratum", "data", say(problem, f" {effect}"))


def _collapsed(stage: FirstStage, lonely: Indices) -> FirstStage:
    """Pair lonely strata in order, the odd one joining the last pair; a single one joins its nearest neighbour."""
    target = np.arange(len(stage.fraction))
    if len(lonely) == 1:
        others = np.flatnonzero((stage.fraction < 1) & (target != lonely[0]))
        target[lonely] = others[np.abs(others - lonely[0]).argmin()]
    else:
        target[lonely] = lonely[np.minimum(np.arange(len(lonely)) // 2, len(lonely) // 2 - 1) * 2]
    merged, _ = compact(target, len(target))
    with np.errstate(divide="ignore"):
        population = stage.sizes / stage.fraction
    fraction = np.bincount(merged, stage.sizes) / np.bincount(merged, population)
    return FirstStage(stage.clusters, merged[stage.unit_stratum], fraction)
