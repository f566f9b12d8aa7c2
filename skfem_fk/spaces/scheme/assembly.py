"""Assemble the LDG matrix of −L from dense blocks, a chunk of cells at a time."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ... import forms
from ...checks.limits import require_memory
from .blocks import Blocks, BlockSum, chunks
from .boundary import Boundary
from .diffusion import FluxElimination, doubles_per_cell
from .drift import Drift
from .integrals import ONE, FacetTerm, density
from .medium import Medium

# The temporary copies of one cell's blocks. Their memory matters if a cell is larger than a chunk.
_WORKING_COPIES = 8


class Assembly:
    """The matrices of the LDG scheme for a `medium`, each assembled when it is first needed."""

    def __init__(self, medium: Medium) -> None:
        self.medium = medium

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.medium)

    @cached_property
    def stiffness(self) -> sparse.bsr_matrix:
        """The stiffness matrix K, with one block for each pair of cells that are coupled."""
        medium, boundary = self.medium, self.boundary
        diffusion, size = FluxElimination(medium, boundary), medium.cells.size
        pattern = (diffusion.stencils.T @ diffusion.stencils).tocsr()
        if medium.membranes:
            sides = np.array([side.cells for side in medium.across])
            entries = np.ones(sides.size), (sides.ravel(), sides[::-1].ravel())
            pattern = pattern + sparse.csr_matrix(entries, pattern.shape)
        doubles = doubles_per_cell(medium)
        require_memory(
            _doubles_in_basis(medium) + pattern.nnz * size**2 + _WORKING_COPIES * doubles,
            "That is for the matrix of this basis alone. Use fewer cells or a lower degree.",
        )
        total, every = BlockSum(pattern, size), np.arange(medium.basis.nelems)
        for blocks in diffusion.upper_blocks():
            total.add(*blocks)

        held = density(forms.mass, ONE, ONE, weight=boundary.hold * boundary.transfer)
        walls = FacetTerm(boundary.faces, boundary.faces, (held * boundary.areas)[None])
        _add_facet_term(total, walls, doubles)
        total.mirror()
        for term in boundary.membrane_terms(boundary.hold) if medium.membranes else ():
            _add_facet_term(total, term, doubles)

        if medium.drift.any():
            drift = Drift(medium, boundary)
            for cells in chunks(every, doubles):
                total.add(*drift.blocks(cells))
            total.add(drift.layer_blocks())
        return total.finished()

    @cached_property
    def divergence(self) -> sparse.csr_matrix:
        """The divergence matrix B in (𝒟u, v) + B p = (f, v), for the flux p.

        𝒟 is the derivative in time. The forms of the gradient assemble to −Bᵀ.
        """
        return FluxElimination(self.medium, self.boundary).divergence(
            np.arange(self.medium.basis.nelems)
        )

    @cached_property
    def wall_divergence(self) -> sparse.csr_matrix:
        """The divergence matrix B, filled only in the flux columns of cells at Dirichlet walls."""
        cells = np.unique(self.boundary.faces.cells[self.boundary.is_fixed[:, 0]])
        return FluxElimination(self.medium, self.boundary).divergence(cells)


def _add_facet_term(total: BlockSum, term: FacetTerm, doubles: int) -> None:
    """Add the blocks of a facet `term` to `total`, in chunks of cells that need `doubles` each."""
    for cells in chunks(np.unique(term.rows.cells[term.facets]), doubles):
        rows, columns, data = term.blocks(cells)
        total.add(Blocks(rows, columns, data[:, 0]))


def _doubles_in_basis(medium: Medium) -> int:
    """Return the number of doubles in the gradients that the basis stores at all its points."""
    return medium.basis.dx.size * medium.cells.size * medium.cells.dim
