"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calimp_core.errors import Finding, InputError, listing
from calimp_core.estimation.results import Estimates, critical_value, standard_error
from calimp_core.estimation.split import VarianceSplit
from calimp_core.linalg.arrays import Dense, Vector, divide

FEW_DEGREES = 3


@dataclass(frozen=True, eq=False)
class Pooled:
    """within is Ū, between is B, and added is (1 + 1/M) B; fmi is the fraction of missing information."""

    estimate: Vector
    within: Vector
    between: Vector
    added: Vector
    degrees_of_freedom: Vector
    fmi: Vector

    @property
    def variance(self) -> Vector:
        return self.within + self.added


def pool(estimates: ArrayLike, variances: ArrayLike, complete_freedom: ArrayLike = np.inf) -> Pooled:
    """Combine (imputations, ...) estimates and their variances.

    With λ = (1 + 1/M) B / T:  1/ν = λ²/(M − 1) + 1/ν_obs,  ν_obs = (1 − λ) ν_com (ν_com + 1)/(ν_com + 3).
    As a sum of reciprocals this holds as it stands when B = 0 or ν_com is infinite.
    """
    values, variances = np.asarray(estimates, dtype=float), np.asarray(variances, dtype=float)
    if values.ndim == 0 or len(values) < 2 or values.shape != variances.shape:
        raise InputError("Pooling needs an estimate and a variance from each of at least two imputations.")
    count, complete = len(values), np.asarray(complete_freedom, dtype=float)
    estimate, within, between = values.mean(axis=0), variances.mean(axis=0), values.var(axis=0, ddof=1)
    # A calibrated total differs between imputations by the solver's rounding alone.
    between = np.where(between <= np.where(within == 0, 1e-18, 1e-28) * estimate**2, 0.0, between)
    added = (1 + 1 / count) * between
    share = divide(added, within + added, otherwise=0.0)
    # Without variance within, as in a census, nothing is estimated from the complete data's degrees of freedom.
    observed = divide((1 + 2 / (complete + 1)) / complete, np.maximum(1 - share, 0.0), otherwise=0.0)
    freedom = divide(1.0, share**2 / (count - 1) + observed, otherwise=np.inf)
    fmi = np.where(within + added == 0, 0.0, share + (1 - share) * 2 / (freedom + 3))
    return Pooled(estimate, within, between, added, freedom, fmi)


def pool_results(results: Sequence[Estimates], level: float) -> Estimates:
    """One statistic from each completed data set, pooled. Its degrees of freedom are the complete data's."""
    first = results[0]
    domains = list(dict.fromkeys(label for result in results for label in result.domains))
    place = {label: index for index, label in enumerate(domains)}
    columns = [[place[label] for label in result.domains] for result in results]

    def stacked(rows: Sequence[Vector], absent: float = np.nan) -> Dense:
        table = np.full((len(results), len(domains)), absent)
        for number, row in enumerate(rows):
            table[number, columns[number]] = row
        return table

    complete = np.nanmean(stacked([result.degrees_of_freedom for result in results]), axis=0)
    pooled = pool(stacked([r.values for r in results]), stacked([r.variance for r in results]), complete)
    absent = 0 * np.abs(pooled.estimate)
    split = VarianceSplit(
        sampling=stacked([result.split.sampling for result in results]).mean(axis=0),
        nonresponse=stacked([result.split.nonresponse for result in results]).mean(axis=0),
        imputation=pooled.added,
        mixed=absent,
        naive=pooled.within,
        model_bias=absent,
    )
    margin = critical_value(level, pooled.degrees_of_freedom) * standard_error(pooled.variance)
    respondents = stacked([result.respondents for result in results], 0.0).mean(axis=0).round()
    findings = first_of_each_kind([result.findings for result in results])
    if fleeting := [
        label for label, seen in zip(domains, np.bincount(np.concatenate(columns)), strict=True) if seen < len(results)
    ]:
        message = f'"{first.name}" has no estimate for {listing(fleeting, 4)}: it is empty in some imputations.'
        findings += (Finding("no_estimate", "variance", message, "Merge the domain with another."),)
    if len(starved := np.flatnonzero(pooled.degrees_of_freedom < np.minimum(FEW_DEGREES, complete / FEW_DEGREES))):
        where = listing([domains[index] or "the whole population" for index in starved], 4)
        message = (
            f'The interval of "{first.name}" has fewer than {FEW_DEGREES} degrees of freedom for {where}, and is very '
            "wide: nearly all its variance lies between the imputations."
        )
        remedy = "Use more imputations. In a near-census, the standard error says more than the interval."
        findings += (Finding("few_pooled_degrees", "variance", message, remedy),)
    return Estimates(
        first.name,
        first.statistic,
        domains,
        pooled.estimate,
        pooled.variance,
        split,
        pooled.estimate - margin,
        pooled.estimate + margin,
        pooled.degrees_of_freedom,
        respondents,
        findings,
        # The formula's small-sample term would show missing information where nothing was imputed.
        {"fmi": np.where(pooled.between == 0, 0.0, pooled.fmi)},
    )


def first_of_each_kind(by_imputation: Sequence[Sequence[Finding]]) -> tuple[Finding, ...]:
    """Each kind of finding as the first imputation that has it words it, so that it is not said M times."""
    kept: list[Finding] = []
    for findings in by_imputation:
        seen = {finding.code for finding in kept}
        kept += [finding for finding in findings if finding.code not in seen]
    return tuple(kept)
