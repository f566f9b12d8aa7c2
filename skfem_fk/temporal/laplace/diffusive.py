"""The singularities of φ(z + κ) M + K: a pole is a z for which −φ may be an eigenvalue of K."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.system import System
from ...linalg import Spectrum
from ...memories.memory import Memory
from ...memories.properties import inverse_symbol
from ...memories.varying import envelope
from .decay import decay_rate
from .hyperbola import DEPTH
from .poles import rightmost, staircase


class DiffusivePoles:
    """They are the `Singularities` of an equation with one memory at each point."""

    def abscissa(self, system: System) -> float:
        spectrum, memory = system.spectrum, envelope(system.memory)
        if not spectrum.growth:
            return 0.0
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
        poles, damping = (
            self.poles(system, shift, first, last),
            system.least_symbol((DEPTH + 1) / first),
        )
        is_tall = poles.imag.max() * last > DEPTH and not shift
        if is_tall and not system.has_own_mass and system.matrices.damps_at(damping):
            damped = replace(system.spectrum, growth=-damping)  # all modes have died out
            return staircase(partial(_may_be_pole, envelope(system.memory), damped), 0, first, last)
        return poles


def _may_be_pole(memory: Memory, spectrum: Spectrum, z: np.ndarray) -> np.ndarray:
    return spectrum.contains(-memory.symbol(z))
