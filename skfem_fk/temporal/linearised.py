"""Solve with a sparse Jacobian J, which is kept from step to step.

Its matrices are factorised plainly, apart from the system's solver and from what that has learned.
Since the iteration is a simplified one anyway, a factorisation also serves the shifts near its own.
"""

import numpy as np

from ..checks.threads import own_threads
from ..checks.types import Coefficients, Load, Shift
from ..linalg.columns import Linear
from .system import System

_NEAR = 0.25  # of a shift: the distance up to which another shares its factorisation
_KEPT = 3  # factorisations: one for each real mode of the longest step


class Linearised:
    def __init__(self, system: System) -> None:
        self.system, self.counts = system, system.solver.counts
        self.jacobian = None
        self.inverses: list[tuple[Shift, Linear]] = []

    def renew(self, u: Coefficients, t: float) -> None:
        self.jacobian, self.inverses = self.system.jacobian(u, t), []

    @own_threads()
    def solve(self, shift: Shift, load: Load, guess: Coefficients) -> Coefficients:
        """Take one step from `guess` towards the u with shift M u − J (u − guess) = load."""
        matrices = self.system.matrices
        gaps = [np.abs(own / shift - 1).max() for own, _ in self.inverses]
        if min(gaps, default=np.inf) > _NEAR:
            del self.inverses[: 1 - _KEPT]
            matrix = (matrices.shifted(shift) - self.jacobian).tocsr()
            self.inverses.append((shift, matrices.factorised(matrix)))
            self.counts["factorisations"] += 1
        else:
            self.inverses.append(self.inverses.pop(int(np.argmin(gaps))))
        own, invert = self.inverses[-1]
        self.counts["solves"] += 1
        lag = self.system.history_load((own - shift) * self.system.to_history(guess))
        return invert(load + lag - self.jacobian @ guess)
