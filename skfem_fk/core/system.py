"""An equation on one basis, which is all that a time method sees.

In the Laplace domain it is a sum of terms on either side, and what is wanted is a third sum:

    Σ_k f_k(z) A_k v = Σ_j g_j(z) b_j + the transform of the forcing,      û = Σ_i h_i(z) C_i v.

The Feynman-Kac equation has (φ(s) M + K) û = φ(s) / s · M u₀, with s = z + κ (Liu and Deng,
section 1). All else is a further term, or another factor; see the package `equation`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..checks import ranks
from ..checks.machine import ROUNDING
from ..checks.types import Coefficients, Values
from ..linalg import (
    LinearMap,
    MassMap,
    Matrices,
    OwnMass,
    RankOne,
    Solver,
    SparseMap,
    Spectrum,
    StiffnessMap,
)
from ..memories.memory import Memory
from ..memories.varying import MemoryField, envelope
from ..signals.forcing import Forcing
from .evolution import Evolution, SteppedVariable
from .terms import Datum, Term, path_rate


class Singularities(Protocol):
    """What is known of the poles and cuts of a transform. Its cuts run leftwards from z = −κ."""

    def abscissa(self, system: "System") -> float:
        """Return how far right of −min κ a pole can lie."""

    def decay(self, system: "System", end: float) -> float:
        """Return by how much that may be lowered; 0 if unknown, or of no account by the `end`."""

    def poles(self, system: "System", shift: float, first: float, last: float) -> np.ndarray:
        """Return points that have below them, or to their left, all poles that two times see.

        They count from a place that lies `shift` right of the cut.
        """

    def obstacles(self, system: "System", shift: float, first: float, last: float) -> np.ndarray:
        """Return the same, after any further work that shows them to lie lower."""

    def may_oscillate(self, system: "System") -> bool:
        """Whether there may be a pole on the imaginary axis, other than at 0."""


@dataclass(frozen=True)
class Rates:
    """What the factors depend on, apart from z. Each may vary in space.

    The paths are weighed by exp(−p A), where A is the integral of the `potential` U along them.
    That weight is already part of `kappa`.
    """

    memory: Memory
    kappa: Any  # a Shift, used as an array
    potential: Values
    p: complex = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.memory, MemoryField) and not isinstance(self.kappa, np.ndarray):
            object.__setattr__(self, "kappa", np.full(self.memory.values.shape, self.kappa))


@dataclass(frozen=True)
class System:
    """The three sums. The `left` one starts with K, and then the first derivative in time.

    Without an `output`, û is v. All solves of a run go through `solver`, which counts them.
    """

    left: tuple[Term, ...]
    right: tuple[Term, ...]
    output: tuple[Term, ...]
    singularities: Singularities
    rates: Rates
    evolution: Evolution
    solver: Solver

    def on(self, matrices: Matrices) -> "System":
        """Return the same with the K of these `matrices`, and with a solver of its own."""
        stiffness = StiffnessMap(matrices)
        left = [
            replace(term, operand=stiffness) if isinstance(term.operand, StiffnessMap) else term
            for term in self.left
        ]
        return replace(self, left=tuple(left), solver=Solver(matrices))

    def transposed(self) -> "System":
        """Return the same with the transpose of the left side."""
        left = [replace(term, operand=operator.transposed()) for term, operator in self.operators]
        mass, matrices = self.mass.transposed(), self.matrices.adjoint()
        transposed = replace(self, left=tuple(left)).in_time(mass=mass)
        return transposed.on(matrices)

    def weighed(self, p: complex, origin: float = 0.0) -> "System":
        """Return the system whose paths are also weighed by exp(−p (A − origin · t))."""
        if not p:
            return self
        kappa = simplified(self.kappa + p * (self.potential - origin))
        system = replace(self, rates=replace(self.rates, kappa=kappa, p=p))
        for sink in self.sinks:  # it does not depend on z, and so can be part of K
            left = tuple(term for term in system.left if term.operand is not sink)
            system = replace(system, left=left).on(sink.added_to(system.matrices, p))
        return system

    def with_potential(self, potential: Values) -> "System":
        """Return the same with another quantity A, which does not weigh the paths as yet."""
        return replace(self, rates=replace(self.rates, potential=potential))

    def without_waiting(self) -> "System":
        """Return the same, less the output of the paths that have yet to move."""
        output = tuple(term for term in self.output if isinstance(term.operand, LinearMap))
        return replace(self, output=output)

    def in_time(self, **changes: Any) -> "System":
        """Return the same with some fields of its `evolution` changed."""
        return replace(self, evolution=replace(self.evolution, **changes))

    @property
    def operators(self) -> list[tuple[Term, LinearMap]]:
        """The terms of the left side, each with its operator."""
        return [(t, t.operand) for t in self.left if isinstance(t.operand, LinearMap)]

    @property
    def sinks(self) -> list[SparseMap]:
        """The B of the terms p B, by which A grows without any time passing."""
        operands = [term.operand for term in self.left if term.factor is path_rate]
        return [each for each in operands if isinstance(each, SparseMap)]

    @property
    def rank_one(self) -> Term | None:
        """The left side's term of rank one, if it has one."""
        return next((term for term in self.left if isinstance(term.operand, RankOne)), None)

    @cached_property
    def stepping(self) -> SteppedVariable:
        """The rules by which `L1`, `L2` and `Adaptive` step it."""
        return self.evolution.variable(self.evolution, self.matrices, self.memory, self.kappa)

    @property
    def matrices(self) -> Matrices:
        return self.solver.matrices

    @property
    def stiffness(self) -> LinearMap:
        return self.operators[0][1]

    @property
    def mass(self) -> MassMap:
        return self.evolution.mass

    @property
    def has_own_mass(self) -> bool:
        return isinstance(self.mass, OwnMass)

    @property
    def spectrum(self) -> Spectrum:
        return self.mass.spectrum(self.matrices)

    @property
    def memory(self) -> Memory:
        return self.rates.memory

    @property
    def kappa(self) -> Any:
        return self.rates.kappa

    @property
    def kappa_varies(self) -> bool:
        return isinstance(self.kappa, np.ndarray)

    @property
    def potential(self) -> Values:
        return self.rates.potential

    @property
    def initial(self) -> Coefficients:
        return self.evolution.initial

    @property
    def forcing(self) -> Forcing:
        return self.evolution.forcing

    @property
    def starts_from_one(self) -> bool:
        return bool(np.abs(self.evolution.initial_values - 1).max() <= ROUNDING)

    @property
    def has_real_operator(self) -> bool:
        """Whether the left side is real for a real z."""
        own = [each.matrix for _, each in self.operators if isinstance(each, SparseMap | OwnMass)]
        parts = self.kappa, *own, *(term.weight for term in self.left)
        return self.matrices.is_real and not any(map(np.iscomplexobj, parts))

    @property
    def is_real(self) -> bool:
        """Whether the right side is so too."""
        data = [term.operand for term in self.right if isinstance(term.operand, Datum)]
        is_complex = ranks.anywhere(any(np.iscomplexobj(each.vector) for each in data))
        return self.has_real_operator and not is_complex

    @property
    def least_kappa(self) -> float:
        """The least real part of κ, on the whole mesh."""
        return ranks.least(np.min(np.real(self.kappa)))

    def least_symbol(self, s: complex) -> Any:
        """Return φ(s) where it is least."""
        return envelope(self.memory).symbol(s)


def simplified(values: Values) -> Values:
    """Return a constant field as a number, and a complex one as real if it can be."""
    values = (
        values.astype(complex, copy=False) if ranks.anywhere(values.imag.any()) else values.real
    )
    first = ranks.joined([values[0, 0]])[0]
    return first if ranks.everywhere((values == first).all()) else np.ascontiguousarray(values)
