"""A memory that varies in space. Its symbol is taken point by point."""

from dataclasses import dataclass, replace

import numpy as np

from ..checks.machine import ROUNDING
from ..linalg import Matrices, Partition
from .interpolation import expansion
from .memories import Memory, PowerLaw, is_linear

_SAMPLES = 9  # of the orders; between them, their envelope is nearly straight


@dataclass(eq=False, repr=False)
class MemoryField(Memory):
    """At each point, `values` is the number of one of the `kinds`; or, without any, the order α.

    The last axes of an s are those of the points.
    """

    values: np.ndarray
    kinds: tuple[Memory, ...] = ()

    def __post_init__(self) -> None:
        self.onset = min((each.onset for each in self.kinds if not is_linear(each)), default=0.0)

    def at(self, values: np.ndarray) -> "MemoryField":
        return replace(self, values=values.real)

    def members(self, values: np.ndarray | None = None) -> list[Memory]:
        """Return the memory that each of `values` stands for; by default, a few that span all."""
        if values is None:
            spread = np.linspace(self.values.min(), self.values.max(), _SAMPLES)
            values = np.unique(self.values) if self.kinds else spread
        return [self.kinds[round(each)] if self.kinds else PowerLaw(each) for each in values]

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
        self.members, self.onset = field.members(), field.onset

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
    return memory.members() if isinstance(memory, MemoryField) else [memory]


def terms(memory: Memory, matrices: Matrices, s: np.ndarray) -> tuple[Partition, Memory]:
    """Return the ψ_l and the φ_l for which φ is Σ φ_l ψ_l, near all of `s`."""
    if not isinstance(memory, MemoryField):
        return matrices.whole, memory

    def symbols(values: np.ndarray) -> np.ndarray:
        return memory.at(values).symbol(s.reshape(-1, 1))

    fields, accuracies = memory.values[None], np.full(s.size, 10 * ROUNDING)
    partition, (values,) = expansion(matrices.quadrature, fields, symbols, accuracies, np.inf)
    return partition, memory.at(values)
