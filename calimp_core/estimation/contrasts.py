"""Linear combinations of estimates, such as the differences between domains. Covariances follow from them."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calimp_core.errors import InputError
from calimp_core.estimation.intervals import Uncertainty
from calimp_core.estimation.linearised import LinearColumns, Linearised
from calimp_core.estimation.results import Bases, Estimates, VarianceSplit
from calimp_core.estimation.study_values import StudyValues
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Matrix, Vector, dense, divide, group_sums
from calimp_core.linalg.combinations import Combinations
from calimp_core.recipe.estimate import EstimateSpec

MAX_PAIRS = 20_000
_ENTRIES_AT_ONCE = 4_000_000
_COLUMNS_AT_ONCE, _STACKED_AT_ONCE = 512, 6000
# A result, with the estimate that it came from.
Sourced = tuple[EstimateSpec, Estimates]


class Part(NamedTuple):
    """What one result of an estimate adds: `coefficients` is sparse, (its `domains`, combinations)."""

    spec: EstimateSpec
    output: str
    domains: Sequence[str]
    coefficients: sparse.csr_array

    def places(self, domains: Sequence[str]) -> Indices:
        """Where each of its domains stands among those of one data set, in which it may be absent: then -1."""
        place = {label: index for index, label in enumerate(domains)}
        return np.array([place.get(label, -1) for label in self.domains])

    def aligned(self, values: Dense, domains: Sequence[str]) -> Dense:
        """`values`, whose last axis runs over `domains`, in the order of its own; NaN for one that is absent."""
        places = self.places(domains)
        return np.where(places >= 0, values[..., places], np.nan)


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Any number of linear combinations. Each has a label in `domains`, and a difference has one in `versus` too.

    Unless the result `is_whole`, its total variances alone are wanted.
    """

    name: str
    domains: Sequence[str]
    parts: Sequence[Part]
    versus: Sequence[str] | None = None
    is_whole: bool = True

    @staticmethod
    def of(
        name: str, results: Sequence[Sourced], coefficients: Matrix, labels: Sequence[str], versus: Sequence[str] | None
    ) -> "Contrasts":
        """`coefficients` has a row for each domain of each result, in order, and a column for each combination."""
        matrix, ends = sparse.csr_array(coefficients), np.cumsum([len(result.domains) for _, result in results])
        parts = [
            Part(spec, result.name, result.domains, matrix[end - len(result.domains) : end])
            for (spec, result), end in zip(results, ends.tolist(), strict=True)
        ]
        return Contrasts(name, labels, [part for part in parts if part.coefficients.nnz] or parts[:1], versus)

    @cached_property
    def coefficients(self) -> sparse.csr_array:
        """Those of the parts, one below the other."""
        return sparse.csr_array(sparse.vstack([part.coefficients for part in self.parts], "csr"))

    def places(self, results: Sequence[Estimates]) -> Indices:
        """Where each row of the coefficients stands among the domains of the parts' results, or -1."""
        places = [part.places(result.domains) for part, result in zip(self.parts, results, strict=True)]
        starts = itertools.accumulate((len(result.domains) for result in results), initial=0)
        return np.concatenate([np.where(own < 0, -1, own + start) for own, start in zip(places, starts, strict=False)])

    @property
    def specs(self) -> list[EstimateSpec]:
        return list(dict.fromkeys(part.spec for part in self.parts))

    def outputs_of(self, spec: EstimateSpec) -> list[str]:
        return [part.output for part in self.parts if part.spec == spec]


def differences(spec: EstimateSpec, result: Estimates) -> Contrasts:
    """Each domain less each later one."""
    if len(result.domains) < 3:
        problem = f'The domains of "{spec.title}" are to be compared, but it has fewer than two.'
        raise InputError(problem, 'Choose a domain variable in "by", or do not compare.')
    _check_size(len(result.domains) - 1, f'"{spec.title}"', "Use fewer domains, or choose some with a condition.")
    first, second = (index + 1 for index in np.triu_indices(len(result.domains) - 1, 1))
    signs = np.ones(len(first))
    coefficients = _pairs(first, second, signs, -signs, len(result.domains))
    domains, versus = ([result.domains[index] for index in side.tolist()] for side in (first, second))
    return Contrasts.of(result.name, [(spec, result)], coefficients, domains, versus)


