"""Say when a result is less accurate than the user expects."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np

_PACKAGE = str(Path(__file__).parent.parent) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or may be.

    Examples
    --------
    To make that an error:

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
    """Collect this thread's warnings of a result that may yet be discarded."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn_inaccurate(message: str) -> None:
    """Warn, and point at the caller's line however deep we are."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def span(times: np.ndarray) -> str:
    """Return the words for the sorted `times` that a warning is about; an exit has none."""
    if times[0] == times[-1]:
        return f" at t = {times[0]:g}" if times[0] < np.inf else ""
    return f" at {len(times)} times from {times[0]:g} to {times[-1]:g}"
