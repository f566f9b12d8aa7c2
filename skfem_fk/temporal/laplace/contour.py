"""`Contour`, the time method that inverts the Laplace transform, and the set-up of its run."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...checks import ranks
from ...checks.arguments import tolerance
from ...core.evolution import Evolution
from ...core.executors import Mapper
from ...core.goal import Goal
from ...core.system import System
from ...signals.forcing import Forcing
from .duhamel import Duhamel, separated
from .inversion import Inversion
from .transform import Transform

_MOST_NODES = 200_000  # the most nodes that are accepted for a problem that only `CQ` could step


@dataclass(frozen=True)
class Contour:
    """The time method that solves a linear problem by Laplace inversion, without time steps.

    A source or wall data that depend on time must be a `Record`, or a sum of a few shapes in space.

    Parameters
    ----------
    tol
        The relative L² error at the output times. The default is the `tol` of `solve`.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> problem = fk.Problem(space, alpha=0.5, source=1)
    >>> fk.solve(problem, np.pi, fk.Contour(1e-10)).probe([0.5]).round(9)  # 2 √(t / π)
    array([[2.]])
    """

    tol: float | None = None

    def __post_init__(self) -> None:
        if self.tol is not None:
            tolerance(self.tol)

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Inversion:
        return required_inversion(system, times, goal)


def required_inversion(
    system: System, times: np.ndarray, goal: Goal, mapper: Mapper | None = None
) -> Inversion:
    """Return the run that inverts the system's transform; raise a ValueError if it needs steps."""
    can_step, subject = not system.evolution.obstacle, "method=Contour"
    remedy = "Leave out method, and it takes steps" if can_step else "Give method=CQ(steps)"
    if ranks.has_communicator():
        subject, remedy = "A space with comm", "Leave out comm, and solve takes steps"
    if (run := invert(system, times, goal, mapper)) is None:
        cause = _what_needs_steps(system.evolution)
        raise ValueError(f"{subject} cannot solve a problem with {cause}. {remedy}.")
    if not can_step and run.planned_nodes > _MOST_NODES:
        raise ValueError(
            "method=Contour would need too many nodes for data that vary in time, since the "
            f"fastest mode of this mesh swings too often by then. {remedy}."
        )
    run.remedy = f"{remedy}, which can follow what drowns in a contour's rounding. "
    return run


def invert(
    system: System, times: np.ndarray, goal: Goal, mapper: Mapper | None = None
) -> Inversion | None:
    """Return the run that inverts the system's transform, or None if the problem needs steps."""
    transform = transform_of(system, times, goal.tol)
    return Inversion(transform, times, goal, mapper) if transform else None


def transform_of(
    system: System,
    times: np.ndarray,
    tol: float,
    may_decay: bool = True,
    keeps_start: bool = False,
    breakpoints: ArrayLike = (),
) -> Transform | None:
    """Return the Laplace transform of a system's solution, or None if the problem needs steps.

    The system must be linear, and its data must separate into functions of space and of time. With
    `may_decay`, the contour follows the decay of u. With `keeps_start`, the initial value has a
    part of the transform even when it is zero. Functions of t are sampled between any two of the
    `times` and `breakpoints`.
    """
    forcing, later = system.forcing, np.union1d(times, np.clip(breakpoints, 0, times[-1]))
    later = later[later > 0]
    if system.evolution.varying or (parts := separated(system, later, tol)) is None:
        return None
    # A constant load stops a decay. A drift delays it, which only the Bromwich line can follow.
    lasts = forcing.constants or (forcing and system.spectrum.spin) or not may_decay
    decay = 0.0 if lasts else system.singularities.decay(system, times[-1])
    system = system.in_time(forcing=Forcing(forcing.constants))
    return Duhamel(system, decay, *parts, keeps_start) if parts[0] else Transform(system, decay)


def _what_needs_steps(evolution: Evolution) -> str:
    """Return the reason why `invert` gave no run, for an error message."""
    if not (name := evolution.varying):
        return "data that move or are singular in t"
    return "a reaction" if name == "reaction" else f"dependence on u or t in {name}"
