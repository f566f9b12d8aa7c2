"""What a system is in time rather than in z: its start, its data and its nonlinear terms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..checks.types import Coefficients, Shift, Values
from ..linalg import MassMap, Matrices
from ..memories.memory import Memory
from ..memories.varying import envelope
from ..signals.forcing import Forcing
from ..signals.rate import VaryingRate
from ..signals.record import Record
from .nonlinear import PointwiseTerm, Remainder
from .snapshots import Snapshot
from .terms import Datum


class Calculus(Protocol):
    """The rules of a method within one step, in which the derivative is `weight` · u − `past`.

    A function of time is given by its values at `stage_times`, the *stages*, or by as many *modes*:
    combinations of those on which the derivative acts one by one. Both lie along the first axis.
    """

    weight: np.ndarray
    past: np.ndarray
    stage_times: np.ndarray
    kappa: Any  # a Shift; if κ depends on t, its mean over the step
    modulation: np.ndarray | None  # exp ∫ (κ − `kappa`) dt at the stages, unless that is 1

    def stages(self, modes: np.ndarray) -> np.ndarray: ...

    def modes(self, stages: np.ndarray) -> np.ndarray: ...

    def integral(self, name: str, rate: Shift, x: np.ndarray, start: Any) -> np.ndarray:
        """Return the y with y' + rate · y = x and y(0) = 0, where x(0) is `start`.

        If that is None, y is the one of which `derivative` would give exactly x.
        """

    def response(self, rate: Shift) -> np.ndarray:
        """Return the factor of x in that y, if `start` is None."""

    def derivative(self, rate: complex, unknown: np.ndarray) -> np.ndarray:
        """Return u' + rate · u."""

    def damped(self, name: str, rate: complex, x: np.ndarray) -> np.ndarray:
        """Return `modulation` times the y with y' + κ y = x' + rate · x; both start from 0."""

    def lost(self, name: str, rate: complex, x: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the y with y' + rate · y = (κ − rate) x, where x(0) = `start` = −y(0)."""


class StepTerms(NamedTuple):
    """The part of a step's equation that Newton's method is needed for.

    Attributes
    ----------
    loads
        From the modes of the unknown to those of the right-hand side.
    states
        From the same modes to the stages of the function that a reaction acts on.
    gains
        For each mode, the factor of a reaction's slope in the derivative of `loads`. It is None if
        the states are the unknown itself.
    magnification
        If the states are derivatives of the unknown, the factor by which its rounding errors grow.
    """

    loads: Callable[[np.ndarray], np.ndarray]
    states: Callable[[np.ndarray], np.ndarray]
    gains: np.ndarray | None = None
    magnification: float = 0.0


class SteppedVariable:
    """The unknown for which φ(∂_t + κ) is stepped, and how the solution follows from it.

    Here it is the solution itself. Its history lives where e^(−κt) can act on it: on the values at
    the quadrature points, or on the coefficients if κ is constant.
    """

    kind = 0  # tells the variables apart in a checkpoint

    def __init__(
        self, evolution: "Evolution", matrices: Matrices, memory: Memory, kappa: Any
    ) -> None:
        self.evolution, self.matrices, self.memory, self.kappa = evolution, matrices, memory, kappa
        self.is_at_points = isinstance(kappa, np.ndarray)

    @property
    def initial(self) -> Coefficients:
        return self.evolution.initial

    def limits_at_start(self) -> tuple[Coefficients, Coefficients]:
        """Return those of the system's unknown v and of its solution, or 0 if there may be none."""
        return self.evolution.initial, self.evolution.initial

    def inertia(self, rate: float) -> float:
        """Return the load that changes the solution by 1 within the time 1 / `rate`."""
        return envelope(self.memory).symbol(rate)

    def load(self, calculus: Calculus, forcing: np.ndarray) -> np.ndarray:
        """Return the modes of a step's right-hand side, given those of the `forcing`."""
        return forcing

    def terms(self, calculus: Calculus) -> StepTerms | None:
        """Return what must be added to those; None if nothing depends on the unknown."""

        def loads(modes: np.ndarray) -> np.ndarray:
            stages = calculus.stages(modes)
            return calculus.modes(self.evolution.nonlinear_loads(stages, calculus.stage_times))

        return StepTerms(loads, calculus.stages) if self.evolution.has_terms_in_u else None

    def guess(self, calculus: Calculus, unknown: Coefficients, wanted: np.ndarray) -> np.ndarray:
        """Return stages that lead from an `unknown` to about the `wanted` ones of the solution."""
        return wanted

    def remembered(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        """Return the modes that enter the history, given those of the `unknown`."""
        return self.to_history(unknown)

    def present(self, unknown: Coefficients, integrals: Snapshot) -> np.ndarray:
        """Return the same at the end of a step, given the `integrals` there."""
        return self.to_history(unknown)

    def solution(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        """Return its modes."""
        return unknown

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        """Return the `size` of terms that cancel in the solution, over a `span` of time up to t."""
        return 0.0

    @property
    def history_length(self) -> int:
        return self.matrices.points if self.is_at_points else self.matrices.size

    def to_history(self, u: Coefficients) -> np.ndarray:
        return self.matrices.sample(u) if self.is_at_points else u

    def initial_history(self) -> np.ndarray:
        return self.evolution.initial_values if self.is_at_points else self.initial

    def history_load(self, rows: np.ndarray) -> np.ndarray:
        mass = self.evolution.mass
        return (
            np.array(list(map(mass.load, rows))) if self.is_at_points else mass.apply(1.0, rows.T).T
        )

    def from_history(self, rows: np.ndarray) -> np.ndarray:
        return np.array(list(map(self.matrices.project, rows))) if self.is_at_points else rows


@dataclass(frozen=True)
class Evolution:
    """φ(∂_t + κ) `mass` u + K u = forcing(t) + reaction(u, t), from u(0) = `initial`.

    If κ depends on t, it is `kappa`, and that of the system is 0. `tables` are the records in κ
    and in the coefficients. If a system has terms beyond those, `obstacle` names the argument that
    brought them. Only the methods that work from the three sums can then solve it.
    """

    mass: MassMap
    initial: Coefficients
    initial_values: Values  # at the points; they need not be those of the projection `initial`
    forcing: Forcing
    reaction: PointwiseTerm | None = None
    remainder: Remainder | None = None
    kappa: VaryingRate | None = None
    tables: tuple[Record, ...] = ()
    variable: type[SteppedVariable] = SteppedVariable
    obstacle: str = ""

    @property
    def start(self) -> Datum:
        """The mass of the initial value."""
        return Datum(self.mass.apply(1.0, self.initial), self.initial_values, self.mass)

    @property
    def has_terms_in_u(self) -> bool:
        return bool(self.reaction or self.remainder)

    @property
    def varying(self) -> str:
        """The name of an argument that depends on u or t, so that there is no transform; or ""."""
        if self.remainder:
            return self.remainder.name
        return "reaction" if self.reaction else "kappa" if self.kappa else ""

    @property
    def records(self) -> list[Record]:
        """All that the equation has; they tell where it has jumps and kinks in time."""
        return [*self.tables, *(record for _, record in self.forcing.records)]

    def nonlinear_loads(self, stages: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the load of the reaction and of the remainder, for each stage."""
        loads = np.zeros(stages.shape)
        if self.reaction:
            loads = self.reaction_loads(self.mass.quadrature.sample(stages), times)
        if self.remainder:
            loads = loads + list(map(self.remainder.load, stages, times.tolist()))
        return loads

    def reaction_loads(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return that of the reaction alone, given the values of each stage at the points."""
        assert self.reaction
        return self.mass.quadrature.load(np.array(list(map(self.reaction, values, times.tolist()))))
