"""Filling a sample's missing items, each variable by its own hierarchy of methods."""

import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, cells_text, quoted, rows_text, say, setting, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn, number_label
from calimp_core.files.table import Table
from calimp_core.imputation import checks
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.elsewhere import Given
from calimp_core.imputation.flags import barred, check_unflagged
from calimp_core.imputation.methods import METHODS, Expert, TwoPart, make_method
from calimp_core.imputation.models import fit_model
from calimp_core.imputation.operator import LinearImputation
from calimp_core.imputation.plan import Plan, make_plan
from calimp_core.imputation.proposal import describe_method, propose
from calimp_core.imputation.regression import Regression
from calimp_core.imputation.result import Completed, ImputationModel, ImputedVariable
from calimp_core.imputation.scope import Scope, as_predictors, evidence_for, filters_first, scope_of, unimputed_filters
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.variables.adjusting import adjusted
from calimp_core.variables.asked import filters_of
from calimp_core.variables.filling import copied, followers, remainders, with_recodes_following, with_remainders
from calimp_core.variables.rules import deduced


def impute(
    sample: Sample,
    specs: Sequence[ImputationSpec],
    seed: int,
    weighting: Weighting | None = None,
    by_identifier: bool = False,
    checked: bool = True,
    file: Table | None = None,
) -> Completed:
    """Fill the rows that enter the estimates. `weighting` is needed for GREG-conformable imputation only.

    Rows with design weight 0, as in a replicate, are neither donors nor fitted on, and get some value in any case.
    Unless `checked`, only the values are wanted, and neither the findings nor the model behind the variance.
    `file` has the values that were imputed elsewhere. Without it, the flagged gaps are filled anew.
    """
    sample = replace(sample, table=sample.collected, before_imputation=None)
    specs = [given.with_expert_values(sample) if (given := Given.of(sample, s, file)) else s for s in specs]
    specs, findings = in_order_of_need(sample, specs)
    columns, variables = dict[str, Column](), dict[str, ImputedVariable]()

    def so_far() -> Table:
        return with_recodes_following(sample.table.with_columns(columns), sample.table, columns)

    for spec, scope, plan, chance in _plans(sample, specs, Chance.of(sample, seed, by_identifier), weighting, so_far):
        if given := Given.of(sample, spec, file):
            plan, found = given.with_donors(sample, plan, chance)
            findings += found
        findings += checks.about_plan(spec, plan, sample, scope.units) if checked else ()
        chained = _imputed_predictors(sample.table, spec, variables)
        for name in map(sample.table.resolve, filled_by(spec)):
            columns[name], variable, found = _fill(sample, name, scope, plan, chance, checked, given)
            variables[name] = replace(variable, imputed_predictors=chained)
            findings += found
    if sample.table.relations.rules:
        for name, values in adjusted(so_far(), {name: item.filled for name, item in variables.items()}).items():
            move, variable = np.nan_to_num(values - columns[name].numbers(name)), variables[name]
            columns[name] = NumberColumn(values)
            variables[name] = replace(variable, noise=variable.noise + move * variable.imputed, adjusted=move != 0)
    table = with_remainders(so_far(), sample.table, columns)
    if checked:
        findings += checks.about_values(sample, table, specs, variables)
    following = {name: table.relations.origin(name) for name in followers(table, sample.table, columns)}
    return Completed(table, variables, tuple(findings), specs, following, remainders(table, sample.table, columns))


def filled_by(spec: ImputationSpec) -> tuple[str, ...]:
    return (spec.variable, *spec.together_with)


def in_order_of_need(
    sample: Sample, specs: Sequence[ImputationSpec]
) -> tuple[tuple[ImputationSpec, ...], list[Finding]]:
    """Each hierarchy after those of its filters. A filter with gaps and no hierarchy gets the proposed one."""
    names = [sample.table.resolve(name) for spec in specs for name in filled_by(spec)]
    added = [propose(sample, name) for name in unimputed_filters(sample, names, names)]
    notes = [checks.about_added_filter(spec.variable, describe_method(spec.methods[0])) for spec in added]
    return tuple(filters_first(sample.table, [*added, *specs], filled_by)), notes


