"""Run work on several cores, without slowing down badly when other programs use them too.

BLAS's threads wait for each other by spinning. On a busy machine, that makes a run of many small
products five to eight times slower. So BLAS is limited to one thread during a run, and in every
iteration that prepares a run. Large jobs are instead cut into pieces for a pool of threads that
sleep while they wait. As many threads work as BLAS would have used, so ``OMP_NUM_THREADS`` limits
them too.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

from .context import assigned

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # more threads would only queue for memory and for the interpreter lock


class _Cores:
    """The thread pool of this process, the number of `threads` to use, and the lock on BLAS.

    BLAS's thread limit applies to the whole process, and only the thread that set it can lift it.
    So the limit ends with the run that set it, and the next run to begin sets it again.
    """

    def __init__(self) -> None:
        self.is_held, self.threads = threading.Lock(), 1
        self.pool = ThreadPoolExecutor(_MOST_THREADS - 1, "skfem_fk")


_cores = _Cores()
# True inside a parallel `each`. A nested call then runs serially, since the cores are busy.
_is_sharing = ContextVar("is_sharing", default=False)
if hasattr(os, "register_at_fork"):  # a forked child has none of its parent's threads
    os.register_at_fork(after_in_child=lambda: globals().update(_cores=_Cores()))


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def own_threads() -> Iterator[None]:
    """Limit BLAS to one thread, and let `each` use the cores. It also works as a decorator."""
    with ExitStack() as stack:
        if (cores := _cores).is_held.acquire(blocking=False):
            stack.callback(cores.is_held.release)
            stack.callback(setattr, cores, "threads", 1)
            counts = [
                library.num_threads
                for library in _blas().lib_controllers
                # A serial build, such as cvxopt brings, says nothing of what the user allows.
                if getattr(library, "threading_layer", None) not in ("disabled", "sequential")
            ]
            cores.threads = min(*counts, _MOST_THREADS) if counts else 1
            if cores.threads > 1:
                stack.enter_context(_blas().limit(limits=1))
        yield


def each(
    function: Callable[[Item], Result], items: Sequence[Item], shared: bool = True
) -> list[Result]:
    """Return ``[function(item) for item in items]``, computed on several threads if possible.

    Threads are used only inside `own_threads`, and only if `shared` is true. The calling thread
    works too, and never waits for another thread to start.
    """
    helpers = min(_cores.threads, len(items)) - 1
    if helpers < 1 or not shared or _is_sharing.get():
        return [function(item) for item in items]
    results: dict[int, Result] = {}
    waiting = iter(range(len(items)))
    error_settings = np.geterr()  # other threads do not inherit them

    def drain() -> None:
        with assigned(_is_sharing, True), np.errstate(**error_settings):
            for index in waiting:
                results[index] = function(items[index])

    futures = []
    with suppress(RuntimeError):  # once the main thread has ended, a pool takes no more work
        for _ in range(helpers):
            futures.append(_cores.pool.submit(drain))
    try:
        drain()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return [results[index] for index in range(len(items))]


def slices(count: int, length: int) -> list[slice]:
    """Return slices that cut `count` items into nearly equal runs of at most `length` items."""
    pieces = -(-count // max(length, 1)) or 1
    edges = [count * index // pieces for index in range(pieces + 1)]
    return [slice(*pair) for pair in pairwise(edges)]
