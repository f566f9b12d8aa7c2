"""Warn when a result is less accurate than the user expects."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from .context import assigned

_PACKAGE = str(Path(__file__).parent.parent) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class AccuracyWarning(UserWarning):
    """A warning that a result is, or may be, less accurate than was asked for.

    Examples
    --------
    To turn the warning into an error:

    >>> import warnings
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(2), fk.ElementLineLegendre(2)))
    >>> problem = fk.Problem(space, alpha=0.5, kappa=lambda x: 1000 * x[0], initial=1)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fk.AccuracyWarning)
    ...     fk.solve(problem, 1, fk.L1(steps=10))
    Traceback (most recent call last):
    skfem_fk.checks.accuracy.AccuracyWarning: ...
    """


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's accuracy warnings in the yielded list, instead of showing them.

    This suits a trial result that may yet be discarded.
    """
    held: list[str] = []
    with assigned(_HELD, held):
        yield held


def warn_inaccurate(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the first caller outside this package.

    Inside `held_warnings`, the message is only collected.
    """
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def span(times: np.ndarray) -> str:
    """Return a phrase such as " at t = 2" that names the sorted `times` in a warning.

    The phrase is empty if the only time is infinite, as it is for the statistics of an exit.
    """
    if times[0] == times[-1]:
        return f" at t = {times[0]:g}" if times[0] < np.inf else ""
    return f" at {len(times)} times from {times[0]:g} to {times[-1]:g}"
