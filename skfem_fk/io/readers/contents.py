"""The nodes, cells and groups of a mesh file, in the same terms for every format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
_LARGEST_COORDINATE = 1e60  # its fourth power, the square of an area, must not overflow


class CellGroup(NamedTuple):
    """A block of cells of one kind that all belong to the same named `groups`.

    A cell may be in several blocks.
    """

    kind: str  # as meshio calls it, such as "tetra10"
    cells: np.ndarray  # (cells, nodes): rows of the points, in VTK's order
    groups: Sequence[str] = ()
    is_tag: bool = False  # the group is a number that writers put on every cell, wanted or not
    outer_only: bool = False  # of these facets, only those on the boundary are meant

    @property
    def dim(self) -> int:
        return _DIMENSIONS.get(shape_of(self.kind), 3)


@dataclass
class Contents:
    """The nodes, cells and groups that a reader has found in a mesh file."""

    points: np.ndarray  # (nodes, up to 3)
    blocks: list[CellGroup]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)  # rows of the points
    unread: list[str] = field(default_factory=list)  # the names of groups that were passed over
    cautions: list[str] = field(default_factory=list)  # anything else to warn of
    is_lenient: bool = True  # whether the bounding box's sides keep names such as "left" too
    # Whether the file may hold only its named groups, and no record of the model's extent.
    may_lack_cells: bool = False
    model_dim: int = 0  # the dimension of the model that was meshed, or 0 if the file does not tell
    skfem_data: dict[str, list[np.ndarray]] = field(default_factory=dict)  # from ``Mesh.save``


class Labels:
    """A lookup from the numbers by which a file calls its nodes or elements to their positions."""

    def __init__(self, labels: np.ndarray, what: str) -> None:
        self.what = what  # names the items in errors
        self.order = np.argsort(labels, kind="stable")
        self.sorted = labels[self.order]

    def find(self, wanted: np.ndarray) -> np.ndarray:
        """Return the position of each label, or -1. Of equal labels, the last one counts."""
        if not len(self.sorted):
            return np.full(wanted.shape, -1)
        places = np.searchsorted(self.sorted, wanted, side="right") - 1
        return np.where(self.sorted[places] == wanted, self.order[places], -1)

    def require(self, wanted: np.ndarray) -> np.ndarray:
        """Return the position of each label, or call the file damaged if one is missing."""
        if ((positions := self.find(wanted)) < 0).any():
            raise damaged(f"it refers to {self.what} {wanted[positions < 0][0]}, which is missing")
        return positions


def checked_points(points: np.ndarray, blocks: list[CellGroup]) -> np.ndarray:
    """Check the points and the `blocks`' node numbers, and return the points as (nodes, 3)."""
    for block in blocks:
        if block.cells.min() < 0 or block.cells.max() >= len(points):
            raise damaged("an element refers to a node that is missing")
    if not blocks:
        return np.empty((0, 3))
    points = np.asarray(points, float).reshape(len(points), -1)[:, :3]
    if not (np.abs(points) < _LARGEST_COORDINATE).all():
        raise damaged("a coordinate is NaN, infinite or out of all proportion")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def shape_of(kind: str) -> str:
    """Return a kind of cell without its count of nodes: "tetra" for "tetra10"."""
    return kind.rstrip("0123456789")


def damaged(reason: str) -> ValueError:
    """Return the error for a file that breaks the rules of its own format."""
    return ValueError(f"it is damaged: {reason}. Write the file again")


def wrong_format(expected: str) -> ValueError:
    """Return the error for a file that does not even begin as its suffix promises."""
    return ValueError(f"it is damaged, or not in the format of its suffix ({expected})")


def tagged(
    kind: str, cells: np.ndarray, tags: np.ndarray, names: Callable[[int], Sequence[str]]
) -> list[CellGroup]:
    """Return a block of all `cells`, followed by a block for each tag that has `names`.

    `tags` holds one integer per cell. The first block keeps the order of the cells.
    """
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    parts = zip(values.tolist(), np.split(order, starts[1:]))
    groups = [CellGroup(kind, cells[rows], names(tag), is_tag=True) for tag, rows in parts]
    return [CellGroup(kind, cells), *(block for block in groups if block.groups)]


def by_number(tag: int) -> list[str]:
    """Return a tag's number as its only name. Tag 0 has none, since it marks cells in no group."""
    return [str(tag)] if tag else []
