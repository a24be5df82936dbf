"""The single step of the linear distance, against the general iteration and the closed form."""

import numpy as np
import pytest
from scipy import sparse

from calimp_core.calibration.distances import Linear
from calimp_core.calibration.solver import Problem, solve
from calimp_core.linalg.cells import CellMatrix

ROWS = 90
OUT_OF_REACH = Linear(-1e9, 1e9)


@pytest.mark.parametrize("ridge", [False, True])
@pytest.mark.parametrize("with_factor", [False, True])
@pytest.mark.parametrize("by_cell", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_linear_distance_gives_the_regression_weights(form, by_cell, with_factor, ridge):
    random = np.random.default_rng(3)
    cells, cell = np.column_stack([np.tile(np.eye(3), (2, 1)), np.repeat(np.eye(2), 3, axis=0)]), np.arange(ROWS) % 6
    x, d = cells[cell], random.uniform(1, 5, ROWS) * (np.arange(ROWS) % 7 > 0)
    c = random.uniform(0.5, 2, ROWS) if with_factor else np.ones(ROWS)
    penalty, targets = np.array([0, 0, 0, 30.0, 5.0]) * ridge, random.uniform(1, 9, ROWS) @ x
    matrix = CellMatrix(form(cells), cell) if by_cell else CellMatrix(form(x))
    multipliers = np.linalg.lstsq(x.T * (d * c) @ x + np.diag(penalty), targets - d @ x, rcond=1e-12)[0]
    for distance in (Linear(), OUT_OF_REACH):
        solution = solve(Problem(matrix, d, targets, distance, c if with_factor else None, penalty if ridge else None))
        assert (solution.met, solution.iterations) == (True, 1)
        np.testing.assert_allclose(solution.ratio, (1 + c * (x @ multipliers)) * (d > 0), rtol=1e-11)
        np.testing.assert_equal(solution.slope, 1.0 * (d > 0))


@pytest.mark.parametrize("distance", [Linear(), OUT_OF_REACH])
def test_totals_that_contradict_each_other_are_not_met(distance):
    assert not solve(Problem(CellMatrix(np.ones((4, 2))), np.ones(4), np.array([5.0, 6.0]), distance)).met


@pytest.mark.parametrize(
    ("distance", "expected"), [(Linear(lower=0.9), [0.9, 1.15]), (Linear(upper=1.05), [0.99, 1.05])]
)
def test_one_bound_is_enough_to_truncate(distance, expected):
    x = CellMatrix(np.array([[-1.0], [1.0]]) if distance.lower > 0 else np.array([[-1.0], [9.0]]))
    solution = solve(Problem(x, np.ones(2), x.totals(np.array(expected)), distance))
    np.testing.assert_allclose(solution.ratio, expected, rtol=1e-9)
