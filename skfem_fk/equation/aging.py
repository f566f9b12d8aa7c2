"""Aging: at t = 0 a path is in the middle of a wait, and it acts as a fresh path only afterwards.

Let ĥ be the transform of the density of the rest of that wait, and φ the symbol of the memory. Then
û = (1 − ĥ) / s · u₀ + ĥ û_fresh, at s = z + κ. Both factors are known through their Laplace
transforms in the age, which have the variable λ. With ψ(s) = φ(s) / s, these are

    ĥ:  (φ(λ) − φ(s)) / ((λ − s) φ(λ)),        (1 − ĥ) / s:  (ψ(s) − ψ(λ)) / ((λ − s) φ(λ)).

Both are regular at λ = s, so one hyperbola round the memory's cut inverts them for every s.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..checks.arguments import not_negative
from ..core.system import System
from ..core.terms import At, Datum, Term
from ..linalg import Projector, UserMass
from ..memories.memory import Memory
from ..memories.properties import is_linear, mean_wait
from ..memories.varying import MemoryField, members
from ..spaces.discrete.discretisation import Discretisation
from ..temporal.laplace.hyperbola import exact_rule
from .memories import memory_on
from .model import Model, require_independent_paths

# The hyperbola in λ serves times up to this multiple of the age. It then shares no node with an
# inversion at t = age, where λ − s would vanish.
_STRETCH = np.pi / 3


def read_age(model: Model, space: Discretisation, age: object) -> Model:
    """Check the user's `age`, and return `model` with it; or unchanged if it has no effect."""
    age = np.inf if isinstance(age, float) and age == np.inf else not_negative("age", age)
    if not age:
        return model
    require_independent_paths("age", model, space)
    memory = memory_on(space, model.memory)
    if isinstance(space.mass, UserMass):
        raise ValueError(
            "age needs the paths that wait at each place, and a mass matrix does not say where "
            "its mass lies. Give mass as a field."
        )
    if model.initial.point_masses:
        raise ValueError(
            f"age does not go with a Delta as {model.initial.name}: the paths that have not moved "
            "would keep it a point mass. Give a narrow box."
        )
    if all(map(is_linear, members(memory))):  # no path waits
        return model
    if isinstance(memory, MemoryField):
        raise ValueError(
            "age needs one memory everywhere, since the wait at t = 0 would otherwise depend on "
            "where the path had been. Give alpha as a number, or one memory."
        )
    if age == np.inf and mean_wait(memory) == np.inf:
        raise ValueError(
            f"age=inf needs a finite mean wait, and with {memory!r} no path would ever move. Give "
            "a finite age, or a memory such as Tempered(alpha, rate)."
        )
    return replace(model, age=age)


def with_age(system: System, age: float) -> System:
    """Return `system` with the output of paths whose clock has run for `age` at t = 0."""
    wait, identity = FirstWait(system.memory, age), Projector(system.matrices.quadrature)
    start = Datum(system.initial, system.evolution.initial_values, identity)
    output = Term(wait.ended, identity), Term(wait.lasting, start)
    return replace(system.in_time(obstacle="age"), output=output)


@dataclass(frozen=True)
class FirstWait:
    """The rest of the wait that a path is in at t = 0, if its clock has run for `age`."""

    memory: Memory
    age: float

    @np.errstate(divide="ignore", invalid="ignore")
    def ended(self, at: At) -> np.ndarray:
        """Return ĥ, the transform of the density of the time at which the first wait ends."""
        if self.age == np.inf:
            transform = at.symbol / at.s / mean_wait(self.memory)
        else:
            terms = zip(*self._terms)
            transform = sum(w * (phi - at.symbol) / (node - at.s) for node, w, phi in terms)
        return np.where(at.s == 0, 1, transform)

    @np.errstate(divide="ignore", invalid="ignore")
    def lasting(self, at: At) -> np.ndarray:
        """Return (1 − ĥ) / s, the transform of the probability that the first wait still lasts."""
        if self.age == np.inf:
            return (1 - self.ended(at)) / at.s
        ratio, terms = at.symbol / at.s, zip(*self._terms)
        return np.asarray(sum(w * (ratio - phi / node) / (node - at.s) for node, w, phi in terms))

    @property
    def mobile_share(self) -> float:
        """The ratio of the mobile part m to the density g at t = 0.

        It is the inverse transform of 1 / φ, taken at the age.
        """
        return 1 / mean_wait(self.memory) if self.age == np.inf else self._terms[1].sum().real

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rule that inverts in the age: its nodes λ, its weights over φ(λ), and φ(λ)."""
        nodes, weights = exact_rule(self.age, _STRETCH * self.age)
        symbols = self.memory.symbol(nodes)
        return nodes, weights / symbols, symbols
