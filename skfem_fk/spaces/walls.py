"""Read the boundary conditions."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from skfem import CellBasis, Mesh
from skfem.mesh.mesh_dg import MeshDG

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Name
from ..fields.expression import Expression
from ..fields.sampling import look_up
from ..geometry.facets import wall_basis
from ..geometry.periodic import format_point, side_facets
from ..geometry.points import Points

SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))  # as in scikit-fem
_NOTHING = np.zeros((1, 1))


class LenientName(str):
    """The name of a boundary beside which the sides of the box keep theirs.

    Programs for 0.1.0 rely on those, since it read few names from other formats than Gmsh's.
    """


@dataclass(frozen=True)
class Condition:
    """u = data if `kind` is "dirichlet", else D∇u·n + coefficient · u = data.

    It holds on a named `boundary`; None stands for every one that is not periodic. An "outlet"
    takes its coefficient from the drift, and that of a "membrane" is its permeability.
    """

    kind: str
    boundary: Name | None
    data: Expression
    coefficient: Expression


class Wall:
    """A condition on some `facets` of one basis. `transfer` is its Robin coefficient there.

    What `varies` counts as zero, until the wall is taken `at` some state.
    """

    def __init__(self, condition: Condition, cell_basis: CellBasis, facets: np.ndarray) -> None:
        self.condition, self.cell_basis = condition, cell_basis
        self.name, self.is_dirichlet = condition.data.name, condition.kind == "dirichlet"
        self.is_outlet, self.basis = condition.kind == "outlet", wall_basis(cell_basis, facets)
        self.facets, self.points = self.basis.side.facets, Points(self.basis)
        coefficient = condition.coefficient
        self.transfer = _NOTHING if coefficient.varies else _transfer(coefficient, self.points, 0.0)
        self.is_steady = condition.data.is_steady
        self.is_homogeneous = condition.data.varies or (
            not condition.data.takes_time and not condition.data.at(self.points).any()
        )

    def open_to(self, approach: np.ndarray) -> None:
        """Make it let out all that the drift brings, which is `approach` = b·n."""
        if approach.max() <= 0:
            raise ValueError(
                f"{self.name} lets nothing out, since drift does not point out of that wall. For "
                "paths that leave by diffusion, use dirichlet or robin."
            )
        self.transfer = np.maximum(approach, 0)

    def values(self, t: float) -> np.ndarray:
        if self.condition.data.varies and self.points.u is None:
            return _NOTHING
        return self.condition.data.factor(t) * self.condition.data.at(self.points, t)

    def at(self, u: np.ndarray, t: float, strict: bool) -> "Wall":
        data, coefficient = self.condition.data, self.condition.coefficient
        wall = copy(self)
        if not data.varies and not coefficient.varies:
            return wall
        wall.points = replace(self.points, u=self.points.interpolate(u), are_extra=not strict)
        wall.is_homogeneous &= not data.varies
        wall.transfer = (
            _transfer(coefficient, wall.points, t) if coefficient.varies else self.transfer
        )
        if strict:
            wall.values(t)
        return wall


def _transfer(coefficient: Expression, points: Points, t: float) -> np.ndarray:
    if np.iscomplexobj(values := coefficient.at(points, t)):
        raise TypeError(f"T{coefficient.name[1:]} must be real.")
    return values


def read_conditions(basis: CellBasis, **kinds: Any) -> tuple[Condition, ...]:
    """Return a condition for each entry of `dirichlet`, `neumann`, `robin` and `outlet`."""
    conditions = []
    for kind, given in kinds.items():
        if kind == "outlet" and given is not None:
            names = given if isinstance(given, tuple | list | set) else [given]
            given = {require_one_wall(name, kind): 0 for name in names}
        if isinstance(given, Mapping):
            conditions += [_condition(kind, key, basis, data) for key, data in given.items()]
        elif given is not None:
            conditions.append(_condition(kind, None, basis, given))
    return tuple(conditions)


def read_membranes(basis: CellBasis, given: object) -> tuple[Condition, ...]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"membrane must be a dict such as {{'skin': 0.5}}, not {given!r:.60}.")
    entries = (given or {}).items()
    return tuple(_condition("membrane", require_one_wall(key), basis, P) for key, P in entries)


def placed_membranes(conditions: Sequence[Condition], basis: CellBasis) -> list[Wall]:
    walls: list[Wall] = []
    for condition in conditions:
        name, mesh = condition.data.name, basis.mesh
        assert condition.boundary is not None
        facets = boundary_facets("membrane", condition.boundary, mesh)
        advice = "is not inside the mesh. On an outer wall, use robin"
        require_facets(name, facets[mesh.f2t[1, facets] < 0], mesh, advice)
        _check_facets(name, facets, mesh, walls, facets)
        walls.append(Wall(condition, basis, named_facets("membrane", condition.boundary, mesh)))
        if (least := walls[-1].transfer.min()) < 0:
            raise ValueError(f"{name} is a permeability and must not be negative; got {least:g}.")
    return walls


def placed(conditions: Sequence[Condition], basis: CellBasis, axes: tuple[int, ...]) -> list[Wall]:
    """Find the facets of each condition, and read its data there."""
    walls: list[Wall] = []
    available = open_facets(basis.mesh, axes) if conditions else np.empty(0, int)
    for condition in conditions:
        facets = available
        if condition.boundary is not None:
            facets = boundary_facets(condition.kind, condition.boundary, basis.mesh)
        _check_facets(condition.data.name, facets, basis.mesh, walls, available)
        walls.append(Wall(condition, basis, facets))
    return walls


def boundary_facets(name: str, key: Name, mesh: Mesh) -> np.ndarray:
    """Find the facets of a boundary by its `key`, in rising order and without an orientation."""
    return np.unique(np.asarray(named_facets(name, key, mesh)))


def named_facets(name: str, key: Name, mesh: Mesh) -> np.ndarray:
    """Find a boundary as the mesh holds it; the sides of the box have names if nothing else has."""
    groups = mesh.boundaries or _box_sides(mesh)
    is_lenient = any(isinstance(own, LenientName) for own in groups)
    is_free = is_lenient and all(str(own).lower() != key for own in groups)
    if is_free and key in (sides := _box_sides(mesh)):
        warn_inaccurate(
            f"{name}: the mesh's file has no boundary {key!r}, so that side of the bounding box is "
            f"taken. Use one of {list(groups)}, or name the side with mesh.with_boundaries."
        )
        groups = sides
    facets = look_up(name, key, groups, "boundary")
    if not len(facets):
        raise ValueError(
            f"{name}: the boundary {key!r} has no facets. If load_mesh warned that it could not "
            "read this group, name it with mesh.with_boundaries."
        )
    return facets


def wall_names(mesh: Mesh) -> list[Name]:
    return [] if isinstance(mesh, MeshDG) else list(mesh.boundaries or _box_sides(mesh))


def require_facets(name: str, stray: np.ndarray, mesh: Mesh, complaint: str) -> None:
    """Refuse the first of the `stray` facets, if there is one."""
    if len(stray):
        place = format_point(mesh.p[:, mesh.facets[:, stray[0]]].mean(axis=1))
        raise ValueError(f"{name} includes the facet at {place}, which {complaint}.")


def require_one_wall(wall: Name, name: str = "wall") -> Name:
    if not isinstance(wall, str | int | np.integer):
        raise TypeError(
            f"{name} must be the name of one boundary, such as 'left'; got {wall!r:.60}. Join "
            "several with mesh.with_boundaries."
        )
    return wall


def open_facets(mesh: Mesh, axes: tuple[int, ...]) -> np.ndarray:
    """Return the boundary facets that are not periodic."""
    paired = [facets for axis in axes for facets in side_facets(mesh, axis)]
    return np.setdiff1d(mesh.boundary_facets(), np.concatenate([[], *paired]).astype(int))


def outer_facets(wall: Name | None, mesh: Mesh, axes: tuple[int, ...]) -> np.ndarray:
    """Return those of a named wall, which must all be open; or all that are."""
    outer = open_facets(mesh, axes)
    facets = outer if wall is None else boundary_facets("wall", wall, mesh)
    stray, name = np.setdiff1d(facets, outer), f"wall={wall!r}"
    advice = "is inside the mesh. Name outer facets, or give flux and outflow a region as out_of"
    require_facets(name, stray[mesh.f2t[1, stray] >= 0], mesh, advice)
    require_facets(name, stray, mesh, "is periodic. Name outer facets that are not periodic")
    return facets


def terms_on(
    terms: Sequence[tuple[np.ndarray, sparse.csr_matrix]], facets: np.ndarray, wall: Name | None
) -> list[sparse.csr_matrix]:
    """Return the matrices of those `terms` whose own facets are among the wall's."""
    shares = [np.isin(own, facets).mean() for own, _ in terms]
    if wall is not None and any(0 < share < 1 for share in shares):
        raise ValueError(
            f"wall={wall!r} covers only part of a boundary that with_form put a term on. "
            "Add the term on each part by itself."
        )
    return [term for share, (_, term) in zip(shares, terms) if share == 1]


