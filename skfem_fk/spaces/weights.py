"""The weight w of the measure w dx, in the cells and on their facets.

The weight may jump across a facet, so each cell needs its own limit there. It is read at two
points just inside, and extrapolated: w(0) = 2 w(ε) − w(2ε) + O(ε²).
"""

from dataclasses import dataclass

import numpy as np
from skfem import CellBasis

from ..checks.types import Field
from ..fields.sampling import sample
from ..geometry.periodic import format_point
from ..geometry.points import Points
from ..geometry.sides import Side, paired_sides
from .walls import open_facets

_INSIDE = 1e-7  # ε, of a cell's size: its square is rounding, but coordinates still resolve it


@dataclass(frozen=True)
class Weight:
    values: np.ndarray  # (cells or 1, points or 1)
    traces: np.ndarray | None = None  # (cells, their facets, points), if it varies within cells

    def on(self, side: Side) -> np.ndarray:
        """Return it on facets, (facets or 1, points or 1)."""
        if self.traces is not None:
            return self.traces[side.cells, side.local]
        return self.values if len(self.values) == 1 else self.values[side.cells]


def read_weight(field: Field, basis: CellBasis, axes: tuple[int, ...]) -> Weight:
    points = Points(basis)
    values = sample("weight", field, points)
    if np.iscomplexobj(values):
        raise TypeError("weight must be real; only kappa and the data may be complex.")
    if values.min() <= 0:
        cell, point = np.unravel_index(values.argmin(), values.shape)
        raise ValueError(
            f"weight must be positive inside the mesh, but is {values.min():g} at "
            f"{format_point(points.x[:, cell, point])}. It may vanish on the boundary only, so "
            "start a radial mesh at r = 0."
        )
    if (values == values[:, :1]).all():
        return Weight(values[:, :1].copy())
    sides = [*paired_sides(basis, axes), Side.of(basis, open_facets(basis.mesh, axes))]
    traces = np.zeros((basis.nelems, basis.mesh.refdom.nfacets, len(sides[0].rule[1])))
    for side in sides:
        X, placement = side.placements
        for index in range(X.shape[1]):
            cells, local = side.cells[placement == index], side.local[placement == index]
            traces[cells, local] = _limits(field, basis, cells, X[:, index])
    return Weight(values.copy(), traces)


def _limits(field: Field, basis: CellBasis, cells: np.ndarray, X: np.ndarray) -> np.ndarray:
    step = _INSIDE * (basis.mesh.refdom.p.mean(axis=1, keepdims=True) - X)
    points = Points(basis, cells, np.hstack([X + step, X + 2 * step]))
    near, far = np.hsplit(np.broadcast_to(sample("weight", field, points), points.shape), 2)
    return np.maximum(2 * near - far, 0)
