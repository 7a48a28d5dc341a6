"""Linear algebra on the axis of balances, where a matrix is banded because a balance moves only so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from karma_gym.arrays import Floats, Integers, Mask

Matrix = Any
"""A dense array or a sparse one. SciPy's stubs cannot follow a product of the two."""

SMALL = 20_000
"""With fewer entries than this a dense matrix is quicker, since each sparse operation has a fixed cost."""
_FULL = 8
"""A dense matrix is also quicker if more than one entry in this many is in use."""
_MOSTLY_EMPTY = 20
"""A dense array is worth converting for a product if fewer than one entry in this many is in use."""
LEAST_BLOCK = 100
"""Smaller blocks would spend more time in Python than they save in LAPACK."""


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """One BLAS thread is faster on matrices this small, and gives the same digits on any number of cores."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def band_of(matrix: Matrix, rows: slice, columns: slice) -> Floats:
    """A dense block of a matrix whose `rows` are empty outside `columns`. SciPy's own slicing is far slower."""
    if isinstance(matrix, np.ndarray):
        return matrix[rows, columns]
    bounds, width = matrix.indptr[rows.start : rows.stop + 1], columns.stop - columns.start
    entries, count = slice(bounds[0], bounds[-1]), len(bounds) - 1
    cells = np.repeat(np.arange(count) * width - columns.start, np.diff(bounds)) + matrix.indices[entries]
    return summed(matrix.data[entries], cells, count * width).reshape(count, width)


def quickest(matrix: Matrix) -> Matrix:
    """`matrix` in the form that multiplies faster."""
    if isinstance(matrix, np.ndarray):
        return matrix
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if size < SMALL or matrix.nnz > size / _FULL else matrix


def where_true(mask: Mask) -> tuple[Integers, Integers]:
    """The rows and columns of `mask.nonzero()`, which is several times slower on two axes than on one."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def compressed(array: Floats) -> Matrix:
    """`array` as a sparse matrix if it is large and mostly zero, as a policy near an equilibrium is."""
    if array.size < SMALL:
        return array
    in_use = array != 0
    if np.count_nonzero(in_use) * _MOSTLY_EMPTY > array.size:
        return array
    rows, columns = where_true(in_use)
    bounds = np.searchsorted(rows, np.arange(len(array) + 1))
    return sparse.csr_array((array[rows, columns], columns, bounds), array.shape)


def without_zeros(matrix: Matrix) -> Matrix:
    """`matrix`, less the zeros that a sparse one stores. They cost as much in a product as any other entry."""
    if isinstance(matrix, np.ndarray):
        return matrix
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    return matrix


def summed(entries: Floats, cells: Integers, size: int) -> Floats:
    """The total of the entries in each of `size` cells."""
    return np.bincount(cells.ravel(), entries.ravel(), size).astype(float, copy=False)


def scattered(entries: Floats, rows: Integers, columns: Integers, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries, in the form that multiplies faster. Entries in the same cell add up."""
    size = shape[0] * shape[1]
    if size < max(SMALL, _FULL * len(entries)):
        return summed(entries, rows * shape[1] + columns, size).reshape(shape)
    return sparse.coo_array((entries, (rows, columns)), shape=shape)


def by_state(chances: Floats, columns: Integers, width: int) -> Matrix:
    """A row for each state, with `chances[..., event]` in `columns[..., event]`. Chances in one column add up."""
    count = chances.shape[-1]
    rows = chances.size // count
    if rows * width < SMALL:
        cells = columns.reshape(rows, count) + width * np.arange(rows)[:, None]
        return summed(chances, cells, rows * width).reshape(rows, width)
    starts = np.arange(0, chances.size + 1, count)
    return sparse.csr_array((chances.ravel(), columns.ravel(), starts), (rows, width))


def applied(matrix: Matrix, array: Floats) -> Floats:
    """`matrix` times the first axis of `array`."""
    return (matrix @ array.reshape(len(array), -1)).reshape(matrix.shape[0], *array.shape[1:])


class _Block:
    """The LU factors of one square block, which they overwrite."""

    def __init__(self, matrix: Floats) -> None:
        # LAPACK wants columns first, so it is handed the transpose, and `solve` undoes that.
        self._lu, self._pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        return lapack.dgetrs(self._lu, self._pivots, right, trans=not transposed)[0]


class Banded:
    """A transition matrix P over `[karma, remembered urgency]`, as blocks on and beside the diagonal.

    `part(rows, columns)` gives P between two slices of balances, and `band` is the furthest that one moves.
    """

    def __init__(self, part: Callable[[slice, slice], Floats], balances: int, levels: int, band: int) -> None:
        count = balances // max(band, LEAST_BLOCK // levels, 1)
        edges = np.linspace(0, balances, (count if count > 2 else 1) + 1).astype(int).tolist()
        self.spans = [slice(levels * low, levels * high) for low, high in pairwise(edges)]
        self.down: list[Floats] = []
        self.level: list[Floats] = []
        self.up: list[Floats] = []
        for index, (low, high) in enumerate(pairwise(edges)):
            first, last = edges[max(index - 1, 0)], edges[min(index + 2, len(edges) - 1)]
            rows, left, right = part(slice(low, high), slice(first, last)), low - first, high - first
            self.down.append(rows[:, : levels * left])
            self.level.append(rows[:, levels * left : levels * right])
            self.up.append(rows[:, levels * right :])


class Resolvent:
    """Solves (I - weight × P) x = b, by block elimination from the highest balances down.

    The matrix is diagonally dominant, so no pivoting between blocks is needed.
    """

    def __init__(self, transition: Banded, weight: float) -> None:
        self._spans, count = transition.spans, len(transition.spans)
        self._up = [weight * block for block in transition.up[:-1]]
        self._blocks: dict[int, _Block] = {}
        self._descents: dict[int, Floats] = {}
        """For each block, where its states first land in the block below, weighted by the time taken."""
        for index in reversed(range(count)):
            block = transition.level[index] * -weight
            block.flat[:: len(block) + 1] += 1
            if index + 1 < count:
                block -= self._up[index] @ self._descents[index + 1]
            self._blocks[index] = _Block(block)
            if index:
                self._descents[index] = self._blocks[index].solve(weight * transition.down[index])

    def _parts(self, right: Floats) -> list[Floats]:
        flat = right.reshape(self._spans[-1].stop, -1)
        return [flat[span] for span in self._spans]

    def solve(self, right: Floats) -> Floats:
        """x for `right[karma, remembered urgency, ...]`: what is collected from each state on."""
        parts, count = self._parts(right), len(self._spans)
        for index in reversed(range(count)):
            known = parts[index] + self._up[index] @ parts[index + 1] if index + 1 < count else parts[index]
            parts[index] = self._blocks[index].solve(known)
        for index in range(1, count):
            parts[index] += self._descents[index] @ parts[index - 1]
        return np.concatenate(parts).reshape(right.shape)

    def spread(self, right: Floats) -> Floats:
        """The transposed solve: where agents who start as `right` spend their time."""
        parts, count = self._parts(right), len(self._spans)
        for index in reversed(range(1, count)):
            parts[index - 1] = parts[index - 1] + self._descents[index].T @ parts[index]
        for index in range(count):
            known = parts[index] + self._up[index - 1].T @ parts[index - 1] if index else parts[index]
            parts[index] = self._blocks[index].solve(known, transposed=True)
        return np.concatenate(parts).reshape(right.shape)
