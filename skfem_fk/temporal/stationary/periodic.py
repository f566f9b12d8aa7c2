"""The periodic state u e^(iωt) for data that are amplitudes of e^(iωt), by solving at z = iω."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, repeat

import numpy as np

from ...checks import ranks
from ...core.executors import Mapper, solved_on
from ...core.goal import Goal
from ...core.resolve import resolve
from ...core.run import Run
from ...core.system import System
from ...core.terms import Datum, Term, one
from ...linalg import Solved, gathered
from ...signals.forcing import Forcing
from .converging import Converging, require_time_invariance
from .final_value import FinalValue

# What rounding may leave of the sum of a load whose exact sum is 0, relative to the sum of its
# absolute values.
_UNBALANCED = 2e-14


@dataclass
class PeriodicState:
    """The method that gives one state for each of the angular `frequencies`."""

    frequencies: np.ndarray
    mapper: Mapper | None

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        require_time_invariance("response", system)
        if not system.forcing.is_steady:
            raise ValueError(
                "response takes the source, load and wall data as amplitudes of exp(iωt), so none "
                "may depend on t or be a Record. Give the amplitudes alone."
            )
        if not system.forcing:
            raise ValueError(
                "response needs something that drives it, and initial plays no part. Give the "
                "problem a source, a load or wall data."
            )
        return _Driven(self, system, times, goal)


@dataclass
class _Amplitudes:
    """The task that an executor gets: to solve a `system` at some of the nodes z = iω."""

    system: System

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        return resolve(self.system, nodes, accuracies)


class _Driven(Converging):
    """The run that computes the complex amplitude of the periodic state at each frequency."""

    method = "Response"

    def __init__(
        self, method: PeriodicState, system: System, times: np.ndarray, goal: Goal
    ) -> None:
        load, nothing = system.forcing(0.0), np.zeros(system.matrices.size)
        at_rest = replace(system, right=()).in_time(forcing=Forcing(), initial=nothing)
        super().__init__(replace(at_rest, right=(Term(one, Datum(load)),)), times, goal)
        self.frequencies, self.mapper = method.frequencies, method.mapper
        self.systems: Iterator[System] = repeat(self.system)
        if system.matrices.is_closed:
            # Sources and sinks balance only up to rounding, and a low frequency magnifies the rest.
            # Every other solve gets such a surplus, so that the error estimate shows its effect.
            surplus = _UNBALANCED * np.abs(load) * system.matrices.quadrature.constant
            perturbed = replace(self.system, right=(Term(one, Datum(load + surplus)),))
            self.systems = cycle([perturbed, self.system])
        self.steady = (
            None if self.frequencies.all() else FinalValue(at_rest, load, nothing, goal.tol)
        )

    @property
    def is_exact(self) -> bool:
        return not (
            self.mapper or self.system.solver.has_iterated or self.system.matrices.is_closed
        )

    def solve(self, chosen: np.ndarray, accuracy: float) -> np.ndarray:
        omega = self.frequencies[chosen]
        states = np.empty((len(omega), self.system.matrices.size), complex)
        if self.steady and not omega.all():
            states[omega == 0], self.doubt = self.steady.solve(accuracy), self.steady.doubt
        if len(nodes := 1j * omega[omega != 0]):
            task, accuracies = _Amplitudes(next(self.systems)), np.full(len(nodes), accuracy)
            with np.errstate(all="ignore"):
                states[omega != 0] = gathered(solved_on(self.mapper, task, nodes, accuracies))
        if len(wrong := omega[~ranks.everywhere(np.isfinite(states).all(axis=1))]):
            raise ValueError(
                f"omega={wrong[0]:g} is a resonance without damping, so the response is infinite. "
                "Move it a little, or add a term of a lower order."
            )
        return states

    def advice(self) -> str:
        return (
            "Rounding limits it where the wave has died out, and for data that balance at a very "
            "low frequency. Raise tol, or move the points."
        )
