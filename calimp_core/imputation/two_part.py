"""The two parts of an amount that is often zero: whether a unit has any, and if so how much."""

import numpy as np

from calimp_core.calibration.propensity import logistic_propensities
from calimp_core.errors import InputError
from calimp_core.files.crossing import Crossing
from calimp_core.linalg.arrays import Indices, Mask, Vector, from_entries
from calimp_core.linalg.cells import CellMatrix

NEIGHBOURS = 20
_LEAST_CHANCE = 1e-9
_ONLOOKER = 1e-10  # The share of its weight with which a recipient is in the fit, so that it gets a fitted value.


def nonzero_chances(values: Vector, size: Vector, groups: Crossing, donors: Mask, weights: Vector) -> Vector:
    """From a logistic regression on the groups and on the logarithm of `size`, fitted on the donors."""
    rows, chances = np.flatnonzero(groups.codes >= 0), np.ones(len(values))
    if not donors[rows].any():
        return chances
    columns, entries = groups.codes[rows, None], np.ones((len(rows), 1))
    if np.ptp(size[rows[donors[rows]]]) > 0:
        columns = np.column_stack([columns, np.full(len(rows), groups.count)])
        entries = np.column_stack([entries, np.log(size[rows]) - np.log(size[rows]).mean()])
    x = CellMatrix(from_entries(columns, entries, int(columns.max()) + 1))
    fitting = np.where(donors, weights, _ONLOOKER * weights[donors].mean())[rows]
    try:
        chances[rows] = logistic_propensities(x, fitting, (donors & (values != 0))[rows])
    except InputError as error:
        problem = "The chance of a value other than zero could not be fitted."
        raise InputError(problem, "Use wider groups, or impute from the nearest neighbour.") from error
    return np.maximum(chances, _LEAST_CHANCE)


def drawn_factors(
    values: Vector, size: Vector, chances: Vector, pool: Indices, recipients: Indices, rng: np.random.Generator
) -> Vector:
    """For each recipient, 0 or the factor on its expected value. The factors have the mean 1.

    An amount varies around its mean as those of the `NEIGHBOURS` donors nearest in size do.
    """
    having = pool[values[pool] > 0]
    if not len(having):
        return np.zeros(len(recipients))
    having = having[np.argsort(size[having], kind="stable")]
    ratios, count = values[having] / size[having], min(NEIGHBOURS, len(having))
    # Among donors of equal size, the place is random, so that all of them are used.
    first, last = (np.searchsorted(size[having], size[recipients], side) for side in ("left", "right"))
    start = np.clip(rng.integers(first, last + 1) - count // 2, 0, len(having) - count)
    sums = np.concatenate([[0.0], np.cumsum(ratios)])
    shapes = ratios[start + rng.integers(count, size=len(recipients))] * count / (sums[start + count] - sums[start])
    return (rng.random(len(recipients)) < chances[recipients]) * shapes / chances[recipients]
