"""The places at which fields are sampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from skfem import CellBasis, FacetBasis

from .evaluation import physical_points, shape_values


@dataclass(frozen=True)
class Points:
    """The quadrature points of a cell or facet basis, or the reference points `X` in each cell.

    `rows` picks some of the cells or facets.
    """

    basis: CellBasis | FacetBasis
    rows: np.ndarray | None = None
    X: np.ndarray | None = None

    @cached_property
    def x(self) -> np.ndarray:
        if self.X is None:
            x = np.asarray(self.basis.global_coordinates())[:, self.selection]
        else:
            x = physical_points(self.basis.mesh, self.X, self.cells)
        x.flags.writeable = False
        return x

    @property
    def selection(self) -> np.ndarray | slice:
        return slice(None) if self.rows is None else self.rows

    @property
    def cell_basis(self) -> CellBasis:
        return getattr(self.basis, "cell_basis", self.basis)

    @cached_property
    def cells(self) -> np.ndarray:
        cells = np.arange(self.basis.nelems) if self.basis.tind is None else self.basis.tind
        return cells[self.selection]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), (self.basis.X if self.X is None else self.X).shape[1]

    def interpolate(self, u: np.ndarray) -> np.ndarray:
        """Return the values of a coefficient vector."""
        return self._combine(u[self.basis.element_dofs[:, self.selection]])

    def from_quadrature(self, values: np.ndarray) -> np.ndarray:
        """Carry over values at the quadrature points of the cells, by a fit in each cell."""
        basis = self.cell_basis
        if self.X is None and self.basis is basis:
            return values[self.selection].copy()
        shapes = shape_values(basis, basis.X[:, None], self.cells)
        fit = np.linalg.pinv(shapes.transpose(1, 2, 0))
        return self._combine((fit @ values[self.cells, :, None])[:, :, 0].T)

    @cached_property
    def _shapes(self) -> np.ndarray:
        if self.X is None:
            return np.array([np.asarray(each[0])[self.selection] for each in self.basis.basis])
        return shape_values(self.basis, self.X[:, None], self.cells)

    def _combine(self, local: np.ndarray) -> np.ndarray:
        if self._shapes.shape[1] == 1:
            return local.T @ self._shapes[:, 0]
        return np.einsum("ic,icq->cq", local, self._shapes)