def covariance_matrix(results: Sequence[Sourced], estimated: Callable[[Contrasts], Estimates]) -> Dense:
    """Between all the domains of all the results, in order. `estimated` gives the variances of any combinations."""
    variances = np.concatenate([result.variance for _, result in results])
    _check_size(len(variances), "The covariance matrix", "Ask for fewer domains or categories at a time.")
    matrix, (first, second) = np.diag(variances), np.triu_indices(len(variances), 1)
    if len(first):
        matrix[first, second] = matrix[second, first] = covariances(results, first, second, estimated)
    return matrix


def covariances(
    results: Sequence[Sourced], first: Indices, second: Indices, estimated: Callable[[Contrasts], Estimates]
) -> Vector:
    """Between pairs of places among the domains of all the results.

    Every variance method is a quadratic form, so a covariance follows from the variance of a sum. The two estimates
    are added in units of their standard errors, lest the larger one's rounding swallow the smaller.
    """
    variances = np.concatenate([result.variance for _, result in results])
    units = np.sqrt(np.where(np.abs(variances) > 0, np.abs(variances), 1.0))
    coefficients = _pairs(first, second, 1 / units[first], 1 / units[second], len(units))
    contrasts = Contrasts.of("sums", results, coefficients, list(map(str, range(len(first)))), None)
    sums = estimated(replace(contrasts, is_whole=False))
    own = variances / units**2
    found = (sums.variance - own[first] - own[second]) / 2 * units[first] * units[second]
    return np.where(variances[first] * variances[second] == 0, 0.0, found)


def _pairs(first: Indices, second: Indices, of_first: Vector, of_second: Vector, count: int) -> sparse.csr_array:
    places = (np.concatenate([first, second]), np.tile(np.arange(len(first)), 2))
    return sparse.csr_array((np.concatenate([of_first, of_second]), places), shape=(count, len(first)))


