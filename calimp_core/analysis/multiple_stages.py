"""The stages of multiple imputation before estimation: models, completed data sets and their weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from calimp_core.analysis.outputs import Progress
from calimp_core.analysis.questions import about_questions
from calimp_core.analysis.stages import Stages, at_step
from calimp_core.analysis.table_specs import all_estimates
from calimp_core.auxiliary.model import parse_model
from calimp_core.auxiliary.totals import Totals
from calimp_core.auxiliary.vector import build_vector
from calimp_core.calibration.weighting import Weighting, effective_spec, weigh
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, quoted
from calimp_core.estimation.pooling import first_of_each_kind
from calimp_core.estimation.statistics import statistic_of
from calimp_core.files.table import Table
from calimp_core.imputation.multiple import MultipleImputation, filled_by, gaps, impute_multiply, resolved
from calimp_core.imputation.multiple_models import (
    about_design,
    about_domains,
    about_draws,
    about_partners,
    allowing_for_design,
    default_models,
    design_left_out,
    left_out,
    partners_left_out,
    proposed_models,
    with_design,
    with_predictors,
)
from calimp_core.imputation.scope import unimputed_filters
from calimp_core.memory import require_memory
from calimp_core.recipe.calibration import CalibrationSpec
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.multiple import MultipleImputationSpec, VariableModelSpec
from calimp_core.variables.asked import depending_on

MAX_WEIGHTS_HELD = 3_000_000  # With all that their variance needs, these take about 1 GB.


@dataclass(frozen=True, eq=False)
class Calibrations:
    """The weighting of each completed data set, or a single one where the calibration uses no imputed variable."""

    imputation: MultipleImputation
    weightings: Sequence[Weighting]
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class _Recalibrated(Sequence[Weighting]):
    """Weightings that are too many to hold. All but the first are computed again whenever they are asked for."""

    first: Weighting
    length: int
    weighting: Callable[[int], Weighting]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, number: Any) -> Any:
        place = range(self.length)[number]
        return self.weighting(place) if place else self.first


def multiple_spec(stages: Stages) -> MultipleImputationSpec:
    if stages.recipe.multiple_imputation is None:
        raise InputError("The recipe has no multiple imputation.", "Add a [multiple_imputation] table.", "imputation")
    return stages.recipe.multiple_imputation


def models(stages: Stages) -> tuple[VariableModelSpec, ...]:
    """The recipe's models, or the default ones."""
    recipe, sample = stages.recipe, stages.sample
    with at_step("imputation"):
        if found := multiple_spec(stages).variables:
            return found
        if recipe.imputation:
            return _default(stages, default_models, recipe.imputation)
        used = stages.calibration_variables.union(
            *(statistic_of(e).columns(sample.table).all for e in all_estimates(stages))
        )
        used.update(unimputed_filters(sample, sorted(used), ()))
        # A recode follows its source, where that is imputed too.
        own = used - {name for name, recode in sample.table.relations.derived.items() if recode.source in used}
        return proposal(
            stages, [n for n in sample.table.columns if n in own and (gaps(sample, n) & sample.counted).any()]
        )


def proposal(stages: Stages, names: Sequence[str]) -> tuple[VariableModelSpec, ...]:
    """Models for these variables, and for their predictors that have gaps."""
    return _default(stages, proposed_models, tuple(names))


def _default(
    stages: Stages, make: Callable[..., tuple[VariableModelSpec, ...]], given: tuple[object, ...]
) -> tuple[VariableModelSpec, ...]:
    sample, options = stages.sample, stages.defaults.imputation
    related = tuple(dict.fromkeys(names for spec in all_estimates(stages) for names in _to_relate(sample, spec)))
    found = tuple(_keeping_codes(stages, model) for model in stages.cache.call(make, sample, given, related, options))
    return _each(stages, with_design, found) if options.allows_for_design else found


