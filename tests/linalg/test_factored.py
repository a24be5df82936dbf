"""A matrix that is never formed gives what the formed one gives, also in a form that was made of an unknown one."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag

from calimp_core.linalg.arrays import column_products, group_sums
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.combinations import Combinations
from calimp_core.linalg.entries import Entries
from calimp_core.linalg.factored import Factored
from calimp_core.linalg.forms import Forms, Unknown
from calimp_core.linalg.gram import GramSolver
from calimp_core.linalg.residuals import Residuals
from calimp_core.recent import Recent

ROWS, KINDS, WIDTHS = 200, (7, 3), (5, 4)
WIDTH = sum(WIDTHS)
SHAPES = ["one layer", "layers", "combined", "combined layers"]
ENTRIES = pytest.mark.parametrize("entries", [(0, 0), (0, 2), (2, 0), (2, 2), (20, 20)])


def two_matrices(rng, entries, shape):
    """Each factored in two blocks, and formed. With 0 entries for each row, a row has just its kinds."""
    coefficients = block_diag(*(rng.normal(size=(width, 6)) * (rng.random((width, 6)) < 0.4) for width in WIDTHS))
    combined = Combinations(sparse.csc_array(coefficients), WIDTHS) if "combined" in shape else None
    layers, recent = 3 if "layers" in shape else 1, Recent(50)
    for count in entries:
        rows = rng.integers(ROWS, size=count * ROWS) if count else np.arange(ROWS)
        kinds = rng.integers(KINDS, size=(len(rows), 2))
        mixes = tuple(rng.normal(size=(layers, *size)) for size in zip(KINDS, WIDTHS, strict=True))
        data = rng.normal(size=(layers, len(rows))) if count else np.ones((layers, ROWS))
        formed, by_entry = (
            np.zeros((ROWS, layers * WIDTH)),
            [mix[:, own] for mix, own in zip(mixes, kinds.T, strict=True)],
        )
        np.add.at(formed, rows, np.hstack(data[:, :, None] * np.dstack(by_entry)))
        part = Entries(kinds, mixes, rows, data) if count else Entries(kinds, mixes)
        yield (
            Factored(ROWS, (part,), recent, combined),
            formed if combined is None else formed @ np.tile(coefficients, (layers, 1)),
        )


@pytest.mark.parametrize("shape", SHAPES)
@ENTRIES
def test_sums_and_products_are_those_of_the_formed_matrix(entries, shape):
    rng = np.random.default_rng(1)
    (one, formed), (other, other_formed) = two_matrices(rng, entries, shape)
    weights, columns = rng.normal(size=ROWS), np.arange(formed.shape[1])[::-2]
    for right, right_formed in [(one, formed), (other, other_formed), (one + -other, formed - other_formed)]:
        assert_allclose(column_products(one, right, weights), weights @ (formed * right_formed), atol=1e-9)
        assert_allclose(right.columns(columns), right_formed[:, columns], atol=1e-12)
        assert_allclose(weights @ right, weights @ right_formed, atol=1e-10)
    assert one.occupied_columns().tolist() == formed.any(axis=0).tolist()
    for count in (4, 100):
        groups = np.arange(ROWS) % count
        sums, expected = one.scaled(weights).summed(groups, count), (np.eye(count)[:, groups] * weights) @ formed
        assert_allclose(column_products(sums, sums), (expected**2).sum(axis=0), atol=1e-9)


@ENTRIES
def test_each_layer_may_have_factors_of_its_own(entries):
    rng = np.random.default_rng(2)
    (one, formed), (other, other_formed) = two_matrices(rng, entries, "layers")
    factors = rng.normal(size=(3, ROWS)) * (rng.random((3, ROWS)) < 0.3)
    scaled = formed * factors.T.repeat(WIDTH, axis=1)
    assert_allclose(column_products(one, other, factors), (scaled * other_formed).sum(axis=0), atol=1e-9)
    assert_allclose(factors @ one, scaled.sum(axis=0), atol=1e-9)


def test_each_pair_of_combined_layers_may_have_weights_of_its_own():
    rng = np.random.default_rng(5)
    (one, _), (other, _) = two_matrices(rng, (0, 0), "combined layers")
    weights, between = rng.normal(size=(4, ROWS)), rng.normal(size=(3, 3, 4))
    between += between.transpose(1, 0, 2)
    left, right = (
        replace(each, combined=None).columns(np.arange(3 * WIDTH)).reshape(ROWS, 3, WIDTH)
        @ one.combined.matrix.toarray()
        for each in (one, other)
    )
    assert_allclose(one.products(other, weights, between), np.einsum("lmk,klj,kmj->j", between @ weights, left, right))


@pytest.mark.parametrize("shape", SHAPES)
@ENTRIES
def test_a_formula_of_unknown_variables_gives_its_value_for_any(entries, shape):
    rng = np.random.default_rng(3)
    (one, formed), (other, other_formed) = two_matrices(rng, entries, shape)
    x, weights = CellMatrix(rng.normal(size=(30, 4)), rng.integers(30, size=ROWS)), rng.uniform(1, 2, ROWS)
    groups, signs = np.minimum(np.arange(ROWS) // 3, 50), rng.normal(size=51)  # The last group is large.

    def formula(y, added):
        e = Residuals.of(y, x, GramSolver(x, weights).solve(x.cross(weights, y)))
        both = Residuals(e.values + added, e.x, e.coefficients)
        totals = group_sums(added, groups, 51)
        of_groups = both.summed(groups, 51, weights).squares(signs) - 2 * column_products(totals, totals)
        return of_groups - e.squares(weights)

    form = formula(Unknown.of(0, ROWS), Unknown.of(1, ROWS))
    assert_allclose(one.columns(np.arange(formed.shape[1])), formed, atol=1e-12)
    whole, added = Forms(form, form.involving(1))(one + other, other)
    assert_allclose(whole, formula(formed + other_formed, other_formed), rtol=1e-9, atol=1e-9)
    assert_allclose(added, whole - formula(formed + other_formed, 0 * formed), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
@ENTRIES
def test_the_quick_bound_is_never_below_the_magnitudes(entries, shape):
    rng = np.random.default_rng(4)
    (one, _), (other, _) = two_matrices(rng, entries, shape)
    for matrix in (one, one + other):
        assert (matrix.magnitudes(np.eye(ROWS)[0]) <= matrix.largest * (1 + 1e-12)).all()
