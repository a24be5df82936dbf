"""Linear calibration to the sample, grown one term at a time.

The model's columns X are kept as a basis Q = X T that is orthonormal over the respondents under d. With
t = Σ_s d q, the calibration factors are v_s = Q t, and H3² + 1 and the calibrated total are proportional to
t·t and t·b, where b = Σ_r d q y. A further term only appends coordinates to t and b, and finding them takes
its cross-products with X, which are computed once.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Matrix, Vector, divide, from_entries, group_sums, scale_rows

_REDUNDANT = 1e-10
_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Columns:
    """A term's columns: row k holds values[k], or 1, in column codes[k]."""

    codes: Indices
    count: int
    values: Vector | None = None

    def crossed(self, other: "Columns") -> "Columns":
        values = self.values
        if other.values is not None:
            values = other.values if values is None else values * other.values
        return Columns(self.codes * other.count + other.codes, self.count * other.count, values)

    def head(self, rows: int) -> "Columns":
        return Columns(self.codes[:rows], self.count, None if self.values is None else self.values[:rows])

    def totals(self, weights: Vector) -> Vector:
        """Over as many leading rows as there are weights."""
        part = self.head(len(weights))
        return group_sums(weights, part.codes, self.count, part.values)

    def dot(self, coefficients: Vector) -> Vector:
        return coefficients[self.codes] if self.values is None else coefficients[self.codes] * self.values


@dataclass(frozen=True, eq=False)
class Units:
    """The sample with its respondents first. `values` is y over the respondents, or None; `cluster` may be None."""

    weights: Vector
    respondents: int
    values: Vector | None
    cluster: Indices | None

    @cached_property
    def responding_weights(self) -> Vector:
        return self.weights[: self.respondents]

    def by_cluster(self, rows: Matrix, factors: Vector) -> Matrix:
        if self.cluster is None:
            return scale_rows(rows, factors)
        return group_sums(rows, self.cluster, int(self.cluster.max()) + 1, factors)


@dataclass(eq=False)
class Candidate:
    """A term's sums. Its columns are made anew when needed, since hundreds of crossings would fill the memory."""

    columns: Callable[[], Columns]
    squares: Vector
    sample_totals: Vector
    study_totals: Vector
    crossed: list[Dense] = field(default_factory=list)

    @staticmethod
    def of(units: Units, make: Callable[[], Columns], columns: Columns) -> "Candidate":
        d = units.responding_weights
        squares = columns.totals(d if columns.values is None else d * columns.values[: len(d)])
        study = np.zeros(columns.count) if units.values is None else columns.totals(d * units.values)
        return Candidate(make, squares, columns.totals(units.weights), study)


@dataclass(frozen=True, eq=False)
class Extension:
    """The basis vectors Z `own` + X `model` that a term adds, and their coordinates in t and b.

    `attainable` is false if the respondents cannot be calibrated to the term's totals.
    """

    candidate: Candidate
    own: Dense
    model: Dense
    response: Vector
    study: Vector
    attainable: bool

    @property
    def freedom(self) -> int:
        return len(self.response)


