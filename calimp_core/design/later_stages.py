"""From the keys of the stages after the first to a checked design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calimp_core.design.columns import EVERY_ROW, positive
from calimp_core.design.composed import MultistageDesign
from calimp_core.design.design import Design
from calimp_core.design.draw import Draw
from calimp_core.design.first_stage import FirstStage
from calimp_core.errors import Finding, Fix, InputError, rows_text, say
from calimp_core.files.crossing import combine
from calimp_core.files.table import Table
from calimp_core.linalg.arrays import Indices, Vector, representatives
from calimp_core.recipe.sample import SampleSpec, SingleUnit, StageSpec


def later_draws(table: Table, spec: SampleSpec, clusters: Indices | None) -> list[Draw]:
    """One for each stage after the first, with the probability 0 where no population size is given."""
    draws = list[Draw]()
    for number, stage in enumerate(spec.stage, 2):
        parent = draws[-1].unit if draws else clusters
        if parent is None or (number > 2 and spec.stage[number - 3].cluster is None):
            raise InputError(
                f"There is a stage {number}, but stage {number - 1} has no clusters inside which to draw.",
                f"Name the column of the units that were drawn at stage {number - 1}.",
            )
        draws.append(_draw(table, stage, number, parent))
    return draws


def _draw(table: Table, spec: StageSpec, number: int, parent: Indices) -> Draw:
    for name in (*spec.strata, *filter(None, [spec.cluster])):
        table.require(name, table.categories(name).missing, f"variable of stage {number}", EVERY_ROW)
    cells = table.crossing(spec.strata)
    stratum, strata = combine([(parent, int(parent.max()) + 1), (cells.codes, cells.count)], table.rows)
    unit: Indices = np.arange(table.rows)
    if spec.cluster is not None:
        labels = table.categories(spec.cluster)
        unit, _ = combine([(stratum, strata), (labels.codes, len(labels.labels))], table.rows)
    unit_stratum = stratum[representatives(unit, int(unit.max()) + 1)]
    if spec.population_size is None:
        return Draw(unit, unit_stratum, np.zeros(len(unit_stratum)))
    values, sampled = positive(table, spec.population_size, "population size"), np.bincount(unit_stratum)
    sizes, named = values[representatives(stratum, strata)], f'The population size "{spec.population_size}"'
    meaning = f"It must be the number of units from which stage {number} drew in the row's cluster."
    if (varies := np.abs(values - sizes[stratum]) > 1e-9 * values).any():
        raise InputError(say(f"{named} varies within a cluster, as in ", rows_text(varies), "."), meaning)
    if (short := (sizes < sampled * (1 - 1e-9))[stratum]).any():
        raise InputError(say(f"{named} is below the number of sampled units in ", rows_text(short), "."), meaning)
    return Draw(unit, unit_stratum, np.minimum(sampled / sizes, 1.0)[unit_stratum])


def later_probability(draws: Sequence[Draw]) -> Vector | float | None:
    """Each row's probability once its first-stage unit is drawn, or None if a stage has no population size."""
    if not all(draw.probability.all() for draw in draws):
        return None
    return np.prod([draw.probability[draw.unit] for draw in draws], axis=0) if draws else 1.0


def multistage_design(weights: Vector, draws: Sequence[Draw], treatment: SingleUnit) -> tuple[Design, list[Finding]]:
    chain, findings = _without_lonely(list(draws), treatment)
    reach, reached = np.ones(len(weights)), []
    for draw in chain:
        reached.append(replace(draw, reach=reach[representatives(draw.unit, len(draw.stratum))]))
        reach = reach * draw.probability[draw.unit]
    return MultistageDesign(weights, _first_by_chance(chain), tuple(reached), draws[0].manner), findings


def _without_lonely(draws: list[Draw], treatment: SingleUnit) -> tuple[list[Draw], list[Finding]]:
    """One unit drawn in a cluster shows no variance within it, but the variance between clusters holds that too.

    So such a cluster gets no finite population correction. Inside a certain cluster that is no way out.
    """
    findings = []
    for level in range(len(draws) - 1, 0, -1):
        draw, above = draws[level], np.array([d.probability[d.unit] for d in draws[:level]])
        alone = draw.lonely[draw.unit] & above.all(axis=0)
        if not alone.any():
            continue
        problem = say(f"Stage {level + 1} drew only one unit from some clusters, as in ", rows_text(alone), ".")
        by_chance = above < 1
        if treatment == "certain":
            draws[level] = replace(draw, probability=np.where(draw.lonely, 1.0, draw.probability))
            effect = " That stage adds no variance there, which understates it."
        elif treatment == "refuse" and (stuck := alone & ~by_chance.any(axis=0)).any():
            raise InputError(
                say(f"Stage {level + 1} drew only one unit from a cluster that is certain, in ", rows_text(stuck), "."),
                "No variance can be estimated there. Merge it with a similar cluster, or choose a treatment.",
                fixes=(Fix("Centre it at the grand mean", "sample.single_unit_strata", "centre"),),
            )
        else:
            for earlier in range(level):
                is_last = by_chance[earlier] & ~by_chance[earlier + 1 :].any(axis=0)
                probability = draws[earlier].probability.copy()
                probability[draws[earlier].unit[alone & is_last]] = 0.0
                draws[earlier] = replace(draws[earlier], probability=probability)
            effect = " They get no finite population correction, which tends to overstate the variance."
        findings.append(Finding("single_unit_in_cluster", "data", problem + effect))
    return draws, findings


def _first_by_chance(draws: Sequence[Draw]) -> FirstStage:
    """Each row's unit and stratum at the first stage that left it to chance."""
    rows = np.arange(len(draws[0].unit))
    probabilities = np.array([draw.probability[draw.unit] for draw in draws])
    level = np.where((probabilities < 1).any(axis=0), (probabilities < 1).argmax(axis=0), len(draws) - 1)

    def chosen(codes: list[Indices]) -> tuple[Indices, int]:
        return combine([(level, len(draws)), (np.array(codes)[level, rows], len(rows))], len(rows))

    (unit, units), (stratum, _) = chosen([d.unit for d in draws]), chosen([d.stratum[d.unit] for d in draws])
    first = representatives(unit, units)
    fraction = np.bincount(stratum[first], probabilities[level, rows][first]) / np.bincount(stratum[first])
    return FirstStage(unit, stratum[first], fraction)
