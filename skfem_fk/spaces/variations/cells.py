"""The derivatives of the integrals over cells, by D, by the drift and by an exchange."""

from functools import partial

import numpy as np

from ...linalg import product
from ..discrete.discontinuous import Discontinuous
from ..discrete.generated import Generated
from ..scheme.continuous import cell_blocks
from ..scheme.diffusion import solve_flux_mass
from .pairing import Operand, Pairing


def diffusion_in_cells(space: Generated) -> Pairing:
    """Return −∫ w ∇v·∇u; on `LDG`, with the scheme's own gradients."""
    medium = space.medium
    unit = medium.with_fields(np.eye(len(medium.drift))[:, :, None, None], 0 * medium.drift, [])
    if not isinstance(space, Discontinuous):
        return _of_blocks(space, -cell_blocks(unit))
    cells, gradient = np.arange(space.basis.nelems), space.exchange.matrices.divergence.T.tocsr()
    walls, table = space.exchange.all_walls, medium.quadrature.table

    def slopes(x: Operand) -> np.ndarray:
        """Return the integrals of the gradient, (cells, functions · components, n)."""
        loads = product(gradient, x.u)
        if medium.walls:
            loads = loads + product(walls.to_lift, x.data[walls.rows].reshape(-1, x.u.shape[1]))
        return loads.reshape(len(cells), -1, x.u.shape[1])

    def response(x: Operand) -> np.ndarray:
        """The flux is M⁻¹ times the `slopes`, with M = ∫ w D⁻¹; and ∂M⁻¹ = M⁻¹ (∫ w D⁻²) M⁻¹."""
        loads = slopes(x).reshape(len(cells), 1, len(table), len(medium.drift), -1).swapaxes(2, 3)
        if medium.diffusivity.shape[-1] == 1:  # D is constant in each cell, so M⁻¹ is linear in it
            flux = solve_flux_mass(unit, cells, loads)[:, 0]
        else:
            values = _real_product(table.T, solve_flux_mass(medium, cells, loads)[:, 0])
            squares = np.einsum("ij...,jk...->ik...", medium.resistivity, medium.resistivity)
            values = np.einsum("ijcq,cjqn->ciqn", squares * medium.quadrature.dx, values)
            flux = solve_flux_mass(medium, cells, _real_product(table, values)[:, None])[:, 0]
        return flux.swapaxes(1, 2).reshape(len(cells), -1, x.u.shape[1])

    return Pairing(slopes, response, -np.ones((1, 1)), cells)


def drift_in_cells(space: Generated, axis: int) -> Pairing:
    """Return ∫ w v ∂u/∂x along an `axis`. For a density, u and v change places."""
    medium = space.medium
    unit = np.eye(len(medium.drift))[axis, :, None, None]
    return _of_blocks(space, -cell_blocks(medium.with_fields(0 * medium.diffusivity, unit, [])))


def mass_in_cells(space: Generated) -> Pairing:
    """Return ∫ w v u."""
    return _of_blocks(space, space.medium.quadrature.blocks(1.0))


def in_cells(dofs: np.ndarray, x: Operand) -> np.ndarray:
    """Return the coefficients of each cell, (cells, functions, n)."""
    return x.u.take(dofs, axis=0)


def _of_blocks(space: Generated, blocks: np.ndarray) -> Pairing:
    """Return the pairing by a matrix for each cell, whose rows are those of the test functions."""
    local = partial(in_cells, space.whole.dofs)
    blocks = blocks.swapaxes(1, 2) if space.is_adjoint else blocks
    cells = np.arange(len(blocks))
    return Pairing(local, lambda x: _real_product(blocks, local(x)), np.ones((1, 1)), cells)


def _real_product(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return ``matrices @ columns``, without making the real `matrices` complex."""
    return (matrices @ np.ascontiguousarray(columns, complex).view(float)).view(complex)
