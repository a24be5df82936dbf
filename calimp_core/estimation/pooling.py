"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calimp_core.errors import Finding, InputError, say
from calimp_core.estimation.results import Bases, Estimates, Estimator, VarianceSplit
from calimp_core.linalg.arrays import Dense, Indices, Mask, Vector, divide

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
    """Combine (imputations, ...) estimates and their variances by Rubin's rules.

    `complete_freedom` is ν_com, the degrees of freedom that the design would have without missing values.

    With λ = (1 + 1/M) B / T:  1/ν = λ²/(M − 1) + 1/ν_obs,  ν_obs = (1 − λ) ν_com (ν_com + 1)/(ν_com + 3).
    As a sum of reciprocals this holds as it stands when B = 0 or ν_com is infinite.
    """
    values, variances = np.asarray(estimates, dtype=float), np.asarray(variances, dtype=float)
    if values.ndim == 0 or len(values) < 2 or values.shape != variances.shape:
        raise InputError("Pooling needs an estimate and a variance from each of at least two imputations.")
    return _rubin(values, variances.mean(axis=0), np.asarray(complete_freedom, dtype=float))


def _rubin(values: Dense, within: Vector, complete: Vector) -> Pooled:
    count, estimate, between = len(values), values.mean(axis=0), values.var(axis=0, ddof=1)
    # A calibrated total differs between imputations by the solver's rounding alone.
    between = np.where(between <= np.where(within == 0, 1e-18, 1e-28) * estimate**2, 0.0, between)
    added = (1 + 1 / count) * between
    share = divide(added, within + added, otherwise=0.0)
    # Without variance within, as in a census, nothing is estimated from the complete data's degrees of freedom.
    observed = divide((1 + 2 / (complete + 1)) / complete, np.maximum(1 - share, 0.0), otherwise=0.0)
    freedom = divide(1.0, share**2 / (count - 1) + observed, otherwise=np.inf)
    fmi = np.where(within + added == 0, 0.0, share + (1 - share) * 2 / (freedom + 3))
    return Pooled(estimate, within, between, added, freedom, fmi)


class RunningPool:
    """One statistic from each completed data set, pooled as they come. Its degrees of freedom are the complete data's.

    Of each data set only the estimates are kept. All else goes into sums by domain.
    """

    def __init__(self) -> None:
        self._first: Estimates
        self._values: list[tuple[Indices | slice, Vector]] = []
        self._sums: dict[str, Vector] = {}
        self._findings: tuple[Finding, ...] = ()
        self._categories: dict[str, Mapping[str, str]] = {}
        self._domains: list[str] = []
        self._is_share = True

    def add(self, result: Estimates) -> None:
        if not self._values:
            self._first, self._domains = result, list(result.domains)
        self._findings = first_of_each_kind([self._findings, result.findings])
        self._categories |= result.categories
        self._is_share &= result.uncertainty.trials is not None
        columns = self._columns(result.domains)
        self._values.append((columns, result.values))
        for name, values in _summands(result).items():
            sums = self._sums.get(name, np.zeros(0))
            self._sums[name] = sums = np.append(sums, np.zeros(len(self._domains) - len(sums)))
            sums[columns] += values

    def _columns(self, labels: Sequence[str]) -> Indices | slice:
        """An imputed domain can be absent from a data set. Differences are asked for by name, and so never are."""
        if list(labels) == self._domains:
            return slice(len(labels))
        self._domains = list(dict.fromkeys([*self._domains, *labels]))
        place = {label: index for index, label in enumerate(self._domains)}
        return np.array([place[label] for label in labels])

    def pooled(self) -> Estimates:
        first, count, sums = self._first, len(self._values), self._sums
        values = np.full((count, len(self._domains)), np.nan)
        for number, (columns, estimates) in enumerate(self._values):
            values[number, columns] = estimates
        fleeting = sums["present"] < count
        mean = {name: np.where(fleeting, np.nan, total / count) for name, total in sums.items()}
        complete = divide(sums["freedom"], sums["has_freedom"])
        pooled = _rubin(values, mean["variance"], complete)
        absent = 0 * np.abs(pooled.estimate)
        skewness = mean["skewness"] * divide(np.abs(pooled.within), np.abs(pooled.variance), 0.0) ** 1.5
        trials = mean["trials"] if self._is_share else None
        counts = ((sums[name] / count).round() for name in ("respondents", "answered"))
        split = VarianceSplit(mean["sampling"], mean["nonresponse"], pooled.added, absent, pooled.within, absent)
        result = replace(
            first,
            domains=self._domains,
            values=pooled.estimate,
            uncertainty=replace(first.uncertainty, freedom=pooled.degrees_of_freedom, skewness=skewness, trials=trials),
            bases=Bases(next(counts), next(counts), mean["share_imputed"], mean["simple_variance"]),
            estimators=(*first.estimators, RUBIN),
            findings=self._findings,
            # The formula's small-sample term would show missing information where nothing was imputed.
            extra={"fmi": np.where(pooled.between == 0, 0.0, pooled.fmi)},
            categories=self._categories,
        ).with_variance(pooled.variance, split)
        starved = pooled.degrees_of_freedom < np.minimum(FEW_DEGREES, complete / FEW_DEGREES)
        return result.with_findings(*_cautions(result, fleeting, starved))


def _summands(result: Estimates) -> dict[str, Vector | Mask | float]:
    has_freedom, trials = ~np.isnan(result.degrees_of_freedom), result.uncertainty.trials
    return {
        **result.bases._asdict(),
        "present": 1.0,
        "variance": result.variance,
        "sampling": result.split.sampling,
        "nonresponse": result.split.nonresponse,
        "skewness": result.uncertainty.skewness,
        "trials": np.nan if trials is None else trials,
        "freedom": np.where(has_freedom, result.degrees_of_freedom, 0.0),
        "has_freedom": has_freedom,
    }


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
