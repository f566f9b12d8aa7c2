"""Call a user's function, and explain what is wrong with it."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np


def argument_count(name: str, function: Callable[..., Any], usages: dict[int, str]) -> int:
    """Return how many arguments to pass, out of the counts in `usages`.

    Only required parameters tell the usages apart.
    """
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    if isinstance(function, np.ufunc):
        least = most = function.nin
    else:
        try:
            parameters = inspect.signature(function).parameters.values()
        except ValueError:  # a builtin without a signature
            return min(usages)
        positional = [
            p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        ]
        least, most = sum(p.default is p.empty for p in positional), len(positional)
        if any(p.kind is p.VAR_POSITIONAL for p in parameters):
            most = max(usages)
            least = least or most
    for count in sorted(usages):
        if least <= count <= most:
            return count
    raise TypeError(
        f"{name} must be a function {' or '.join(usages.values())}, but this one needs {least} "
        "argument(s). The coordinates come as one array: x[0], x[1], …"
    )


def call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` on arrays, and recognise one that was written for single numbers."""
    try:
        with np.errstate(all="ignore"):  # the result is checked, and np.where may hide a NaN
            return function(*arguments)
    except (TypeError, ValueError, IndexError) as error:
        kind = ValueError if isinstance(error, ValueError | IndexError) else TypeError
        shape = next(each.shape for each in reversed(arguments) if isinstance(each, np.ndarray))
        raise kind(
            f"{name} failed on x of shape {shape}: {error}. It must work on whole arrays, with one "
            "row of x per axis: use numpy in place of math, and np.where in place of if."
        ) from error
