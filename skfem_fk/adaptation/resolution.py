"""Warn if the cells that are read do not resolve the solution, judging by its states alone.

An unresolved cell has large highest modes (coefficients of the highest degree), and also large
`jumps` to its neighbours or to its Dirichlet values. Neither is enough by itself: a straight line
of degree 1 has a highest mode, and data that jump on a facet are represented exactly. So the
smaller of the two counts. A facet tells nothing if the true solution jumps there too.

The modes understate two errors. A layer of the width d, in a cell of size 1 and degree k, leaves
modes of only ((k + 1)² d)² times its height. Round a pole, the modes that are missing all add up.
And a front that a drift has carried through N cells looks smooth, since its jumps have dissipated
the missing energy on the way: that is (2k + 2) N times their present square.
"""

from dataclasses import dataclass

import numpy as np

from ..checks.accuracy import span, warn_inaccurate
from ..checks.machine import ROUNDING
from ..checks.types import Values
from ..core.terms import Datum
from ..elements import MODAL_ELEMENTS, degree_of, is_simplex
from ..fields.delta import Delta, touching_cells
from ..fields.fits import INSET
from ..geometry.evaluation import mode_table, shape_values
from ..job import Answer
from ..memories.varying import MemoryField, envelope
from ..spaces.discrete.galerkin import Galerkin
from ..spaces.discrete.generated import Generated
from ..spaces.discrete.readings import Integral
from ..spaces.scheme.integrals import on
from ..spaces.stated.walls import Wall
from .jumps import jumping_facets, slope_jumps, value_jumps
from .suitability import poles

# Warn of errors above this share of the largest value. mesh_sweep.py shows how well that separates
# true errors of 1 % from those of 20 %.
_GROSS = 0.15
_AT_A_ZERO = 0.3  # a reading at a wall or a zero crossing counts as this share of its cell's values
# Warn of errors above this share of the largest integral, as for data that the mesh does not see.
_GROSS_INTEGRAL = 0.01