def _check_size(count: int, what: str, remedy: str) -> None:
    if (pairs := count * (count - 1) // 2) > MAX_PAIRS:
        raise InputError(f"{what} has {pairs:,} pairs of domains, and the limit is {MAX_PAIRS:,}.", remedy)


def combined_columns(
    contrasts: Contrasts,
    results: Sequence[Estimates],
    statistics: LinearColumns | Sequence[Linearised],
    scales: Sequence[Vector],
) -> Iterator[LinearColumns]:
    """The linearised variables of the combinations, as many at a time as fit in a modest amount of memory.

    The `statistics` are stacked already where that can be done.
    """
    sizes, coefficients = [len(result.domains) for result in results], contrasts.coefficients.tocoo()
    starts, rows = np.cumsum([0, *sizes]), contrasts.places(results)[coefficients.row]
    present = rows >= 0
    data = coefficients.data * np.nan_to_num(np.concatenate(scales))[rows]
    shape = starts[-1], len(contrasts.domains)
    matrix = sparse.csc_array((data[present], (rows[present], coefficients.col[present])), shape=shape)
    if isinstance(statistics, LinearColumns):
        return _mixed(statistics, matrix)
    matrices = [matrix[start:end] for start, end in itertools.pairwise(starts)]
    return _multiplied([linear.columns for linear in statistics], matrices)


def _mixed(stacked: LinearColumns, coefficients: Matrix) -> Iterator[LinearColumns]:
    for start in range(0, coefficients.shape[1], _STACKED_AT_ONCE):
        block = Combinations(coefficients[:, start : start + _STACKED_AT_ONCE])
        slopes = {item: replace(slope, combined=block) for item, slope in stacked.slopes.items()}
        occupied = {item: slope for item, slope in slopes.items() if slope.occupied_columns().any()}
        yield LinearColumns(replace(stacked.variable, combined=block), occupied)


def _multiplied(columns: Sequence[LinearColumns], matrices: Sequence[Matrix]) -> Iterator[LinearColumns]:
    any_dense = any(isinstance(linear.variable, np.ndarray) for linear in columns)
    rows, entries = columns[0].variable.shape[0], np.zeros(matrices[0].shape[1])
    for linear, matrix in zip(columns, matrices, strict=True):
        width = matrix.shape[0]
        stored = np.full(width, rows) if any_dense else np.bincount(linear.variable.indices, minlength=width)
        entries += stored @ (matrix != 0)
    step = int(np.clip(_ENTRIES_AT_ONCE // max(entries.mean(), rows if any_dense else 1), 1, _COLUMNS_AT_ONCE))

    def times(matrix: Matrix, coefficients: Matrix) -> Matrix:
        return dense(matrix @ coefficients) if any_dense else sparse.csr_array(matrix @ coefficients)

    for start in range(0, len(entries), step):
        variable, slopes = 0, dict[StudyValues, Matrix]()
        for linear, matrix in zip(columns, matrices, strict=True):
            block = matrix[:, start : start + step]
            variable = variable + times(linear.variable, block)
            slopes |= {item: slopes.get(item, 0) + times(slope, block) for item, slope in linear.slopes.items()}
        yield LinearColumns(variable, slopes).take(slice(None))


def combined_estimates(
    contrasts: Contrasts, results: Sequence[Estimates], split: VarianceSplit, include_model_bias: bool
) -> Estimates:
    """The combinations, given their variances. The degrees of freedom are Welch's, and at most the largest given."""
    entries, width = contrasts.coefficients.tocoo(), len(contrasts.domains)
    entries.eliminate_zeros()
    rows = contrasts.places(results)[entries.row]

    def summed(values: Callable[[Estimates], Vector], power: int = 1) -> Vector:
        """Σ coefficient^power · values. A domain that is absent from this data set gives NaN."""
        own = np.concatenate([*map(values, results), [np.nan]])[rows]
        return group_sums(entries.data**power * own if power else own, entries.col, width)

    values, apart = summed(lambda r: r.values), summed(lambda r: np.abs(r.variance), 2)
    split = split.scaled(np.where(np.isnan(values + apart), np.nan, 1.0))
    freedom, skewness = np.full(width, np.inf), np.zeros(width)
    if contrasts.is_whole:
        welch = divide(apart**2, summed(lambda r: r.variance**2 / r.degrees_of_freedom, 4), otherwise=np.inf)
        freedom = np.fmin(welch, max(result.degrees_of_freedom.max() for result in results))
        skewness = divide(summed(lambda r: r.uncertainty.skewness * np.abs(r.variance) ** 1.5, 3), apart**1.5, 0.0)
    squared_error = split.total + include_model_bias * split.model_bias**2
    uncertainty = Uncertainty(results[0].uncertainty.level, squared_error, freedom, skewness)
    respondents = np.nan_to_num(summed(lambda r: r.respondents, 0))
    bases = Bases(
        respondents,
        np.nan_to_num(summed(lambda r: r.bases.answered, 0)),
        divide(summed(lambda r: r.bases.share_imputed * r.respondents, 0), respondents),
        summed(lambda r: r.bases.simple_variance, 2),
    )
    low, high = uncertainty.limits(values)
    estimators = tuple(dict.fromkeys(estimator for result in results for estimator in result.estimators))
    first = results[0]
    figures = (values, split.total, split, low, high, uncertainty, bases, estimators)
    result = Estimates(contrasts.name, first.statistic, contrasts.domains, *figures, versus=contrasts.versus)
    return replace(result, categories=first.categories, probability=first.probability, where=first.where)
