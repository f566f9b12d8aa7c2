"""The stationary problems that describe A at the moment of absorption.

Time drops out of this question. With u = 1 on the wall that is asked for, and u = 0 on the others,
u = E[exp(−p A); that wall] solves the transformed backward equation at z = 0,

    φ(p U) u = L u.

With p = 0 it is the probability h of that exit, whatever the memory. The term of first order in p
gives the mean, v / h with −L v = φ′(0) U h. All of that is the system of the exit, at z = 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks.machine import ROUNDING
from ..checks.types import Coefficients, Shift, Values
from ..core.accuracy.rounding import is_serious
from ..core.resolve import Resolvent, resolve
from ..core.series import moment_transforms
from ..core.system import System
from ..core.terms import At, symbol_of
from ..equation.exit import around
from ..linalg import (
    FINEST_SOLVE,
    ROUGH_SOLVE,
    Matrices,
    Quadrature,
    Spectrum,
    gathered,
)
from ..memories.memory import Memory
from ..memories.properties import is_linear, mean_wait
from ..memories.varying import by_point, envelope
from ..signals.forcing import Forcing

RARE_EXIT = (
    "Rounding in the stiffness matrix is the cause: paths take too long to leave, beside the time "
    "to cross a cell. Use fewer cells of a higher degree, lower the barrier, or strengthen a very "
    "weak Robin wall."
)

_HARMLESS_GROWTH = 1e-3  # of the mass; the rounding errors of a matrix may cause that much
_CIRCLES = 1e-30, 1e20  # the least and the most; that makes the further terms of a linear φ vanish
_ZERO = np.zeros(1, complex)  # the one node
_NEGATIVE = -1e-6  # beyond the undershoot of a function that is positive but tiny


class Shifted(NamedTuple):
    """A function `u` of the space, plus a constant, which an `Operator` with fixed zeros lacks."""

    u: Coefficients
    offset: float = 0.0


class Absorption:
    """Solves the `system` of an exit at z = 0."""

    def __init__(self, system: System) -> None:
        self.stated, self.matrices = system.in_time(forcing=Forcing()), system.matrices
        self.offset = 0.0 if system.right else 1.0
        self.system = self.stated.without_waiting()
        if not system.right:  # every loss of a path counts, and u − 1 has zero wall data
            self.system = around(self.stated, 0 * system.initial, 1.0)

    def probability(self, accuracy: float) -> Shifted:
        return self.laplace(0.0, accuracy)

    def laplace(self, p: complex, accuracy: float) -> Shifted:
        system = self.system
        if (np.real(p) * (system.potential + len(system.sinks))).min() < 0:
            self._require_finite(p, accuracy)
        u = gathered(resolve(system.weighed(p), _ZERO, np.array([accuracy])))[0]
        return Shifted(u if np.imag(p) else u.real, self.offset)

    def moments(self, order: int, accuracy: float) -> list[Coefficients]:
        """Return E[Aⁿ; that exit] for each n up to `order`; the first lacks the `offset`."""
        found = moment_transforms(
            self.system, _ZERO, np.array([accuracy]), order, _distance_from_cut
        )
        return [rows[0].real for rows in found]

    def moment(self, order: int, accuracy: float) -> Shifted:
        return Shifted(self.moments(order, accuracy)[-1], 0.0 if order else self.offset)

    def conditional(self, order: int, accuracy: float) -> Shifted:
        """Return the mean if `order` is 1, and the variance if it is 2."""
        (chance, *found), matrices = self.moments(order, accuracy), self.matrices
        if not self.offset:  # else the probability is 1, except where the moments are 0
            bottom = matrices.sample(chance)
            found = [_quotient(matrices.quadrature, matrices.sample(u), bottom) for u in found]
        if order == 1:
            return Shifted(found[0])
        return Shifted(found[1] - matrices.project(matrices.sample(found[0]) ** 2))

    def rounding_error(self, tol: float, p: complex = 0.0) -> float:
        """Return the error from rounding in K if it deserves a warning, else 0.

        It matters where an exit is very rare, and so the matrix is nearly singular.
        """
        system, matrices, shift = self.system, self.matrices.condensed, self._shift(p)
        if system.has_own_mass:  # the estimate is one for diffusion
            return 0.0
        error = self.matrices.rounding_error(np.abs(shift).min(), system.solver.counts)
        if system.rank_one and np.real(p) <= 0:  # the rounding in K · 1 competes with the exit
            defects = np.abs(matrices.stiffness.diagonal()) * matrices.quadrature.constant
            noise = np.abs(system.solver.backend.solve(shift, defects, ROUGH_SOLVE)).max()
            eps = np.finfo(float).eps
            error = max(error, eps / 4 * noise / max(self._escape(0.0), eps))
        return min(error, 1.0) if is_serious(error, tol) else 0.0

    def _escape(self, p: float) -> float:
        """Return the weight of the paths that leave before they start afresh; 1 if none does so."""
        resolvent = Resolvent.at_node(self.system.weighed(p), 0, FINEST_SOLVE)
        return float(resolvent.denominators[0].real)

    def _shift(self, p: complex) -> Shift:
        """Return φ(p U + κ)."""
        with np.errstate(all="ignore"):
            rates = p * self.system.potential + self.system.kappa + 0j
            symbol = symbol_of(self.system.memory, rates)
        if not np.isfinite(symbol).all():
            raise ValueError(f"E[exp(−p A)] at exit is infinite: p={p:g} is a pole of the memory.")
        symbol = symbol if np.imag(p) else symbol.real
        return symbol.flat[0] if (symbol == symbol.flat[0]).all() else symbol

    def _require_finite(self, p: complex, accuracy: float) -> None:
        """Beyond the first singularity in p, the equation still has a solution, but no meaning."""
        system, real = self.system, float(np.real(p))
        rates = real * system.potential + system.kappa
        is_finite = (rates >= -by_point(_gap, system.memory)).all()
        if system.sinks:
            is_finite = system.weighed(real).spectrum.growth <= np.min(self._shift(0.0))
        elif is_finite:  # the paths that leave without starting afresh must have a positive weight
            left = tuple(term for term in self.stated.left if term is not self.stated.rank_one)
            once = around(replace(self.stated, left=left, output=()), 0 * system.initial, 1.0)
            u = gathered(resolve(once.weighed(real), _ZERO, np.array([accuracy])))[0].real
            dx = self.matrices.quadrature.dx
            means = 1 + (self.matrices.sample(u) * dx).sum(axis=1) / dx.sum(axis=1)
            is_finite = means[rates.min(axis=1) < 0].min(initial=1) > _NEGATIVE
        if not is_finite or self._escape(real) <= 0:
            raise ValueError(
                f"E[exp(−p A)] at exit is infinite for p={p:g} and {system.memory!r}: where p "
                "times the potential is negative, long stays gain more than their rarity takes. "
                "Move the real part of p towards 0."
            )


def _distance_from_cut(at: At) -> np.ndarray:
    """If the cut starts at s, a tiny circle still gives φ′(0), and no higher term is asked for."""
    return np.clip(at.s.real + by_point(_gap, at.memory), *_CIRCLES)


def require_absorption(matrices: Matrices) -> None:
    if matrices.is_closed and matrices.leaks:
        raise ValueError(
            "space absorbs so little that it is lost in rounding. Strengthen the Robin wall, "
            "or put the wall where the weight does not vanish."
        )
    if matrices.is_closed:
        raise ValueError("space absorbs no path. Give it a wall such as dirichlet=0.")


def require_conservation(spectrum: Spectrum, memory: Memory, end: float) -> None:
    """Refuse a space on which the number of paths grows by the time `end`."""
    harmless = _HARMLESS_GROWTH * envelope(memory).symbol(1 / end) if end < np.inf else 0.0
    if spectrum.growth > harmless:
        raise ValueError(
            "space creates paths, so A has no distribution. Remove the negative Robin "
            "coefficient or the term that makes u grow."
        )


def has_moment(order: int, memory: Memory, potential: Values, is_aged: bool) -> bool:
    """Whether the waits have it, wherever they count. The rest of a wait needs one order more."""
    if order == 1 and not is_aged:
        return bool(np.isfinite(mean_gain(memory, potential)).all())
    return not order or bool(((potential == 0) | (by_point(_gap, memory) > 0)).all())


def mean_gain(memory: Memory, potential: Values) -> Values:
    """Return what A gains on average in a unit of Brownian time; it may be infinite."""
    return np.where(potential != 0, by_point(mean_wait, memory), 0) * potential


def _gap(memory: Memory) -> float:
    """Return how far φ is regular left of 0."""
    return np.inf if is_linear(memory) else memory.onset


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
