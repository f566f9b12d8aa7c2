"""Linear maps on columns: an array (unknowns, m) holds m vectors."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

Linear = Callable[[np.ndarray], np.ndarray]

_SPARE_ROWS = 32  # they take no memory until they are written to


class Matrix(Protocol):
    @property
    def dtype(self) -> np.dtype: ...
    def __matmul__(self, columns: np.ndarray, /) -> np.ndarray: ...


def with_rows(rows: np.ndarray, count: int) -> np.ndarray:
    """Return `rows`, or a longer copy of it, with room for `count`."""
    if count <= len(rows):
        return rows
    longer = np.empty((count + _SPARE_ROWS, rows.shape[1]), rows.dtype)
    longer[: len(rows)] = rows
    return longer


def in_real_arithmetic(function: Linear, columns: np.ndarray) -> np.ndarray:
    """Apply a real linear map, without the complex copy of its matrix that scipy would make."""
    if not np.iscomplexobj(columns):
        return function(columns)
    matrix = columns if columns.ndim == 2 else columns[:, None]
    pairs = np.ascontiguousarray(matrix, complex).view(float)
    result = np.ascontiguousarray(function(pairs), float).view(complex)
    return result.reshape(len(result), *columns.shape[1:])


def product(matrix: Matrix, columns: np.ndarray) -> np.ndarray:
    """Return ``matrix @ columns`` for a large `matrix`, dense or sparse."""
    if matrix.dtype.kind == "c":
        return matrix @ columns
    if (
        isinstance(matrix, np.ndarray)
        and columns.shape[1:] in ((), (1,))
        and np.iscomplexobj(columns)
    ):
        # For so few columns, BLAS spends more on packing the matrix than on reading it twice.
        return matrix @ columns.real.copy() + 1j * (matrix @ columns.imag.copy())
    return in_real_arithmetic(matrix.__matmul__, columns)
