"""Check and convert a user's arguments.

Each check takes the `name` of the argument, which it quotes in its error messages.
"""

from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from .limits import require_memory

_LONGEST_SEQUENCE = 10**8  # the most times or values allowed; each costs a solve or a stored state


def real_number(name: str, value: object) -> float:
    """Return `value` as a float, after checking that it is real, finite and not a bool."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    if (number := real_number(name, value)) <= 0:
        raise ValueError(f"{name} must be greater than 0, not {value}.")
    return number


def not_negative(name: str, value: object) -> float:
    if (number := real_number(name, value)) < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}.")
    return number


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, after checking that it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool, after checking that it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def fractional_order(value: object, name: str = "alpha") -> float:
    """Return `value` as a float, after checking that it lies in (0, 1]."""
    if not 0 < (alpha := real_number(name, value)) <= 1:
        raise ValueError(f"{name} must lie in (0, 1], not {value}; 1 is normal diffusion.")
    return alpha


def tolerance(value: object, name: str = "tol") -> float:
    """Return `value` as a float, after checking that it lies strictly between 0 and 1."""
    if not 0 < (tol := real_number(name, value)) < 1:
        raise ValueError(f"{name} is an error between 0 and 1, such as 1e-6, not {value}.")
    return tol


def numbers(name: str, value: object, real: bool = False) -> np.ndarray:
    """Return `value` as a finite array of doubles, real or complex."""
    if isinstance(value, range):  # np.asarray would go through a list of Python integers
        require_memory(2 * len(value), f"Give a shorter {name}.")
        value = np.arange(value.start, value.stop, value.step)
    require_unmasked(name, value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give a regular array.") from None
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        kind = "real numbers" if real else "numbers"
        raise TypeError(f"{name} must consist of {kind}, not {value!r:.60}.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} contains NaN or infinity{_position(~np.isfinite(array))}; every value must "
            "be finite. Fill that gap, or leave the entry out."
        )
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def require_unmasked(name: str, value: Any) -> None:
    """Raise if `value` has masked entries: NumPy would silently use the numbers under the mask."""
    if np.ma.is_masked(value):
        raise ValueError(
            f"{name} has a masked value{_position(np.ma.getmaskarray(value))}. Fill the gaps, "
            "as with array.filled(0), or leave those entries out."
        )
    if isinstance(value, list | tuple):
        for index, entry in enumerate(value):
            if not isinstance(entry, float | int):
                require_unmasked(f"{name}[{index}]", entry)


def one_number(name: str, value: object) -> complex:
    """Return `value` as one finite real or complex number; an array is refused."""
    if (array := numbers(name, value)).ndim:
        raise TypeError(
            f"{name} must be one number, not an array of shape {array.shape}; loop over it."
        )
    return array.item()


def real_sequence(name: str, value: object) -> np.ndarray:
    """Return a number or a flat sequence as a new one-dimensional array."""
    if _is_too_long(value):
        raise MemoryError(
            f"{name} has more than {_LONGEST_SEQUENCE:,} entries, which is the limit. Ask for "
            f"fewer {name}; they say where the answer is wanted, and do not set its accuracy."
        )
    array = np.array(numbers(name, value, real=True), ndmin=1)
    if array.ndim != 1 or not len(array):
        raise ValueError(
            f"{name} must be a number or a flat sequence that is not empty; it has shape "
            f"{array.shape}."
        )
    return array


def increasing_times(name: str, value: object) -> np.ndarray:
    """Return `value` as a 1-D array of times that are not negative and increase strictly."""
    if (least := real_sequence(name, value).min()) < 0:
        raise ValueError(f"{name} must not be negative, but holds {least:g}.")
    return increasing(name, value)


def times_and_infinity(name: str, value: object) -> tuple[np.ndarray, bool]:
    """Return the finite times in `value`, checked to increase, and whether `np.inf` ends them."""
    is_flat = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
    entries: Any = value if is_flat else [value]
    last = entries[-1] if len(entries) else None
    if not isinstance(last, float | np.floating) or last != np.inf:
        return increasing_times(name, value), False
    return increasing_times(name, entries[:-1]) if len(entries) > 1 else np.empty(0), True


def increasing(name: str, value: object) -> np.ndarray:
    """Return `value` as a 1-D array of real numbers, after checking that they increase strictly."""
    times = real_sequence(name, value)
    if (wrong := np.flatnonzero(np.diff(times) <= 0)).size:
        raise ValueError(
            f"{name} must be strictly increasing, but {times[wrong[0] + 1]:g} follows "
            f"{times[wrong[0]]:g}. Sort them and drop repeats, for example with np.unique."
        )
    return times


def _position(is_bad: np.ndarray) -> str:
    """Return a phrase with the index of the first bad entry and their count; empty for a scalar."""
    if not is_bad.ndim:
        return ""
    index = ", ".join(map(str, np.unravel_index(is_bad.argmax(), is_bad.shape)))
    return f" at index [{index}] ({np.count_nonzero(is_bad):,} in all)"


def _is_too_long(value: object) -> bool:
    """Whether `value` has more than `_LONGEST_SEQUENCE` entries.

    No array is built, since that would take minutes for a long range.
    """
    if isinstance(value, range):
        return bool(value[_LONGEST_SEQUENCE:])
    if isinstance(value, np.ndarray):
        return value.size > _LONGEST_SEQUENCE
    return isinstance(value, list | tuple) and len(value) > _LONGEST_SEQUENCE


def square_matrix(name: str, matrix: object, size: int) -> sparse.csr_matrix:
    """Return a CSR copy of a user's `matrix`, after checking that it is finite and (size, size)."""
    is_dense = isinstance(matrix, np.ndarray | list) and np.ndim(matrix) == 2
    if not is_dense and not sparse.issparse(matrix):
        raise TypeError(f"{name} must be a matrix, as from skfem.asm; got {type(matrix).__name__}.")
    require_unmasked(name, matrix)
    copy = sparse.csr_matrix(matrix, copy=True)
    if copy.shape != (size, size):
        raise ValueError(
            f"{name} has shape {copy.shape}, but the basis has {size} unknowns. Assemble it on "
            "the same basis, and do not condense it."
        )
    return copy.astype(numbers(name, copy.data).dtype, copy=False)
