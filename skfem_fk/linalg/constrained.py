"""Unknowns with prescribed values, and the Lagrange multipliers that hold them there.

A state is (u, λ / unit) and a load is (b, unit · g), where

    (s M + K) u + λ = b,    u = g on the fixed unknowns, and λ = 0 on the others.

So the history, a reaction and the norms see all of u, and the values g are data like any source:
no method needs their derivative. λ is what leaves through each fixed unknown. A solve condenses the
system, as one does by hand.
"""

from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..checks.threads import slices
from ..checks.types import Coefficients, Load, Shift
from .columns import Linear
from .direct import factorised
from .matrices import Matrices
from .quadrature import Quadrature
from .solver import Solver
from .spectrum import Spectrum
from .systems import Solutions, Systems

_BATCH = 4_000_000  # entries of the states that are completed together


class Constrained(Matrices):
    """The whole `matrix` K and `quadrature`; `condensed` has the unknowns that are not `fixed`.

    Only the `layer` of cells at the fixed unknowns couples the two; its unknowns are `near`.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        matrix: sparse.csr_matrix,
        fixed: np.ndarray,
        condensed: Matrices,
    ) -> None:
        super().__init__(_Padded(quadrature, len(fixed)), condensed.stiffness, condensed.leaks)
        self.structure, self.inner, self.fixed = condensed.structure, condensed, fixed
        is_fixed = np.isin(np.arange(quadrature.size), fixed)
        self.free, self.multipliers = np.flatnonzero(~is_fixed), slice(quadrature.size, None)
        condensed.quadrature.mass = quadrature.mass[self.free][:, self.free]  # saves an assembly
        self.unit = float(np.abs(matrix.data).max(initial=0.0)) or 1.0  # gives λ the units of u

        self.cells = np.flatnonzero(np.append(is_fixed, False)[quadrature.dofs].any(axis=1))
        is_near = np.append(abs(matrix) @ is_fixed + is_fixed @ abs(matrix) > 0, False)
        is_near[quadrature.dofs[self.cells]] = True
        self.near = np.flatnonzero(is_near[:-1])
        table = quadrature.table if quadrature.table.ndim == 2 else quadrature.table[self.cells]
        dofs = np.searchsorted(self.near, quadrature.dofs[self.cells])
        self.layer = Quadrature(table, quadrature.dx[self.cells], dofs, len(self.near))
        self.coupling = matrix[self.near][:, self.near]

    @property
    def condensed(self) -> Matrices:
        return self.inner

    def solver(self) -> Solver:
        return _Condensing(self)

    def holding(self, values: np.ndarray) -> Load:
        """Return the load that gives the fixed unknowns these `values`."""
        return np.append(np.zeros(self.multipliers.start), self.unit * values)

    def constraints(self, u: Coefficients) -> Load:
        load = self.holding(u[self.fixed])
        load[self.fixed] = self.unit * u[self.multipliers]
        return load

    def factorised(self, matrix: sparse.csr_matrix) -> Linear:
        rows, columns = matrix[self.fixed], matrix[:, self.fixed][self.free]
        solve = factorised(matrix[self.free][:, self.free])

        def invert(load: Load) -> Coefficients:
            u = np.zeros(self.size, np.result_type(rows.dtype, load))
            u[self.fixed] = load[self.multipliers] / self.unit
            u[self.free] = solve(load[self.free] - columns @ u[self.fixed])
            u[self.multipliers] = (load[self.fixed] - rows @ u) / self.unit
            return u

        return invert

    def spectrum(self) -> Spectrum:
        return self.inner.spectrum()

    def damps_at(self, rate: float) -> bool:
        return not self.has_own_mass and self.inner.damps_at(rate)

    def rounding_error(self, shift: float, counts: Counter[str]) -> float:
        return self.inner.rounding_error(shift, counts)

    def plus(self, term: sparse.csr_matrix, spectrum: Spectrum | None) -> Matrices:
        total, inner = copy(self), self.inner.plus(term[self.free][:, self.free], spectrum)
        total.inner, total.stiffness, total.structure = inner, inner.stiffness, inner.structure
        total.is_real, total.coupling = inner.is_real, self.coupling + term[self.near][:, self.near]
        return total

    def adjoint(self) -> Matrices:
        adjoint = copy(self)
        adjoint.inner, adjoint.coupling = self.inner.adjoint(), self.coupling.T.tocsr()
        return adjoint


class _Padded(Quadrature):
    """With `count` further unknowns, which have no shape function."""

    def __init__(self, plain: Quadrature, count: int) -> None:
        size = plain.size + count
        dofs = np.where(plain.dofs < plain.size, plain.dofs, size)
        super().__init__(plain.table, plain.dx, dofs, size)
        self.plain, self.count = plain, count

    def solve_mass(self, load: Load) -> Coefficients:
        return np.pad(self.plain.solve_mass(load[: self.plain.size]), (0, self.count))

    @cached_property
    def mass(self) -> sparse.csr_matrix:
        mass = self.plain.mass
        starts = np.pad(mass.indptr, (0, self.count), "edge")
        return sparse.csr_matrix((mass.data, mass.indices, starts), (self.size, self.size))


class _Condensing(Solver):
    """Shifts and loads are needed only in the layer; they have one row for each system."""

    def __init__(self, matrices: Constrained) -> None:
        self.matrices, self.inner = matrices, matrices.inner.solver()
        self.counts = self.inner.counts

    @property
    def condensed(self) -> Solver:
        return self.inner

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        matrices = self.matrices
        shifts = shift[matrices.cells] if isinstance(shift, np.ndarray) else shift
        values, right = load[None, matrices.multipliers] / matrices.unit, load[matrices.free]
        if values.any():
            right = right - self._lifts(shifts, values)[0]
        u = self.inner.solve(shift, right, accuracy)
        return self._completed(shifts, u[None], values, load[None, matrices.near])[0]

    def solve_all(self, systems: Systems) -> Iterator[Solutions]:
        matrices, layer = self.matrices, self.matrices.layer
        points = np.arange(matrices.points).reshape(-1, layer.dx.shape[1])[matrices.cells]
        table = systems.partition.table(points.ravel())

        def in_layer(factors: np.ndarray) -> np.ndarray:
            return (factors @ table.T).reshape(-1, *points.shape)

        of_density, of_loads = systems.split_gains
        values = of_loads @ systems.loads[:, matrices.multipliers] / matrices.unit
        gains, loads = systems.gains, systems.loads[:, matrices.free]
        if values.any():
            gains = np.hstack([gains, -np.eye(len(systems))])
            loads = np.vstack([loads, self._lifts(in_layer(systems.shifts), values)])
        condensed = replace(systems, gains=gains, loads=loads, reader=None)
        for found in self.inner.solve_all(condensed):
            for part in slices(len(found.indices), _BATCH // matrices.size):
                rows, u = found.indices[part], found.full(part)
                right = of_loads[rows] @ systems.loads[:, matrices.near]
                if systems.density is not None:
                    density = in_layer(of_density[rows]) * systems.density[matrices.cells]
                    right = right + layer.load(density)
                shifts = in_layer(systems.shifts[rows])
                yield Solutions(rows, self._completed(shifts, u, values[rows], right))

    def __getstate__(self) -> dict:
        return vars(self)

    def _images(self, shifts: Shift, u: np.ndarray) -> np.ndarray:
        """Return (shift M + K) u, as far as it joins fixed unknowns to any."""
        layer = self.matrices.layer
        return layer.load(shifts * layer.sample(u)) + u @ self.matrices.coupling.T

    def _lifts(self, shifts: Shift, values: np.ndarray) -> np.ndarray:
        """Return what the fixed `values` take from the loads of the free unknowns."""
        matrices = self.matrices
        u = np.zeros((len(values), matrices.size), values.dtype)
        u[:, matrices.fixed] = values
        images = self._images(shifts, u[:, matrices.near])
        lifts = np.zeros(u.shape, images.dtype)
        lifts[:, matrices.near] = images
        return lifts[:, matrices.free]

    def _completed(
        self, shifts: Shift, free: np.ndarray, values: np.ndarray, loads: np.ndarray
    ) -> np.ndarray:
        matrices = self.matrices
        u = np.empty((len(free), matrices.size), np.result_type(free, values, loads))
        u[:, matrices.free], u[:, matrices.fixed] = free, values
        residuals = loads - self._images(shifts, u[:, matrices.near])
        own = np.searchsorted(matrices.near, matrices.fixed)
        u[:, matrices.multipliers] = residuals[:, own] / matrices.unit
        return u
