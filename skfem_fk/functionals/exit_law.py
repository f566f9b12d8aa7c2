"""The law of A at the moment of absorption, from the stationary problems of `absorption`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Coefficients
from ..core.goal import Goal
from ..core.system import System
from ..linalg import FINEST_SOLVE, LEAST_SHIFT, ROUGH_SOLVE
from .absorption import RARE_EXIT, Absorption, has_moment
from .laws.atom import barrier_rates
from .laws.distribution import OUTSIDE, Law
from .laws.window import Harmonic, Window

# The accuracy of the exit probabilities, to which all errors of a law are relative.
_LAW_ACCURACY = 1e-10


@dataclass(frozen=True)
class _ExitExpectations:
    """The `Expect` protocol at an exit: E[exp(−q x)] over the paths that take the exit.

    x is A as a share of `window`. The paths start at the points that `probe` reads, and the results
    are divided by `scale`.
    """

    absorption: Absorption
    probe: sparse.csr_matrix
    scale: float
    window: Window

    def within(self, window: Window, columns: np.ndarray, accuracy: float) -> "_ExitExpectations":
        return replace(self, probe=self.probe[columns], window=window)

    def barrier(self) -> tuple["_ExitExpectations", Iterator[float]]:
        stated = self.absorption.stated
        absorption = Absorption(stated.with_potential(1.0 * (stated.potential > 0)))
        matrices = absorption.matrices
        probability = absorption.probability(ROUGH_SOLVE)
        # The lowest eigenvalue is about the inverse of the mean Brownian time until exit.
        chance = matrices.sample(probability.u) + probability.offset
        times = absorption.system.solver.solve(LEAST_SHIFT, matrices.load(chance), ROUGH_SOLVE)
        rates = barrier_rates(absorption.system, np.abs(chance).max() / np.abs(times).max())
        return replace(self, absorption=absorption, window=Window(0.0, 1.0)), rates

    def __call__(self, q: complex, accuracy: float) -> Harmonic:
        p, needed = q / self.window.width, max(accuracy * self.scale, FINEST_SOLVE)
        u, offset = self.absorption.laplace(p, needed)
        values = (self.probe @ u + offset) * np.exp(p * self.window.origin)
        return Harmonic(values / self.scale, accuracy + offset * FINEST_SOLVE / self.scale)

    def rough(self, q: complex) -> Coefficients:
        return self.absorption.laplace(q / self.window.width, ROUGH_SOLVE).u


def law_at_exit(system: System, t: float, goal: Goal) -> Law:
    """Return the law of A among the paths that take the exit, not divided by its probability."""
    absorption, probe, tol = Absorption(system), goal.probe, goal.tol
    assert probe is not None
    if (lowest := system.potential.min()) < 0:
        raise ValueError(
            f"potential must not be negative for the cdf at exit, but reaches {lowest:g}. "
            "laplace(p) with an imaginary p gives the characteristic function."
        )
    if error := absorption.rounding_error(tol):
        warn_inaccurate(f"The law may have a relative error of {error:.0e}. {RARE_EXIT}")
    u, offset = absorption.probability(_LAW_ACCURACY)
    total = probe @ u + offset
    nearby = abs(probe) @ np.abs(u) + offset
    total[np.abs(total) <= _LAW_ACCURACY * nearby] = 0  # zero but for noise, as on another exit
    scale = float(np.abs(total).max(initial=0.0)) or 1.0
    high = np.inf if system.potential.any() or system.sinks else 0.0
    waits = system.memory, system.potential, bool(system.output)
    if high and (system.rank_one or has_moment(1, *waits)):
        # By Markov's inequality, the mass beyond even a quarter of this is negligible.
        moment = np.abs(probe @ absorption.moment(1, _LAW_ACCURACY).u).max(initial=0.0)
        high = 4 * moment / (OUTSIDE * tol * scale) or np.inf
    expect = _ExitExpectations(absorption, probe, scale, Window(0.0, 1.0))
    return Law(expect, total, 0.0, 0.0, high, is_bounded=False)
