"""What the weights tell of each first-stage unit's inclusion probability, and which keys go together."""

from dataclasses import dataclass

import numpy as np

from calimp_core.design.certainty import units_holding
from calimp_core.design.first_stage import FirstStage
from calimp_core.errors import Finding, Fix, InputError, counted, rows_text, say
from calimp_core.linalg.arrays import Mask, Vector, representatives
from calimp_core.recipe.sample import SampleSpec, Selection

_ROUNDED = 0.005  # How far from 1 the probability of a certain cluster may come out, if it is derived.
_WITH_REPLACEMENT = Fix("Take them as drawn with replacement", "sample.selection", "with_replacement")


@dataclass(frozen=True, eq=False)
class Chances:
    """By first-stage unit. `probability` is None where the strata's sampling fractions serve.

    is_drawn_within: a certain cluster has rows that are not certain.
    """

    certain: Mask | None = None
    probability: Vector | None = None
    is_drawn_within: bool = False
    findings: tuple[Finding, ...] = ()

    @property
    def are_stated(self) -> bool:
        return self.certain is not None


def check_combination(spec: SampleSpec) -> None:
    if spec.replicate_weights is not None:
        others = {
            "population_size": "a population size",
            "selection": "a method of selection",
            "stage": "further stages",
            "second_phase": "a second phase",
            "take_all": "take-all strata",
            "subsampled": "subsampling",
        }
        for key in (key for key in others if getattr(spec, key)):
            raise InputError(
                f"Supplied replicate weights cannot be combined with {others[key]}: they alone give the variance.",
                "Remove one of the two.",
                fixes=(Fix(f"Do without {others[key]}", f"sample.{key}", SampleSpec.model_fields[key].default),),
            )
    if spec.selection == "poisson" and not (spec.weight or spec.probability):
        raise InputError("Poisson sampling needs the inclusion probabilities.", "Name their column, or the weights'.")
    if spec.selection == "without_replacement" and not (spec.weight or spec.probability or spec.population_size):
        problem = "Sampling without replacement needs the inclusion probabilities or the population size."
        raise InputError(problem, "Name a column for one of them, or for the weights.")
    sizes = [spec.population_size, *(stage.population_size for stage in spec.stage)]
    if spec.stage and not (spec.weight or spec.probability or all(sizes)):
        problem = "The weights follow from the population sizes only if every stage has one."
        raise InputError(problem, "Name a column for each, or one for the weights.")


def chances(
    stage: FirstStage, weights: Vector, within: Vector | float | None, spec: SampleSpec, by_default: Selection
) -> Chances:
    """`within` is each row's probability once its first-stage unit is drawn, or None if that is unknown."""
    if spec.second_phase is not None and not weights.all():
        raise InputError(
            say("The design weight is 0 in ", rows_text(weights == 0), ", but there is a second phase."),
            "Give the first phase's weights. Those of the second phase follow from who was selected.",
        )
    is_said = spec.selection in ("poisson", "without_replacement") and bool(spec.weight or spec.probability)
    # The probabilities of respondents leave out the chance of responding.
    if not (is_said or (spec.probability and not spec.respondents_only)):
        return Chances()
    if (few := weights < 1 - 1e-9).any():
        raise InputError(
            say("The design weight is below 1 in ", rows_text(few), ", so it is no inverse inclusion probability."),
            "That way of drawing needs the probabilities of all sampled units.",
            fixes=(_WITH_REPLACEMENT,),
        )
    probability = _of_units(stage, weights, None if spec.subsampled and not spec.stage else within)
    if probability is None:
        if is_said:
            raise InputError(
                "The clusters' own inclusion probabilities are unknown, since units were drawn inside them.",
                "Describe each further stage with its population size, or take the clusters as drawn with replacement.",
                fixes=(_WITH_REPLACEMENT,),
            )
        certain, open_inside = units_holding(stage, weights == 1), units_holding(stage, weights != 1)
        if spec.population_size and not (spec.subsampled or spec.stage):
            certain = certain & ~open_inside
        return Chances(certain, None, bool((certain & open_inside).any()), _about(certain, spec))
    certain = probability == 1
    rest, strata = probability[~certain], stage.unit_stratum[~certain]
    is_equal = not len(rest) or np.allclose(rest, rest[representatives(strata, len(stage.fraction))][strata], 1e-3, 0)
    selection = spec.selection or by_default
    by_sizes = selection == "without_replacement" and spec.population_size and is_equal
    kept = None if selection == "with_replacement" or by_sizes else probability
    return Chances(certain, kept, False, _about(certain, spec))


def _of_units(stage: FirstStage, weights: Vector, within: Vector | float | None) -> Vector | None:
    if within is None:
        return None
    by_row = 1 / (weights * within)
    if (above := by_row > 1 + _ROUNDED).any():
        raise InputError(
            say("The sizes of the later stages imply a first-stage probability above 1 in ", rows_text(above), "."),
            "The probability or weight must be that of the row, over all stages together.",
        )
    by_row = np.where(by_row > 1 - (_ROUNDED if np.ndim(within) else 1e-9), 1.0, by_row)
    if stage.clusters is None:
        return by_row
    by_unit = by_row[representatives(stage.clusters, len(stage.unit_stratum))]
    return by_unit if np.allclose(by_unit[stage.clusters], by_row, rtol=_ROUNDED, atol=0) else None


def _about(certain: Mask, spec: SampleSpec) -> tuple[Finding, ...]:
    findings = []
    if certain.any():
        noun = "cluster" if spec.cluster else "unit"
        who = counted(int(certain.sum()), f"{noun} was", f"{noun}s were")
        message = f"{who} taken with certainty, which adds no sampling variance."
        findings.append(Finding("certain_units", "data", message, severity="note"))
    if spec.stage and spec.probability:
        message = f'The probability "{spec.probability}" is taken as that of the row, over all stages together.'
        findings.append(Finding("overall_probability", "data", message, severity="note"))
    return tuple(findings)
