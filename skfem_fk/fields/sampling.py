"""Turn a field into values at quadrature points.

A field is anything that stands for a function of space: a number, a function, an array, a dict by
subdomain or a `Record`. Throughout, `name` is the name of the user's argument, for messages.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from skfem import CellBasis

from ..checks.arguments import numbers
from ..checks.machine import ROUNDING
from ..checks.types import Coefficients, Name
from ..elements import degree_of
from ..geometry.evaluation import mode_table, rows_of
from ..geometry.periodic import format_point
from ..geometry.points import Points
from ..signals.record import Record, value_of
from .callables import argument_count, call, call_on_points
from .delta import Delta
from .fits import Fit, is_rough
from .misreadings import check_coefficients, check_function

_OF_SPACE = {1: "f(x)"}
OF_SPACE_AND_TIME = {1: "f(x)", 2: "f(x, t)"}
OF_STATE = {**OF_SPACE_AND_TIME, 3: "f(u, x, t)"}

_Sampler: TypeAlias = Callable[[str, object, Points], np.ndarray]


def sample(name: str, field: object, points: Points, t: float | None = None) -> np.ndarray:
    """Return the values of a `field`, as a 2-D array that broadcasts to ``points.shape``.

    A function of time or a `Record` is allowed only if the time `t` is given.
    """
    if not points.shape[0]:  # a wall of which this rank has no facet
        return np.zeros((1, 1))
    if isinstance(field, Mapping):
        return by_subdomain(name, field, points, partial(sample, t=t))
    if callable(field):
        return returned_values(name, evaluate(name, field, points, t), points, t)
    if isinstance(field, Delta):
        raise TypeError(
            f"{name} cannot be a Delta, which has no values; only initial, a constant source "
            "and start can. Give a narrow box, with its ends on facets."
        )
    if isinstance(field, Record):
        if t is None:
            raise misplaced_record(name)
        return value_of(field, t) * sample(name, field.shape, points, t)
    if isinstance(field, list | tuple) and any(isinstance(each, Delta) for each in field):
        raise TypeError(f"{name} takes one Delta. Solve for each of them, and add the results.")
    return _array_values(name, numbers(name, field), points)


def misplaced_record(name: str) -> TypeError:
    """Return the error to raise if the argument `name` holds a `Record` where none can be."""
    return TypeError(
        f"{name} cannot be a Record, nor hold one here; it does not depend on time, or takes only "
        "one. To confine a Record to a subdomain, give it a shape such as {'clay': 1, 'sand': 0}."
    )


def depends_on_time(name: str, field: object) -> bool:
    """Return whether a `field` is a function ``f(x, t)``, or holds one in a dict or a tuple."""
    if isinstance(field, Mapping | tuple):
        parts = field.values() if isinstance(field, Mapping) else field
        return any(depends_on_time(name, part) for part in parts)
    return callable(field) and argument_count(name, field, OF_SPACE_AND_TIME) == 2


def evaluate(
    name: str, function: Callable[..., object], points: Points, t: float | None = None
) -> object:
    """Call a user's `function` with the arguments it takes, and return its result as it is.

    It gets the coordinates of `points`, and perhaps their u and the time `t`.
    """
    usages = OF_SPACE_AND_TIME if points.u is None else OF_STATE
    count = argument_count(name, function, _OF_SPACE if t is None else usages)
    if count == 3 and points.u is not None and t is not None:
        return call(name, function, points.u, points.x, t)
    time = () if t is None or count == 1 else (t,)
    result = call_on_points(name, function, points.x, *time)
    if not points.are_extra:
        check_function(name, function, count, result, points)
    return result


def returned_values(
    name: str, result: object, points: Points, t: float | None = None
) -> np.ndarray:
    """Return a function's `result` as values at `points`, after checking its type and shape.

    The values must also be finite, unless the points are extra to those of the scheme.
    """
    values = as_values(name, result, points.shape)
    if not points.are_extra and not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(np.broadcast_to(values, points.shape)))[0]
        found = "a masked value" if np.ma.is_masked(result) else "NaN or infinity"
        state = "" if points.u is None else f", u = {points.u[row, column]:.3g}"
        raise ValueError(
            f"{name} returned {found} at x = {format_point(points.x[:, row, column])}"
            f"{state}{'' if t is None else f', t = {t:.6g}'}. It must be finite on the whole mesh."
        )
    return values


def as_values(name: str, result: object, shape: tuple[int, int]) -> np.ndarray:
    """Return a function's `result` as a float or complex 2-D array that broadcasts to `shape`."""
    values = np.asarray(masked_as_nan(result))
    if values.dtype.kind not in "biufc":
        raise TypeError(f"{name} must return numbers, not {result!r:.60}.")
    if values.shape not in ((), (1,), shape, (1, *shape), (shape[0], 1)):
        raise ValueError(
            f"{name} returned shape {values.shape}, but must return a number or one value per "
            f"point, shaped {shape} like x[0]."
        )
    values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
    return values.reshape(values.shape[-2:] if values.ndim > 1 else (1, 1))


