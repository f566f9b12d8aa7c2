"""The stationary problems that describe A at the moment of absorption.

Time drops out of this question. With u = 1 on the wall that is asked for, and u = 0 on the others,
u = E[exp(−p A); that wall] solves the transformed backward equation at z = 0,

    φ(p U) u = L u.

With p = 0 it is the probability h of that exit, whatever the memory. The term of first order in p
gives the mean, v / h with −L v = φ′(0) U h.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..checks.accuracy import warn_inaccurate
from ..checks.machine import ROUNDING
from ..checks.types import Coefficients, Load, Shift, Values
from ..linalg import FINEST_SOLVE, LEAST_SHIFT, ROUGH_SOLVE, Matrices, Quadrature, Solver
from ..temporal.goal import Goal
from ..temporal.memories import Memory, is_linear
from ..temporal.rounding import is_serious
from ..temporal.system import System
from ..temporal.varying import by_point, envelope
from .laws.atom import barrier_rates
from .laws.distribution import OUTSIDE, Law
from .laws.window import Harmonic, Window

RARE_EXIT = (
    "Rounding in the stiffness matrix is the cause: paths take too long to leave, beside the time "
    "to cross a cell. Use fewer cells of a higher degree, lower the barrier, or strengthen a very "
    "weak Robin wall."
)

_HARMLESS_GROWTH = 1e-3  # of the mass; the rounding errors of a matrix may cause that much
_SLOPE_STEPS = np.array([1e-30, 1e-60])  # for φ′(0); a power of 0.999 still tells them apart
_SAME_SLOPE = 1e-9  # of those two; a finite φ′(0) makes them agree to rounding
_NEGATIVE = -1e-6  # beyond the undershoot of a function that is positive but tiny
_LAW_ACCURACY = 1e-10  # of the probabilities, which all of a law is measured against


class Shifted(NamedTuple):
    """A function `u` of the space, plus a constant, which an `Operator` with fixed zeros lacks."""

    u: Coefficients
    offset: float = 0.0


@dataclass(frozen=True)
class Absorption:
    """`load` is that of u = 1 on the wall. If it is None, any loss of a path counts as the exit."""

    matrices: Matrices
    solver: Solver
    memory: Memory
    potential: Values
    load: Load | None

    @classmethod
    def of(cls, system: System) -> "Absorption":
        assert system.potential is not None
        return cls(
            system.matrices, system.solver, system.memory, system.potential, system.exit_load
        )

    def probability(self, accuracy: float) -> Shifted:
        return self._solve(0.0, self.load, accuracy)

    def laplace(self, p: complex, accuracy: float) -> Shifted:
        if (np.real(p) * self.potential).min() < 0:
            self._require_finite(p, accuracy)
        return self._solve(self._symbol(p), self.load, accuracy)

    def moment(self, accuracy: float) -> tuple[Coefficients, Values]:
        """Return E[A; that exit], and the probability."""
        u, offset = self.probability(accuracy)
        chance = self.matrices.sample(u) + offset
        load = self.matrices.load(mean_gain(self.memory, self.potential) * chance)
        return self.solver.solve(LEAST_SHIFT, load, accuracy), chance

    def mean(self, accuracy: float) -> Shifted:
        moment, chance = self.moment(accuracy)
        if self.load is None:  # the probability is 1, except where the moment is 0
            return Shifted(moment)
        return Shifted(_quotient(self.matrices.quadrature, self.matrices.sample(moment), chance))

    def rounding_error(self, tol: float, p: complex = 0.0) -> float:
        """Return the error from rounding in K if it deserves a warning, else 0.

        It matters where an exit is very rare, and so the matrix is nearly singular.
        """
        shift = np.abs(self._symbol(p)).min() + LEAST_SHIFT
        error = self.matrices.rounding_error(shift, self.solver.counts)
        return min(error, 1.0) if is_serious(error, tol) else 0.0

    def _symbol(self, p: complex) -> Shift:
        """Return φ(p U); a memory need not be defined at 0."""
        rates = p * self.potential + 0j
        with np.errstate(all="ignore"):
            symbol = np.where(rates == 0, 0, self.memory.symbol(np.where(rates == 0, 1, rates)))
        if not np.isfinite(symbol).all():
            raise ValueError(f"E[exp(−p A)] at exit is infinite: p={p:g} is a pole of the memory.")
        symbol = symbol if np.imag(p) else symbol.real
        return symbol.flat[0] if (symbol == symbol.flat[0]).all() else symbol

    def _solve(self, shift: Shift, load: Load | None, accuracy: float) -> Shifted:
        shift = shift + LEAST_SHIFT
        if load is not None:
            return Shifted(self.solver.solve(shift, load, accuracy))
        # Then u − 1 has zero wall data.
        load = self.matrices.load(np.broadcast_to(shift, self.potential.shape))
        return Shifted(-self.solver.solve(shift, load, accuracy), 1.0)

    def _require_finite(self, p: complex, accuracy: float) -> None:
        """Beyond the first singularity in p, the equation still has a solution, but no meaning."""
        rates = np.real(p) * self.potential
        if (rates >= -by_point(_gap, self.memory)).all():
            u, offset = self._solve(self._symbol(np.real(p)), None, accuracy)
            dx = self.matrices.quadrature.dx
            means = offset + (self.matrices.sample(u) * dx).sum(axis=1) / dx.sum(axis=1)
            if means[rates.min(axis=1) < 0].min() > _NEGATIVE:
                return
        raise ValueError(
            f"E[exp(−p A)] at exit is infinite for p={p:g} and {self.memory!r}: where p times the "
            "potential is negative, long stays gain more than their rarity takes. Move the real "
            "part of p towards 0."
        )


@dataclass(frozen=True)
class _Expectations:
    """Means over the paths from the probed points that take the exit, divided by `scale`."""

    absorption: Absorption
    probe: sparse.csr_matrix
    scale: float
    window: Window

    def within(self, window: Window, columns: np.ndarray, accuracy: float) -> "_Expectations":
        return replace(self, probe=self.probe[columns], window=window)

    def barrier(self) -> tuple["_Expectations", Iterator[float]]:
        absorption = replace(self.absorption, potential=1.0 * (self.absorption.potential > 0))
        matrices, probability = absorption.matrices, absorption.probability(ROUGH_SOLVE)
        # The lowest eigenvalue is about the inverse of the mean Brownian time until exit.
        chance = matrices.sample(probability.u) + probability.offset
        times = absorption.solver.solve(LEAST_SHIFT, matrices.load(chance), ROUGH_SOLVE)
        rates = barrier_rates(
            envelope(absorption.memory), np.abs(chance).max() / np.abs(times).max()
        )
        return replace(self, absorption=absorption, window=Window(0.0, 1.0)), rates

    def __call__(self, q: complex, accuracy: float) -> Harmonic:
        p, needed = q / self.window.width, max(accuracy * self.scale, FINEST_SOLVE)
        u, offset = self.absorption.laplace(p, needed)
        values = (self.probe @ u + offset) * np.exp(p * self.window.origin)
        return Harmonic(values / self.scale, accuracy + offset * FINEST_SOLVE / self.scale)

    def rough(self, q: complex) -> Coefficients:
        return self.absorption.laplace(q / self.window.width, ROUGH_SOLVE).u


def law_at_exit(system: System, t: float, goal: Goal) -> Law:
    """Return the law of A among the paths that take the exit, not divided by their share."""
    absorption, probe, tol = Absorption.of(system), goal.probe, goal.tol
    assert probe is not None
    if (lowest := absorption.potential.min()) < 0:
        raise ValueError(
            f"potential must not be negative for the cdf at exit, but reaches {lowest:g}. "
            "laplace(p) with an imaginary p gives the characteristic function."
        )
    if error := absorption.rounding_error(tol):
        warn_inaccurate(f"The law may have a relative error of {error:.0e}. {RARE_EXIT}")
    u, offset = absorption.probability(_LAW_ACCURACY)
    total = probe @ u + offset
    nearby = abs(probe) @ np.abs(u) + offset
    total[np.abs(total) <= _LAW_ACCURACY * nearby] = 0  # as on another exit
    scale = float(np.abs(total).max(initial=0.0)) or 1.0
    high = np.inf if absorption.potential.any() else 0.0
    if high and np.isfinite(mean_gain(system.memory, absorption.potential)).all():
        # By Markov's inequality, the mass beyond even a quarter of this is negligible.
        moment = np.abs(probe @ absorption.moment(_LAW_ACCURACY)[0]).max(initial=0.0)
        high = 4 * moment / (OUTSIDE * tol * scale) or np.inf
    expect = _Expectations(absorption, probe, scale, Window(0.0, 1.0))
    return Law(expect, total, 0.0, 0.0, high, is_bounded=False)


def require_absorption(matrices: Matrices) -> None:
    if matrices.is_closed and matrices.leaks:
        raise ValueError(
            "space absorbs so little that it is lost in rounding. Strengthen the Robin wall, "
            "or put the wall where the weight does not vanish."
        )
    if matrices.is_closed:
        raise ValueError("space absorbs no path. Give it a wall such as dirichlet=0.")


def require_conservation(matrices: Matrices, memory: Memory, end: float) -> None:
    """Refuse a space on which the number of paths grows by the time `end`."""
    harmless = _HARMLESS_GROWTH * envelope(memory).symbol(1 / end) if end < np.inf else 0.0
    if matrices.spectrum().growth > harmless:
        raise ValueError(
            "space creates paths, so A has no distribution. Remove the negative Robin "
            "coefficient or the term that makes u grow."
        )


def mean_gain(memory: Memory, potential: Values) -> Values:
    """Return what A gains on average in a unit of Brownian time; it may be infinite."""
    return np.where(potential != 0, by_point(_mean_wait, memory), 0) * potential


def _gap(memory: Memory) -> float:
    """Return how far φ is regular left of 0."""
    return np.inf if is_linear(memory) else memory.onset


def _mean_wait(memory: Memory) -> float:
    """Return φ′(0), the time that passes on average in a unit of Brownian time."""
    coarse, fine = np.imag(memory.symbol(1j * _SLOPE_STEPS)) / _SLOPE_STEPS
    return float(fine) if np.isclose(coarse, fine, rtol=_SAME_SLOPE, atol=0) else np.inf


def _quotient(quadrature: Quadrature, top: Values, bottom: Values) -> Coefficients:
    """Return the u that makes u · bottom − top least in each cell.

    Beside another exit `bottom` vanishes, and a quotient point by point would have spikes.
    """
    sizes = np.abs(bottom).max(axis=1, keepdims=True)
    top, bottom = (each / np.where(sizes > 0, sizes, np.inf) for each in (top, bottom))
    load = quadrature.broken().load(top * bottom).reshape(quadrature.dofs.shape)
    u = np.zeros(quadrature.size)
    u[quadrature.dofs] = np.linalg.solve(quadrature.blocks(bottom**2 + ROUNDING), load[..., None])[
        ..., 0
    ]
    return u
