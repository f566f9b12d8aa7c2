"""The right-hand side that sources and wall data give, in parts by how they depend on time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..checks.types import Load
from .record import Record, value_of


class Varying(NamedTuple):
    """A user's function of time: its `values` at some points, and the linear map to their load."""

    values: Callable[[float], np.ndarray]
    to_load: Callable[[np.ndarray], Load]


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
        if not (load := part.to_load(part.values(0.0))).any():
            return cls()
        return cls(records=((load, record),)) if record else cls((load,))

    @property
    def is_steady(self) -> bool:
        return not self.records and not self.functions

    @property
    def breaks(self) -> np.ndarray:
        """The times at which it is known to have a jump or a kink."""
        return np.concatenate([[], *(record.times for _, record in self.records)])

    def mapped(self, linear: Callable[[Load], Load]) -> "Forcing":
        """Return the same with a `linear` map applied to its loads."""
        return Forcing(
            tuple(map(linear, self.constants)),
            tuple((linear(load), record) for load, record in self.records),
            tuple(Varying(f, partial(_composed, linear, to_load)) for f, to_load in self.functions),
        )

    def __call__(self, t: float) -> Load:
        recorded = [load * value_of(record, t) for load, record in self.records]
        varying = [to_load(values(t)) for values, to_load in self.functions]
        return reduce(np.add, [*self.constants, *recorded, *varying])

    def __add__(self, other: "Forcing") -> "Forcing":
        return Forcing(
            *(own + others for own, others in zip(vars(self).values(), vars(other).values()))
        )

    def __bool__(self) -> bool:
        return bool(self.constants) or not self.is_steady


def _composed(outer: Callable, inner: Callable, values: np.ndarray) -> Load:
    return outer(inner(values))
