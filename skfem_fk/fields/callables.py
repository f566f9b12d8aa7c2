"""Call a user's function, and explain what is wrong with it if that fails.

Throughout, `name` is the name of the user's argument, for messages. `usages` maps each allowed
number of arguments to its spelling, as in ``{1: "f(x)", 2: "f(x, t)"}``.
"""

import inspect
from collections.abc import Callable
from numbers import Number
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from skfem.assembly.form.form import Form

_SPOT_CHECKS = 97  # points tried singly; a prime, so that they do not fall into step with the cells
_SAME_NUMBER = 1e-12  # a relative tolerance: a sum may round differently for one point than for all

_Result = TypeVar("_Result")

# A source is called at every step, and finding its signature would cost more than the call.
_SIGNATURES: WeakKeyDictionary[object, list[inspect.Parameter] | None] = WeakKeyDictionary()


def argument_count(
    name: str, function: Callable[..., object], usages: dict[int, str], usual: int | None = None
) -> int:
    """Return how many arguments to pass to `function`, out of the counts in `usages`.

    Only required parameters tell the usages apart; ``*args`` gets the `usual` count or the most. A
    function that fits no usage raises a `TypeError`.
    """
    spellings = " or ".join(usages.values())
    if isinstance(function, Form):
        raise TypeError(
            f"{name} must be a function {spellings}, not a form. A LinearForm or its vector goes "
            "into Problem(load=...), and a BilinearForm has to be assembled."
        )
    least, most = _accepted_counts(function, usages, usual)
    for count in sorted(usages):
        if least <= count <= most:
            _require_order(name, parameter_names(function)[:count], usages[count], usages)
            return count
    raise TypeError(
        f"{name} must be a function {spellings}, but this one needs {least} argument(s). "
        f"{_unsupported(usages)}The coordinates come as one array: x[0], x[1], …"
    )


def parameter_names(function: Callable[..., object]) -> list[str]:
    """Return the names of the parameters that can be given by position, where they are known."""
    return [each.name for each in _parameters(function) or [] if _is_positional(each)]


def call(name: str, function: Callable[..., _Result], *arguments: np.ndarray | float) -> _Result:
    """Return ``function(*arguments)``, with a helpful error if it cannot work on whole arrays."""
    try:
        with np.errstate(all="ignore"):  # the result is checked, and np.where may hide a NaN
            return function(*arguments)
    except (TypeError, ValueError, IndexError) as error:
        if "only integers, slices" in str(error) and len(arguments) == 3:
            raise ValueError(
                f"{name} indexes u by a name, and only the u of a Species has names. Put this "
                "space into one, or use u whole."
            ) from error
        kind = ValueError if isinstance(error, ValueError | IndexError) else TypeError
        shape = next(each.shape for each in reversed(arguments) if isinstance(each, np.ndarray))
        raise kind(
            f"{name} failed on x of shape {shape}: {error}. It must work on whole arrays, with one "
            "row of x per axis: use numpy in place of math, and np.where in place of if."
        ) from error


def call_on_points(
    name: str, function: Callable[..., _Result], x: np.ndarray, *rest: float
) -> _Result:
    """Return ``function(x, *rest)`` as `call` does, but refuse a reduction over all points.

    A single number is accepted as the value at all of `x` only if single points give it too.
    """
    result = call(name, function, x, *rest)
    if not _is_number(result) or _ignores_position(function, *rest):
        return result
    flat, number = x.reshape(len(x), -1), np.asarray(result, complex)
    count = min(_SPOT_CHECKS, flat.shape[1])
    for index in np.linspace(0, flat.shape[1] - 1, count, dtype=int):
        point = flat[:, index].reshape(-1, *[1] * (x.ndim - 1))
        alone = np.asarray(call(name, function, point, *rest), complex)
        if np.any(np.abs(alone - number) > _SAME_NUMBER * np.abs(number)):
            raise ValueError(
                f"{name} reduces all points to one number, but must give a value for each. "
                "Reduce over the coordinates only, as in np.linalg.norm(x, axis=0)."
            )
    return result


def _accepted_counts(
    function: Callable[..., object], usages: dict[int, str], usual: int | None
) -> tuple[int, int]:
    """Return the least and the most arguments that `function` takes."""
    plain = function.pyfunc if isinstance(function, np.vectorize) else function
    if isinstance(plain, np.ufunc):
        return plain.nin, plain.nin
    if (parameters := _parameters(plain)) is None:
        return min(usages), min(usages)
    positional = [each for each in parameters if _is_positional(each)]
    required = sum(each.default is each.empty for each in positional)
    if any(each.kind is each.VAR_POSITIONAL for each in parameters):
        return required or usual or max(usages), max(usages)
    return required, len(positional)


def _parameters(function: Callable[..., object]) -> list[inspect.Parameter] | None:
    """Return the parameters of `function`, from a cache if possible; None if they are unknown."""
    try:
        if function not in _SIGNATURES:
            _SIGNATURES[function] = _inspected(function)
        return _SIGNATURES[function]
    except (TypeError, KeyError):  # the function cannot be a key of the cache
        return _inspected(function)


def _inspected(function: Callable[..., object]) -> list[inspect.Parameter] | None:
    plain = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        return list(inspect.signature(plain).parameters.values())
    except ValueError:  # a builtin without a signature
        return None


def _is_positional(parameter: inspect.Parameter) -> bool:
    return parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)


def _is_number(value: object) -> bool:
    return isinstance(value, Number) or getattr(value, "shape", None) == ()


def _ignores_position(function: Callable[..., object], *rest: float) -> bool:
    """Return whether `function` gives a number even if it gets None in place of x."""
    try:
        return _is_number(function(None, *rest))
    except Exception:
        return False


def _require_order(name: str, names: list[str], usage: str, usages: dict[int, str]) -> None:
    """Raise a `TypeError` if the parameter `names` show another order than that of `usage`.

    Arguments go by position, and in 1-D swapped ones would even have fitting shapes.
    """
    expected = _variables(usage)
    swapped = any(
        given != meant and given in (*expected, "t") for given, meant in zip(names, expected)
    )
    if swapped or names == ["x", "y"]:
        raise TypeError(
            f"{name} must be a function {' or '.join(usages.values())}, but this one takes "
            f"({', '.join(names)}). {_unsupported(usages)}Put its arguments in that order; the "
            "coordinates come as one array: x[0], x[1], …"
        )


def _variables(usage: str) -> list[str]:
    """Turn "f(x, t)" into ["x", "t"]."""
    return usage.partition("(")[2].rstrip(")").split(", ")


def _unsupported(usages: dict[int, str]) -> str:
    """Return a sentence for a message, on the variables that `usages` do not allow; or ""."""
    variables = _variables(usages[max(usages)])
    if "x" not in variables or "u" in variables:
        return ""
    return f"Dependence on {'u' if 't' in variables else 'u or t'} is not supported here. "
