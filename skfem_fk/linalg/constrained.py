"""Unknowns with prescribed values, and the Lagrange multipliers λ that enforce those values.

A state is (u, λ / unit) and a load (right-hand side) is (b, unit · g), where

    (s M + K) u + λ = b,    u = g on the fixed unknowns, and λ = 0 on the others.

Here s is the shift, M and K are the mass and stiffness matrices, and `unit` is the size of K's
largest entry. So the history, a reaction and the norms see all of u, and the values g are data like
any source: no method needs their time derivative. λ is the flux that leaves through each fixed
unknown. A solve eliminates the fixed unknowns in the usual way; see `Condensation`.
"""

from collections import Counter
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from ..checks.types import Coefficients, Load
from .batch import WallTerm
from .columns import Linear, submatrix
from .direct.factorisation import factorised
from .matrices import Matrices
from .quadrature import Quadrature
from .spectrum.bounds import Spectrum


class Constrained(Matrices):
    """The matrices of a space in which some unknowns are `fixed` at prescribed values.

    `quadrature` and the stiffness `matrix` cover all unknowns, and `condensed` only the free ones.
    Fixed and free unknowns are coupled only near the `cells` that touch a fixed unknown. `layer` is
    the quadrature of those cells, `near` lists the unknowns involved, and `coupling` is K on them.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        matrix: sparse.csr_matrix,
        fixed: np.ndarray,
        condensed: Matrices,
        free: np.ndarray | None = None,
    ) -> None:
        """`free` lists the free unknowns in the order of `condensed`; by default, ascending."""
        super().__init__(_Padded(quadrature, len(fixed)), condensed.stiffness, condensed.leaks)
        self.structure, self.inner, self.fixed = condensed.structure, condensed, fixed
        self.plain = quadrature  # without the multipliers
        is_fixed = np.isin(np.arange(quadrature.size), fixed)
        self.free = np.flatnonzero(~is_fixed) if free is None else free
        self.multipliers = slice(quadrature.size, None)
        condensed.quadrature.mass = submatrix(quadrature.mass, self.free)  # saves an assembly
        self.unit = float(np.abs(matrix.data).max(initial=0.0)) or 1.0  # gives λ the units of u

        self.cells = np.flatnonzero(np.append(is_fixed, False)[quadrature.dofs].any(axis=1))
        sizes = abs(matrix)
        is_near = np.append(sizes @ is_fixed + is_fixed @ sizes > 0, False)
        is_near[quadrature.dofs[self.cells]] = True
        self.near = np.flatnonzero(is_near[:-1])
        table = quadrature.table if quadrature.table.ndim == 2 else quadrature.table[self.cells]
        dofs = np.searchsorted(self.near, quadrature.dofs[self.cells])
        self.layer = Quadrature(table, quadrature.dx[self.cells], dofs, len(self.near))
        self.coupling = matrix[self.near][:, self.near]

    @property
    def condensed(self) -> Matrices:
        return self.inner

    def apply_stiffness(self, u: Coefficients) -> Load:
        load = np.zeros(self.size, np.result_type(u, self.coupling.dtype))
        load[self.near] = self._border @ u[self.near]
        load[self.free] += self.inner.apply_stiffness(u[self.free])
        return load

    def assembled(self) -> sparse.csr_matrix:
        identity = sparse.identity(self.size, format="csr")
        free, near = identity[self.free], identity[self.near]
        return (free.T @ self.inner.assembled() @ free + near.T @ self._border @ near).tocsr()

    @cached_property
    def _border(self) -> sparse.csr_matrix:
        """The entries of `coupling` in the rows and the columns of fixed unknowns."""
        entries, is_fixed = self.coupling.tocoo(), np.isin(self.near, self.fixed)
        kept = entries.data * (is_fixed[entries.row] | is_fixed[entries.col])
        return sparse.csr_matrix((kept, (entries.row, entries.col)), entries.shape)

    def holding(self, values: np.ndarray) -> Load:
        """Return the load that gives the fixed unknowns these `values`."""
        return np.append(np.zeros(self.multipliers.start), self.unit * values)

    @cached_property
    def constraints(self) -> sparse.csr_matrix:
        places = self.fixed, np.arange(self.size)[self.multipliers]
        one_way = sparse.csr_matrix((np.full(len(self.fixed), self.unit), places), (self.size,) * 2)
        return one_way + one_way.T

    def factorised(self, matrix: sparse.csr_matrix) -> Linear:
        free = np.append(self.free, np.arange(self.size, matrix.shape[0]))
        multipliers = slice(self.multipliers.start, self.size)
        rows, columns = matrix[self.fixed], matrix[:, self.fixed][free]
        solve = factorised(matrix[free][:, free])

        def invert(load: Load) -> Coefficients:
            u = np.zeros(len(load), np.result_type(rows.dtype, load))
            u[self.fixed] = load[multipliers] / self.unit
            u[free] = solve(load[free] - columns @ u[self.fixed])
            u[multipliers] = (load[self.fixed] - rows @ u) / self.unit
            return u

        return invert

    def spectrum(self) -> Spectrum:
        return self.inner.spectrum()

    def damps_at(self, rate: float) -> bool:
        return self.inner.damps_at(rate)

    def rounding_error(self, shift: float, counts: Counter[str]) -> float:
        return self.inner.rounding_error(shift, counts)

    def plus(self, term: WallTerm, spectrum: Spectrum | None) -> Matrices:
        free = term._replace(matrix=term.matrix[self.free][:, self.free])
        total, inner = copy(self), self.inner.plus(free, spectrum)
        near = term.factor * term.matrix[self.near][:, self.near]
        total.inner, total.stiffness, total.structure = inner, inner.stiffness, inner.structure
        total.is_real, total.coupling = inner.is_real, self.coupling + near
        vars(total).pop("_border", None)
        return total

    def with_stiffness(self, matrix: sparse.csr_matrix) -> Matrices:
        inner, size = self.inner.with_stiffness(matrix[self.free][:, self.free]), self.plain.size
        other = Constrained(self.plain, matrix[:size, :size], self.fixed, inner, self.free)
        other.unit = self.unit  # existing loads and multipliers are scaled by this unit
        return other

    def adjoint(self) -> Matrices:
        adjoint = copy(self)
        adjoint.inner, adjoint.coupling = self.inner.adjoint(), self.coupling.T.tocsr()
        vars(adjoint).pop("_border", None)
        return adjoint


class _Padded(Quadrature):
    """A `plain` quadrature plus `count` multipliers, which have no shape function."""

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
