"""Apply L to one state without assembling it, since a medium that depends on u is used only once.

The results are −K u plus the loads of the walls, for the K of `assembly` and of `continuous`.
"""

import numpy as np

from ...checks.types import Coefficients, Load
from ...linalg import Quadrature
from .assembly import Assembly
from .boundary import Boundary
from .diffusion import solve_flux_mass
from .drift import Drift
from .medium import Medium
from .wall_loads import WallLoads


def continuous_action(medium: Medium, whole: Quadrature, u: Coefficients) -> Load:
    """Return that of the cells."""
    cells, (inverse, _) = medium.cells, medium.cells.maps(np.arange(medium.basis.nelems))
    slopes = _times(inverse.swapaxes(0, 1), u[whole.dofs] @ cells.gradients)
    flux = _times(medium.diffusivity, slopes) * whole.dx
    local = _times(inverse, flux) @ cells.gradients.swapaxes(1, 2)
    load = np.zeros(len(u), local.dtype)
    np.subtract.at(load, whole.dofs, local.sum(axis=0))
    return load + whole.load((medium.drift * slopes).sum(axis=0)) if medium.drift.any() else load


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply point by point; einsum takes several times as long where it has to broadcast."""
    return sum(matrix[:, axis] * part for axis, part in enumerate(vector))  # type: ignore[return-value]


class Action:
    """That of the LDG scheme. It takes from a `fixed` assembly what no coefficient changes."""

    def __init__(self, fixed: Assembly) -> None:
        self.divergence, self.gradient = fixed.divergence, fixed.divergence.T.tocsr()
        self.walls = WallLoads(fixed, fixed, fixed.medium.walls) if fixed.medium.walls else None

    def __call__(self, medium: Medium, u: Coefficients, t: float, adjoint: bool) -> Load:
        boundary, faces, every = Boundary(medium), medium.outer, np.arange(medium.basis.nelems)
        local, data = u.reshape(len(every), -1), np.zeros(boundary.hold.shape[:1] + faces.W.shape)
        slopes = self.gradient @ u
        if self.walls:
            values = [np.broadcast_to(w.values(t), w.points.shape) for w in medium.walls]
            data = data.astype(np.result_type(*values))
            data[self.walls.rows] = np.concatenate(values)
            slopes = slopes + self.walls.to_lift @ data[self.walls.rows].ravel()
        slopes = slopes.reshape(*local.shape, -1).swapaxes(1, 2)[:, None, :, :, None]
        flux = solve_flux_mass(medium, every, slopes)[:, 0, :, :, 0].swapaxes(1, 2)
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
        blocks = [term.blocks(every) for term in terms]
        if medium.drift.any():
            drift = Drift(medium, boundary)
            blocks += [drift.layer_blocks(), *drift.blocks(every)]
        for rows, columns, entries in blocks:
            entries = entries.reshape(-1, *entries.shape[-2:])
            np.subtract.at(load, rows, np.einsum("cij,cj->ci", entries, local[columns]))
        return load.ravel()
