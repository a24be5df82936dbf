"""Multiple imputation by chained equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, quoted, rows_text, say
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.table import Table
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.multiple_fits import Fit, Fitter
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector
from calimp_core.memory import require_memory
from calimp_core.recipe.defaults import AS_RELEASED, ImputationOptions
from calimp_core.recipe.multiple import DrawMethod, PriorName, VariableModelSpec

_STREAM = 6  # Keeps these random numbers apart from the other uses of the recipe's seed.
_MAX_SCALE_POINTS = 11


@dataclass(frozen=True, eq=False)
class Draws:
    """One variable's imputed values, as numbers or as category codes: (imputations, len(rows)).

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
        columns = {name: _filled(self.sample, name, d.rows, d.values[number]) for name, d in self.variables.items()}
        return self.sample.table.with_columns(columns)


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
    steps = [_Step(sample, model, prior, options, chance, incomplete) for model in needed]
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
        for name, (values, chosen, trace) in _chain(sample, steps, rounds, chance.branch(_STREAM, number)).items():
            draws = variables[name]
            draws.values[number], draws.trace[number] = values, trace
            if draws.donors is not None:
                draws.donors[number] = chosen
        if progress:
            progress((number + 1) / count, f"Imputation {number + 1} of {count}")
    return MultipleImputation(sample, models, count, variables)


def filled_by(model: VariableModelSpec) -> tuple[str, ...]:
    return (model.variable, *model.together_with)


def gaps(sample: Sample, name: str) -> Mask:
    values = stored(sample, name)
    return values < 0 if sample.is_categorical(name) else np.isnan(values)


def stored(sample: Sample, name: str) -> Vector:
    """A column's numbers, or its category codes."""
    table = sample.table
    return table.categories(name).codes.astype(float) if sample.is_categorical(name) else table.numbers(name)


def default_method(sample: Sample, name: str, options: ImputationOptions = AS_RELEASED) -> DrawMethod:
    """Amounts and points on a scale are matched, since regression would draw values that cannot occur."""
    values = stored(sample, name)
    values = values[~np.isnan(values)]
    if sample.is_categorical(name) or ((values == 0) | (values == 1)).all():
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


def _filled(sample: Sample, name: str, rows: Indices, imputed: Vector) -> Column:
    values = stored(sample, name).copy()
    values[rows] = imputed
    if not sample.is_categorical(name):
        return NumberColumn(values)
    old = sample.table.categories(name)
    return CategoryColumn(Categories(values.astype(old.codes.dtype), old.labels, old.aliases))


def _chain(
    sample: Sample, steps: Sequence["_Step"], rounds: int, chance: Chance
) -> dict[str, tuple[Vector, Indices, list[float]]]:
    """Each variable's last values, their donors, and its trace.

    The first round leaves out predictors that are not yet filled (Raghunathan et al. 2001), which starts the chain
    near where it will settle.
    """
    table = sample.table
    state: dict[str, tuple[Vector, Indices, list[float]]] = {}
    for turn in range(rounds):
        for step in steps:
            for name, (values, donors) in step.draw(table, step.needs - set(state), chance, turn).items():
                state[name] = (values, donors, [*(state[name][2] if name in state else ()), float(values.mean())])
                table = table.with_columns({name: _filled(sample, name, step.rows[name], values)})
    return state


class _Step:
    """One model of the chain. It is fitted once if none of its predictors is imputed."""

    def __init__(
        self,
        sample: Sample,
        model: VariableModelSpec,
        prior: PriorName,
        options: ImputationOptions,
        chance: Chance,
        imputed: set[str],
    ) -> None:
        self.sample, self.model = sample, model
        self.values = {name: stored(sample, name) for name in filled_by(model)}
        lacking = {name: gaps(sample, name) & sample.counted for name in self.values}
        self.rows = {name: np.flatnonzero(rows) for name, rows in lacking.items() if rows.any()}
        observed = sample.counted & ~np.any([*lacking.values()], axis=0)
        self.fills, self.needs = set(self.rows), imputed & {*model.using, *model.groups, *(model.variance_groups or ())}
        if not observed.any():
            raise InputError(f"No unit has given {quoted(self.values)}.", "There is nothing to impute from.")
        for name in {*model.using, *model.groups} - imputed:
            remedy = f'Impute it too, or take it out of the model of "{model.variable}".'
            sample.table.require(name, gaps(sample, name) & sample.counted, "predictor", remedy)
        size = sample.table.numbers(model.size) if model.size else np.ones(sample.table.rows)
        if (unusable := sample.counted & ~(size > 0)).any():
            raise InputError(
                say(f'The size "{model.size}" is missing, zero or negative in ', rows_text(unusable), "."),
                f'Give the model of "{model.variable}" a size that is always positive, or none.',
            )
        rows = chance.ordered(np.flatnonzero(sample.counted))
        self.fitter = Fitter(sample, model, prior, options, rows, observed, self.values[model.variable], size)

    def draw(self, table: Table, unfilled: set[str], chance: Chance, turn: int) -> dict[str, tuple[Vector, Indices]]:
        values, donors = np.full(table.rows, np.nan), np.full(table.rows, -1)
        for fit in self._fixed if self.needs == unfilled else self.fitter.fits(table, unfilled):
            drawn = fit.drawer.draw(chance.generator(self.model.variable, turn, *fit.group))
            donors[fit.recipients] = -1 if drawn.donors is None else drawn.donors
            values[fit.recipients] = np.nan if drawn.values is None else drawn.values
        return {
            name: (np.where(np.isnan(values[rows]), self.values[name][donors[rows]], values[rows]), donors[rows])
            for name, rows in self.rows.items()
        }

    @cached_property
    def _fixed(self) -> list[Fit]:
        return self.fitter.fits(self.sample.table, self.needs)
