"""Filling a sample's missing items, each variable by its own hierarchy of methods."""

import zlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, InputError, cells_text, quoted, rows_text, say, suggestion
from calimp_core.files.categories import Categories
from calimp_core.files.columns import CategoryColumn, Column, NumberColumn, number_label
from calimp_core.files.table import Table
from calimp_core.imputation import checks
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.methods import METHODS, Expert, make_method
from calimp_core.imputation.models import fit_model
from calimp_core.imputation.operator import LinearImputation
from calimp_core.imputation.plan import Plan, make_plan
from calimp_core.imputation.regression import Regression
from calimp_core.imputation.result import Completed, ImputationModel, ImputedVariable
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.imputation import ImputationSpec


def impute(
    sample: Sample,
    specs: Sequence[ImputationSpec],
    seed: int,
    weighting: Weighting | None = None,
    by_identifier: bool = False,
) -> Completed:
    """Fill the rows that enter the estimates. `weighting` is needed for GREG-conformable imputation only.

    Rows with design weight 0, as in a replicate, are neither donors nor fitted on, and get some value in any case.
    """
    table, findings = sample.table, list[Finding]()
    columns, variables = dict[str, Column](), dict[str, ImputedVariable]()
    source = Chance.of(sample, seed, by_identifier)
    for spec, plan, chance in _plans(sample, specs, source, weighting, lambda: table.with_columns(columns)):
        findings += checks.about_plan(spec, plan, sample, set(variables))
        for name in map(table.resolve, (spec.variable, *spec.together_with)):
            columns[name], variables[name], found = _fill(sample, name, plan, chance)
            if spec.range is not None and name == table.resolve(spec.variable):
                found += checks.about_range(variables[name], columns[name].numbers(name), spec.range)
            findings += found
    return Completed(table.with_columns(columns), variables, tuple(findings))


def expected_values(
    sample: Sample, specs: Sequence[ImputationSpec], weighting: Weighting | None = None, seed: int = 1
) -> dict[str, Vector]:
    """Each numeric variable with its imputed values replaced by their expectations (Rao and Shao 1992).

    That is the donors' weighted mean for hot deck, and the model's mean for a nearest neighbour.
    """
    expected: dict[str, Vector] = {}

    def so_far() -> Table:
        return sample.table.with_columns({name: NumberColumn(values) for name, values in expected.items()})

    for spec, plan, _ in _plans(sample, specs, Chance((seed,)), weighting, so_far):
        for name in map(sample.table.resolve, (spec.variable, *spec.together_with)):
            if sample.is_categorical(name):
                continue
            observed = sample.table.numbers(name)
            values = _deterministic_values(sample, name, plan, plan.operator(np.isnan(observed)))
            for cell in plan.cells:
                method, rows = plan.methods[cell.step], cell.filling.rows[np.isnan(observed[cell.filling.rows])]
                if cell.filling.donors is not None and method.model_predictors is not None:
                    values[rows] = Regression(method.model_predictors, cell.pool).predict(observed, rows)
            expected[name] = values
    return expected


def _plans(
    sample: Sample,
    specs: Sequence[ImputationSpec],
    source: Chance,
    weighting: Weighting | None,
    completed_so_far: Callable[[], Table],
) -> Iterator[tuple[ImputationSpec, Plan, Chance]]:
    table, done = sample.table, set[str]()
    for spec in specs:
        names = [table.resolve(name) for name in (spec.variable, *spec.together_with)]
        _check(sample, spec, names, done)
        done.update(names)
        # Seeded by name, so that adding another variable leaves this one's values as they were.
        chance = source.branch(zlib.crc32(names[0].encode()))
        predictors = completed_so_far() if spec.use_imputed_predictors else table
        methods = [make_method(method, sample, predictors, weighting) for method in spec.methods]
        lacking = np.any([_gaps(sample, name) for name in names], axis=0)
        weighted = sample.design.weights > 0
        plan = make_plan(methods, spec.groups, sample.counted & ~lacking & weighted, sample.counted & lacking, chance)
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
        yield spec, plan, chance


def _gaps(sample: Sample, name: str) -> Mask:
    table = sample.table
    return table.categories(name).missing if sample.is_categorical(name) else np.isnan(table.numbers(name))


def _check(sample: Sample, spec: ImputationSpec, names: list[str], done: set[str]) -> None:
    if repeated := [name for name in names if name in done or names.count(name) > 1]:
        raise InputError(f'"{repeated[0]}" is imputed twice.', "Give each variable one hierarchy.")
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
                    "Remove the value, or put the expert first. Observed values never change.",
                )
            yield from method.typed.items()


def _deterministic_values(sample: Sample, name: str, plan: Plan, operator: LinearImputation) -> Vector:
    observed = sample.table.numbers(name)
    values = np.where(np.isnan(observed) & sample.counted, operator.apply(observed), observed)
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


def _fill(sample: Sample, name: str, plan: Plan, chance: Chance) -> tuple[Column, ImputedVariable, list[Finding]]:
    gaps = _gaps(sample, name)
    imputed, operator = gaps & sample.counted, plan.operator(gaps)
    step = np.full(len(gaps), -1, dtype=np.int16)
    for cell in plan.cells:
        step[cell.filling.rows] = cell.step
    step[~imputed] = -1
    has_noise = np.array([*(method.spec.random_residuals for method in plan.methods), False])[step]
    noise, model, findings = np.zeros(len(gaps)), None, []
    if sample.is_categorical(name):
        column: Column = CategoryColumn(_filled_categories(sample, name, plan, operator.donor))
    else:
        values = _deterministic_values(sample, name, plan, operator)
        model, borrowers = fit_model(plan, values, name)
        findings = [*checks.about_model(name, plan, values, borrowers), *checks.about_ratios(name, plan, values, model)]
        noise = _random_residuals(plan, values, model, chance)
        column = NumberColumn(values + noise)
    methods = tuple(method.spec.method for method in plan.methods)

    def model_of(other: Vector) -> ImputationModel:
        return fit_model(plan, other, name)[0]

    observed = sample.counted & ~gaps
    parts = (operator, noise, has_noise, model, model_of, plan, checks.mixes_models(plan, step))
    return column, ImputedVariable(name, observed, imputed, step, methods, *parts), findings


def _random_residuals(plan: Plan, values: Vector, model: ImputationModel, chance: Chance) -> Vector:
    """Donors' residuals, drawn at random and rescaled to mean 0 and the recipient's σ̂² (section 5.5)."""
    noise = np.zeros(len(values))
    for cell in plan.cells:
        regression, rows = cell.filling.regression, cell.filling.rows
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
