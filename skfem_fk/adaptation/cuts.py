"""Where the cells of a tensor mesh are best cut: on a jump in the data, or at a point mass.

In cells where the data are rough, a few lines are laid along each axis. On each, the step between
two samples that departs most from the others is sampled again, and so on down to rounding. A smooth
function's step shrinks with the interval, and a jump's does not. A cut can follow the jump if a
line close by has it at the same place.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..fields.fits import INSET
from ..geometry.grid import Grid
from .errors.comparison import Comparison

_OFFSETS = np.array([0.02, 0.29, 0.53, 0.76, 0.97])  # the lines' places, as shares of the box
_SHIFT = 0.013  # the distance to the line close by, as a share of the box
_SAMPLES = 17  # the samples along a line, in each zoom
_ZOOMS = 13  # each narrows the interval 16 times, and 16^13 = 2^52 reaches rounding
_SURVIVING = 1e-3  # the least height of a jump, as a share of the variation along its line
_MARGIN = 1e-9  # how far on each side of a jump its height is read, as a share of the box


@dataclass(frozen=True)
class Cuts:
    """Along which axis and where to cut each cell.

    Both arrays are shaped (directions, cells), by the cells' own reference axes. A sheet is a layer
    of cells that must be cut together to keep the mesh conforming.
    """

    shares: np.ndarray  # each direction's share in the roughness of the cell's data
    places: np.ndarray  # reference coordinates, the same throughout a sheet; NaN if there is none

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Cuts":
        """Return the default for splitting cells: no preferred direction, and no position."""
        return cls(np.full(shape, 1 / shape[0]), np.full(shape, np.nan))

    @classmethod
    def on_grid(cls, grid: Grid, comparison: Comparison, thinnest: float) -> "Cuts":
        """Return along which axis and where to split each cell of a tensor `grid`.

        The positions are those of the jumps and point masses of the data in a `comparison`. No
        split leaves a cell thinner than `thinnest`.
        """
        marks = [x[:, None] for _, x in comparison.coarse.job.model.point_masses]
        variations = np.zeros(grid.index.shape)
        for rough in comparison.rough_data:
            low, high = rough.corners.min(axis=2), rough.corners.max(axis=2)
            found = [_jumps(axis, rough.at, low, high) for axis in range(len(low))]
            jumps, varies = map(np.array, zip(*found))
            marks.append(jumps)
            total = np.maximum(varies.sum(axis=0), np.finfo(float).tiny)
            variations[:, rough.points.cells] += varies / total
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
    """Return for each interval the fraction of its width at which one of `marks` lies, or NaN."""
    widths = np.diff(edges)
    intervals = np.clip(np.searchsorted(edges, marks) - 1, 0, len(widths) - 1)
    offsets, width = marks - edges[intervals], widths[intervals]
    is_inside = np.minimum(offsets, width - offsets) > np.maximum(INSET * width, thinnest)
    places = np.full(len(widths), np.nan)
    places[intervals[is_inside]] = (offsets / width)[is_inside]
    return places


@np.errstate(all="ignore")
def _jumps(
    axis: int, function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the jumps of `function` along an `axis`, in the boxes from `low` to `high`.

    Those corners are shaped (dim, boxes). Return for each box the coordinate of the largest jump,
    or NaN, and how much the function varies along the axis.
    """
    dim, boxes = low.shape
    offsets = np.array([np.roll(_OFFSETS, 2 * each) for each in range(dim)])
    offsets = offsets[:, : 1 if dim == 1 else None]
    widths = np.repeat(high - low, offsets.shape[1], axis=1)
    lines = np.repeat(low, offsets.shape[1], axis=1) + widths * np.tile(offsets, boxes)

    def steps(lines: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        x = np.repeat(lines[:, :, None], coordinates.shape[1], axis=2)
        x[axis] = coordinates
        return np.nan_to_num(np.diff(function(x), axis=2))

    start, end = (np.repeat(each[axis], offsets.shape[1]) for each in (low, high))
    variation = np.abs(steps(lines, np.linspace(start, end, _SAMPLES, axis=1))).sum(axis=(0, 2))
    each = np.arange(len(start))
    for _ in range(_ZOOMS):
        coordinates = np.linspace(start, end, _SAMPLES, axis=1)
        found = steps(lines, coordinates)
        departures = np.abs(found - np.median(found.real, axis=2, keepdims=True)).sum(axis=0)
        odd = departures.argmax(axis=1)
        start, end = coordinates[each, odd], coordinates[each, odd + 1]

    margin = _MARGIN * widths[axis]
    around = np.column_stack([start - margin, end + margin])
    heights = np.minimum(
        *(np.abs(steps(lines + shift * widths, around)).sum(axis=(0, 2)) for shift in (0, _SHIFT))
    )
    heights = np.where(heights > _SURVIVING * variation, heights, 0).reshape(boxes, -1)
    places = end.reshape(boxes, -1)[np.arange(boxes), heights.argmax(axis=1)]
    return np.where(heights.any(axis=1), places, np.nan), variation.reshape(boxes, -1).sum(axis=1)
