"""The right-hand side from sources and wall data, split up by how it depends on time.

A load is a right-hand side vector, and a wall is a boundary with its condition.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..checks import ranks
from ..checks.types import Load
from .record import Record, value_of


class Varying(NamedTuple):
    """A user's function of time, with the linear map that turns its values into a load.

    `values(t)` returns the values at some points, and `to_load` assembles them. If they belong to
    several components, `labels` gives the component of each, and broadcasts to the values.
    """

    values: Callable[[float], np.ndarray]
    to_load: Callable[[np.ndarray], Load]
    labels: np.ndarray | None = None


@dataclass(frozen=True)
class Forcing:
    """The right-hand side as a function of t: ``forcing(t)`` returns the load vector.

    It is a sum of constant loads, of loads times records, and of functions of time. A forcing
    without any part is false, and must not be called.
    """

    constants: tuple[Load, ...] = ()
    records: tuple[tuple[Load, Record], ...] = ()
    functions: tuple[Varying, ...] = ()

    @classmethod
    def of(cls, part: Varying, takes_time: bool, record: Record | None = None) -> "Forcing":
        """Return the forcing that consists of one `part`.

        A part that `takes_time` stays a function. Any other is assembled once, to be multiplied by
        the `record` if there is one, and is left out if its load is zero.
        """
        if takes_time:
            return cls(functions=(part,))
        load = part.to_load(part.values(0.0))
        if not ranks.anywhere(load.any()):
            return cls()
        return cls(records=((load, record),)) if record else cls((load,))

    @property
    def is_steady(self) -> bool:
        return not self.records and not self.functions

    def mapped(self, linear: Callable[[Load], Load]) -> "Forcing":
        """Return a forcing whose loads are those of this one, with a `linear` map applied."""
        return Forcing(
            tuple(map(linear, self.constants)),
            tuple((linear(load), record) for load, record in self.records),
            tuple(
                f._replace(to_load=partial(_composed, linear, f.to_load)) for f in self.functions
            ),
        )

    def __call__(self, t: float) -> Load:
        recorded = [load * value_of(record, t) for load, record in self.records]
        varying = [each.to_load(each.values(t)) for each in self.functions]
        return reduce(np.add, [*self.constants, *recorded, *varying])

    def __add__(self, other: "Forcing") -> "Forcing":
        return Forcing(
            *(own + others for own, others in zip(vars(self).values(), vars(other).values()))
        )

    def __bool__(self) -> bool:
        return bool(self.constants) or not self.is_steady


def _composed(outer: Callable, inner: Callable, values: np.ndarray) -> Load:
    return outer(inner(values))
