"""The paths on one mesh, and how a question about them is asked again on finer ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..adaptation.task import Fields
from ..checks import arguments
from ..checks.types import Field, Values
from ..fields.resolution import warn_unresolved
from ..fields.sampling import SampledField
from ..geometry.points import Points
from ..problem import Problem
from ..solution import Solution
from ..solver import solution_of
from ..spaces.space import Space, discretisation
from ..temporal.memories import Memory
from ..temporal.system import System

_HARMLESS_GROWTH = 1e-3  # of the mass; the rounding errors of a matrix may cause that much


@dataclass(frozen=True)
class Goal:
    """How accurate a `Solution` is to be, and where."""

    tol: float
    points: ArrayLike | None
    mesh_tol: float | None


class Paths:
    """The process that `space` and `memory` describe, with the potential that it accumulates."""

    def __init__(self, space: Space, memory: Memory, potential: Field) -> None:
        self.space, self.memory, self.discrete = space, memory, discretisation(space)
        self.potential: Values = self.discrete.values("potential", potential).copy()
        if np.iscomplexobj(self.potential):
            raise TypeError("potential must be real; for a complex rate use laplace(p) or Problem.")
        if self.discrete.wall_loads or not self.discrete.matrices.is_real:
            raise ValueError(
                "space must be real and have zero wall data, since paths are only reflected or "
                "absorbed. Use dirichlet=0, or Problem for other values."
            )
        self._field = SampledField(potential, self.potential)

    @property
    def field(self) -> Field:
        """The potential in a form that can follow to another mesh."""
        return self._field.for_drawing(Points(self.space.basis))

    def on(self, space: Space, potential: Field) -> "Paths":
        """Return the same paths on another `space`."""
        return self if space is self.space else Paths(space, self.memory, potential)

    def survival_system(self, end: float, tol: float) -> System:
        return self._survival._system(end, tol)

    def warn_unresolved(self, fields: Fields) -> None:
        warn_unresolved(fields, self.space.basis, weight=self.discrete.weight)

    def require_absorption(self) -> None:
        matrices = self.discrete.matrices
        if matrices.is_closed and matrices.leaks:
            raise ValueError(
                "space absorbs so little that it is lost in rounding. Strengthen the Robin wall, "
                "or put the wall where the weight does not vanish."
            )
        if matrices.is_closed:
            raise ValueError("space absorbs no path. Give it a wall such as dirichlet=0.")

    def require_conservation(self, end: float) -> None:
        """Refuse a space on which the number of paths grows by the time `end`."""
        harmless = _HARMLESS_GROWTH * self.memory.symbol(1 / end) if end < np.inf else 0.0
        if self.discrete.matrices.spectrum().growth > harmless:
            raise ValueError(
                "space creates paths, so A has no distribution. Remove the negative Robin "
                "coefficient or the term that makes u grow."
            )

    def solution(
        self, compute: Callable[["Paths", float, bool | None], Solution], goal: Goal
    ) -> Solution:
        """Return ``compute(paths, tol, progress)`` on a mesh that meets the `goal`."""

        def on_space(space: Space, fields: Fields, tol: float, progress: bool | None) -> Solution:
            return compute(self.on(space, fields["potential"]), tol, progress)

        tol, fields = arguments.tolerance(goal.tol), {"potential": self.field}
        if goal.mesh_tol is None:
            self.warn_unresolved(fields)
        return solution_of(
            on_space,
            self.space,
            self.memory,
            fields,
            tol=tol,
            mesh_tol=goal.mesh_tol,
            points=goal.points,
        )

    @cached_property
    def _survival(self) -> Problem:
        return Problem(self.space, memory=self.memory, initial=1)


def one_rate(p: complex) -> complex:
    """Check the argument of a Laplace transform."""
    if (rate := arguments.numbers("p", p)).ndim:
        raise TypeError(f"p must be one number, not an array of shape {rate.shape}; loop over it.")
    return rate.item()
