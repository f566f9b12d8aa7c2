"""Assemble the forms of the LDG scheme, and eliminate the flux cell by cell."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from skfem import BilinearForm, DiscreteField, ElementVector, asm
from skfem.assembly import Dofs
from skfem.helpers import dot, grad

from .. import forms
from ..elements import is_simplex
from ..geometry.facets import FacetSide, facet_pairs, wall_basis
from ..geometry.points import Points
from ..linalg import Quadrature
from ..linalg.quadrature import block_diagonal
from .walls import Wall, open_facets

_STIFFEST_WALL = 1e7  # times D / h


@BilinearForm
def _wall_slope(u: Any, v: Any, w: Any) -> Any:
    return dot(w.direction, grad(u)) * v


@dataclass(frozen=True)
class Assembly:
    """The matrices of the scheme, each assembled when it is first needed."""

    basis: Any
    quadrature: Quadrature
    sigma: tuple[float, ...]
    axes: tuple[int, ...]  # the periodic ones
    diffusivity: np.ndarray
    drift: np.ndarray
    walls: list[Wall]

    @cached_property
    def stiffness(self) -> sparse.csr_matrix:
        total = self.transport @ self.divergence.T
        total = (total + total.T) / 2
        for wall in self.walls:
            total += asm(forms.mass, wall.basis, weight=self.wall_weights(wall)[0])
        return (total + self._drift_matrix() if self.drift.any() else total).tocsr()

    @cached_property
    def divergence(self) -> sparse.csr_matrix:
        """B in (𝒟u, v) + B p = (f, v). The gradient's forms assemble to −Bᵀ."""
        fluxes = [_for_fluxes(side) for side in self.pairs]
        total = asm(forms.divergence_volume, _for_fluxes(self.basis), self.basis)
        total += asm(forms.divergence_flux, fluxes, self.pairs, sigma=self.sigma, to=_add_up)
        for wall in self.walls:
            if wall.is_dirichlet:
                total += asm(forms.divergence_wall, _for_fluxes(wall.basis), wall.basis)
        return _without_noise(total)

    @cached_property
    def transport(self) -> sparse.csr_matrix:
        """B times the inverse of the flux's mass matrix."""
        resistivity = np.linalg.inv(self.diffusivity.T).T
        resistivity = np.broadcast_to(resistivity, (*resistivity.shape[:2], *self.basis.dx.shape))
        masses = forms.flux_mass.coo_data(
            _for_fluxes(self.basis), resistivity=resistivity
        ).tolocal()
        return self.divergence @ _without_noise(block_diagonal(np.linalg.inv(masses)).tocsr())

    @cached_property
    def pairs(self) -> list[FacetSide]:
        return facet_pairs(self.basis, self.axes)

    def wall_weights(self, wall: Wall) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of <u, v> in the matrix and of <data, v> in the load."""
        inflow, across, height = self._at_wall(wall.basis)
        if wall.is_dirichlet:
            # Without the penalty, the alternating flux leaves a mode that never decays.
            weight = inflow + (self.basis.elem.degree + 1) ** 2 * across / height
            return weight, weight
        # A huge Robin coefficient means u = g / a, and would drown the cell's other entries.
        excess = np.maximum(wall.transfer * height / (_STIFFEST_WALL * across), 1)
        weight = (1 + self._layer_weight(wall.basis)) / excess
        return weight * wall.transfer, weight

    def _drift_matrix(self) -> sparse.csr_matrix:
        drift = np.broadcast_to(self.drift, (len(self.drift), *self.basis.dx.shape))
        total = asm(forms.drift_volume, self.basis, drift=drift)
        traces = tuple(self._trace(self.drift, side) for side in self.pairs)
        total += asm(forms.drift_flux, self.pairs, self.pairs, drift=traces, to=_add_up)
        fixed = [wall.facets for wall in self.walls if wall.is_dirichlet]
        facets = np.setdiff1d(open_facets(self.basis.mesh, self.axes), np.concatenate([[], *fixed]))
        side = wall_basis(self.basis, facets.astype(int))
        conormal = np.einsum("ij...,j...->i...", self._trace(self.diffusivity, side), side.normals)
        return total + asm(_wall_slope, side, direction=self._layer_weight(side) * conormal)

    def _layer_weight(self, side: FacetSide) -> np.ndarray:
        """Weigh the residual of a Neumann or Robin condition where drift runs into the wall.

        There the upwind flux has no outer value. If the boundary layer is thinner than a cell can
        resolve, the cell's polynomial would be carried in from outside and grow. This multiple of
        the residual cancels that, and vanishes once the layer is resolved.
        """
        inflow, across, height = self._at_wall(side)
        degree, dim = self.basis.elem.degree, self.basis.mesh.dim()
        ratio = (degree + 1) * (
            (degree + dim) / dim if is_simplex(side.mesh.refdom) else degree + 1
        )
        return np.maximum(inflow * height / (ratio * across) - 0.5, 0) * (degree > 0)

    def _at_wall(self, side: FacetSide) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return max(b·n, 0), n·D n with the cell's mean D, and the cell's height."""
        normals, dx = np.asarray(side.normals), self.basis.dx[side.tind]
        volumes = dx.sum(axis=1, keepdims=True)
        diffusivity = np.broadcast_to(self.diffusivity, (len(normals),) * 2 + self.basis.dx.shape)
        mean = (diffusivity[:, :, side.tind] * dx).sum(axis=-1, keepdims=True) / volumes
        across = np.einsum("i...,ij...,j...->...", normals, mean, normals)
        inflow = np.maximum(dot(self._trace(self.drift, side), normals), 0)
        return inflow, across, volumes / side.dx.sum(axis=1, keepdims=True)

    def _trace(self, field: np.ndarray, side: FacetSide) -> np.ndarray:
        """Return a coefficient on facets, through its projection, so that it may jump there."""
        shape = (*field.shape[:-2], *side.dx.shape)
        if field.shape[-2:] == (1, 1):
            return np.broadcast_to(field, shape)
        parts = field.reshape(-1, *field.shape[-2:])
        return np.reshape(
            [Points(side).interpolate(self.quadrature.project(p)) for p in parts], shape
        )


def _for_fluxes(basis: Any) -> Any:
    """Return the vector basis without gradients; no form here needs them, and they cost most."""
    vectors, units = copy(basis), np.eye(basis.mesh.dim())[:, :, None, None]
    vectors.elem = ElementVector(basis.elem)
    vectors.dofs, vectors.Nbfun = Dofs(basis.mesh, vectors.elem), basis.Nbfun * len(units)
    vectors.basis = [(DiscreteField(unit * shape),) for (shape,) in basis.basis for unit in units]
    vars(vectors).pop("_element_dofs", None)
    return vectors


def _add_up(blocks: Iterable[Any]) -> sparse.csr_matrix:
    """Compress each of the four facet blocks as it comes; all at once they fill the memory."""
    return sum(block.tocsr() for block in blocks)


def _without_noise(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Drop the rounding errors that stand where orthogonality gives zeros, to keep K sparse."""
    size = abs(matrix)
    rows, columns = (np.ravel(size.max(axis=axis).toarray()) for axis in (1, 0))
    scale = np.minimum(np.repeat(rows, np.diff(matrix.indptr)), columns[matrix.indices])
    matrix.data[np.abs(matrix.data) < 1e-13 * scale] = 0
    matrix.eliminate_zeros()
    return matrix
