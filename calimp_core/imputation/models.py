"""The imputation model's means and variances (Beaumont and Bissonnette 2011, section 4)."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from calimp_core.errors import InputError
from calimp_core.imputation.methods import AuxiliaryValue, Expert, Method
from calimp_core.imputation.plan import Cell, Plan
from calimp_core.imputation.regression import Predictors, Regression
from calimp_core.imputation.result import ImputationModel
from calimp_core.linalg.arrays import Indices, Mask, Vector, divide
from calimp_core.linalg.cells import CellMatrix

UNITS_PER_KNOT = 30
_MAX_PIECES = 12


@dataclass(frozen=True, eq=False)
class _Fit:
    """σ̂_k² = shape_k · squares / expected_squares, for the rows that the model was asked about."""

    mean: Vector
    shape: Vector
    squares: Vector
    expected_squares: float

    @property
    def has_spread(self) -> bool:
        return self.expected_squares > 0


def fit_model(plan: Plan, values: Vector, name: str) -> tuple[ImputationModel, list[Cell]]:
    """Each unit's model, and the cells that had to borrow σ² from the other groups.

    A unit's model is that of its own method, fitted on the observed units that share that first method.
    The `values` may have a row for each of several variables, and the model's means and variances then have too.
    """
    mean, variance = np.zeros((2, *values.shape))
    borrowers, fitted_in, numbers = [], np.full(values.shape[-1], -1, dtype=np.int32), itertools.count()
    for step, method in enumerate(plan.methods):
        cells = [cell for cell in plan.cells if cell.step == step]
        members = [np.concatenate([cell.own, cell.filling.rows]) for cell in cells]
        if isinstance(method, Expert):
            for rows in members:
                mean[..., rows] = values[..., rows]
            continue
        fits = [_fit_cell(method, cell, values, rows) for cell, rows in zip(cells, members, strict=True)]
        for cell, rows, fit in zip(cells, members, fits, strict=True):
            mean[..., rows], fitted_in[rows] = fit.mean, next(numbers)
            if fit.has_spread:
                variance[..., rows] = fit.shape * fit.squares / fit.expected_squares
            elif _is_used(plan, cell):
                variance[..., rows] = fit.shape * _borrowed(method, cells, fits, values, name)
                borrowers.append(cell)
    if plan.excluded is not None:
        mean[..., plan.excluded] = values[..., plan.excluded]
    return ImputationModel(mean, variance, fitted_in), borrowers


def spread_by_weight(model: ImputationModel, values: Vector, observed: Mask, weights: Vector) -> ImputationModel:
    """The model with σ² rescaled within classes of the design weight, to what the residuals there show.

    Large units have small weights and large residuals, so one σ² for all would overstate every weighted sum of them.
    An indicator is left alone, since its variance follows from its mean.
    """
    (rows,) = np.nonzero(observed & (model.variance > 0) & (model.cell >= 0))
    wanted = min(_MAX_PIECES, len(rows) // UNITS_PER_KNOT)
    if wanted < 2 or np.ptp(weights[rows]) == 0 or np.isin(values[rows], (0, 1)).all():
        return model
    ordered, limits = np.sort(weights[rows]), [0]
    for start in np.searchsorted(ordered, ordered[np.arange(1, wanted) * len(rows) // wanted]).tolist():
        if min(start - limits[-1], len(rows) - start) >= UNITS_PER_KNOT:
            limits.append(start)
    classes, fits = np.searchsorted(ordered[limits[1:]], weights, "right"), model.cell[rows]
    squares = (values - model.mean)[rows] ** 2 / model.variance[rows]
    squares = divide(squares * np.bincount(fits)[fits], np.bincount(fits, squares)[fits], otherwise=1.0)
    importance = weights[rows] ** 2  # As in the sums that σ² enters.
    ratios = np.bincount(classes[rows], importance * squares) / np.bincount(classes[rows], importance)
    return replace(model, variance=model.variance * ratios[classes])


def _is_used(plan: Plan, cell: Cell) -> bool:
    later = (other.pool for other in plan.cells if other.step > cell.step and len(other.filling.rows))
    return len(cell.filling.rows) > 0 or any(np.isin(cell.own, pool).any() for pool in later)


def _borrowed(method: Method, cells: list[Cell], fits: list[_Fit], values: Vector, name: str) -> Vector:
    lenders = [fit for fit in fits if fit.has_spread]
    if not lenders:
        pool = np.concatenate([cell.pool for cell in cells])
        lenders = [_parametric(method, pool, values, pool[:0])]
    if not lenders[0].has_spread:
        raise InputError(
            f'Too few values of "{name}" are observed to estimate the variance of {method.spec.method} imputation.',
            "Use a simpler method, or fewer predictors.",
        )
    return np.sum([fit.squares for fit in lenders], axis=0) / sum(fit.expected_squares for fit in lenders)


def _fit_cell(method: Method, cell: Cell, values: Vector, rows: Indices) -> _Fit:
    predictors = method.model_predictors
    if predictors is None or not len(cell.pool):
        fitted_on = cell.own if len(cell.own) >= 2 else cell.pool
        return _parametric(method, fitted_on, values, rows)
    regression = cell.regression(predictors)
    if regression.rank + 2 <= len(cell.own) < len(cell.pool):
        on_own = cell.regression(predictors, on_own=True)
        regression = on_own if on_own.determines(rows).all() else regression
    if method.model_name != "smoother":
        return _from_regression(regression, values, rows)
    fits = [_smoothed(regression, own, rows, _from_regression(regression, own, rows)) for own in np.atleast_2d(values)]
    mean, shape, squares = (np.array([getattr(fit, part) for fit in fits]) for part in ("mean", "shape", "squares"))
    return _Fit(mean, shape, squares, fits[0].expected_squares) if values.ndim == 2 else fits[0]


def _parametric(method: Method, fitted_on: Indices, values: Vector, rows: Indices) -> _Fit:
    predictors = method.model_predictors
    if predictors is not None and len(fitted_on):
        return _from_regression(Regression(predictors, fitted_on), values, rows)
    assert isinstance(method, AuxiliaryValue)
    errors = (values - method.given())[..., fitted_on]
    shape = np.ones(len(rows)) if predictors is None else predictors.variance_function[rows]
    return _Fit(method.given()[rows], shape, _squares(errors), len(fitted_on))


def _from_regression(regression: Regression, values: Vector, rows: Indices) -> _Fit:
    coefficients, predictors = regression.coefficients(values), regression.predictors
    residuals = values.take(regression.rows, -1) - regression.x.dot(coefficients).T
    expected = regression.expected_squares if len(regression.rows) > regression.rank else 0.0
    mean = (predictors.on(rows) @ coefficients).T
    return _Fit(mean, predictors.variance_function[rows], _squares(residuals), expected)


def _squares(residuals: Vector) -> Vector:
    """Their sum for each variable, in a shape that multiplies a row."""
    return np.asarray(np.vecdot(residuals, residuals))[..., None]


def _smoothed(regression: Regression, values: Vector, rows: Indices, parametric: _Fit) -> _Fit:
    """A linear spline in the parametric fitted value for μ, and interpolated local mean squares for σ².

    With one predictor the fitted value is that predictor rescaled. A group too small for two pieces keeps the
    parametric model.
    """
    fitted_on, observed = regression.rows, values[regression.rows]
    pieces = min(len(fitted_on) // UNITS_PER_KNOT, _MAX_PIECES, round(len(fitted_on) ** (1 / 3)))
    known = regression.predict(values, fitted_on)
    if pieces < 2 or np.ptp(known) <= 1e-9 * np.abs(known).max():
        return parametric
    index = np.concatenate([known, parametric.mean])
    knots = np.unique(np.quantile(known, np.arange(1, pieces) / pieces))
    basis = np.column_stack([np.ones(len(index)), index - known.mean(), np.maximum(index[:, None] - knots, 0)])
    inside = np.arange(len(known))
    weights = np.concatenate([regression.predictors.weights[fitted_on], np.zeros(len(rows))])
    spread = np.ones(len(index))
    for _ in range(2):
        spline = Regression(Predictors(CellMatrix(basis), spread, weights), inside)
        mean = basis @ spline.coefficients(observed)
        leverage = spline.weights * spline.solver.quadratic_forms()
        variance = _local_variance(
            known, (observed - mean[inside]) ** 2 / np.maximum(1 - leverage, 0.05), index, pieces
        )
        spread = np.maximum(variance / (variance.mean() or 1.0), 1e-3)
    # The level is kept apart from the shape, so that a small group can borrow it like a parametric one.
    level = variance[inside].sum() / regression.predictors.variance_function[fitted_on].sum()
    expected = parametric.expected_squares
    return _Fit(mean[len(known) :], variance[len(known) :] / (level or 1.0), np.array([level * expected]), expected)


def _local_variance(index: Vector, squares: Vector, at: Vector, pieces: int) -> Vector:
    """Bin means joined by lines; beyond the last bin a positive index carries the variance up in proportion."""
    bins = np.array_split(np.argsort(index), min(2 * pieces, len(index) // UNITS_PER_KNOT))
    centres, means = np.array([(index[rows].mean(), squares[rows].mean()) for rows in bins]).T
    rising = centres[0] > 0 and means[-1] / means[0] > np.sqrt(centres[-1] / centres[0]) if means[0] > 0 else False
    return np.interp(at, centres, means) * (np.maximum(at / centres[-1], 1.0) if rising else 1.0)
