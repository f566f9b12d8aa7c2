"""Solve systems that come one after another, as in time stepping.

Successive solutions lie close to a small subspace. Each system is first solved there, and an
iteration then removes the error that is left, if it matters. That correction joins the subspace
(Fischer, Comput. Methods Appl. Mech. Engrg. 163, 1998).
"""

from collections import deque
from functools import partial

import numpy as np

from ....checks import ranks
from ....checks.types import Coefficients, Load, Shift
from ..budget import Budget
from ..inverses import InverseStore
from ..krylov import Preconditioner, iterate
from .subspace import Subspace

# Rounds for one system, each adding up to two vectors; more would push the others out.
_MOST_ROUNDS = 20
# Iteration steps in the subspace for a shift that varies; the full iteration does the rest.
_MOST_REDUCED_STEPS = 8
# The share of the allowed error that a correction aims for; one that only just passed would soon be
# repeated.
_MARGIN = 0.3


class Sequence:
    """A solver for successive systems (shift M + K) u = b, which learns from earlier solutions.

    `recent` holds the coordinates of the last solutions in the `subspace`.
    """

    def __init__(self, subspace: Subspace, inverses: InverseStore) -> None:
        self.subspace, self.inverses, self.quadrature = subspace, inverses, subspace.quadrature
        self.recent: deque[np.ndarray] = deque(maxlen=subspace.room // 4)
        self.roots = np.sqrt(self.quadrature.mass.diagonal())[:, None]
        self.idle_checks = 0

    def solve(
        self, shift: Shift, load: Load, accuracy: float, budget: Budget
    ) -> Coefficients | None:
        """Return the solution to a relative `accuracy`, or None if the iteration fails.

        The `load` should be scaled so that the solution is of order 1.
        """
        subspace, quadrature = self.subspace, self.quadrature
        load = load[:, None]
        self.recent.append(np.zeros(0))
        for _ in range(_MOST_ROUNDS):
            if subspace.room < 2:
                self._forget()
            coordinates = self._galerkin(shift, load, accuracy)
            u = subspace.combine(coordinates)
            size = float(np.linalg.norm(coordinates))
            # The residual, in the two parts that `Deflation` needs.
            weighted = load - quadrature.weigh(shift, u)
            stiffened = -subspace.image(coordinates)
            self.recent[-1] = coordinates[:, 0]
            residual = np.linalg.norm((weighted + stiffened) / self.roots)
            bound = ranks.total(residual) / ranks.least(np.abs(shift).min())
            if bound <= accuracy * size:
                return u[:, 0]
            inverse, understatement = self.inverses.near(np.abs(shift), budget)
            needed = _MARGIN * accuracy / understatement
            if not inverse.is_exact or isinstance(shift, np.ndarray):
                break
            # A factorisation leaves no oscillating error behind. So adding its correction to the
            # subspace, and solving there again, can replace the iteration.
            direction = self.inverses.once(inverse, weighted + stiffened)
            subspace.extend(direction)
            if quadrature.norms(direction)[0] * understatement <= accuracy * size:
                return u[:, 0]
        shifted = self.inverses.structure.shifted(shift)
        remainder = shifted.remainder(weighted, stiffened)
        w = self.inverses.iterate(shifted, inverse, remainder, needed * size, needed)
        if w is None:
            return None
        correction = shifted.complete(w, weighted, stiffened)
        if quadrature.norms(correction)[0] <= _MARGIN * accuracy * size:
            self._count_idle_check()
        elif subspace.room >= 2:
            subspace.extend(correction)
            self.recent[-1] = subspace.test(quadrature.apply_mass(u + correction))[:, 0]
        return (u + correction)[:, 0]

    def _galerkin(self, shift: Shift, load: np.ndarray, accuracy: float) -> np.ndarray:
        """Return the coordinates of the Galerkin solution in the subspace, as one column."""
        subspace, quadrature = self.subspace, self.quadrature
        right = subspace.test(load)
        matrix = subspace.projected + quadrature.mean(shift) * np.eye(subspace.count)
        guess = np.linalg.solve(matrix, right)
        if not isinstance(shift, np.ndarray) or not subspace.count:
            return guess

        def apply(y: np.ndarray) -> np.ndarray:
            image = subspace.test(quadrature.weigh(shift, subspace.combine(y)))
            return subspace.projected @ y + image

        solve = Preconditioner(partial(np.linalg.solve, matrix))
        tolerance = accuracy * float(np.linalg.norm(guess))
        return iterate(
            apply, solve, lambda y: y.conj().T @ y, right, tolerance, _MOST_REDUCED_STEPS
        )[0]

    def _count_idle_check(self) -> None:
        """Count a check that found no error worth correcting; after many, change to factorising.

        Multilevel cycles leave oscillating residuals, so even a good guess takes a cycle to check.
        A factorisation does not. It takes over once the checks have cost as much as it does,
        provided that the matrix is slim.
        """
        structure = self.inverses.structure
        self.idle_checks += 1
        if self.idle_checks == structure.patience and structure.is_slim:
            self.inverses.factorise()

    def _forget(self) -> None:
        """Shrink the subspace to the span of the last few solutions."""
        count = self.subspace.count
        padded = np.array([np.pad(each, (0, count - len(each))) for each in self.recent])
        self.recent = deque(self.subspace.shrink(padded.T).T, self.recent.maxlen)
