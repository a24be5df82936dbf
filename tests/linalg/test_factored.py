"""A matrix that is never formed gives what the formed one gives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from calimp_core.linalg.arrays import column_products
from calimp_core.linalg.factored import Combinations, Factored

ROWS, KINDS, WIDTH = 200, 7, 5


def factored(rng, entries_per_row, combined):
    """Without `entries_per_row`, it is plain."""
    rows = rng.integers(ROWS, size=entries_per_row * ROWS) if entries_per_row else rng.permutation(ROWS)[:150]
    kinds, data, mix = rng.integers(KINDS, size=len(rows)), rng.normal(size=len(rows)), rng.normal(size=(KINDS, WIDTH))
    formed = np.zeros((ROWS, WIDTH))
    np.add.at(formed, rows, data[:, None] * mix[kinds])
    matrix = Factored(ROWS, rows, kinds, data, mix, not entries_per_row, combined)
    return matrix, formed if combined is None else formed @ combined.matrix


@pytest.mark.parametrize("is_combined", [False, True])
@pytest.mark.parametrize("entries", [(0, 0), (0, 2), (2, 0), (2, 2), (20, 20)])
def test_sums_and_products_are_those_of_the_formed_matrix(entries, is_combined):
    rng = np.random.default_rng(1)
    coefficients = rng.normal(size=(WIDTH, 9)) * (rng.random((WIDTH, 9)) < 0.4)
    combined = Combinations(sparse.csc_array(coefficients)) if is_combined else None
    (one, formed), (other, other_formed) = (factored(rng, count, combined) for count in entries)
    weights, left = rng.normal(size=ROWS), rng.normal(size=(ROWS, 3))
    remixed = replace(one, mix=2 * one.mix)
    pairs = [(one, formed), (remixed, 2 * formed), (other, other_formed), (other[:, :], other_formed), (formed, formed)]
    for right, right_formed in pairs:
        assert_allclose(column_products(one, right, weights), weights @ (formed * right_formed), atol=1e-9)
    assert_allclose((one + other).toarray(), formed + other_formed, atol=1e-12)
    assert_allclose(one.crossed_with(left), left.T @ formed, atol=1e-10)
    assert_allclose(weights @ one[:, 1:3], weights @ formed[:, 1:3], atol=1e-10)
    assert one.occupied_columns().tolist() == formed.any(axis=0).tolist()
    for count in (4, 100):
        groups = np.arange(ROWS) % count
        sums, expected = one.scaled(weights).summed(groups, count), (np.eye(count)[:, groups] * weights) @ formed
        assert_allclose(column_products(sums, sums), (expected**2).sum(axis=0), atol=1e-9)
