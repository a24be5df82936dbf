"""Findings about an imputation."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, counted, figure, listing, rows_aside, rows_text, say, setting
from calimp_core.files.table import Table
from calimp_core.grammar.conditions import parse_condition, truth
from calimp_core.imputation.methods import AuxiliaryValue, Expert
from calimp_core.imputation.plan import Cell, Plan
from calimp_core.imputation.residual_tests import StandardResiduals
from calimp_core.imputation.result import ImputationModel, ImputedVariable
from calimp_core.linalg.arrays import Indices, Mask, Vector
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.variables.rules import about_unmended

STRONG_TREND = 0.05
LARGE_STEP = 0.1
MUCH_IMPUTED = 0.25


def about_plan(spec: ImputationSpec, plan: Plan, sample: Sample, units: Mask) -> list[Finding]:
    findings, name = [], spec.variable
    if passed := [setback for setback in plan.setbacks if not setback.expected]:
        reasons = listing([plan.describe(setback) for setback in passed[:2]], total=len(passed))
        message = say(f'In imputing "{name}", ', reasons, ". A later method filled them.")
        findings.append(Finding("next_method", "imputation", message, "Check that it suits them."))
    for method in plan.methods:
        for reason, rows in method.obstacles.items():
            if "negative" in reason and (donors := rows & units & ~sample.table[name].missing()).any():
                fit = "regression" if method.spec.factor and method.spec.method == "regression" else "ratio"
                message = say(f'The {fit} for "{name}" is fitted without ', rows_text(donors), f", where {reason}.")
                findings.append(Finding("ratio_donors", "imputation", message, "Regression would use them."))
        if isinstance(method, Expert) and method.typed:
            message = f'The variance takes {counted(len(method.typed), "expert value")} of "{name}" as exact.'
            findings.append(Finding("expert_values", "imputation", message, "It is too small by their errors."))
    if plan.excluded is not None and not plan.excluded.any():
        message = f'No unit that gave "{name}" meets the condition {spec.exclude}, so none is kept out of its fits.'
        findings.append(Finding("none_excluded", "imputation", message, severity="note"))
    return findings


def excluded_rows(spec: ImputationSpec, table: Table) -> Mask:
    """A unit for which the condition cannot be told, as where a mark is left blank, is not excluded."""
    return truth(parse_condition(spec.exclude), table) == 1 if spec.exclude else np.zeros(table.rows, dtype=bool)


def about_added_filter(name: str, method: str) -> Finding:
    message = f'"{name}" decides whom another question applies to, and has gaps. So it is imputed first, by {method}.'
    return Finding("filter_imputed", "imputation", message, "Impute it yourself to choose the method.", "note")


def about_values(
    sample: Sample, table: Table, specs: Sequence[ImputationSpec], variables: Mapping[str, ImputedVariable]
) -> Iterator[Finding]:
    """About the imputed values as the completed `table` has them."""
    for spec in specs:
        name = table.resolve(spec.variable)
        if spec.range is not None:
            yield from about_range(variables[name], table.numbers(name), spec.range)
        if chained := variables[name].imputed_predictors:
            message = (
                f'"{name}" is imputed from imputed values of {listing(chained)}, so its analytic variance is not valid.'
            )
            yield Finding("imputed_predictors", "imputation", message, "Use replicates that impute anew.")
    moved = {name: int(item.adjusted.sum()) for name, item in variables.items() if item.adjusted is not None}
    if parts := [f'{counted(count, "imputed value")} of "{name}"' for name, count in moved.items()]:
        yield Finding("adjusted_to_rules", "imputation", f"Moved to keep the rules: {listing(parts)}.", severity="note")
    yield from about_unmended(sample.table, table, sample.counted)


def about_model(name: str, plan: Plan, values: Vector, borrowers: list[Cell]) -> list[Finding]:
    findings = []
    if borrowers:
        groups = listing([cell.describe() for cell in borrowers[:3]], total=len(borrowers))
        message = say(
            f'There are too few donors of "{name}" in ', groups, " to estimate σ², so it is borrowed from other groups."
        )
        findings.append(Finding("borrowed_variance", "imputation", message, "Use wider groups."))
    for step, method in enumerate(plan.methods):
        pools = [cell.pool for cell in plan.cells if cell.step == step and len(cell.filling.rows)]
        if isinstance(method, AuxiliaryValue) and method.spec.model is None and pools:
            errors = (values - method.given())[np.concatenate(pools)]
            if len(errors) > 2 and abs(errors.mean()) > 3 * errors.std(ddof=1) / np.sqrt(len(errors)):
                message = (
                    f'Where both are known, "{name}" differs from "{method.spec.using[0]}" by '
                    f"{figure(errors.mean(), 4)} on average, so copying it biases the estimates, "
                    "and the interval leaves that out."
                )
                remedy = say(
                    "Use ratio imputation, or have the bias estimated under a ratio model",
                    setting("imputation.methods.model", "ratio"),
                    ".",
                )
                findings.append(Finding("auxiliary_value_bias", "imputation", message, remedy))
    return findings


def about_ratios(name: str, plan: Plan, values: Vector, model: ImputationModel) -> Iterator[Finding]:
    """A ratio model whose line does not pass through the origin gives means that are too steep or too flat."""
    for step, method in enumerate(plan.methods):
        cells = [cell for cell in plan.cells if cell.step == step and len(cell.filling.rows)]
        if method.model_name != "ratio" or method.model_predictors is None or not cells:
            continue
        group = np.full(len(values), -1)
        for number, cell in enumerate(cells):
            group[cell.own] = number
        size = method.model_predictors.variance_function
        # On the log scale, a few very large units cannot make a trend by themselves.
        slope = np.log(np.where(size > 0, size, 1.0))
        if StandardResiduals(values, model, group >= 0).explained_by(group, slope) > STRONG_TREND:
            message = (
                f'"{name}" is not proportional to "{method.spec.using[0]}": the residuals have a trend, so the '
                "imputed values are too high at one end and too low at the other."
            )
            remedy = say(
                "Impute by regression, or give the method a regression model for its variance",
                setting("imputation.methods.model", "regression"),
                ".",
            )
            yield Finding("ratio_model_misfit", "imputation", message, remedy, "note")


def mixes_models(plan: Plan, step: Indices) -> bool:
    """Whether methods with different predictors each fill a good share of the gaps."""
    filled = np.bincount(step[step >= 0], minlength=len(plan.methods))
    large = [method for method, count in zip(plan.methods, filled, strict=True) if count > LARGE_STEP * filled.sum()]
    return len({frozenset(method.spec.using) for method in large if not isinstance(method, Expert)}) > 1


def about_range(variable: ImputedVariable, values: Vector, limits: tuple[float, float]) -> list[Finding]:
    outside = variable.imputed & ((values < limits[0]) | (values > limits[1]))
    if not outside.any():
        return []
    message = say(
        f'{counted(int(outside.sum()), "imputed value")} of "{variable.name}"',
        rows_aside(outside),
        f" fell outside its range, {range_text(*limits)}.",
    )
    is_copied = (variable.operator.donor[outside] >= 0).all()
    remedy = (
        "Their donors have such values: check those." if is_copied else "A donor method gives only values that occur."
    )
    return [Finding("out_of_range", "imputation", message, remedy)]


def range_text(low: float, high: float) -> str:
    if np.isinf(high):
        return f"{figure(low)} or more"
    return f"{figure(high)} or less" if np.isinf(low) else f"{figure(low)} to {figure(high)}"
