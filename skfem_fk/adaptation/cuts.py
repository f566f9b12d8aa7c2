"""Where the cells of a tensor mesh are best cut: on a jump in the data, or at a point mass."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from .errors.comparison import Comparison
from .jumps import scan
from .mending import INSET


@dataclass(frozen=True)
class Cuts:
    """Both arrays are (directions, cells), by the cells' own reference axes."""

    shares: np.ndarray  # of each direction in the roughness of the cell's data
    places: np.ndarray  # reference coordinates, the same throughout a sheet; NaN if there is none

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Cuts":
        return cls(np.full(shape, 1 / shape[0]), np.full(shape, np.nan))

    @classmethod
    def on_grid(cls, grid: Grid, comparison: Comparison, thinnest: float) -> "Cuts":
        """No cut leaves a cell thinner than `thinnest`."""
        marks = [x[:, None] for x in comparison.stage.task.point_masses.values()]
        variations = np.zeros(grid.index.shape)
        for rough in comparison.rough_data:
            low, high = rough.corners.min(axis=2), rough.corners.max(axis=2)
            jumps, varies = scan(rough.function, low, high)
            marks.append(jumps)
            total = np.maximum(varies.sum(axis=0), np.finfo(float).tiny)
            variations[:, comparison.cells_of(rough)] += varies / total
        variations[:, ~variations.any(axis=0)] = 1
        coordinates = np.hstack([np.empty((len(grid.edges), 0)), *marks])
        places = [
            _one_in_each(edges, along, thinnest)[index]
            for edges, along, index in zip(grid.edges, coordinates, grid.index)
        ]
        shares, turned = (
            np.take_along_axis(np.array(each), grid.direction, axis=0)
            for each in (variations / variations.sum(axis=0), places)
        )
        return cls(shares, np.where(grid.reversed, 1 - turned, turned))


def _one_in_each(edges: np.ndarray, marks: np.ndarray, thinnest: float) -> np.ndarray:
    """Return for each interval the share of its width at which one of `marks` lies, or NaN."""
    widths = np.diff(edges)
    intervals = np.clip(np.searchsorted(edges, marks) - 1, 0, len(widths) - 1)
    offsets, width = marks - edges[intervals], widths[intervals]
    is_inside = np.minimum(offsets, width - offsets) > np.maximum(INSET * width, thinnest)
    places = np.full(len(widths), np.nan)
    places[intervals[is_inside]] = (offsets / width)[is_inside]
    return places
