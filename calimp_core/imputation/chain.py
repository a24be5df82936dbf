"""One chain of multiple imputation: its variables drawn in turn, each given the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import InputError, quoted, rows_text, say
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn
from calimp_core.files.table import Table
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.multiple_fits import Fit, Fitter
from calimp_core.imputation.scope import Scope, evidence_for, scope_of
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide
from calimp_core.recipe.defaults import ImputationOptions
from calimp_core.recipe.multiple import PriorName, VariableModelSpec
from calimp_core.variables.adjusting import adjusted
from calimp_core.variables.asked import filters_of, item_missing, not_applicable
from calimp_core.variables.filling import with_recodes_following, with_remainders


class Outcome(NamedTuple):
    """A variable's last values and their donors, and the mean of its values after each round."""

    values: Vector
    donors: Indices
    trace: list[float]


def filled_by(model: VariableModelSpec) -> tuple[str, ...]:
    return (model.variable, *model.together_with)


def gaps(sample: Sample, name: str) -> Mask:
    """The rows that lack the variable, although it may apply to them."""
    values = stored(sample, name)
    return (values < 0 if sample.is_categorical(name) else np.isnan(values)) & ~not_applicable(sample.table, name)


def stored(sample: Sample, name: str) -> Vector:
    """A column's numbers, or its category codes."""
    table = sample.table
    return table.categories(name).codes.astype(float) if sample.is_categorical(name) else table.numbers(name)


def completed_table(sample: Sample, drawn: Mapping[str, tuple[Indices, Vector]]) -> Table:
    """From each variable's rows and their values."""
    columns = {name: _filled(sample, name, *part) for name, part in drawn.items()}
    return with_remainders(sample.table.with_columns(columns), sample.table, columns)


def _filled(sample: Sample, name: str, rows: Indices, imputed: Vector) -> Column:
    values, column = stored(sample, name).copy(), sample.table[name]
    if column.is_labelled:
        # Taken from rows that hold them, the values keep their labels.
        distinct, holders = np.unique(values, return_index=True)
        sources, places = np.arange(len(values)), np.minimum(np.searchsorted(distinct, imputed), len(distinct) - 1)
        if (np.isnan(imputed) | (distinct[places] == imputed)).all():
            sources[rows] = np.where(np.isnan(imputed), rows, holders[places])
            return column.take(sources)
    values[rows] = imputed
    if not sample.is_categorical(name):
        return NumberColumn(values)
    old = sample.table.categories(name)
    return CategoryColumn(replace(old, codes=np.nan_to_num(values, nan=-1).astype(old.codes.dtype)))


def run_chain(sample: Sample, steps: Sequence["Step"], rounds: int, chance: Chance) -> dict[str, Outcome]:
    """The first round leaves out predictors that are not yet filled (Raghunathan et al. 2001), which starts the chain
    near where it will settle. The last values are moved to keep the edit rules.
    """
    table, state = sample.table, dict[str, Outcome]()
    for turn in range(rounds):
        for step in steps:
            for name, (values, donors) in step.draw(table, step.needs - set(state), chance, turn).items():
                mean = float(divide(np.nansum(values), np.count_nonzero(~np.isnan(values)), 0.0))
                state[name] = Outcome(values, donors, [*(state[name].trace if name in state else ()), mean])
                table = table.with_columns({name: _filled(sample, name, step.rows[name], values)})
            table = with_recodes_following(table, sample.table, {name for each in steps for name in each.fills})
    if table.relations.rules:
        rows = {name: of_name for step in steps for name, of_name in step.rows.items()}
        imputed = {name: sample.table[name].missing() & ~table[name].missing() for name in rows}
        for name, values in adjusted(table, imputed).items():
            state[name] = state[name]._replace(values=values[rows[name]])
    return state


