"""What adaptation knows of a computation: how to repeat it on another space."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..checks.types import Field, Shift
from ..fields.delta import Delta
from ..spaces.space import Space
from ..temporal.memories import Memory

Result = TypeVar("Result")
Fields: TypeAlias = Mapping[str, Field]


@dataclass(frozen=True)
class Answer(Generic[Result]):
    """What a task gave on one space.

    The error is that of the `states`, relative to each. If there are `values`, it is theirs,
    relative to `scale`, and the states only show where the mesh is too coarse.
    """

    result: Result  # for the caller
    states: np.ndarray  # (n, unknowns)
    times: np.ndarray  # (n,), possibly infinite
    values: np.ndarray | None = None
    scale: float | np.ndarray = 1.0
    probe: sparse.csr_matrix | np.ndarray | None = None  # reads a state, if there are no points
    kappa: Shift = 0.0
    forward: bool = False
    time_error: float = 0.0
    counts: Mapping[str, int] = field(default_factory=dict)  # to be added up over the rounds


@dataclass(frozen=True)
class Task(Generic[Result]):
    """``run(space, fields, tol, progress)``, and the `space` and `fields` that the user gave."""

    run: Callable[[Space, Fields, float, bool | None], Answer[Result]]
    space: Space
    memory: Memory
    fields: Fields
    points: ArrayLike | None = None  # where the error counts, in place of the L² norm

    @property
    def point_masses(self) -> dict[str, np.ndarray]:
        """The place of each field that is one."""
        fields: Mapping[str, object] = self.fields
        return {name: each.x for name, each in fields.items() if isinstance(each, Delta)}
