"""Reductions over the MPI ranks that share one mesh, so that all take the same decisions.

Each rank holds some cells. Its *coefficients* are those of the global function, so neighbouring
ranks agree on the unknowns that they share. Its *loads* (right-hand side vectors) are integrals
over its own cells only, and add up to the global load. So the mass and stiffness matrices are
applied without communication, and an inner product is the `total` of the ranks' local products.

The reductions act on the communicator of the `collective` call that is in progress. Without one,
they return their argument. So the same code serves one process and many, provided that every rank
makes the same reductions in the same order. Two things prevent a deadlock: a rank that raises sends
its error in place of its next value, and all ranks raise if they reduce from different lines of
code.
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
from .context import assigned

_Function = TypeVar("_Function", bound=Callable)
_Value = TypeVar("_Value")

# Warnings that agree in this many leading characters are shown once, since they differ between
# ranks only in their numbers.
_TOPIC = 30


@dataclass
class _Team:
    """The communicator of one collective call, and the `error` that ended the call, if any."""

    comm: Any
    error: BaseException | None = None


class _Share(NamedTuple):
    """One rank's input to a reduction: a `value` from a `place` (function, line), or an `error`."""

    place: tuple[str, int]
    value: Any = None
    error: BaseException | None = None


_TEAM: ContextVar[_Team | None] = ContextVar("team", default=None)


def has_communicator() -> bool:
    """Whether the call in progress has a communicator, even one with a single rank."""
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
    """Return whether `condition` holds on some rank, entry by entry."""
    return _reduced(condition, np.logical_or)


def everywhere(condition: _Value) -> _Value:
    """Return whether `condition` holds on every rank, entry by entry."""
    return _reduced(condition, np.logical_and)


def joined(items: list[_Value]) -> list[_Value]:
    """Return the `items` of all ranks as one list, in rank order. It is meant for short lists."""
    return _reduced(items, list.__add__)


def meet() -> None:
    """Wait for all ranks, and raise if one of them has raised.

    Call this before a collective PETSc routine, which would wait for the failed rank for ever.
    """
    _reduced(0, np.add)


def require_same(name: str, value: object) -> None:
    """Raise `ValueError` unless the argument `name` has the same `value` on all ranks."""
    if has_communicator() and _reduced((value,), _if_equal) is None:
        raise ValueError(f"{name} must be the same on every rank, since all solve one problem.")


@contextmanager
def alone() -> Iterator[None]:
    """Switch reductions off inside the block, so that this rank sees only its own part."""
    with assigned(_TEAM, None):
        yield


def collective(function: _Function) -> _Function:
    """Decorate a public function that all ranks call together, so that all fail if one does.

    The communicator is the function's keyword argument `comm`, or else the ``_comm`` of a space,
    problem or solution among its arguments.
    """

    @wraps(function)
    def together(*arguments: object, **keywords: object) -> object:
        held = (getattr(each, "_comm", None) for each in (*arguments, *keywords.values()))
        comm = communicator(keywords.get("comm")) or next(filter(None, held), None)
        outer = _TEAM.get()
        if comm == (outer.comm if outer else None):
            return function(*arguments, **keywords)
        with assigned(_TEAM, team := _Team(comm) if comm else None):
            call = partial(function, *arguments, **keywords)
            return jointly(partial(_with_joint_warnings, call)) if team else call()

    return cast(_Function, together)


def communicator(given: object) -> Any:
    """Check a user's `comm`, and return it as an mpi4py communicator; None stays None."""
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
    """Return the result of `call`, and show the accuracy warnings of all ranks on rank 0."""
    with held_warnings() as held:
        result = call()
    topics = {message[:_TOPIC]: message for message in reversed(joined(held))}
    for message in reversed(topics.values()) if own_number() == 0 else ():
        warn_inaccurate(message)  # a filter may turn it into an error
    return result


def _reduced(value: Any, operation: Callable) -> Any:
    """Return `value` combined over all ranks by `operation`, or raise the error of any rank."""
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
    """Return the shares of two ranks combined by `operation`, or a share that holds an error.

    This function must not raise, or the other ranks would wait for ever.
    """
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
    """Return `first` if both one-element tuples hold equal values, and otherwise None."""
    return first if first and second and np.array_equal(first[0], second[0]) else None


def _sendable(error: BaseException) -> BaseException:
    """Return a copy of `error` for the other ranks, or a stand-in if it cannot be pickled."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"Rank {own_number()} raised {error!r}.")
