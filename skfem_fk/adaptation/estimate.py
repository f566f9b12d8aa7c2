"""`mesh_error`: the error of a result on the user's own space.

One comparison gives an L² error well. At a point, errors of either sign meet and may cancel, in
the solution or in its rival. There the mesh is refined until the rival is much the better one.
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

# Without the further rounds, the mesh sweep's estimates at points are up to 60 times too large.
_RIVAL = 0.3  # of the distance between them: the error that the rival may have
_CANCELLED = 0.02  # of the first estimate: an error below this is not pursued
_CHANGED = 30  # times the error in time: two runs of one problem differ by less


@own_threads()
def mesh_errors(answer: Answer) -> np.ndarray:
    """Estimate the errors of an `answer` on the user's own space."""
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
    """A function of time keeps no values that it could be held against, except these states."""
    errors = answer.goal.tol, answer.time_error, again.time_error, FINEST_TOL / TIME_SHARE
    later = answer.times > 0  # a mobile part may have no state at the start
    first, second = (answer.space.unknowns_of(each.states[later]) for each in (answer, again))
    if max(map(answer.goal.error, second, first), default=0) > _CHANGED * max(errors):
        raise changed_functions("mesh_error", "the problem")


def _with_higher_degree(job: Job, tol: float) -> Callable[[Answer, float], Comparison]:
    """Return what compares an answer on the user's own space with a richer one by LDG."""
    unrefined = Refinement.none(job.space)
    on_modes = _embedding(job, unrefined, tol)
    return lambda answer, tol: Comparison(job, unrefined, on_modes(answer), tol)


def _embedding(job: Job, unrefined: Refinement, tol: float) -> Callable[[Answer], Answer]:
    """Return what states an answer in modes, which hold a continuous one exactly."""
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
    """Return a smaller `tol` if the error in time hides that of the mesh, and can be reduced."""
    least = comparison.errors[comparison.times > 0].min(initial=np.inf)
    if TIME_SHARE * least < comparison.time_error <= tol:
        return max(min(least, tol) * TIME_SHARE**2, FINEST_TOL)
    return tol


def _at_points(first: Comparison, tol: float) -> np.ndarray:
    floor = np.maximum(_CANCELLED * np.minimum(first.errors, 1), FINEST_TOL / TIME_SHARE)
    own, rounds, rival = _values(first), Rounds(first.job, tol), first
    errors, allowed = first.errors, np.maximum(_RIVAL**2 * first.errors, floor)
    while (rival.errors > allowed)[first.is_meaningful].any():
        if not rounds.refine(rival, allowed) or not (finer := rounds.compare()):
            break
        rival, values = finer, _values(finer)
        sizes = np.maximum(np.abs(values).max(axis=1), np.finfo(float).tiny)
        distances = np.abs(values - own).max(axis=1) / sizes
        errors, allowed = np.hypot(distances, rival.errors), np.maximum(_RIVAL * distances, floor)
    return errors


def _values(comparison: Comparison) -> np.ndarray:
    return np.array([comparison.coarse.goal.read(u) for u in comparison.coarse.states])
