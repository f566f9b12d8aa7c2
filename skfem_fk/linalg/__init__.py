"""Solve (s M + K) u = b for many shifts s, on arrays and sparse matrices alone."""

from .assembled import SparseStiffness
from .constrained import Constrained
from .descriptor import Descriptor
from .differences import Differences
from .matrices import Matrices
from .modes import nearest_modes
from .multilevel.aggregation import with_aggregates
from .quadrature import Quadrature
from .solver import FINEST_SOLVE, LEAST_SHIFT, MOST_TERMS, ROUGH_SOLVE, Solver
from .spectrum import Spectrum, radius
from .systems import Partition, Solutions, Systems
from .tensor.axes import Axis
from .tensor.stiffness import TensorStiffness

__all__ = [
    "FINEST_SOLVE",
    "LEAST_SHIFT",
    "MOST_TERMS",
    "ROUGH_SOLVE",
    "Axis",
    "Constrained",
    "Descriptor",
    "Differences",
    "Matrices",
    "Partition",
    "Quadrature",
    "Solutions",
    "Solver",
    "SparseStiffness",
    "Spectrum",
    "Systems",
    "TensorStiffness",
    "nearest_modes",
    "radius",
    "with_aggregates",
]
