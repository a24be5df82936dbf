"""The imputed variables within one statistic, with what every variance needs of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from calimp_core.estimation.adjusted import AdjustedLinearisation
from calimp_core.estimation.linearised import LinearColumns
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.estimation.study_values import EachCategory, StudyValues
from calimp_core.imputation.models import spread_by_weight
from calimp_core.imputation.own_fit import OwnFit, own_fit
from calimp_core.imputation.residual_tests import StandardResiduals
from calimp_core.imputation.result import ImputationModel, ImputedVariable
from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import (
    Dense,
    Mask,
    Matrix,
    Vector,
    divide,
    group_sums,
    occupied_columns,
    scale_rows,
)
from calimp_core.linalg.residuals import Residuals
from calimp_core.recent import Recent


class Modelled:
    """What follows from an imputed variable's values alone, and so serves every estimate of it.

    diagnosed: what the findings have computed of it, by their own keys.
    """

    def __init__(self, imputation: ImputedVariable, values: Vector, model: ImputationModel | None) -> None:
        self.imputation, self.values, self.model = imputation, values, model or imputation.model_of(values)
        self.diagnosed = Recent(24)

    @property
    def layers(self) -> Sequence["Modelled"]:
        return (self,)

    @cached_property
    def residuals(self) -> Vector:
        return np.where(self.imputation.observed, self.values - self.model.mean, 0.0)

    @cached_property
    def to_means(self) -> Vector:
        return self._moves(self.model.mean)

    @cached_property
    def to_expected(self) -> Vector:
        return self._moves(self.own_fit.expected)

    @cached_property
    def expects_means(self) -> bool:
        """Whether the imputed values are, on average over the draws, the model's means."""
        return not (self.imputation.imputed & (self.model.mean != self.own_fit.expected)).any()

    @cached_property
    def expected_errors(self) -> Vector:
        """For (5.10), with φ₀ written as the imputed value less Φ y."""
        return self.model.mean - self.values + self.imputation.noise

    def _moves(self, values: Vector) -> Vector:
        return self.imputation.by_row(self.imputation.imputed * (values - self.values))

    @cached_property
    def standardised(self) -> StandardResiduals:
        return StandardResiduals(self.values, self.model, self.imputation.observed)

    @cached_property
    def own_fit(self) -> OwnFit:
        return own_fit(self.imputation, self.values, self.model)


class ModelledLayers(Modelled):
    """Several categories of one variable, with a row for each in the arrays that differ between them."""

    @cached_property
    def _layers(self) -> Sequence[Modelled]:
        rows = zip(self.values, self.model.mean, self.model.variance, strict=True)
        return [Modelled(self.imputation, y, ImputationModel(mean, var, self.model.cell)) for y, mean, var in rows]

    @property
    def layers(self) -> Sequence[Modelled]:
        return self._layers

    @cached_property
    def own_fit(self) -> OwnFit:
        fits = [own_fit(self.imputation, layer.values, layer.model) for layer in self.layers]
        expected, of_donors = np.array([fit.expected for fit in fits]), np.array([fit.of_donors for fit in fits])
        return replace(fits[0], expected=expected, of_donors=of_donors)


