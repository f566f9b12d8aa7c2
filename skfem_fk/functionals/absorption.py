"""The stationary problems that describe A at the moment of absorption.

Time drops out of this question. With u = 1 on the wall that is asked for, and u = 0 on the others,
u = E[exp(−p A); that wall] solves the transformed backward equation at z = 0,

    φ(p U) u = L u.

With p = 0 it is the probability h of that exit, whatever the memory. The term of first order in p
gives the mean, v / h with −L v = φ′(0) U h; higher moments follow as in `moments`. Resetting, aging
and a local time enter as they do in the transform.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np

from ..checks.machine import CHUNK, ROUNDING, TINY
from ..checks.threads import slices
from ..checks.types import Coefficients, Load, Shift, Values
from ..linalg import FINEST_SOLVE, LEAST_SHIFT, ROUGH_SOLVE, Matrices, Quadrature
from ..temporal.forcing import Forcing
from ..temporal.memories import Memory, is_linear, mean_wait
from ..temporal.rounding import is_serious
from ..temporal.system import System
from ..temporal.varying import by_point, envelope
from .moments import CLEARANCE, ROOTS

RARE_EXIT = (
    "Rounding in the stiffness matrix is the cause: paths take too long to leave, beside the time "
    "to cross a cell. Use fewer cells of a higher degree, lower the barrier, or strengthen a very "
    "weak Robin wall."
)

_HARMLESS_GROWTH = 1e-3  # of the mass; the rounding errors of a matrix may cause that much
_WIDEST_CIRCLE = 1e20  # for the series of a linear φ, whose further terms it makes vanish
_NEGATIVE = -1e-6  # beyond the undershoot of a function that is positive but tiny


class Shifted(NamedTuple):
    """A function `u` of the space, plus a constant, which an `Operator` with fixed zeros lacks."""

    u: Coefficients
    offset: float = 0.0


@dataclass(frozen=True)
class Absorption:
    """`load` is that of u = 1 on the wall. If it is None, any loss of a path counts as the exit."""

    system: System
    potential: Values
    load: Load | None

    @classmethod
    def of(cls, system: System) -> "Absorption":
        assert system.potential is not None
        return cls(replace(system, forcing=Forcing()), system.potential, system.exit_load)

    @property
    def matrices(self) -> Matrices:
        return self.system.matrices

    def probability(self, accuracy: float) -> Shifted:
        return self.laplace(0.0, accuracy)

    def laplace(self, p: complex, accuracy: float) -> Shifted:
        system, matrices = self.system, self.matrices
        if (np.real(p) * (self.potential + bool(system.contact))).min() < 0:
            self._require_finite(p, accuracy)
        u, offset = self._unreset(p, self.load, accuracy)
        if system.reset:
            again = self._again(p, accuracy)
            u = u + system.reset.multiple(u, again, offset) * again
        if system.age and (rates := p * self.potential + 0j).any():
            moved = np.where(rates == 0, 1, system.age.waits(np.where(rates == 0, 1, rates))[0])
            moved = moved if np.imag(p) else moved.real
            u = matrices.project(moved * (matrices.sample(u) + offset) - offset)
        return Shifted(u, offset)

    def moments(self, order: int, accuracy: float) -> tuple[list[Coefficients], Values]:
        """Return E[Aⁿ; that exit] for each n from 1 to `order`, and the probability."""
        system, matrices, reset = self.system, self.matrices, self.system.reset
        (u, offset), (phi, psi, *waits) = self.probability(accuracy), self._series(order)
        values, moments = [matrices.sample(u) + offset], []
        returns = np.zeros(order + 1)  # the terms of r ∫ ρ u
        if reset:
            again = self._again(0.0, accuracy)
            returns[0] = reset.rate * (reset.reader @ u + offset)
        u = u + offset * matrices.quadrature.constant
        for n in range(1, order + 1):
            terms = [psi[n - k] * returns[k] - phi[n - k] * values[k] for k in range(n)]
            load = matrices.load(np.sum(terms, axis=0))
            load = load - system.contact.matrix @ u if system.contact else load
            u = system.solver.solve(self._shift(0.0), load, self._sharpened(accuracy))
            if reset:
                (returns[n],) = reset.multiple(u, again)
                u = u + returns[n] * again
            waited = [waits[0][n - k] * values[k] for k in range(n) if waits]
            values.append(matrices.sample(u))
            term = u + matrices.project(np.sum(waited, axis=0)) if waits else u
            moments.append((-1) ** n * float(factorial(n)) * term)
        return moments, values[0]

    def moment(self, order: int, accuracy: float) -> Shifted:
        return (
            Shifted(self.moments(order, accuracy)[0][-1]) if order else self.probability(accuracy)
        )

    def conditional(self, order: int, accuracy: float) -> Shifted:
        """Return the mean if `order` is 1, and the variance if it is 2."""
        (moments, chance), matrices = self.moments(order, accuracy), self.matrices
        if self.load is not None:  # else the probability is 1, except where the moments are 0
            moments = [_quotient(matrices.quadrature, matrices.sample(u), chance) for u in moments]
        if order == 1:
            return Shifted(moments[0])
        return Shifted(moments[1] - matrices.project(matrices.sample(moments[0]) ** 2))

    def rounding_error(self, tol: float, p: complex = 0.0) -> float:
        """Return the error from rounding in K if it deserves a warning, else 0.

        It matters where an exit is very rare, and so the matrix is nearly singular.
        """
        solver, matrices, shift = self.system.solver, self.matrices.condensed, self._shift(p)
        error = self.matrices.rounding_error(np.abs(shift).min(), solver.counts)
        if self.system.reset and np.real(p) <= 0:  # the rounding in K · 1 competes with the exit
            defects = np.abs(matrices.stiffness.diagonal()) * matrices.quadrature.constant
            noise = np.abs(solver.condensed.solve(shift, defects, ROUGH_SOLVE)).max()
            error = max(error, np.finfo(float).eps / 4 * noise / self._escape)
        return min(error, 1.0) if is_serious(error, tol) else 0.0

    @cached_property
    def _escape(self) -> float:
        """The chance of an exit before the next reset; errors grow by its inverse."""
        if (reset := self.system.reset) is None:
            return 1.0
        load = self.matrices.load(self._shift(0.0) / reset.rate + 0 * self.potential)
        again = self.system.solver.solve(self._shift(0.0), load, FINEST_SOLVE)
        return max(float(reset.escape(again)), np.finfo(float).eps)

    def _sharpened(self, accuracy: float) -> float:
        return max(accuracy * self._escape, FINEST_SOLVE)

    def _shift(self, p: complex) -> Shift:
        """Return φ(p U + r); a memory need not be defined at 0."""
        rates, memory = p * self.potential + self.system.reset_rate + 0j, self.system.memory
        with np.errstate(all="ignore"):
            symbol = np.where(rates == 0, 0, memory.symbol(np.where(rates == 0, 1, rates)))
        if not np.isfinite(symbol).all():
            raise ValueError(f"E[exp(−p A)] at exit is infinite: p={p:g} is a pole of the memory.")
        symbol = (symbol if np.imag(p) else symbol.real) + LEAST_SHIFT
        return symbol.flat[0] if (symbol == symbol.flat[0]).all() else symbol

    def _solve(self, p: complex, load: Load, accuracy: float) -> Coefficients:
        return self.system.touching(p).solver.solve(self._shift(p), load, self._sharpened(accuracy))

    def _unreset(self, p: complex, load: Load | None, accuracy: float) -> Shifted:
        """Return the part of the paths that leave before any reset."""
        if load is not None:
            return Shifted(self._solve(p, load, accuracy))
        # Then u − 1 has zero wall data.
        load = self.matrices.load(np.broadcast_to(self._shift(p), self.potential.shape))
        if self.system.contact:
            load = load + p * (self.system.contact.matrix @ self.matrices.quadrature.constant)
        return Shifted(-self._solve(p, load, accuracy), 1.0)

    def _again(self, p: complex, accuracy: float) -> Coefficients:
        """Return the b of `temporal.reset`."""
        rates, memory = p * self.potential + self.system.reset_rate, self.system.memory
        rates = np.where(rates == 0, TINY, rates)
        ratio = memory.symbol(rates + 0j) / rates
        return self._solve(p, self.matrices.load(ratio if np.imag(p) else ratio.real), accuracy)

    def _series(self, order: int) -> np.ndarray:
        """Return the system's factors in powers of p, as (factors, powers, *points)."""
        system, orders = self.system, np.arange(order + 1)[:, None, None]
        radii = CLEARANCE * np.minimum(
            system.reset_rate + by_point(_gap, system.memory), _WIDEST_CIRCLE
        )
        radii = np.where(radii, radii, 1.0)  # U is 0 there, or else only the mean is asked for
        total = np.zeros(())
        for part in slices(len(ROOTS), CHUNK // np.size(radii)):
            roots = ROOTS[part, None, None]
            factors = np.array(system.factors(system.reset_rate + radii * roots))
            total = total + np.einsum("fr...,kr->fk...", factors, ROOTS[part] ** -orders[:, 0])
        series = total.real / len(ROOTS) * (self.potential / radii) ** orders
        if not system.reset:  # φ′(0) may exist without a circle
            series[0, 1] = mean_gain(system.memory, self.potential)
        return series

    def _require_finite(self, p: complex, accuracy: float) -> None:
        """Beyond the first singularity in p, the equation still has a solution, but no meaning."""
        system, real = self.system, float(np.real(p))
        rates = real * self.potential + system.reset_rate
        is_finite = (rates >= -by_point(_gap, system.memory)).all()
        if system.contact:
            is_finite = system.touching(real).matrices.spectrum().growth <= np.min(self._shift(0.0))
        elif is_finite:
            u, offset = self._unreset(real, None, accuracy)
            dx = self.matrices.quadrature.dx
            means = offset + (self.matrices.sample(u) * dx).sum(axis=1) / dx.sum(axis=1)
            is_finite = means[rates.min(axis=1) < 0].min(initial=1) > _NEGATIVE
        if not is_finite or (
            system.reset and system.reset.escape(self._again(real, accuracy)) <= 0
        ):
            raise ValueError(
                f"E[exp(−p A)] at exit is infinite for p={p:g} and {system.memory!r}: where p "
                "times the potential is negative, long stays gain more than their rarity takes. "
                "Move the real part of p towards 0."
            )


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
