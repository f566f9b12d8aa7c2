"""Assemble the diffusion term of the LDG scheme, with its flux p = D∇u eliminated cell by cell.

B is the divergence matrix, which the ``divergence_*`` forms give, and G = Bᵀ. With the flux's mass
matrix M_p, the flux is p = M_p⁻¹ G u and the matrix of −∇·D∇ is Gᵀ M_p⁻¹ G. A cell's flux depends
on u in the cell itself, and in the neighbours that supply the numerical trace û on its facets.
These cells are its stencil, and it adds one dense block for every pair of them.

A weight w multiplies each integrand, with its value on the side of the flux.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse
from skfem import DiscreteField

from ... import forms
from .blocks import Blocks, chunks
from .boundary import Boundary
from .integrals import ONE, FacetTerm, density, on
from .medium import Medium


class FluxElimination:
    """Builds the matrices G, B and Gᵀ M_p⁻¹ G of the diffusion term, from dense blocks.

    A block of G is shaped (component of the flux, shape function of the flux, shape function of u).
    `terms` holds the facet integrals of G.
    """

    def __init__(self, medium: Medium, boundary: Boundary) -> None:
        self.medium, units = medium, _unit_fluxes(medium)
        pairs, outer = medium.pairs, medium.outer
        self.terms = []
        for sides in product((0, 1), repeat=2):
            flux, scalar = pairs[sides[0]], pairs[sides[1]]
            w = {"n": pairs[0].normals, "idx": sides, "sigma": medium.sigma}
            areas = pairs[0].areas * medium.weight.on(flux.side)
            integrand = density(forms.divergence_flux, units, ONE, **w)
            self.terms.append(FacetTerm(flux, scalar, integrand * areas))
        integrand = density(forms.divergence_wall, units, ONE, n=outer.normals)
        self.terms.append(FacetTerm(outer, outer, integrand * boundary.areas * boundary.is_fixed))

    @cached_property
    def stencils(self) -> sparse.csr_matrix:
        """A (cells, cells) matrix whose row c marks the cells on which the flux in c depends."""
        every = np.arange(self.medium.basis.nelems)
        rows = np.concatenate([every, *(term.rows.cells[term.facets] for term in self.terms)])
        columns = np.concatenate([every, *(term.columns.cells[term.facets] for term in self.terms)])
        return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)))

    def gradient(self, cells: np.ndarray) -> Blocks:
        """Return the blocks of the LDG gradient matrix G, in the rows of the fluxes of `cells`."""
        medium = self.medium
        inverse, volumes = medium.cells.maps(cells)
        slopes = DiscreteField(ONE, grad=inverse.swapaxes(0, 1))
        integrand = density(forms.divergence_volume, _unit_fluxes(medium)[:, :, None], slopes)
        inside = medium.cells.slopes(integrand * volumes * on(medium.weight.values, cells))
        return Blocks.sum([Blocks(cells, cells, inside), *(t.blocks(cells) for t in self.terms)])

    def upper_blocks(self) -> Iterator[list[Blocks]]:
        """Yield the diffusion matrix's blocks on and above the diagonal, in chunks of cells.

        That matrix is Gᵀ M_p⁻¹ G, with the LDG gradient matrix G and the flux's mass matrix M_p.
        """
        medium, widths = self.medium, np.diff(self.stencils.indptr)
        for width in np.unique(widths):
            for cells in chunks(np.flatnonzero(widths == width), doubles_per_cell(medium)):
                _, columns, data = self.gradient(cells)
                columns, data = columns.reshape(-1, width), data.reshape(-1, width, *data.shape[1:])
                shape = (len(cells), width, -1, medium.cells.size)
                gradients = data.reshape(shape).swapaxes(2, 3)
                fluxes = solve_flux_mass(medium, cells, data).reshape(shape)
                yield [
                    Blocks(columns[:, i], columns[:, j], gradients[:, i] @ fluxes[:, j])
                    for i, j in combinations_with_replacement(range(width), 2)
                ]

    def divergence(self, cells: np.ndarray) -> sparse.csr_matrix:
        """Return the divergence matrix B, filled only in the flux columns of the sorted `cells`."""
        count, size, dim = self.medium.basis.nelems, self.medium.cells.size, len(self.medium.drift)
        parts = [sparse.csr_matrix((0, count * size))]
        for chunk in chunks(cells, doubles_per_cell(self.medium)):
            rows, columns, data = self.gradient(chunk)
            blocks = Blocks(np.searchsorted(chunk, rows), columns, interleaved(data))
            parts.append(blocks.matrix(len(chunk), count))
        stacked = sparse.vstack(parts, format="csr").T.tocsr()
        fluxes = (cells[:, None].astype(np.int64) * size * dim + np.arange(size * dim)).ravel()
        entries = (stacked.data, fluxes[stacked.indices], stacked.indptr)
        return sparse.csr_matrix(entries, (count * size, count * size * dim))


def solve_flux_mass(medium: Medium, cells: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Apply M_p⁻¹, the inverse mass matrix of the flux, to `loads` in each of the `cells`.

    `loads` and the result are (cells, any, components, functions, any).
    """
    if not medium.diffusivity.any():  # an immobile species
        return 0 * loads
    units, (count, width, dim, size, _) = _unit_fluxes(medium), loads.shape
    resistivity = on(medium.resistivity, cells)
    integrand = density(forms.flux_mass, units[:, None], units[:, :, None], resistivity=resistivity)
    integrand = integrand * medium.cells.maps(cells)[1] * on(medium.weight.values, cells)
    if medium.is_diagonal:
        integrand = integrand[range(dim), range(dim)]
        if integrand.shape[-1] == 1:
            return loads / (integrand.swapaxes(0, 1) * medium.cells.norms)[:, None, :, :, None]
        if (integrand == integrand[:1]).all():  # one inverse serves all components
            integrand = integrand[:1]
        return np.linalg.inv(medium.cells.masses(integrand))[:, None] @ loads
    if integrand.shape[-1] == 1:
        inverse = np.linalg.inv(integrand[..., 0].transpose(2, 0, 1))
        mixed = inverse[:, None] @ loads.reshape(count, width, dim, -1)
        return mixed.reshape(loads.shape) / medium.cells.norms[:, None]
    masses = medium.cells.masses(integrand.reshape(dim * dim, count, -1))
    masses = masses.reshape(count, dim, dim, size, size).swapaxes(2, 3)
    inverse = np.linalg.inv(masses.reshape(count, 1, dim * size, dim * size))
    return (inverse @ loads.reshape(count, width, dim * size, -1)).reshape(loads.shape)


def interleaved(data: np.ndarray) -> np.ndarray:
    """Number the rows of flux blocks as ElementVector does: by function, then by component."""
    count, dim, size, width = data.shape
    return data.swapaxes(1, 2).reshape(count, size * dim, width)


def doubles_per_cell(medium: Medium) -> int:
    """Return the most entries that the LDG gradient matrix can have in the rows of one cell."""
    return (medium.basis.mesh.refdom.nfacets + 1) * medium.cells.dim * medium.cells.size**2


def _unit_fluxes(medium: Medium) -> np.ndarray:
    """Return the unit vector of each axis as a constant field, (dim, dim, 1, 1)."""
    return np.eye(medium.cells.dim)[:, :, None, None]