class Fit:
    """The calibration to some terms. Never changed: `extended` gives the next one."""

    def __init__(
        self, units: Units, blocks: tuple[Columns, ...], basis: Dense, response: Vector, study: Vector
    ) -> None:
        self.units, self.blocks, self.basis, self.response, self.study = units, blocks, basis, response, study

    @staticmethod
    def empty(units: Units) -> "Fit":
        return Fit(units, (), np.zeros((0, 0)), np.zeros(0), np.zeros(0))

    def extension(self, candidate: Candidate) -> Extension:
        if fresh := self.blocks[len(candidate.crossed) :]:
            d = self.units.responding_weights
            columns = candidate.columns().head(len(d))
            candidate.crossed += [b.head(len(d)).crossed(columns).totals(d).reshape(b.count, -1) for b in fresh]
        inside = self.basis.T @ np.vstack([np.zeros((0, len(candidate.squares))), *candidate.crossed])
        scale = divide(1.0, np.sqrt(candidate.squares), otherwise=0.0)
        left, directions = np.linalg.eigh((np.diag(candidate.squares) - inside.T @ inside) * scale * scale[:, None])
        new = left > _REDUNDANT
        own = scale[:, None] * directions[:, new] / np.sqrt(left[new])
        gap = candidate.sample_totals - self.response @ inside
        missed = np.linalg.norm((gap * scale) @ directions[:, ~new]) / np.sqrt(self.units.weights.sum())
        attainable = bool(missed < 1e-6 and not gap[candidate.squares == 0].any())
        study = (candidate.study_totals - self.study @ inside) @ own
        return Extension(candidate, own, -self.basis @ (inside @ own), gap @ own, study, attainable)

    def extended(self, extension: Extension) -> "Fit":
        below = np.zeros((len(extension.own), self.basis.shape[1]))
        basis = np.block([[self.basis, extension.model], [below, extension.own]])
        response, study = np.append(self.response, extension.response), np.append(self.study, extension.study)
        return Fit(self.units, (*self.blocks, extension.candidate.columns()), basis, response, study)

    def _dot(self, coefficients: Vector) -> Vector:
        parts = np.split(coefficients, np.cumsum([block.count for block in self.blocks])[:-1])
        return np.sum([block.dot(part) for block, part in zip(self.blocks, parts, strict=True)], axis=0)

    @cached_property
    def inverse_propensities(self) -> Vector:
        """v_s over the respondents."""
        return self._dot(self.basis @ self.response)[: self.units.respondents]

    @cached_property
    def _response_residuals(self) -> Vector:
        """u = d (1 − R v_s), with R the response indicator: a new coordinate of t is Σ_s u q."""
        residuals = self.units.weights.copy()
        residuals[: self.units.respondents] *= 1 - self.inverse_propensities
        return residuals

    @cached_property
    def _study_residuals(self) -> Vector:
        """d R e: a new coordinate of b is Σ_s d R e q."""
        units, residuals = self.units, np.zeros(len(self.units.weights))
        assert units.values is not None
        fitted = self._dot(self.basis @ self.study)[: units.respondents]
        residuals[: units.respondents] = units.responding_weights * (units.values - fitted)
        return residuals

    @cached_property
    def chance_gain(self) -> float:
        """What a column of noise adds to t·t on average."""
        return float(self._response_residuals @ self._response_residuals / self.units.responding_weights.sum())

    @cached_property
    def _chance_study_gain(self) -> float:
        return float(self._study_residuals @ self._study_residuals / self.units.responding_weights.sum())

    def rough_gain_test(self, extension: Extension) -> float:
        """The p-value of the gain in H3², if the term's columns were spread like noise over single units."""
        gain = extension.response @ extension.response
        return float(special.chdtrc(extension.freedom, divide(gain, self.chance_gain, otherwise=0.0)))

    def gain_test(self, extension: Extension) -> float:
        """The same with the gain's own covariance over clusters: Rao and Scott's second-order F test."""
        model, own = self._model_scores, self._scores((extension.candidate.columns(),))
        count, step = own.shape[0], max(1, _ENTRIES_AT_ONCE // extension.freedom)
        covariance = -np.outer(extension.response, extension.response) / count
        for start in range(0, count, step):
            scores = model[start : start + step] @ extension.model + own[start : start + step] @ extension.own
            covariance += scores.T @ scores
        freedom = divide(np.trace(covariance) ** 2, np.sum(covariance**2), otherwise=1.0)
        return _f_test(float(extension.response @ extension.response), np.trace(covariance), float(freedom), count)

    def rough_shift_test(self, extension: Extension) -> float:
        """The p-value of the estimate's shift t·b, whose variance has a part from t and a part from b."""
        t, b = extension.response, extension.study
        variance = self.chance_gain * (b @ b) + self._chance_study_gain * (t @ t)
        return float(special.chdtrc(1, divide((t @ b) ** 2, variance, otherwise=0.0)))

    def shift_test(self, extension: Extension) -> float:
        """The same by linearisation over clusters."""
        columns, cluster = extension.candidate.columns(), self.units.cluster
        t, b = (
            self._dot(extension.model @ c) + columns.dot(extension.own @ c)
            for c in (extension.response, extension.study)
        )
        scores = self._response_residuals * b + self._study_residuals * t
        scores = scores if cluster is None else group_sums(scores, cluster, int(cluster.max()) + 1)
        return _f_test(float(extension.response @ extension.study) ** 2, len(scores) * scores.var(), 1.0, len(scores))

    @cached_property
    def _model_scores(self) -> Matrix:
        return self._scores(self.blocks)

    def _scores(self, blocks: tuple[Columns, ...]) -> Matrix:
        starts = np.cumsum([0, *(block.count for block in blocks)])
        shape = (len(self.units.weights), len(blocks))
        columns, values = np.empty(shape, dtype=np.int32), np.empty(shape)
        for index, block in enumerate(blocks):
            columns[:, index] = starts[index] + block.codes
            values[:, index] = 1.0 if block.values is None else block.values
        return self.units.by_cluster(from_entries(columns, values, int(starts[-1])), self._response_residuals)


def _f_test(square: float, variation: float, freedom: float, clusters: int) -> float:
    """`variation` is the clusters' sum of squares about their mean."""
    if clusters < 2 or variation <= 0:
        return 1.0
    return float(special.fdtrc(freedom, freedom * (clusters - 1), square / variation * (clusters - 1) / clusters))
