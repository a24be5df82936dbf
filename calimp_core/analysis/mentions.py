"""The columns and categories of the sample that a recipe names."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

from calimp_core.auxiliary.model import parse_model
from calimp_core.design.response import CLASSES
from calimp_core.errors import InputError, Step
from calimp_core.estimation.statistics import statistic_of
from calimp_core.grammar.conditions import comparisons_in, parse_condition
from calimp_core.grammar.rules import parse_rule
from calimp_core.recipe import Recipe
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.estimate import EstimateSpec


@dataclass(frozen=True)
class Mention:
    """`role` completes "the recipe uses it for ...", and `step` is the page on which it is chosen."""

    column: str
    role: str
    step: Step
    categories: tuple[str, ...] = ()
    before_recodes: bool = False


def mentions(recipe: Recipe) -> Iterator[Mention]:
    yield from _sample(recipe)
    yield from _variables(recipe)
    yield from _calibration(recipe.calibration)
    yield from _imputation(recipe)
    for spec in recipe.estimate:
        yield from _estimate(spec)
    for table in recipe.table:
        yield from _columns([*table.rows, *table.columns], "a table", "tables")
        yield from (replace(each, role="a table", step="tables") for each in _estimate(EstimateSpec(where=table.where)))
    yield from _further(recipe)


def _columns(names: Iterable[str | None], role: str, step: Step) -> Iterator[Mention]:
    return (Mention(name, role, step) for name in names if name)


def _model(text: str, role: str, step: Step) -> Iterator[Mention]:
    # A model that cannot be read names nothing; its own stage says why.
    with suppress(InputError):
        yield from _columns((name for term in parse_model(text) for name in term), role, step)


def _condition(text: str | None, role: str, step: Step) -> Iterator[Mention]:
    with suppress(InputError):
        yield from _columns(
            (part.variable for part in comparisons_in(parse_condition(text))) if text else (), role, step
        )


def _sample(recipe: Recipe) -> Iterator[Mention]:
    spec = recipe.sample
    yield from _columns([spec.identifier], "the identifier", "data")
    yield from _columns([spec.weight, spec.probability], "the design weight", "data")
    yield from _columns(spec.strata, "the strata", "data")
    yield from _columns([spec.cluster], "the clusters", "data")
    yield from _columns([spec.population_size], "the stratum sizes", "data")
    yield from _columns([spec.links], "the number of links", "data")
    for number, stage in enumerate(spec.stage, 2):
        yield from _columns([stage.cluster, stage.population_size, *stage.strata], f"stage {number}", "data")
    if phase := spec.second_phase:
        yield from _columns([phase.cluster, *phase.strata], "the second phase", "data")
        for text in (phase.selected, phase.first_round):
            yield from _condition(text, "the second phase", "data")
    yield from _columns(spec.categorical, "a categorical variable", "data")
    if spec.response:
        codes = tuple(code for name in CLASSES for code in getattr(spec, name) or ())
        yield Mention(spec.response, "the response status", "data", codes)
    changed: set[str] = set()
    for recode in recipe.recode:
        as_read = not (recode.cuts or recode.quantiles or recode.variable in changed)
        merged = tuple(label for labels in recode.merge.values() for label in labels) if as_read else ()
        yield Mention(recode.variable, "a recode", "auxiliary", merged, before_recodes=True)
        changed.add(recode.name or recode.variable)
    yield from _columns(recipe.treatment.drop_incomplete, "dropping incomplete records", "imputation")
    yield from _columns(recipe.treatment.missing_category, "a category of missing values", "imputation")


def _variables(recipe: Recipe) -> Iterator[Mention]:
    for spec in (spec for spec in recipe.variable if spec.applies or spec.same_within):
        role = f'the question "{spec.name}"'
        yield from _columns([spec.name, spec.same_within], role, "imputation")
        yield from _condition(spec.applies, role, "imputation")
    for rule in recipe.rule:
        with suppress(InputError):
            yield from _columns(parse_rule(rule.check).coefficients, "an edit rule", "imputation")


def _calibration(spec: CalibrationSpec, role: str = "the calibration") -> Iterator[Mention]:
    yield from _model(spec.model, role, "auxiliary")
    yield from _model(spec.sample_model, role, "auxiliary")
    yield from _columns([spec.factor, spec.household], role, "calibration")
    yield from _condition(spec.fixed, role, "calibration")
    if spec.preset:
        yield from _columns([*spec.preset.groups, spec.preset.size], role, "calibration")
    if spec.propensity:
        yield from _model(spec.propensity.model, "the response model", "calibration")


def _imputation(recipe: Recipe) -> Iterator[Mention]:
    for spec in recipe.imputation:
        role = f'the imputation of "{spec.variable}"'
        yield from _columns(
            [spec.variable, *spec.together_with, *spec.groups, spec.flag, spec.donor], role, "imputation"
        )
        for method in spec.methods:
            yield from _columns([*method.using, *(method.groups or ()), method.factor], role, "imputation")
            if method.values and recipe.sample.identifier:
                yield Mention(recipe.sample.identifier, "an expert's values", "imputation", tuple(method.values))


def _estimate(spec: EstimateSpec) -> Iterator[Mention]:
    role = f'the estimate "{spec.title}"'
    statistic = statistic_of(spec)
    for readings in (statistic.readings, statistic.domain_readings):
        with suppress(InputError):
            yield from (Mention(column, role, "variance", categories or ()) for column, categories in readings())


def _further(recipe: Recipe) -> Iterator[Mention]:
    for alternative in recipe.alternative:
        found = _calibration(alternative.calibration, f'the alternative "{alternative.name}"')
        yield from (replace(mention, step="weights") for mention in found)
    for model in recipe.multiple_imputation.variables if recipe.multiple_imputation else ():
        names = [model.variable, *model.using, *model.groups, model.size, *model.together_with]
        yield from _columns(names, f'the imputation of "{model.variable}"', "imputation")
    if spec := recipe.diagnostics:
        role, pairs = "choosing auxiliary variables", chain.from_iterable(spec.two_way)
        yield from _columns([*spec.candidates, *spec.study, *pairs], role, "auxiliary")
        yield from _model(spec.domains, role, "auxiliary")
    if recipe.weights:
        yield from _columns(recipe.weights.by, "the summary of the weights", "weights")
    if recipe.fieldwork:
        yield from _columns([recipe.fieldwork.when, *recipe.fieldwork.by], "the fieldwork", "data")
    for screen in recipe.screen:
        yield from _columns([screen.variable, screen.against, *screen.groups], "the suspect values", "weights")
    if recipe.bias:
        yield from _columns(recipe.bias.hold_out, "the checks of bias", "bias")
        yield from _model(recipe.bias.model, "the checks of bias", "bias")
    if release := recipe.release:
        yield from _columns([*release.variables, *release.by, *release.drop], "the public-use file", "export")
