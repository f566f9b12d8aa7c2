"""`System`: an equation on one basis, which is all that a time method sees.

In the Laplace domain, each side of the equation is a sum of terms, and the transform û of the
solution is a third sum:

    Σ_k f_k(z) A_k v = Σ_j g_j(z) b_j + the transform of the forcing,      û = Σ_i h_i(z) C_i v.

Here f, g and h are scalar factors, A and C are operators, and the b are loads (right-hand side
vectors). The whole left side is written T(z) v.

The Feynman-Kac equation is (φ(s) M + K) û = φ(s) / s · M u₀, with s = z + κ (Liu and Deng, section
1). M is the mass matrix, K the stiffness matrix, and φ the symbol of the memory: s^α for a
derivative of order α. Every other feature adds a term or changes a factor; see the package
`equation`.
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
    RankOne,
    Solver,
    SparseMap,
    Spectrum,
    StiffnessMap,
    UserMass,
)
from ..memories.memory import Memory
from ..memories.varying import MemoryField, envelope
from ..signals.forcing import Forcing
from .evolution import Evolution, SteppedVariable
from .terms import Datum, Term, path_rate


class Singularities(Protocol):
    """Bounds on the poles of a system's transform, whose branch cuts run leftwards from z = −κ."""

    def abscissa(self, system: "System") -> float:
        """Return how far to the right of z = −min κ a pole can lie."""

    def decay(self, system: "System", end: float) -> float:
        """Return a rate of decay that may be subtracted from the `abscissa`.

        It is 0 if the rate is unknown, or too small to matter by the time `end`.
        """

    def poles(self, system: "System", shift: float, first: float, last: float) -> np.ndarray:
        """Return points that bound the poles which matter at the times from `first` to `last`.

        Each such pole lies below or to the left of the points. They are measured from an origin
        that lies `shift` to the right of the tip of the memory's branch cut.
        """

    def obstacles(self, system: "System", shift: float, first: float, last: float) -> np.ndarray:
        """Return bounds as `poles` does, but lower ones where further work can prove them."""

    def may_oscillate(self, system: "System") -> bool:
        """Whether there may be a pole on the imaginary axis, other than at 0."""


@dataclass(frozen=True)
class Rates:
    """The quantities other than z on which the factors of a system depend.

    The memory, `kappa` and `potential` may vary in space. Paths have the weight exp(−p A), where A
    is the integral of the `potential` U along a path. That weight is already part of `kappa`.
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
    """A discretised equation, as three sums of terms: `left`, `right` and `output`.

    `left` starts with the term of K, followed by the first of the time derivatives. If `output` is
    empty, the transform û of the solution is the unknown v itself. `evolution` describes the
    equation in the time domain. All linear solves of a run go through `solver`, which counts them.
    """

    left: tuple[Term, ...]
    right: tuple[Term, ...]
    output: tuple[Term, ...]
    singularities: Singularities
    rates: Rates
    evolution: Evolution
    solver: Solver

    def on(self, matrices: Matrices) -> "System":
        """Return a copy of the system with the stiffness K of `matrices`, and a new solver."""
        stiffness = StiffnessMap(matrices)
        left = [
            replace(term, operand=stiffness) if isinstance(term.operand, StiffnessMap) else term
            for term in self.left
        ]
        return replace(self, left=tuple(left), solver=Solver(matrices))

    def transposed(self) -> "System":
        """Return a copy of the system whose left side is transposed."""
        left = [replace(term, operand=operator.transposed()) for term, operator in self.operators]
        mass, matrices = self.mass.transposed(), self.matrices.adjoint()
        transposed = replace(self, left=tuple(left)).in_time(mass=mass)
        return transposed.on(matrices)

    def weighed(self, p: complex, origin: float = 0.0) -> "System":
        """Return the system whose paths also have the weight exp(−p (A − origin · t)).

        A is the path functional: the integral of the potential, or a local time.
        """
        if not p:
            return self
        kappa = simplified(self.kappa + p * (self.potential - origin))
        system = replace(self, rates=replace(self.rates, kappa=kappa, p=p))
        for sink in self.sinks:  # p B does not depend on z, so it can be part of K
            left = tuple(term for term in system.left if term.operand is not sink)
            system = replace(system, left=left).on(sink.added_to(system.matrices, p))
        return system

    def with_potential(self, potential: Values) -> "System":
        """Return a copy of the system with another `potential`; κ is left as it is."""
        return replace(self, rates=replace(self.rates, potential=potential))

    def without_waiting(self) -> "System":
        """Return a copy of the system whose output leaves out the paths that have yet to move."""
        output = tuple(term for term in self.output if isinstance(term.operand, LinearMap))
        return replace(self, output=output)

    def in_time(self, **changes: Any) -> "System":
        """Return a copy of the system with some fields of its `evolution` replaced."""
        return replace(self, evolution=replace(self.evolution, **changes))

    @property
    def operators(self) -> list[tuple[Term, LinearMap]]:
        """The terms of the left side, each with its operator."""
        return [(t, t.operand) for t in self.left if isinstance(t.operand, LinearMap)]

    @property
    def sinks(self) -> list[SparseMap]:
        """The matrices B of the terms p B, by which the path functional grows while no time passes.

        p is the parameter of the weight exp(−p A), for the functional A. The local time on a wall
        is such a term.
        """
        operands = [term.operand for term in self.left if term.factor is path_rate]
        return [each for each in operands if isinstance(each, SparseMap)]

    @property
    def rank_one(self) -> Term | None:
        """The left side's term of rank one, if it has one."""
        return next((term for term in self.left if isinstance(term.operand, RankOne)), None)

    @cached_property
    def stepping(self) -> SteppedVariable:
        """The variable that `L1`, `L2` and `Adaptive` advance, and how u follows from it."""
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
        """Whether the user gave a mass matrix, which takes the place of M."""
        return isinstance(self.mass, UserMass)

    @property
    def spectrum(self) -> Spectrum:
        """Bounds on the eigenvalues of the stiffness matrix K, relative to the system's mass."""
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
        """Whether the initial value is 1 everywhere, up to rounding."""
        return bool(np.abs(self.evolution.initial_values - 1).max() <= ROUNDING)

    @property
    def has_real_operator(self) -> bool:
        """Whether the left side is real for a real z."""
        own = [each.matrix for _, each in self.operators if isinstance(each, SparseMap | UserMass)]
        parts = self.kappa, *own, *(term.weight for term in self.left)
        return self.matrices.is_real and not any(map(np.iscomplexobj, parts))

    @property
    def is_real(self) -> bool:
        """Whether both the left side and the right side are real for a real z."""
        data = [term.operand for term in self.right if isinstance(term.operand, Datum)]
        is_complex = ranks.anywhere(any(np.iscomplexobj(each.vector) for each in data))
        return self.has_real_operator and not is_complex

    @property
    def least_kappa(self) -> float:
        """The least real part of κ, on the whole mesh."""
        return ranks.least(np.min(np.real(self.kappa)))

    def least_symbol(self, s: complex) -> Any:
        """Return the symbol φ(s) of the memory; if that varies in space, its lower envelope."""
        return envelope(self.memory).symbol(s)


def simplified(values: Values) -> Values:
    """Return a constant field as a number, and a complex one as real if it can be."""
    values = (
        values.astype(complex, copy=False) if ranks.anywhere(values.imag.any()) else values.real
    )
    first = ranks.joined([values[0, 0]])[0]
    return first if ranks.everywhere((values == first).all()) else np.ascontiguousarray(values)
