"""A variance formula that is run on an `Unknown` variable gives its quadratic `Form`.

The form holds all that does not depend on the variable. So it is made once, and each table then costs a few passes
over the rows.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import add
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from calimp_core.lazy import cached_property
from calimp_core.linalg.entries import Floats
from calimp_core.linalg.factored import Factored
from calimp_core.linalg.operators import Operator

Key = TypeVar("Key")
_LARGE_GROUP = 12  # Up to this size, a group's squared total is written out as the products of its rows.


@dataclass(frozen=True, eq=False)
class Derived:
    """A few numbers for each column, such as its regression coefficients: a linear `function` of `of`."""

    of: "Unknown"
    function: Callable[[Floats], Floats] | None = None

    @cached_property
    def variables(self) -> set[int]:
        return {variable for source in self.of.terms for variable in _variables(source)}


# A number stands for the rows of that variable.
Source: TypeAlias = int | Derived
# A derived source with its matrix, or a variable with the rows of its product.
_Step: TypeAlias = tuple[Source, Any]


@dataclass(frozen=True, eq=False)
class Unknown:
    """A matrix that is linear in some variables: the sum of each matrix of `terms` times its source."""

    height: int
    terms: Mapping[Source, Any]
    # So that an array on the left of an operator leaves the work to this class.
    __array_ufunc__ = None

    @staticmethod
    def of(source: Source, height: int) -> "Unknown":
        return Unknown(height, {source: sparse.eye_array(height, format="csr")})

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, 0

    def mapped(self, function: Callable[[Floats], Floats]) -> "Unknown":
        """A linear function of it that keeps its height, and is not to be written as a matrix."""
        return Unknown.of(Derived(self, function), self.height)

    def scaled(self, factors: Floats) -> "Unknown":
        return Unknown(self.height, {source: _scaled(matrix, factors) for source, matrix in self.terms.items()})

    def summed(self, summing: sparse.csr_array) -> "Unknown":
        """The totals of groups of rows. Those of large groups are computed as such, and only then multiplied."""
        totals, terms = summing @ self, dict[Source, Any]()
        for source, matrix in totals.terms.items():
            is_large = np.diff(sparse.csr_array(matrix).indptr) > _LARGE_GROUP if isinstance(source, int) else None
            if is_large is None or not is_large.any():
                terms[source] = matrix
                continue
            (large,) = is_large.nonzero()
            terms[source] = _scaled(matrix, 1.0 * ~is_large)
            of_large = Derived(Unknown(len(large), {source: matrix[large]}))
            terms[of_large] = sparse.eye_array(totals.height, format="csr")[:, large]
        return Unknown(totals.height, terms)

    def products(self, other: "Unknown", weights: Floats | None) -> "Form":
        """Σ_k weights_k self_k other_k."""
        right = other if weights is None else other.scaled(weights)
        pairs = product(self.terms.items(), right.terms.items())
        return Form(
            tuple(_Product(1.0, *sorted(pair, key=lambda side: _rank(side[0]), reverse=True)) for pair in pairs)
        )

    def __rmatmul__(self, left: Any) -> "Unknown":
        return Unknown(left.shape[0], {source: _times(left, matrix) for source, matrix in self.terms.items()})

    def __getitem__(self, rows: slice) -> "Unknown":
        return sparse.eye_array(self.height, format="csr")[rows] @ self

    def __neg__(self) -> "Unknown":
        return Unknown(self.height, {source: -matrix for source, matrix in self.terms.items()})

    def __add__(self, other: "Unknown") -> "Unknown":
        return Unknown(self.height, _merged([*self.terms.items(), *other.terms.items()]))

    def __sub__(self, other: "Unknown") -> "Unknown":
        return self + -other


class _Product(NamedTuple):
    """factor · (L s)' (R t), with `left` = (s, L) and `right` = (t, R)."""

    factor: float
    left: tuple[Source, Any]
    right: tuple[Source, Any]


@dataclass(frozen=True, eq=False)
class Form:
    """The sum of its `products`. An array that is added to it has no columns, and so adds nothing."""

    products: tuple[_Product, ...] = ()
    __array_ufunc__ = None

    def matrices(self) -> dict[tuple[Source, Source], Any]:
        """M in the sum of s' M t."""
        return _merged(
            ((s, t), _times(one.T, other) if factor == 1 else factor * _times(one.T, other))
            for factor, (s, one), (t, other) in self.products
        )

    def involving(self, variable: int) -> "Form":
        """The form less what it is where that variable is 0. No source may mix it with others."""
        return Form(tuple(p for p in self.products if variable in _variables(p.left[0]) | _variables(p.right[0])))

    def __add__(self, other: Any) -> "Form":
        return Form(self.products + other.products) if isinstance(other, Form) else self

    def __mul__(self, factor: float) -> "Form":
        return Form(tuple(each._replace(factor=factor * each.factor) for each in self.products if factor))

    def __sub__(self, other: Any) -> "Form":
        return self + other * -1.0

    def __rsub__(self, other: Any) -> "Form":
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__


