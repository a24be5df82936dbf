"""Normal equations with thousands of columns beside the largest classification, without a dense factorisation.

Two classifications that mix freely fill any factor in, but conjugate gradients solve them in a few dozen steps. Where
those are slow, each category meets only its neighbours, and then a sparse factor stays sparse.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import linalg, sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.arrays import Dense, Indices, Matrix, Vector, column_products, divide

_MAX_STEPS = 200
_MAX_SIDES = 64  # For more right-hand sides than this, a factorisation pays.
_PRECISION = 1e-14
_SPARSE = 0.1
_PROBES = (8, 64, 256)


@dataclass(eq=False)
class LargeSystem:
    """The positive semidefinite matrix S = own − couplingᵀ coupling, where `own` has a unit diagonal."""

    own: Matrix
    coupling: Matrix
    _is_slow: bool = field(default=False, init=False)

    def on(self, columns: Indices) -> "LargeSystem":
        part = LargeSystem(self.own[columns][:, columns], self.coupling[:, columns])
        part._is_slow = self._is_slow
        return part

    def independent(self, tolerance: float) -> Indices | None:
        """A largest independent set of columns, or None where only a dense factorisation can tell."""
        (live,) = (self._diagonal > tolerance).nonzero()
        if len(live) < len(self._diagonal):
            among_live = self.on(live).independent(tolerance) if len(live) else live
            return None if among_live is None else live[among_live]
        for count in _PROBES:
            null = self._null_part(np.random.default_rng(0).standard_normal((len(live), count)), tolerance)
            if null is None:
                return None
            basis, sizes, _ = linalg.svd(null, full_matrices=False)
            nullity = int((sizes > 1e-2).sum())
            if nullity <= count - 4:
                if nullity < len(sizes) and sizes[nullity] > 1e-5:
                    return None
                redundant = linalg.qr(basis[:, :nullity].T, mode="r", pivoting=True)[1][:nullity]
                return np.delete(live, redundant)
        return None

    def solve(self, right: Dense) -> Dense:
        """S⁻¹ right, for a regular S."""
        sides = right.reshape(len(right), -1)
        if sides.shape[1] > _MAX_SIDES and not self._stays_sparse:
            return self._dense_inverse @ right
        solution = self._conjugate_gradients(sides)
        return (self._factorised(sides) if solution is None else solution).reshape(right.shape)

    def inverse(self) -> Dense:
        return self._factorised(np.eye(len(self._diagonal))) if self._stays_sparse else self._dense_inverse

    def _null_part(self, probes: Dense, tolerance: float) -> Dense | None:
        """Vectors that span the null space of S, if there are enough of them."""
        solution = self._conjugate_gradients(self._times(probes))
        if solution is not None:
            return probes - solution
        if not self._stays_sparse:
            return None
        solve = self._sparse_factor(tolerance)
        for _ in range(3):  # Inverse iteration.
            probes = tolerance * solve(probes)
        return probes

    def _conjugate_gradients(self, right: Dense) -> Dense | None:
        if self._is_slow:
            return None
        solution, residual, direction = np.zeros(right.shape), right.copy(), np.zeros(right.shape)
        goal, previous = _PRECISION**2 * column_products(right, right), np.ones(right.shape[1])
        for _ in range(_MAX_STEPS):
            unsolved = column_products(residual, residual) > goal
            if not unsolved.any():
                return solution
            scaled = residual * unsolved / self._diagonal[:, None]
            size = column_products(residual, scaled)
            direction = scaled + direction * divide(size, previous, otherwise=0.0)
            image = self._times(direction)
            length = divide(size, column_products(direction, image), otherwise=0.0)
            solution, residual, previous = solution + length * direction, residual - length * image, size
        self._is_slow = True
        return None

    def _times(self, vectors: Dense) -> Dense:
        return self.own @ vectors - self.coupling.T @ (self.coupling @ vectors)

    @cached_property
    def _diagonal(self) -> Vector:
        return np.maximum(1 - column_products(self.coupling, self.coupling), _PRECISION)

    @cached_property
    def _matrix(self) -> Matrix:
        return self.own - self.coupling.T @ self.coupling

    @property
    def _stays_sparse(self) -> bool:
        return self._is_slow and self._matrix.nnz < _SPARSE * len(self._diagonal) ** 2

    @cached_property
    def _factorised(self) -> Callable[[Dense], Dense]:
        # The trace of a ridge keeps the matrix regular when nearly all weights of a category have vanished.
        if self._stays_sparse:
            return self._sparse_factor(_PRECISION)
        return partial(linalg.lu_solve, linalg.lu_factor(self._dense(), overwrite_a=True, check_finite=False))

    def _dense(self) -> Dense:
        matrix = self._matrix.toarray()
        matrix.flat[:: len(matrix) + 1] += _PRECISION
        return matrix

    @cached_property
    def _dense_inverse(self) -> Dense:
        factor, failure = linalg.lapack.dpotrf(self._dense().T, overwrite_a=True)
        if failure:
            return self._factorised(np.eye(len(factor)))
        upper = linalg.lapack.dpotri(factor, overwrite_c=True)[0]
        inverse = np.ascontiguousarray(upper.T + upper)
        inverse.flat[:: len(inverse) + 1] /= 2
        return inverse

    def _sparse_factor(self, ridge: float) -> Callable[[Dense], Dense]:
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array(self._matrix + ridge * sparse.eye_array(len(self._diagonal)))
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve

    def __getstate__(self) -> dict[str, object]:
        """A sparse factor cannot be sent to a worker process, which makes its own."""
        return {"own": self.own, "coupling": self.coupling, "_is_slow": self._is_slow}