def predictors_first(table: Table, specs: Sequence[ImputationSpec]) -> tuple[ImputationSpec, ...]:
    """Each hierarchy after those whose imputed values it is to use. Those that need each other keep their order."""
    waiting, ordered = list(specs), []
    while waiting:
        unfilled = {table.resolve(name) for spec in waiting for name in filled_by(spec)}
        is_ready = [not _imputed_predictors(table, spec, unfilled) for spec in waiting]
        ordered.append(waiting.pop(is_ready.index(True) if any(is_ready) else 0))
    return tuple(ordered)


def _imputed_predictors(table: Table, spec: ImputationSpec, earlier: Collection[str]) -> tuple[str, ...]:
    used = (name for method in spec.methods for name in (*method.using, *spec.groups, *(method.groups or ())))
    sources = {source for name in map(table.resolve, used) for source in (name, table.relations.origin(name))}
    return tuple(sorted(sources & {*earlier})) if spec.use_imputed_predictors else ()


def expected_values(
    sample: Sample, specs: Sequence[ImputationSpec], weighting: Weighting | None = None, completed: Table | None = None
) -> dict[str, Vector]:
    """Each numeric variable with its imputed values replaced by their expectations (Rao and Shao 1992).

    That is the donors' weighted mean for hot deck, and the model's mean for a nearest neighbour. Filters stay as the
    `completed` table has them.
    """
    sample = replace(sample, table=sample.collected, before_imputation=None)
    expected: dict[str, Vector] = {}
    filters = (
        {name: completed[name] for name in filters_of(completed, completed.relations.applies)} if completed else {}
    )

    def so_far() -> Table:
        return sample.table.with_columns({name: NumberColumn(values) for name, values in expected.items()} | filters)

    for spec, scope, plan, _ in _plans(sample, specs, Chance((1,)), weighting, so_far):
        for name in map(sample.table.resolve, filled_by(spec)):
            if sample.is_categorical(name) or name in filters:
                continue
            observed = sample.table.numbers(name)
            values = _deterministic_values(sample, name, scope, plan, plan.operator(np.isnan(observed)))
            for cell in plan.cells:
                method, rows = plan.methods[cell.step], cell.filling.rows[np.isnan(observed[cell.filling.rows])]
                if cell.filling.donors is not None and method.model_predictors is not None:
                    values[rows] = Regression(method.model_predictors, cell.pool).predict(observed, rows)
            expected[name] = (
                values if scope.shared is None else np.where(np.isnan(values), values[scope.shared], values)
            )
    return {name: column.numbers(name) for name, column in deduced(so_far()).items()} | expected


def _plans(
    sample: Sample,
    specs: Sequence[ImputationSpec],
    source: Chance,
    weighting: Weighting | None,
    completed_so_far: Callable[[], Table],
) -> Iterator[tuple[ImputationSpec, Scope, Plan, Chance]]:
    table, done = sample.table, set[str]()
    for spec in specs:
        names = [table.resolve(name) for name in filled_by(spec)]
        _check(sample, spec, names, done)
        done.update(names)
        # Seeded by name, so that adding another variable leaves this one's values as they were.
        chance = source.branch(zlib.crc32(names[0].encode()))
        current = completed_so_far()
        scope, predictors = scope_of(sample, current, names, chance), current if spec.use_imputed_predictors else table
        if not spec.use_imputed_predictors:
            # An imputed filter makes a unit one of those asked, and must not then keep it from the methods.
            predictors = table.with_columns({name: current[name] for name in filters_of(table, names)})
        methods = []
        for method in spec.methods:
            own = as_predictors(sample, predictors, method.using, (*spec.groups, *(method.groups or ())))
            methods.append(make_method(method, sample, own, weighting))
        lacking = np.any([_gaps(sample, name) for name in names], axis=0)
        weighted = sample.design.weights > 0
        donors, recipients = scope.units & ~lacking & weighted, scope.units & lacking
        excluded, evidence = donors & checks.excluded_rows(spec, table), evidence_for(sample, names)
        plan = make_plan(
            names[0], methods, spec.groups, donors & ~excluded, recipients, chance, evidence, barred(table, spec)
        )
        plan = replace(plan, excluded=excluded) if spec.exclude else plan
        if (unfilled := plan.unfilled & weighted).any():
            row = int(np.flatnonzero(unfilled)[0])
            raise InputError(
                say(
                    f'No method can impute "{spec.variable}" in ',
                    rows_text(unfilled),
                    ". For ",
                    rows_text(np.arange(len(unfilled)) == row),
                    say(", ", plan.explain(row), "."),
                ),
                "Add a method that reaches them, use wider groups or other predictors, or type in values.",
                code="unreached",
            )
        yield spec, scope, plan, chance


