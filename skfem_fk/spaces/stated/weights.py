"""Evaluate the weight w of the measure w dx, in the cells and on their facets.

The weight may jump across a facet, so each cell needs its own limit there. The weight is read at
the distances ε and 2ε inside the cell, and extrapolated: w(0) = 2 w(ε) − w(2ε) + O(ε²).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from skfem import CellBasis

from ...checks import ranks
from ...checks.accuracy import warn_inaccurate
from ...fields.expression import Expression
from ...geometry.periodic import format_point
from ...geometry.points import Points
from ...geometry.sides import Side, branching_facets, paired_sides
from .boundaries import cuts_of, open_facets
from .walls import Wall

# ε as a fraction of a cell's size. ε² is at rounding level, yet the coordinates still resolve ε.
_INSIDE = 1e-7
# A limit below this fraction of w(ε) counts as zero. The extrapolation of w = r^γ falls below it
# for the powers γ at which no path can reach r = 0.
_VANISHING = 0.05


@dataclass(frozen=True)
class Weight:
    """The `values` of the weight w at the quadrature points, and its `traces` on the facets."""

    values: np.ndarray  # (cells or 1, points or 1)
    traces: np.ndarray | None = None  # (cells, their facets, points), if it varies within cells

    def on(self, side: Side) -> np.ndarray:
        """Return the weight on one `side` of some facets, (facets or 1, points or 1)."""
        if self.traces is not None:
            return self.traces[side.cells, side.local]
        return self.values if len(self.values) == 1 else self.values[side.cells]


def positive_values(field: Expression, points: Points) -> np.ndarray:
    """Return a field at `points`, after checking that it is real, scalar and positive."""
    values = field.at(points)
    if np.iscomplexobj(values) or values.ndim > 2:
        raise TypeError(f"{field.name} must be real and scalar; kappa and data may be complex.")
    if values.min() <= 0:
        cell, point = np.unravel_index(values.argmin(), values.shape)
        raise ValueError(
            f"{field.name} must be positive inside the mesh, but is {values.min():g} at "
            f"{format_point(points.x[:, cell, point])}. It may vanish on the boundary only, so "
            "start a radial mesh at r = 0."
        )
    return values


def read_weight(field: Expression, points: Points, axes: tuple[int, ...]) -> Weight:
    """Evaluate the weight `field` at `points` and, if it varies within cells, on their facets."""
    basis, values = points.basis, positive_values(field, points)
    if (values == values[:, :1]).all():
        return Weight(values[:, :1])
    sides = [*paired_sides(basis, axes), Side.of(basis, open_facets(basis.mesh, axes))]
    if len(unpaired := np.union1d(branching_facets(basis.mesh), cuts_of(basis.mesh))):
        sides.append(Side.around(basis, unpaired))
    traces = np.zeros((basis.nelems, basis.mesh.refdom.nfacets, len(sides[0].rule[1])))
    for side in sides:
        X, placement = side.placements
        for index in range(X.shape[1]):
            cells, local = side.cells[placement == index], side.local[placement == index]
            traces[cells, local] = _limits(field, basis, cells, X[:, index])
    return Weight(values, traces)


@contextmanager
def explaining_steepness(weight: Weight, points: Points) -> Iterator[None]:
    """Turn a `LinAlgError` in the block into a message about a weight that varies too steeply.

    A cell's mass matrix is singular if the weight is negligible at all but a few of its points.
    """
    try:
        yield
    except np.linalg.LinAlgError as error:
        if weight.traces is None:
            raise
        digits = np.ptp(np.log10(weight.values), axis=1)
        raise ValueError(
            f"weight changes by a factor of 1e{digits.max():.0f} within the cell at "
            f"{format_point(points.x[:, digits.argmax()].mean(axis=1))}, so its mass matrix is "
            "singular. Use smaller cells there, or end the mesh where the weight is negligible."
        ) from error


def warn_of_idle_walls(walls: list[Wall], weight: Weight) -> None:
    """Warn of wall data that cannot act, because the weight vanishes on the whole wall."""
    for wall in walls if ranks.anywhere(weight.traces is not None) else ():
        acts = ranks.anywhere(weight.on(Side.of(wall.cell_basis, wall.facets)).any())
        if not acts and not wall.is_homogeneous and len(wall.facets):
            warn_inaccurate(
                f"{wall.name} has no effect: weight vanishes there, so no path reaches that wall. "
                "Start the mesh at a small radius, or feed the centre with source=Delta(...)."
            )


def _limits(field: Expression, basis: CellBasis, cells: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Return the limits of `field` from inside the `cells`, at the reference facet points `X`."""
    step = _INSIDE * (basis.mesh.refdom.p.mean(axis=1, keepdims=True) - X)
    points = Points(basis, cells, np.hstack([X + step, X + 2 * step]))
    near, far = np.hsplit(np.broadcast_to(field.at(points), points.shape), 2)
    limits = 2 * near - far
    return np.where(limits > _VANISHING * near, limits, 0)
