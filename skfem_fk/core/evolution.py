"""A system in the time domain: its initial value, its data and its nonlinear terms.

The stepping methods work from this description. In the formulas, φ(∂_t + κ) is the time derivative
that belongs to the memory with the symbol φ.
"""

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
    """The discrete derivatives and integrals of a stepping method, within one step.

    The memory's derivative of u is `weight` · u − `past`, where `past` comes from the earlier
    steps.

    A function of time is given by its *stages*, which are its values at `stage_times`; or by as
    many *modes*, which are linear combinations of the stages that the derivative does not couple.
    Both lie along the first axis. An integral is carried from step to step under its `name`.
    """

    weight: np.ndarray
    past: np.ndarray
    stage_times: np.ndarray
    kappa: Any  # a Shift; if κ depends on t, its mean over the step
    modulation: np.ndarray | None  # exp ∫ (κ − `kappa`) dt at the stages, unless that is 1

    def stages(self, modes: np.ndarray) -> np.ndarray:
        """Return a function's values at the stage times, given its decoupled stages `modes`.

        The decoupled stages are the linear combinations of those values in which the equations of
        an implicit step separate. Both lie along the first axis.
        """

    def modes(self, stages: np.ndarray) -> np.ndarray:
        """Return a function's decoupled stages, given its values at the stage times.

        They are the linear combinations of those values in which the equations of an implicit step
        separate.
        """

    def integral(self, name: str, rate: Shift, x: np.ndarray, start: Any) -> np.ndarray:
        """Return the y with y' + rate · y = x and y(0) = 0, where x(0) = `start`.

        If `start` is None, y is the function of which `derivative` would give exactly x. Both x and
        y are given by their decoupled stages on this step.
        """

    def response(self, rate: Shift) -> np.ndarray:
        """Return ∂y/∂x in each decoupled stage, for y' + rate · y = x on this step.

        That is the factor of x in the result of `integral`, if `start` is None.
        """

    def derivative(self, rate: complex, unknown: np.ndarray) -> np.ndarray:
        """Return the decoupled stages of u' + rate · u, given those of the `unknown` u."""

    def damped(self, name: str, rate: complex, x: np.ndarray) -> np.ndarray:
        """Return `modulation` times the y with y' + κ y = x' + rate · x; both start from 0."""

    def lost(self, name: str, rate: complex, x: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the y with y' + rate · y = (κ − rate) x, where x(0) = `start` = −y(0)."""


class StepTerms(NamedTuple):
    """The terms of a step's equation that depend on the unknown, and need Newton's method.

    Attributes
    ----------
    loads
        Maps the modes of the unknown to the modes of the right-hand side.
    states
        Maps the modes of the unknown to the stages of the function that a reaction acts on.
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
    """The unknown that a stepping method advances, and how the solution follows from it.

    In this base class the unknown is the solution u itself. Its history is stored in a form that
    e^(−κt) can multiply: as values at the quadrature points if κ varies in space, and otherwise as
    coefficients. See `Calculus` for the terms *modes* and *stages*.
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
        """Return the limits as t → 0 of the system's unknown v and of the solution.

        A limit that may not exist is given as 0.
        """
        return self.evolution.initial, self.evolution.initial

    def inertia(self, rate: float) -> float:
        """Return the source strength that changes the solution by 1 in the time 1 / `rate`.

        Here that is φ(rate), the symbol of the memory, or its lower envelope if it varies in space.
        """
        return envelope(self.memory).symbol(rate)

    def load(self, calculus: Calculus, forcing: np.ndarray) -> np.ndarray:
        """Return a step's right-hand side, given the `forcing`; both are decoupled stages."""
        return forcing

    def terms(self, calculus: Calculus) -> StepTerms | None:
        """Return the terms of a step's right-hand side that depend on the unknown, or None."""

        def loads(modes: np.ndarray) -> np.ndarray:
            stages = calculus.stages(modes)
            return calculus.modes(self.evolution.nonlinear_loads(stages, calculus.stage_times))

        return StepTerms(loads, calculus.stages) if self.evolution.has_terms_in_u else None

    def guess(self, calculus: Calculus, unknown: Coefficients, wanted: np.ndarray) -> np.ndarray:
        """Return stage values of the unknown for which u has about the stage values `wanted`.

        `unknown` is its value at the start of the step.
        """
        return wanted

    def remembered(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        """Return what the memory's history stores of the `unknown`, in each decoupled stage.

        That is values at the quadrature points if κ varies in space, and otherwise coefficients.
        """
        return self.to_history(unknown)

    def present(self, unknown: Coefficients, integrals: Snapshot) -> np.ndarray:
        """Return the `unknown` at the end of a step, as the memory's history stores it.

        `unknown` and the named `integrals` of the `Calculus` are taken at that time.
        """
        return self.to_history(unknown)

    def solution(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        """Return the decoupled stages of the solution u, given those of the `unknown`."""
        return unknown

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        """Return the size of the terms that cancel when the solution is formed from the unknown.

        The function `size` measures them, over a `span` of time that ends at t.
        """
        return 0.0

    @property
    def history_length(self) -> int:
        """The number of values that the history stores for one time."""
        return self.matrices.points if self.is_at_points else self.matrices.size

    def to_history(self, u: Coefficients) -> np.ndarray:
        """Return `u` at the quadrature points if κ varies in space, else its coefficients."""
        return self.matrices.sample(u) if self.is_at_points else u

    def initial_history(self) -> np.ndarray:
        """Return the unknown at t = 0: at the quadrature points if κ varies in space.

        Otherwise it is given by its coefficients. The memory's history is stored in that form.
        """
        return self.evolution.initial_values if self.is_at_points else self.initial

    def history_load(self, rows: np.ndarray) -> np.ndarray:
        """Return the load vector M v for each function v in `rows`, as (functions, unknowns).

        Each v is given by its values at the quadrature points if `is_at_points`, and otherwise by
        its coefficients.
        """
        mass = self.evolution.mass
        return (
            np.array(list(map(mass.load, rows))) if self.is_at_points else mass.apply(1.0, rows.T).T
        )

    def from_history(self, rows: np.ndarray) -> np.ndarray:
        """Return the coefficients of each function in `rows`, as (functions, unknowns).

        If `is_at_points`, the functions are given at the quadrature points, and are projected.
        """
        return np.array(list(map(self.matrices.project, rows))) if self.is_at_points else rows


@dataclass(frozen=True)
class Evolution:
    """The equation φ(∂_t + κ) `mass` u + K u = forcing(t) + reaction(u, t), with u(0) = `initial`.

    A κ that depends on t is held in `kappa`, and the system's own κ is then 0. `tables` holds each
    `Record` in κ and in the coefficients. If the system has terms that this equation lacks,
    `obstacle` names the argument that added them. Only the methods that work from the system's
    three sums can then solve it.
    """

    mass: MassMap
    initial: Coefficients
    initial_values: Values  # at the quadrature points; they may differ from the projected `initial`
    forcing: Forcing
    reaction: PointwiseTerm | None = None
    remainder: Remainder | None = None
    kappa: VaryingRate | None = None
    tables: tuple[Record, ...] = ()
    variable: type[SteppedVariable] = SteppedVariable
    obstacle: str = ""

    @property
    def start(self) -> Datum:
        """The load vector M u(0), together with the values of u(0) at the quadrature points.

        M is the `mass`. The values let a coefficient that varies in space multiply u(0).
        """
        return Datum(self.mass.apply(1.0, self.initial), self.initial_values, self.mass)

    @property
    def has_terms_in_u(self) -> bool:
        return bool(self.reaction or self.remainder)

    @property
    def varying(self) -> str:
        """The name of an argument that depends on u or t and so rules out a transform; or ""."""
        if self.remainder:
            return self.remainder.name
        return "reaction" if self.reaction else "kappa" if self.kappa else ""

    @property
    def records(self) -> list[Record]:
        """Every `Record` of the equation; these tell where it has jumps and kinks in time."""
        return [*self.tables, *(record for _, record in self.forcing.records)]

    def nonlinear_loads(self, stages: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the load vector of all terms that need Newton's method, (stages, unknowns).

        They are the reaction and the `Remainder`, the part of the operator that depends on u or t.
        `stages` holds the coefficients of u at each of the `times`.
        """
        loads = np.zeros(stages.shape)
        if self.reaction:
            loads = self.reaction_loads(self.mass.quadrature.sample(stages), times)
        if self.remainder:
            loads = loads + list(map(self.remainder.load, stages, times.tolist()))
        return loads

    def reaction_loads(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the load vector ∫ r(u, t) v dx of the reaction r, as (times, unknowns).

        `values` holds u at the quadrature points, for each of the `times`.
        """
        assert self.reaction
        return self.mass.quadrature.load(np.array(list(map(self.reaction, values, times.tolist()))))
