"""Integrate a form for all pairs of shape functions at once.

A bilinear form acts point by point on the values and gradients of its two functions. Called on
unit values and unit reference gradients, it therefore gives a density c, and a cell's block is

    Σ_q W_q c(x_q) φ_i(X_q) ψ_j(X_q),    ψ = φ or one of its reference derivatives,

with the quadrature weights W_q and with tables of the shape functions φ that all cells share.
Where c is the same at all points, as on an affine cell with constant coefficients, it is kept as
one number and the sum is done once, on the reference cell. This is the tensor representation of
Kirby and Logg, "A compiler for variational forms", ACM Trans. Math. Software 32 (2006).

The last two axes of every field here are those of cells or facets, and of points; either may have
length 1.
"""

from functools import cached_property

import numpy as np
from skfem import BilinearForm, CellBasis, DiscreteField
from skfem.assembly.form.form import FormExtraParams

from ...checks.machine import ROUNDING
from ...geometry.evaluation import cell_nodes, jacobians
from ...geometry.sides import Side
from .blocks import Blocks

# A cell counts as affine if its nodes deviate by at most this fraction of its extent.
_STRAIGHT = 1e-15

ONE = DiscreteField(np.ones((1, 1)))


def density(form: BilinearForm, trial: np.ndarray, test: np.ndarray, **w: object) -> np.ndarray:
    """Return the integrand of `form` for the values `trial` and `test`, and the parameters `w`."""
    return np.asarray(form.form(trial, test, FormExtraParams(w)))


