"""Strata from which a single first-stage unit was drawn."""

from dataclasses import replace

import numpy as np

from calimp_core.design.first_stage import FirstStage
from calimp_core.errors import Finding, InputError, say, setting
from calimp_core.linalg.arrays import Indices, compact
from calimp_core.recipe.sample import SingleUnit


def treat_lonely(stage: FirstStage, treatment: SingleUnit, names: str) -> tuple[FirstStage, Finding]:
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
