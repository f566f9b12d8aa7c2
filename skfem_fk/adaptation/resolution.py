"""Tell from the states alone, with no further solve, whether the cells that are read resolve them.

A cell that does not has large highest modes, and also large jumps to its neighbours or to its
Dirichlet values. Neither is enough by itself: a straight line of degree 1 has a highest mode, and
data that jump on a facet are represented exactly. So the smaller of the two counts.

The modes understate two errors. A layer of the width d, in a cell of size 1 and degree k, leaves
modes of only ((k + 1)² d)² times its height. Round a pole, the modes that are missing all add up.
And a front that a drift has carried through N cells looks smooth, since its jumps have dissipated
the missing energy on the way: that is (2k + 2) N times their present square.
"""

from dataclasses import dataclass

import numpy as np

from ..checks.accuracy import span, warn_inaccurate
from ..elements import is_simplex
from ..fields.delta import Delta, point_load
from ..fields.fits import INSET
from ..job import Answer
from ..spaces.discontinuous import Discontinuous
from ..spaces.scheme.integrals import Faces, on
from ..temporal.forward import Density
from ..temporal.varying import envelope
from .suitability import poles

_GROSS = 0.15  # of the largest value; mesh_sweep.py shows how that parts errors of 1 % and 20 %
_AT_A_ZERO = 0.3  # of the cell's values: what a reading at a wall or a zero crossing counts as


@dataclass(frozen=True)
class Resolution:
    """The `states` at `times`, which are infinite at the `poles`. Errors below `floor` pass."""

    space: Discontinuous
    times: np.ndarray
    ages: np.ndarray  # the Brownian time that has passed by then; 0 at an exit, which has no front
    states: np.ndarray
    poles: list[np.ndarray]
    floor: float
    is_density: bool  # then wall data act on its mobile part, and are not its own values

    def warn(self, cells: np.ndarray, X: np.ndarray, values: np.ndarray) -> None:
        """Warn if `values`, read at the reference points `X` of `cells`, may be grossly wrong."""
        basis, element = self.space.basis, self.space.basis.elem
        if not values.size:
            return
        cells, gains = self._gains(cells, X)
        modes = self.states.reshape(len(self.times), basis.nelems, -1)[:, cells]
        size = np.abs(modes).max() or 1.0  # keeps the squares in range
        squares = np.abs(modes / size) ** 2 * self.space.medium.cells.norms / basis.W.sum()
        degrees = (np.sum if is_simplex(element.refdom) else np.max)(element.modes, axis=1)
        highest = size * np.sqrt(squares @ (degrees == element.degree)) * (self.times > 0)[:, None]
        largest = max(np.abs(values).max(), _AT_A_ZERO * size * np.sqrt(squares.sum(axis=2).max()))
        allowed = _GROSS * largest + self.floor

        errors = np.zeros(len(self.times))
        for x in self.poles:
            load = point_load("source", Delta(x), self.space.locator).reshape(basis.nelems, -1)
            sums = 2 * (element.degree + 1) * highest * load[cells].any(axis=1)
            errors = np.maximum(errors, sums.max(axis=1))
        carried = np.sqrt(2 * (element.degree + 1) * np.floor(self._crossed(cells)))
        if (when := ((highest * gains.max(axis=1) > allowed) | (carried > 0)).any(axis=1)).any():
            jumps, is_inner = (
                self._jumps(when, cells),
                basis.mesh.f2t[1, basis.mesh.t2f.T[cells]] >= 0,
            )
            shown = np.minimum(highest[when, :, None] * gains, jumps)
            shown = np.maximum(shown, carried[when, :, None] * jumps * is_inner)
            errors[when] = np.maximum(errors[when], shown.max(axis=(1, 2)))
        if (wrong := errors > allowed).any():
            warn_inaccurate(
                f"The mesh is too coarse for these points{span(self.times[wrong])}: the highest "
                f"modes and the jumps of their cells suggest errors of {errors.max() / largest:.0%}"
                ". Solve again with mesh_tol= and points=, or refine the mesh there."
            )

    def _gains(self, cells: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell once, and by how much its modes may understate a layer at each facet."""
        refdom, degree = self.space.basis.mesh.refdom, self.space.basis.elem.degree
        distances = (refdom.normals @ refdom.p).max(axis=1) - (refdom.normals @ X).T
        cells, places = np.unique(cells, return_inverse=True)
        gains = np.full((len(cells), refdom.nfacets), 2.0)  # from a mode's trough to its peak
        np.maximum.at(gains, places, ((degree + 1) ** 2 * np.maximum(distances, INSET)) ** -2)
        return cells, gains

    def _crossed(self, cells: np.ndarray) -> np.ndarray:
        """Return how many cells the drift has passed before diffusion damps their highest mode."""
        basis, medium, dim = self.space.basis, self.space.medium, self.space.basis.mesh.dim()
        speeds = np.linalg.norm(on(medium.drift, cells), axis=0).mean(axis=1)
        widths, spreads = basis.dx[cells].sum(axis=1) ** (1 / dim), on(medium.diffusivity, cells)
        lives = (widths / (basis.elem.degree + 1)) ** 2 / np.trace(spreads).mean(axis=1)
        crossed = speeds / widths * np.minimum(self.ages[:, None], lives)
        return np.minimum(crossed, basis.nelems ** (1 / dim))

    def _jumps(self, when: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the mean jumps of some states, as (times, cells, their facets)."""
        medium, mesh, times = self.space.medium, self.space.basis.mesh, self.times[when]
        modes = self.states[when].reshape(len(times), mesh.nelements, -1)
        jumps = np.zeros((len(times), mesh.nfacets))

        def trace(faces: Faces, rows: np.ndarray) -> np.ndarray:
            return np.einsum("tfi,fiq->tfq", modes[:, faces.cells[rows]], faces.shapes(rows))

        first, second = medium.pairs
        rows = np.flatnonzero(np.isin(first.cells, cells) | np.isin(second.cells, cells))
        inner = np.abs(trace(first, rows) - trace(second, rows)).mean(axis=2)
        jumps[:, first.side.facets[rows]] = jumps[:, second.side.facets[rows]] = inner
        for wall in medium.walls if times[0] < np.inf else ():  # at an exit they have other values
            if wall.is_dirichlet and (wall.is_homogeneous or not self.is_density):
                own = trace(medium.outer, medium.rows(wall))
                given = [np.broadcast_to(wall.values(t), wall.points.shape) for t in times]
                jumps[:, wall.facets] = np.abs(own - given).mean(axis=2)
        return jumps[:, mesh.t2f[:, cells].T]


def resolution_of(answer: Answer) -> Resolution | None:
    """Return None if the mesh's error is known already, or the space has no modes."""
    job, space = answer.job, answer.space
    if answer.mesh_errors is not None or not isinstance(space, Discontinuous) or space.varying:
        return None
    floor = answer.goal.atol
    if job.points is None:  # then a tail is not even accurate in time
        floor += answer.goal.tol * np.abs(answer.states).max(initial=0.0)
    places = [x for name, x in poles(job).items() if name != "start"]  # that is only read
    ages, is_timed = np.zeros(len(answer.times)), (answer.times > 0) & (answer.times < np.inf)
    if space.medium.drift.any():
        ages[is_timed] = 1 / envelope(answer.system.memory).symbol(1 / answer.times[is_timed])
    is_density = type(answer.system) is Density
    return Resolution(space, answer.times, ages, answer.states, places, floor, is_density)
