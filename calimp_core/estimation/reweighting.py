"""The variance of a calibration estimator, split into sampling and nonresponse (Lundström and Särndal 2001, 6.4)."""

import numpy as np

from calimp_core.auxiliary.vector import Overlap
from calimp_core.calibration.proxies import beyond_the_manual
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import Finding, InputError
from calimp_core.estimation.response_residuals import FittedResponse, ResponseSquares, combination, prediction
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Matrix, Vector, dense, divide, scale_rows
from calimp_core.linalg.gram import GramSolver
from calimp_core.linalg.residuals import Residuals, weighted_squares

# A variance this far below the squares that it was expanded from is computed again from explicit residuals.
_CANCELLATION = 1e-5
_EXPLICIT_ENTRIES = 4_000_000
USE_WHOLE_SAMPLE = 'Tick "Use the whole sample for sample-level terms", or set whole_sample = true under [variance].'


class ReweightingVariance:
    """The two quadratic forms of one weighting, applied to any number of linearised variables.

    sampling    = V(d g v_s e*) − Σ_r (1 − f_h) d² v_s (v_s − 1) (g e*)²
    nonresponse = Σ_r d² v_s (v_s − 1) e²

    with e = y − x'B, e* = y − x*'B* and B from (6.4.5). With `leverage`, residuals are divided by √(1 − h).

    A file of respondents only, direct estimation, a response model, ridge and cut weights keep g away from 1, so the
    nonresponse part then has g e for e. For the last three, B is weighted by (d/θ) c F′, the exact derivative.

    With `whole_sample`, and always for those three, what x° and the response model explain is a term a that is
    known for nonrespondents too. With b the rest of w e, less the respondent's effect on a ridge penalty:

    sampling    = V(a + b) − Σ_r (1 − f_h) (1 − 1/v_s) b²
    """

    def __init__(self, weighting: Weighting, leverage: bool = False, whole_sample: bool = False) -> None:
        self.weighting, self.design, self.vector = weighting, weighting.sample.design, weighting.vector
        d, v_s, g = self.design.weights, weighting.inverse_propensity, weighting.g
        task, model = weighting.task, weighting.response_model
        beyond = task is not None and beyond_the_manual(task)
        # What an independent error of variance 1 in y_k adds to each part.
        nonresponse = d**2 * v_s * (v_s - 1)
        keeps_g = beyond or weighting.spec.coverage == "direct" or weighting.sample.spec.respondents_only
        self.nonresponse_per_unit: Vector = nonresponse * g**2 if keeps_g else nonresponse
        self.sampling_per_unit: Vector = self.design.correction * d**2 * v_s * g**2

        regression = task.slopes if task and beyond else d * v_s
        self._regression_weights = (
            regression if weighting.factor is None else np.nan_to_num(regression * weighting.factor)
        )
        self._squares = ResponseSquares(weighting)
        elasticity = task.propensity_elasticity() if task and model else 1.0
        self._fitted_response = FittedResponse(model, d * g * v_s * elasticity) if model else None
        inflation, population_inflation = self._leverage_inflation() if leverage else (1.0, 1.0)
        self._nonresponse_weights = self.nonresponse_per_unit * inflation
        self.sampling_weights = d * g * v_s * np.sqrt(population_inflation)
        self._overlap_weights = self.design.correction * nonresponse * g**2 * population_inflation
        self._inflation = inflation
        has_sample_level = task is not None and task.population_width < task.x.width
        self._has_choice = has_sample_level and not weighting.sets.full_response and not beyond
        has_ridge = task is not None and task.ridge is not None
        self._exact = model is not None or has_ridge or (has_sample_level and beyond)
        self._whole_sample = self._exact or (self._has_choice and whole_sample)

    @property
    def could_use_whole_sample(self) -> bool:
        return self._has_choice and not self._whole_sample

    @property
    def findings(self) -> tuple[Finding, ...]:
        if not self.could_use_whole_sample or self.design.unit is None:
            return ()
        message = (
            "With clusters and weighting at the sample level, the published sampling variance is unstable, "
            "and intervals can cover too seldom."
        )
        return (Finding("unstable_sampling_variance", "variance", message, USE_WHOLE_SAMPLE),)

    def split(self, variable: Matrix) -> tuple[Vector, Vector]:
        """The sampling and the nonresponse variance for each column of (rows, statistics)."""
        sampling, nonresponse = self._split(variable)
        if isinstance(variable, np.ndarray):
            return sampling, nonresponse
        sampling_size = weighted_squares(variable, self.design.correction * self.sampling_weights**2)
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
        if self._whole_sample:
            return self._split_over_whole_sample(variable)
        residuals, population_residuals = self.residuals(variable)
        less = self._overlap_weights
        if self._squares.together:
            sampling = self.design.residual_variance(population_residuals, self.sampling_weights, 0 * less)
            sampling = sampling - self._squares(population_residuals, less)
        else:
            sampling = self.design.residual_variance(population_residuals, self.sampling_weights, less)
        if not self._nonresponse_weights.any():
            return sampling, np.zeros(len(sampling))
        return sampling, self._squares(residuals, self._nonresponse_weights)

    def _split_over_whole_sample(self, variable: Matrix) -> tuple[Vector, Vector]:
        weighting, fitted, root = self.weighting, self._fitted_response, np.sqrt(self._inflation)
        d, v_s = self.design.weights, weighting.inverse_propensity
        e, coefficients = self._regression(variable)
        terms = [(d * weighting.g * v_s * root, e)]
        ones, task = np.ones(len(d)), weighting.task
        if task is not None and task.ridge is not None:
            terms.append((-ones, prediction(task.penalty_influence(), coefficients, like=variable)))
        if fitted is not None:
            balanced = fitted.balanced(e)
            terms.append((-fitted.fitting_weights * fitted.responded * root, balanced))
        rest, share = combination(terms), fitted.nonresponse if fitted else 1 - divide(1.0, v_s, otherwise=1.0)
        overlap = self._squares(rest, self.design.correction * share)
        nonresponse = self._squares(rest, share) if self._exact else self._squares(e, self._nonresponse_weights)
        if fitted is not None:
            terms[-1] = (terms[-1][0] + fitted.fitting_weights * fitted.propensities, balanced)
        if self.vector is not None and self.vector.population_width < len(coefficients):
            of_sample = coefficients[self.vector.population_width :]
            if (shared := self._overlap) is not None:
                d = d * self.vector.overlap_ratios(d, shared)
                of_sample = of_sample - shared.in_sample_level @ (shared.projection @ of_sample)
            terms.append((d, prediction(self.vector.x_sample, of_sample, like=variable)))
        return self.design.residual_variance(combination(terms), ones, 0 * ones) - overlap, nonresponse

    def residuals(self, variable: Matrix) -> tuple[Residuals, Residuals]:
        """e and e*."""
        vector, (residuals, coefficients) = self.vector, self._regression(variable)
        if vector is None or vector.population_width == 0:
            return residuals, Residuals(variable)
        if not vector.two_levels:
            return residuals, residuals
        of_population, of_sample = np.split(coefficients, [vector.population_width])
        if (shared := self._overlap) is not None:
            of_population = of_population + shared.in_population_level @ (shared.projection @ of_sample)
        return residuals, Residuals.of(variable, vector.x_population, of_population)

    def _regression(self, variable: Matrix) -> tuple[Residuals, Dense]:
        """e and B."""
        vector, task = self.vector, self.weighting.task
        if vector is None or task is None:
            return Residuals(variable), np.zeros((0, variable.shape[1]))
        coefficients = self._solver.solve(task.x.cross(self._regression_weights, variable))
        residuals = Residuals.of(variable, vector.x, coefficients)
        if residuals.explicit:
            # One step of refinement recovers what the normal equations lose when y is large beside its spread.
            unexplained = task.x.cross(self._regression_weights, residuals.values)
            correction = self._solver.solve(
                unexplained if task.penalty is None else unexplained - scale_rows(coefficients, task.penalty)
            )
            residuals, coefficients = Residuals.of(residuals.values, vector.x, correction), coefficients + correction
        return residuals, coefficients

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
    def _overlap(self) -> Overlap | None:
        return self.vector.overlap(self.design.weights) if self.vector else None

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
