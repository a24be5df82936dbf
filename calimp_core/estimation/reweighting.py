"""The variance of a calibration estimator, split into sampling and nonresponse (Lundström and Särndal 2001, 6.4).

Each estimator is a class with a name. `estimation.choice` says which one serves a weighting.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from calimp_core.calibration.proxies import beyond_the_manual
from calimp_core.calibration.weighting import Weighting
from calimp_core.estimation.calibration_regression import CalibrationRegression
from calimp_core.estimation.response_residuals import FittedResponse, ResponseSquares, combination, prediction
from calimp_core.estimation.results import Estimator
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Matrix, Vector, dense, divide
from calimp_core.linalg.factored import Factored
from calimp_core.linalg.forms import Form, Forms, Unknown
from calimp_core.linalg.residuals import Residuals, rounding_limits
from calimp_core.recent import Recent

# A variance this far below the squares that it was expanded from is computed again from explicit residuals.
_CANCELLATION = 1e-5
_EXPLICIT_ENTRIES = 4_000_000
_LAYOUT_ROWS = 1_900_000  # A layout takes about 100 bytes for each row.
LEVERAGE = Estimator(
    "leverage",
    "Residuals are divided by the root of one less their leverage (Lundström and Särndal 2001, Remark 6.4.1). "
    "The adjusted method does so for whole first-stage units (Bell and McCaffrey 2002).",
)


class ReweightingVariance(ABC):
    """The two quadratic forms of one weighting, applied to any number of linearised variables.

    With `leverage`, residuals are divided by √(1 − h).
    """

    estimator: ClassVar[Estimator]
    is_exact: ClassVar[bool] = False  # Whether B is the exact derivative even where section 6.4 would serve.

    def __init__(self, weighting: Weighting, leverage: bool = False) -> None:
        self.weighting, self.design, self.leverage = weighting, weighting.sample.design, leverage
        # They serve the next estimates under this weighting, and go when it does.
        self.recent_models, self.recent_results, self.recent_rows = Recent(16), Recent(10_000), Recent(48)
        self.recent_questions, self.recent_covariances = Recent(2), Recent(1)
        self.recent_layouts = Recent(min(16, _LAYOUT_ROWS // len(self.design.weights)))

    def forget_variables(self) -> None:
        """Each of many data sets may have a weighting, and together they would keep too much."""
        self.recent_layouts.about(None)
        self.regression.last_fit.about(None)

    @abstractmethod
    def _split(self, variable: Matrix) -> tuple[Vector, Vector]: ...

    def split(self, variable: Matrix) -> tuple[Vector, Vector]:
        """The sampling and the nonresponse variance for each column of (rows, statistics)."""
        if isinstance(variable, np.ndarray):
            return self._split(variable)
        is_factored = isinstance(variable, Factored)
        sampling, nonresponse = self.forms(variable) if is_factored else self._split(variable)
        parts = zip((np.abs(sampling), np.abs(nonresponse)), self._square_weights, strict=True)
        imprecise = np.flatnonzero(
            np.logical_or(*(part < rounding_limits(part, _CANCELLATION, variable, weights) for part, weights in parts))
        )
        step = max(1, _EXPLICIT_ENTRIES // variable.shape[0])
        for start in range(0, len(imprecise), step):
            columns = imprecise[start : start + step]
            formed = variable.columns(columns) if is_factored else dense(variable[:, columns])
            sampling[columns], nonresponse[columns] = self._split(formed)
        return sampling, nonresponse

    def added_by(self, carried: Residuals, variable: Matrix) -> Vector:
        """V(w e + c) − V(w e) by the design's formula, with e the variable's residuals and c what is `carried`."""
        if isinstance(variable, Factored):
            return self._carried_form(variable, carried.values)[0]
        own, w = self.residuals(variable)[0], self.weighting.estimation_weights
        return self._with(carried, own) - self.design.residual_variance(own, w, 0 * w)

    def _with(self, carried: Residuals, own: Residuals) -> Vector:
        w = self.weighting.estimation_weights
        ones = np.ones(len(w))
        return self.design.residual_variance(combination([(w, own), (ones, carried)]), ones, 0 * ones)

    def prepare(self, with_imputation: bool) -> None:
        """Make the forms now, which the first table would otherwise wait for."""
        if self.design.is_expanded:
            _ = self.forms, self._carried_form if with_imputation else None

    @cached_property
    def forms(self) -> Forms:
        """Of the sampling and the nonresponse variance. The design must be one that `is_expanded`."""
        return Forms(*self._split(Unknown.of(0, len(self.weights))))

    @cached_property
    def _carried_form(self) -> Forms:
        variable, carried = (Unknown.of(number, len(self.weights)) for number in range(2))
        return Forms((Form() + self._with(Residuals(carried), self.residuals(variable)[0])).involving(1))

    @cached_property
    def _square_weights(self) -> tuple[Vector, Vector]:
        return self.design.diagonal * self.sampling_weights**2, np.abs(self.nonresponse_per_unit * self._inflation)

    def residuals(self, variable: Matrix) -> tuple[Residuals, Residuals]:
        """e and e*."""
        return self.regression.residuals(variable)

    @property
    def estimators(self) -> tuple[Estimator, ...]:
        return (self.estimator, LEVERAGE) if self.leverage else (self.estimator,)

    @cached_property
    def regression(self) -> CalibrationRegression:
        """B of (6.4.5). Beyond that section's assumptions, it is weighted by (d/θ) F′, the exact derivative."""
        task, published = self.weighting.task, self.design.weights * self.weighting.inverse_propensity
        if self.weighting.fixed is not None:
            published = published * ~self.weighting.fixed
        is_exact = task is not None and (self.is_exact or beyond_the_manual(task))
        return CalibrationRegression(self.weighting, task.slopes if task and is_exact else published)

    @cached_property
    def weights(self) -> Vector:
        """The weights as the formulas write them, d g v_s."""
        return self.design.weights * self.weighting.g * self.weighting.inverse_propensity

    @cached_property
    def nonresponse_share(self) -> Vector:
        """1 − 1/v_s: the share of a respondent's squared weight that is there for nonresponse."""
        return 1 - divide(1.0, self.weighting.inverse_propensity, otherwise=1.0)

    @cached_property
    def nonresponse_per_unit(self) -> Vector:
        """What an independent error of variance 1 in y_k adds to the nonresponse part."""
        return self.nonresponse_share * self.weights**2

    @cached_property
    def sampling_per_unit(self) -> Vector:
        """What it adds to the sampling part."""
        return self.design.diagonal * (1 - self.nonresponse_share) * self.weights**2

    @cached_property
    def sampling_weights(self) -> Vector:
        """The weights of e* in the design's formula."""
        return self.weights * np.sqrt(self._population_inflation) if self.leverage else self.weights

    @cached_property
    def _squares(self) -> ResponseSquares:
        return ResponseSquares.of_households(self.weighting)

    def _counted_twice(self, residuals: Residuals, of_response: Vector) -> Vector:
        """What the design's formula holds of the nonresponse variance that has these weights."""
        diagonal, of_pairs = self.design.diagonal, self.design.off_diagonal
        if not self._squares.levels or (diagonal == of_pairs).all():
            return self._squares(residuals, diagonal * of_response)
        return self._squares(residuals, of_pairs * of_response) + residuals.squares((diagonal - of_pairs) * of_response)

    @cached_property
    def _inflation(self) -> Vector:
        return inflation(self._leverages()) if self.leverage else np.ones(len(self.weights))

    @cached_property
    def _population_inflation(self) -> Vector:
        return inflation(self.regression.leverages(population_level=True)) if self.leverage else self._inflation

    def _leverages(self) -> Vector:
        return self.regression.leverages()