def models_in_force(stages: Stages) -> tuple[VariableModelSpec, ...]:
    """The models, with all that they leave to the defaults spelt out."""
    options = stages.defaults.imputation
    with at_step("imputation"):
        stated = (model if model.method else _keeping_codes(stages, model) for model in models(stages))
        found = tuple(resolved(stages.sample, model, options) for model in stated)
        while filters := unimputed_filters(
            stages.sample, *[[name for model in found for name in filled_by(model)]] * 2
        ):
            taken = {name for model in found for name in filled_by(model)}
            found += tuple(model for model in proposal(stages, filters) if model.variable not in taken)
        return _each(stages, allowing_for_design, found) if options.allows_for_design else found


def _keeping_codes(stages: Stages, model: VariableModelSpec) -> VariableModelSpec:
    """Numbers that are used as categories are taken from donors, whatever they look like."""
    table = stages.sample.table
    used = {name for spec in all_estimates(stages) for name in statistic_of(spec).columns(table).categorical}
    is_codes = table.resolve(model.variable) in used
    return model.but(method="bootstrap", size=None, variance_groups=None) if is_codes else model


def _each(
    stages: Stages, amend: Callable[..., VariableModelSpec], found: Sequence[VariableModelSpec]
) -> tuple[VariableModelSpec, ...]:
    """Each model, as a function of the sample, the model and its domain variables amends it."""
    return tuple(
        stages.cache.call(amend, stages.sample, m, _all_domains(stages, m), keep=2 * len(found)) for m in found
    )


def _all_domains(stages: Stages, model: VariableModelSpec) -> tuple[str, ...]:
    table = stages.sample.table
    return tuple(dict.fromkeys(n for spec in all_estimates(stages) for n in _domains_to_model(table, model, spec)))


def with_design_and_domains(stages: Stages) -> tuple[VariableModelSpec, ...] | None:
    """The models, with what they leave out of the design and of the estimates added; None if nothing can be."""
    sample, amended, is_changed = stages.sample, [], False
    for stated, model in zip(models(stages), imputations(stages).models, strict=False):
        # Clusters are as a rule too small to have a coefficient each, so they get a random effect.
        missing, cluster = design_left_out(sample, model), sample.table.find(sample.spec.cluster or "")
        design = [name for name in missing if name != cluster]
        related = [name for spec in all_estimates(stages) for name in _partners(sample.table, model, spec)]
        added = (*design, *left_out(sample, model, _all_domains(stages, model)), *partners_left_out(model, related))
        using = stages.cache.call(with_predictors, sample, model, added, keep=20).using
        amended.append(stated.but(using=using, **({"cluster_effect": True} if cluster in missing else {})))
        is_changed |= using != model.using or cluster in missing
    return tuple(amended) if is_changed else None


def _related(table: Table, spec: EstimateSpec) -> tuple[str, ...]:
    """What the statistic reads, apart from its domains."""
    return tuple(sorted(statistic_of(spec).columns(table).study))


def _domains(table: Table, spec: EstimateSpec) -> tuple[str, ...]:
    return statistic_of(spec).columns(table).domains


def _to_relate(sample: Sample, spec: EstimateSpec) -> list[tuple[str, ...]]:
    """A domain variable with gaps must be imputed with an eye on what is estimated within its domains."""
    incomplete = [name for name in _domains(sample.table, spec) if (gaps(sample, name) & sample.counted).any()]
    names = (*_related(sample.table, spec), *incomplete)
    return [names] if names[1:] else []


def _partners(table: Table, model: VariableModelSpec, spec: EstimateSpec) -> tuple[str, ...]:
    """What the estimate reads beside the variables of the model: as a ratio does, or as domains that it imputes do."""
    related, filled = _related(table, spec), {*filled_by(model)}
    usable = tuple(name for name in related if name not in depending_on(table, filled))
    return usable if filled & {*related, *_domains(table, spec)} else ()


def _domains_to_model(table: Table, model: VariableModelSpec, spec: EstimateSpec) -> list[str]:
    """The estimate's domain variables, if it reads what the model imputes as anything else."""
    study, domains, _ = statistic_of(spec).columns(table)
    return list(domains) if {*study}.difference(domains) & {*filled_by(model)} else []


def imputations(stages: Stages, progress: Progress | None = None) -> MultipleImputation:
    spec = multiple_spec(stages)
    settings = (spec.imputations, spec.prior, spec.iterations, stages.recipe.seed, stages.defaults.imputation)
    arguments = (stages.sample, models_in_force(stages), *settings)
    with at_step("imputation"):
        return stages.cache.call(impute_multiply, *arguments, unkeyed={"progress": progress})


