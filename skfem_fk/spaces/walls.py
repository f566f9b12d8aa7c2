"""Read the boundary conditions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from skfem import CellBasis, Mesh

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Field, Name
from ..fields.sampling import depends_on_time, look_up, sample
from ..geometry.facets import FacetSide, wall_basis
from ..geometry.periodic import format_point, side_facets
from ..geometry.points import Points

SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))  # as in scikit-fem


class LenientName(str):
    """The name of a boundary beside which the sides of the box keep theirs.

    Programs for 0.1.0 rely on those, since it read few names from other formats than Gmsh's.
    """


@dataclass(frozen=True)
class Wall:
    """u = data on `facets` if `is_dirichlet`, else D∇u·n + coefficient · u = data."""

    name: str
    cell_basis: CellBasis
    facets: np.ndarray
    is_dirichlet: bool
    data: Field = 0.0
    coefficient: Field = 0.0

    @cached_property
    def basis(self) -> FacetSide:
        return wall_basis(self.cell_basis, self.facets)

    @cached_property
    def points(self) -> Points:
        return Points(self.basis)

    @cached_property
    def transfer(self) -> np.ndarray:
        """The Robin coefficient at the points."""
        values = sample(f"the coefficient of {self.name}", self.coefficient, self.points)
        if np.iscomplexobj(values):
            raise TypeError(f"The coefficient of {self.name} must be real.")
        return values.copy()

    @cached_property
    def is_steady(self) -> bool:
        return not depends_on_time(self.name, self.data)

    @cached_property
    def is_homogeneous(self) -> bool:
        return self.is_steady and not self.values(0.0).any()

    def read_data(self) -> None:
        """Sample what is constant in time, so that bad data fail now and not in mid-run."""
        _ = self.transfer, self.is_homogeneous

    def values(self, t: float) -> np.ndarray:
        if self.is_steady:
            return self._steady_values
        return sample(self.name, self.data, self.points, t)

    @cached_property
    def _steady_values(self) -> np.ndarray:
        """Read once, since the user's array or closure may change afterwards."""
        return sample(self.name, self.data, self.points, 0.0).copy()


def read_walls(basis: CellBasis, axes: tuple[int, ...], **conditions: object) -> list[Wall]:
    """Return a wall for each entry of `dirichlet`, `neumann` and `robin`."""
    given = {kind: value for kind, value in conditions.items() if value is not None}
    if not given:
        return []
    mesh, walls = basis.mesh, []
    available = open_facets(mesh, axes)
    for kind, condition in given.items():
        if isinstance(condition, Mapping):
            for key, data in condition.items():
                facets = boundary_facets(kind, key, mesh)
                walls.append(_wall(kind, f"{kind}[{key!r}]", basis, facets, data))
        else:
            walls.append(_wall(kind, kind, basis, available, condition))
    for index, wall in enumerate(walls):
        _check_facets(wall, walls[:index], available)
        wall.read_data()
    return walls


def boundary_facets(name: str, key: Name, mesh: Mesh) -> np.ndarray:
    """Find a boundary by its `key`; the sides of the box have names if nothing else has."""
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
    return np.unique(facets)


def require_one_wall(wall: Name) -> Name:
    if not isinstance(wall, str | int | np.integer):
        raise TypeError(
            f"wall must be the name of one boundary, such as 'left'; got {wall!r:.60}. Join "
            "several with mesh.with_boundaries."
        )
    return wall


def open_facets(mesh: Mesh, axes: tuple[int, ...]) -> np.ndarray:
    """Return the boundary facets that are not periodic."""
    paired = [facets for axis in axes for facets in side_facets(mesh, axis)]
    return np.setdiff1d(mesh.boundary_facets(), np.concatenate([[], *paired]).astype(int))


def _box_sides(mesh: Mesh) -> dict[Name, np.ndarray]:
    """Name the sides of a mesh that has no names; ``with_defaults`` fails on a MeshLine."""
    sides = [zip(SIDE_NAMES[axis], side_facets(mesh, axis)) for axis in range(mesh.dim())]
    return {name: facets for pair in sides for name, facets in pair if len(facets)}


def _wall(kind: str, name: str, basis: CellBasis, facets: np.ndarray, data: object) -> Wall:
    if kind == "robin":
        if not isinstance(data, tuple | list) or len(data) != 2:
            raise TypeError(f"{name} must be a pair (a, g), for D∇u·n + a u = g; got {data!r:.60}.")
        return Wall(name, basis, facets, False, data[1], data[0])
    if isinstance(data, bool | str | set) or (
        isinstance(data, list | tuple) and any(isinstance(each, str) for each in data)
    ):
        raise TypeError(f"{name} must give values, as in {kind}={{'left': 0}}; got {data!r:.60}.")
    return Wall(name, basis, facets, kind == "dirichlet", cast(Field, data))


def _check_facets(wall: Wall, earlier: list[Wall], available: np.ndarray) -> None:
    mesh = wall.cell_basis.mesh

    def where(facets: np.ndarray) -> str:
        return format_point(mesh.p[:, mesh.facets[:, facets[0]]].mean(axis=1))

    if not len(wall.facets):
        raise ValueError(f"{wall.name} applies to no facet: the boundary is empty or all periodic.")
    if (stray := np.setdiff1d(wall.facets, available)).size:
        cause = "periodic" if mesh.f2t[1, stray[0]] < 0 else "inside the mesh"
        raise ValueError(
            f"{wall.name} includes the facet at {where(stray)}, which is {cause}. "
            "Conditions go on outer facets that are not periodic."
        )
    for other in earlier:
        if (shared := np.intersect1d(wall.facets, other.facets)).size:
            raise ValueError(
                f"{other.name} and {wall.name} both apply to the facet at {where(shared)}. "
                "Give each facet one condition, by naming boundaries that do not overlap."
            )
