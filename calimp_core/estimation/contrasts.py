"""Linear combinations of estimates, such as the differences between domains. Covariances follow from them."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calimp_core.errors import InputError
from calimp_core.estimation.results import Estimates
from calimp_core.linalg.arrays import Dense, Indices, Matrix, Vector
from calimp_core.recipe.estimate import EstimateSpec

MAX_PAIRS = 20_000
# A result, with the estimate that it came from.
Sourced = tuple[EstimateSpec, Estimates]


class Part(NamedTuple):
    """One result of an estimate."""

    spec: EstimateSpec
    output: str
    domains: Sequence[str]

    def places(self, domains: Sequence[str]) -> Indices:
        """Where each of its domains stands among those of one data set, in which it may be absent: then -1."""
        place = {label: index for index, label in enumerate(domains)}
        return np.array([place.get(label, -1) for label in self.domains])


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Any number of linear combinations. Each has a label in `domains`, and a difference has one in `versus` too.

    `coefficients` has a row for each domain of each part, in order, and a column for each combination. Unless the
    result `is_whole`, its total variances alone are wanted.
    """

    name: str
    domains: Sequence[str]
    parts: Sequence[Part]
    coefficients: sparse.coo_array
    versus: Sequence[str] | None = None
    is_whole: bool = True

    @staticmethod
    def of(
        name: str, results: Sequence[Sourced], coefficients: Matrix, labels: Sequence[str], versus: Sequence[str] | None
    ) -> "Contrasts":
        """Results that have no coefficient are left out."""
        matrix = sparse.coo_array(coefficients)
        owners = np.arange(len(results)).repeat([len(result.domains) for _, result in results])
        is_used = np.bincount(owners[matrix.row] if matrix.nnz else [0], minlength=len(results)) > 0
        parts = [Part(spec, result.name, result.domains) for spec, result in itertools.compress(results, is_used)]
        return Contrasts(
            name, labels, parts, matrix if is_used.all() else matrix.tocsr()[is_used[owners]].tocoo(), versus
        )

    def places(self, domains: Sequence[Sequence[str]]) -> Indices:
        """Where each row of the coefficients stands among the `domains` that the parts have in a data set, or -1."""
        places = [part.places(own) for part, own in zip(self.parts, domains, strict=True)]
        starts = itertools.accumulate(map(len, domains), initial=0)
        return np.concatenate([np.where(own < 0, -1, own + start) for own, start in zip(places, starts, strict=False)])

    def applied(self, values: Sequence[Dense], domains: Sequence[Sequence[str]]) -> Dense:
        """To each part's `values`, whose last axis runs over its `domains`. An absent domain gives NaN."""
        places = self.places(domains)
        return np.asarray(np.where(places >= 0, np.hstack(values)[..., places], np.nan) @ self.coefficients.tocsr())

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
        sums = SumsOfPairs(results, first, second)
        matrix[first, second] = matrix[second, first] = sums.covariances(estimated(sums.contrasts))
    return matrix


class SumsOfPairs:
    """Of places among the domains of all the results.

    Every variance method is a quadratic form, so a covariance follows from the variance of a sum. The two estimates
    are added in units of their standard errors, lest the larger one's rounding swallow the smaller.
    """

    def __init__(self, results: Sequence[Sourced], first: Indices, second: Indices) -> None:
        self.first, self.second = first, second
        self.variances = np.concatenate([result.variance for _, result in results])
        self._units = units = np.sqrt(np.where(np.abs(self.variances) > 0, np.abs(self.variances), 1.0))
        coefficients = _pairs(first, second, 1 / units[first], 1 / units[second], len(units))
        contrasts = Contrasts.of("sums", results, coefficients, [""] * len(first), None)
        self.contrasts = replace(contrasts, is_whole=False)

    def covariances(self, sums: Estimates) -> Vector:
        """From the estimates of its `contrasts`."""
        first, second, units, own = self.first, self.second, self._units, self.variances / self._units**2
        found = (sums.variance - own[first] - own[second]) / 2 * units[first] * units[second]
        return np.where(self.variances[first] * self.variances[second] == 0, 0.0, found)


def _pairs(first: Indices, second: Indices, of_first: Vector, of_second: Vector, count: int) -> sparse.coo_array:
    places = (np.concatenate([first, second]), np.tile(np.arange(len(first)), 2))
    return sparse.coo_array((np.concatenate([of_first, of_second]), places), shape=(count, len(first)))


def _check_size(count: int, what: str, remedy: str) -> None:
    if (pairs := count * (count - 1) // 2) > MAX_PAIRS:
        raise InputError(f"{what} has {pairs:,} pairs of domains, and the limit is {MAX_PAIRS:,}.", remedy)
