"""Derivatives of the cell integrals by the diffusivity, the drift and the exchange rates.

Each is a `Pairing` of the state u with the adjoint v. w is the weight of the measure.
"""

from functools import partial

import numpy as np

from ...linalg import product
from ..discrete.discontinuous import Discontinuous
from ..discrete.generated import Generated
from ..scheme.continuous import cell_blocks
from ..scheme.diffusion import solve_flux_mass
from .pairing import Operand, Pairing


def diffusion_in_cells(space: Generated) -> Pairing:
    """Return the pairing −∫ w ∇v·∇u of each cell; on `LDG`, with the scheme's own gradients."""
    medium = space.medium
    unit = medium.with_fields(np.eye(len(medium.drift))[:, :, None, None], 0 * medium.drift, [])
    if not isinstance(space, Discontinuous):
        return _of_blocks(space, -cell_blocks(unit))
    cells, gradient = np.arange(space.basis.nelems), space.wall_fluxes.matrices.divergence.T.tocsr()
    walls, table = space.wall_fluxes.all_walls, medium.quadrature.table

    def slopes(x: Operand) -> np.ndarray:
        """Return the gradient of `x` tested with the basis, (cells, functions · components, n)."""
        loads = product(gradient, x.u)
        if medium.walls:
            loads = loads + product(walls.to_lift, x.data[walls.rows].reshape(-1, x.u.shape[1]))
        return loads.reshape(len(cells), -1, x.u.shape[1])

    def flux_derivative(x: Operand) -> np.ndarray:
        """Return the derivative of the LDG flux of `x` by D, in the shape of `slopes`.

        The flux is M⁻¹ times the `slopes`, where M is the mass matrix with the weight w D⁻¹. The
        derivative of M⁻¹ is M⁻¹ N M⁻¹, where N is the mass matrix with the weight w D⁻².
        """
        loads = slopes(x).reshape(len(cells), 1, len(table), len(medium.drift), -1).swapaxes(2, 3)
        if medium.diffusivity.shape[-1] == 1:  # D is constant in each cell, so M⁻¹ is linear in it
            flux = solve_flux_mass(unit, cells, loads)[:, 0]
        else:
            values = _real_product(table.T, solve_flux_mass(medium, cells, loads)[:, 0])
            squares = np.einsum("ij...,jk...->ik...", medium.resistivity, medium.resistivity)
            values = np.einsum("ijcq,cjqn->ciqn", squares * medium.quadrature.dx, values)
            flux = solve_flux_mass(medium, cells, _real_product(table, values)[:, None])[:, 0]
        return flux.swapaxes(1, 2).reshape(len(cells), -1, x.u.shape[1])

    return Pairing(slopes, flux_derivative, -np.ones((1, 1)), cells)


def drift_in_cells(space: Generated, axis: int) -> Pairing:
    """Return the pairing ∫ w v ∂u/∂x of each cell along an `axis`; for a density, u and v swap."""
    medium = space.medium
    unit = np.eye(len(medium.drift))[axis, :, None, None]
    return _of_blocks(space, -cell_blocks(medium.with_fields(0 * medium.diffusivity, unit, [])))


def mass_in_cells(space: Generated) -> Pairing:
    """Return the pairing ∫ w v u of each cell."""
    return _of_blocks(space, space.medium.quadrature.blocks(1.0))


def in_cells(dofs: np.ndarray, x: Operand) -> np.ndarray:
    """Return the coefficients of each cell, (cells, functions, n)."""
    return x.u.take(dofs, axis=0)


def _of_blocks(space: Generated, blocks: np.ndarray) -> Pairing:
    """Return the pairing vᵀ A u, given each cell's matrix A as (cells, test, trial functions)."""
    local = partial(in_cells, space.whole.dofs)
    blocks = blocks.swapaxes(1, 2) if space.is_adjoint else blocks
    cells = np.arange(len(blocks))
    return Pairing(local, lambda x: _real_product(blocks, local(x)), np.ones((1, 1)), cells)


def _real_product(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return ``matrices @ columns``, without making the real `matrices` complex."""
    return (matrices @ np.ascontiguousarray(columns, complex).view(float)).view(complex)
