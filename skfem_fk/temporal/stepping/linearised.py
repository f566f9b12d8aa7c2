"""Solve with a sparse Jacobian J, which is kept from step to step.

Its matrices are factorised plainly, apart from the system's solver and from what that has learned.
"""

from typing import Any

import numpy as np

from ...checks.threads import own_threads
from ...checks.types import Coefficients
from ...core.system import System
from ...linalg import factorised_sum
from .stages import Stages

# Of a single shift: up to this change, its factorisation is kept too. With several, the errors that
# this leaves in the modes would grow a hundredfold in the stages.
_NEAR = 0.1


class Linearised:
    def __init__(self, system: System) -> None:
        self.system, self.counts = system, system.solver.counts
        self.jacobian: Any = None

    def renew(self, u: Coefficients, t: float) -> None:
        self.jacobian, self.shifts = self.system.evolution.jacobian(u, t), np.empty(0)

    @own_threads()
    def solve(self, linear: Stages, loads: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """Move each guess towards the u with shift M u − J (u − guess) = load."""
        matrices, shifts = self.system.matrices, linear.shifts
        near = _NEAR * (len(shifts) == 1)
        if shifts.shape != self.shifts.shape or not np.allclose(shifts, self.shifts, near, 0):
            self.shifts, self.inverses = shifts, []  # makes room first
            for shift in shifts:
                self.inverses.append(
                    factorised_sum(matrices, linear.inertia(shift), -self.jacobian)
                )
            self.counts["factorisations"] += len(shifts)
        self.counts["solves"] += len(shifts)
        # As corrections, or rounding in J u would change the mass of a closed domain.
        defects = [
            load
            - sum(each.apply(f, u) for f, each in linear.inertia(shift))
            - matrices.constraints(u)
            for shift, load, u in zip(shifts, loads, guesses)
        ]
        return guesses + [invert(defect) for invert, defect in zip(self.inverses, defects)]
