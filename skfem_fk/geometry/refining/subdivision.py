"""A mesh that knows where each of its cells lies within a coarser one.

A child (a fine cell) is given by its corners in the reference cell of its parent (a coarse cell).
All else follows from these: its shape is the parent's map restricted to it, curved or not, and a
facet inherits the names of the parent's facet in which its corners lie.
"""

from dataclasses import dataclass

import numpy as np
from skfem import Mesh
from skfem.generic_utils import OrientedBoundary
from skfem.refdom import Refdom

from ..evaluation import cell_nodes, node_functions


@dataclass(frozen=True)
class Children:
    """Fine cells, given by their vertex numbers and by their places in their parent cells."""

    vertices: np.ndarray  # (corners, cells)
    corners: np.ndarray  # (dim, corners, cells), in the parent's reference cell
    parents: np.ndarray  # (cells,)

    @classmethod
    def whole(cls, mesh: Mesh) -> "Children":
        """Return the cells of `mesh` uncut, each as its own only child."""
        corners = np.repeat(mesh.refdom.p[:, :, None], mesh.nelements, axis=2)
        return cls(mesh.t.astype(int), corners, np.arange(mesh.nelements))

    @classmethod
    def joined(cls, parts: list["Children"]) -> "Children":
        """Concatenate the cells of several `parts`."""
        fields = zip(*((each.vertices, each.corners, each.parents) for each in parts))
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in fields))

    def __len__(self) -> int:
        return len(self.parents)

    def __getitem__(self, cells: np.ndarray) -> "Children":
        return Children(self.vertices[:, cells], self.corners[..., cells], self.parents[cells])


@dataclass(frozen=True)
class Subdivision:
    """A refined `mesh`, with the place of each of its cells in the coarse mesh.

    `parents` holds the coarse cell of each cell. `corners` holds the cell's corners in that
    parent's reference cell, (dim, corners, cells).
    """

    mesh: Mesh
    parents: np.ndarray
    corners: np.ndarray

    @classmethod
    def trivial(cls, mesh: Mesh) -> "Subdivision":
        """Return `mesh` as a subdivision of itself."""
        cells = Children.whole(mesh)
        return cls(mesh, cells.parents, cells.corners)

    @classmethod
    def of(cls, coarse: Mesh, children: Children) -> "Subdivision":
        """Build the subdivision of `coarse` into `children`, with its boundaries and subdomains.

        The new cells come in the order of their parents.
        """
        children = children[np.argsort(children.parents, kind="stable")]
        if coarse.sort_t:  # scikit-fem would sort the vertices, but not the corners with them
            order = children.vertices.argsort(axis=0)
            vertices = np.take_along_axis(children.vertices, order, axis=0)
            corners = np.take_along_axis(children.corners, order[None], axis=1)
            children = Children(vertices, corners, children.parents)
        mesh = _mesh_of(coarse, children)
        if coarse.boundaries:
            mesh = mesh.with_boundaries(_inherited_boundaries(coarse, mesh, children))
        if coarse.subdomains:
            mesh = mesh.with_subdomains(
                {
                    name: _members(cells, coarse.nelements, children.parents)
                    for name, cells in coarse.subdomains.items()
                }
            )
        return cls(mesh, children.parents, children.corners)

    def then(self, finer: "Subdivision") -> "Subdivision":
        """Return `finer`, a subdivision of `self.mesh`, as a subdivision of the coarse mesh."""
        own = self.corners[..., finer.parents]
        corners = _placed(self.mesh.refdom, own, finer.corners.swapaxes(1, 2)).swapaxes(1, 2)
        return Subdivision(finer.mesh, self.parents[finer.parents], corners)


def _placed(refdom: type[Refdom], corners: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Apply to `X`, (dim, 1 or cells, points), the affine maps from `refdom` to `corners`."""
    targets = np.vstack([np.zeros(len(X)), np.eye(len(X))])
    origin, *units = ((target == refdom.p.T).all(axis=1).argmax() for target in targets)
    start = corners[:, origin, :, None]
    return start + sum((corners[:, unit, :, None] - start) * x for unit, x in zip(units, X))


def _mesh_of(coarse: Mesh, children: Children) -> Mesh:
    """Return the mesh of `children`, without names. The parents' maps place its nodes."""
    X = _placed(coarse.refdom, children.corners, coarse.elem.doflocs.T[:, None])
    weights = node_functions(coarse, X.reshape(len(X), -1))[0].reshape(-1, *X.shape[1:])
    nodes = cell_nodes(coarse, children.parents)
    first = nodes[:, :1]  # differences are exact in a tiny cell, so flat sides stay flat
    x = first + np.einsum("dnc,ncm->dmc", nodes - first, weights)

    def build(points: np.ndarray) -> Mesh:
        return type(coarse)(points, np.ascontiguousarray(children.vertices), sort_t=coarse.sort_t)

    numbers = children.vertices
    if x.shape[1] > len(numbers):  # the further nodes of curved cells are numbered by scikit-fem
        numbers = build(np.zeros((len(x), numbers.max() + 1))).dofs.element_dofs
    points = np.empty((len(x), numbers.max() + 1))
    points[:, numbers] = x
    points[:, : coarse.nvertices] = coarse.p[:, : coarse.nvertices]
    return build(points)


def _inherited_boundaries(coarse: Mesh, mesh: Mesh, children: Children) -> dict[str, np.ndarray]:
    """Return the facets of the fine `mesh` in each named boundary of `coarse`, oriented alike."""
    refdom = coarse.refdom
    origins = np.full(mesh.nfacets, -1)  # the coarse facet in which each facet lies
    for side, (normal, vertices) in enumerate(zip(refdom.normals, refdom.facets)):
        is_on_side = np.tensordot(normal, children.corners, 1) == normal @ refdom.p[:, vertices[0]]
        facets, cells = np.nonzero(is_on_side[np.array(refdom.facets)].all(axis=1))
        origins[mesh.t2f[facets, cells]] = coarse.t2f[side, children.parents[cells]]

    boundaries = {}
    for name, old in coarse.boundaries.items():
        boundaries[name] = new = _members(old, coarse.nfacets, origins)
        if isinstance(old, OrientedBoundary):
            inner = np.empty(coarse.nfacets, int)  # the cell that the normal points out of
            inner[old] = coarse.f2t[old.ori, old]
            is_second = children.parents[mesh.f2t[0, new]] != inner[origins[new]]
            boundaries[name] = OrientedBoundary(new, is_second)
    return boundaries


def _members(group: np.ndarray, count: int, origins: np.ndarray) -> np.ndarray:
    """Return the fine cells or facets whose coarse origin is in `group`.

    `origins` holds for each a coarse number below `count`, or −1 if it has no origin.
    """
    is_member = np.zeros(count, bool)
    is_member[np.asarray(group) if len(group) else []] = True
    return np.flatnonzero(is_member[origins] & (origins >= 0)).astype(np.int32)
