"""The method that inverts the Laplace transform."""

from dataclasses import dataclass

import numpy as np

from ...checks.arguments import tolerance
from ..goal import Goal
from ..system import System
from .decay import decay_rate
from .inversion import Inversion, Mapper
from .transform import Resolvent


@dataclass(frozen=True)
class Contour:
    """Laplace inversion: exact in time, for linear problems whose data are constant in time.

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
        if system.reaction or not system.steady:
            cause = "a reaction" if system.reaction else "a source or wall data that take t"
            raise ValueError(
                f"method=Contour cannot solve a problem with {cause}. Leave out method, or write "
                "data that are constant in time as f(x)."
            )
        run = invert(system, times, goal)
        run.remedy = "Leave out method: steps can follow what drowns in a contour's rounding. "
        return run


def invert(
    system: System, times: np.ndarray, goal: Goal, mapper: Mapper | None = None
) -> Inversion:
    decay = 0.0 if system.forcing else decay_rate(system, times[-1])
    return Inversion(Resolvent(system, decay), times, goal, mapper)
