"""The stationary problems that describe the path functional A at the moment of absorption.

A is the integral of the potential U along the path, φ the memory's symbol and L the generator. With
u = 1 on the wall (the absorbing boundary) that is asked for, and u = 0 on the other absorbing ones,
u = E[exp(−p A); that wall] solves the transformed backward equation at z = 0,

    φ(p U) u = L u.

With p = 0, u is the probability h of that exit, whatever the memory. The term of first order in p
gives the mean, v / h with −L v = φ′(0) U h. `equation/exit.py` builds the system.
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
    "Rounding in the stiffness matrix is the cause: paths take too long to leave, relative to the "
    "time to cross a cell. Use fewer cells of a higher degree, lower the barrier, or strengthen a "
    "very weak Robin wall."
)

# The relative growth of the total mass that is tolerated, since rounding may cause that much.
_HARMLESS_GROWTH = 1e-3
# The least and the largest distance to the cut. The largest makes the higher Taylor terms of a
# linear φ vanish.
_DISTANCE_RANGE = 1e-30, 1e20
_ZERO = np.zeros(1, complex)  # z = 0, as an array of one node
# A cell mean below this is truly negative, not the undershoot of a tiny positive function.
_NEGATIVE = -1e-6


class Shifted(NamedTuple):
    """The function u + offset, where `u` is a coefficient vector and `offset` a constant.

    The constant is kept apart, since the space of an `Operator` with fixed zeros has no constants.
    """

    u: Coefficients
    offset: float = 0.0


class Absorption:
    """Solves the `system` of an exit at z = 0, for the statistics of A at absorption.

    Each result is a function of the starting point, and `accuracy` is that of the linear solves.
    """

    def __init__(self, system: System) -> None:
        self.stated, self.matrices = system.in_time(forcing=Forcing()), system.matrices
        self.offset = 0.0 if system.right else 1.0
        self.system = self.stated.without_waiting()
        if not system.right:  # every loss of a path counts, and u − 1 has zero wall data
            self.system = around(self.stated, 0 * system.initial, 1.0)

    def probability(self, accuracy: float) -> Shifted:
        """Return the probability that a path takes the exit."""
        return self.laplace(0.0, accuracy)

    def laplace(self, p: complex, accuracy: float) -> Shifted:
        """Return E[exp(−p A)] over the paths that take the exit, or raise if it is infinite."""
        system = self.system
        if (np.real(p) * (system.potential + len(system.sinks))).min() < 0:
            self._require_finite(p, accuracy)
        u = gathered(resolve(system.weighed(p), _ZERO, np.array([accuracy])))[0]
        return Shifted(u if np.imag(p) else u.real, self.offset)

    def moments(self, order: int, accuracy: float) -> list[Coefficients]:
        """Return E[Aⁿ] over the paths that take the exit, for each n from 0 to `order`.

        The entry for n = 0 is the probability of the exit, less `self.offset`.
        """
        found = moment_transforms(
            self.system, _ZERO, np.array([accuracy]), order, _distance_from_cut
        )
        return [rows[0].real for rows in found]

    def moment(self, order: int, accuracy: float) -> Shifted:
        """Return E[A^order] over the paths that take the exit, not divided by its probability."""
        return Shifted(self.moments(order, accuracy)[-1], 0.0 if order else self.offset)

    def conditional(self, order: int, accuracy: float) -> Shifted:
        """Return the mean (`order` 1) or variance (`order` 2) of A, conditioned on the exit."""
        matrices = self.matrices
        chance, *found = self.moments(order, accuracy)
        if not self.offset:  # else the probability is 1, except where the moments are 0
            bottom = matrices.sample(chance)
            found = [_quotient(matrices.quadrature, matrices.sample(u), bottom) for u in found]
        if order == 1:
            return Shifted(found[0])
        return Shifted(found[1] - matrices.project(matrices.sample(found[0]) ** 2))

    def rounding_error(self, tol: float, p: complex = 0.0) -> float:
        """Return the relative error from rounding in K if it deserves a warning, else 0.

        K is the stiffness matrix. It is nearly singular where an exit is very rare.
        """
        system, matrices, shift = self.system, self.matrices.condensed, self._shift(p)
        if system.has_own_mass:  # the estimate holds only for diffusion
            return 0.0
        error = self.matrices.rounding_error(np.abs(shift).min(), system.solver.counts)
        if system.rank_one and np.real(p) <= 0:  # the rounding in K · 1 competes with the exit
            defects = np.abs(matrices.stiffness.diagonal()) * matrices.quadrature.constant
            noise = np.abs(system.solver.backend.solve(shift, defects, ROUGH_SOLVE)).max()
            eps = np.finfo(float).eps
            error = max(error, eps / 4 * noise / max(self._escape(0.0), eps))
        return min(error, 1.0) if is_serious(error, tol) else 0.0

    def _escape(self, p: float) -> float:
        """Return the weight of the paths that leave before they are reset; 1 without resets.

        Each path is weighed by exp(−p A).
        """
        resolvent = Resolvent.at_node(self.system.weighed(p), 0, FINEST_SOLVE)
        return float(resolvent.denominators[0].real)

    def _shift(self, p: complex) -> Shift:
        """Return φ(p U + κ), the factor of the mass matrix: a number if it is uniform in space.

        φ is the memory's symbol, and U is the potential.
        """
        with np.errstate(all="ignore"):
            rates = p * self.system.potential + self.system.kappa + 0j
            symbol = symbol_of(self.system.memory, rates)
        if not np.isfinite(symbol).all():
            raise ValueError(f"E[exp(−p A)] at exit is infinite: p={p:g} is a pole of the memory.")
        symbol = symbol if np.imag(p) else symbol.real
        return symbol.flat[0] if (symbol == symbol.flat[0]).all() else symbol

    def _require_finite(self, p: complex, accuracy: float) -> None:
        """Raise if E[exp(−p A)] at exit is infinite.

        Beyond the first singularity in p the equation still has a solution, but it has no meaning.
        """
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
    """Return the distance from s to the memory's branch cut, clipped to `_DISTANCE_RANGE`.

    It sets the radius of the circle from which Taylor coefficients are taken. If the cut starts at
    s, a tiny circle still gives φ′(0), and no higher term is asked for.
    """
    return np.clip(at.s.real + by_point(_gap, at.memory), *_DISTANCE_RANGE)


def require_absorption(matrices: Matrices) -> None:
    """Raise unless the space absorbs paths, by more than rounding can hide."""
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
    """Return whether the waiting times have a finite moment of this `order` wherever U ≠ 0.

    An aged path starts with the remainder of a wait, which needs a moment of one order more.
    """
    if order == 1 and not is_aged:
        return bool(np.isfinite(mean_gain(memory, potential)).all())
    return not order or bool(((potential == 0) | (by_point(_gap, memory) > 0)).all())


def mean_gain(memory: Memory, potential: Values) -> Values:
    """Return the mean growth of A per unit of Brownian time at each point; it may be infinite."""
    return np.where(potential != 0, by_point(mean_wait, memory), 0) * potential


def _gap(memory: Memory) -> float:
    """Return how far left of 0 the symbol φ stays free of singularities."""
    return np.inf if is_linear(memory) else memory.onset


def _quotient(quadrature: Quadrature, top: Values, bottom: Values) -> Coefficients:
    """Return the coefficients of top / bottom, fitted by least squares in each cell.

    The fit minimises u · bottom − top. Near another exit `bottom` vanishes, so a quotient taken
    point by point would have spikes.
    """
    sizes = np.abs(bottom).max(axis=1, keepdims=True)
    top, bottom = (each / np.where(sizes > 0, sizes, np.inf) for each in (top, bottom))
    load = quadrature.broken().load(top * bottom).reshape(quadrature.dofs.shape)
    u = np.zeros(quadrature.size)
    blocks = quadrature.blocks(bottom**2 + ROUNDING)
    u[quadrature.dofs] = np.linalg.solve(blocks, load[..., None])[..., 0]
    return u
