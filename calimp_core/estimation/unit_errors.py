"""What each row adds to the error of an estimate, to first order."""

from dataclasses import dataclass

import numpy as np

from calimp_core.design.design import Design
from calimp_core.estimation.imputed_items import imputed_items
from calimp_core.estimation.linearised import LinearColumns
from calimp_core.estimation.response_residuals import FittedResponse
from calimp_core.estimation.reweighting import ReweightingVariance
from calimp_core.linalg.arrays import Dense, Mask, dense, group_sums

ENTRIES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class UnitErrors:
    """Weighted values, (rows, columns).

    of_response: what a row adds because it responded: its weighted residual, and what it passes on to imputed values.
    known: what it adds whether it responds or not, through sample-level terms and a response model.
    of_items: the part of `of_response` that is there because the row gave the imputed items, as `gave_items` did.
    """

    of_response: Dense
    known: Dense
    of_items: Dense
    gave_items: Mask

    @property
    def total(self) -> Dense:
        return self.of_response + self.known


def unit_errors(columns: LinearColumns, reweighting: ReweightingVariance) -> UnitErrors:
    weighting = reweighting.weighting
    variable, w = dense(columns.variable), weighting.weights[:, None]
    carried, own, known = np.zeros((3, *variable.shape))
    gave_items = weighting.sample.counted
    for item in imputed_items(columns, reweighting):
        slope = dense(item.slope)
        variable = variable + dense(item.to_means)
        carried += item.error.to_dense() * item.residuals[:, None] + w * slope * item.imputation.noise[:, None]
        own += w * slope * item.residuals[:, None]
        gave_items = gave_items & ~item.imputed
    e, coefficients = reweighting.regression.fit(variable)
    of_response = w * e.to_dense() + carried
    for weights, term in reweighting.regression.sample_level_terms(coefficients, like=variable):
        known += weights[:, None] * term.to_dense()
    if weighting.response_model is not None:
        fitted = FittedResponse(weighting.response_model, weighting.weights)
        balanced = fitted.fitting_weights[:, None] * fitted.balanced(e).to_dense()
        of_response -= fitted.responded[:, None] * balanced
        known += fitted.propensities[:, None] * balanced
    return UnitErrors(of_response, known, own + carried, gave_items)


def deviations(design: Design, weighted: Dense, power: float) -> Dense:
    """Each first-stage unit's total less its stratum's mean, times n/(n − 1) to this `power`."""
    of_unit, _, sizes = design.centring
    totals = design.unit_sums(weighted)
    means = group_sums(totals, of_unit, len(sizes)) / np.maximum(sizes, 1)[:, None]
    return (totals - means[of_unit]) * ((sizes / np.maximum(sizes - 1, 1)) ** power)[of_unit, None]
