"""Each imputation method's own fitted values and residuals, whatever model the units that it borrows from have."""

from dataclasses import dataclass

import numpy as np

from calimp_core.imputation.result import ImputationModel, ImputedVariable
from calimp_core.linalg.arrays import Mask, Vector


@dataclass(frozen=True, eq=False)
class OwnFit:
    """expected: the values, with an imputed one at its mean over the choice of donors and random residuals.

    of_donors, of_fits: the residuals over √(1 − h), as `LinearImputation.carried` takes them.
    has_residual: the observed rows, less those that a method fits exactly.
    """

    expected: Vector
    of_donors: Vector
    of_fits: list[Vector]
    has_residual: Mask


def own_fit(variable: ImputedVariable, values: Vector, model: ImputationModel) -> OwnFit:
    expected, has_residual = values - variable.noise, variable.observed.copy()
    of_donors, of_fits, place = np.zeros(len(values)), [], np.zeros(len(values), dtype=np.intp)
    for cell in variable.plan.cells:
        filling, predictors = cell.filling, variable.plan.methods[cell.step].model_predictors
        if not len(filling.rows) or (filling.regression is None and filling.donors is None):
            continue
        if (regression := filling.regression) is None:
            assert predictors is not None
            regression = cell.regression(predictors)
        # Where the donors are the method's own units, its model has their mean, and may be a smoother.
        is_modelled = filling.donors is not None and len(cell.own) == len(cell.pool)
        rows = np.concatenate([cell.pool, filling.rows])
        means = model.mean[rows] if is_modelled else regression.predict(values, rows)
        of_pool, of_recipients = means[: len(cell.pool)], means[len(cell.pool) :]
        inflation = regression.residual_inflation
        has_residual[cell.pool[inflation == 0]] = False
        residuals = (values[cell.pool] - of_pool) * inflation
        if filling.donors is None:
            of_fits.append(residuals)
        else:
            # A recipient that shares a donor for other variables may have given this one.
            lacking = variable.imputed[filling.rows]
            expected[filling.rows[lacking]] = of_recipients[lacking]
            place[cell.pool] = np.arange(len(cell.pool))
            of_donors[filling.rows[lacking]] = residuals[place[filling.donors[lacking]]]
    return OwnFit(expected, of_donors, of_fits, has_residual)
