"""Find the cell that holds each of many points; on a surface or a network, the nearest one."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from ..checks import ranks
from ..checks.arguments import numbers
from ..checks.machine import CHUNK
from ..checks.threads import slices
from ..elements import is_simplex
from .evaluation import cell_nodes, is_embedded, node_functions, shape_values
from .nearest import nearest_places
from .periodic import format_point

_BULGE = 0.25  # how far a curved cell may reach beyond its nodes, relative to its size
_SLACK = 1e-9  # the distance in reference coordinates that counts as zero
_CELLS_NEARBY = 15  # roughly how many cells are compared for each point near a surface
_MOST_ITERATIONS = 25  # the limit for Newton's method in `Locator.invert`


class Locator:
    """Finds the cells that hold given points, with a balanced tree of bounding boxes.

    All points descend the tree together. Along the periodic `axes`, points are first wrapped into
    the mesh's bounding box, whose corners are `start` and `end`. scikit-fem's own finder takes
    memory in points × cells, and rejects points on the boundary.
    """

    def __init__(self, basis: CellBasis, axes: tuple[int, ...] = ()) -> None:
        self.basis, self.mesh, self.axes = basis, basis.mesh, axes
        self.nodes = nodes = cell_nodes(self.mesh)
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        self.start, self.end = low.min(axis=1), high.max(axis=1)
        self.rounding = 8 * np.spacing(np.maximum(np.abs(self.start), np.abs(self.end)))[:, None]
        is_curved = nodes.shape[1] > len(self.mesh.t)
        margin = (_BULGE if is_curved else _SLACK) * (high - low) + self.rounding
        self.cells = _balanced_order((low + high) / 2)
        self.boxes = [((low - margin)[:, self.cells], (high + margin)[:, self.cells])]
        while self.boxes[0][0].shape[1] > 1:
            low, high = self.boxes[0]
            merged = np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])
            self.boxes.insert(0, merged)

    def find_inside(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells and the reference coordinates of a user's points, as `find_own` does.

        A point that is outside the mesh raises a `ValueError`.
        """
        points = self._checked(points)
        ranks.require_same("points", points)
        cells, X = self.find_own(points)
        if (outside := np.flatnonzero(ranks.everywhere(cells < 0))).size:
            raise ValueError(
                f"points: point {outside[0]} at {format_point(points[:, outside[0]])} is outside "
                f"the mesh ({len(outside)} in all), {self.advice}."
            )
        return cells, X

    def find_own(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's cell on this MPI rank, or −1, and its reference coordinates.

        If several ranks find a cell for a point, only one of them keeps it. On a single process,
        this is `find`.
        """
        cells, X = self.find(points)
        if not ranks.has_communicator():
            return cells, X
        gaps = nearest_places(self.nodes[:, :, cells], points)[1] if is_embedded(self.mesh) else 0
        gaps = np.where(cells < 0, np.inf, gaps)
        claims = np.where(gaps == ranks.least(gaps), ranks.own_number(), -1)
        return np.where(ranks.largest(claims) == ranks.own_number(), cells, -1), X

    @property
    def advice(self) -> str:
        """The end of the error message for a point outside the mesh: its extent, and a remedy."""
        start, end = ranks.least(self.start), ranks.largest(self.end)
        span = f"which spans {format_point(start)} to {format_point(end)}"
        if is_embedded(self.mesh):
            return f"{span}. Move it to within a cell's size of the nearest cell"
        return f"{span}. Move it inside"

    def interpolation(self, cells: np.ndarray, X: np.ndarray) -> sparse.csr_matrix:
        """Return the matrix from coefficients to the values at reference points `X` of `cells`.

        `cells` and `X` are as `find` returns them. With components, the matrix has all points for
        the first scalar component, then all for the second, and so on. A point with cell −1, which
        another rank reads, has an empty row.
        """
        values = np.moveaxis(shape_values(self.basis, X[:, :, None], cells)[..., 0], 0, -1)
        dofs = np.broadcast_to(self.basis.element_dofs[:, cells].T, values.shape)
        is_found = np.broadcast_to(cells >= 0, values.shape[:-1])
        starts = self.basis.Nbfun * np.append(0, np.cumsum(is_found))
        entries = values[is_found].ravel(), dofs[is_found].ravel(), starts
        return sparse.csr_matrix(entries, (is_found.size, self.basis.N))

    def _checked(self, points: ArrayLike) -> np.ndarray:
        """Return `points` as (dim, m). A single point, or a flat list in 1-D, is accepted too."""
        array, dim = numbers("points", points, real=True), len(self.start)
        if array.ndim < 2 and (dim == 1 or array.shape == (dim,)):
            return array.reshape(dim, -1)
        if array.ndim != 2 or len(array) != dim:
            raise ValueError(
                f"points has shape {array.shape}, but must be ({dim}, m): one row per axis, as in "
                "scikit-fem. For a list of points, pass its transpose."
            )
        return array

    def find(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's cell, or −1 if it has none, and its reference coordinates."""
        points = points.copy()
        for axis in self.axes:
            start, end, x = self.start[axis], self.end[axis], points[axis]
            points[axis] = np.where((x < start) | (x > end), start + (x - start) % (end - start), x)
        cells, X = np.full(points.shape[1], -1), np.zeros((self.mesh.dim(), points.shape[1]))
        search = self._nearest if is_embedded(self.mesh) else self._holding
        for which, found, reference in search(points):
            cells[which], X[:, which] = found, reference
        return cells, X

    def _holding(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield batches of point numbers, the cells that hold them, and reference coordinates."""
        for which, cells in self._candidates(points, points):
            X, inside = self.invert(points[:, which], cells)
            yield which[inside], cells[inside], X[:, inside]

    def _nearest(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield batches of point numbers, their nearest cells, and reference coordinates.

        A point is left out if its distance from the nearest cell exceeds the size of that cell.
        """
        sizes, rounding = self._sizes, self.rounding.max()
        for part in slices(points.shape[1], CHUNK // _CELLS_NEARBY):
            x = points[:, part]
            guesses = self._centres.query(x.T)[1]
            reach = np.minimum(nearest_places(self.nodes[:, :, guesses], x)[1], sizes.max())
            if not (pairs := list(self._candidates(x - reach, x + reach))):
                continue
            which, cells = map(np.concatenate, zip(*pairs))
            X, distances = nearest_places(self.nodes[:, :, cells], x[:, which])
            np.minimum.at(least := np.full(x.shape[1], np.inf), which, distances)
            kept = distances <= np.minimum(least[which], sizes[cells]) + rounding
            yield part.start + which[kept], cells[kept], X[:, kept]

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self.mesh.params()

    @cached_property
    def _centres(self) -> Any:
        """A tree of the cells' centres. The nearest one bounds the search for the nearest cell."""
        from scipy.spatial import KDTree  # slow to import

        return KDTree(self.nodes.mean(axis=1).T, balanced_tree=False, compact_nodes=False)

    def _candidates(
        self, lowest: np.ndarray, highest: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of query numbers, and of cells whose boxes meet the boxes of those queries.

        `lowest` and `highest` are the corners of the queries' boxes, (dim, queries).
        """
        pending = [(0, np.arange(lowest.shape[1]), np.zeros(lowest.shape[1], int))]
        while pending:
            level, which, boxes = pending.pop()
            if len(which) > CHUNK:
                half = len(which) // 2
                pending += [
                    (level, which[:half], boxes[:half]),
                    (level, which[half:], boxes[half:]),
                ]
                continue
            for start, end, low, high in zip(lowest, highest, *self.boxes[level]):
                inside = np.flatnonzero((end[which] >= low[boxes]) & (start[which] <= high[boxes]))
                which, boxes = which[inside], boxes[inside]
            if level + 1 < len(self.boxes):
                pending.append((level + 1, which.repeat(2), (2 * boxes[:, None] + [0, 1]).ravel()))
            elif len(which):
                yield which, self.cells[boxes]

    def invert(self, x: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the reference coordinates of each point in its cell, and whether it is inside.

        Newton's method works relative to each cell's first node, which avoids cancellation.
        """
        mesh, nodes = self.mesh, self.nodes.take(cells, axis=2)
        if is_embedded(mesh):
            X, distances = nearest_places(nodes, x)
            return X, distances <= self._sizes[cells]
        x, nodes = x - nodes[:, 0], nodes - nodes[:, :1]
        X = np.tile(mesh.refdom.p.mean(axis=1)[:, None], len(cells))
        noise, active = np.zeros(len(cells)), np.arange(len(cells))
        for _ in range(_MOST_ITERATIONS):
            old = X[:, active]
            weights, gradients = node_functions(mesh, old)
            with np.errstate(all="ignore"):  # outside a cell, its map may be singular
                inverse = _inverse(np.einsum("inp,njp->ijp", nodes, gradients))
                misfit = x - np.einsum("inp,np->ip", nodes, weights)
                new = old + np.einsum("ijp,jp->ip", inverse, misfit)
                noise[active] = np.abs(inverse * self.rounding).sum(axis=(0, 1))
            X[:, active] = new = np.clip(np.nan_to_num(new, nan=2), -0.5, 1.5)
            moving = np.flatnonzero(np.abs(new - old).max(axis=0) > _SLACK + noise[active])
            active, x, nodes = active[moving], x[:, moving], nodes.take(moving, axis=2)
            if mesh.affine or not len(active):
                break
        else:
            X[:, active] = 2
        beyond = X.sum(axis=0) if is_simplex(mesh.refdom) else X.max(axis=0)
        outside = np.maximum(-X.min(axis=0), beyond - 1)
        return X, (outside <= _SLACK + noise) & (outside < 0.5)  # X is clipped at 0.5 outside


def _balanced_order(centres: np.ndarray) -> np.ndarray:
    """Return the cells in the order of the tree's leaves, given their `centres`, (dim, cells).

    Each group is halved along its longest side. Some cells repeat, to fill a power of two.
    """
    count = centres.shape[1]
    leaves = 1 << (count - 1).bit_length()
    groups = (np.arange(leaves) * count // leaves)[None]
    while groups.shape[1] > 1:
        places = centres[:, groups]
        along = places[np.ptp(places, axis=2).argmax(axis=0), np.arange(len(groups))]
        order = np.argpartition(along, groups.shape[1] // 2, axis=1)
        groups = np.take_along_axis(groups, order, axis=1).reshape(2 * len(groups), -1)
    return groups.ravel()


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Return the inverses of `matrices`, (dim, dim, count), by cofactors.

    LAPACK is slow on tiny matrices, and raises on a singular one.
    """
    if len(matrices) == 1:
        return 1 / matrices
    if len(matrices) == 2:
        (a, b), (c, d) = matrices
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    columns = matrices.swapaxes(0, 1)
    rows = np.array([np.cross(columns[i - 2], columns[i - 1], axis=0) for i in range(3)])
    return rows / (rows[0] * columns[0]).sum(axis=0)
