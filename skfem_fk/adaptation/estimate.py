"""`mesh_error`: estimate the error in space of a result on the user's own mesh.

One comparison with a richer solution gives an L² error well. At a point, errors of either sign meet
and may cancel, in either solution. There the mesh is refined until the reference solution is much
the better one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..checks.accuracy import held_warnings
from ..checks.threads import own_threads
from ..core.goal import FINEST_TOL
from ..geometry.points import Points
from ..job import Answer, Computation, Job
from .bases import Refinement
from .errors.comparison import Comparison
from .errors.halving import Halving
from .rounds import TIME_SHARE, Rounds
from .suitability import changed_functions, require_rebuildable

# The error that the reference solution may have, as a share of its distance from the user's.
# Without the further rounds, the mesh sweep's estimates at points are up to 60 times too large.
_REFERENCE_ERROR = 0.3
_CANCELLED = 0.02  # an error below this share of the first estimate is not pursued
_CHANGED = 30  # two runs of one problem differ by less than this multiple of the error in time


@own_threads()
def mesh_errors(answer: Answer) -> np.ndarray:
    """Return the estimated relative error in space of each state of an `answer`."""
    job, tol = answer.job, answer.goal.tol
    require_rebuildable(job, "mesh_error")
    with held_warnings():
        again = job.answer(tol)
        _require_same_states(answer, again)
        compare = Halving if job.space.lacks_ldg else _with_higher_degree(job, tol)
        comparison = compare(again, tol)
        while (tighter := _tol_to_see(comparison, tol)) < tol:
            tol = tighter
            comparison = compare(job.answer(tol), tol)
        if isinstance(comparison, Comparison) and job.points is not None:
            return _at_points(comparison, tol)
        return comparison.errors


def _require_same_states(answer: Answer, again: Answer) -> None:
    """Raise if solving `again` gave other states, which means the user's functions changed.

    No values of a function of time are stored, so the states are all that there is to compare.
    """
    errors = answer.goal.tol, answer.time_error, again.time_error, FINEST_TOL / TIME_SHARE
    later = answer.times > 0  # a mobile part may have no state at the start
    first, second = (answer.space.unknowns_of(each.states[later]) for each in (answer, again))
    if max(map(answer.goal.error, second, first), default=0) > _CHANGED * max(errors):
        raise changed_functions("mesh_error", "the problem")


def _with_higher_degree(job: Job, tol: float) -> Callable[[Answer, float], Comparison]:
    """Return a function of (answer, tolerance in time) that gives a `Comparison`.

    It compares an answer on the user's space with an LDG solution of a higher degree on the same
    mesh. `tol` serves only to convert the answer to the modal basis.
    """
    unrefined = Refinement.none(job.space)
    on_modes = _embedding(job, unrefined, tol)
    return lambda answer, tol: Comparison(job, unrefined, on_modes(answer), tol)


def _embedding(job: Job, unrefined: Refinement, tol: float) -> Callable[[Answer], Answer]:
    """Return a function that converts an answer to the discontinuous modal basis.

    That basis represents a continuous solution exactly.
    """
    if (basis := unrefined.basis()) is job.space.points.basis:
        return lambda answer: answer
    modal, points = Computation(job.on(basis), tol), Points(job.space.points.basis, X=basis.X)

    def embedded(answer: Answer) -> Answer:
        rows = answer.states.reshape(len(answer.times), len(job.space.parts), -1)
        values = [np.vstack(list(map(points.interpolate, u))) for u in rows]
        states = list(map(modal.job.space.matrices.project, values))
        goal = replace(answer.goal, matrices=modal.goal.matrices, probe=modal.goal.probe)
        return replace(answer, job=modal.job, goal=goal, states=np.array(states))

    return embedded


def _tol_to_see(comparison: Comparison | Halving, tol: float) -> float:
    """Return a smaller `tol` if the error in time hides the mesh's and can shrink; else `tol`."""
    least = comparison.errors[comparison.times > 0].min(initial=np.inf)
    if TIME_SHARE * least < comparison.time_error <= tol:
        return max(min(least, tol) * TIME_SHARE**2, FINEST_TOL)
    return tol


def _at_points(first: Comparison, tol: float) -> np.ndarray:
    """Return each state's relative error at the job's points, by refining a reference solution.

    `first` is the comparison on the user's own mesh.
    """
    floor = np.maximum(_CANCELLED * np.minimum(first.errors, 1), FINEST_TOL / TIME_SHARE)
    own = _values(first)
    rounds, reference = Rounds(first.job, tol), first
    errors, allowed = first.errors, np.maximum(_REFERENCE_ERROR**2 * first.errors, floor)
    while (reference.errors > allowed)[first.is_meaningful].any():
        if not rounds.refine(reference, allowed) or not (finer := rounds.compare()):
            break
        reference, values = finer, _values(finer)
        sizes = np.maximum(np.abs(values).max(axis=1), np.finfo(float).tiny)
        distances = np.abs(values - own).max(axis=1) / sizes
        errors = np.hypot(distances, reference.errors)
        allowed = np.maximum(_REFERENCE_ERROR * distances, floor)
    return errors


def _values(comparison: Comparison) -> np.ndarray:
    """Return the coarse solution's values at the job's points, with a row for each state."""
    return np.array([comparison.coarse.goal.read(u) for u in comparison.coarse.states])