class Step:
    """One model of the chain. It is fitted once if neither its predictors nor its filters are imputed.

    rows: for each variable, all those that may need a value. needs: the imputed variables that the step reads.
    """

    def __init__(
        self,
        sample: Sample,
        model: VariableModelSpec,
        prior: PriorName,
        options: ImputationOptions,
        chance: Chance,
        imputed: set[str],
    ) -> None:
        self.sample, self.model, self.order, table = sample, model, chance, sample.table
        self.values = {name: stored(sample, name) for name in filled_by(model)}
        asked = sample.counted & ~not_applicable(table, model.variable)
        lacking = {name: gaps(sample, name) & asked for name in self.values}
        self.rows = {name: np.flatnonzero(rows) for name, rows in lacking.items() if rows.any()}
        observed = asked & ~np.any([*lacking.values()], axis=0)
        read = (*model.using, *model.groups, *(model.variance_groups or ()), *filters_of(table, self.values))
        # What is read, by the imputed variable that fills it: itself, or the source of a recode.
        self._sources = {name: name if name in imputed else table.relations.origin(name) for name in read}
        self.fills, self.needs = set(self.rows), imputed & {*self._sources.values()}
        if not observed.any():
            raise InputError(f"No unit has given {quoted(self.values)}.", "There is nothing to impute from.")
        for name in (name for name in (*model.using, *model.groups) if self._sources[name] not in imputed):
            remedy = f'Impute it too, or take it out of the model of "{model.variable}".'
            table.require(name, gaps(sample, name) & asked, "predictor", remedy)
        size = table.numbers(model.size) if model.size else np.ones(table.rows)
        if (unusable := asked & ~(size > 0)).any():
            raise InputError(
                say(f'The size "{model.size}" is missing, zero or negative in ', rows_text(unusable), "."),
                f'Give the model of "{model.variable}" a size that is always positive, or none.',
            )
        self.fitter = Fitter(
            sample, model, prior, options, np.zeros(0, int), observed, self.values[model.variable], size
        )
        self.evidence = evidence_for(sample, list(self.values)) if model.method != "regression" else None

    def draw(self, table: Table, unfilled: set[str], chance: Chance, turn: int) -> dict[str, tuple[Vector, Indices]]:
        """A unit that an imputed filter has just let in still lacks the later questions, and is drawn without them."""
        drawn = self._draw(table, unfilled, chance, turn)
        waiting = {
            name: item_missing(table, name) & self.sample.counted
            for name, source in self._sources.items()
            if source in self.needs - unfilled and name in table.relations.applies
        }
        if late := {self._sources[name] for name, rows in waiting.items() if rows.any()}:
            is_late = np.any([*waiting.values()], axis=0)
            for name, without in self._draw(table, unfilled | late, chance, -1 - turn).items():
                rows = is_late[self.rows[name]]
                drawn[name][0][rows], drawn[name][1][rows] = without[0][rows], without[1][rows]
        return drawn

    def _draw(self, table: Table, unfilled: set[str], chance: Chance, turn: int) -> dict[str, tuple[Vector, Indices]]:
        values, donors = np.full(table.rows, np.nan), np.full(table.rows, -1)
        scope, fits = self._fixed if self.needs == unfilled else self._fitted(table, unfilled)
        for fit in fits:
            rng = chance.generator(self.model.variable, turn, *fit.group)
            drawn = fit.drawer.draw(rng)
            donors[fit.recipients] = -1 if drawn.donors is None else drawn.donors
            values[fit.recipients] = np.nan if drawn.values is None else drawn.values
            values[self._agree_with_later_answers(fit, donors, rng)] = np.nan
        if scope.shared is not None:
            values, donors = values[scope.shared], donors[scope.shared]
        return {
            name: (
                np.where(np.isnan(values[rows]) & (donors[rows] >= 0), self.values[name][donors[rows]], values[rows]),
                donors[rows],
            )
            for name, rows in self.rows.items()
        }

    def _agree_with_later_answers(self, fit: Fit, donors: Indices, rng: np.random.Generator) -> Indices:
        """Give a new donor to each recipient of a filter whose own went another way through the questionnaire."""
        changed = [fit.recipients[:0]]
        for _, alike, recipients in self.evidence.split(fit.donors, fit.recipients) if self.evidence else ():
            changed.append(recipients[~np.isin(donors[recipients], alike)])
            donors[changed[-1]] = rng.choice(rng.choice(alike, len(alike)), len(changed[-1]))
        return np.concatenate(changed)

    @cached_property
    def _fixed(self) -> tuple[Scope, list[Fit]]:
        return self._fitted(self.sample.table, self.needs)

    def _fitted(self, table: Table, unfilled: set[str]) -> tuple[Scope, list[Fit]]:
        collected = table.with_columns({name: self.sample.table[name] for name in self.values})
        scope = scope_of(self.sample, collected, list(self.values), self.order)
        fitter = replace(self.fitter, rows=self.order.ordered(np.flatnonzero(scope.units)))
        return scope, fitter.fits(table, {name for name, source in self._sources.items() if source in unfilled})
