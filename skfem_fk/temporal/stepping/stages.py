"""The linear part of an implicit step, in which the stages decouple into modes."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...checks.types import Load, Shift
from ...core.system import System
from ...linalg import Summands


@dataclass
class Stages:
    """The linear equations of one implicit step: (shift · mass + K) mode = load, for each mode.

    The stages are the values of the unknown at `times`. The modes are the combinations of stages in
    which the equations decouple, and `to_modes` and `from_modes` convert between the two. `shifts`,
    `loads` (the right-hand sides) and `modes` have a row for each mode; a solve stores its result
    in `modes`. If `real`, one mode stands for each conjugate pair.

    `others` are further pairs (factor, operator) that add to the matrix. `least_shift` is about the
    least real part of a shift, and `gains` are copied from the step's `StepTerms`.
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
        """Return the equations of a step with a single stage, at the time `t`."""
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
        """The factor by which errors in the decoupled stages can grow in the stage values."""
        if len(self.times) == 1:
            return 1.0
        return (np.abs(self.from_modes) @ np.abs(self.to_modes.sum(axis=1))).max()

    def inertia(self, shift: Shift) -> Summands:
        """Return shift · M and the `others`, as pairs (factor, operator).

        They are what the time derivatives add to K in the matrix of one decoupled stage.
        """
        return [(shift, self.system.mass), *self.others]

    def inertia_of(self, modes: np.ndarray) -> np.ndarray:
        """Return (shift · M + `others`) u for each decoupled stage u, with its own shift.

        The result is shaped like `modes`: (decoupled stages, unknowns).
        """
        if self.shifts.ndim == 1 and not self.others:
            return self.shifts[:, None] * self.system.mass.apply(1.0, modes.T).T
        parts = zip(map(self.inertia, self.shifts), modes)
        return np.array([sum(each.apply(f, u) for f, each in summands) for summands, u in parts])

    @staticmethod
    def by_row(factor: Shift, rows: int) -> Shift:
        """Reshape a `factor` to multiply a reaction's slopes, (rows, rows, cells, points).

        The slopes are ∂r_i/∂u_j, where u has `rows` scalar fields. The factor acts along the axis
        j.
        """
        return np.reshape(factor, (rows, -1, np.shape(factor)[-1])) if np.ndim(factor) else factor

    def combine(self, modes: np.ndarray) -> np.ndarray:
        """Return the values at the stage times, from the decoupled stages `modes`."""
        stages = self.from_modes @ modes
        return stages.real.copy() if self.real else stages
