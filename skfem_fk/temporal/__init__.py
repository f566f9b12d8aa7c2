"""The methods in time: Laplace inversion, time stepping, and steady or periodic states.

The names exported here are time grids, L1 weights and substantial calculus on plain arrays, for
time loops of your own. They need no mesh.
"""

from .calculus import caputo_derivative, riemann_liouville_derivative, substantial_integral
from .grids import graded_grid, l1_weights
from .stepping.graded.history import History

__all__ = [
    "History",
    "caputo_derivative",
    "graded_grid",
    "l1_weights",
    "riemann_liouville_derivative",
    "substantial_integral",
]
