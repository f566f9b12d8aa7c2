"""Turn a user's call for the cdf or the density of A into the arrays that it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..adaptation import resolutions_of
from ..checks import arguments
from ..checks.machine import ROUNDING
from ..checks.types import Field
from ..core.executors import Mapper
from ..core.goal import Goal
from ..core.run import Estimates, Run, Stats, exhaust
from ..core.system import System
from ..fields.delta import Delta, warn_if_a_place
from ..io.progress import tracked
from ..job import Job
from ..solver import start_job
from ..temporal.automatic import Automatic
from ..temporal.laplace.inversion import Inversion
from .absorption import require_conservation
from .bridges import require_finite_density
from .laws.distribution import OUTSIDE, Distribution, Law
from .laws.harmonics import Expectations
from .laws.resting import resting_paths
from .moments import MomentTransform

# The order of the moment that bounds a local time. A lower one leaves more windows to try.
_TAIL_ORDER = 8
# The quadrature points to spare across a mesh. With fewer, the first twenty harmonics of a smooth
# potential already alias; see test_the_law_of_a_smooth_potential_from_a_coarse_mesh.
_SPARE_POINTS = 32

Estimate = np.ndarray | tuple[np.ndarray, np.ndarray]
"""Values; or, with ``return_error``, values and their errors."""


@dataclass(frozen=True)
class Inverted:
    """The method of a `Job` that finds a cdf (if `cumulative`) or a density at `values`.

    ``law_of(system, t, goal)`` returns the `Law` to evaluate. A `mapper` spreads the work over an
    executor.
    """

    law_of: Callable[[System, float, Goal], Law]
    values: ArrayLike
    cumulative: bool
    mapper: Mapper | None

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        return _Inverting(self, system, times[0], goal)


class _Inverting(Run):
    """The run of `Inverted`, which leaves the cdf or the density in `estimates`.

    Its `states` are not the result, but functions that the mesh must resolve, for `mesh_tol`.
    """

    def __init__(self, method: Inverted, system: System, t: float, goal: Goal) -> None:
        super().__init__(np.array([t]), system.initial, 0)
        self.method, self.system, self.goal = method, system, goal
        values = arguments.real_sequence("values", method.values)
        self.levels, self.places = np.unique(values, return_inverse=True)

    def work(self) -> Iterator[float]:
        method, (t,) = self.method, self.times
        law = method.law_of(self.system, t, self.goal)
        found = Distribution(law, self.levels, method.cumulative, self.goal.tol, method.mapper)
        yield from found.work()
        arrays = np.broadcast_arrays(*found.results(), found.scales())
        self.estimates = Estimates(*(each[self.places] for each in arrays))
        self.states = found.rough_states()
        self.times, self.count = np.full(len(self.states), t), len(self.states)

    def stats(self) -> Stats:
        return {}


def distribution(
    job: Job, start: "Field | Delta | None", tol: float, mesh_tol: float | None, return_error: bool
) -> Estimate:
    """Run a job whose method is `Inverted`, and return the cdf or the density.

    Paths begin at the job's points, which gives the shape (values, points); or they are drawn from
    `start`, which gives the shape (values,). With `return_error`, the errors follow as a second
    array.
    """
    tol, wants_error = arguments.tolerance(tol), arguments.flag("return_error", return_error)
    if (job.points is None) == (start is None) or isinstance(job.points, Delta):
        raise TypeError(
            "Give exactly one of points and start: points, shaped (dim, m), for paths that "
            "begin at each of them, or start=, a density or a Delta that they are drawn from."
        )
    if start is None and not job.space.components.is_scalar:
        raise TypeError("points do not say in which component paths begin. Give start={0: ...}.")
    if job.model.absorber is None and not job.model.age:  # exits and aged laws are not 0 on walls
        job = replace(job, space=job.space.condensed())
    if start is not None:
        warn_if_a_place("start", start, job.space.basis.mesh.p)
        density = job.space.field("start", start, masses=True)
        job = replace(job, model=replace(job.model, start=density))
        require_finite_density(job)
    spare_points = _SPARE_POINTS if mesh_tol is not None and _varies_in_cells(job) else 0
    # To invert more exactly than the mesh would only resolve the atoms at its quadrature points.
    task = start_job(job, tol, mesh_tol, share=1, spare_points=spare_points)
    exhaust(tracked(task.work(), "Refining" if mesh_tol else "Inverting", None))
    answer = task.finish()
    places = start.x[:, None] if isinstance(start, Delta) else job.points
    resolution, *other_species = resolutions_of(answer)
    if places is not None and resolution and not other_species:
        cells, X = job.space.locator.find_inside(places)
        values = job.space.locator.interpolation(cells, X) @ answer.states.T
        resolution.warn_of_values(cells, X, values)
    estimates = answer.estimates
    assert estimates is not None
    values, errors, _ = (each if start is None else each[:, 0] for each in estimates)
    return (values, errors) if wants_error else values


def _varies_in_cells(job: Job) -> bool:
    """Return whether the potential varies within most cells; an indicator does in only a few."""
    return bool(np.median(np.ptp(job.space.values(job.model.potential).real, axis=1)) > 0)


def law_at(from_points: bool, system: System, t: float, goal: Goal) -> Law:
    """Return the law of A_t among the surviving paths, not divided by the chance of survival.

    `system` is that of the survival probability. `from_points` says whether the paths begin at
    given points, rather than being drawn from a density.
    """
    potential, is_plain = system.potential, system.starts_from_one
    require_conservation(system.spectrum, system.memory, t)
    if system.output and (atoms := resting_paths(system, t, goal, from_points)):
        moved = replace(system, output=system.output[:1])
    else:
        moved, atoms = system, []
    alive, error = goal.read(system.initial), 0.0
    if atoms or not (system.matrices.is_closed and is_plain):
        # The survival must be more exact than the mass that a window leaves out.
        run = Automatic().start(moved, np.array([t]), replace(goal, tol=OUTSIDE * goal.tol / 10))
        alive, error = goal.read(_finished(run)), run.stats()["error"]
    low, high = potential.min(), potential.max()
    if high - low <= ROUNDING * abs(high):
        high = low
    expect = Expectations.of(moved, goal, t, alive)
    if system.sinks:
        transform = MomentTransform(_TAIL_ORDER, system, expect.decay)
        moment = goal.size(_finished(Inversion(transform, np.array([t]), replace(goal, tol=0.01))))
        # By Markov's inequality, the mass beyond even half of this is negligible.
        high = 2 * (moment / (OUTSIDE * goal.tol * expect.scale)) ** (1 / _TAIL_ORDER) / t
    ceiling = 1.0 if is_plain else np.inf
    return Law(expect, alive, error, low, high, t, not system.sinks, ceiling, atoms)


def _finished(run: Run) -> np.ndarray:
    """Do all the work of a `run`, and return its first state."""
    exhaust(run.work())
    return run.states[0]
