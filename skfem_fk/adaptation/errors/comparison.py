"""Estimate the mesh's error by solving again at a higher degree, and say where it comes from.

The error has three parts. Each has a measured size, and is shared out among the cells.

1. What the polynomials miss: the distance to the richer solution. That has an error of its own,
   which at a singularity falls only slowly with the degree, so the distance is enlarged.
   The shares come from `duals`.
2. What the quadrature misses of the data: the change when they are corrected (see `roughness`).
3. Layers that neither degree can see (see `layers`).
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...elements import is_simplex
from ...fields.expression import expressions
from ...fields.roughness import Corrected
from ...fields.state import LocalState
from ...job import Answer, Job
from ...spaces.discrete.discontinuous import Discontinuous
from ..bases import Refinement
from .duals import Duals, normalised
from .layers import LayerFinder
from .measure import ErrorMeasure
from .modes import Modes

# The factor from the distance to the error in smooth cells: a margin, as 1 would be nearly exact.
_ENLARGEMENT = 1.5
# A cell is smooth if each degree's modes are at most this share of the last degree's. At a corner
# or a kink they fall more slowly.
_SMOOTH = 0.25
# How wrong two degrees that agree at a point can be, as a share of the excess modes' size; see
# test_the_estimate_at_the_peak_of_the_propagator.
_CHANCE = 0.7


@dataclass(frozen=True)
class Blame:
    """The parts of one state's error, each shared out among the cells.

    All but `data` are shaped (directions, cells); the module `modes` defines the directions.
    """

    smooth: np.ndarray  # the part that a higher degree would remove
    left: np.ndarray  # what would be left of `smooth` at the next degree
    rough: np.ndarray  # the part that only smaller cells would remove
    data: np.ndarray  # the part from the quadrature of the data, (cells,)


class Comparison:
    """Compares the `coarse` solution of a `job` on a `refinement` with one of a higher degree.

    Attributes
    ----------
    errors, blames
        For each state, its relative error and the causes.
    runs
        The answers of all the runs that were needed.
    rough_data
        The cells or facets in which the user's functions are not polynomials, and their misfits.
    """

    def __init__(self, job: Job, refinement: Refinement, coarse: Answer, tol: float) -> None:
        self.job, self.refinement, self.coarse, self.times = job, refinement, coarse, coarse.times
        end = self.times[np.isfinite(self.times)].max(initial=0.0)
        correct = partial(Corrected, end=end, switches=_switches(coarse))
        richer = replace(refinement, degree=refinement.degree + _step(coarse))
        has_forms = bool(job.model.load or (job.model.generator and job.model.generator.terms))
        fine = job.on(richer.basis(needs_gradients=has_forms), correct).answer(tol)
        fields = [each for each in expressions(fine.job.model) if isinstance(each, Corrected)]
        self.rough_data = [rough for field in fields for rough in field.rough]
        self.runs, self.space = [coarse, fine], fine.space
        corrected = coarse
        if self.rough_data:
            corrected = job.on(coarse.space.basis, correct).answer(tol)
            self.runs.append(corrected)

        self._states, self._modes = fine.states, Modes(fine.space.basis, refinement.element)
        self._reading = reading = ErrorMeasure(fine, self._modes)
        last_states = LocalState.of_species(fine.space.basis, fine.states[-1])
        parts = [
            _frozen(part, u, end)
            for part, u in zip(fine.space.parts, last_states)
            if isinstance(part, Discontinuous)
        ]
        self._duals = Duals(reading, coarse, parts)
        self._layers = list(map(LayerFinder, parts))
        of_polynomials = reading.distances(corrected, fine)
        of_data = reading.distances(coarse, corrected)
        self.blames = [self._blame(n, *each) for n, each in enumerate(zip(of_polynomials, of_data))]
        # Errors of the data and of the polynomials may cancel, so start from the whole distance.
        enlarged = np.array([each.smooth.sum() + each.rough.sum() for each in self.blames])
        self.errors = reading.distances(coarse, fine) + enlarged - of_polynomials

    @cached_property
    def is_meaningful(self) -> np.ndarray:
        """A mask of the states whose errors count, which leaves out a point mass at t = 0.

        No mesh gives such a state a finite error.
        """
        return (self.times > 0) | (not self.job.model.initial.point_masses)

    @property
    def error(self) -> float:
        """The largest relative error in space, among the states that count."""
        return float(self.errors[self.is_meaningful].max(initial=0.0))

    @property
    def time_error(self) -> float:
        """The largest error in time, among all the runs."""
        return max(run.time_error for run in self.runs)

    def _blame(self, n: int, of_polynomials: float, of_data: float) -> Blame:
        """Split the error of state `n` by cause and by cell.

        `of_polynomials` is the size of the error from the limited degree, and `of_data` is the size
        of the error from the quadrature of the data. The error in unresolved boundary layers is
        added here.
        """
        made = of_polynomials * self._duals.shares(n) + self._wiggles(n)
        decay = self._modes.decay(self._states[n])
        smooth = made * (decay <= _SMOOTH) * _ENLARGEMENT
        rough = made * (decay > _SMOOTH) * self._rough_enlargement
        data = of_data * normalised(self._data_misfits * self._duals.influence(n))
        hidden = sum(self._hidden(n, species) for species in range(len(self._layers)))
        return Blame(smooth, smooth * decay, rough + hidden, data)

    @cached_property
    def _rough_enlargement(self) -> float:
        """The factor from the distance between the two solutions to the error, in rough cells.

        A rough cell is one where u is not smooth. At a corner the error falls as 1 / degree², and
        on a point mass only as 1 / degree. With the smooth cells' factor in its place, the mesh
        sweep misses a tolerance.
        """
        order = 1 if self.job.model.point_masses and self.job.points is not None else 2
        left = ((self.refinement.degree + 1) / (self.space.basis.elem.degree + 1)) ** order
        return max(1 / (1 - left), _ENLARGEMENT)

    @cached_property
    def _data_misfits(self) -> np.ndarray:
        """For each cell, the largest misfit between unresolved data and their polynomial fit."""
        misfits = np.zeros(self.space.basis.nelems)
        for rough in self.rough_data:
            np.maximum.at(misfits, rough.points.cells, rough.misfit)
        return misfits

    def _wiggles(self, n: int) -> np.ndarray | float:
        """Return an extra error for state `n` in the cells of the points, (directions, cells).

        Two degrees may agree at a point by chance, so this allows for the polynomial terms above
        the coarse degree around it. It is 0 unless the states are read at points.
        """
        reading, u = self._reading, self._states[n]
        if reading.cells is None or reading.fine.estimates:
            return 0.0
        parts = self._modes.excess(u) * np.isin(np.arange(self.space.basis.nelems), reading.cells)
        largest = reading.relative(parts.sum(axis=0).max() * np.abs(u).max(), n)
        return _CHANCE * largest * normalised(parts)

    def _hidden(self, n: int, species: int) -> np.ndarray | float:
        """Return the error in boundary layers too thin for their cells, (directions, cells)."""
        reading, t, refdom = self._reading, self.times[n], self.space.basis.mesh.refdom
        finder, count = self._layers[species], len(self._layers)
        if t == 0 or not reading.sizes[n] or not finder.diffusivity.any():
            return 0.0
        u, rate = np.split(self._states[n], count)[species], self._duals.rates(t)[species]
        if not (layers := finder.of(u, t, rate, reading.sizes[n])):
            return 0.0
        if reading.probe is None:
            parts = finder.squared_norms(layers)
            total = np.sqrt(parts.sum())
        elif reading.cells is not None:
            parts = finder.values_near(layers, reading.points, reading.cells)
            total = parts.max()
        else:
            parts = finder.integrals(layers, np.split(reading.density, count)[species])
            total = parts.sum()
        across = np.ones((1, len(parts))) if is_simplex(refdom) else np.abs(refdom.normals).T
        return total * normalised(across @ parts)


def _frozen(space: Discontinuous, u: LocalState, t: float) -> Discontinuous:
    """Return `space` with a varying L frozen at the state `u` and the time `t`.

    The L of the last state stands for all others in sharing out the error.
    """
    if space.varying:
        space = space.at(u, t)
        space.use_stiffness()
    return space


def _switches(answer: Answer) -> np.ndarray:
    """Return the times at which the data come on or go off, as the time method finds them."""
    evolution = answer.system.evolution
    if not (evolution.forcing.functions or evolution.remainder or evolution.kappa):
        return np.empty(0)
    return answer.job.method.start(answer.system, answer.job.times, answer.goal).landmarks()


def _step(coarse: Answer) -> int:
    """Return by how many degrees the richer space exceeds the coarse one: 1 or 2.

    It is 2 where that is cheap, since in a symmetric box one degree may add nothing.
    """
    mesh, path = coarse.space.basis.mesh, coarse.space.matrices.path
    return 1 if is_simplex(mesh.refdom) or (mesh.dim() == 3 and path == "sparse") else 2
