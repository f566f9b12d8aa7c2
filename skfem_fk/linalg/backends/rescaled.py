"""Solve for components that differ in size by many orders of magnitude.

An iteration stops when its error is small relative to the whole state, and so would neglect a trace
species. In units of each component's own size, all components count alike. Put those sizes in a
diagonal matrix S, which commutes with the mass matrix M. With u = S v, the system (shift M + K)
u = b becomes (shift M + S⁻¹ K S) v = S⁻¹ b.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...checks.types import Coefficients, Load, Shift
from ..batch import Batch, Solved
from ..stiffness.assembled import SparseStiffness
from .backend import Backend
from .structure import Structure


class Rescaled(Backend):
    """A back end that solves the systems of a `plain` one with each component in its own unit.

    `of_unknowns` has the unit of each unknown. `of_values` has the unit of each copy of the cells
    in an array of quadrature values. Loads and solutions are in the original units.
    """

    def __init__(self, plain: Backend, of_unknowns: np.ndarray, of_values: np.ndarray) -> None:
        quadrature, stiffness = plain.structure.quadrature, plain.structure.stiffness
        matrix = sparse.diags(1 / of_unknowns) @ stiffness.matrix @ sparse.diags(of_unknowns)
        if stiffness.matrix.format == "bsr":
            matrix = matrix.tobsr(stiffness.matrix.blocksize)
        super().__init__(
            Structure(quadrature, SparseStiffness(matrix, None, stiffness.coarse)), [], plain.counts
        )
        self.units, self.has_iterated = of_unknowns, plain.has_iterated
        self.cell_units = of_values.repeat(len(quadrature.dx) // len(of_values))[:, None]

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        return self.units * super().solve(shift, load / self.units, accuracy)

    def solve_all(self, systems: Batch) -> Iterator[Solved]:
        density = None if systems.density is None else systems.density / self.cell_units
        scaled = replace(systems, loads=systems.loads / self.units, density=density, reader=None)
        for found in super().solve_all(scaled):
            yield Solved(found.indices, found.full() * self.units)