def inflation(leverages: Vector) -> Vector:
    """1/(1 − h). A unit that is fitted exactly has no residual to inflate."""
    return divide(1.0, np.where(1 - leverages > 1e-8, 1 - leverages, 0.0), otherwise=1.0)


class PublishedWithG(ReweightingVariance):
    """sampling    = V(d g v_s e*) − Σ_r (1 − f_h) d² v_s (v_s − 1) (g e*)²
    nonresponse = Σ_r d² v_s (v_s − 1) (g e)²
    """

    estimator = Estimator(
        "published_with_g",
        "The variance is that of Lundström and Särndal (2001, section 6.4), from the residuals of the calibration. "
        "The factor g is kept throughout, since it does not tend to 1 for these weights.",
    )

    def _split(self, variable: Matrix) -> tuple[Vector, Vector]:
        residuals, population_residuals = self.residuals(variable)
        of_response = self.nonresponse_share * self.sampling_weights**2
        if self._squares.levels:
            sampling = self.design.residual_variance(population_residuals, self.sampling_weights, 0 * of_response)
            sampling = sampling - self._counted_twice(population_residuals, of_response)
        else:
            less = self.design.diagonal * self.nonresponse_share * self.sampling_weights**2
            sampling = self.design.residual_variance(population_residuals, self.sampling_weights, less)
        if not np.count_nonzero(self.nonresponse_per_unit):
            return sampling, np.zeros(variable.shape[1])
        return sampling, self._squares(residuals, self.nonresponse_per_unit * self._inflation)


