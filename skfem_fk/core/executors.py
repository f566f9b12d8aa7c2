"""Run independent pieces of work on a `concurrent.futures` executor or a Dask client."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from copy import copy
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from ..checks.extras import import_extra
from ..linalg import Solved, gathered
from .system import System

# Batches are kept few, since each carries a copy of the space and sets up a solver of its own.
_MOST_BATCHES = 8

_Task = TypeVar("_Task")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

Mapper: TypeAlias = Callable[
    [Callable[[Any, Sequence[Any]], Any], Any, Sequence[Any]], Iterator[Any]
]
"""mapper(function, task, items) yields function(task, batch) for each batch of the items."""


class Solvable(Protocol):
    """A task that gives one or more solutions of a `system` at each of some nodes z."""

    system: System

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        """Yield the solutions at `nodes`, some at a time, to the relative `accuracies`."""


class Client(Protocol):
    """A Dask client."""

    def get_executor(self, *, pure: bool) -> Executor: ...


Pool: TypeAlias = Executor | Client
"""What ``executor=`` accepts."""


def mapper_for(executor: Pool | None, most_batches: int = _MOST_BATCHES) -> Mapper | None:
    """Return a function that runs batches on `executor`, or None without one."""
    if executor is None:
        return None
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(), or a "
            f"Dask client; got {executor!r:.60}."
        )
    # Dask's own submit would take equal-looking batches for the same task.
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor

    def run(
        function: Callable[[_Task, Sequence[_Item]], _Result], task: _Task, items: Sequence[_Item]
    ) -> Iterator[_Result]:
        parcel, count = _Parcel(task), min(most_batches, len(items))
        futures = [pool.submit(_unpack, function, parcel, items[i::count]) for i in range(count)]
        try:
            for future in futures:
                yield future.result()
        finally:
            for future in futures:
                future.cancel()

    return run


def solved_on(
    mapper: Mapper | None, task: Solvable, nodes: np.ndarray, accuracies: np.ndarray
) -> Iterator[Solved]:
    """Yield the solutions of `task` at `nodes`; with a `mapper`, its executor finds them."""
    if mapper is None:
        yield from task.solve(nodes, accuracies)
        return
    for found, counts in mapper(_solve_batch, (task, nodes, accuracies), range(len(nodes))):
        task.system.solver.counts.update(counts)
        yield found


def _solve_batch(
    work: tuple[Solvable, np.ndarray, np.ndarray], indices: Sequence[int]
) -> tuple[Solved, Counter[str]]:
    """Return the solutions at the nodes with these `indices`, and the solver's work counts."""
    shared, nodes, accuracies = work
    chosen = np.array(indices)
    parts = np.arange(len(accuracies)).reshape(len(nodes), -1)[chosen].ravel()
    task = copy(shared)
    task.system = shared.system.on(shared.system.matrices)  # threads must not share a solver
    if units := shared.system.solver.units:
        task.system.solver.rescale(*units)
    values = gathered(task.solve(nodes[chosen], accuracies[parts]))
    return Solved(parts, values), task.system.solver.counts


class _Parcel:
    """A task that is serialised at most once, and only if it leaves the process."""

    def __init__(self, task: object) -> None:
        self.task, self.content = task, b""

    def __reduce__(self) -> tuple[Callable[[bytes], "_Parcel"], tuple[bytes]]:
        self.content = self.content or _serialise(self.task)
        return _deserialise, (self.content,)


def _serialise(task: object) -> bytes:
    """Return `task` as bytes: by pickle if that will do, and otherwise by cloudpickle."""
    try:
        content = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        # A function of the user's script or notebook may not exist in the worker.
        if b"__main__" not in content:
            return content
    except (pickle.PicklingError, AttributeError, TypeError):
        pass
    return import_extra("cloudpickle", "parallel", "Sending your functions to workers").dumps(task)


def _deserialise(content: bytes) -> _Parcel:
    return _Parcel(pickle.loads(content))


def _unpack(function: Callable[..., _Result], parcel: _Parcel, items: Sequence[_Item]) -> _Result:
    """Return ``function(task, items)`` for the task in a `parcel`. This runs in the worker."""
    return function(parcel.task, items)
