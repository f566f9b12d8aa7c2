"""A memory that varies in space, so that its symbol φ differs from point to point."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import ranks
from ..checks.machine import ROUNDING
from ..linalg import Partition, Quadrature
from ..linalg.expansions.choice import expansion
from .families import PowerLaw
from .memory import Memory
from .properties import is_linear

_ACCURACY = 10 * ROUNDING  # the accuracy of an interpolation in α
# The number of orders that stand for all; between them, the envelope is nearly straight.
_SAMPLES = 9


@dataclass(eq=False, repr=False)
class MemoryField(Memory):
    """A memory that varies over the points of a `quadrature`.

    If there are `kinds`, `values` holds the index of each point's memory among them. Otherwise it
    holds each point's order α. In `symbol(s)`, the last axes of s are those of the points.
    """

    quadrature: Quadrature
    values: np.ndarray
    kinds: tuple[Memory, ...] = ()

    def __post_init__(self) -> None:
        self.onset = min((each.onset for each in self.kinds if not is_linear(each)), default=0.0)

    @cached_property
    def samples(self) -> np.ndarray:
        """The indices of the kinds that occur on the whole mesh, or a few orders that span all."""
        if self.kinds:
            return np.unique(ranks.joined(np.unique(self.values).tolist()))
        low, high = ranks.least(self.values.min()), ranks.largest(self.values.max())
        return np.linspace(low, high, _SAMPLES)

    def at(self, values: np.ndarray) -> "MemoryField":
        """Return a field with the same kinds, but with these `values`."""
        return replace(self, values=values.real)

    def member(self, value: float) -> Memory:
        """Return the uniform memory at a point that has this `value`."""
        return self.kinds[round(value)] if self.kinds else PowerLaw(value)

    def terms(self, s: np.ndarray) -> tuple[Partition, "MemoryField"]:
        """Return the terms of an expansion φ(s, x) = Σ φ_l(s) ψ_l(x) that holds near all of `s`.

        The partition holds the functions ψ_l of space, and the field has one value for each φ_l.
        """

        def symbols(values: np.ndarray) -> np.ndarray:
            return self.at(values).symbol(s.reshape(-1, 1))

        if self.kinds:
            return Partition.of_labels(self.values), self.at(np.unique(self.values))
        accuracies = np.full(s.size, _ACCURACY)
        partition, found = expansion(
            self.quadrature, self.values[None], symbols, accuracies, np.inf
        )
        return partition, self.at(found[0])

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        if not self.kinds:
            return s**self.values
        s, numbers = np.broadcast_arrays(s, self.values.round())
        symbols = np.empty(s.shape, np.result_type(s, float))
        for number, kind in enumerate(self.kinds):
            if (is_own := numbers == number).any():
                symbols[is_own] = kind.symbol(s[is_own])
        return symbols

    def __repr__(self) -> str:
        low, high = self.values.min(), self.values.max()
        return " and ".join(map(repr, self.kinds)) or f"alpha from {low:.3g} to {high:.3g}"


class _Envelope(Memory):
    """The uniform memory that `envelope` returns for a field."""

    def __init__(self, field: MemoryField) -> None:
        self.members, self.onset = members(field), field.onset

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        symbols = np.array([each.symbol(s) for each in self.members])
        if not np.iscomplexobj(s):
            return symbols.min(axis=0)
        return symbols.real.min(axis=0) + 1j * np.copysign(np.abs(symbols.imag).min(axis=0), s.imag)


def envelope(memory: Memory) -> Memory:
    """Return one uniform memory that bounds a `memory` which may vary in space.

    Its symbol has the least real part, and the least imaginary part in size, of those at the
    points. At a pole of the solution's transform, a weighted mean of −φ over the points lies in the
    numerical range of the stiffness matrix K. Then so does the envelope, so it bounds the poles as
    a single memory does.
    """
    return _Envelope(memory) if isinstance(memory, MemoryField) else memory


def members(memory: Memory) -> list[Memory]:
    """Return a few uniform memories that span all those of a field; or else `memory` alone."""
    if not isinstance(memory, MemoryField):
        return [memory]
    return list(map(memory.member, memory.samples))


def by_point(function: Callable[[Memory], float], memory: Memory) -> Any:
    """Return `function` of the memory at each point; one number if the memory is uniform.

    If the order varies, `function` must give the same value for all α < 1.
    """
    if not isinstance(memory, MemoryField):
        return function(memory)
    if memory.kinds:
        return np.array(list(map(function, memory.kinds)))[memory.values.astype(int)]
    return np.where(memory.values == 1, function(PowerLaw(1)), function(members(memory)[0]))
