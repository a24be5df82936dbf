"""The regression of a linearised variable on the auxiliary vector, whose residuals carry the variance."""

import numpy as np

from calimp_core.auxiliary.vector import Overlap
from calimp_core.calibration.weighting import Weighting
from calimp_core.errors import InputError
from calimp_core.estimation.response_residuals import prediction
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Matrix, Vector, dense, divide, scale_rows
from calimp_core.linalg.cells import CellMatrix, RememberingMatrix
from calimp_core.linalg.gram import GramSolver
from calimp_core.linalg.residuals import Residuals
from calimp_core.recent import Recent


class CalibrationRegression:
    """B with the `weights` q c, where c is the calibration's factor, and the residuals e = y − x'B, e* = y − x*'B*."""

    def __init__(self, weighting: Weighting, weights: Vector) -> None:
        self.weighting, self.vector, self.task = weighting, weighting.vector, weighting.task
        self.weights = weights if weighting.factor is None else np.nan_to_num(weights * weighting.factor)
        self.last_fit = Recent(1)

    def fit(self, variable: Matrix) -> tuple[Residuals, Dense]:
        """e and B. The split and the checks on it ask for those of one variable in turn."""
        return self.last_fit.about(variable).call((), lambda: self._fit(variable))

    def _fit(self, variable: Matrix) -> tuple[Residuals, Dense]:
        vector, task = self.vector, self.task
        if vector is None or task is None:
            return Residuals(variable), np.zeros((0, variable.shape[1]))
        coefficients = self._solver.solve(task.x.cross(self.weights, variable))
        residuals = Residuals.of(variable, self._x, coefficients)
        if residuals.explicit:
            # One step of refinement recovers what the normal equations lose when y is large beside its spread.
            unexplained = task.x.cross(self.weights, residuals.values)
            correction = self._solver.solve(
                unexplained if task.penalty is None else unexplained - scale_rows(coefficients, task.penalty)
            )
            residuals, coefficients = Residuals.of(residuals.values, vector.x, correction), coefficients + correction
        return residuals, coefficients

    def residuals(self, variable: Matrix) -> tuple[Residuals, Residuals]:
        """e and e*."""
        vector, (residuals, coefficients) = self.vector, self.fit(variable)
        if vector is None or vector.population_width == 0:
            return residuals, Residuals(variable)
        if not vector.two_levels:
            return residuals, residuals
        of_population, of_sample = coefficients[: vector.population_width], coefficients[vector.population_width :]
        if (shared := self._overlap) is not None:
            of_population = of_population + shared.in_population_level @ (shared.projection @ of_sample)
        return residuals, Residuals.of(variable, vector.x_population, of_population)

    def sample_level_terms(self, coefficients: Dense, like: Matrix) -> list[tuple[Vector, Residuals]]:
        """d x°'B°: what the sample-level terms explain, which is known for nonrespondents too."""
        vector, d = self.vector, self.weighting.sample.design.weights
        if vector is None or vector.population_width == coefficients.shape[0]:
            return []
        of_sample = coefficients[vector.population_width :]
        if (shared := self._overlap) is not None:
            d = d * vector.overlap_ratios(d, shared)
            of_sample = of_sample - shared.in_sample_level @ (shared.projection @ of_sample)
        return [(d, prediction(vector.x_sample, of_sample, like))]

    def leverages(self, population_level: bool = False) -> Vector:
        """Each row's h (Lundström and Särndal 2001, Remark 6.4.1); that of its household, if they share a weight."""
        task, homes, weights = self.task, self.weighting.households, np.abs(self.weights)
        width = 0 if task is None else task.population_width if population_level else task.x.width
        if task is None or width == 0:
            return np.zeros(len(weights))
        x = task.x if width == task.x.width else task.x.columns(slice(width))
        penalty = None if task.penalty is None else task.penalty[:width]
        members = 1.0 if homes is None else homes.members(self.weighting.sets.calibrated)[homes.codes]
        is_own = x is task.x and not (self.weights < 0).any()
        return members * weights * (self._solver if is_own else GramSolver(x, weights, ridge=penalty)).quadratic_forms()

    def group_leverages(self, groups: Indices, count: int) -> Vector:
        """The share of each group's residual total that the fit takes up: (Σ q x)'(X'QX)⁻¹(Σ q x)/Σ q."""
        if self.task is None:
            return np.zeros(count)
        sums, step = self.task.x.summed(groups, count, self.weights).values, max(1, 2_000_000 // self.task.x.width)
        blocks = (dense(sums[start : start + step]).T for start in range(0, count, step))
        forms = np.concatenate([(block * self._solver.solve(block)).sum(axis=0) for block in blocks])
        return divide(forms, np.bincount(groups, self.weights, count), otherwise=0.0)

    @cached_property
    def _x(self) -> CellMatrix:
        assert self.vector is not None
        return RememberingMatrix.of(self.vector.x)

    @cached_property
    def _solver(self) -> GramSolver:
        assert self.task is not None
        # Linear calibration can make v_s negative, so redundancy is taken from the calibration itself.
        kept = self.weighting.independent if np.count_nonzero(self.weights < 0) else None
        try:
            return GramSolver(self.task.x, self.weights, kept, self.task.penalty)
        except np.linalg.LinAlgError as error:
            raise InputError(
                "Negative weights make the regression behind the variance singular.",
                "Use raking or bounds, or merge small cells.",
                "calibration",
            ) from error

    @cached_property
    def _overlap(self) -> Overlap | None:
        return self.vector.overlap(self.weighting.sample.design.weights) if self.vector else None
