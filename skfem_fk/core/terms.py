"""The terms of an equation in the Laplace domain: a factor times an operator, or times data.

A factor is a function of `At`. It must be a named function or a `partial` of one, so that a system
can be sent to another process.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..checks.types import Coefficients, Shift, Values
from ..linalg import LEAST_SHIFT, LinearMap
from ..memories.memory import Memory


@dataclass(frozen=True)
class At:
    """Where factors are evaluated: at z = `nodes` + `centre`.

    The last axis is that of some points in space, with their `memory` and their `offset`
    κ + centre. It has length 1 in all that is the same everywhere. The paths are weighed by
    exp(−p A).
    """

    nodes: np.ndarray
    centre: complex
    offset: Any
    memory: Memory
    p: Any = 0.0

    @cached_property
    def z(self) -> np.ndarray:
        return self.nodes + self.centre

    @cached_property
    def s(self) -> np.ndarray:
        """z + κ. The centre may cancel κ, and the nodes must keep their digits."""
        return self.nodes + self.offset

    @cached_property
    def symbol(self) -> np.ndarray:
        """φ(s)."""
        return symbol_of(self.memory, self.s)


Factor: TypeAlias = Callable[[At], np.ndarray]


@dataclass(frozen=True, eq=False)
class Datum:
    """A given `vector`: a load, or in an output the coefficients of a function.

    If its factor may vary in space, it also has `values`, of which `through` makes that vector.
    """

    vector: np.ndarray
    values: Values | None = None
    through: LinearMap | None = None

    @classmethod
    def of(cls, operator: LinearMap, u: Coefficients, offset: float = 0.0) -> "Datum":
        """Return the image of the function u + `offset`."""
        values = operator.values(u, offset)
        if not operator.is_pointwise:
            return cls(operator.load(values))
        return cls(operator.load(values), values, operator.loader)

    def times(self, factor: Shift) -> np.ndarray:
        if not isinstance(factor, np.ndarray):
            return factor * self.vector
        assert self.through is not None
        return self.through.load(factor * self.values)


@dataclass(frozen=True, eq=False)
class Term:
    """`factor` · `weight` · `operand`. Only a pointwise operator can have a weight that varies."""

    factor: Factor
    operand: LinearMap | Datum
    weight: Any = 1.0

    def times(self, factor: Shift, u: Coefficients) -> np.ndarray:
        """Return its value, given that of factor · weight. Data take no notice of `u`."""
        operand = self.operand
        return operand.times(factor) if isinstance(operand, Datum) else operand.apply(factor, u)


def symbol_of(memory: Memory, s: np.ndarray) -> np.ndarray:
    """Return φ(s). At s = 0 a memory's formula need not be defined, and φ is next to nothing."""
    if s.all():
        return memory.symbol(s)
    return np.where(s == 0, LEAST_SHIFT, memory.symbol(np.where(s == 0, 1, s)))


# The factors that most equations have.


def one(at: At) -> np.ndarray:
    """Return the factor of K, and of an impulse at t = 0."""
    return np.ones(at.nodes.shape)


def unit_step(at: At) -> np.ndarray:
    """Return 1 / z, the factor of data that are constant in time."""
    return 1 / at.z


def memory_symbol(at: At) -> np.ndarray:
    """Return φ(s), the factor of the mass."""
    return at.symbol


def memory_kernel(at: At) -> np.ndarray:
    """Return φ(s) / s, the factor of the initial value."""
    return at.symbol / at.s


def path_rate(at: At) -> np.ndarray:
    """Return p, the factor of whatever makes A grow apart from the potential."""
    return at.p + np.zeros(at.nodes.shape)
