"""The variance of a calibration estimator, split into sampling and nonresponse (Lundström and Särndal 2001, 6.4)."""

from functools import cached_property

import numpy as np

from calimp_core.calibration.proxies import beyond_the_manual
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import InputError
from calimp_core.estimation.response_residuals import FittedResponse, ResponseSquares
from calimp_core.linalg.arrays import Dense, Matrix, Vector, dense, divide, scale_rows
from calimp_core.linalg.gram import GramSolver
from calimp_core.linalg.residuals import Residuals, weighted_squares

# A variance this far below the squares that it was expanded from is computed again from explicit residuals.
_CANCELLATION = 1e-5
_EXPLICIT_ENTRIES = 4_000_000
_LEAST_SLOPE = 1e-6  # Keeps B defined where every weight of a cell lies on a bound.


class ReweightingVariance:
    """The two quadratic forms of one weighting, applied to any number of linearised variables.

    sampling    = V(d g v_s e*) − Σ_r (1 − f_h) d² v_s (v_s − 1) (g e*)²
    nonresponse = Σ_r d² v_s (v_s − 1) e²

    with e = y − x'B, e* = y − x*'B* and B from (6.4.5). With `leverage`, residuals are divided by √(1 − h).

    Direct estimation, a response model, ridge and cut weights keep g away from 1, so the nonresponse part then
    has g e for e. For the last three, B is weighted by (d/θ) c F′, which is the estimator's exact derivative.
    """

    def __init__(self, weighting: Weighting, leverage: bool = False) -> None:
        self.weighting, self.design, self.vector = weighting, weighting.sample.design, weighting.vector
        d, v_s, g = self.design.weights, weighting.inverse_propensity, weighting.g
        task, model = weighting.task, weighting.response_model
        beyond = task is not None and beyond_the_manual(task)
        # What an independent error of variance 1 in y_k adds to each part.
        nonresponse = d**2 * v_s * (v_s - 1)
        keeps_g = beyond or weighting.spec.coverage == "direct"
        self.nonresponse_per_unit: Vector = nonresponse * g**2 if keeps_g else nonresponse
        self.sampling_per_unit: Vector = self.design.correction * d**2 * v_s * g**2

        regression = (
            task.problem.weights * np.maximum(task.solution.slope, _LEAST_SLOPE) if task and beyond else d * v_s
        )
        self._regression_weights = (
            regression if weighting.factor is None else np.nan_to_num(regression * weighting.factor)
        )
        self._squares = ResponseSquares(weighting)
        self._fitted_response = FittedResponse(model, d * g * v_s) if model else None
        inflation, population_inflation = self._leverage_inflation() if leverage else (1.0, 1.0)
        self._nonresponse_weights = self.nonresponse_per_unit * inflation
        self._sampling_weights = d * g * v_s * np.sqrt(population_inflation)
        self._overlap_weights = self.design.correction * nonresponse * g**2 * population_inflation
        self._inflation = inflation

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
        less = self._overlap_weights
        if self._squares.together:
            sampling = self.design.residual_variance(population_residuals, self._sampling_weights, 0 * less)
            sampling = sampling - self._squares(population_residuals, less)
        else:
            sampling = self.design.residual_variance(population_residuals, self._sampling_weights, less)
        if (fitted := self._fitted_response) is not None:
            return sampling, self._squares(fitted.residuals(residuals), fitted.nonresponse * self._inflation)
        if not self._nonresponse_weights.any():
            return sampling, np.zeros(len(sampling))
        return sampling, self._squares(residuals, self._nonresponse_weights)

    def residuals(self, variable: Matrix) -> tuple[Residuals, Residuals]:
        """e and e*."""
        vector, task = self.vector, self.weighting.task
        if vector is None or task is None:
            return Residuals(variable), Residuals(variable)
        coefficients = self._solver.solve(task.x.cross(self._regression_weights, variable))
        residuals = Residuals.of(variable, vector.x, coefficients)
        if residuals.explicit:
            # One step of refinement recovers what the normal equations lose when y is large beside its spread.
            unexplained = task.x.cross(self._regression_weights, residuals.values)
            correction = self._solver.solve(
                unexplained if task.penalty is None else unexplained - scale_rows(coefficients, task.penalty)
            )
            residuals, coefficients = Residuals.of(residuals.values, vector.x, correction), coefficients + correction
        if not vector.two_levels:
            return residuals, residuals if vector.population_width else Residuals(variable)
        of_population, of_sample = np.split(coefficients, [vector.population_width])
        if self._to_population_level is not None:
            in_population_level, projection = self._to_population_level
            of_population = of_population + in_population_level @ (projection @ of_sample)
        return residuals, Residuals.of(variable, vector.x_population, of_population)

    @cached_property
    def _solver(self) -> GramSolver:
        task = self.weighting.task
        assert task is not None
        # Linear calibration can make v_s negative, so redundancy is taken from the calibration itself.
        kept = self.weighting.independent if (self._regression_weights < 0).any() else None
        try:
            return GramSolver(task.x, self._regression_weights, kept, task.penalty)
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

    def _leverage_inflation(self) -> tuple[Vector, Vector]:
        """1/(1 − h) for e and for e* (Remark 6.4.1). A unit that is fitted exactly has no residual to inflate."""
        task, homes = self.weighting.task, self.weighting.households
        weights = np.abs(self._regression_weights)
        members = 1.0 if homes is None else homes.members(self.weighting.sets.calibrated)[homes.codes]

        def leverages(width: int) -> Vector:
            if task is None or width == 0:
                return np.zeros(len(weights))
            x = task.x if width == task.x.width else task.x.columns(slice(width))
            penalty = None if task.penalty is None else task.penalty[:width]
            return weights * GramSolver(x, weights, ridge=penalty).quadratic_forms()

        def inflation(leverage: Vector) -> Vector:
            rest = 1 - members * leverage
            return divide(1.0, np.where(rest > 1e-8, rest, 0.0), otherwise=1.0)

        width, population_width = (task.x.width, task.population_width) if task else (0, 0)
        whole = leverages(width)
        of_population = whole if population_width == width else leverages(population_width)
        if self._fitted_response is not None:
            whole = np.maximum(whole, self._fitted_response.leverages())
        return inflation(whole), inflation(of_population)
