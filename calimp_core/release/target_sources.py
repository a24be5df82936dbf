"""The targets of a public-use file, from the source that the recipe chooses."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import InputError
from calimp_core.estimation.contrasts import SumsOfPairs
from calimp_core.estimation.data_sets import DataSet
from calimp_core.estimation.linearisation import Linearisation
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Indices, Vector
from calimp_core.recipe.defaults import VarianceOptions
from calimp_core.recipe.estimate import EstimateSpec
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.release import ReleaseSpec
from calimp_core.release.kim_rao import kim_rao_variance, ratio_imputed
from calimp_core.release.levels import Level
from calimp_core.release.targets import Targets
from calimp_core.release.typed_targets import typed_targets


def level_targets(
    reweighting: ReweightingVariance,
    data: Completed,
    hierarchies: Sequence[ImputationSpec],
    spec: ReleaseSpec,
    options: VarianceOptions,
    levels: Sequence[Level],
    names: Sequence[str],
) -> list[tuple[Level, Targets]]:
    """The levels that have targets. The first always has, and it alone has covariances."""
    if spec.targets == "typed":
        return typed_targets(spec, levels, names)
    if spec.targets == "kim_rao":
        return [(level, _kim_rao_targets(reweighting.weighting, data, hierarchies, level, names)) for level in levels]
    return [
        (level, _analysis_targets(reweighting, data, options, level, names, spec.joint and level is levels[0]))
        for level in levels
    ]


def _diagonal(variances: Dense) -> Dense:
    return variances[:, :, None] * np.eye(variances.shape[1])


def _analysis_targets(
    reweighting: ReweightingVariance,
    data: Completed,
    options: VarianceOptions,
    level: Level,
    names: Sequence[str],
    joint: bool,
) -> Targets:
    """With every part of the variance, and if `joint` with the covariances between the variables in each domain."""
    estimated = partial(Linearisation(options).results, DataSet(reweighting, data))
    specs = [EstimateSpec(statistic=level.formula.statistic, variable=name, by=level.by) for name in names]
    results = [(spec, own[0]) for spec, own in zip(specs, estimated(specs), strict=True)]
    place = {label: index for index, label in enumerate(results[0][1].domains)}
    order = np.array([place[label] for label in level.labels])
    estimates = np.column_stack([result.values[order] for _, result in results])
    matrices = _diagonal(np.column_stack([result.variance[order] for _, result in results]))
    if joint and names[1:]:
        j, k = np.triu_indices(len(names), 1)
        first, second = ((order[:, None] + len(place) * side).ravel() for side in (j, k))
        sums = SumsOfPairs(results, first, second)
        found = sums.covariances(next(estimated([sums.contrasts]))[0])
        matrices[:, j, k] = matrices[:, k, j] = found.reshape(len(order), -1)
    return Targets(estimates, matrices, tuple(finding for _, result in results for finding in result.findings))


def _kim_rao_targets(
    weighting: Weighting, data: Completed, hierarchies: Sequence[ImputationSpec], level: Level, names: Sequence[str]
) -> Targets:
    design = weighting.sample.design
    if not np.allclose(weighting.estimation_weights, design.weights, rtol=1e-12, atol=0):
        raise InputError(
            "Kim and Rao's variance is for design weights on the whole sample, but these weights are calibrated or "
            "adjusted for nonresponse.",
            "Take the targets from the analysis, which covers that.",
        )
    is_mean = level.formula.statistic == "mean"
    domains = [level.codes == domain for domain in range(len(level.labels))]
    variances = []
    for name in names:
        predictor, groups = _ratio_model(data, hierarchies, name, design.weights)
        arguments = (data.table.numbers(name), data.variables[name].observed, predictor, design, groups)
        variances.append([kim_rao_variance(*arguments, domain, is_mean) for domain in domains])
    estimates = level.formula.apply(np.column_stack([data.table.numbers(name) for name in names]))[0]
    return Targets(estimates, _diagonal(np.transpose(variances)))


def _ratio_model(
    data: Completed, hierarchies: Sequence[ImputationSpec], name: str, weights: Vector
) -> tuple[Vector, Indices]:
    """The predictor and the groups, if weighted ratio or mean imputation gives the variable's imputed values."""
    table, variable = data.table, data.variables[name]
    hierarchy = next((spec for spec in hierarchies if table.resolve(spec.variable) == name), None)
    if hierarchy is not None and (method := hierarchy.methods[0]).method in ("ratio", "mean"):
        predictor = table.numbers(method.using[0]) if method.method == "ratio" else np.ones(table.rows)
        groups = table.crossing(hierarchy.groups if method.groups is None else method.groups).codes
        if groups.min() >= 0 and np.isfinite(predictor).all():
            values = table.numbers(name)
            fitted = ratio_imputed(values, variable.observed, predictor, weights, groups)
            if np.allclose(fitted[variable.imputed], values[variable.imputed], rtol=1e-9, atol=0):
                return predictor, groups
    raise InputError(
        "Kim and Rao's variance is for one step of weighted ratio or mean imputation, with a predictor known for "
        f'every unit, and "{name}" is imputed otherwise.',
        "Take the targets from the analysis, which covers every method.",
    )