class Forms:
    """Several forms, made ready to be evaluated together. All that they take of a variable comes from one product.

    height: the number of rows of those products.
    """

    def __init__(self, *forms: Form | Floats) -> None:
        self._blocks: dict[int, list[Any]] = defaultdict(list)
        self._derived: dict[Derived, list[_Step]] = {}  # Each after those that it is derived from.
        self._forms = [self._prepared(Form() + form) for form in forms]
        self._operators = {number: Operator(sparse.vstack(blocks, "csr")) for number, blocks in self._blocks.items()}
        self.height = sum(operator.matrix.shape[0] for operator in self._operators.values())
        del self._blocks

    def __call__(self, *variables: Factored) -> list[Floats]:
        """Each form's value for each column of the variables."""
        values: dict[Source, Floats] = {n: variables[n].times(operator) for n, operator in self._operators.items()}

        def added(steps: list[_Step]) -> Floats:
            return reduce(add, (_applied(matrix, values[source]) for source, matrix in steps))

        for source, steps in self._derived.items():
            values[source] = added(steps) if source.function is None else _by_column(source.function, added(steps))
        found = []
        for of_rows, of_derived in self._forms:
            parts = [variables[left].through(matrix, variables[right]) for left, matrix, right in of_rows]
            parts += [variables[0].paired(values[left], added(steps)) for left, steps in of_derived.items()]
            found.append(sum(parts, np.zeros(variables[0].shape[1])))
        return found

    def _prepared(self, form: Form) -> tuple[list[tuple[int, Operator, int]], dict[Derived, list[_Step]]]:
        of_rows, of_derived = [], defaultdict[Derived, list[_Step]](list)
        for (left, right), matrix in form.matrices().items():
            if isinstance(left, Derived):
                self._derive(left)
                of_derived[left].append(self._step(right, matrix))
            elif isinstance(right, int) and matrix.count_nonzero():
                of_rows.append((left, Operator(_upper(matrix) if left == right else matrix), right))
        return of_rows, of_derived

    def _derive(self, source: Derived) -> None:
        if source not in self._derived:
            self._derived[source] = [self._step(*term) for term in source.of.terms.items()]

    def _step(self, source: Source, matrix: Any) -> _Step:
        if isinstance(source, Derived):
            self._derive(source)
            is_small = sparse.issparse(matrix) and matrix.shape[0] * matrix.shape[1] <= 10_000 + 4 * matrix.nnz
            return source, matrix.toarray() if is_small else matrix
        start = sum(block.shape[0] for block in self._blocks[source])
        self._blocks[source].append(sparse.csr_array(matrix))
        return source, slice(start, start + matrix.shape[0])


def _is_diagonal(matrix: Any) -> bool:
    size = matrix.shape[0]
    if not (isinstance(matrix, sparse.csr_array | sparse.csc_array) and matrix.shape[1] == size >= matrix.nnz):
        return False
    return np.array_equal(np.diff(matrix.indptr).nonzero()[0], matrix.indices)


def _times(left: Any, right: Any) -> Any:
    """Many of the matrices are diagonal, and scaling by one is quicker than a product."""
    if _is_diagonal(left):
        return _scaled(right, left.diagonal())
    return _scaled(left.T, right.diagonal()).T if _is_diagonal(right) else left @ right


def _scaled(matrix: Any, factors: Floats) -> Any:
    """Each row times its factor."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    by_rows = matrix.format != "csc"
    scaled = matrix.tocsr(copy=True) if by_rows else matrix.copy()
    scaled.data = scaled.data * (factors.repeat(np.diff(scaled.indptr)) if by_rows else factors.take(scaled.indices))
    scaled.eliminate_zeros()
    return scaled


def _upper(matrix: Any) -> sparse.csr_array:
    """One triangle of a square gives the same form."""
    entries = matrix.tocoo()
    places = np.minimum(entries.row, entries.col), np.maximum(entries.row, entries.col)
    return sparse.csr_array((entries.data, places), shape=matrix.shape)


def _applied(matrix: Any, layers: Floats) -> Floats:
    if isinstance(matrix, slice):
        return layers[:, matrix]
    return np.asarray(matrix @ layers) if isinstance(matrix, np.ndarray) else _by_column(matrix.__matmul__, layers)


def one_below_another(parts: Sequence[Any]) -> Any:
    """Dense matrices, or unknown ones."""
    if not isinstance(parts[0], Unknown):
        return np.vstack(parts)
    height = sum(part.height for part in parts)
    stacked, start = Unknown(height, {}), 0
    for part in parts:
        stacked, start = (
            stacked + sparse.eye_array(height, part.height, k=-start, format="csr") @ part,
            start + part.height,
        )
    return stacked


def _by_column(function: Callable[[Floats], Floats], layers: Floats) -> Floats:
    """A function of a matrix's columns, applied to all the layers at once."""
    count, height, width = layers.shape
    found = function(layers.transpose(1, 0, 2).reshape(height, count * width))
    return found.reshape(len(found), count, width).transpose(1, 0, 2)


def _variables(source: Source) -> set[int]:
    return {source} if isinstance(source, int) else source.variables


def _rank(source: Source) -> tuple[int, int]:
    """Of a pair, the one of higher rank stands on the left: a derived source, or the later variable."""
    return (0, source) if isinstance(source, int) else (1, 0)


def _merged(terms: Iterable[tuple[Key, Any]]) -> dict[Key, Any]:
    merged: dict[Key, Any] = {}
    for key, matrix in terms:
        merged[key] = merged[key] + matrix if key in merged else matrix
    return merged
