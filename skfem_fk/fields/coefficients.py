"""Sample the diffusivity and the drift, which are a matrix and a vector of fields.

The results have the axes of a matrix or a vector, followed by two that broadcast to the points. On
a surface or a network, the user gives them along the axes of space, and only their tangential part
is kept.
"""

from collections.abc import Mapping
from functools import partial
from numbers import Number
from typing import TypeAlias

import numpy as np

from ..geometry.evaluation import is_embedded, tangent_projectors
from ..geometry.points import Points
from ..signals.record import Record, value_of
from .sampling import by_subdomain, evaluate, returned_values, sample

# What rounding leaves in a rotated diagonal matrix, relative to its largest entry.
_ASYMMETRY = 1e-12

_Entries: TypeAlias = tuple | list | np.ndarray


def diffusivity_matrix(
    name: str, value: object, points: Points, t: float | None = None
) -> np.ndarray:
    """Return a diffusivity at `points`, as an array that broadcasts to (dim, dim, rows, points).

    `value` is a field, one field per axis, or a symmetric matrix of fields. It must be positive
    definite, or zero throughout. One that is read at a time `t` may also reach zero in places, if
    its space allows that.
    """
    if isinstance(value, Mapping):
        return by_subdomain(name, value, points, partial(diffusivity_matrix, t=t))
    if isinstance(value, Record):
        if np.iscomplexobj(value.values) or (not points.are_extra and value.values.min() < 0):
            raise ValueError(f"{name} is a Record, whose values must be real and not negative.")
        return value_of(value, t) * diffusivity_matrix(name, value.shape, points, t)
    entries, dim = _entries(name, value, points, t, depth=2), len(points.basis.mesh.p)
    matrix = entries if entries.ndim == 4 else np.eye(dim)[:, :, None, None] * entries
    is_full = entries.ndim == 4
    if entries.ndim > 2 and is_embedded(points.basis.mesh):
        matrix, is_full = _tangential(matrix, points), True
    if points.are_extra:
        return matrix
    if is_full and np.abs(matrix - matrix.swapaxes(0, 1)).max() > _ASYMMETRY * np.abs(matrix).max():
        raise ValueError(f"{name} must be a symmetric matrix; put the rest into drift.")
    lowest = np.linalg.eigvalsh(matrix.T) if is_full else entries
    if t is not None and lowest.min() < -_ASYMMETRY * is_full * lowest.max():
        raise ValueError(
            f"{name} turns negative: it reaches {lowest.min():g}. If u undershoots, refine the "
            "mesh there; for a porous medium, give np.maximum(u, 0) ** m on Continuous."
        )
    if t is None and lowest.min() <= 0 and matrix.any():
        raise ValueError(
            f"{name} must be positive (definite) everywhere, but reaches {lowest.min():g}. "
            "To keep paths out of a region, leave it out of the mesh; diffusivity=0 throughout "
            "is an immobile species."
        )
    return matrix


def drift_vector(name: str, value: object, points: Points, t: float | None = None) -> np.ndarray:
    """Return a drift at `points`, as an array that broadcasts to (dim, rows, points).

    `value` has one field per axis; in 1-D, it may also be the field alone.
    """
    if isinstance(value, Mapping):
        return by_subdomain(name, value, points, partial(drift_vector, t=t))
    if isinstance(value, Record):
        return _real(name, value_of(value, t) * drift_vector(name, value.shape, points, t))
    entries, dim = _entries(name, value, points, t, depth=1), len(points.basis.mesh.p)
    if entries.ndim == 2 and dim > 1 and entries.any():
        raise ValueError(f"{name} needs one field per axis, such as {(1.0,) + (0.0,) * (dim - 1)}.")
    vector = np.broadcast_to(entries, (dim, *entries.shape[-2:]))
    if is_embedded(mesh := points.basis.mesh) and vector.any():
        return np.einsum("ij...,j...->i...", tangent_projectors(mesh, points.cells), vector)
    return vector


def _tangential(matrix: np.ndarray, points: Points) -> np.ndarray:
    """Return the tangential part P D P of a `matrix` D, made regular along the normals.

    P is the projector on each cell. The normal directions get the mean eigenvalue of P D P, which
    changes no result, since no gradient has a normal part.
    """
    mesh = points.basis.mesh
    along = tangent_projectors(mesh, points.cells)
    across = np.eye(len(along))[:, :, None, None] - along
    projected = np.einsum("ij...,jk...,kl...->il...", along, matrix, along)
    return projected + across * np.trace(projected) / mesh.dim()


def _entries(
    name: str, value: object, points: Points, t: float | None, depth: int, returned: bool = False
) -> np.ndarray:
    """Return the values of a field, or of sequences of fields nested at most `depth` deep.

    Each level adds a leading axis. `returned` says that `value` came from a user's function.
    """
    if callable(value):
        value, returned = evaluate(name, value, points, t), True
    dim = len(points.basis.mesh.p)
    if depth and isinstance(value, _Entries) and _is_per_axis(name, value, points, returned):
        if len(value) != dim:
            raise ValueError(f"{name} has {len(value)} entries, but needs {dim}: one per axis.")
        parts = [_entries(name, part, points, t, depth - 1, returned) for part in value]
        if len({part.ndim for part in parts}) > 1:
            raise ValueError(f"{name} must have rows of equal length: {dim} × {dim} entries.")
        return np.array(np.broadcast_arrays(*parts))
    values = returned_values(name, value, points) if returned else sample(name, value, points, t)
    return _real(name, values if (values != values[0, 0]).any() else values[:1, :1])


def _real(name: str, values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        raise TypeError(f"{name} must be real; only kappa and the data may be complex.")
    return values


def _is_per_axis(name: str, value: _Entries, points: Points, returned: bool) -> bool:
    """Return whether a sequence is meant as one entry per axis, rather than as a single field."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return False
    mesh = points.basis.mesh
    if isinstance(value, np.ndarray) and value.shape in (points.shape, points.basis.dx.shape):
        return False
    fits_cells = not returned and len(value) in (mesh.nelements, points.basis.N)
    if len(value) != len(mesh.p):
        return not fits_cells and len(value) <= 3
    flat = all(isinstance(each, Number) for each in value)
    if fits_cells and flat and not isinstance(value, tuple) and len(set(value)) > 1:
        raise ValueError(
            f"{name} has length {len(value)}, which could mean per axis or per cell. "
            "Pass a tuple for one value per axis, or array[:, None] for one per cell."
        )
    return not (fits_cells and np.shape(value[0]) == (1,))
