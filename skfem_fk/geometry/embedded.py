"""Meshes whose cells have fewer dimensions than the space they lie in: surfaces and networks.

A cell is the image x = A X + b of the reference cell, where A has more rows than columns. With the
pseudo-inverse (AᵀA)⁻¹Aᵀ in place of A⁻¹, scikit-fem's gradients become the tangential ones. With
√det(AᵀA) in place of det A, its integrals are by area or by length.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, NoReturn

import numpy as np
from skfem import CellBasis, Mesh, MeshLine1, MeshTri1
from skfem.mapping import MappingAffine

from ..checks.arguments import numbers, whole_number
from .evaluation import cell_heights, spanned_volumes
from .location import Locator
from .periodic import format_point
from .refining.refinement import refine

# A cell counts as degenerate unless its height exceeds this many rounding errors of a coordinate.
_THINNEST = 4


class TangentialMapping(MappingAffine):
    """scikit-fem's affine mapping, for a matrix A that is not square.

    A cell is the image x = A X + b of the reference cell, and a facet the image x = B X + c of the
    reference facet. The last axis of each array runs over the cells or the facets.
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh)
        self.dim = mesh.dim()

    @cached_property
    def A(self) -> np.ndarray:
        return _edge_vectors(self.mesh.p, self.mesh.t)

    @cached_property
    def b(self) -> np.ndarray:
        return self.mesh.p[:, self.mesh.t[0]]

    @cached_property
    def detA(self) -> np.ndarray:
        return spanned_volumes(self.A)

    @cached_property
    def invA(self) -> np.ndarray:
        if self.dim == 1:
            return self.A.swapaxes(0, 1) / self.detA**2
        # Unlike the inverse of AᵀA, cross products keep their digits on a thin triangle.
        first, second = self.A.swapaxes(0, 1)
        normal = np.cross(first, second, axis=0) / self.detA**2
        return np.array([np.cross(second, normal, axis=0), np.cross(normal, first, axis=0)])

    @cached_property
    def B(self) -> np.ndarray:
        return _edge_vectors(self.mesh.p, self.mesh.facets)

    @cached_property
    def c(self) -> np.ndarray:
        return self.mesh.p[:, self.mesh.facets[0]]

    @cached_property
    def detB(self) -> np.ndarray:
        return spanned_volumes(self.B) if self.dim == 2 else np.ones(self.mesh.nfacets)


class _Embedded(Mesh):
    """The base of surfaces and networks.

    It overrides the methods of a scikit-fem mesh that assume that the cells fill the space.
    """

    _FLAT_KIND: type[Mesh]  # the mesh with the same cells, in their own dimension
    _repr_svg_ = None  # a notebook would show only the projection on a plane

    def __post_init__(self) -> None:
        self.doflocs: np.ndarray = _checked_vertices(self, self.doflocs)
        self.t: np.ndarray = _checked_cells(self, self.t)
        super().__post_init__()
        _require_sizes(self)

    def _mapping(self) -> TangentialMapping:
        return self._tangential_mapping

    @cached_property
    def _tangential_mapping(self) -> TangentialMapping:
        return TangentialMapping(self)

    def refined(self, times_or_ix: int | np.ndarray = 1) -> Any:
        """Return the mesh refined a number of times, or once in some cells, with all its names."""
        if np.ndim(times_or_ix):
            return refine(self, times_or_ix)
        mesh = self
        for _ in range(whole_number("times_or_ix", times_or_ix, least=0)):
            mesh = refine(mesh)
        return mesh

    def element_finder(self, mapping: object = None) -> Callable[..., np.ndarray]:
        """Return a function from x, y, … to the nearest cells, as ``basis.probes`` needs it."""
        locator = Locator(CellBasis(self, self.elem()))
        return lambda *coordinates: locator.find_inside(coordinates)[0]

    def params(self) -> np.ndarray:
        """Return the longest edge of each cell."""
        corners = self.p[:, self.t]
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0).max(axis=0)

    def param(self) -> float:
        """Return the longest edge of the mesh."""
        return float(self.params().max())

    def save(self, filename: str | PathLike[str], *data: Any, **options: Any) -> None:
        """Write the mesh as scikit-fem does, so that `load_mesh` reads it back with its names."""
        plain = self._FLAT_KIND(self.p, self.t, self.boundaries, self.subdomains, sort_t=False)
        plain.save(filename, *data, **options)

    def mirrored(self, normal: Sequence[float], point: Sequence[float] | None = None) -> Any:
        """Return the mesh reflected in the plane with this `normal` through a `point`.

        The default point is the origin.
        """
        return super().mirrored(normal, (0,) * len(self.p) if point is None else point)

    def smoothed(self, fixed_nodes: object = None) -> NoReturn:
        """Raise an error, since the mean of a vertex's neighbours does not lie on the mesh."""
        raise NotImplementedError(f"smoothed would change the shape of a {type(self).__name__}.")

    @classmethod
    def load(cls, *arguments: object, **options: object) -> NoReturn:
        """Raise an error that points to `load_mesh`, since scikit-fem would drop a coordinate."""
        raise NotImplementedError(f"Load a {cls.__name__} with skfem_fk.load_mesh(path).")

    def is_valid(self, raise_: bool = False) -> bool:
        """Return True, since the mesh was checked when it was built."""
        return True

    @classmethod
    def init_refdom(cls) -> Mesh:
        """Return the reference cell, which lies in its own dimension."""
        return cls._FLAT_KIND.init_refdom()