def _gaps(sample: Sample, name: str) -> Mask:
    table = sample.table
    return table.categories(name).missing if sample.is_categorical(name) else np.isnan(table.numbers(name))


def _check(sample: Sample, spec: ImputationSpec, names: list[str], done: set[str]) -> None:
    if repeated := [name for name in names if name in done or names.count(name) > 1]:
        raise InputError(f'"{repeated[0]}" is imputed twice.', "Give each variable one hierarchy.")
    check_unflagged(spec)
    if not spec.methods:
        raise InputError(f'No method is chosen to impute "{spec.variable}".', "Add one.")
    if spec.range is not None and not spec.range[0] <= spec.range[1]:
        raise InputError(f'The range of "{spec.variable}" runs from high to low.', "Give the lower limit first.")
    for method in spec.methods:
        if itself := [
            name
            for name in (*method.using, *spec.groups, *(method.groups or ()))
            if sample.table.resolve(name) in names
        ]:
            raise InputError(f"{quoted(itself)} is both imputed and used to impute itself.", "Use other variables.")
        if len(names) > 1 and method.method not in ("hot_deck", "nearest_neighbour"):
            raise InputError(
                f"{quoted(names)} are to share a donor, but {method.method} uses none.",
                "Use hot deck or nearest neighbour, or give each variable its own hierarchy.",
            )
        if sample.is_categorical(names[0]) and not METHODS[method.method].serves_categories:
            raise InputError(
                f'"{spec.variable}" is categorical, so it cannot be imputed by {method.method}.',
                "Use hot deck or nearest neighbour.",
            )


def _typed_values(plan: Plan, name: str) -> Iterator[tuple[int, float | str]]:
    for step, method in enumerate(plan.methods):
        if isinstance(method, Expert):
            filled = {row for cell in plan.cells if cell.step == step for row in cell.filling.rows.tolist()}
            if unused := [row for row in method.typed if row not in filled]:
                raise InputError(
                    say(
                        f'The expert value of "{name}" for ',
                        rows_text(np.arange(len(plan.unfilled)) == unused[0]),
                        " is not used: the value is observed, the unit is reweighted for, or an earlier method fills ",
                        "it.",
                    ),
                    say(
                        "Put the expert first, or have that nonrespondent imputed",
                        setting("treatment.impute_where"),
                        ", or remove the value. Observed values never change.",
                    ),
                    fixes=method.sample.imputing(unused),
                )
            yield from method.typed.items()


def _deterministic_values(sample: Sample, name: str, scope: Scope, plan: Plan, operator: LinearImputation) -> Vector:
    observed = sample.table.numbers(name)
    values = np.where(np.isnan(observed) & scope.units, operator.apply(observed), observed)
    for row, value in _typed_values(plan, name):
        try:
            values[row] = float(value)
        except ValueError:
            values[row] = np.nan
        if not np.isfinite(values[row]):
            remedy = "Write it with a decimal point and no thousands separator."
            raise InputError(f'The expert value "{value}" of "{name}" is not a number.', remedy)
    return values


