"""Linear maps on columns: an array (unknowns, m) holds m vectors."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

Linear = Callable[[np.ndarray], np.ndarray]


class Matrix(Protocol):
    @property
    def dtype(self) -> np.dtype: ...
    def __matmul__(self, columns: np.ndarray, /) -> np.ndarray: ...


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
    return in_real_arithmetic(matrix.__matmul__, columns)