class ImputedItem:
    """slope: a, by row and column. error: each y's coefficient in the imputation error.

    own_model: the one that the values were imputed under, unless they are an indicator or another function of those.
    """

    def __init__(self, variable: StudyValues, slope: Matrix, reweighting: ReweightingVariance) -> None:
        assert variable.imputation is not None
        weights = reweighting.weighting.estimation_weights
        self.imputation = imputation = variable.imputation
        self._row_slope, self.variable, self.reweighting = slope, variable, reweighting
        if imputation.shared is not None:
            # A household has one value, so the member who stands for it carries the slopes of them all.
            slope = scale_rows(group_sums(slope, imputation.shared, len(weights), weights), divide(1.0, weights, 0.0))
        self.slope, self.imputed = slope, imputation.imputed
        self.own_model = None if variable.is_indicator else imputation.model
        self.modelled = self._modelled(variable)
        self.error = imputation.operator.error_coefficients(scale_rows(slope, weights * self.imputed))

    @property
    def values(self) -> Vector:
        return self.modelled.values

    @property
    def model(self) -> ImputationModel:
        return self.modelled.model

    @property
    def residuals(self) -> Vector:
        return self.modelled.residuals

    @cached_property
    def to_means(self) -> Matrix:
        """The change in the linearised variable if the imputed values were the model's means."""
        return scale_rows(self._row_slope, self.modelled.to_means)

    @property
    def to_expected(self) -> Matrix:
        """The same for the methods' own expected values."""
        if self.modelled.expects_means:
            return self.to_means
        return scale_rows(self._row_slope, self.modelled.to_expected)

    def covariance(self, other: "ImputedItem") -> Vector:
        """σ_yz,k = ρ σ_yk σ_zk, with ρ from the standardised residuals of the units that gave both.

        Two functions of one variable have the covariance that the model of their sum implies. For the indicators of
        its categories that is the multinomial covariance, so that equal statistics get equal variances.
        """
        if other is self:
            return self.model.variance
        if other.imputation.name == self.imputation.name:
            of_sum = self._modelled(self.variable, other.variable).model.variance
            return (of_sum - self.model.variance - other.model.variance) / 2
        both = self.imputation.observed & other.imputation.observed
        first, second = self._standardised()[both], other._standardised()[both]
        correlation = divide(first @ second, np.sqrt((first @ first) * (second @ second)), otherwise=0.0)
        return correlation * np.sqrt(self.model.variance * other.model.variance)

    def between_layers(self) -> tuple[Dense, Dense]:
        """The `covariance` of each category with each, as variances by row and their coefficients for each pair."""
        count = len(self.values)
        first, second = np.triu_indices(count, 1)
        of_sums = self.imputation.model_of(self.values[first] + self.values[second]).variance
        own, of_pairs = np.vsplit(np.eye(count + len(first)), [count])
        coefficients = np.empty((count, count, own.shape[1]))
        coefficients[first, second] = coefficients[second, first] = (of_pairs - own[first] - own[second]) / 2
        coefficients[np.diag_indices(count)] = own
        return np.vstack([self.model.variance, of_sums]), coefficients

    def _modelled(self, *summed: StudyValues) -> Modelled:
        imputation, reweighting = self.imputation, self.reweighting

        def modelled() -> Modelled:
            if isinstance(each := summed[0], EachCategory):
                return ModelledLayers(
                    imputation, 1.0 * (each.codes == np.arange(1, len(each.labels) + 1)[:, None]), None
                )
            values = reduce(np.add, (each.values for each in summed))
            model = None if summed[1:] else self.own_model
            if model is not None and isinstance(reweighting, AdjustedLinearisation):
                model = spread_by_weight(model, values, imputation.observed, reweighting.design.weights)
            return Modelled(imputation, values, model)

        # A function of a variable, such as its lying above a quantile, belongs to one estimate.
        is_shared = all(e.function is None and e.above is None and e.imputation is imputation for e in summed)
        recent = reweighting.recent_questions if isinstance(summed[0], EachCategory) else reweighting.recent_models
        return recent.call((imputation, frozenset(summed)), modelled) if is_shared else modelled()

    def _standardised(self) -> Vector:
        return divide(self.residuals, np.sqrt(self.model.variance), otherwise=0.0)


def imputed_items(columns: LinearColumns, reweighting: ReweightingVariance) -> list[ImputedItem]:
    return [ImputedItem(values, slope, reweighting) for values, slope in columns.slopes.items()]


class Pair(NamedTuple):
    """Two items and the covariance of their residuals, by row, or by layer and row.

    between: what turns the layers of `covariance` into one for each pair of the items' layers, if those are combined.
    """

    one: ImputedItem
    other: ImputedItem
    covariance: Vector
    between: Dense | None = None

    def products(self, left: Residuals, right: Residuals, weights: Vector | Mask | None = None) -> Vector:
        """Σ weights σ left right."""
        if self.covariance.ndim == 1:
            return left.products(right, self.covariance if weights is None else weights * self.covariance)
        values = left.values if weights is None else scale_rows(left.values, weights.astype(float, copy=False))
        return np.asarray(values.products(right.values, self.covariance, self.between))


def pairs(items: Sequence[ImputedItem]) -> Iterator[tuple[ImputedItem, ImputedItem]]:
    """Each item with itself, and in both orders with those that enter one of its columns."""
    occupied = {item: occupied_columns(item.slope) for item in items} if items[1:] else {}
    return ((a, b) for a, b in product(items, repeat=2) if a is b or (occupied[a] & occupied[b]).any())


def covarying(items: Sequence[ImputedItem]) -> Iterator[Pair]:
    """The `pairs`. Where the layers of a question are combined, each of its categories covaries with each."""
    for one, other in pairs(items):
        if isinstance(one.variable, EachCategory) and one.slope.combined:
            yield Pair(one, other, *one.reweighting.recent_covariances.call(one.modelled, one.between_layers))
        else:
            yield Pair(one, other, one.covariance(other))