class Published(PublishedWithG):
    """As (6.4.3) has it, with g taken as 1 in the nonresponse part: Σ_r d² v_s (v_s − 1) e²."""

    estimator = Estimator(
        "published",
        "The variance is that of Lundström and Särndal (2001, section 6.4), by linearisation and from the residuals "
        "of any calibration.",
    )

    @cached_property
    def nonresponse_per_unit(self) -> Vector:
        return self.nonresponse_share * (self.design.weights * self.weighting.inverse_propensity) ** 2


class ExactLinearisation(ReweightingVariance):
    """What x° and a response model explain is a term a that is known for nonrespondents too. With b the rest of w e,
    less the respondent's effect on a ridge penalty:

    sampling    = V(a + b) − Σ_r (1 − f_h) (1 − 1/v_s) b²
    nonresponse = Σ_r (1 − 1/v_s) b²
    """

    estimator = Estimator(
        "exact_linearisation",
        "The variance comes from linearising the weights as they were computed, with any response model, penalty or "
        "cut. What is known for nonrespondents too is summed over the whole sample.",
    )

    def _split(self, variable: Matrix) -> tuple[Vector, Vector]:
        fitted, task, ones = self._fitted_response, self.weighting.task, np.ones(len(self.weights))
        e, coefficients = self.regression.fit(variable)
        inflated, plain = [(self.weights, e)], self.regression.sample_level_terms(coefficients, like=variable)
        of_penalty = []
        if task is not None and task.ridge is not None:
            of_penalty.append((-ones, prediction(task.penalty_influence(), coefficients, like=variable)))
        if fitted is not None:
            balanced = fitted.balanced(e)
            inflated.append((-fitted.fitting_weights * fitted.responded, balanced))
            plain.append((fitted.fitting_weights * fitted.propensities, balanced))

        def rest(inflation: Vector) -> list[tuple[Vector, Residuals]]:
            return [*((weights * np.sqrt(inflation), term) for weights, term in inflated), *of_penalty]

        of_design = self.design.residual_variance(*_weighted([*rest(self._sampling_inflation), *plain]), 0 * ones)
        if not self.nonresponse_share.any():
            return of_design, np.zeros(variable.shape[1])
        b, weights = _weighted(rest(self._inflation))
        of_response = self._squares(b, self.nonresponse_share * weights**2)
        diagonal = self.design.diagonal
        if (diagonal == diagonal[0]).all() and (self.design.off_diagonal == diagonal).all():
            counted_twice = diagonal[0] * of_response
        else:
            counted_twice = self._counted_twice(b, self.nonresponse_share * weights**2)
        return of_design - counted_twice, self._nonresponse(e, of_response)

    def _nonresponse(self, e: Residuals, exact: Vector) -> Vector:
        return exact

    @cached_property
    def _sampling_inflation(self) -> Vector:
        return self._inflation

    @cached_property
    def _fitted_response(self) -> FittedResponse | None:
        model, task = self.weighting.response_model, self.weighting.task
        if model is None:
            return None
        return FittedResponse(model, self.weights * (task.propensity_elasticity() if task else 1.0))

    def _leverages(self) -> Vector:
        fitted, homes = self._fitted_response, self.weighting.households
        if fitted is None:
            return super()._leverages()
        members = 1.0 if homes is None else homes.members(self.weighting.sets.calibrated)[homes.codes]
        return np.maximum(super()._leverages(), members * fitted.leverages())


def _weighted(terms: list[tuple[Vector, Residuals]]) -> tuple[Residuals, Vector]:
    """Their sum, as residuals and a weight for each row. One term with weights of one sign needs no new matrix."""
    weights, residuals = terms[0]
    return (combination(terms), np.ones(len(weights))) if terms[1:] or (weights < 0).any() else (residuals, weights)


class WholeSample(ExactLinearisation, Published):
    """The sampling part of `ExactLinearisation`, and the nonresponse part as it was published."""

    estimator = Estimator(
        "whole_sample",
        "The variance is that of Lundström and Särndal (2001, section 6.4), except that what the sample-level terms "
        "explain is summed over the whole sample, in place of their formula (6.4.6).",
    )

    def _nonresponse(self, e: Residuals, exact: Vector) -> Vector:
        return self._squares(e, self.nonresponse_per_unit * self._inflation)
