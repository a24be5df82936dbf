"""A study's treatments as recipes, and the inference that each is judged by."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

from calimp_core.analysis import Analysis
from calimp_core.auxiliary.model import parse_model
from calimp_core.calibration.presets import expand_preset
from calimp_core.errors import InputError, quoted
from calimp_core.files.source import Source
from calimp_core.files.table import Table
from calimp_core.recipe import Recipe
from calimp_core.recipe.estimate import told_apart
from calimp_core.recipe.sample import SampleSpec
from calimp_core.simulation.designs import sample_keys
from calimp_core.simulation.study import Inference, Study, StudyTreatment

# The files and the columns that a drawn sample is given.
SAMPLE, FRAME = "the sample", "the population"
STATUS = "(status)"
RESPONDENT, NONRESPONDENT = "respondent", "nonrespondent"
_FROM_RECIPE = (
    "recode",
    "variable",
    "rule",
    "treatment",
    "calibration",
    "imputation",
    "multiple_imputation",
    "variance",
)


def treatment_of(analysis: Analysis, name: str, inference: Inference = "full") -> StudyTreatment:
    """How a recipe treats nonresponse, apart from its own sample, design, totals and estimates."""
    recipe, totals = analysis.recipe, analysis.inputs.stated_totals()
    parts = {key: getattr(recipe, key) for key in _FROM_RECIPE}
    parts["calibration"] = recipe.calibration.but(totals=None, frame=None)
    parts["variable"] = [spec for spec in recipe.variable if spec.applies or spec.same_within]
    parts["release"] = recipe.release if inference == "released" else None
    if not (recipe.imputation or recipe.multiple_imputation) and any(e.gaps == "exclude" for e in recipe.estimate):
        parts["gaps"] = "exclude"
    codes = {*recipe.sample.categorical, *recipe.sample.strata, *(totals.classifiers if totals else ())}
    return StudyTreatment(
        name=name, version=recipe.version, inference=inference, categorical=tuple(sorted(codes)), **parts
    )


def spelt_out(treatment: StudyTreatment, source: Source) -> StudyTreatment:
    """The treatment with the content of its recipe file in place of the file's name."""
    if treatment.recipe is None:
        return treatment
    plain = StudyTreatment(name=treatment.name)
    if twice := [
        k
        for k in (*_FROM_RECIPE, "version", "categorical", "release", "gaps")
        if getattr(treatment, k) != getattr(plain, k)
    ]:
        raise InputError(f'The treatment "{treatment.name}" has both a recipe and {quoted(twice)}.', "Keep one.")
    content = source.content(treatment.recipe)
    if not isinstance(content, bytes):
        raise InputError(f'"{treatment.recipe}" is a table, not a recipe.', "Name a TOML file.")
    analysis, folder = Analysis(Recipe.from_toml(content), source), PurePath(treatment.recipe).parent
    inputs = analysis.inputs
    files = tuple(inputs.options(name).but(path=str(folder / inputs.path(name))) for name in inputs.table_names())
    found = treatment_of(analysis.but(file=files), treatment.name, treatment.inference)
    return found.but(full_response=treatment.full_response)


def with_filters(population: Table, treatments: Sequence[StudyTreatment]) -> Table:
    """The population, knowing whom its variables apply to as far as the treatments say so."""
    applies = {population.find(v.name): v.applies for each in treatments for v in each.variable if v.applies}
    known = {name: condition for name, condition in applies.items() if name}
    return replace(population, relations=replace(population.relations, applies=known)) if known else population


def recipe_for(treatment: StudyTreatment, study: Study, categorical: tuple[str, ...]) -> Recipe:
    """The recipe that is applied to every drawn sample."""
    _check(treatment)
    design, calibration = study.design, treatment.calibration
    sample = SampleSpec(
        file=SAMPLE,
        categorical=categorical,
        response=STATUS,
        respondent=(RESPONDENT,),
        nonrespondent=(NONRESPONDENT,),
        **sample_keys(design),
    )
    with_totals = calibration.but(frame=FRAME)
    parts = {key: getattr(treatment, key) for key in (*_FROM_RECIPE, "release")}
    parts["calibration"] = with_totals if expand_preset(with_totals).model.strip() else calibration
    estimates = told_apart(study.estimate)
    if treatment.gaps == "exclude":
        estimates = tuple(spec.but(gaps="exclude") for spec in estimates)
    return Recipe(version=treatment.version or study.version, sample=sample, estimate=estimates, **parts)


def _check(treatment: StudyTreatment) -> None:
    name = f'The treatment "{treatment.name}"'
    if treatment.calibration.totals or treatment.calibration.frame:
        raise InputError(f"{name} names totals or a frame.", "Remove them: the totals come from the population.")
    if treatment.release is not None and treatment.inference != "released":
        raise InputError(f"{name} has a release that is not judged.", 'Set inference = "released", or remove it.')
    if treatment.inference != "full" and treatment.multiple_imputation is not None:
        raise InputError(
            f'{name} has inference = "{treatment.inference}", which needs single imputation.',
            "Impute once, or choose another inference.",
        )


def auxiliary_variables(recipe: Recipe) -> set[str]:
    """The variables that a recipe takes as known for nonrespondents too."""
    spec = expand_preset(recipe.calibration)
    models = (spec.model, spec.sample_model, spec.propensity.model if spec.propensity else "")
    names = {name for model in models for term in parse_model(model) for name in term}
    for item in recipe.imputation:
        names.update(item.groups, *(method.using + (method.groups or ()) for method in item.methods))
    names |= {recode.variable for recode in recipe.recode if recode.name in names}
    phase = recipe.sample.second_phase
    names.update(phase.strata if phase else ())
    return {*names, *recipe.sample.strata, *filter(None, [spec.factor, recipe.sample.links])}
