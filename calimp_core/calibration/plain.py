"""Calibration of plain arrays, for notebooks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from calimp_core.auxiliary.matrix import Block, ModelMatrix
from calimp_core.calibration.bounds import stated_bounds
from calimp_core.calibration.feasibility import solved
from calimp_core.calibration.households import Households
from calimp_core.calibration.task import Ridge, Task
from calimp_core.errors import InputError, quoted, rows_text, say
from calimp_core.files.crossing import Crossing
from calimp_core.linalg.arrays import Matrix, Vector
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.origins import centred, distant_means
from calimp_core.recipe.calibration import CalibrationSpec, DistanceName
from calimp_core.recipe.recipe import validated


def calibrate(
    x: Any,
    design_weights: ArrayLike,
    totals: ArrayLike | Mapping[Any, float],
    distance: DistanceName = "linear",
    *,
    bounds: tuple[float, float] | None = None,
    weight_bounds: tuple[float, float] | None = None,
    factor: ArrayLike | None = None,
    households: ArrayLike | None = None,
    ridge: Sequence[Any] = (),
    ridge_strength: float = 10.0,
) -> Vector:
    """Weights w with Σ w x = totals, or an InputError that says why there are none.

    x: (respondents, columns) array, sparse matrix or data frame of numbers. Columns may be redundant.
    design_weights: (respondents,). A row with 0 takes no part.
    totals: (columns,), or by column name as a mapping or a series.
    distance: "linear", "raking", "logit" or "truncated".
    bounds: on w / design weight. weight_bounds: on w. factor: (respondents,) c_k.
    households: (respondents,) labels; rows with the same label get the same weight.
    ridge: the names or positions of the columns whose totals may be missed. The larger `ridge_strength`, the
    further they may be missed.
    """
    spec = validated(CalibrationSpec, {"distance": distance, "bounds": bounds, "weight_bounds": weight_bounds}, "call")
    values = _matrix(x)
    rows, width = values.shape
    names = list(x.columns) if isinstance(x, pd.DataFrame) else list(range(width))
    d = _vector(design_weights, rows, "design_weights")
    c = None if factor is None else _vector(factor, rows, "factor")
    if (d < 0).any():
        raise InputError(say("design_weights is negative in ", rows_text(d < 0), "."), "Correct it.")
    if not d.any():
        raise InputError("Every design weight is 0.", "Give the respondents positive ones.")
    if c is not None and (c <= 0).any():
        raise InputError(say("factor is not positive in ", rows_text(c <= 0), "."), "Correct it.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"x has more than one column {quoted(repeated)}.", "Give each column a name of its own.")
    if isinstance(totals, Mapping) or (isinstance(totals, pd.Series) and isinstance(x, pd.DataFrame)):
        given = dict(totals.items())
        if unmatched := set(names) ^ set(given):
            raise InputError(f"The totals and the columns of x differ in {quoted(unmatched)}.", "Give one for each.")
        totals = [given[name] for name in names]
    ridge = [ridge] if isinstance(ridge, str) else list(ridge)
    soft, entries = np.array([name in ridge for name in names]), sparse.coo_array(values)
    means, farthest = distant_means(entries.col, entries.data, width)
    matrix, origins = centred(CellMatrix(values), means, farthest, d > 0, [(np.ones(width, dtype=bool), ~soft)])
    if households is not None:
        codes, labels = pd.factorize(np.asarray(households))
        homes = Households(_vector(np.where(codes < 0, np.nan, codes), rows, "households").astype(int), len(labels))
        for name, part in (("design_weights", d), ("factor", c)):
            homes.require_equal(d if part is None else part, d > 0, name, "Make it equal.")
        matrix = homes.means(matrix, d > 0)
    whole = Crossing((), np.zeros(rows, dtype=np.intp), 1, ())
    texts = [str(name) if isinstance(x, pd.DataFrame) else f"column {name}" for name in names]
    named = ModelMatrix(tuple(Block((text,), whole, (text,), None) for text in texts), rows)
    targets = origins.moved(_vector(totals, width, "totals"))
    task = Task(named, width, matrix, targets, d, d, distance, None, stated_bounds(spec), c, origins=origins)
    if ridge:
        if unknown := [name for name in ridge if name not in names]:
            raise InputError(f"ridge names {quoted(unknown)}, which x lacks.", "Name columns of x.")
        task = replace(task, ridge=Ridge(soft, ridge_strength))
    elif ridge_strength != 10:
        raise InputError("A ridge strength is given, but ridge names no column.", "Name one, or remove it.")
    return d * solved(task).ratio


def _matrix(x: Any) -> Matrix:
    values = sparse.csr_array(x, dtype=float) if sparse.issparse(x) else _numbers(x, "x")
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or 0 in values.shape:
        raise InputError(f"x has the shape {values.shape}.", "Give a row for each respondent, and at least one column.")
    _vector(abs(values).sum(axis=1), values.shape[0], "x")
    return values


def _numbers(values: Any, name: str) -> Vector:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.", "pandas.get_dummies codes categories.") from error


def _vector(values: Any, length: int, name: str) -> Vector:
    vector = np.atleast_1d(_numbers(values, name))
    if vector.shape != (length,):
        raise InputError(f"{name} has the shape {vector.shape}.", f"To match x, it needs {length:,} values.")
    if not np.isfinite(vector).all():
        raise InputError(say(f"{name} is missing or infinite in ", rows_text(~np.isfinite(vector)), "."), "Fill it in.")
    return vector
