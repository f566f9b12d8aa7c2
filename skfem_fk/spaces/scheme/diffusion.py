"""The diffusion, with its flux eliminated cell by cell.

With G = Bᵀ, which the ``divergence_*`` forms give, and the flux's mass matrix M_p, the flux is
p = M_p⁻¹ G u and the matrix of −∇·D∇ is Gᵀ M_p⁻¹ G. A cell's flux depends on its own u and on that
of the neighbours which give it û. So each cell adds one dense block for every two of those.

A weight w multiplies each integrand, with its value on the side of the flux.
"""

from itertools import product

import numpy as np
from scipy import sparse
from skfem import DiscreteField

from ... import forms
from .blocks import Blocks, chunks
from .boundary import Boundary
from .integrals import ONE, FacetTerm, density, on
from .medium import Medium


class Diffusion:
    """Blocks of G are shaped (component of the flux, its function, the function of u)."""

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

    def pattern(self) -> sparse.csr_matrix:
        """Return a matrix with an entry for each two cells that share a flux."""
        every = np.arange(self.medium.basis.nelems)
        rows = np.concatenate([every, *(term.rows.cells[term.facets] for term in self.terms)])
        columns = np.concatenate([every, *(term.columns.cells[term.facets] for term in self.terms)])
        uses = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)))
        return (uses.T @ uses).tocsr()

    def gradient(self, cells: np.ndarray) -> Blocks:
        """Return G in the rows of the fluxes of `cells`."""
        medium = self.medium
        inverse, volumes = medium.cells.maps(cells)
        slopes = DiscreteField(ONE, grad=inverse.swapaxes(0, 1))
        integrand = density(forms.divergence_volume, _unit_fluxes(medium)[:, :, None], slopes)
        inside = medium.cells.slopes(integrand * volumes * on(medium.weight.values, cells))
        return Blocks.sum([Blocks(cells, cells, inside), *(t.blocks(cells) for t in self.terms)])

    def upper_blocks(self, cells: np.ndarray) -> Blocks:
        """Return what the fluxes of `cells` add to K, on and above its diagonal of blocks."""
        rows, columns, gradients = self.gradient(cells)
        shape = (len(rows), -1, self.medium.cells.size)
        fluxes = solve_flux_mass(self.medium, rows, gradients).reshape(shape)
        # The blocks are sorted, so each is paired with itself and the later ones of its row.
        offsets = np.arange(self.medium.basis.mesh.refdom.nfacets + 1)
        ends = np.searchsorted(rows, rows, side="right")
        first, offset = np.nonzero(np.arange(len(rows))[:, None] + offsets < ends[:, None])
        second = first + offset
        data = gradients.reshape(shape)[first].swapaxes(1, 2) @ fluxes[second]
        return Blocks(columns[first], columns[second], data)

    def divergence(self, cells: np.ndarray) -> sparse.csr_matrix:
        """Return B, with zeros in the columns of all fluxes but those of the sorted `cells`."""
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


def solve_flux_mass(medium: Medium, owners: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Apply M_p⁻¹ to `loads`, (owners, components, functions, any), of the cells `owners`."""
    cells, which = np.unique(owners, return_inverse=True)
    units, (count, dim, size, _) = _unit_fluxes(medium), loads.shape
    resistivity = on(medium.resistivity, cells)
    integrand = density(forms.flux_mass, units[:, None], units[:, :, None], resistivity=resistivity)
    integrand = integrand * medium.cells.maps(cells)[1] * on(medium.weight.values, cells)
    if integrand.shape[-1] == 1:
        inverse = np.linalg.inv(integrand[..., 0].transpose(2, 0, 1))
        mixed = inverse[which] @ loads.reshape(count, dim, -1)
        return mixed.reshape(loads.shape) / medium.cells.norms[:, None]
    if medium.is_diagonal:
        return np.linalg.inv(medium.cells.masses(integrand[range(dim), range(dim)]))[which] @ loads
    masses = medium.cells.masses(integrand.reshape(dim * dim, len(cells), -1))
    masses = masses.reshape(-1, dim, dim, size, size).swapaxes(2, 3)
    inverse = np.linalg.inv(masses.reshape(-1, dim * size, dim * size))
    return (inverse[which] @ loads.reshape(count, dim * size, -1)).reshape(loads.shape)


def interleaved(data: np.ndarray) -> np.ndarray:
    """Number the rows of flux blocks as ElementVector does: by function, then by component."""
    count, dim, size, width = data.shape
    return data.swapaxes(1, 2).reshape(count, size * dim, width)


def doubles_per_cell(medium: Medium) -> int:
    """Return the most that the blocks of G in one cell's row can hold."""
    return (medium.basis.mesh.refdom.nfacets + 1) * medium.cells.dim * medium.cells.size**2


def _unit_fluxes(medium: Medium) -> np.ndarray:
    return np.eye(medium.cells.dim)[:, :, None, None]