class MeshSurface(_Embedded, MeshTri1):
    """A surface of flat triangles in 3-D, closed or with a rim: ``MeshSurface(p, t)``.

    It is a scikit-fem mesh. Its bases take the elements of triangles and have tangential gradients,
    with three components. The triangles may be oriented in any way.

    Parameters
    ----------
    doflocs
        The vertices p, (3, vertices).
    t
        The vertex numbers of the triangles, (3, triangles).

    Examples
    --------
    The four sides of a tetrahedron, and their area:

    >>> solid = skfem.MeshTet.init_refdom()
    >>> surface = fk.MeshSurface(solid.p, solid.facets)
    >>> print(skfem.Basis(surface, skfem.ElementTriP2()).dx.sum().round(4))
    2.366
    """

    _FLAT_KIND = MeshTri1


class MeshNetwork(_Embedded, MeshLine1):
    """Straight segments in 2-D or 3-D, any number of them at a vertex: ``MeshNetwork(p, t)``.

    It is a scikit-fem mesh. Its bases take the elements of intervals, and their gradients point
    along the segments. Its boundary is its tips. Give a cross-section as the `weight` of the space.

    Parameters
    ----------
    doflocs
        The vertices p, (2 or 3, vertices).
    t
        The vertex numbers of the segments, (2, segments).

    Examples
    --------
    >>> fork = fk.MeshNetwork([[0, 1, 2, 2], [0, 0, 1, -1]], [[0, 1, 1], [1, 2, 3]])
    >>> fork.refined(2).nelements, fork.boundary_nodes().tolist()
    (12, [0, 2, 3])
    """

    _FLAT_KIND = MeshLine1


def _edge_vectors(p: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Return the edges from the first vertex of each simplex, (axes, edges, simplices)."""
    return p[:, simplices[1:]] - p[:, simplices[:1]]


def _checked_vertices(mesh: Mesh, given: object) -> np.ndarray:
    """Check a user's vertex coordinates, and return them as an array (axes, vertices)."""
    p, axes = numbers("p", given, real=True), range(mesh.dim() + 1, 4)
    if p.ndim != 2 or len(p) not in axes:
        flat = "MeshTri" if mesh.dim() == 2 else "MeshLine"
        raise ValueError(
            f"p has shape {p.shape}, but a {type(mesh).__name__} needs "
            f"({' or '.join(map(str, axes))}, vertices): one row per axis. For a list of points, "
            f"pass its transpose; in {mesh.dim()}-D, use skfem.{flat}."
        )
    return np.ascontiguousarray(p)


def _checked_cells(mesh: Mesh, given: object) -> np.ndarray:
    """Check a user's vertex numbers, and return them as an array (corners, cells) of int32."""
    t = numbers("t", given, real=True)
    corners, count = mesh.dim() + 1, mesh.p.shape[1]
    if t.ndim != 2 or len(t) != corners or not t.size:
        raise ValueError(
            f"t has shape {t.shape}, but a {type(mesh).__name__} needs ({corners}, cells): one "
            "column per cell. For a list of cells, pass its transpose."
        )
    if len(wrong := t[(t % 1 != 0) | (t < 0) | (t >= count)]):
        raise ValueError(f"t must hold vertex numbers from 0 to {count - 1}; got {wrong[0]:g}.")
    return t.astype(np.int32, order="C")


def _require_sizes(mesh: Mesh) -> None:
    """Refuse a mesh with a cell whose length or area is zero, up to rounding."""
    rounding = np.spacing(np.abs(mesh.p).max(axis=0))[mesh.t].max(axis=0)
    if len(empty := np.flatnonzero(cell_heights(mesh) <= _THINNEST * rounding)):
        size, place = "area" if mesh.dim() == 2 else "length", mesh.p[:, mesh.t[0, empty[0]]]
        raise ValueError(
            f"t: cell {empty[0]} at {format_point(place)} has zero {size} ({len(empty)} in all). "
            "Merge the vertices that coincide, and leave such cells out."
        )
