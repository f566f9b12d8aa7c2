"""Compute numbers from the states of a solution: integrals, means and fluxes."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...checks import ranks
from ...checks.arguments import require_unmasked
from ...checks.types import Field, Name, Region, Values
from ...fields.callables import call_on_points
from ...fields.expression import Expression
from ...fields.roughness import warn_unresolved
from ...fields.sampling import look_up
from ...fields.state import LocalState
from ...geometry.points import Points
from ..stated.boundaries import boundary_facets
from .discretisation import Discretisation
from .generated import Generated


class Integral:
    """The integral of field · u over the cells of the region `over`, in the measure w dx.

    If u is a vector field, the integral has one entry for each component.
    """

    def __init__(self, space: Discretisation, field: Field, over: Region) -> None:
        self.space, self.inside = space, cells_of(space, over)
        self.field = Expression("field", field, space.basis, may_take_time=True)

    @property
    def volume(self) -> float:
        """The volume of the region, in the measure w dx."""
        return ranks.total(self.space.whole.dx[: len(self.inside)][self.inside].sum())

    def factor(self, t: float) -> Values:
        """Return the factor of u at the quadrature points: the field in the region, 0 outside."""
        values = self.field.everywhere(self.space.points, t)
        return self.field.factor(t) * values * self.inside[:, None]

    def of(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the integral of each row of `states`, at the matching entry of `times`."""
        space, shape = self.space, self.space.components.shapes[0]
        if self.field.is_steady:
            result = states @ self._loads(0.0)
        else:
            result = np.array([u @ self._loads(t) for t, u in zip(times, states)])
        warn_unresolved(self.field, space.points, space.weight, {times.max(initial=0.0): 1.0})
        return ranks.total(result).reshape(len(times), *shape)

    def _loads(self, t: float) -> np.ndarray:
        """Return the matrix that maps coefficients to integrals, (coefficients, components)."""
        units = np.eye(self.space.components.rows)[:, :, None]
        return self.space.whole.load(np.kron(units, self.factor(t))).T


def fluxes(
    space: Discretisation,
    wall: Name,
    inside: np.ndarray | None,
    times: np.ndarray,
    states: np.ndarray,
    multipliers: np.ndarray,
    local: Iterable[LocalState] = (),
) -> np.ndarray:
    """Return the flux through a `wall` at each of the `times`.

    It is counted out of the mesh or, for interior facets, out of the cells `inside`. If L depends
    on u or t, it is evaluated anew for each state, from the matching entry of `local`.
    """
    if isinstance(space, Generated) and space.varying:
        rows = zip(local, times[:, None], states[:, None], multipliers[:, None])
        return np.ravel([fluxes(space.at(s, t[0]), wall, inside, t, u, m) for s, t, u, m in rows])
    if inside is not None:
        return ranks.total(space.crossing(wall, inside, times, states))
    return ranks.total(space.flux(wall, times, states, multipliers))


def may_be_stiff(space: Discretisation, wall: Name) -> bool:
    """Return whether the flux through a `wall` is a coefficient times u, as on a Robin wall.

    A large coefficient then magnifies the error of u.
    """
    if not isinstance(space, Generated):
        return False
    facets = boundary_facets("wall", wall, space.basis.mesh)
    is_stiff = any(
        np.isin(each.facets, facets).any()
        for each in [*space.medium.walls, *space.medium.membranes]
        if each.condition.kind in ("robin", "membrane") or each.condition.data.takes_state
    )
    return ranks.anywhere(is_stiff)


def typical_flux(space: Discretisation, u: LocalState, t: float, floor: float) -> float:
    """Return a scale for fluxes: the diffusive flux if |u| + `floor` fell to 0 across the mesh.

    `floor` is atol / tol, the size below which u needs no relative accuracy.
    """
    assert isinstance(space, Generated)
    medium = space.medium_at(u, t) if space.varying else space.medium
    sizes = np.abs(space.whole.sample_cells(u.own)) + floor
    carried = np.abs(medium.diffusivity).max(axis=(0, 1)) * sizes * space.whole.dx
    p = space.basis.mesh.p
    extents = ranks.largest(p.max(axis=1)) - ranks.least(p.min(axis=1))
    return float(ranks.total(carried.sum()) / (extents**2).sum())


def cells_of(space: Discretisation, over: Region, name: str = "over") -> np.ndarray:
    """Return a mask of the cells in the region `over`.

    The region is the name of a subdomain, a test ``f(x)``, cell numbers, a mask, or None for all
    cells. `name` is the user's argument, for error messages.
    """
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
    require_unmasked(name, over)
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
    """Return a mask of the cells whose centres pass the user's `test`."""
    require_unmasked(name, result := call_on_points(name, test, points.vertices.mean(axis=2)))
    chosen = np.ravel(result)
    if chosen.dtype != bool or len(chosen) != points.shape[0]:
        raise TypeError(f"{name} must say True or False of each cell's centre, like x[0] < 0.5.")
    return chosen
