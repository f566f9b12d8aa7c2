"""Read the arguments `alpha` and `memory`, either of which may vary in space."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..checks import ranks
from ..checks.arguments import fractional_order, real_number
from ..checks.machine import ROUNDING
from ..checks.types import Name
from ..fields.expression import Expression
from ..fields.roughness import Corrected
from ..memories.families import PowerLaw, memory_from
from ..memories.memory import Memory
from ..memories.varying import MemoryField
from ..spaces.discrete.discretisation import Discretisation

GivenMemory: TypeAlias = "Memory | Mapping[Name, Any] | tuple"


@dataclass(frozen=True)
class StatedMemory:
    """A memory that may vary in space, as the user stated it.

    The `field` holds the number of one of the `kinds` of memory, counted from 1. If there are no
    kinds, it holds the order α.
    """

    field: Expression
    kinds: tuple[Memory, ...]
    bounds: tuple[float, float]  # the field's least and largest value, on the user's own basis

    def __repr__(self) -> str:
        orders = "alpha from {:.3g} to {:.3g}".format(*self.bounds)
        return " and ".join(map(repr, self.kinds)) or orders


def read_memory(space: Discretisation, alpha: Any, memory: Any) -> Memory | StatedMemory:
    """Return the memory that the user gave as `alpha` or as `memory`; only one may be given."""
    kinds: list[Memory] = []

    def numbered(part: Any) -> Any:
        """Return `part` with each memory replaced by its number, and add those to `kinds`."""
        if isinstance(part, Mapping):
            return {key: numbered(each) for key, each in part.items()}
        if isinstance(part, tuple):
            return tuple(map(numbered, part))
        kinds.append(PowerLaw(part) if isinstance(part, int | float) else memory_from(None, part))
        return len(kinds)  # 0 is left for what a dict does not name

    if alpha is None and isinstance(memory, Mapping | tuple):
        field = space.field("memory", numbered(memory))
    elif memory is None and (
        callable(alpha) or isinstance(alpha, Mapping | tuple) or np.ndim(alpha)
    ):
        field = space.field("alpha", alpha)
    elif is_above_one(alpha):
        raise ValueError(
            f"alpha={alpha:g} is above 1, which describes waves and no paths. A PathFunctional "
            "needs an order in (0, 1]; a Problem takes up to 2."
        )
    else:
        return memory_from(alpha, memory)
    if np.iscomplexobj(values := space.values(field)):
        raise TypeError(f"{field.name} must be real.")
    low, high = ranks.least(values.min()), ranks.largest(values.max())
    if not low and not space.components.is_scalar:
        raise ValueError(f"{field.name} must be given for every component, and must not be 0.")
    if not kinds and high > 1 + ROUNDING:
        raise ValueError(
            f"alpha must lie in (0, 1] if it varies, but reaches {high:g}. For waves give each "
            "order its place, as in terms={1.5: {'u': 1, 'v': 0}, 0.5: {'u': 0, 'v': 1}}."
        )
    if not kinds:
        low, high = fractional_order(low), fractional_order(high)
    if low == high and not field.holds_function:
        return kinds[int(low) - 1] if kinds else PowerLaw(low)
    return StatedMemory(field, tuple(kinds), (low, high))


def is_above_one(alpha: object) -> bool:
    """Whether `alpha` is one number, and the order of a wave equation."""
    is_number = isinstance(alpha, int | float | np.number | np.ndarray) and np.ndim(alpha) == 0
    return is_number and real_number("alpha", alpha) > 1


def memory_on(space: Discretisation, memory: Memory | StatedMemory) -> Memory:
    """Return `memory` at the quadrature points of `space`, or one memory if it is uniform."""
    if isinstance(memory, Memory):
        return memory
    values = space.values(memory.field)
    if memory.kinds:
        values = values - 1
    elif isinstance(memory.field, Corrected):  # such a field overshoots at a jump within a cell
        values = np.clip(values, memory.bounds[0] / 2, 1)
    else:  # check again, since a finer mesh samples α at more points than the user's did
        fractional_order(values.min())
        values = np.where(np.abs(values - 1) < ROUNDING, 1, values)
        fractional_order(values.max())
    field = MemoryField(space.matrices.quadrature, values, memory.kinds)
    return field if np.ptp(field.samples) else field.member(values[0, 0])
