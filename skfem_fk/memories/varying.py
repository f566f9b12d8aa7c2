"""A memory that varies in space. Its symbol is taken point by point."""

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

_ACCURACY = 10 * ROUNDING  # of an interpolation in α
_SAMPLES = 9  # of the orders; between them, their envelope is nearly straight


@dataclass(eq=False, repr=False)
class MemoryField(Memory):
    """At each point, `values` is the number of one of the `kinds`; or, without any, the order α.

    The last axes of an s are those of the points.
    """

    quadrature: Quadrature
    values: np.ndarray
    kinds: tuple[Memory, ...] = ()

    def __post_init__(self) -> None:
        self.onset = min((each.onset for each in self.kinds if not is_linear(each)), default=0.0)

    @cached_property
    def samples(self) -> np.ndarray:
        """The numbers of the kinds that occur on the whole mesh, or a few orders that span all."""
        if self.kinds:
            return np.unique(ranks.joined(np.unique(self.values).tolist()))
        low, high = ranks.least(self.values.min()), ranks.largest(self.values.max())
        return np.linspace(low, high, _SAMPLES)

    def at(self, values: np.ndarray) -> "MemoryField":
        return replace(self, values=values.real)

    def member(self, value: float) -> Memory:
        return self.kinds[round(value)] if self.kinds else PowerLaw(value)

    def terms(self, s: np.ndarray) -> tuple[Partition, "MemoryField"]:
        """Return the ψ_l and the φ_l for which φ is Σ φ_l ψ_l, near all of `s`."""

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
    def __init__(self, field: MemoryField) -> None:
        self.members, self.onset = members(field), field.onset

    def _evaluate(self, s: np.ndarray) -> np.ndarray:
        symbols = np.array([each.symbol(s) for each in self.members])
        if not np.iscomplexobj(s):
            return symbols.min(axis=0)
        return symbols.real.min(axis=0) + 1j * np.copysign(np.abs(symbols.imag).min(axis=0), s.imag)


def envelope(memory: Memory) -> Memory:
    """Return a memory that stands for all points, with the least real and imaginary parts.

    At a pole, a weighted mean of −φ over the points lies in the numerical range of K. Then so does
    the envelope, so it bounds the poles as a single memory does.
    """
    return _Envelope(memory) if isinstance(memory, MemoryField) else memory


def members(memory: Memory) -> list[Memory]:
    """Return a few memories that span those at the points."""
    if not isinstance(memory, MemoryField):
        return [memory]
    return list(map(memory.member, memory.samples))


def by_point(function: Callable[[Memory], float], memory: Memory) -> Any:
    """Return a property of the memory at each point; it must be the same for all α < 1."""
    if not isinstance(memory, MemoryField):
        return function(memory)
    if memory.kinds:
        return np.array(list(map(function, memory.kinds)))[memory.values.astype(int)]
    return np.where(memory.values == 1, function(PowerLaw(1)), function(members(memory)[0]))
