"""The estimates and covariances that a public-use file must reproduce, from each of their three sources."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, InputError, listing, quoted, suggestion
from calimp_core.estimation.estimator import estimate
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.files.categories import loose
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Indices, Vector, divide
from calimp_core.recipe.estimate import EstimateSpec, VarianceSpec
from calimp_core.recipe.imputation import ImputationSpec
from calimp_core.recipe.release import ReleaseSpec, TargetSpec
from calimp_core.release.kim_rao import kim_rao_variance, ratio_imputed
from calimp_core.release.levels import Level


@dataclass(frozen=True, eq=False)
class Targets:
    """estimates: (domains, variables). covariances: (domains, variables, variables), diagonal unless joint."""

    estimates: Dense
    covariances: Dense
    findings: tuple[Finding, ...] = ()

    @property
    def variances(self) -> Dense:
        return np.diagonal(self.covariances, axis1=1, axis2=2)

    def or_else(self, estimates: Dense) -> "Targets":
        """With `estimates` where none was typed."""
        return replace(self, estimates=np.where(np.isnan(self.estimates), estimates, self.estimates))


def _diagonal(variances: Dense) -> Dense:
    return variances[:, :, None] * np.eye(variances.shape[1])


def analysis_targets(
    reweighting: ReweightingVariance,
    data: Completed,
    options: VarianceSpec,
    level: Level,
    names: Sequence[str],
    joint: bool,
) -> Targets:
    """With every part of the variance. A covariance follows from the variance of the sum in standard errors."""
    statistic, findings = level.formula.statistic, list[Finding]()

    def estimated(spec: EstimateSpec) -> tuple[Vector, Vector]:
        (result,) = estimate(reweighting, data, spec.but(by=level.by), options)
        place = {label: index for index, label in enumerate(result.domains)}
        order = [place[label] for label in level.labels]
        findings.extend(result.findings if spec.variable else ())
        return result.values[order], result.variance[order]

    each = [estimated(EstimateSpec(statistic=statistic, variable=name)) for name in names]
    estimates, variances = (np.column_stack(part) for part in zip(*each, strict=True))
    covariances = _diagonal(variances)
    units = np.sqrt(np.nansum(np.abs(variances), axis=0))
    for j, k in itertools.combinations(range(len(names)), 2) if joint else ():
        scale = float(divide(units[j], units[k], otherwise=1.0)) or 1.0
        text = f"{statistic}({_in_quotes(names[j])}) + {scale!r} * {statistic}({_in_quotes(names[k])})"
        of_sum = estimated(EstimateSpec(statistic="expression", expression=text))[1]
        covariances[:, j, k] = covariances[:, k, j] = (
            (of_sum - variances[:, j] - scale**2 * variances[:, k]) / scale / 2
        )
    return Targets(estimates, covariances, tuple(findings))


def _in_quotes(name: str) -> str:
    mark = next((mark for mark in "`\"'" if mark not in name), "`")
    return f"{mark}{name}{mark}"


def kim_rao_targets(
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


def typed_targets(spec: ReleaseSpec, levels: Sequence[Level], names: Sequence[str]) -> list[Targets | None]:
    """For each level; None for one that sums the calibrated domains and has no target typed."""
    typed: dict[tuple[str, str], TargetSpec] = {}
    labels = [label for level in levels for label in level.labels]
    for target in spec.target:
        key = (_among(target.variable, names, "variable"), _among(target.domain, labels, "domain"))
        if key in typed:
            raise InputError(f"There are two targets for {_place(*key)}.", "Remove one.")
        typed[key] = target
    found: list[Targets | None] = []
    for level in levels:
        keys = [(name, label) for label in level.labels for name in names]
        absent = [_place(*key) for key in keys if key not in typed]
        if absent and (level is levels[0] or len(absent) < len(keys)):
            raise InputError(f"No target is typed for {listing(absent)}.", "Type its standard error.")
        rows = [] if absent else [[typed[name, label] for name in names] for label in level.labels]
        joint = spec.joint and level is levels[0]
        estimates = np.array([[target.estimate for target in row] for row in rows], dtype=float)
        found.append(Targets(estimates, np.array([_covariances(row, names, joint) for row in rows])) if rows else None)
    return found


def _place(name: str, label: str) -> str:
    return f'"{name}" in {label or "the whole population"}'


def _among(text: str, known: Sequence[str], what: str) -> str:
    matches = [text] if text in known else [name for name in known if loose(name) == loose(text)]
    if len(matches) != 1:
        raise InputError(f'A target names the {what} "{text}", which is not calibrated.', suggestion(text, known))
    return matches[0]


def _covariances(row: Sequence[TargetSpec], names: Sequence[str], joint: bool) -> Dense:
    correlations = np.where(np.eye(len(names)) == 1, 1.0, np.nan if joint else 0.0)
    for j, target in enumerate(row):
        place = _place(names[j], target.domain)
        for other, value in target.correlations.items():
            if not joint:
                raise InputError(
                    f"The target for {place} has correlations, which would not be reproduced.",
                    "Remove them: only the calibrated domains of variables that are calibrated jointly have any.",
                )
            k = names.index(_among(other, names, "variable"))
            if not abs(value) <= 1 or abs(correlations[j, k] - value) > 0:
                raise InputError(
                    f'The correlation of {place} with "{other}" is not between −1 and 1, or contradicts another.',
                    "Give it once.",
                )
            correlations[j, k] = correlations[k, j] = value
    if np.isnan(correlations).any():
        pair = [names[index] for index in np.argwhere(np.isnan(correlations))[0]]
        raise InputError(
            f"No correlation is typed between {quoted(pair)} in {row[0].domain or 'the whole population'}.",
            "Type it, or calibrate the variables one by one (joint = false).",
        )
    errors = np.array([target.se for target in row])
    return correlations * np.outer(errors, errors)
