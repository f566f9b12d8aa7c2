"""Settings that hold for one thread, during a block of code."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Value = TypeVar("_Value")


@contextmanager
def assigned(variable: ContextVar[_Value], value: _Value) -> Iterator[None]:
    """Give the `variable` this `value` inside the block, and its former value afterwards."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
