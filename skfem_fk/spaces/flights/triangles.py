"""Assemble the fractional Laplacian (−Δ)^(β/2) on linear triangles in 2-D.

The Laplacian of a piecewise linear function that vanishes outside the mesh lives on the edges, as
the jump of its normal derivative. And (−Δ)^(β/2) = Δ (−Δ)^(β/2 − 2) Δ, whose middle factor is the
convolution with Riesz's kernel c |x|^γ, γ = 2 − β. So the matrix is Jᵀ E J, where J gives the jump
on each edge times its length, and E is the mean of the kernel over two edges.

The terms of that product cancel, which magnifies their errors; in thin cells, by the aspect ratio
to the power 3 − β. So the number of Gauss points for each pair of edges is chosen from their
distance and from the shape of their cells.
"""

import numpy as np
from scipy import sparse
from scipy.special import gamma
from skfem import Mesh

from ...checks.machine import CHUNK
from ...checks.threads import each, slices
from ...geometry.periodic import format_point
from .edge_pairs import close_means, gauss_means

_GAUSS_POINTS = (3, 5, 8)  # per edge, from far to near pairs; still closer ones use `close_means`
_ACCURACY = 1e-6  # a bound on the quadrature error of each entry, relative to the diagonal
# The largest rounding error allowed, relative to the diagonal. More could make K indefinite.
_WORST_ROUNDING = 3e-2


def triangle_stiffness(mesh: Mesh, free: np.ndarray, beta: float) -> np.ndarray:
    """Return the matrix of (−Δ)^(β/2) for the hat functions of the `free` vertices."""
    x = mesh.p[0] + 1j * mesh.p[1]
    edges, power = x[mesh.facets], 2 - beta
    jumps = _jumps(mesh, x)
    aspects = np.maximum(abs(jumps).max(axis=1).toarray()[:, 0], 1)  # of the cells along each edge
    jumps, lengths = jumps[:, free], np.abs(edges[1] - edges[0])
    cancellation = aspects ** (3 - beta)
    extent = np.ptp(mesh.p, axis=1).max()
    _require_digits(edges, aspects, cancellation * (extent / lengths) ** power)
    # At the distance r from an edge of length ℓ, n points err by less than r^γ (ℓ / 4r)^2n.
    reaches = [
        lengths / 4 * (cancellation / _ACCURACY) ** (1 / (2 * n - power)) for n in _GAUSS_POINTS
    ]

    def rows(own: slice) -> np.ndarray:
        """Return some rows of the lower triangle of E, with half its diagonal, times J.

        The stiffness matrix is Jᵀ E J. E holds the kernel's mean over each pair of edges, and J the
        jumps of the hat functions' normal derivatives, times the edge lengths.
        """
        means = _means(edges[:, : own.stop], own, [each[: own.stop] for each in reaches], power)
        means[:, own] = np.tril(means[:, own]) - np.diag(means[:, own].diagonal()) / 2
        return (jumps[: own.stop].T @ means.T).T

    half = jumps.T @ np.vstack(each(rows, slices(len(lengths), CHUNK // 4 // len(lengths))))
    return gamma(beta / 2 - 1) / (2 ** (4 - beta) * np.pi * gamma(2 - beta / 2)) * (half + half.T)


def _jumps(mesh: Mesh, x: np.ndarray) -> sparse.csr_matrix:
    """Return J, (edges, vertices): the jump of each hat's normal derivative, times edge length.

    `x` holds the vertices as complex numbers.
    """
    corners = x[mesh.t]
    sides = np.roll(corners, -1, axis=0) - corners  # from the vertices 0, 1, 2, as in t2f
    doubled_areas = np.abs((sides[0].conj() * sides[1]).imag)
    # The gradient of a hat function is the opposite side turned by 90°, over twice the area.
    entries = (sides[:, None].conj() * np.roll(sides, -1, axis=0)).real / doubled_areas
    rows, columns = np.broadcast_arrays(mesh.t2f[:, None], mesh.t)
    return sparse.csr_matrix((entries.ravel(), (rows.ravel(), columns.ravel())))


def _means(edges: np.ndarray, own: slice, reaches: list[np.ndarray], power: float) -> np.ndarray:
    """Return the mean of r^γ between the `own` edges and all `edges`.

    `reaches` holds a distance for each Gauss rule and each edge. A pair of edges takes the first
    rule for which their gap is at least the distances of both.
    """
    middles, lengths = edges.mean(axis=0), np.abs(edges[1] - edges[0])
    gaps = np.abs(middles[own, None] - middles) - (lengths[own, None] + lengths) / 2
    means = gauss_means(edges[:, own, None], edges[:, None], power, _GAUSS_POINTS[0])
    rows, columns = np.nonzero(gaps < np.maximum(reaches[0][own, None], reaches[0]))
    for count, reach in zip(_GAUSS_POINTS[1:], reaches[1:]):
        is_served = gaps[rows, columns] >= np.maximum(reach[own][rows], reach[columns])
        i, j = rows[is_served], columns[is_served]
        means[i, j] = gauss_means(edges[:, own.start + i], edges[:, j], power, count)
        rows, columns = rows[~is_served], columns[~is_served]
    pairs = np.array([own.start + rows, columns])
    shorter, longer = np.take_along_axis(pairs, lengths[pairs].argsort(axis=0), axis=0)
    means[rows, columns] = close_means(edges[:, shorter], edges[:, longer], power)
    return means


def _require_digits(edges: np.ndarray, aspects: np.ndarray, gains: np.ndarray) -> None:
    """Refuse a mesh on which cancellation would magnify the rounding errors too much.

    `gains` holds the magnification for each edge, and `aspects` the aspect ratio of its cells.
    """
    if np.finfo(float).eps * gains[worst := gains.argmax()] > _WORST_ROUNDING:
        (start, end), place = edges[:, worst], edges[:, worst].mean()
        raise ValueError(
            f"The mesh of basis has a cell at {format_point(np.array([place.real, place.imag]))} "
            f"with an edge of {abs(end - start):.1e} and the aspect ratio {aspects[worst]:.0f}, on "
            "which the matrix of Levy would be lost in rounding. Grade the mesh less strongly."
        )
