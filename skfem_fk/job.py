"""`Job` says what to solve and how, `Computation` runs it, and `Answer` holds the result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from .checks.accuracy import warn_inaccurate
from .checks.threads import own_threads
from .core.accuracy.rounding import rounding_error
from .core.goal import Goal
from .core.run import Estimates, Method, Stats, exhaust
from .core.system import System
from .equation.aging import FirstWait
from .equation.discretise import discretise
from .equation.model import Model
from .fields.expression import Expression, with_expressions
from .geometry.stacked import unstacked
from .memories.properties import mobile_share
from .memories.varying import by_point
from .spaces.discrete.coupled import discontinuous
from .spaces.discrete.discretisation import Discretisation
from .temporal.fingerprint import data_digest
from .temporal.stationary.limit import Limit


@dataclass(frozen=True)
class Job:
    """The task of solving `model` on `space` by `method`, for the states at `times`.

    Errors are measured at `points` if those are given, and otherwise in the L² norm.
    """

    model: Model
    space: Discretisation
    method: Method
    times: np.ndarray
    points: ArrayLike | None = None
    floor: Any = 0.0  # atol / tol, for all components or for each
    ends_in_limit: bool = False  # whether the state at t = ∞ follows those at `times`
    frequencies: np.ndarray | None = None  # of a response; its `times` are then 1 / |ω|

    def on(
        self, basis: CellBasis, change: Callable[[Expression], Expression] | None = None
    ) -> "Job":
        """Return this job on a finer `basis`, with `change` applied to every field of its model."""
        if (basis := unstacked(basis)) is self.space.points.basis and change is None:
            return self
        model = with_expressions(self.model, change) if change else self.model
        assert model.generator is not None
        space = discontinuous(model.generator, basis)
        return replace(self, model=model, space=space.adjoint() if self.space.is_adjoint else space)

    @property
    def end(self) -> float:
        """The last time that is finite, or 0."""
        return self.times[np.isfinite(self.times)].max(initial=0.0)

    def answer(self, tol: float) -> "Answer":
        """Run the job to the tolerance `tol` without a progress bar, and return its answer."""
        return Computation(self, tol).answer()


@dataclass(frozen=True)
class Answer:
    """The result of a `job`: the `states` at `times`, with the fixed unknowns put back."""

    job: Job
    system: System
    goal: Goal
    times: np.ndarray
    states: np.ndarray
    gaps: np.ndarray | None  # each state's difference from the solution that checked it
    stats: Stats
    estimates: Estimates | None = None
    mesh_errors: np.ndarray | None = None  # the relative error of the mesh, if it is known
    multipliers: np.ndarray | None = None  # the Lagrange multipliers of each state
    digest: Any = ()  # a digest of the functions of t, if a later reading may call them again

    @property
    def space(self) -> Discretisation:
        return self.job.space

    @property
    def labels(self) -> np.ndarray:
        """The time of each state; or, for a response, its frequency."""
        frequencies = self.job.frequencies
        return self.times if frequencies is None else frequencies[: len(self.times)]

    @property
    def time_error(self) -> float:
        """The method's estimate of its relative error in time, or 0 if it has none."""
        return self.stats.get("error", 0.0)


