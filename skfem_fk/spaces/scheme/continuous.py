"""Assemble the cell integrals (w D∇u, ∇v) − (w b·∇u, v) for continuous elements."""

import numpy as np
from scipy import sparse

from ...checks.accuracy import warn_inaccurate
from ...elements import degree_of
from ...geometry.evaluation import is_embedded
from ...geometry.periodic import format_point
from ...linalg import Quadrature
from .blocks import chunks
from .integrals import on
from .medium import Medium


def cell_matrix(medium: Medium, quadrature: Quadrature) -> sparse.csr_matrix:
    """Return the sparse matrix of the cell integrals, on the unknowns of `quadrature`."""
    return quadrature.assembled(cell_blocks(medium))


def cell_blocks(medium: Medium) -> np.ndarray:
    """Return the matrix of each cell, (cells, test functions, trial functions)."""
    basis, cells = medium.basis, medium.cells
    blocks = np.zeros((basis.nelems, cells.size, cells.size))
    diffuses, drifts = medium.diffusivity.any(), medium.drift.any()
    for part in chunks(np.arange(basis.nelems), cells.size * cells.dim * len(basis.W)):
        inverse, volumes = cells.maps(part)
        volumes = volumes * on(medium.weight.values, part)
        if diffuses:
            flux = np.einsum("ij...,sj...->si...", on(medium.diffusivity, part), inverse)
            metric = np.einsum("ri...,si...->rs...", inverse, flux)
            blocks[part] = cells.stiffnesses(metric * volumes)
        if drifts:
            speeds = np.einsum("ri...,i...->r...", inverse, on(medium.drift, part))
            blocks[part] -= cells.slopes((speeds * volumes)[None])[:, 0]
    return blocks


def resolves_drift(medium: Medium) -> bool:
    """Return whether the mesh resolves the drift, and warn if it does not.

    It does if the Péclet number |b| h / 2D is at most 1, where h is the distance between nodes
    along the drift.
    """
    if not medium.drift.any():
        return True
    basis, drift = medium.basis, medium.drift
    inverse = medium.cells.maps(np.arange(basis.nelems))[0]
    crossings = np.abs(np.einsum("ri...,i...->r...", inverse, drift)).max(axis=0)  # |b| / h
    strength = np.einsum("i...,ij...,j...->...", drift, medium.resistivity, drift)  # |b|² / D
    numbers = strength / np.where(crossings, 2 * degree_of(basis.elem) * crossings, 1)
    if (largest := numbers.max().round(2)) > 1:
        centre = basis.mesh.p[:, basis.mesh.t[:, numbers.max(axis=1).argmax()]].mean(axis=1)
        other = ", or use LDG, which is stable at any drift"
        warn_inaccurate(
            f"drift is too strong for continuous elements near {format_point(centre)}: "
            f"the Péclet number is {largest:.3g}, and above 1 the solution may oscillate. Refine "
            f"the mesh by that factor{'' if is_embedded(basis.mesh) else other}."
        )
    return largest <= 1
