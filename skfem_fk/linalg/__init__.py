"""Solve (s M + K) u = b for many shifts s, on arrays and sparse matrices alone."""

from .assembled import SparseStiffness
from .quadrature import Quadrature
from .spectrum import Spectrum
from .system import System
from .tensor.axes import Axis
from .tensor.stiffness import TensorStiffness

__all__ = ["Axis", "Quadrature", "SparseStiffness", "Spectrum", "System", "TensorStiffness"]