def on(field: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return a `field` on the cells or facets with the indices `rows`, (…, rows, points or 1)."""
    if field.shape[-2] == 1:
        return np.broadcast_to(field, (*field.shape[:-2], len(rows), field.shape[-1]))
    return field[..., rows, :]


def collapsed(field: np.ndarray) -> np.ndarray:
    """Return `field` with a single point per cell if it is constant in each, or else unchanged."""
    return field[..., :1].copy() if (field == field[..., :1]).all() else field


class Cells:
    """The shape functions on the reference cell, and the maps from it to the cells of a basis.

    X are the coordinates of the reference cell, and x those of the mesh. `size` is the number of
    shape functions of a cell.
    """

    def __init__(self, basis: CellBasis) -> None:
        self.basis, self.size, self.dim = basis, basis.Nbfun, basis.mesh.dim()

    def tables(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values at `X`, (functions, …), and the gradients, (dim, functions, …).

        Both the points `X` and the gradients are in reference coordinates.
        """
        values, gradients = zip(*(self.basis.elem.lbasis(X, i) for i in range(self.size)))
        return np.array(values), np.stack(gradients, axis=1)

    def maps(self, cells: np.ndarray, X: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the inverse Jacobians ∂X_r / ∂x_j, (r, j, cells, points), and volume ratios.

        The ratios are the absolute Jacobian determinants, (cells, points). The points are the
        reference points `X`, or else those of the quadrature.
        """
        if self.affine_maps is None:
            return self._maps(cells, self.basis.X if X is None else X)
        inverse, volumes = self.affine_maps
        return on(inverse, cells), on(volumes, cells)

    @cached_property
    def inverses(self) -> np.ndarray:
        """The inverse Jacobians ∂X_r / ∂x_j of all cells, (r, j, cells, points)."""
        return np.ascontiguousarray(self.maps(np.arange(self.basis.nelems))[0])

    @cached_property
    def metric(self) -> np.ndarray:
        """The metric Σ_j ∂X_r / ∂x_j · ∂X_s / ∂x_j, which gives dot products of gradients."""
        return np.einsum("rj...,sj...->rs...", self.inverses, self.inverses)

    def masses(self, density: np.ndarray) -> np.ndarray:
        """Integrate c φ_i φ_j over the reference cell, for the shape functions φ.

        The `density` c must include the Jacobian determinant. Its shape (terms, cells, points)
        gives the result (cells, terms, i, j).
        """
        values = self._tables[0]
        return (density.swapaxes(0, 1)[:, :, None] * (values * self.basis.W)) @ values.T

    def slopes(self, density: np.ndarray) -> np.ndarray:
        """Integrate Σ_r c_r φ_i ∂_r φ_j over the reference cell, for the shape functions φ.

        ∂_r is a reference derivative, so the `density` c must include the inverse Jacobian and the
        Jacobian determinant. Its shape (terms, r, cells, points) gives the result
        (cells, terms, i, j).
        """
        if density.shape[-1] == 1:
            return np.tensordot(density[..., 0].transpose(2, 0, 1), self._slopes, 1)
        values, gradients = self._tables
        return (values * self.basis.W) @ np.einsum("trcq,rjq->ctqj", density, gradients)

    def stiffnesses(self, density: np.ndarray) -> np.ndarray:
        """Integrate Σ_rs c_rs ∂_r φ_i ∂_s φ_j over the reference cell, for the shape functions φ.

        ∂_r and ∂_s are reference derivatives, so the `density` c must include both inverse
        Jacobians and the Jacobian determinant. Its shape (r, s, cells, points) gives the result
        (cells, i, j).
        """
        gradients = self._tables[1]
        products = np.einsum("riq,sjq,q->rsqij", gradients, gradients, self.basis.W)
        if density.shape[-1] == 1:
            products = products.sum(axis=2, keepdims=True)
        return np.tensordot(density.transpose(2, 0, 1, 3), products, 3)

    @property
    def gradients(self) -> np.ndarray:
        """The gradients of the shape functions on the reference cell, (dim, functions, points)."""
        return self._tables[1]

    @cached_property
    def norms(self) -> np.ndarray:
        """The diagonal of the reference cell's mass matrix, for orthogonal shape functions."""
        return self._tables[0] ** 2 @ self.basis.W

    @cached_property
    def affine_maps(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The `maps` of all cells at one point each, or None unless every cell is affine."""
        mesh = self.basis.mesh
        if self.basis.mapping is not mesh.mapping():
            return None
        centre = mesh.refdom.p.mean(axis=1, keepdims=True)
        if not mesh.affine:
            nodes, X = cell_nodes(mesh), mesh.elem.doflocs.T
            fit = np.vstack([np.ones(X.shape[1]), X])
            offsets = (nodes - nodes[:, :1]).swapaxes(1, 2)
            bends = offsets - offsets @ (np.linalg.pinv(fit) @ fit)
            if (np.abs(bends) > _STRAIGHT * np.abs(offsets).sum(axis=2, keepdims=True)).any():
                return None
        return self._maps(np.arange(mesh.nelements), centre)

    def _maps(self, cells: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mesh, mapping = self.basis.mesh, self.basis.mapping
        if mesh.affine or mapping is not mesh.mapping():
            return mapping.invDF(X, cells), np.abs(mapping.detDF(X, cells))
        # scikit-fem's mapping loses digits far from the origin, and caches every result.
        matrices = jacobians(mesh, X, cells)
        return np.linalg.inv(matrices).transpose(2, 3, 0, 1), np.abs(np.linalg.det(matrices))

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        return self.tables(self.basis.X)

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The integrals of φ_i ∂_r φ_j over the reference cell, (r, i, j)."""
        values, gradients = self._tables
        return _products(values * self.basis.W, gradients)


class Faces:
    """One side of some facets, with the shape functions and the geometry at their points.

    A placement is one of the few ways in which a facet's points can lie in the reference cell, and
    `placement` gives that of each facet. `normals` are the outward unit normals, and `inverse` the
    inverse Jacobians. `areas` times the reference weights `W` are the quadrature weights.
    """

    def __init__(self, cells: Cells, side: Side) -> None:
        self.side, self.cells, self.W = side, side.cells, side.rule[1]
        X, self.placement = side.placements
        values, gradients = cells.tables(X)
        self.values = values.swapaxes(0, 1)  # (placements, functions, points)
        self.gradients = gradients.transpose(2, 0, 1, 3)  # (placements, dim, functions, points)

        shape = (len(self.cells), len(self.W) if cells.affine_maps is None else 1)
        axes = len(cells.basis.mesh.p)
        self.inverse, volumes = np.empty((cells.dim, axes, *shape)), np.empty(shape)
        for index in range(X.shape[1]):
            group = np.flatnonzero(self.placement == index)
            self.inverse[:, :, group], volumes[group] = cells.maps(self.cells[group], X[:, index])
        outward = cells.basis.mesh.refdom.normals[side.local]
        normals = np.einsum("rjfq,fr->jfq", self.inverse, outward)
        stretch = np.linalg.norm(normals, axis=0)
        self.normals, self.areas = normals / stretch, volumes * stretch

    def shapes(self, facets: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the shape functions, (facets, functions, points)."""
        return self.values[self.placement[facets]]


class FacetTerm:
    """Integrals of c φ_i φ_j over facets, with φ_i from the side `rows` and φ_j from `columns`.

    The `density` c is (terms, facets, points), and includes the facets' areas.
    """

    def __init__(self, rows: Faces, columns: Faces, density: np.ndarray) -> None:
        self.rows, self.columns, self.density = rows, columns, density
        self.facets = np.flatnonzero(density.any(axis=(0, 2)))
        mesh = rows.side.basis.mesh
        self._by_cell = np.full((mesh.nelements, mesh.refdom.nfacets), -1)
        self._by_cell[rows.cells[self.facets], rows.side.local[self.facets]] = self.facets

    def blocks(self, cells: np.ndarray) -> Blocks:
        """Return the blocks in the rows of `cells`, each shaped (terms, i, j)."""
        facets = self._by_cell[cells].ravel()
        facets = facets[facets >= 0]
        density = self.density[:, facets].swapaxes(0, 1)[:, :, None]
        if density.shape[-1] == 1:
            products, which = self._products
            data = density * products[which[facets], None]
        else:
            left = density * self.rows.W * self.rows.shapes(facets)[:, None]
            data = left @ self.columns.shapes(facets).swapaxes(1, 2)[:, None]
        return Blocks(self.rows.cells[facets], self.columns.cells[facets], data)

    def load_of_one(self, facets: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Apply the term, on some `facets` only, to the function that is 1 in the cells `inside`.

        The result is (cells, terms, i).
        """
        rows = self.rows
        chosen = np.flatnonzero(np.isin(rows.side.facets, facets) & inside[self.columns.cells])
        parts = np.einsum("tfq,fiq->fti", self.density[:, chosen] * rows.W, rows.shapes(chosen))
        load = np.zeros((len(inside), *parts.shape[1:]))
        np.add.at(load, rows.cells[chosen], parts)
        return load

    @cached_property
    def _products(self) -> tuple[np.ndarray, np.ndarray]:
        """The integrals of φ_i φ_j for each pair of placements, and the pair of each facet."""
        rows, columns = self.rows, self.columns
        codes = rows.placement * len(columns.values) + columns.placement
        _, examples, which = np.unique(codes, return_index=True, return_inverse=True)
        return _products(rows.shapes(examples) * rows.W, columns.shapes(examples)), which


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the products of the rows of `left` and `right`, summed over the points.

    Sums at rounding level become exact zeros, which keeps K sparse on rectangular cells.
    """
    right = right.swapaxes(-1, -2)
    products = left @ right
    products[np.abs(products) < ROUNDING * (np.abs(left) @ np.abs(right))] = 0
    return products