def _filled_categories(sample: Sample, name: str, plan: Plan, donor: Indices) -> Categories:
    old = sample.table.categories(name)
    codes = np.where(donor >= 0, old.codes[donor], old.codes)
    codes[plan.unfilled & old.missing] = 0
    for row, value in _typed_values(plan, name):
        label = value if isinstance(value, str) else number_label(value)
        code = old.find(label)
        if code is None:
            raise InputError(
                say("The expert value ", cells_text([label]), f' is no category of "{name}".'),
                suggestion(label, old.labels),
            )
        codes[row] = code
    return Categories(codes, old.labels, old.aliases)


def _fill(
    sample: Sample, name: str, scope: Scope, plan: Plan, chance: Chance, checked: bool, given: Given | None
) -> tuple[Column, ImputedVariable, list[Finding]]:
    gaps = _gaps(sample, name)
    imputed, operator = gaps & scope.units, plan.operator(gaps)
    step = np.full(len(gaps), -1, dtype=np.int16)
    for cell in plan.cells:
        step[cell.filling.rows] = cell.step
    step[~imputed] = -1
    has_noise = np.array([*(method.spec.random_residuals or method.is_random for method in plan.methods), False])[step]
    noise, model, findings = np.zeros(len(gaps)), None, []
    if sample.is_categorical(name):
        column: Column = CategoryColumn(_filled_categories(sample, name, plan, operator.donor))
    else:
        values = _deterministic_values(sample, name, scope, plan, operator)
        if checked or has_noise.any():
            model, borrowers = fit_model(plan, values, name)
            findings += [
                *checks.about_model(name, plan, values, borrowers),
                *checks.about_ratios(name, plan, values, model),
            ]
            noise = _random_residuals(plan, values, model, chance)
        if given is not None:
            findings += given.about_predictions(values, (operator.donor < 0) & ~has_noise)
            noise = np.where(given.rows & has_noise, given.column.numbers(name) - values, noise)
        column = NumberColumn(values + noise)
    if sample.table[name].is_labelled and (operator.donor[imputed] >= 0).all():
        column = copied(sample.table[name], operator.donor)
    column = given.put_into(column) if given else column
    if scope.shared is not None:
        column = copied(column, np.where(gaps, scope.shared, -1))
    methods = tuple(method.spec.method for method in plan.methods)

    def model_of(other: Vector) -> ImputationModel:
        return fit_model(plan, other, name)[0]

    parts = (operator, noise, has_noise, model, model_of, plan, checks.mixes_models(plan, step), scope.shared)
    return column, ImputedVariable(name, scope.units & ~gaps, imputed, step, methods, *parts), findings


def _random_residuals(plan: Plan, values: Vector, model: ImputationModel, chance: Chance) -> Vector:
    """Donors' residuals, drawn at random and rescaled to mean 0 and the recipient's σ̂² (section 5.5)."""
    noise = np.zeros(len(values))
    for cell in plan.cells:
        regression, rows = cell.filling.regression, cell.filling.rows
        if isinstance(method := plan.methods[cell.step], TwoPart):
            noise[rows] = values[rows] * (method.factors(cell.pool, rows, cell.stream(chance)) - 1)
        if regression is None or not plan.methods[cell.step].spec.random_residuals:
            continue
        residuals = values[cell.pool] - regression.predict(values, cell.pool)
        residuals = residuals / np.sqrt(regression.predictors.variance_function[cell.pool])
        # A group that is fitted exactly has no residuals to give; it borrows σ² and takes its two signs.
        shapes = residuals - residuals.mean() if len(residuals) > regression.rank else np.array([-1.0, 1.0])
        noise[rows] = (
            np.sqrt(model.variance[rows]) * cell.stream(chance).choice(shapes, len(rows)) / (shapes.std() or 1.0)
        )
    return noise
