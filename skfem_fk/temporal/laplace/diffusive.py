"""Bound the singularities of (φ(z + κ) M + K)⁻¹, where φ is the symbol of the memory.

A point z may be a pole if −φ(z + κ) lies within the bounds on the eigenvalues of M⁻¹ K.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...checks import ranks
from ...checks.machine import SUBEXPONENTIAL_RATE
from ...core.system import System
from ...linalg import FINEST_SOLVE, Spectrum, nearest_modes
from ...memories.memory import Memory
from ...memories.properties import inverse_symbol, is_linear
from ...memories.varying import envelope, members
from .decay import decay_rate
from .hyperbola import DEPTH
from .poles import rightmost, staircase

_SLOW = 1e-3  # the shift at which slow modes are searched, as a fraction of K's typical rate
_RITZ_STEPS = 40  # the number of steps of that search
_UNDAMPED = 1e-7  # a mode counts as undamped if its damping over its frequency is below this


class DiffusivePoles:
    """The `Singularities` of an equation with one memory at each point."""

    def abscissa(self, system: System) -> float:
        spectrum, memory = system.spectrum, envelope(system.memory)
        if spectrum.growth <= SUBEXPONENTIAL_RATE:
            return spectrum.growth
        if spectrum.spin:
            return rightmost(partial(_may_be_pole, memory, spectrum))
        return inverse_symbol(memory, spectrum.growth)

    def decay(self, system: System, end: float) -> float:
        return decay_rate(system, end)

    def poles(self, system: System, shift: float, first: float, last: float) -> np.ndarray:
        spectrum = system.spectrum
        if not spectrum.spin and not spectrum.spread:
            return np.zeros(1, complex)
        test = partial(_may_be_pole, envelope(system.memory), spectrum)
        return staircase(test, shift, first, last)

    def obstacles(self, system: System, shift: float, first: float, last: float) -> np.ndarray:
        poles = self.poles(system, shift, first, last)
        damping = system.least_symbol((DEPTH + 1) / first)
        is_tall = poles.imag.max() * last > DEPTH and not shift
        if is_tall and not system.has_own_mass and system.matrices.damps_at(damping):
            damped = replace(system.spectrum, growth=-damping)  # all modes have died out
            return staircase(partial(_may_be_pole, envelope(system.memory), damped), 0, first, last)
        return poles

    def may_oscillate(self, system: System) -> bool:
        kappa, null = np.asarray(system.kappa), system.matrices.structure.null
        if system.least_kappa > 0:
            return False
        # A part of the domain with no exit keeps its constant mode. A κ that is imaginary all over
        # that part makes the mode oscillate.
        is_turned = (kappa.imag != 0) & (kappa.real <= 0)
        if ranks.anywhere(is_turned.any()) and (null.count > 1 or (null.count and not kappa.ndim)):
            return True
        is_local = any(map(is_linear, members(system.memory)))
        return is_local and bool(system.spectrum.spin) and has_undamped_mode(system)


def has_undamped_mode(system: System) -> bool:
    """Whether one of the slowest modes of K has an imaginary eigenvalue, and so never decays.

    The faster modes are damped more, and are not checked.
    """
    matrices, mass = system.matrices, partial(system.mass.apply, 1.0)
    start = np.random.default_rng(0).normal(size=matrices.size)
    shift = _SLOW * np.linalg.norm(matrices.apply_stiffness(start)) / np.linalg.norm(mass(start))
    summands = (1.0, system.stiffness), (shift, system.mass)
    solve = partial(system.solver.solve_sum, summands, accuracy=FINEST_SOLVE)
    modes = nearest_modes(solve, mass, solve(mass(start)), [_RITZ_STEPS], product=matrices.mass)
    rates = 1 / modes.values[modes.residuals < _UNDAMPED * np.abs(modes.values)] - shift
    return bool(((rates.real < _UNDAMPED * rates.imag) & (rates.imag > _SLOW * shift)).any())


def _may_be_pole(memory: Memory, spectrum: Spectrum, z: np.ndarray) -> np.ndarray:
    """Return for each z whether −φ(z) lies within the `spectrum`; φ is the memory's symbol."""
    return spectrum.contains(-memory.symbol(z))