def masked_as_nan(result: Any) -> Any:
    """Return what a function gave, with NaN in place of the entries that it masked."""
    if not np.ma.is_masked(result):
        return result
    return np.where(np.ma.getmaskarray(result), np.nan, np.ma.getdata(result))


def by_subdomain(
    name: str,
    field: Mapping[Name, object],
    points: Points,
    sample_part: _Sampler,
) -> np.ndarray:
    """Return the values at `points` of a `field` that is a dict by subdomain.

    `sample_part` samples each entry, and its values may have leading axes. The subdomains must
    cover the points, and agree where they overlap.
    """
    subdomains = points.basis.mesh.subdomains or {}
    covered = np.zeros(points.shape[0], bool)
    values = np.zeros(points.shape)
    for key, part in field.items():
        inside = np.isin(points.cells, look_up(name, key, subdomains, "subdomain"))
        if not inside.any():
            continue
        piece = sample_part(f"{name}[{key!r}]", part, points.part(inside))
        before = values
        # A new array, which takes on the piece's leading axes and its type.
        values = before + np.zeros((*piece.shape[:-2], 1, 1), piece.dtype)
        values[..., inside, :] = piece
        if (values != before)[..., covered, :].any():
            raise ValueError(
                f"{name} has two different values where subdomain {key!r} overlaps another. "
                "Use subdomains that do not overlap, or one value per cell."
            )
        covered |= inside
    if not covered.all():
        raise ValueError(
            f"{name} has no value on {np.count_nonzero(~covered)} cells, such as the one near "
            f"{format_point(points.x[:, covered.argmin(), 0])}. Name subdomains that cover the "
            f"mesh; it has {list(subdomains)}."
        )
    return values


def coefficient_vector(u: object, basis: CellBasis) -> Coefficients:
    """Check that a user's `u` is one coefficient vector of `basis`, and return it as an array."""
    if (vector := numbers("u", u)).shape != (basis.N,):
        raise ValueError(
            f"u has shape {vector.shape}, but must be one coefficient vector of length "
            f"{basis.N}, such as solution.u[-1]."
        )
    return vector


def look_up(name: str, key: Name, groups: Mapping[Name, np.ndarray], kind: str) -> np.ndarray:
    """Return the facets or cells that `key` names among a mesh's `groups`, or raise.

    `kind` is "boundary" or "subdomain". An unnamed Gmsh group goes by its number.
    """
    for candidate in (key, str(key)):
        if candidate in groups:
            return np.asanyarray(groups[candidate])  # facets may have an orientation
    method = "with_boundaries" if kind == "boundary" else "with_subdomains"
    known = f"Those that exist are {list(groups)}." if groups else f"Name some with {method}."
    raise ValueError(f"{name}: the mesh has no {kind} {key!r}. {known}")


def _array_values(name: str, array: np.ndarray, points: Points) -> np.ndarray:
    """Return the values at `points` of a field that is given as an `array`.

    The array may hold one number, one value for each cell, the values at the quadrature points, or
    the coefficients of the basis.
    """
    basis = points.basis
    cells = basis.mesh.nelements
    if array.ndim == 0:
        return array.reshape(1, 1)
    if array.shape == (cells, 1):
        return array[points.cells]
    if array.shape == points.cell_basis.dx.shape:
        if points.coordinates is not None:
            return _refitted(array, points)
        is_vector = rows_of(basis.basis[0]).ndim > 2
        # `from_quadrature` needs scalar shape functions, so a vector basis is fitted instead.
        if is_vector and points.X is not None and (fit := Fit.of(basis)):
            return array[points.cells] @ fit.to_modes @ mode_table(fit.element, points.X)
        return points.from_quadrature(array)
    meanings = []
    if array.shape == (cells,):
        meanings.append(array[points.cells, None])
    if array.shape == (basis.N,):
        if points.coordinates is None:
            check_coefficients(name, array, points.cell_basis)
        meanings.append(points.interpolate(array))
    if not meanings:
        raise ValueError(
            f"{name} has shape {array.shape}. An array must hold one value per cell ({cells},) "
            f"or the coefficients of the basis ({basis.N},); or give a number or a function. A "
            "result of mesh_tol has its own basis, and lambda x: solution.probe(x)[-1] moves it."
        )
    if np.abs(meanings[0] - meanings[-1]).max() > ROUNDING * np.abs(array).max():
        raise ValueError(
            f"{name} has length {cells}, which is both the number of cells and of coefficients. "
            "Pass array[:, None] for one value per cell, or basis.interpolate(array)."
        )
    return meanings[0]


def _refitted(values: np.ndarray, points: Points) -> np.ndarray:
    """Return values at the `points` of a finer mesh, given `values` at the quadrature points."""
    basis, own = points.cell_basis, values[points.cells]
    if (own == own[:, :1]).all():
        return own[:, :1]
    carried = points.from_quadrature(values)
    if np.iscomplexobj(values):
        return carried
    # At a jump the polynomial overshoots, and could make a diffusivity negative.
    fit = Fit(basis.mesh.refdom, degree_of(basis.elem), *basis.quadrature)
    clipped = carried.clip(own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True))
    return np.where(is_rough(own, own @ fit.at_rule, np.abs(own).max())[:, None], clipped, carried)
