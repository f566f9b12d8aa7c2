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

_ENLARGEMENT = 1.5  # of the distance where all is smooth; a margin, since 1 would be nearly exact
_SMOOTH = 0.25  # the decay of the modes; at a corner or a kink they fall more slowly
# Of the excess modes' size: how wrong two degrees that agree at a point can be; see
# test_the_estimate_at_the_peak_of_the_propagator.
_CHANCE = 0.7


@dataclass(frozen=True)
class Blame:
    """The parts of an error, each shared out as (directions, cells)."""

    smooth: np.ndarray  # a higher degree would remove it
    left: np.ndarray  # of that, at the next degree
    rough: np.ndarray  # only smaller cells would
    data: np.ndarray  # (cells,)


class Comparison:
    """The `coarse` solution of a `job` on a `refinement`, beside a richer one.

    Attributes
    ----------
    errors, blames
        For each state, its relative error and the causes.
    runs
        All that was solved.
    rough_data
        Where functions are no polynomials.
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
        self.runs, self.space, corrected = [coarse, fine], fine.space, coarse
        if self.rough_data:
            corrected = job.on(coarse.space.basis, correct).answer(tol)
            self.runs.append(corrected)

        self._states, self._modes = fine.states, Modes(fine.space.basis, refinement.element)
        self._reading = reading = ErrorMeasure(fine, self._modes)
        parts = [
            _frozen(part, u, end)
            for part, u in zip(
                fine.space.parts, LocalState.of_species(fine.space.basis, fine.states[-1])
            )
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
        """No mesh gives a point mass a finite error at t = 0."""
        return (self.times > 0) | (not self.job.model.initial.point_masses)

    @property
    def error(self) -> float:
        return float(self.errors[self.is_meaningful].max(initial=0.0))

    @property
    def time_error(self) -> float:
        return max(run.time_error for run in self.runs)

    def _blame(self, n: int, of_polynomials: float, of_data: float) -> Blame:
        made = of_polynomials * self._duals.shares(n) + self._wiggles(n)
        decay = self._modes.decay(self._states[n])
        smooth = made * (decay <= _SMOOTH) * _ENLARGEMENT
        rough = made * (decay > _SMOOTH) * self._rough_enlargement
        data = of_data * normalised(self._data_misfits * self._duals.influence(n))
        hidden = sum(self._hidden(n, species) for species in range(len(self._layers)))
        return Blame(smooth, smooth * decay, rough + hidden, data)

    @cached_property
    def _rough_enlargement(self) -> float:
        """At a corner the error falls as 1 / degree², and on a point mass only as 1 / degree.

        With the smooth cells' enlargement in its place, the mesh sweep misses a tolerance.
        """
        order = 1 if self.job.model.point_masses and self.job.points is not None else 2
        left = ((self.refinement.degree + 1) / (self.space.basis.elem.degree + 1)) ** order
        return max(1 / (1 - left), _ENLARGEMENT)

    @cached_property
    def _data_misfits(self) -> np.ndarray:
        misfits = np.zeros(self.space.basis.nelems)
        for rough in self.rough_data:
            np.maximum.at(misfits, rough.points.cells, rough.misfit)
        return misfits

    def _wiggles(self, n: int) -> np.ndarray | float:
        """Two degrees may agree at a point by chance, so allow for the excess modes around it."""
        reading, u = self._reading, self._states[n]
        if reading.cells is None or reading.fine.estimates:
            return 0.0
        parts = self._modes.excess(u) * np.isin(np.arange(self.space.basis.nelems), reading.cells)
        largest = reading.relative(parts.sum(axis=0).max() * np.abs(u).max(), n)
        return _CHANCE * largest * normalised(parts)

    def _hidden(self, n: int, species: int) -> np.ndarray | float:
        """Return the error in hidden layers, shared out as (directions, cells)."""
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
    """If L varies, the last one stands for all in sharing out the error."""
    if space.varying:
        space = space.at(u, t)
        space.use_stiffness()
    return space


def _switches(answer: Answer) -> np.ndarray:
    evolution = answer.system.evolution
    if not (evolution.forcing.functions or evolution.remainder or evolution.kappa):
        return np.empty(0)
    return answer.job.method.start(answer.system, answer.job.times, answer.goal).landmarks()


def _step(coarse: Answer) -> int:
    """Two degrees where they are cheap: in a symmetric box, one may add nothing."""
    mesh, path = coarse.space.basis.mesh, coarse.space.matrices.path
    return 1 if is_simplex(mesh.refdom) or (mesh.dim() == 3 and path == "sparse") else 2
