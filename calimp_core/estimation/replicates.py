"""Variances from replicate weights."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calimp_core.design.replicates import Bootstrap
from calimp_core.design.sample import Sample
from calimp_core.errors import Finding, listing
from calimp_core.estimation.domains import Domains, build_domains
from calimp_core.estimation.estimator import QUANTILES, point_estimates
from calimp_core.estimation.expression import Expression, Total, evaluate, parse_expression, totals_in
from calimp_core.estimation.linearise import expressions, linearise
from calimp_core.estimation.replicate_weights import ReplicateWeights
from calimp_core.files.table import Table
from calimp_core.imputation.result import Completed
from calimp_core.linalg.arrays import Dense, Vector, dense
from calimp_core.recipe.estimate import EstimateSpec

LARGE_FRACTION = 0.05


@dataclass(frozen=True, eq=False)
class ReplicateVariances:
    """For each output name of one estimate, the variance in each domain."""

    domains: Sequence[str]
    variances: Mapping[str, Vector]
    findings: tuple[Finding, ...] = ()


def variables_of(table: Table, spec: EstimateSpec) -> tuple[set[str], set[str]]:
    """The columns that an estimate reads as numbers, and those that it reads as categories."""
    numbers, categories = [spec.denominator], list[str | None](spec.by)
    (categories if spec.statistic in ("count", "proportion") else numbers).append(spec.variable)
    for total in totals_in(parse_expression(spec.expression)) if spec.expression else ():
        numbers.append(total.variable)
        categories += [name for name, _ in total.conditions]
    return {table.resolve(name) for name in numbers if name}, {table.resolve(name) for name in categories if name}


def replicate_variances(replicates: ReplicateWeights, table: Table, spec: EstimateSpec) -> ReplicateVariances:
    """Σ_r scale_r (θ_r − θ)², with the values in `table` taken as observed."""
    data, domains = Completed(table), build_domains(replicates.weighting.sample, table, spec.by)
    spec = spec.but(compensation=None)
    full = point_estimates(data, replicates.weighting.estimation_weights, domains, spec)
    if spec.statistic not in QUANTILES:
        named = expressions(spec, data, domains.rows)
        values = {name: _function_of_totals(named[name], data, replicates.weights, domains) for name in named}
    elif isinstance(replicates.replication, Bootstrap):
        values = {
            spec.title: np.array([point_estimates(data, w, domains, spec)[spec.title] for w in replicates.weights])
        }
    else:
        message = f'The jackknife gives no valid variance for the quantile "{spec.title}".'
        finding = Finding("jackknife_quantile", "variance", message, "Use the bootstrap.", "note")
        return ReplicateVariances(domains.labels, {spec.title: np.full(domains.count, np.nan)}, (finding,))
    return spread(values, full, replicates.scales, domains.labels)


def _function_of_totals(expression: Expression, data: Completed, weights: Dense, domains: Domains) -> Dense:
    """(replicates, domains), all at once."""

    def totals(total: Total) -> Vector:
        return dense(weights @ linearise(total, data, weights[0], domains).variable).ravel()

    return evaluate(expression, totals)[0].reshape(len(weights), domains.count)


def spread(
    values: Mapping[str, Dense], centres: Mapping[str, Vector], scales: Vector, domains: list[str]
) -> ReplicateVariances:
    """As in R survey, a replicate in which a domain has no estimate adds nothing to that domain's variance."""
    variances, findings = {}, []
    for name, centre in centres.items():
        deviations = values[name] - centre
        defined = np.isfinite(deviations)
        variance = scales @ np.where(defined, deviations, 0.0) ** 2
        # What is left of a calibrated total's variance is the solver's rounding.
        variances[name] = np.where(defined.any(axis=0), variance * (variance > 1e-20 * centre**2), np.nan)
        if len(partly := np.flatnonzero(defined.any(axis=0) & ~defined.all(axis=0))):
            where = listing([domains[index] or "the whole population" for index in partly], 4)
            message = f'"{name}" has no estimate for {where} in some replicates, so their variance is too small there.'
            findings.append(Finding("empty_in_replicates", "variance", message, "Merge small domains."))
    return ReplicateVariances(domains, variances, tuple(findings))


def about_fractions(sample: Sample, imputed: bool = False) -> Iterator[Finding]:
    """Replicates apply the finite population correction to everything, but nonresponse has none."""
    fraction = 1 - sample.design.correction
    lacking = imputed or not sample.responding.all() or sample.spec.respondents_only
    if lacking and (fraction > LARGE_FRACTION).any():
        message = (
            "Replicates apply the finite population correction to nonresponse and imputation too, which have none. "
            f"Sampling fractions reach {fraction.max():.0%}, so replicate standard errors tend to be too small."
        )
        yield Finding("replicates_large_fraction", "variance", message, "The linearised variance includes it.")
