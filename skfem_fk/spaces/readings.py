"""Numbers that are read off the states of a run: integrals and means."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..checks.types import Field, Name, Region
from ..fields.callables import call_on_points
from ..fields.expression import Expression
from ..fields.roughness import warn_unresolved
from ..fields.sampling import look_up
from ..geometry.points import Points
from .discretisation import Discretisation
from .generated import Generated


def integrals(
    space: Discretisation,
    times: np.ndarray,
    states: np.ndarray,
    field: Field,
    over: Region,
) -> np.ndarray:
    """Return ∫ field · u · w over some cells, for each of the `states`."""
    inside = cells_of(space, over)[:, None]
    factor = Expression("field", field, space.basis, may_take_time=True)

    def load(t: float) -> np.ndarray:
        return space.whole.load(space.values(factor, t) * inside)

    if factor.takes_time:
        result = np.array([load(t) @ u for t, u in zip(times, states)])
    else:
        result = states @ load(0.0)
    warn_unresolved(factor, space.points, space.weight, {times.max(initial=0.0): 1.0})
    return result * factor.factor(times)


def averages(space: Discretisation, states: np.ndarray, over: Region) -> np.ndarray:
    """Return the mean of each of the `states` over some cells, in the measure w dx."""
    inside, dx = cells_of(space, over), space.whole.dx
    if not inside.any():
        raise ValueError(f"over={over!r:.60} holds no cell, so there is no mean. Choose some.")
    load = space.whole.load(np.broadcast_to(inside[:, None], dx.shape).astype(float))
    return states @ load / dx[inside].sum()


def fluxes(
    space: Discretisation,
    wall: Name,
    inside: np.ndarray | None,
    times: np.ndarray,
    states: np.ndarray,
    forward: bool,
    multipliers: np.ndarray,
) -> np.ndarray:
    """Return what leaves through a `wall`, or out of the cells `inside`, by each state's own L."""
    if isinstance(space, Generated) and space.varying:
        rows = zip(times[:, None], states[:, None], multipliers[:, None])
        return np.ravel(
            [fluxes(space.at(u[0], t[0]), wall, inside, t, u, forward, m) for t, u, m in rows]
        )
    if inside is not None:
        return space.crossing(wall, inside, times, states, forward)
    return space.flux(wall, times, states, forward, multipliers)


def cells_of(space: Discretisation, over: Region, name: str = "over") -> np.ndarray:
    """Return whether each cell belongs to a subdomain, or is among some numbers or a mask."""
    mesh = space.basis.mesh
    if over is None:
        return np.ones(mesh.nelements, bool)
    if callable(over):
        over = _chosen_by(name, over, space.points)
    over = int(over) if isinstance(over, np.integer) else over
    if isinstance(over, str | int):
        if isinstance(over, int) and not {over, str(over)} & set(mesh.subdomains or ()):
            raise ValueError(
                f"{name}={over} is read as the name of a subdomain, and the mesh has none such. "
                f"For the cell of that number, give [{over}]."
            )
        over = look_up(name, over, mesh.subdomains or {}, "subdomain")
    cells = np.asarray(over)
    if cells.dtype == bool and cells.shape == (mesh.nelements,):
        return cells
    if cells.ndim != 1 or (cells.size and cells.dtype.kind not in "iu"):
        raise TypeError(
            f"{name} must be a subdomain's name, a test f(x) or cell numbers; got {over!r:.60}."
        )
    if cells.size and not 0 <= cells.min() <= cells.max() < mesh.nelements:
        raise ValueError(f"{name} must hold cell numbers from 0 to {mesh.nelements - 1}.")
    return np.isin(np.arange(mesh.nelements), cells)


def _chosen_by(name: str, test: Callable[[np.ndarray], ArrayLike], points: Points) -> np.ndarray:
    chosen = np.asarray(call_on_points(name, test, points.vertices.mean(axis=2))).ravel()
    if chosen.dtype != bool or len(chosen) != points.shape[0]:
        raise TypeError(f"{name} must say True or False of each cell's centre, like x[0] < 0.5.")
    return chosen
