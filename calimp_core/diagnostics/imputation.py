"""Summaries by which an imputation is judged. All are small, whatever the size of the sample."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from calimp_core.calibration.weighting import Weighting
from calimp_core.design.sample import Sample
from calimp_core.diagnostics.missing import gap_patterns
from calimp_core.errors import figure
from calimp_core.imputation.chance import Chance
from calimp_core.imputation.checks import excluded_rows
from calimp_core.imputation.methods import make_method
from calimp_core.imputation.plan import make_plan
from calimp_core.imputation.proposal import candidate_methods, describe_method
from calimp_core.imputation.result import Completed, ImputedVariable
from calimp_core.imputation.scope import among_those_asked, as_predictors
from calimp_core.linalg.arrays import Indices, Vector, divide
from calimp_core.recipe.imputation import ImputationSpec, MethodSpec
from calimp_core.variables.asked import item_missing

FOLDS = 5
MAX_VALIDATED = 20_000
MAX_POINTS = 1500
BINS = 30
MAX_ROUND_CLASSES = 45


def item_gaps(sample: Sample, names: Sequence[str]) -> dict[str, int]:
    """For each variable with gaps among the rows that enter the estimates, their number."""
    counts = {name: int((item_missing(sample.table, name) & sample.counted).sum()) for name in names}
    return {name: count for name, count in counts.items() if count}


def missing_patterns(sample: Sample, names: tuple[str, ...]) -> pd.DataFrame:
    """The combinations of missing items among the rows that enter the estimates."""
    return gap_patterns(sample.table, names, sample.counted, most=200)


def method_counts(variable: ImputedVariable) -> pd.DataFrame:
    """How many values each step of the hierarchy filled."""
    filled = np.bincount(variable.step[variable.step >= 0], minlength=len(variable.methods))
    share = filled / (variable.observed | variable.imputed).sum()
    steps = np.arange(1, len(filled) + 1)
    return pd.DataFrame(
        {"variable": variable.name, "step": steps, "method": variable.methods, "filled": filled, "share": share}
    )


def distributions(sample: Sample, completed: Completed, name: str) -> pd.DataFrame:
    """The design-weighted shares of observed and of imputed values in each class.

    A numeric variable gets `low` and `high` too. A skewed one is classed on a logarithmic scale.
    """
    variable, columns = completed.variables[name], {}
    if sample.is_categorical(name):
        categories = completed.table.categories(name)
        codes, labels = categories.codes, list(categories.labels)
    else:
        values = completed.table.numbers(name)
        edges = _edges(values[variable.observed | variable.imputed])
        codes = np.clip(np.searchsorted(edges, values, "right") - 1, 0, len(edges) - 2)
        labels, columns = _distinct_labels(edges[:-1]), {"low": edges[:-1], "high": edges[1:]}
    for label, rows in (("observed", variable.observed), ("imputed", variable.imputed)):
        weights = np.bincount(codes[rows], sample.design.weights[rows], len(labels))
        columns[label] = divide(weights, weights.sum(), 0.0)
    return pd.DataFrame({"class": labels, **columns})


def _distinct_labels(limits: Vector) -> list[str]:
    """With the fewest digits that tell the classes apart."""
    attempts = ([figure(limit, digits) for limit in limits] for digits in range(3, 18))
    return next((labels for labels in attempts if len(set(labels)) == len(limits)), [*map(repr, limits.tolist())])


def _edges(values: Vector) -> Vector:
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    if low == high:
        return np.array([low, low + 1])
    if middle > 0 and high > 30 * middle and low > -middle:
        start = np.quantile(values[values > 0], 0.02)
        return np.concatenate([[min(low, 0.0)], np.geomspace(start, high, BINS)])
    return round_edges(low, high)


def round_edges(low: float, high: float) -> Vector:
    """Classes 1, 2 or 5 times a power of ten wide. Others would hold unequal numbers of the values that people give."""
    least = (high - low or 1.0) / MAX_ROUND_CLASSES
    power = math.floor(math.log10(least))
    step = next(step for step in (1, 2, 5, 10) if step * 10.0**power >= least)
    first = math.floor(low / (step * 10.0**power))
    last = max(math.ceil(high / (step * 10.0**power)), first + 1)
    # Read from text, an edge of 0.3 is the very number that a file's 0.3 is.
    return np.array([float(f"{multiple * step}e{power}") for multiple in range(first, last + 1)])


def residual_points(completed: Completed, name: str) -> pd.DataFrame:
    """Fitted values and standardised residuals of observed units: the most extreme, and an even spread of the rest."""
    variable = completed.variables[name]
    assert variable.model is not None
    rows = variable.observed & (variable.model.variance > 0)
    fitted = variable.model.mean[rows]
    residual = (completed.table.numbers(name)[rows] - fitted) / np.sqrt(variable.model.variance[rows])
    points = pd.DataFrame({"row": np.flatnonzero(rows) + 1, "fitted": fitted, "residual": residual})
    if len(points) <= MAX_POINTS:
        return points
    spread = np.argsort(fitted)[np.linspace(0, len(points) - 1, MAX_POINTS - 50).astype(int)]
    return points.iloc[np.union1d(spread, np.argsort(np.abs(residual))[-50:])]


def donor_use(variable: ImputedVariable) -> pd.DataFrame:
    """How many donors were used once, twice and so on."""
    donors = variable.operator.donor
    times, count = np.unique(np.unique(donors[donors >= 0], return_counts=True)[1], return_counts=True)
    return pd.DataFrame({"times_used": times, "donors": count})


def cross_validation(
    sample: Sample,
    spec: ImputationSpec,
    seed: int,
    weighting: Weighting | None = None,
    by_identifier: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> pd.DataFrame:
    """Five-fold error of the hierarchy's methods and of other candidates, each alone, on the observed values.

    `error` is the design-weighted root mean squared error, or the share misclassified, over the units that
    the method reaches; `reach` is their share.
    """
    sample = among_those_asked(sample, spec.variable)
    name, table, chance = spec.variable, sample.table, Chance.of(sample, seed, by_identifier)
    is_categorical = sample.is_categorical(name)
    values = table.categories(name).codes.astype(float) if is_categorical else table.numbers(name)
    observed = chance.ordered(np.flatnonzero(sample.counted & ~table[name].missing() & ~excluded_rows(spec, table)))
    observed = chance.generator().permutation(observed)[:MAX_VALIDATED]
    own = [method.but(random_residuals=False, code=None) for method in spec.methods if method.method != "expert"]
    methods = list({describe_method(m): m for m in [*candidate_methods(sample, name), *own]}.values())
    rows = []
    for place, method in enumerate(methods):
        if progress:
            progress(place / len(methods), f"Cross-validating {describe_method(method)}")
        predicted = _held_out(sample, spec, method, weighting, values, observed, chance)
        reached = ~np.isnan(predicted)
        weights, errors = sample.design.weights[reached], (predicted - values)[reached]
        loss = divide(weights @ (errors != 0 if is_categorical else errors**2), weights.sum())
        rows.append(
            {
                "variable": name,
                "method": describe_method(method),
                "in_hierarchy": method in own,
                "error": float(loss if is_categorical else np.sqrt(loss)),
                "mean_error": np.nan if is_categorical else float(divide(weights @ errors, weights.sum())),
                "reach": reached.sum() / max(len(observed), 1),
            }
        )
    return pd.DataFrame(rows).sort_values("error", ignore_index=True)


def _held_out(
    sample: Sample,
    spec: ImputationSpec,
    method: MethodSpec,
    weighting: Weighting | None,
    values: Vector,
    observed: Indices,
    chance: Chance,
) -> Vector:
    methods = [make_method(method, sample, as_predictors(sample, sample.table, method.using, spec.groups), weighting)]
    fold = np.full(len(values), -1)
    fold[observed] = np.arange(len(observed)) % FOLDS
    predicted = np.full(len(values), np.nan)
    for hidden in (fold == number for number in range(FOLDS)):
        plan = make_plan(spec.variable, methods, spec.groups, (fold >= 0) & ~hidden, hidden, chance)
        filled = hidden & ~plan.unfilled
        predicted[filled] = plan.operator(hidden).apply(values)[filled]
    return predicted
