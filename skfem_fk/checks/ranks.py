"""Reductions over the MPI ranks that share one mesh, so that all take the same decisions.

Each rank holds some cells. Its *coefficients* are those of the whole function, and so agree with
its neighbours' on a cut. Its *loads* are the integrals over its own cells, and add up to the whole.
So M and K are applied without any message, and an inner product is the `total` of the ranks' own.

The reductions act on the communicator of the `collective` call that is in progress. Without one,
they return their argument. So one code serves one process and many, if every rank makes the same
reductions in the same order. Two things keep a rank from waiting for ever: one that raises sends
its error in place of its next value, and ranks that meet at different lines all raise.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .accuracy import held_warnings, warn_inaccurate

_Function = TypeVar("_Function", bound=Callable)
_Value = TypeVar("_Value")

_TOPIC = 30  # characters; the ranks' warnings that begin alike differ only in their numbers


@dataclass
class _Team:
    """The ranks of one call, with the `error` that has ended it."""

    comm: Any
    error: BaseException | None = None


class _Share(NamedTuple):
    """What a rank gives to a reduction: a `value` from a `place` in the code, or an `error`."""

    place: tuple[str, int]
    value: Any = None
    error: BaseException | None = None


_TEAM: ContextVar[_Team | None] = ContextVar("team", default=None)


def are_several() -> bool:
    """Whether the call in progress has a communicator, if only one of a single rank."""
    return _TEAM.get() is not None


def own_number() -> int:
    """Return the number of this rank, from 0."""
    return team.comm.rank if (team := _TEAM.get()) else 0


def total(value: _Value) -> _Value:
    """Return the sum over the ranks, entry by entry."""
    return _reduced(value, np.add)


def largest(value: _Value) -> _Value:
    """Return the maximum over the ranks, entry by entry."""
    return _reduced(value, np.maximum)


def least(value: _Value) -> _Value:
    """Return the minimum over the ranks, entry by entry."""
    return _reduced(value, np.minimum)


def anywhere(condition: _Value) -> _Value:
    """Return whether it holds on some rank, entry by entry."""
    return _reduced(condition, np.logical_or)


def everywhere(condition: _Value) -> _Value:
    """Return whether it holds on every rank, entry by entry."""
    return _reduced(condition, np.logical_and)


def joined(items: list[_Value]) -> list[_Value]:
    """Return the short lists of all ranks as one, in the order of the ranks."""
    return _reduced(items, list.__add__)


def meet() -> None:
    """Raise if another rank has. PETSc would wait for that rank, so call this before it."""
    _reduced(0, np.add)


def require_same(name: str, value: object) -> None:
    """Refuse an argument that is not the same on all ranks."""
    if are_several() and _reduced((value,), _if_equal) is None:
        raise ValueError(f"{name} must be the same on every rank, since all solve one problem.")


@contextmanager
def alone() -> Iterator[None]:
    """Let this rank look at its own part, as if there were no others."""
    token = _TEAM.set(None)
    try:
        yield
    finally:
        _TEAM.reset(token)


def collective(function: _Function) -> _Function:
    """Make a public function one that all ranks call together, and in which all fail if one does.

    Its communicator is its argument `comm`, or the ``_comm`` of a space, problem or solution.
    """

    @wraps(function)
    def together(*arguments: object, **keywords: object) -> object:
        held = (getattr(each, "_comm", None) for each in (*arguments, *keywords.values()))
        comm = communicator(keywords.get("comm")) or next(filter(None, held), None)
        outer = _TEAM.get()
        if comm == (outer.comm if outer else None):
            return function(*arguments, **keywords)
        token = _TEAM.set(team := _Team(comm) if comm else None)
        try:
            call = partial(function, *arguments, **keywords)
            return jointly(partial(_with_joint_warnings, call)) if team else call()
        finally:
            _TEAM.reset(token)

    return cast(_Function, together)


def communicator(given: object) -> Any:
    """Check a user's `comm`, and return it as mpi4py's; None stays None."""
    if given is None:
        return None
    try:
        import petsc4py.PETSc  # noqa: F401
        from mpi4py import MPI
    except ImportError as error:
        raise ImportError(
            "comm needs petsc4py and mpi4py, and scikit-fem's Dofs.decompose needs pymetis. pip "
            "can only compile PETSc, so install them with: conda install -c conda-forge petsc4py "
            "mpi4py pymetis"
        ) from error
    comm = given.tompi4py() if hasattr(given, "tompi4py") else given
    if not isinstance(comm, MPI.Intracomm) or not comm:
        raise TypeError(
            "comm must be an MPI communicator, such as petsc4py.PETSc.COMM_WORLD, not "
            f"{given!r:.60}."
        )
    return comm


def jointly(call: Callable[[], _Value]) -> _Value:
    """Return the result of `call` once all ranks have one, or raise once all know of an error."""
    team = _TEAM.get()
    assert team is not None
    try:
        result = call()
        meet()
        return result
    except BaseException as error:
        if team.error is None:
            share = _Share(("", 0), error=_sendable(error))
            team.error = team.comm.allreduce(share, partial(_merged, np.add)).error
        raise


def _with_joint_warnings(call: Callable[[], object]) -> object:
    """Return the result of `call`. The first rank shows the warnings of all."""
    with held_warnings() as held:
        result = call()
    topics = {message[:_TOPIC]: message for message in reversed(joined(held))}
    for message in reversed(topics.values()) if own_number() == 0 else ():
        warn_inaccurate(message)  # a filter may turn it into an error
    return result


def _reduced(value: Any, operation: Callable) -> Any:
    if (team := _TEAM.get()) is None:
        return value
    if team.error is None:
        caller = sys._getframe(2)  # noqa: SLF001  (inspect's way is a hundred times slower)
        share = _Share((caller.f_code.co_name, caller.f_lineno), value)
        _, value, team.error = team.comm.allreduce(share, partial(_merged, operation))
    if team.error is not None:
        raise team.error
    return value


def _merged(operation: Callable, first: _Share, second: _Share) -> _Share:
    """Combine the shares of two ranks. It must not raise, or the other ranks would wait."""
    if first.error or second.error:
        return first if first.error else second
    try:
        if first.place == second.place:
            return _Share(first.place, operation(first.value, second.value))
    except (TypeError, ValueError):  # their shapes differ
        pass
    message = (
        f"The ranks have parted ways, in {first.place[0]} and {second.place[0]}. All must make the "
        "same calls in the same order, with the same arguments apart from arrays on their own part."
    )
    return _Share(first.place, error=RuntimeError(message))


def _if_equal(first: tuple | None, second: tuple | None) -> tuple | None:
    return first if first and second and np.array_equal(first[0], second[0]) else None


def _sendable(error: BaseException) -> BaseException:
    """Return a copy of `error` for the other ranks, or a stand-in if it cannot be pickled."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"Rank {own_number()} raised {error!r}.")
