"""Apply L to one state without assembling it, since a medium that depends on u is used only once.

The results are −K u, for the stiffness matrix K of the module `assembly` or `continuous`. For LDG,
they include the loads of the boundary data.
"""

import numpy as np

from .assembly import Assembly
from .boundary import Boundary
from .diffusion import solve_flux_mass
from .drift import Drift
from .medium import Medium
from .wall_loads import WallLoads


def continuous_action(medium: Medium, local: np.ndarray) -> np.ndarray:
    """Return each cell's part of −K u on continuous elements, without the boundary terms.

    `local` holds the coefficients of u. It and the result are (cells, functions).
    """
    cells, quadrature = medium.cells, medium.quadrature
    # Subtract a constant, or the gradient of a nearly constant state would be lost in rounding.
    slopes = (local - local[:, :1]) @ cells.gradients
    if _is_isotropic(medium.diffusivity):
        flux = _times(cells.metric, slopes)
        flux *= medium.diffusivity[0, 0] * quadrature.dx
    else:
        physical = _times(cells.inverses.swapaxes(0, 1), slopes)
        flux = _times(cells.inverses, _times(medium.diffusivity, physical) * quadrature.dx)
    loads = -(flux @ cells.gradients.swapaxes(1, 2)).sum(axis=0)
    if medium.drift.any():
        speeds = _times(cells.inverses, medium.drift)
        loads += quadrature.load((speeds * slopes).sum(axis=0)).reshape(loads.shape)
    return loads


def _is_isotropic(matrix: np.ndarray) -> bool:
    """Return whether a field of matrices, (dim, dim, …), is a multiple of the identity."""
    entries = np.ndindex(matrix.shape[:2])
    return all((matrix[i, j] == (matrix[0, 0] if i == j else 0)).all() for i, j in entries if i + j)


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return the product of a field of matrices and a field of vectors, point by point.

    ``np.einsum`` takes several times as long where it has to broadcast.
    """
    product = matrix[:, 0] * vector[0]
    for axis in range(1, len(vector)):
        product += matrix[:, axis] * vector[axis]
    return product


class Action:
    """Applies the LDG scheme for any coefficients, without assembling its matrix.

    The matrices that no coefficient changes are taken from the assembly `fixed`.
    """

    def __init__(self, fixed: Assembly) -> None:
        self.divergence, self.gradient = fixed.divergence, fixed.divergence.T.tocsr()
        self.walls = WallLoads(fixed, fixed, fixed.medium.walls) if fixed.medium.walls else None

    def __call__(self, medium: Medium, local: np.ndarray, t: float, adjoint: bool) -> np.ndarray:
        """Return −K u plus the load of the boundary data at `t`, for the coefficients `local`.

        `local` and the result are (cells, functions). With `adjoint`, the data enter as they do for
        a density; K is not transposed.
        """
        boundary, faces = Boundary(medium), medium.outer
        all_cells = np.arange(medium.basis.nelems)
        data = np.zeros(boundary.hold.shape[:1] + faces.W.shape)
        slopes = self.gradient @ local.ravel()
        if self.walls:
            values = [np.broadcast_to(w.values(t), w.points.shape) for w in medium.walls]
            data = data.astype(np.result_type(*values))
            data[self.walls.rows] = np.concatenate(values)
            slopes = slopes + self.walls.to_lift @ data[self.walls.rows].ravel()
        slopes = slopes.reshape(*local.shape, -1).swapaxes(1, 2)[:, None, :, :, None]
        flux = solve_flux_mass(medium, all_cells, slopes)[:, 0, :, :, 0].swapaxes(1, 2)
        load = -(self.divergence @ flux.ravel()).reshape(local.shape)

        shapes = faces.shapes()
        held = (
            boundary.hold * boundary.transfer * np.einsum("fi,fiq->fq", local[faces.cells], shapes)
        )
        fed = (boundary.release if adjoint else boundary.hold) * data
        parts = np.einsum("fq,fiq->fi", (fed - held) * boundary.areas * faces.W, shapes)
        load = load.astype(np.result_type(load, parts), copy=False)
        np.add.at(load, faces.cells, parts)

        terms = boundary.membrane_terms(boundary.hold) if medium.membranes else ()
        blocks = [term.blocks(all_cells) for term in terms]
        if medium.drift.any():
            drift = Drift(medium, boundary)
            blocks += [drift.layer_blocks(), *drift.blocks(all_cells)]
        for rows, columns, entries in blocks:
            entries = entries.reshape(-1, *entries.shape[-2:])
            np.subtract.at(load, rows, np.einsum("cij,cj->ci", entries, local[columns]))
        return load
