"""Multiple imputation by chained equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, quoted
from calimp_core.files.table import Table
from calimp_core.imputation.chain import Step, completed_table, run_chain
from calimp_core.imputation.chain import filled_by as filled_by
from calimp_core.imputation.chain import gaps as gaps
from calimp_core.imputation.chain import stored as stored
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.scope import filters_first, is_coded
from calimp_core.linalg.arrays import Dense, Indices
from calimp_core.memory import require_memory
from calimp_core.recipe.defaults import AS_RELEASED, ImputationOptions
from calimp_core.recipe.multiple import DrawMethod, PriorName, VariableModelSpec
from calimp_core.variables.asked import depending_on
from calimp_core.variables.filling import remainders

_STREAM = 6  # Keeps these random numbers apart from the other uses of the recipe's seed.
_MAX_SCALE_POINTS = 11


@dataclass(frozen=True, eq=False)
class Draws:
    """One variable's imputed values, as numbers or as category codes: (imputations, len(rows)).

    A row that an imputed filter leaves out of some imputation has NaN there.
    donors: each value's donor, where the method has any.
    trace: (imputations, rounds), the mean of a numeric variable's imputed values after each round of the chain.
    """

    model: VariableModelSpec
    rows: Indices
    values: Dense
    donors: Indices | None
    trace: Dense


@dataclass(frozen=True, eq=False)
class MultipleImputation:
    """The imputed values of all completed data sets."""

    sample: Sample
    models: tuple[VariableModelSpec, ...]
    count: int
    variables: Mapping[str, Draws]

    def table(self, number: int) -> Table:
        """A completed data set; `number` counts from 0."""
        return completed_table(self.sample, {name: (d.rows, d.values[number]) for name, d in self.variables.items()})

    @property
    def filled(self) -> set[str]:
        """The imputed variables, and the recodes and remainders that follow them."""
        table = self.sample.table
        recodes = (name for name, recode in table.relations.derived.items() if recode.source in self.variables)
        return {
            *self.variables,
            *recodes,
            *(remainders(self.table(0), table, self.variables) if table.relations.rules else ()),
        }


def impute_multiply(
    sample: Sample,
    models: Sequence[VariableModelSpec],
    count: int,
    prior: PriorName = "standard",
    iterations: int = 10,
    seed: int = 1,
    options: ImputationOptions = AS_RELEASED,
    progress: Callable[[float, str], None] | None = None,
) -> MultipleImputation:
    """Each imputation is a chain of its own, so raising `count` leaves the earlier ones as they were."""
    models = tuple(resolved(sample, model, options) for model in models)
    names = [name for model in models for name in filled_by(model)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f'"{repeated[0]}" is imputed twice.', "Give each variable one model.")
    incomplete = {name for name in names if (gaps(sample, name) & sample.counted).any()}
    chance = Chance.of(sample, seed, options.by_identifier)
    needed = [model for model in models if incomplete & {*filled_by(model)}]
    needed = filters_first(sample.table, needed, filled_by)
    steps = [Step(sample, model, prior, options, chance, incomplete) for model in needed]
    circular = any(later.fills & step.needs for place, step in enumerate(steps) for later in steps[place + 1 :])
    rounds, imputed = 1 + iterations * circular, count * sum(len(rows) for step in steps for rows in step.rows.values())
    require_memory(
        12 * imputed, f"Keeping {imputed:,} imputed values", "Use fewer imputations, or impute fewer variables."
    )
    variables = {}
    for step in steps:
        for name, rows in step.rows.items():
            donors = np.empty((count, len(rows)), dtype=np.int32) if step.model.method != "regression" else None
            variables[name] = Draws(step.model, rows, np.empty((count, len(rows))), donors, np.empty((count, rounds)))
    for number in range(count):
        for name, (values, chosen, trace) in run_chain(sample, steps, rounds, chance.branch(_STREAM, number)).items():
            draws = variables[name]
            draws.values[number], draws.trace[number] = values, trace
            if draws.donors is not None:
                draws.donors[number] = chosen
        if progress:
            progress((number + 1) / count, f"Imputation {number + 1} of {count}")
    return MultipleImputation(sample, models, count, variables)


def default_method(sample: Sample, name: str, options: ImputationOptions = AS_RELEASED) -> DrawMethod:
    """Amounts and points on a scale are matched, since regression would draw values that cannot occur."""
    values = stored(sample, name)
    values = values[~np.isnan(values)]
    if sample.is_categorical(name) or ((values == 0) | (values == 1)).all():
        return "bootstrap"
    if options.matches_amounts and is_coded(sample, name):
        return "bootstrap"
    is_matched = options.matches_amounts and (values.min() >= 0 or len(np.unique(values)) <= _MAX_SCALE_POINTS)
    return "matching" if is_matched else "regression"


def resolved(sample: Sample, model: VariableModelSpec, options: ImputationOptions = AS_RELEASED) -> VariableModelSpec:
    """The model in the table's own spelling and with its method spelt out, or a refusal."""
    resolve, name = sample.table.resolve, model.variable
    lists = {
        key: tuple(dict.fromkeys(map(resolve, getattr(model, key)))) for key in ("using", "groups", "together_with")
    }
    method = model.method or ("bootstrap" if model.together_with else default_method(sample, name, options))
    if model.variance_groups:
        lists["variance_groups"] = tuple(dict.fromkeys(map(resolve, model.variance_groups)))
    model = model.but(variable=resolve(name), method=method, size=model.size and resolve(model.size), **lists)
    if itself := [
        other
        for other in filled_by(model)
        if other in (*model.using, *model.groups, *(model.variance_groups or ()), model.size)
    ]:
        raise InputError(f"{quoted(itself)} is both imputed and used to impute itself.", "Use other variables.")
    if later := sorted(
        depending_on(sample.table, filled_by(model)) & {*model.using, *model.groups} & {*sample.table.relations.applies}
    ):
        raise InputError(
            f'"{name}" decides whether {quoted(later)} applies, so that cannot be used to impute it.',
            "Take it out of the model. Imputed filters agree with the later answers in any case.",
        )
    if method != "bootstrap" and sample.is_categorical(name):
        raise InputError(f'"{name}" is categorical, so it cannot be imputed by {method}.', "Use the bootstrap.")
    if method == "regression" and model.together_with:
        raise InputError(
            f"{quoted(filled_by(model))} are to share a donor, but regression uses none.", "Use the bootstrap."
        )
    if method == "bootstrap" and (unused := [key for key in ("size", "variance_groups") if getattr(model, key)]):
        raise InputError(f'The bootstrap of "{name}" does not use {quoted(unused)}.', "Remove it, or use regression.")
    if method == "matching" and model.size and model.together_with:
        raise InputError(f'Matching scales "{name}" by its size, so it cannot share a donor.', "Remove the size.")
    if model.cluster_effect and not sample.spec.cluster:
        raise InputError(
            f'"{name}" is to have a cluster effect, but the design has no clusters.', "Name the clusters, or remove it."
        )
    if model.range is not None and (sample.is_categorical(name) or not model.range[0] <= model.range[1]):
        raise InputError(f'The range of "{name}" cannot be used.', "Give a numeric variable's lower limit first.")
    return model