class Computation:
    """One run of a `job`. Iterate over `work`, and then call `finish`."""

    def __init__(self, job: Job, tol: float) -> None:
        system, space, end = discretise(job.model, job.space), job.space, job.end
        split = space.component_norms(system.matrices)
        self.job, self.goal = job, Goal(system.matrices, tol, job.floor, _probe(job), split=split)
        if end and not space.varying:
            space.warn_of_growth(system.kappa, system.memory, end)
            self.goal = replace(self.goal, rounding=rounding_error(system, end, tol))
        is_linear_in_functions = system.forcing.functions and not system.evolution.varying
        may_be_solved_again = space.is_adjoint or is_linear_in_functions
        self.digest = data_digest(system, end or 1.0) if may_be_solved_again else np.empty(0)
        self.system, self.run = system, job.method.start(system, job.times, self.goal)
        self.runs = [self.run]
        if job.ends_in_limit:  # find the limit first: that is quick, and it may not exist
            self.runs.append(Limit().start(system, np.array([np.inf]), self.goal))
            with own_threads():
                exhaust(self.runs[-1].work())

    def work(self) -> Iterator[float]:
        """Do the work in small pieces, and yield the fraction that is done after each."""
        return self.run.work()

    def answer(self) -> Answer:
        """Do all the work, and return the answer."""
        exhaust(self.work())
        return self.finish()

    def finish(self) -> Answer:
        """Return the answer once the work is done, and warn if the tolerance was missed."""
        for run in self.runs:
            if (stats := run.stats()).get("error", 0.0) > self.goal.tol:
                warn_inaccurate(
                    f"tol={self.goal.tol:g} was not met: {stats['method']} reached an error of "
                    f"about {stats['error']:.1e}. {run.advice()}"
                )
        return self.so_far()

    def so_far(self) -> Answer:
        """Return an answer with the states that have been computed so far."""
        space, stats = self.job.space, self.run.stats()
        runs = self.runs if self.run.count == len(self.run.times) else [self.run]

        def joined(name: str) -> np.ndarray:
            parts = [getattr(run, name)[: run.count] for run in runs]
            return np.concatenate(parts) if len(parts) > 1 else parts[0]

        states = space.expand(unknowns := joined("states"))
        if self.run.offset:
            states = states + self.run.offset * space.whole.constant
        gaps = space.expand(joined("gaps")) if "error" in stats else None
        if gaps is not None:
            stats["error"] = max(run.stats()["error"] for run in runs)
        found = joined("times"), states, gaps, stats, self.run.estimates
        answer = Answer(self.job, self.system, self.goal, *found)
        multipliers = unknowns[:, space.matrices.multipliers].copy()
        return replace(answer, multipliers=multipliers, digest=self.digest)


def mobile_part(answer: Answer) -> Answer:
    """Return the answer for the mobile part m, given a forward problem's `answer` for the density.

    That takes a second run, unless m is a multiple of the density.
    """
    model, memory = replace(answer.job.model, mobile=True), answer.system.memory
    job = replace(answer.job, model=model)
    is_multiple = not answer.system.stepping.kind
    if not is_multiple:
        computation = Computation(job, answer.goal.tol)
        _require_digest(computation.digest, answer, "mobile and outflow call")
        answer = computation.answer()
    if not is_multiple and answer.times[0] > 0:
        return answer
    share, states, matrices = by_point(mobile_share, memory), answer.states, answer.system.matrices
    share = FirstWait(memory, model.age).mobile_share if model.age else share
    if np.ndim(share):  # the share varies in space, and the run gave all states but t = 0
        mobile_values = share * answer.system.evolution.initial_values
        start = answer.space.expand(matrices.project(mobile_values))
        return replace(answer, states=np.where(answer.times[:, None] == 0, start, states))
    shares = np.where(is_multiple | (answer.times == 0), share, 1)[:, None]
    return replace(answer, job=job, states=shares * states, multipliers=shares * answer.multipliers)


def require_same_data(answer: Answer, subject: str) -> None:
    """Raise a ValueError if the user's functions of t are known to have changed since the run.

    `subject` starts the message, and names what would call them again.
    """
    if np.size(answer.digest):
        _require_digest(data_digest(answer.system, answer.job.end or 1.0), answer, subject)


def _require_digest(digest: np.ndarray, answer: Answer, subject: str) -> None:
    """Raise a ValueError if the `digest` of the user's functions differs from the `answer`'s."""
    if not np.array_equal(digest, answer.digest):
        raise ValueError(
            f"{subject} the functions of the data and of L again, and these no longer give the "
            "same values. Bind their variables, as in lambda x, t, k=k: k * t."
        )


def _probe(job: Job) -> sparse.csr_matrix | None:
    """Return the matrix that reads a state at the job's points, or None if it has none.

    If the model has a density of starting points, the matrix averages over that density instead.
    """
    space, start = job.space, job.model.start
    if start is None:
        return None if job.points is None else space.probe(job.points)
    return sparse.csr_matrix(space.density_load(start))
