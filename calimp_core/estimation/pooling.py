"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calimp_core.errors import Finding, InputError, say
from calimp_core.estimation.intervals import Uncertainty
from calimp_core.estimation.results import Bases, Estimates, Estimator, VarianceSplit
from calimp_core.linalg.arrays import Dense, Mask, Vector, divide

FEW_DEGREES = 3
RUBIN = Estimator(
    "rubin",
    "The completed data sets are pooled by Rubin's rules (Rubin 1987), with the degrees of freedom of Barnard and "
    "Rubin (1999). The imputation part is the variance between them.",
)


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


def pool_results(results: Sequence[Estimates]) -> Estimates:
    """One statistic from each completed data set, pooled. Its degrees of freedom are the complete data's."""
    first = results[0]
    if len(results) == 1:
        return first
    # An imputed domain can be absent from a data set. Differences are asked for by name, and so are always there.
    is_aligned = all(result.domains == first.domains for result in results)
    domains = first.domains if is_aligned else list(dict.fromkeys(d for result in results for d in result.domains))
    place = {label: index for index, label in enumerate(domains)}
    columns = [range(len(domains)) if is_aligned else [place[label] for label in r.domains] for r in results]

    def stacked(values: Callable[[Estimates], Vector], absent: float = np.nan) -> Dense:
        table = np.full((len(results), len(domains)), absent)
        for number, result in enumerate(results):
            table[number, columns[number]] = values(result)
        return table

    def mean(values: Callable[[Estimates], Vector], absent: float = np.nan) -> Vector:
        return np.asarray(stacked(values, absent).mean(axis=0))

    complete = np.nanmean(stacked(lambda r: r.degrees_of_freedom), axis=0)
    pooled = pool(stacked(lambda r: r.values), stacked(lambda r: r.variance), complete)
    absent = 0 * np.abs(pooled.estimate)
    sampling, nonresponse = mean(lambda r: r.split.sampling), mean(lambda r: r.split.nonresponse)
    skewness = (
        mean(lambda r: r.uncertainty.skewness) * divide(np.abs(pooled.within), np.abs(pooled.variance), 0.0) ** 1.5
    )
    is_share = all(result.uncertainty.trials is not None for result in results)
    trials = mean(lambda r: np.asarray(r.uncertainty.trials)) if is_share else None
    result = replace(
        first,
        domains=domains,
        values=pooled.estimate,
        uncertainty=Uncertainty(first.uncertainty.level, pooled.variance, pooled.degrees_of_freedom, skewness, trials),
        bases=Bases(
            mean(lambda r: r.respondents, 0.0).round(),
            mean(lambda r: r.bases.answered, 0.0).round(),
            mean(lambda r: r.bases.share_imputed),
            mean(lambda r: r.bases.simple_variance),
        ),
        estimators=(*first.estimators, RUBIN),
        findings=first_of_each_kind([result.findings for result in results]),
        # The formula's small-sample term would show missing information where nothing was imputed.
        extra={"fmi": np.where(pooled.between == 0, 0.0, pooled.fmi)},
        categories={label: cell for result in results for label, cell in result.categories.items()},
    ).with_variance(pooled.variance, VarianceSplit(sampling, nonresponse, pooled.added, absent, pooled.within, absent))
    fleeting = np.bincount(np.concatenate(columns)) < len(results)
    starved = pooled.degrees_of_freedom < np.minimum(FEW_DEGREES, complete / FEW_DEGREES)
    return result.with_findings(*_cautions(result, fleeting, starved))


def _cautions(result: Estimates, fleeting: Mask, starved: Mask) -> Iterator[Finding]:
    if fleeting.any():
        message = say(
            f'"{result.name}" has no estimate for ',
            result.named_domains(fleeting),
            ": it is empty in some imputations.",
        )
        yield Finding("no_estimate", "variance", message, "Merge the domain with another.")
    if starved.any():
        message = say(
            f'The interval of "{result.name}" has fewer than {FEW_DEGREES} degrees of freedom for ',
            result.named_domains(starved),
            ", and is very wide: nearly all its variance lies between the imputations.",
        )
        remedy = "Use more imputations. In a near-census, the standard error says more than the interval."
        yield Finding("few_pooled_degrees", "variance", message, remedy)


def first_of_each_kind(by_imputation: Sequence[Sequence[Finding]]) -> tuple[Finding, ...]:
    """Each kind of finding as the first imputation that has it words it, so that it is not said M times."""
    kept: list[Finding] = []
    for findings in by_imputation:
        seen = {finding.code for finding in kept}
        kept += [finding for finding in findings if finding.code not in seen]
    return tuple(kept)
