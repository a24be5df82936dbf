"""The variance of a calibration estimator, split into sampling and nonresponse (Lundström and Särndal 2001, 6.4)."""

from functools import cached_property

import numpy as np

from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import InputError
from calimp_core.linalg.arrays import Dense, Matrix, Vector, dense, divide
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver
from calimp_core.linalg.residuals import Residuals, weighted_squares

# A variance this far below the squares that it was expanded from is computed again from explicit residuals.
_CANCELLATION = 1e-5
_EXPLICIT_ENTRIES = 4_000_000


class ReweightingVariance:
    """The two quadratic forms of one weighting, applied to any number of linearised variables.

    sampling    = V(d g v_s e*) − Σ_r (1 − f_h) d² v_s (v_s − 1) (g e*)²
    nonresponse = Σ_r d² v_s (v_s − 1) e²

    with e = y − x'B, e* = y − x*'B* and B from (6.4.5). With `leverage`, residuals are divided by √(1 − h).
    """

    def __init__(self, weighting: Weighting, leverage: bool = False) -> None:
        self.weighting, self.design, self.vector = weighting, weighting.sample.design, weighting.vector
        d, v_s, g = self.design.weights, weighting.inverse_propensity, weighting.g
        # What an independent error of variance 1 in y_k adds to each part.
        self.nonresponse_per_unit: Vector = d**2 * v_s * (v_s - 1)
        self.sampling_per_unit: Vector = self.design.correction * d**2 * v_s * g**2
        self._regression_weights = d * v_s if weighting.factor is None else np.nan_to_num(d * v_s * weighting.factor)
        inflation, population_inflation = self._leverage_inflation() if leverage else (1.0, 1.0)
        self._nonresponse_weights = self.nonresponse_per_unit * inflation
        self._sampling_weights = d * g * v_s * np.sqrt(population_inflation)
        self._overlap_weights = self.design.correction * self.nonresponse_per_unit * g**2 * population_inflation

    def split(self, variable: Matrix) -> tuple[Vector, Vector]:
        """The sampling and the nonresponse variance for each column of (rows, statistics)."""
        sampling, nonresponse = self._split(variable)
        if isinstance(variable, np.ndarray):
            return sampling, nonresponse
        sampling_size = weighted_squares(variable, self.design.correction * self._sampling_weights**2)
        nonresponse_size = weighted_squares(variable, np.abs(self._nonresponse_weights))
        imprecise = np.flatnonzero(
            (np.abs(sampling) < _CANCELLATION * sampling_size)
            | (np.abs(nonresponse) < _CANCELLATION * nonresponse_size)
        )
        step = max(1, _EXPLICIT_ENTRIES // variable.shape[0])
        for start in range(0, len(imprecise), step):
            columns = imprecise[start : start + step]
            sampling[columns], nonresponse[columns] = self._split(dense(variable[:, columns]))
        return sampling, nonresponse

    def _split(self, variable: Matrix) -> tuple[Vector, Vector]:
        residuals, population_residuals = self.residuals(variable)
        sampling = self.design.residual_variance(population_residuals, self._sampling_weights, self._overlap_weights)
        if not self._nonresponse_weights.any():
            return sampling, np.zeros(len(sampling))
        return sampling, residuals.squares(self._nonresponse_weights)

    def residuals(self, variable: Matrix) -> tuple[Residuals, Residuals]:
        """e and e*."""
        vector = self.vector
        if vector is None:
            return Residuals(variable), Residuals(variable)
        coefficients = self._coefficients(vector.x, variable)
        residuals = Residuals.of(variable, vector.x, coefficients)
        if residuals.explicit:
            # One step of refinement recovers what the normal equations lose when y is large beside its spread.
            correction = self._coefficients(vector.x, residuals.values)
            residuals, coefficients = Residuals.of(residuals.values, vector.x, correction), coefficients + correction
        if not vector.two_levels:
            return residuals, residuals if vector.population_width else Residuals(variable)
        of_population, of_sample = np.split(coefficients, [vector.population_width])
        if self._to_population_level is not None:
            in_population_level, projection = self._to_population_level
            of_population = of_population + in_population_level @ (projection @ of_sample)
        return residuals, Residuals.of(variable, vector.x_population, of_population)

    def _coefficients(self, x: CellMatrix, variable: Matrix) -> Dense:
        return self._solver.solve(x.cross(self._regression_weights, variable))

    @cached_property
    def _solver(self) -> GramSolver:
        assert self.vector is not None
        # Linear calibration can make v_s negative, so redundancy is taken from the calibration itself.
        kept = self.weighting.independent if (self._regression_weights < 0).any() else None
        try:
            return GramSolver(self.vector.x, self._regression_weights, kept)
        except np.linalg.LinAlgError as error:
            raise InputError(
                "Negative weights make the regression behind the variance singular.",
                "Use raking or bounds, or merge small cells.",
                "calibration",
            ) from error

    @cached_property
    def _to_population_level(self) -> tuple[Dense, Dense] | None:
        overlap = self.vector.overlap(self.design.weights) if self.vector else None
        return None if overlap is None else (overlap.in_population_level, overlap.projection)

    def _leverage_inflation(self) -> tuple[Vector | float, Vector | float]:
        """1/(1 − h) for e and for e* (Remark 6.4.1). A unit that is fitted exactly has no residual to inflate."""
        if self.vector is None:
            return 1.0, 1.0
        weights = np.abs(self._regression_weights)

        def inflation(x: CellMatrix) -> Vector:
            rest = 1 - weights * GramSolver(x, weights).quadratic_forms()
            return divide(1.0, np.where(rest > 1e-8, rest, 0.0), otherwise=1.0)

        whole = inflation(self.vector.x)
        if self.vector.two_levels:
            return whole, inflation(self.vector.x_population)
        return whole, whole if self.vector.population_width else 1.0
