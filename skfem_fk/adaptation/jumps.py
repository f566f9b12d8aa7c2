"""Find where a function jumps across a plane that is normal to an axis.

A few lines are laid through each box along each axis. On each, the step between two samples that
departs most from the others is sampled again, and so on down to rounding. A smooth function's step
shrinks with the interval, and a jump's does not. The jump lies in such a plane if a line close by
has it at the same place.
"""

from collections.abc import Callable

import numpy as np

_OFFSETS = np.array([0.02, 0.29, 0.53, 0.76, 0.97])  # of the lines, across the box
_SHIFT = 0.013  # of the line close by
_SAMPLES = 17
_ZOOMS = 13  # 16^13 is 2^52
_SURVIVING = 1e-3  # of the variation along a line: what is left of a jump
_MARGIN = 1e-9  # of the box: how far from the jump the line close by is read


def scan(
    function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Look along each axis through the boxes from `low` to `high`, which are (dim, boxes).

    Returns
    -------
    places, variations
        Both (dim, boxes): the coordinate of the largest jump, or NaN; and by how much the function
        varies along the axis.
    """
    with np.errstate(all="ignore"):
        places, variations = zip(*(_along(axis, function, low, high) for axis in range(len(low))))
    return np.array(places), np.array(variations)


def _along(
    axis: int, function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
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
        odd = (
            np.abs(found - np.median(found.real, axis=2, keepdims=True)).sum(axis=0).argmax(axis=1)
        )
        start, end = coordinates[each, odd], coordinates[each, odd + 1]

    margin = _MARGIN * widths[axis]
    around = np.column_stack([start - margin, end + margin])
    heights = np.minimum(
        *(np.abs(steps(lines + shift * widths, around)).sum(axis=(0, 2)) for shift in (0, _SHIFT))
    )
    heights = np.where(heights > _SURVIVING * variation, heights, 0).reshape(boxes, -1)
    places = end.reshape(boxes, -1)[np.arange(boxes), heights.argmax(axis=1)]
    return np.where(heights.any(axis=1), places, np.nan), variation.reshape(boxes, -1).sum(axis=1)
