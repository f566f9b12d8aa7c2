"""The places at which fields are sampled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from skfem import CellBasis, FacetBasis

from .evaluation import cell_nodes, physical_points, rows_of, shape_values
from .location import Locator


@dataclass(frozen=True)
class Points:
    """The quadrature points of a cell or facet basis; `rows` picks some of its cells or facets.

    In their place there may be the reference points `X` of each cell, or any `coordinates` within
    the rows. A function need not be finite at points that `are_extra` to those of the scheme.
    One that depends on the solution gets its values `u`.
    """

    basis: CellBasis | FacetBasis
    rows: np.ndarray | None = None
    X: np.ndarray | None = None
    coordinates: np.ndarray | None = None  # (dim, rows, points)
    are_extra: bool = False
    u: np.ndarray | None = None  # (rows, points)

    @cached_property
    def x(self) -> np.ndarray:
        if self.coordinates is not None:
            x = self.coordinates.view()
        elif self.X is not None:
            x = physical_points(self.basis.mesh, self.X, self.cells)
        else:
            x = np.asarray(self.basis.global_coordinates())[:, self.selection]
        x.flags.writeable = False
        return x

    @property
    def vertices(self) -> np.ndarray:
        """Those of each row, (dim, rows, vertices)."""
        mesh = self.basis.mesh
        if self.basis is self.cell_basis:  # on a periodic mesh of scikit-fem, t does not index p
            return cell_nodes(mesh, self.cells)[:, : len(mesh.t)].swapaxes(1, 2)
        return mesh.p[:, mesh.facets.T[self.basis.find[self.selection]]]

    @property
    def are_of_rule(self) -> bool:
        """Whether these are the basis's own quadrature points."""
        return self.X is None and self.coordinates is None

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

    @cached_property
    def shape(self) -> tuple[int, int]:
        along = next(each for each in (self.coordinates, self.X, self.basis.X) if each is not None)
        return len(self.cells), along.shape[-1]

    def at_state(self, u: np.ndarray, is_checked: bool) -> "Points":
        """Return them with the values `u`. A function must be finite there if it `is_checked`."""
        points = object.__new__(Points)  # Newton's method does this thousands of times
        kept = {"x": self.x, "shape": self.shape, "u": u, "are_extra": not is_checked}
        vars(points).update(vars(self), **kept)
        return points

    def part(self, chosen: np.ndarray) -> "Points":
        """Return some of the rows."""
        rows = np.arange(self.basis.nelems)[self.selection][chosen]
        coordinates = None if self.coordinates is None else self.coordinates[:, chosen]
        u = None if self.u is None else self.u[chosen]
        return replace(self, rows=rows, coordinates=coordinates, u=u)

    def on(self, coarse: CellBasis) -> "Points":
        """Return the same points in the cells of a basis whose mesh this one refines."""
        mesh, parents = self.basis.mesh, self.cells
        if mesh is not coarse.mesh:
            centre = mesh.refdom.p.mean(axis=1, keepdims=True)
            parents = Locator(coarse).find(physical_points(mesh, centre, parents)[:, :, 0])[0]
        return Points(coarse, parents, None, self.x, self.are_extra, self.u)

    def interpolate(self, u: np.ndarray) -> np.ndarray:
        """Return the values of a coefficient vector."""
        return self._combine(u[self.basis.element_dofs[:, self.selection]])

    def of_cells(self, local: np.ndarray) -> np.ndarray:
        """Return the same from the coefficients in each cell of the mesh, (cells, functions)."""
        return self._combine(local[self.cells].T)

    def from_quadrature(self, values: np.ndarray) -> np.ndarray:
        """Carry over values at the quadrature points of the cells, by a fit in each cell."""
        basis = self.cell_basis
        if self.are_of_rule and self.basis is basis:
            return values[self.selection].copy()
        shapes = shape_values(basis, basis.X[:, None], self.cells)
        fit = np.linalg.pinv(shapes.transpose(1, 2, 0))
        return self._combine((fit @ values[self.cells, :, None])[:, :, 0].T)

    @cached_property
    def _shapes(self) -> np.ndarray:
        if self.coordinates is not None:
            flat, cells = self.x.reshape(len(self.x), -1), self.cells.repeat(self.shape[1])
            X = Locator(self.cell_basis).invert(flat, cells)[0]
            return shape_values(self.cell_basis, X.reshape(-1, *self.shape), self.cells)
        if self.X is not None:
            return shape_values(self.basis, self.X[:, None], self.cells)
        return np.array([rows_of(each)[..., self.selection, :] for each in self.basis.basis])

    def _combine(self, local: np.ndarray) -> np.ndarray:
        if self._shapes.shape[1:-1] == (1,):
            return local.T @ self._shapes[:, 0]
        return np.einsum("ic,i...cq->...cq", local, self._shapes)
