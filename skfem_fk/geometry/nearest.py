"""Find the place on a segment or a triangle that is nearest to a point in space."""

import numpy as np


def nearest_places(corners: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the reference coordinates of each nearest place, (1 or 2, n), and its distance.

    There is one simplex of `corners`, (axes, 2 or 3, n), for each of the points `x`, (axes, n).
    """
    edges, x = corners[:, 1:] - corners[:, :1], x - corners[:, 0]
    if edges.shape[1] == 1:
        candidates = _along(edges[:, 0], x)[None, None]
    else:
        first, second = edges.swapaxes(0, 1)
        zero, across = np.zeros(x.shape[1]), _along(second - first, x - first)
        on_sides = [(_along(first, x), zero), (zero, _along(second, x)), (1 - across, across)]
        candidates = np.array([_on_plane(first, second, x), *on_sides])
    distances = np.linalg.norm(np.einsum("ijn,kjn->kin", edges, candidates) - x, axis=1)
    best, each = distances.argmin(axis=0), np.arange(x.shape[1])
    return candidates[best, :, each].T, distances[best, each]


def _along(edge: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the fraction in [0, 1] along an `edge` from the origin that is nearest to `x`."""
    return np.clip((edge * x).sum(axis=0) / (edge * edge).sum(axis=0), 0, 1)


def _on_plane(first: np.ndarray, second: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the reference coordinates of the projection of `x` on a triangle's plane.

    The triangle has the edges `first` and `second` from the origin. If the projection lies outside
    it, the result is (0, 0), which is a vertex.
    """
    normal = np.cross(first, second, axis=0)
    areas = np.array([np.cross(x, second, axis=0), np.cross(first, x, axis=0)])
    X = (areas * normal).sum(axis=1) / (normal * normal).sum(axis=0)
    return np.where((X.min(axis=0) >= 0) & (X.sum(axis=0) <= 1), X, 0)
