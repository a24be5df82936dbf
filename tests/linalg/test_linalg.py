"""Sums and normal equations, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from calimp_core.linalg.arrays import dense, from_entries, group_sums
from calimp_core.linalg.cells import CellMatrix
from calimp_core.linalg.gram import GramSolver


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("rows", "count"), [(0, 0), (0, 3), (60, 3), (60, 500)])
def test_sums_of_sparse_rows_with_unsorted_and_repeated_columns(rows, count, weighted):
    random = np.random.default_rng(1)
    pointers = np.append(0, random.integers(4, size=rows).cumsum())
    entries = random.normal(size=pointers[-1]), random.integers(5, size=pointers[-1])
    values = sparse.csr_array((*entries, pointers), shape=(rows, 5))
    groups = random.integers(max(count - 1, 1), size=rows).astype(np.int16)
    weights = random.normal(size=rows) if weighted else None
    expected = np.zeros((count, 5))
    np.add.at(expected, groups, values.toarray() * (weights[:, None] if weighted else 1))
    sums = group_sums(values, groups, count, weights)
    assert isinstance(sums, sparse.csr_array)
    np.testing.assert_allclose(sums.toarray(), expected, atol=1e-13)


def test_a_missing_value_reaches_only_its_own_sum():
    values = sparse.csr_array([[np.nan, 1.0], [2.0, 0.0], [3.0, 4.0]])
    np.testing.assert_equal(group_sums(values, np.array([0, 0, 1]), 2).toarray(), [[np.nan, 1], [3, 4]])


@pytest.mark.parametrize("width", [4, 30_000])
def test_entries_land_in_their_columns_whether_the_matrix_is_dense_or_sparse(width):
    matrix = dense(from_entries(np.array([[3, 0], [1, 2]]), np.array([[1.0, 2.0], [3.0, 4.0]]), width))
    assert matrix[:, :4].tolist() == [[2, 0, 0, 1], [0, 3, 4, 0]]
    assert matrix.sum() == 10


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("sides", [(), (3,)])
def test_ridge_equations_are_solved_with_and_without_columns_that_share_no_row(form, sides):
    random = np.random.default_rng(2)
    x = np.column_stack([np.eye(4)[np.arange(40) % 4], random.normal(size=(40, 2))])
    weights, ridge, right = random.uniform(1, 2, 40), np.array([0, 2, 0, 0, 5.0, 0]), random.normal(size=(6, *sides))
    solution = GramSolver(CellMatrix(form(x)), weights, ridge=ridge).solve(right)
    np.testing.assert_allclose(solution, np.linalg.solve(x.T * weights @ x + np.diag(ridge), right), rtol=1e-11)


@pytest.mark.parametrize("crossing", ["free", "neighbours", "regions", "nested"])
def test_two_large_classifications_give_the_dense_rank_and_fit(crossing, monkeypatch):
    random, count, rows = np.random.default_rng(3), 500, 4000
    first, anywhere = np.arange(rows) % count, random.integers(count, size=rows)
    near, in_region = (first + anywhere % 2) % count, first // 25 * 25 + anywhere % 25
    second = {"free": anywhere, "neighbours": near, "regions": in_region, "nested": first // 2}[crossing]
    columns = np.column_stack([first, count + second, np.full(rows, 2 * count)])
    values = np.column_stack([np.ones((rows, 2)), random.normal(size=rows)])
    x, weights = CellMatrix(from_entries(columns, values, 2 * count + 1)), random.uniform(1, 9, rows)
    right = x.cross(weights, random.normal(size=(rows, 70)))
    by_dense = GramSolver(x, weights)
    some = x.values[:50].toarray()
    forms = (some * by_dense.solve(some.T).T).sum(axis=1)
    np.testing.assert_allclose(by_dense.quadratic_forms()[:50], forms, rtol=1e-8)
    monkeypatch.setattr("calimp_core.linalg.gram.LARGE", 100)
    monkeypatch.setattr("calimp_core.linalg.gram._pivoted_cholesky", None)
    solver = GramSolver(x, weights)
    assert solver.kept.sum() == by_dense.kept.sum()
    np.testing.assert_allclose(solver.quadratic_forms()[:50], forms, rtol=1e-8)
    for sides in (right[:, 0], right):
        for one in (solver, GramSolver(x, weights, solver.kept)):
            np.testing.assert_allclose(x.dot(one.solve(sides)), x.dot(by_dense.solve(sides)), atol=1e-8)


def test_one_of_two_equal_classifications_is_eliminated_whole():
    codes = np.random.default_rng(1).integers(300, size=(6000, 2)) + np.array([0, 300])
    x = sparse.csr_array((np.ones(codes.size), codes.ravel(), np.arange(0, codes.size + 1, 2)))
    disjoint = CellMatrix(x).disjoint
    assert disjoint.sum() >= 300 and x[:, disjoint].sum(axis=1).max() == 1
