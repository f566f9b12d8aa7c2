"""Solve (s M + K) u = b for many shifts s, on arrays and sparse matrices alone."""

from .axes import Axis
from .quadrature import Quadrature
from .span import SparseStiffness
from .spectrum import Spectrum
from .system import System
from .tensor import TensorStiffness

__all__ = ["Axis", "Quadrature", "SparseStiffness", "Spectrum", "System", "TensorStiffness"]
