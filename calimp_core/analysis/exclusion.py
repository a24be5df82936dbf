"""The way from a refusal over gaps to an estimate among those who answered, and what the user is then told."""

from collections.abc import Iterator
from contextlib import contextmanager

from calimp_core.analysis.stages import Stages
from calimp_core.errors import Finding, Fix, InputError, counted
from calimp_core.estimation.answered import unanswered
from calimp_core.recipe import Recipe
from calimp_core.recipe.estimate import EstimateSpec


def _fixes(recipe: Recipe, spec: EstimateSpec, label: str, gaps: str) -> tuple[Fix, ...]:
    """None where the recipe does not list the estimate. The output may have given it another name."""
    alike = [index for index, listed in enumerate(recipe.estimate) if listed.but(name=spec.name) == spec]
    alike.sort(key=lambda index: recipe.estimate[index].name != spec.name)
    return tuple(Fix(label, f"estimate.{index}.gaps", gaps) for index in alike[:1])


@contextmanager
def offering_exclusion(recipe: Recipe, spec: EstimateSpec) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.code != "gaps" or spec.gaps == "exclude" or recipe.treatment.nonrespondents == "impute":
            raise
        remedy = error.remedy + " Or estimate among those who answered."
        fixes = _fixes(recipe, spec, "Estimate among those who answered", "exclude")
        raise InputError(error.problem, remedy, error.step, (*fixes, *error.fixes), error.code) from error


def about_exclusion(stages: Stages, spec: EstimateSpec) -> Iterator[Finding]:
    if spec.gaps != "exclude":
        return
    sample = stages.sample
    left_out = unanswered(spec, sample.table, sample.collected) & sample.counted
    if left_out.any():
        message = (
            f'"{spec.title}" is among those who answered. It leaves out {counted(int(left_out.sum()), "respondent")} '
            f"of {int(sample.counted.sum()):,}, imputed or not, and holds for everybody only if they are like the rest."
        )
        yield Finding("among_answers", "variance", message, severity="note")
