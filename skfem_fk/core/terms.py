"""The terms of an equation in the Laplace domain: a factor times an operator, or times data.

A factor is a function that takes an `At`, which holds the values of z. It must be a named function
or a `partial` of one, so that a system can be pickled and sent to another process.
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
    """The argument of a factor: the points z = `nodes` + `centre`, and the rates there.

    The last axis of each array runs over some points in space, each with its `memory` and its
    `offset`, which is κ + centre. That axis has length 1 in an array that is uniform in space.
    Paths have the weight exp(−p A), where A is the path functional.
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
        """The argument s = z + κ of the memory's symbol.

        κ is added to the centre first: the two may cancel, and the nodes must keep their digits.
        """
        return self.nodes + self.offset

    @cached_property
    def symbol(self) -> np.ndarray:
        """The symbol φ(s) of the memory, at s = z + κ."""
        return symbol_of(self.memory, self.s)


Factor: TypeAlias = Callable[[At], np.ndarray]


@dataclass(frozen=True, eq=False)
class Datum:
    """The given `vector` of a term: a load, or in an output the coefficients of a function.

    If the term's factor may vary in space, the datum also holds its `values` at the quadrature
    points, and the map `through` that turns those values into the vector.
    """

    vector: np.ndarray
    values: Values | None = None
    through: LinearMap | None = None

    @classmethod
    def of(cls, operator: LinearMap, u: Coefficients, offset: float = 0.0) -> "Datum":
        """Return the vector `operator` (u + `offset`), as a `Datum`.

        If the operator is pointwise, the result also keeps the values at the quadrature points.
        """
        values = operator.values(u, offset)
        if not operator.is_pointwise:
            return cls(operator.load(values))
        return cls(operator.load(values), values, operator.loader)

    def times(self, factor: Shift) -> np.ndarray:
        """Return the vector times a `factor`, which is a number or has a value at each point."""
        if not isinstance(factor, np.ndarray):
            return factor * self.vector
        assert self.through is not None
        return self.through.load(factor * self.values)


@dataclass(frozen=True, eq=False)
class Term:
    """One summand of an equation: `factor` · `weight` · `operand`.

    The weight may vary in space only if the operand is a pointwise operator.
    """

    factor: Factor
    operand: LinearMap | Datum
    weight: Any = 1.0

    def times(self, factor: Shift, u: Coefficients) -> np.ndarray:
        """Return the term applied to `u`, where `factor` is the value of its factor · weight.

        If the operand is a `Datum`, `u` is ignored.
        """
        operand = self.operand
        return operand.times(factor) if isinstance(operand, Datum) else operand.apply(factor, u)


def symbol_of(memory: Memory, s: np.ndarray) -> np.ndarray:
    """Return the symbol φ(s) of a `memory`, with a tiny positive number for φ(0).

    The memory's own formula need not be defined at s = 0.
    """
    if s.all():
        return memory.symbol(s)
    return np.where(s == 0, LEAST_SHIFT, memory.symbol(np.where(s == 0, 1, s)))


# The factors that most equations have.


def one(at: At) -> np.ndarray:
    """Return 1, the factor of K and of an impulse at t = 0."""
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
    """Return p, the factor of a term that adds to the path functional A, such as a local time."""
    return at.p + np.zeros(at.nodes.shape)
