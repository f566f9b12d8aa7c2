"""The linear part of an implicit step, in which the stages decouple into modes."""

from dataclasses import dataclass, field

import numpy as np

from ...checks.types import Coefficients, Load, Shift, Values
from ...core.system import System
from ...linalg import MassMap, Summands


@dataclass
class Stages:
    """The linear part of a step: (shift · mass + K − slope M) mode = load, for each mode.

    Any `others` are added to that matrix.

    The values at `times` are combinations of the `modes`, which `solve` leaves behind. If `real`,
    one mode stands for each conjugate pair. `least_shift` is about the least real part of a shift.
    """

    system: System
    times: np.ndarray
    shifts: np.ndarray
    loads: np.ndarray
    least_shift: float
    to_modes: np.ndarray
    from_modes: np.ndarray
    real: bool = False
    slope: Shift = 0.0
    others: Summands = ()
    modes: np.ndarray = field(init=False)

    @classmethod
    def single(
        cls, system: System, t: float, shift: Shift, load: Load, others: Summands = ()
    ) -> "Stages":
        """Return those of a step with one stage, at the time `t`."""
        one, least = np.ones((1, 1)), np.asarray(shift).real.min()
        arrays = np.array([t]), np.array([shift]), load[None]
        return cls(system, *arrays, least, one, one, others=others)

    @property
    def is_plain(self) -> bool:
        """Whether the matrix is a sum of M and K, so that K only damps."""
        return not self.others and not self.system.has_own_mass

    def inertia(self, shift: Shift) -> Summands:
        """Return the part of a mode's matrix that stands for derivatives in time."""
        return [(shift, self.system.mass), *self.others]

    def solve_mode(self, shift: Shift, slope: Shift, load: Load, accuracy: float) -> Coefficients:
        system = self.system
        summands = [(1.0, system.stiffness), *self.inertia(shift)]
        if np.any(slope):
            summands.append((-slope, MassMap(system.matrices.quadrature)))
        return system.solver.solve_sum(summands, load, accuracy)

    def solve(self, accuracy: float, added: np.ndarray | None = None) -> np.ndarray:
        """Return the stages, with a load `added` to each."""
        loads = self.loads if added is None else self.loads + self.to_modes @ added
        # Errors in the modes can grow by this factor in the stages.
        accuracy /= (np.abs(self.from_modes) @ np.abs(self.to_modes.sum(axis=1))).max()
        self.modes = np.array(
            [self.solve_mode(s, self.slope, load, accuracy) for s, load in zip(self.shifts, loads)]
        )
        return self.combine(self.modes)

    def without_stiffness(self, sources: Values) -> Values:
        """Return what `sources` would add to the stages, point by point, if there were no K."""
        modes = np.tensordot(self.to_modes, sources, 1)
        for mode, shift in zip(modes, self.shifts):
            mode *= 1 / (shift - self.slope)
        return self.combine(modes)

    def combine(self, modes: np.ndarray) -> np.ndarray:
        stages = np.tensordot(self.from_modes, modes, 1)
        return stages.real.copy() if self.real else stages
