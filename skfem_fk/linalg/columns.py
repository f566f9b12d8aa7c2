"""Fast matrix products and other helpers for arrays (unknowns, m) that hold m column vectors."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..checks.machine import CHUNK
from ..checks.threads import each, own_threads, slices

Linear = Callable[[np.ndarray], np.ndarray]

_FEW_COLUMNS = 6  # a sparse product with up to this many columns is split by column
_SPARE_ROWS = 32  # rows allocated on top of doubling; they take no memory until written to


class Matrix(Protocol):
    """Anything that has a `dtype` and can multiply columns with ``@``."""

    @property
    def dtype(self) -> np.dtype: ...
    def __matmul__(self, columns: np.ndarray, /) -> np.ndarray: ...


def with_rows(rows: np.ndarray, count: int) -> np.ndarray:
    """Return `rows` if it has at least `count` rows, and otherwise a longer copy that does."""
    if count <= len(rows):
        return rows
    longer = np.empty((2 * count + _SPARE_ROWS, rows.shape[1]), rows.dtype)
    longer[: len(rows)] = rows
    return longer


def in_real_arithmetic(function: Linear, columns: np.ndarray) -> np.ndarray:
    """Return a real linear `function` of `columns`, treating real and imaginary parts as columns.

    That avoids the complex copy of the matrix that SciPy would make.
    """
    if not np.iscomplexobj(columns):
        return function(columns)
    matrix = columns if columns.ndim == 2 else columns[:, None]
    pairs = np.ascontiguousarray(matrix, complex).view(float)
    result = np.ascontiguousarray(function(pairs), float).view(complex)
    return result.reshape(len(result), *columns.shape[1:])


def product(matrix: Matrix, columns: np.ndarray) -> np.ndarray:
    """Return ``matrix @ columns`` for a large `matrix`, dense or sparse."""
    is_dense = isinstance(matrix, np.ndarray)
    multiply = partial(_dense_product if is_dense else _sparse_product, matrix)
    return multiply(columns) if matrix.dtype.kind == "c" else in_real_arithmetic(multiply, columns)


def _sparse_product(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """Return ``matrix @ columns``, with a thread for each column if there are only a few.

    SciPy takes as long for a few columns together as for one after the other.
    """
    are_few = columns.ndim == 2 and 1 < columns.shape[1] <= _FEW_COLUMNS
    if not are_few or getattr(matrix, "nnz", 0) < CHUNK:
        return matrix @ columns
    return np.column_stack(each(matrix.dot, list(columns.T)))


def _dense_product(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """Return ``matrix @ columns``, computed in pieces along the longer side of `matrix`."""
    if matrix.size <= CHUNK:
        return matrix @ columns
    rows, inner = matrix.shape

    def multiply(part: np.ndarray, right: np.ndarray) -> np.ndarray:
        if right.shape[1:] == (2,):  # BLAS would spend more on packing than on reading twice
            return np.column_stack([part @ column for column in right.T.copy()])
        return part @ right

    if rows > inner:
        pieces = slices(rows, CHUNK // inner)
        return np.concatenate(each(lambda piece: multiply(matrix[piece], columns), pieces))
    pieces = slices(inner, CHUNK // rows)
    return np.sum(each(lambda piece: multiply(matrix[:, piece], columns[piece]), pieces), axis=0)


def real_if_possible(array: np.ndarray) -> np.ndarray:
    """Return `array` as real if its imaginary part is exactly zero, which halves a solve's cost."""
    return array if array.imag.any() else array.real


def submatrix(matrix: sparse.csr_matrix, chosen: np.ndarray) -> sparse.csr_matrix:
    """Return the `chosen` rows and columns of `matrix`, in that order."""

    def rows(part: slice) -> sparse.csr_matrix:
        some = matrix[chosen[part]][:, chosen]
        some.sort_indices()
        return some

    pieces = 2 if matrix.nnz > CHUNK else 1
    with own_threads():
        parts = each(rows, slices(len(chosen), len(chosen) // pieces + 1))
    return sparse.vstack(parts, "csr") if len(parts) > 1 else parts[0]
