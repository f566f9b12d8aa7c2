"""The error in layers that are too thin for any polynomial of the mesh to show.

At the time t, whatever does not fit at a facet has spread over the width δ, where

    D / δ² − |b·n| / δ = φ(1/t + κ)        (δ = √D t^(α/2) without drift and κ).

Here D is the diffusivity, b the drift, n the normal and φ the memory's symbol.

If δ is far below the size of a cell, all degrees overlook the layer alike. But the misfit is still
there to be read: a jump of u or of its flux, or a wall's condition that does not hold. The layer
that removes it is j exp(−distance / δ), with

    j = u − g  at a Dirichlet wall,      j = (D∇u·n + a u − g) / (a + D / δ)  at any other,

where g is the wall's data and a its Robin coefficient. At an inner facet, j combines half the jump
of u and δ / 2D times the jump of the flux.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from skfem import FacetBasis

from ...checks.types import Coefficients
from ...geometry.facets import facet_pairs, wall_basis
from ...spaces.discrete.discontinuous import Discontinuous
from ...spaces.stated.boundaries import open_facets
from ...spaces.stated.walls import Wall


@dataclass(frozen=True)
class Layer:
    """A thin layer along the facets of `side`.

    Its `height` j is shaped (facets, points), and its `width` δ has an entry for each facet.
    """

    side: FacetBasis
    height: np.ndarray
    width: np.ndarray


class LayerFinder:
    """Finds the hidden layers of states on `space`; on an adjoint one, they are densities."""

    def __init__(self, space: Discontinuous) -> None:
        self.space, self.basis = space, space.basis
        self.volumes = self.basis.dx.sum(axis=1)
        self.diffusivity, self.drift = cell_means(space)

    def of(self, u: Coefficients, t: float, rate: np.ndarray, unit: float) -> list[Layer]:
        """Return the boundary layers of `u` at the time `t`, with heights divided by `unit`.

        `rate` is φ(1/t + κ) in each cell. The list is empty if no layer can be too thin for its
        cell to show.
        """
        speed = np.linalg.norm(self.drift, axis=0)
        if not self._is_hidden(_width(self._least_diffusivity, speed, rate), self._diameters).any():
            return []
        layers = [*self._inner(u, rate), *self._outer(u, t, rate)]
        return [replace(each, height=each.height / unit) for each in layers]

    def squared_norms(self, layers: list[Layer]) -> np.ndarray:
        """Return the integral of each boundary layer's square, by local facet: (facets, cells)."""
        parts = [(each.height**2 * each.side.dx).sum(axis=1) * each.width / 2 for each in layers]
        return self._weights * self._by_cell(layers, parts)

    def integrals(self, layers: list[Layer], density: Coefficients) -> np.ndarray:
        """Return ∫ layer · |`density`| along each local facet of each cell, (facets, cells)."""
        parts = [
            each.width
            * (each.height * np.abs(each.side.interpolate(density)) * each.side.dx).sum(1)
            for each in layers
        ]
        return self._weights * self._by_cell(layers, parts)

    def values_near(self, layers: list[Layer], points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return each layer's largest value at the `points` in `cells`, (facets, cells)."""
        incidence, parts = self.basis.mesh.p2t.tocsr(), []
        for layer in layers:
            x, normals = np.asarray(layer.side.global_coordinates()), np.asarray(layer.side.normals)
            near = (incidence[layer.side.tind] @ incidence[cells].T).tocoo()
            offsets = points[:, near.col, None] - x[:, near.row]
            nearest = np.linalg.norm(offsets, axis=0).argmin(axis=1)
            across = np.abs((offsets * normals[:, near.row]).sum(axis=0))
            across = across[np.arange(near.nnz), nearest]
            values = layer.height[near.row, nearest] * np.exp(-across / layer.width[near.row])
            parts.append(np.zeros(len(layer.width)))
            np.maximum.at(parts[-1], near.row, values)
        return self._by_cell(layers, parts)

    def _inner(self, u: Coefficients, rate: np.ndarray) -> Iterator[Layer]:
        """Yield the boundary layers on the two sides of the interior facets."""
        values, fluxes = zip(*(self._traces(u, side) for side in self._pairs))
        widths, conductances, hidden = zip(*(self._scales(side, rate) for side in self._pairs))
        jump, kink = np.abs(values[0] - values[1]), np.abs(fluxes[0] - fluxes[1])
        passages, rows = self._passages
        for own, side in enumerate(self._pairs):  # the side that conducts less yields more
            height = np.hypot(conductances[1 - own] * jump, kink) / sum(conductances)
            # Each side of a membrane is a Robin wall.
            misfit = fluxes[own][rows] + passages[own] * (values[0] - values[1])[rows]
            height[rows] = np.abs(misfit) / (passages[own] + conductances[own][rows])
            yield Layer(side, height * hidden[own], widths[own])

    def _outer(self, u: Coefficients, t: float, rate: np.ndarray) -> Iterator[Layer]:
        """Yield the boundary layer along each wall (a boundary with its condition)."""
        for wall, side in self._walls:
            value, flux = self._traces(u, side)
            is_fed = bool(self.space.is_adjoint and wall and not wall.is_homogeneous)
            width, conductance, hidden = self._scales(side, rate, is_fed)
            data = wall.values(t) if wall else 0
            if wall and wall.is_dirichlet:
                height = np.abs(value - data)
            else:
                transfer = wall.transfer if wall else 0
                height = np.abs(flux + transfer * value - data) / (np.abs(transfer) + conductance)
            yield Layer(side, height * hidden, width)

    def _traces(self, u: Coefficients, side: FacetBasis) -> tuple[np.ndarray, np.ndarray]:
        """Return the value of `u` and its flux along the normal, at the points of `side`."""
        trace, normals = side.interpolate(u), np.asarray(side.normals)
        value, slope = np.asarray(trace), trace.grad
        flux = np.einsum("ifq,ijf,jfq->fq", normals, self.diffusivity[..., side.tind], slope)
        if self.space.is_adjoint:
            flux = flux - np.einsum("ifq,if->fq", normals, self.drift[:, side.tind]) * value
        return value, flux

    def _scales(
        self, side: FacetBasis, rate: np.ndarray, is_fed: bool = False
    ) -> tuple[np.ndarray, ...]:
        """Return each facet's layer width δ; and, as columns, D / δ and whether δ is unresolved.

        D is the diffusivity along the normal. A density misses the data of a wall that feeds its
        mobile part. That is no thin layer where the drift carries it inwards.
        """
        cells, normals = side.tind, np.asarray(side.normals).mean(axis=2)
        across = np.einsum("if,ijf,jf->f", normals, self.diffusivity[..., cells], normals)
        speed = (normals * self.drift[:, cells]).sum(axis=0)
        speed = np.maximum(speed, 0) if is_fed else np.abs(speed)
        depth = self.volumes[cells] / side.dx.sum(axis=1)
        width = np.minimum(_width(across, speed, rate[cells]), depth)
        return width, (across / width)[:, None], self._is_hidden(width, depth)[:, None]

    def _is_hidden(self, width: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Return whether a layer of this `width` is too thin to show in a cell of this `depth`."""
        return width < depth / (self.basis.elem.degree + 1)

    def _by_cell(self, layers: list[Layer], parts: list[np.ndarray]) -> np.ndarray:
        """Arrange `parts`, a value for each facet of each layer, as (local facets, cells)."""
        facets = self.basis.mesh.t2f
        total = np.zeros(facets.shape)
        for layer, part in zip(layers, parts):
            cells = layer.side.tind
            total[(facets[:, cells] == layer.side.find).argmax(axis=0), cells] = part
        return total

    @cached_property
    def _weights(self) -> np.ndarray:
        """The mean of the space's weight w in each cell."""
        return self.space.matrices.quadrature.dx.sum(axis=1) / self.volumes

    @cached_property
    def _least_diffusivity(self) -> np.ndarray:
        return np.linalg.eigvalsh(self.diffusivity.T)[:, 0]

    @cached_property
    def _diameters(self) -> np.ndarray:
        mesh = self.basis.mesh
        return np.ptp(mesh.p[:, mesh.t], axis=1).max(axis=0)

    @cached_property
    def _passages(self) -> tuple[np.ndarray, np.ndarray]:
        """The Robin coefficient on each side of the membranes, and their rows in `_pairs`."""
        boundary, facets = self.space.wall_fluxes.assembly.boundary, self._pairs[0].find
        order = np.argsort(facets)
        rows = order[np.searchsorted(facets[order], self.space.medium.across[0].facets)]
        return boundary.passage / boundary.areas[boundary.across], rows

    @cached_property
    def _pairs(self) -> list[FacetBasis]:
        """The bases on the two sides of the interior facets, including periodic ones."""
        return facet_pairs(self.basis, self.space.periodic)

    @cached_property
    def _walls(self) -> list[tuple[Wall | None, FacetBasis]]:
        """Each wall and its facet basis; None is for facets that reflect, with no condition."""
        walls: list[tuple[Wall | None, FacetBasis]] = [
            (w, w.basis) for w in self.space.medium.walls
        ]
        named = np.concatenate([[], *(wall.facets for wall in self.space.medium.walls)])
        rest = np.setdiff1d(open_facets(self.basis.mesh, self.space.periodic), named).astype(int)
        return [*walls, (None, wall_basis(self.basis, rest))] if len(rest) else walls


def cell_means(space: Discontinuous) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell means of the diffusivity, (dim, dim, cells), and the drift, (dim, cells)."""
    dim, cells = space.basis.mesh.dim(), space.basis.nelems
    return (
        np.broadcast_to(space.medium.diffusivity.mean(axis=-1), (dim, dim, cells)),
        np.broadcast_to(space.medium.drift.mean(axis=-1), (dim, cells)),
    )


def _width(diffusivity: np.ndarray, speed: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return the width δ that solves diffusivity / δ² − speed / δ = rate."""
    with np.errstate(divide="ignore"):
        return 2 * diffusivity / (speed + np.sqrt(speed**2 + 4 * diffusivity * rate))
