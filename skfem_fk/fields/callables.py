"""Call a user's function, and explain what is wrong with it."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np
from skfem.assembly.form.form import Form

_SPOT_CHECKS = 97


def argument_count(name: str, function: Callable[..., Any], usages: dict[int, str]) -> int:
    """Return how many arguments to pass, out of the counts in `usages`.

    Only required parameters tell the usages apart.
    """
    if isinstance(function, Form):
        raise TypeError(
            f"{name} must be a function {' or '.join(usages.values())}, not a form. To use a load "
            "vector b, give the coefficients skfem.solve(space.mass, b)."
        )
    names: list[str] = []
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
        names = [p.name for p in positional]
        least, most = sum(p.default is p.empty for p in positional), len(positional)
        if any(p.kind is p.VAR_POSITIONAL for p in parameters):
            most = max(usages)
            least = least or most
    for count in sorted(usages):
        if least <= count <= most:
            _require_order(name, names[:count], usages[count], usages[max(usages)])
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


def call_on_points(name: str, function: Callable[..., Any], x: np.ndarray, *rest: Any) -> Any:
    """Like `call`; one number stands for all of `x` only if single points give it too."""
    result = call(name, function, x, *rest)
    if _is_number(result) and not _ignores_position(function, *rest):
        flat = x.reshape(len(x), -1)
        for index in np.linspace(0, flat.shape[1] - 1, min(_SPOT_CHECKS, flat.shape[1])).astype(
            int
        ):
            alone = call(name, function, flat[:, index].reshape(-1, *[1] * (x.ndim - 1)), *rest)
            if np.any(np.abs(np.subtract(alone, result, dtype=complex)) > 1e-12 * np.abs(result)):
                raise ValueError(
                    f"{name} reduces all points to one number, but must give a value for each. "
                    "Reduce over the coordinates only, as in np.linalg.norm(x, axis=0)."
                )
    return result


def _is_number(value: Any) -> bool:
    return isinstance(value, Number) or getattr(value, "shape", None) == ()


def _ignores_position(function: Callable[..., Any], *rest: Any) -> bool:
    with suppress(Exception):
        return _is_number(function(None, *rest))
    return False


def _require_order(name: str, names: list[str], usage: str, fullest: str) -> None:
    """Arguments go by position, and in 1-D swapped ones would even have fitting shapes."""
    expected = usage[2:-1].split(", ")
    swapped = any(
        given != meant and given in (*expected, "t") for given, meant in zip(names, expected)
    )
    if swapped or names == ["x", "y"]:
        raise TypeError(
            f"{name} must be a function {fullest}, but this one takes ({', '.join(names)}). "
            "Put its arguments in that order; the coordinates come as one array: x[0], x[1], …"
        )
