"""The linear part of an implicit step, in which the stages decouple into modes."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...checks.types import Load, Shift
from ...core.system import System
from ...linalg import Summands


@dataclass
class Stages:
    """The equations (shift · mass + K) mode = load, for each mode. Any `others` add to that matrix.

    The values at `times` are combinations of the `modes`, which a solve leaves behind. If `real`,
    one mode stands for each conjugate pair. `least_shift` is about the least real part of a shift,
    and `gains` are those of the step's `StepTerms`.
    """

    system: System
    times: np.ndarray
    shifts: np.ndarray
    loads: np.ndarray
    least_shift: float
    to_modes: np.ndarray
    from_modes: np.ndarray
    real: bool = False
    others: Summands = ()
    gains: np.ndarray | None = None
    modes: np.ndarray = field(init=False)

    @classmethod
    def single(
        cls, system: System, t: float, shift: Shift, load: Load, others: Summands = ()
    ) -> "Stages":
        """Return those of a step with one stage, at the time `t`."""
        one, least = np.ones((1, 1)), np.asarray(shift).real.min()
        arrays = np.array([t]), np.array([shift]), load[None]
        return cls(system, *arrays, least, one, one, others=others)

    @cached_property
    def least_rate(self) -> float:
        """The slope of a reaction that would cancel a shift, and so make the step singular."""
        if self.gains is None:
            return self.least_shift
        return float(np.min((self.shifts / self.gains).real))

    @property
    def amplification(self) -> float:
        """The factor by which errors in the modes can grow in the stages."""
        if len(self.times) == 1:
            return 1.0
        return (np.abs(self.from_modes) @ np.abs(self.to_modes.sum(axis=1))).max()

    def inertia(self, shift: Shift) -> Summands:
        """Return the part of a mode's matrix that stands for derivatives in time."""
        return [(shift, self.system.mass), *self.others]

    def inertia_of(self, modes: np.ndarray) -> np.ndarray:
        """Return the product of that part with each mode."""
        if self.shifts.ndim == 1 and not self.others:
            return self.shifts[:, None] * self.system.mass.apply(1.0, modes.T).T
        parts = zip(map(self.inertia, self.shifts), modes)
        return np.array([sum(each.apply(f, u) for f, each in summands) for summands, u in parts])

    @staticmethod
    def by_row(factor: Shift, rows: int) -> Shift:
        """Shape a `factor` like the slopes of a reaction; it acts on the row that is varied."""
        return np.reshape(factor, (rows, -1, np.shape(factor)[-1])) if np.ndim(factor) else factor

    def combine(self, modes: np.ndarray) -> np.ndarray:
        stages = self.from_modes @ modes
        return stages.real.copy() if self.real else stages
