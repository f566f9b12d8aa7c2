"""Linear solvers, above all for (s M + K) u = b with many shifts s.

M is the mass matrix, K the stiffness matrix and b a load (right-hand side vector). A shift is a
number, or has a value at each quadrature point. This layer sees only arrays, never a mesh.
"""

from .backends.backend import FINEST_SOLVE, LEAST_SHIFT, MOST_TERMS, ROUGH_SOLVE
from .backends.multilevel.aggregation import with_aggregates
from .batch import Batch, Partition, Solved, gathered
from .columns import product, real_if_possible, submatrix
from .constrained import Constrained
from .differences import Differences
from .direct.factorisation import factorised
from .direct.pattern import Pattern
from .distributed.matrices import distributed_matrices
from .distributed.shared import SharedUnknowns
from .expansions.choice import expansion
from .maps.linear_map import LinearMap, Summands
from .maps.masses import MassMap, Projector, UserMass
from .maps.rank_one import RankOne
from .maps.sparse import SparseMap, StiffnessMap
from .matrices import Matrices
from .quadrature import Quadrature
from .solver import Solver
from .spectrum.bounds import Spectrum, largest_gain
from .spectrum.modes import nearest_modes
from .stiffness.assembled import SparseStiffness
from .stiffness.dense import DenseStiffness
from .stiffness.tensor.axes import Axis
from .stiffness.tensor.stiffness import TensorStiffness

__all__ = [
    "FINEST_SOLVE",
    "LEAST_SHIFT",
    "MOST_TERMS",
    "ROUGH_SOLVE",
    "Axis",
    "Batch",
    "Constrained",
    "DenseStiffness",
    "Differences",
    "LinearMap",
    "MassMap",
    "Matrices",
    "Partition",
    "Pattern",
    "Projector",
    "Quadrature",
    "RankOne",
    "SharedUnknowns",
    "Solved",
    "Solver",
    "SparseMap",
    "SparseStiffness",
    "Spectrum",
    "StiffnessMap",
    "Summands",
    "TensorStiffness",
    "UserMass",
    "distributed_matrices",
    "expansion",
    "factorised",
    "gathered",
    "largest_gain",
    "nearest_modes",
    "product",
    "real_if_possible",
    "submatrix",
    "with_aggregates",
]
