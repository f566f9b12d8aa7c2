"""The right-hand side that sources and wall data give, in parts by how they depend on time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..checks import ranks
from ..checks.types import Load
from .record import Record, value_of


class Varying(NamedTuple):
    """A user's function of time: its `values` at some points, and the linear map to their load.

    If the values belong to several components, `labels` tells to which, and broadcasts to them.
    """

    values: Callable[[float], np.ndarray]
    to_load: Callable[[np.ndarray], Load]
    labels: np.ndarray | None = None


@dataclass(frozen=True)
class Forcing:
    """A sum of constant loads, loads times records, and functions. It is false if it has none."""

    constants: tuple[Load, ...] = ()
    records: tuple[tuple[Load, Record], ...] = ()
    functions: tuple[Varying, ...] = ()

    @classmethod
    def of(cls, part: Varying, takes_time: bool, record: Record | None = None) -> "Forcing":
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
        """Return the same with a `linear` map applied to its loads."""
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