@dataclass(frozen=True)
class Resolution:
    """Checks whether the mesh is far too coarse for the `states` of one species at `times`.

    It needs no further solve. Errors below `floor` cause no warning.
    """

    space: Generated
    times: np.ndarray
    ages: np.ndarray  # the Brownian time that has passed by then; 0 at an exit, which has no front
    states: np.ndarray
    poles: list[np.ndarray]  # the places at which the true solution is infinite
    factors: list[Values]  # the fields with which the true solution jumps
    floor: float
    walls: list[Wall]  # the Dirichlet boundaries whose values the states must take

    def warn_of_values(self, cells: np.ndarray, X: np.ndarray, values: np.ndarray) -> None:
        """Warn if `values`, read at the reference points `X` of `cells`, may be grossly wrong."""
        mesh = self.space.basis.mesh
        if not values.size or not len(cells):
            return
        cells, gains = self._gains(cells, X)
        highest, size = self._highest_modes(cells)
        largest = max(np.abs(values).max(), _AT_A_ZERO * size)
        allowed = _GROSS * largest + self.floor

        errors = np.zeros(len(self.times))
        for x in self.poles:
            is_touching = np.isin(cells, touching_cells("source", Delta(x), self.space.locator)[0])
            sums = 2 * (self._degree + 1) * highest * is_touching
            errors = np.maximum(errors, sums.max(axis=1))
        carried = np.sqrt(2 * (self._degree + 1) * np.floor(self._crossed(cells)))
        is_suspect = (highest * gains.max(axis=1) > allowed) | (carried > 0)
        if (when := is_suspect.any(axis=1)).any():
            jumps = self._jumps(when, cells)
            is_inner = mesh.f2t[1, mesh.t2f.T[cells]] >= 0
            shown = np.minimum(highest[when, :, None] * gains, jumps)
            shown = np.maximum(shown, carried[when, :, None] * jumps * is_inner)
            errors[when] = np.maximum(errors[when], shown.max(axis=(1, 2)))
        if (wrong := errors > allowed).any():
            remedy = "Solve again with mesh_tol= and points=, or refine the mesh there"
            warn_inaccurate(
                f"The mesh is too coarse for these points{span(self.times[wrong])}: the highest "
                f"modes and the jumps of their cells suggest errors of {errors.max() / largest:.0%}"
                f". {remedy if self._may_adapt else 'Refine the mesh there'}."
            )

    def warn_of_integrals(self, integral: Integral, values: np.ndarray) -> None:
        """Warn if continuous elements smear u enough to change the `values` of an integral.

        What does not move is the L² projection P u of its true values, and no diffusion mends that.
        The integral with a factor f then errs by ∫ (f − P f) (u − P u). That is ‖f − P f‖² times
        the height of u's jump in units of f's, which shows in the kinks of the two projections.
        """
        space, whole = self.space, self.space.whole
        may_jump = space.is_immobile or self.factors
        if not (isinstance(space, Galerkin) and may_jump and values.size):
            return
        factor = integral.factor(self.times[-1])
        projected = whole.project(factor)
        amount = np.vdot(whole.dx, np.abs(factor))
        lost = (np.abs(factor - whole.sample(projected)) ** 2 * whole.dx).sum(axis=1)
        cells = np.flatnonzero(lost > ROUNDING * np.vdot(factor, whole.dx * factor).real)
        if not len(cells):
            return
        jumps = slope_jumps(space, np.vstack([projected, self.states]), cells)
        errors = lost.sum() * (jumps[1:] @ jumps[0]) / (jumps[0] @ jumps[0] or np.inf)
        rounding = ROUNDING * np.abs(self.states).max()
        allowed = _GROSS_INTEGRAL * np.abs(values).max() + (self.floor + rounding) * amount
        if (wrong := errors > allowed).any():
            remedy = "Use LDG, with the jumps on facets, or solve again with mesh_tol="
            warn_inaccurate(
                f"The mesh is too coarse for this integral{span(self.times[wrong])}: what is "
                "immobile or waits keeps its jumps, continuous elements smear them, and the mean "
                f"over these cells may be off by {errors.max() / amount:.2g}. "
                f"{remedy if self._may_adapt else 'Refine the mesh at the jumps'}."
            )

    @property
    def _may_adapt(self) -> bool:
        """Whether `mesh_tol` is available, so that a warning may recommend it."""
        return not (self.space.lacks_ldg or self.space.comm)

    @property
    def _degree(self) -> int:
        return degree_of(self.space.basis.elem)

    def _highest_modes(self, cells: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the root mean square of u's terms of top degree, (times, cells), and a scale.

        The scale is the largest root mean square of u itself in any of these `cells`.
        """
        basis = self.space.basis
        element = MODAL_ELEMENTS[basis.mesh.refdom](self._degree)
        modes = self.states[:, basis.element_dofs[:, cells].T]
        if isinstance(self.space, Galerkin):
            X, weights = element.quadrature()
            table, shapes = mode_table(element, X), shape_values(basis, X[:, None], cells[:1])[:, 0]
            norms = table**2 @ weights
            modes = modes @ (shapes @ (table * weights).T / norms)
        else:
            norms = self.space.medium.cells.norms
        size = np.abs(modes).max() or 1.0  # keeps the squares in range
        squares = np.abs(modes / size) ** 2 * norms / basis.W.sum()
        degrees = (np.sum if is_simplex(element.refdom) else np.max)(element.modes, axis=1)
        is_judged = (self.times > 0) | self.space.is_immobile
        highest = size * np.sqrt(squares @ (degrees == element.degree)) * is_judged[:, None]
        return highest, size * np.sqrt(squares.sum(axis=2).max())

    def _gains(self, cells: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct `cells`, and factors from u's terms of top degree to its error.

        Those terms understate a thin boundary layer. The factors are shaped (cells, facets), and
        grow as a reference point `X` nears a facet.
        """
        refdom, degree = self.space.basis.mesh.refdom, self._degree
        distances = (refdom.normals @ refdom.p).max(axis=1) - (refdom.normals @ X).T
        cells, places = np.unique(cells, return_inverse=True)
        gains = np.full((len(cells), refdom.nfacets), 2.0)  # from a mode's trough to its peak
        np.maximum.at(gains, places, ((degree + 1) ** 2 * np.maximum(distances, INSET)) ** -2)
        return cells, gains

    def _crossed(self, cells: np.ndarray) -> np.ndarray:
        """Return how many cells the drift passes before diffusion damps u's top-degree terms.

        The result is shaped (times, cells).
        """
        basis, medium, dim = self.space.basis, self.space.medium, self.space.basis.mesh.dim()
        if not self.ages.any():
            return np.zeros((len(self.times), len(cells)))
        speeds = np.linalg.norm(on(medium.drift, cells), axis=0).mean(axis=1)
        widths, spreads = basis.dx[cells].sum(axis=1) ** (1 / dim), on(medium.diffusivity, cells)
        lives = (widths / (self._degree + 1)) ** 2 / np.trace(spreads).mean(axis=1)
        crossed = speeds / widths * np.minimum(self.ages[:, None], lives)
        return np.minimum(crossed, basis.nelems ** (1 / dim))

    def _jumps(self, when: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the jumps round `cells` at the times in `when`, as (times, cells, facets)."""
        space, mesh = self.space, self.space.basis.mesh
        states, facets = self.states[when], mesh.t2f.T[cells]
        if isinstance(space, Galerkin):
            if not is_simplex(mesh.refdom) or mesh.dim() == 1:
                return slope_jumps(space, states, cells)[:, facets]
            # A layer along a facet bends u on the far side of the next cell.
            beside = np.where(mesh.f2t[:, facets] < 0, cells[:, None], mesh.f2t[:, facets])
            jumps = slope_jumps(space, states, beside.ravel())
            return jumps[:, mesh.t2f[:, beside]].max(axis=(1, 2))
        jumps = value_jumps(space, states, cells, self.times[when], self.walls)[:, facets]
        for factor in self.factors:
            jumps = jumps * ~jumping_facets(space, factor, facets)
        return jumps


def resolutions_of(answer: Answer) -> list[Resolution | None]:
    """Return the `Resolution` of each species in an `answer`.

    An entry is None if the mesh's error is known already, or if the states would not show it.
    """
    job, system, parts = answer.job, answer.system, answer.space.parts
    places = [x for name, x in poles(job) if name != "start"]  # a start only reads u
    if answer.space.comm:
        places = [x for x in places if answer.space.locator.find(x[:, None])[0] >= 0]
    is_timed = (answer.times > 0) & (answer.times < np.inf)
    is_at_exit = job.model.absorber and not is_timed.any()
    is_density = answer.space.is_adjoint and bool(system.output)

    def resolution(number: int) -> Resolution | None:
        part, ages = parts[number], np.zeros(len(answer.times))
        if answer.mesh_errors is not None or not isinstance(part, Generated) or part.varying:
            return None
        is_continuous = isinstance(part, Galerkin)
        if part.is_immobile and not is_continuous:  # it may truly jump on any facet
            return None
        if part.medium.drift.any() and not is_continuous:
            ages[is_timed] = 1 / envelope(system.memory).symbol(1 / answer.times[is_timed])
        states = np.split(answer.states, len(parts), axis=1)[number]
        floor = answer.goal.tol * answer.goal.floors[number]
        if job.points is None:  # then a tail is not even accurate in time
            floor += answer.goal.tol * np.abs(states).max(initial=0.0)
        rows = [np.split(factor, len(parts))[number] for factor in _factors(answer)]
        own = [factor for factor in rows if (factor != factor[0, 0]).any()]
        # At an exit the walls have other values, and data act on the mobile part of a density.
        walls = [wall for wall in part.medium.walls if wall.is_dirichlet and not is_at_exit]
        walls = [wall for wall in walls if wall.is_homogeneous or not is_density]
        return Resolution(part, answer.labels, ages, states, places, own, floor, walls)

    return list(map(resolution, range(len(parts))))


def _factors(answer: Answer) -> list[Values]:
    """Return the fields whose jumps u inherits, each as values at the quadrature points.

    They act on the paths that wait, which no diffusion smooths: the potential, a memory that varies
    in space, and the data in the system's `output`. The list is empty without an output.
    """
    system, factors = answer.system, []
    if system.output:
        factors += [system.potential]
        factors += [system.memory.values] if isinstance(system.memory, MemoryField) else []
    data = [term.operand.values for term in system.output if isinstance(term.operand, Datum)]
    return factors + [values for values in data if values is not None]