def calibrations(stages: Stages, progress: Progress | None = None) -> Calibrations:
    imputation = imputations(stages, progress)
    if not stages.calibration_variables & imputation.filled:
        return stages.cache.call(Calibrations, imputation, (stages.weighting,), stages.weighting.findings)
    spec = stages.recipe.calibration
    totals = stages.totals_for(parse_model(effective_spec(stages.sample, spec).model))
    with at_step("calibration"):
        return stages.cache.call(_calibrate_each, imputation, spec, totals, keep=2, unkeyed={"progress": progress})


def _calibrate_each(
    imputation: MultipleImputation, spec: CalibrationSpec, totals: Totals | None, progress: Progress | None = None
) -> Calibrations:
    effective, count, rows = effective_spec(imputation.sample, spec), imputation.count, imputation.sample.table.rows
    remedy = "Use fewer imputations, or calibrate on complete variables."
    require_memory(24 * count * rows, f"Keeping {count:,} sets of {rows:,} weights", remedy)

    def weighting(number: int) -> Weighting:
        sample = imputation.sample.completed_by(imputation.table(number))
        try:
            return weigh(
                sample, build_vector(sample, effective.model, effective.sample_model, totals, effective.household), spec
            )
        except InputError as error:
            raise InputError(
                f"In imputation {number + 1}: " + error.problem, error.remedy, error.step, error.fixes, error.code
            ) from error

    holds_all, held, found = count * rows <= MAX_WEIGHTS_HELD, list[Weighting](), []
    for number in range(count):
        one = weighting(number)
        found.append(one.findings)
        held += [one] if holds_all or not held else []
        if progress:
            progress((number + 1) / count, f"Calibrating imputation {number + 1} of {count}")
    weightings = tuple(held) if holds_all else _Recalibrated(held[0], count, weighting)
    return Calibrations(imputation, weightings, first_of_each_kind(found))


def findings(stages: Stages, specs: Sequence[EstimateSpec] = ()) -> tuple[Finding, ...]:
    """About the models and their draws, and about what they leave out of the domains of `specs`."""
    imputation = imputations(stages)
    found = stages.cache.call(_about_imputation, imputation)
    found += tuple(about_questions(stages, imputation.variables))
    found += tuple(finding for spec in specs for finding in about_estimate(imputation, spec))
    if multiple_spec(stages).variables and stages.recipe.imputation:
        message = "Multiple imputation has models of its own, so the hierarchies of single imputation are not used."
        found += (Finding("unused_hierarchies", "imputation", message, severity="note"),)
    hierarchies = () if multiple_spec(stages).variables else stages.recipe.imputation
    if typed := [h.variable for h in hierarchies if any(method.method == "expert" for method in h.methods)]:
        message = f"Multiple imputation does not use the expert values of {quoted(typed)}."
        found += (Finding("unused_expert_values", "imputation", message, "Put them in the file to keep them."),)
    return found


def _about_imputation(imputation: MultipleImputation) -> tuple[Finding, ...]:
    if not imputation.variables:
        message = "Multiple imputation is chosen, but none of the variables in use has a missing value to impute."
        return (Finding("nothing_imputed", "imputation", message, severity="note"),)
    used = dict.fromkeys(draws.model for draws in imputation.variables.values())
    return (*(f for model in used for f in about_design(imputation.sample, model)), *about_draws(imputation))


def about_estimate(imputation: MultipleImputation, spec: EstimateSpec) -> Iterator[Finding]:
    table = imputation.sample.table
    columns = statistic_of(spec).columns(table)
    for name, draws in imputation.variables.items():
        if (draws.model.method == "regression" or draws.model.size) and name in columns.categorical:
            raise InputError(
                f'"{name}" is used as categories, but regression imputes values that cannot occur.',
                "Impute it by the bootstrap.",
                "imputation",
            )
        yield from about_domains(imputation.sample, draws.model, _domains_to_model(table, draws.model, spec))
        yield from about_partners(draws.model, _partners(table, draws.model, spec), spec.title)
