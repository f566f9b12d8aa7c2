"""Say when a result is less accurate than the user expects."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parent.parent) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or may be."""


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