def _box_sides(mesh: Mesh) -> dict[Name, np.ndarray]:
    """Name the sides of a mesh that has no names; ``with_defaults`` fails on a MeshLine."""
    sides = [zip(SIDE_NAMES[axis], side_facets(mesh, axis)) for axis in range(mesh.dim())]
    return {name: facets for pair in sides for name, facets in pair if len(facets)}


def _condition(kind: str, boundary: Name | None, basis: CellBasis, data: Any) -> Condition:
    name, coefficient = kind if boundary is None else f"{kind}[{boundary!r}]", 0.0
    if kind == "robin":
        if not isinstance(data, tuple | list) or len(data) != 2:
            raise TypeError(f"{name} must be a pair (a, g), for D∇u·n + a u = g; got {data!r:.60}.")
        coefficient, data = data
    elif kind == "membrane":
        coefficient, data = data, 0
    elif isinstance(data, bool | str | set) or (
        isinstance(data, list | tuple) and any(isinstance(each, str) for each in data)
    ):
        raise TypeError(f"{name} must give values, as in {kind}={{'left': 0}}; got {data!r:.60}.")
    return Condition(
        kind,
        boundary,
        Expression(name, data, basis, may_take_time=True, may_vary=kind != "dirichlet"),
        Expression(f"the coefficient of {name}", coefficient, basis, may_vary=kind == "robin"),
    )


def _check_facets(
    name: str, facets: np.ndarray, mesh: Mesh, earlier: list[Wall], available: np.ndarray
) -> None:
    if not len(facets):
        raise ValueError(f"{name} applies to no facet: the boundary is empty or all periodic.")
    stray, advice = np.setdiff1d(facets, available), "Conditions go on outer facets"
    require_facets(name, stray[mesh.f2t[1, stray] >= 0], mesh, f"is inside the mesh. {advice}")
    require_facets(name, stray, mesh, f"is periodic. {advice} that are not periodic")
    for other in earlier:
        if (shared := np.intersect1d(facets, other.facets)).size:
            place = format_point(mesh.p[:, mesh.facets[:, shared[0]]].mean(axis=1))
            raise ValueError(
                f"{other.name} and {name} both apply to the facet at {place}. "
                "Give each facet one condition, by naming boundaries that do not overlap."
            )
