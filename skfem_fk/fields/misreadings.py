"""Warn of input that is valid, but most likely means something other than what is read."""

from collections.abc import Callable
from functools import partial

import numpy as np
from skfem import CellBasis

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Coefficients
from ..elements import ElementModal
from ..geometry.points import Points
from .callables import parameter_names

_NAMES_OF_STATE = {"u", "U", "uh", "u_h", "c", "C", "T", "temp", "temperature", "concentration"}
_NAMES_OF_TIME = {"time", "times"}  # t itself is refused
_TABLE_MODULES = ("scipy.interpolate", "numpy.polynomial")
_POINT_LIKE = (0.4, 1.5)  # higher modes over means: about 1 for point values, 0 for a function
_SIGNIFICANT = 0.01  # of the largest entry; smaller means may be rounding errors or a steep tail
_FEWEST_CELLS = 3  # in one or two cells, a ramp has such modes too


def check_function(
    name: str, function: Callable[..., object], count: int, result: object, points: Points
) -> None:
    """Warn if `function`, which gave `result` from `count` arguments, is not one of x."""
    first, second = [*parameter_names(function)[:count], "", ""][:2]
    # Whoever means the coordinates picks one, as in u[0], and the result loses that axis.
    is_elementwise = getattr(result, "shape", None) == points.x.shape
    is_on_end_point = len(points.x) == 1 and points.basis is not points.cell_basis
    if (first in _NAMES_OF_STATE | _NAMES_OF_TIME and is_elementwise) or second == "u":
        given, meaning = (second, "time t") if second == "u" else (first, "position x")
        warn_inaccurate(
            f"{name} is a function of {given!r}, but what it gets there is the {meaning}. "
            "Write lambda u, x, t: for a diffusivity, drift, neumann, robin or reaction that "
            "depends on the solution, and lambda x, t: for those or other data that depend on "
            f"time. If you mean the {meaning}, call it so."
        )
    elif is_on_end_point and _is_table(function):
        warn_inaccurate(
            f"{name} is a table, and is read at the wall's position x, not at the time. For a "
            "value that changes in time, give lambda x, t: table(t); otherwise lambda x: table(x)."
        )


def check_coefficients(name: str, vector: Coefficients, basis: CellBasis) -> None:
    """Warn if `vector` looks like values at points, on a basis whose coefficients are modes."""
    if not isinstance(basis.elem, ElementModal) or basis.Nbfun == 1 or not vector.any():
        return
    modes = vector[basis.element_dofs] / np.abs(vector).max()
    if _repeat_means(modes) or _follow_means(modes):
        warn_inaccurate(
            f"{name} is read as the coefficients of a modal basis, but its higher modes are as "
            "large as its means, as if it held values at points. Give the function itself or "
            "basis.project(f); for an image, one value per cell or a function that looks it up."
        )


def _repeat_means(modes: np.ndarray) -> bool:
    """All of a cell's ``doflocs`` are its centre, so a function of them repeats one value."""
    is_repeated = (modes == modes[0]).all(axis=0) & (modes[0] != 0)
    return bool(np.count_nonzero(is_repeated) >= _FEWEST_CELLS)


def _follow_means(modes: np.ndarray) -> bool:
    """Neighbouring pixels are alike, so a fit of their "modes" against the means has slope 1.

    A function has such modes only in a layer of cells: at a jump, a narrow peak or a steep tail.
    """
    means, higher = modes[0], modes[1:]
    significant = np.count_nonzero(np.abs(means) > _SIGNIFICANT)
    if significant < _FEWEST_CELLS or significant <= len(means) / 2:
        return False
    slopes = (higher @ means.conj()).real / np.vdot(means, means).real
    is_point_like = (_POINT_LIKE[0] < slopes) & (slopes < _POINT_LIKE[1])
    return bool(is_point_like.mean() > 1 / 2)


def _is_table(function: Callable[..., object]) -> bool:
    if isinstance(function, partial):
        return function.func is np.interp
    return isinstance(function, np.poly1d) or type(function).__module__.startswith(_TABLE_MODULES)
