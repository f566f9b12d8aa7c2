"""Solve (s M + K) u = b for many shifts s, on arrays and sparse matrices alone."""

from .assembled import SparseStiffness
from .matrices import Matrices
from .quadrature import Quadrature
from .solver import Solver
from .spectrum import Spectrum
from .tensor.axes import Axis
from .tensor.stiffness import TensorStiffness

__all__ = [
    "Axis",
    "Matrices",
    "Quadrature",
    "Solver",
    "SparseStiffness",
    "Spectrum",
    "TensorStiffness",
]
