"""A point mass, and its load, which is the right-hand side vector that it gives.

The load against a test function v is mass · v(x). A discontinuous v has several values on a facet
or at a vertex; their mean is taken, so that the cells which touch the point share the mass equally.
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..checks import ranks
from ..checks.accuracy import warn_inaccurate
from ..checks.arguments import numbers, real_number, real_sequence
from ..checks.types import Load
from ..geometry.evaluation import is_embedded
from ..geometry.location import Locator
from ..geometry.periodic import format_point
from ..geometry.sides import vertex_functions

_TOUCHING = 1e-9  # a point within this share of a cell's size from a facet is meant to be on it


class Delta:
    """A point mass, for use as `initial`, a constant `source`, `start`, `end` or in `reset`.

    Parameters
    ----------
    x
        Its place, (dim,); in 1-D a number will do. On a facet or a vertex, the cells that touch
        it share it equally.
    mass
        Its integral, in the space's measure w dx.

    Attributes
    ----------
    x, mass
        As given.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(4), fk.ElementLineLegendre(3)))
    >>> problem = fk.Problem(space, alpha=1, initial=fk.Delta(0.5, mass=2))
    >>> fk.solve(problem, [0.01, 9]).probe([0.4]).round(2)
    array([[4.39],
           [2.  ]])
    """

    def __init__(self, x: ArrayLike, mass: float = 1) -> None:
        place = numbers("x", x, real=True)
        place = place[:, 0] if place.shape[1:] == (1,) else place  # a column of coordinates
        self.x, self.mass = real_sequence("x", place), real_number("mass", mass)

    def __repr__(self) -> str:
        return f"Delta({self.x.tolist()}, mass={self.mass:g})"


def warn_if_a_place(name: str, given: object, x: np.ndarray) -> None:
    """Warn if a number that is `given` as a uniform density in 1-D was likely meant as a place.

    Such a density is normalised, so nobody writes it as a fraction that lies among the points `x`.
    """
    if len(x) == 1 and isinstance(given, float) and given % 1 and x.min() < given < x.max():
        warn_inaccurate(
            f"{name}={given:g} is read as a uniform density, not as a place. Write {name}=1 for "
            f"that, or {name}=Delta({given:g}) for paths from there."
        )


def point_load(name: str, delta: Delta, locator: Locator) -> Load:
    """Return the load of `delta` on the basis of `locator`."""
    cells, X = touching_cells(name, delta, locator)
    values = locator.interpolation(cells, X)
    return delta.mass * np.ravel(values.sum(axis=0)) / ranks.total(np.count_nonzero(cells >= 0))


def touching_cells(name: str, delta: Delta, locator: Locator) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that share a point mass, and its reference coordinates in each."""
    mesh = locator.mesh
    if len(delta.x) != len(mesh.p):
        raise ValueError(
            f"{name} is a Delta with {len(delta.x)} coordinate(s), but the mesh has {len(mesh.p)} "
            "axes. Give one point, with one coordinate per axis."
        )
    cells, X = locator.find_own(_images(delta.x, locator))
    if ranks.everywhere((cells < 0).all()):
        raise ValueError(
            f"{name} is a Delta at {format_point(delta.x)}, outside the mesh, {locator.advice}; "
            "a curved wall may lie a little within the true curve."
        )
    touching = [_around(locator, cell, at) for cell, at in zip(cells, X.T) if cell >= 0]
    if touching:  # otherwise the point lies in the cells of another rank
        cells, X = map(np.hstack, zip(*touching))
    return cells, X


def _images(x: np.ndarray, locator: Locator) -> np.ndarray:
    """Return the point `x` and its periodic images, shaped (dim, images).

    Only a point on a periodic side has images: it lies on the opposite side too.
    """
    choices = [[coordinate] for coordinate in x]
    for axis in locator.axes:
        start, end = locator.start[axis], locator.end[axis]
        periods = (x[axis] - start) / (end - start)
        thinnest = np.ptp(locator.nodes[axis], axis=0).min()
        if abs(periods - round(periods)) * (end - start) <= _TOUCHING * thinnest:
            choices[axis] = [start, end]
    return np.array(list(product(*choices))).T


def _around(locator: Locator, cell: int, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that touch the reference point `X` of `cell`, and its coordinates in each.

    The point is a mean of the vertices of the edge, face or cell that it lies within. It is the
    same mean in every cell that has all of those.
    """
    mesh = locator.mesh
    shares = vertex_functions(mesh.refdom, X[:, None])[:, 0]
    widths = np.ptp(locator.nodes[:, :, cell], axis=1)
    rounding = (locator.rounding[:, 0] / (widths.max() if is_embedded(mesh) else widths)).max()
    is_near = shares > _TOUCHING + rounding
    matches = mesh.t[:, None] == mesh.t[is_near, cell][:, None]
    cells = np.flatnonzero(matches.any(axis=0).all(axis=0))
    if len(cells) == 1:
        return cells, X[:, None]
    corners = mesh.refdom.p[:, matches[:, :, cells].argmax(axis=0)]
    return cells, np.einsum("dvc,v->dc", corners, shares[is_near] / shares[is_near].sum())
