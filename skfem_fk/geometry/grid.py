"""Recognise a tensor mesh from its geometry, however it is numbered and its cells are turned."""

from dataclasses import dataclass
from math import prod

import numpy as np
from skfem import Mesh

from ..elements import ElementModal, is_simplex

# How far a vertex may be off its grid line, relative to the cell's width and on top of rounding.
_SLACK = 1e-9


@dataclass(frozen=True)
class Grid:
    """A mesh whose cells are the products of one interval from each axis."""

    edges: list[np.ndarray]  # for each axis, the ascending coordinates of the grid lines
    index: np.ndarray  # (dim, cells): the place of each cell along each axis
    direction: np.ndarray  # (dim, cells): the axis along which each reference axis runs
    reversed: np.ndarray  # (dim, cells): whether each reference axis runs backwards

    @classmethod
    def of(cls, mesh: Mesh) -> "Grid | None":
        """Return the grid that `mesh` forms, or None if it is not a tensor mesh."""
        if is_simplex(mesh.refdom) or len(mesh.elem.doflocs) != len(mesh.t):
            return None
        corners = mesh.p[:, mesh.t]
        low, high = corners.min(axis=1), corners.max(axis=1)
        upper = corners > (low + high)[:, None] / 2
        edges, index = [], np.empty(low.shape, int)
        for axis, (starts, widths) in enumerate(zip(low, high - low)):
            order = np.argsort(starts, kind="stable")
            is_new = np.append(True, np.diff(starts[order]) > widths[order][:-1] / 2)
            index[axis, order] = np.cumsum(is_new) - 1
            edges.append(np.append(starts[order][is_new], high[axis].max()))
            slack = _SLACK * widths + 4 * np.spacing(np.abs(edges[-1]).max())
            if (np.abs(corners[axis] - edges[-1][index[axis] + upper[axis]]) > slack).any():
                return None
        shape = [len(each) - 1 for each in edges]
        if (
            prod(shape) != mesh.nelements
            or np.bincount(np.ravel_multi_index(index, shape)).max() > 1
        ):
            return None
        if np.count_nonzero(np.bincount(mesh.t.ravel())) != prod(n + 1 for n in shape):
            return None  # doubled vertices make a crack
        reference = mesh.refdom.p
        slopes = np.einsum("avc,lv->lac", upper, reference - 0.5)
        return cls(edges, index, np.abs(slopes).argmax(axis=1), slopes.sum(axis=1) < 0)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(len(each) - 1 for each in self.edges)

    @property
    def volumes(self) -> np.ndarray:
        """The volume of each cell, in the mesh's order."""
        return np.prod(
            [np.diff(each)[place] for each, place in zip(self.edges, self.index)], axis=0
        )

    def number_modes(self, element: ElementModal) -> tuple[np.ndarray, np.ndarray]:
        """Return the permutation and the signs that put modal coefficients in tensor order.

        For coefficients u that are listed cell by cell, ``signs * u[order]`` is a flattened array
        with one axis per space axis. The sign flips for a mode that is odd along a reversed axis.
        """
        modes = np.array(element.modes).T
        order = self._order(modes[:, None, :], element.degree + 1)
        signs = 1.0 - 2 * ((self.reversed.T.astype(int) @ modes) % 2)
        return order, signs.ravel()[order]

    def arrange(self, values: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Rearrange `values`, (cells, points), into an array with one axis per space axis.

        The values are given at the reference points `X`, which must form a symmetric product rule.
        """
        line, ranks = point_ranks(X)
        ranks = np.where(self.reversed[:, :, None], len(line) - 1 - ranks[:, None], ranks[:, None])
        values = np.broadcast_to(values, (self.index.shape[1], X.shape[1]))
        return values.ravel()[self._order(ranks, len(line))].reshape(
            np.array(self.shape) * len(line)
        )

    def _order(self, ranks: np.ndarray, count: int) -> np.ndarray:
        """Return the permutation from cell-by-cell order to tensor order, for modes or points.

        Each cell has `count` items along each axis. `ranks` gives the position of each item along
        each reference axis, (dim, 1 or cells, items).
        """
        lengths = [count * cells for cells in self.shape]
        strides = np.array([prod(lengths[axis + 1 :]) for axis in range(len(lengths))])
        position = count * (strides @ self.index)[:, None]
        position = position + (strides[self.direction][:, :, None] * ranks).sum(axis=0)
        order = np.empty(position.size, int)
        order[position.ravel()] = np.arange(position.size)
        return order


def point_ranks(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct coordinates of the points, and each coordinate's rank among them."""
    line, ranks = np.unique(X, return_inverse=True)
    return line, ranks.reshape(X.shape)
