"""Warn of input that is valid, but that the user most likely meant in another way.

Examples are a function of u that is read as one of x, a lumped mass matrix that is read as a field,
and point values that are read as modal coefficients.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from skfem import CellBasis

from ..checks.accuracy import warn_inaccurate
from ..checks.machine import ROUNDING
from ..checks.types import Coefficients
from ..elements import ElementModal
from ..geometry.evaluation import rows_of
from ..geometry.points import Points
from .callables import parameter_names

_NAMES_OF_STATE = {"u", "U", "uh", "u_h", "c", "C", "T", "temp", "temperature", "kelvin"}
_NAMES_OF_STATE |= {"conc", "concentration", "density", "pressure", "saturation", "moisture"}
_NAMES_OF_TIME = {"time", "times"}  # a first parameter named t is an error instead
_TABLE_MODULES = ("scipy.interpolate", "numpy.polynomial")
# The range of the ratio of higher modes to means that suggests point values. The ratio is about 1
# for those, and 0 for the coefficients of a function.
_POINT_LIKE = (0.4, 1.5)
_SIGNIFICANT = 0.01  # means below this share of the largest entry may be rounding or a steep tail
# The fewest cells that count as evidence; in one or two, a ramp has such modes too.
_FEWEST_CELLS = 3
_LEAST_USED = 0.05  # a table was not made for a mesh that covers less than this share of its range
# Rows of a made-up u: more than there are species, so only a loop over cells reads all.
_TRIAL_ROWS = 32
# A cell tells nothing about lumping if the logarithm of the mass matrix's diagonal varies by less
# than this within it.
_UNEVEN = 0.2
_FLATTENED = 4  # a lumped mass varies this many times less once it is divided by that diagonal


def check_function(
    name: str, function: Callable[..., object], count: int, result: object, points: Points
) -> None:
    """Warn if a user's `function` is read as one of x, but seems to be one of u or of time.

    It was called with `count` arguments at the `points`, and gave `result`.
    """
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
    elif _is_table(function) and (evidence := _against_position(function, result, points)):
        warn_inaccurate(
            f"{name} is a table, and is read at the position x, but {evidence}. For a table of u "
            "give lambda u, x, t: table(u), and for one of time lambda x, t: table(t). If it is "
            "one of a coordinate, say so with lambda x: table(x[0])."
        )


def picked_rows(function: Callable[..., object], points: Points) -> set[int]:
    """Return the i for which ``function(u, x, t)`` reads ``u[i]``; none if it reads every row."""
    picked: set[int] = set()

    class WatchedRows(np.ndarray):
        def __getitem__(self, index: Any) -> Any:
            if isinstance(index, str):  # another species
                return np.asarray(self)
            first = index[0] if isinstance(index, tuple) and index else index
            if isinstance(first, int | np.integer) and self.shape == u.shape:
                picked.add(int(first))
            return np.asarray(self)[index]

    x = points.x[:, :1].repeat(_TRIAL_ROWS, axis=1)
    u = np.ones(x.shape[1:]).view(WatchedRows)
    with suppress(Exception), np.errstate(all="ignore"):  # the made-up state may make it fail
        function(u, x, 1.0)
    return picked if len(picked) < _TRIAL_ROWS else set()


def warn_if_rows_are_picked(name: str, function: Callable[..., object], points: Points) -> None:
    """Warn if a function of a scalar u indexes it as it would x, or the u of several species."""
    if points.shape[0] > 1 and (rows := picked_rows(function, points)):
        warn_inaccurate(
            f"{name} reads u[{min(rows)}], which is one cell or facet: u has no components here, "
            "and is shaped like x[0]. Use u whole."
        )


def check_mass(vector: np.ndarray, basis: CellBasis) -> None:
    """Warn if the `vector` given as `mass` looks like a lumped mass matrix rather than a field.

    The entries of a lumped matrix add up to the volume. If a density multiplies them, they still
    rise and fall within the cells as the diagonal of the mass matrix does.
    """
    shapes = np.array([rows_of(each) for each in basis.basis])
    squares = (shapes.reshape(basis.Nbfun, -1, *basis.dx.shape) ** 2 * basis.dx).sum(axis=(1, 3))
    diagonal = np.bincount(basis.element_dofs.ravel(), squares.ravel(), basis.N)
    entries = np.ma.masked_less_equal(vector, ROUNDING * vector.max())  # as at the vertices of P2

    def variation(values: np.ndarray) -> np.ndarray:
        return np.ma.ptp(np.ma.log(values)[basis.element_dofs], axis=0)

    is_telling = np.ma.filled(variation(diagonal + 0 * entries) > _UNEVEN, False)
    follows = (_FLATTENED * variation(entries / diagonal) < variation(entries))[is_telling]
    is_volume = basis.N > 1 and np.isclose(vector.sum(), basis.dx.sum(), rtol=1e-9, atol=0)
    if is_volume or 2 * np.count_nonzero(follows) > len(follows):
        warn_inaccurate(
            "mass is a vector, and is read as the coefficients of a field that multiplies the "
            "mass matrix; but it looks like a lumped mass matrix. Give scipy.sparse.diags(mass) "
            "for that. If it is a field, give basis.interpolate(mass)."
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
    """Return whether several cells have all their `modes` equal; the shape is (modes, cells).

    That is what a function of ``basis.doflocs`` gives, since all of a cell's are its centre.
    """
    is_repeated = (modes == modes[0]).all(axis=0) & (modes[0] != 0)
    return bool(np.count_nonzero(is_repeated) >= _FEWEST_CELLS)


def _follow_means(modes: np.ndarray) -> bool:
    """Return whether the higher `modes` rise and fall with the means, as an image's pixels do.

    Neighbouring pixels are alike, so a fit of their supposed modes against the means has slope 1. A
    function has such modes only in a layer of cells: at a jump, a narrow peak or a steep tail.
    """
    means, higher = modes[0], modes[1:]
    significant = np.count_nonzero(np.abs(means) > _SIGNIFICANT)
    if significant < _FEWEST_CELLS or significant <= len(means) / 2:
        return False
    slopes = (higher @ means.conj()).real / np.vdot(means, means).real
    is_point_like = (_POINT_LIKE[0] < slopes) & (slopes < _POINT_LIKE[1])
    return bool(is_point_like.mean() > 1 / 2)


def _is_table(function: Callable[..., object]) -> bool:
    """Return whether `function` is an interpolant or a polynomial of numpy or SciPy."""
    if isinstance(function, partial):
        return function.func is np.interp
    return isinstance(function, np.poly1d) or type(function).__module__.startswith(_TABLE_MODULES)


def _against_position(table: Callable[..., object], result: object, points: Points) -> str | None:
    """Return a phrase that says why a `table` seems not to be one of the position, or None."""
    if len(points.x) > 1:
        is_elementwise = getattr(result, "shape", None) == points.x.shape
        return "once for each of its coordinates" if is_elementwise else None
    if not len(knots := _knots(table)):
        return None
    start, end = points.basis.mesh.p.min(), points.basis.mesh.p.max()
    if min(end, knots.max()) - max(start, knots.min()) >= _LEAST_USED * np.ptp(knots):
        return None
    return f"it runs from {knots.min():g} to {knots.max():g} and the mesh from {start:g} to {end:g}"


def _knots(table: Any) -> np.ndarray:
    """Return the abscissae of a table of numpy or SciPy; none if it does not keep them."""
    if isinstance(table, partial):
        return np.ravel(table.keywords.get("xp", ()))
    if hasattr(table, "get_knots"):
        return table.get_knots()
    if hasattr(table, "window"):  # a polynomial keeps the range that it was fitted on
        return np.ravel(()) if np.array_equal(table.domain, table.window) else table.domain
    return np.ravel(next((getattr(table, name) for name in ("x", "t") if hasattr(table, name)), ()))
