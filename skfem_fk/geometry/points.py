"""The points at which fields are sampled, and interpolation at those points."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from skfem import CellBasis, FacetBasis

from .evaluation import cell_nodes, physical_points, rows_of, shape_values
from .location import Locator


@dataclass(frozen=True)
class Points:
    """Points in the cells or facets of a basis, shaped (rows, points); a row is a cell or facet.

    By default they are the quadrature points of all cells or facets, and `rows` picks some of them.
    Instead, they may be the reference points `X` of each cell, or any physical `coordinates` within
    the rows.

    A user's function need not be finite at points that `are_extra` to the scheme's own. A function
    that depends on the solution gets the solution's values `u`.
    """

    basis: CellBasis | FacetBasis
    rows: np.ndarray | None = None
    X: np.ndarray | None = None
    coordinates: np.ndarray | None = None  # (dim, rows, points)
    are_extra: bool = False
    u: np.ndarray | None = None  # (rows, points)

    @cached_property
    def x(self) -> np.ndarray:
        """The physical coordinates, (dim, rows, points), as a read-only array."""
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
        """The coordinates of the vertices of each cell or facet, (dim, rows, vertices)."""
        mesh = self.basis.mesh
        if self.basis is self.cell_basis:  # on a periodic mesh of scikit-fem, t does not index p
            return cell_nodes(mesh, self.cells)[:, : len(mesh.t)].swapaxes(1, 2)
        return mesh.p[:, mesh.facets.T[self.basis.find[self.selection]]]

    @property
    def are_quadrature_points(self) -> bool:
        """Whether these are the basis's own quadrature points."""
        return self.X is None and self.coordinates is None

    @property
    def selection(self) -> np.ndarray | slice:
        """The index that picks `rows` from an array over all cells or facets of the basis."""
        return slice(None) if self.rows is None else self.rows

    @property
    def cell_basis(self) -> CellBasis:
        """The cell basis behind a `FacetSide`, and otherwise `basis` itself."""
        return getattr(self.basis, "cell_basis", self.basis)

    @cached_property
    def cells(self) -> np.ndarray:
        """The number of the mesh's cell in which each row lies."""
        cells = np.arange(self.basis.nelems) if self.basis.tind is None else self.basis.tind
        return cells[self.selection]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The number of rows, and the number of points in each."""
        along = next(each for each in (self.coordinates, self.X, self.basis.X) if each is not None)
        return len(self.cells), along.shape[-1]

    def at_state(self, u: np.ndarray, is_checked: bool) -> "Points":
        """Return a copy of the points that carries the solution's values `u`.

        If `is_checked` is true, a function that is sampled at the copy must be finite.
        """
        points = object.__new__(Points)  # faster than `replace`; Newton's method calls this often
        kept = {"x": self.x, "shape": self.shape, "u": u, "are_extra": not is_checked}
        vars(points).update(vars(self), **kept)
        return points

    def part(self, chosen: np.ndarray) -> "Points":
        """Return the points in the `chosen` rows."""
        rows = np.arange(self.basis.nelems)[self.selection][chosen]
        coordinates = None if self.coordinates is None else self.coordinates[:, chosen]
        u = None if self.u is None else self.u[chosen]
        return replace(self, rows=rows, coordinates=coordinates, u=u)

    def on(self, coarse: CellBasis) -> "Points":
        """Return the same physical points in the cells of a `coarse` basis.

        The mesh of these points must be the mesh of `coarse`, or a refinement of it.
        """
        mesh, parents = self.basis.mesh, self.cells
        if mesh is not coarse.mesh:
            centre = mesh.refdom.p.mean(axis=1, keepdims=True)
            parents = Locator(coarse).find(physical_points(mesh, centre, parents)[:, :, 0])[0]
        return Points(coarse, parents, None, self.x, self.are_extra, self.u)

    def interpolate(self, u: np.ndarray) -> np.ndarray:
        """Return the values of the coefficient vector `u` at the points, (…, rows, points)."""
        return self._combine(u[self.basis.element_dofs[:, self.selection]])

    def of_cells(self, local: np.ndarray) -> np.ndarray:
        """Return the values at the points of the coefficients `local`, (all cells, functions)."""
        return self._combine(local[self.cells].T)

    def from_quadrature(self, values: np.ndarray) -> np.ndarray:
        """Return the values at these points of a field given at the cells' quadrature points.

        `values` is shaped (all cells, points). In each cell, the shape functions are fitted to it
        by least squares.
        """
        basis = self.cell_basis
        if self.are_quadrature_points and self.basis is basis:
            return values[self.selection].copy()
        shapes = shape_values(basis, basis.X[:, None], self.cells)
        fit = np.linalg.pinv(shapes.transpose(1, 2, 0))
        return self._combine((fit @ values[self.cells, :, None])[:, :, 0].T)

    @cached_property
    def _shapes(self) -> np.ndarray:
        """The shape functions at the points, (functions, …, 1 or rows, points)."""
        if self.coordinates is not None:
            flat, cells = self.x.reshape(len(self.x), -1), self.cells.repeat(self.shape[1])
            X = Locator(self.cell_basis).invert(flat, cells)[0]
            return shape_values(self.cell_basis, X.reshape(-1, *self.shape), self.cells)
        if self.X is not None:
            return shape_values(self.basis, self.X[:, None], self.cells)
        return np.array([rows_of(each)[..., self.selection, :] for each in self.basis.basis])

    def _combine(self, local: np.ndarray) -> np.ndarray:
        """Return the sum of the shape functions weighted by `local`, (functions, rows)."""
        if self._shapes.shape[1:-1] == (1,):
            return local.T @ self._shapes[:, 0]
        return np.einsum("ic,i...cq->...cq", local, self._shapes)
