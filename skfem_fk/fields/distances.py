"""L² distances by a finer quadrature than the basis's own, whose points may be lucky ones."""

from typing import Any

import numpy as np

from ..elements import gauss_rule
from ..geometry.evaluation import jacobian_determinants, points_per_direction
from ..geometry.points import Points
from .sampling import sample

_CHUNK = 500_000  # points


def distances(basis: Any, times: np.ndarray, states: np.ndarray, exact: Any) -> np.ndarray:
    X, weights = gauss_rule(basis.mesh.refdom, points_per_direction(basis) + 3)
    norms = np.zeros(len(times))
    for cells in np.array_split(np.arange(basis.nelems), 1 + basis.nelems * len(weights) // _CHUNK):
        points = Points(basis, cells, X)
        dx = np.abs(jacobian_determinants(basis.mesh, X, cells)) * weights
        for index, (t, u) in enumerate(zip(times, states)):
            gaps = np.abs(points.interpolate(u) - sample("exact", exact, points, t))
            scale = gaps.max() or 1.0  # the square may be out of range
            norms[index] = np.hypot(norms[index], scale * np.sqrt(np.vdot(dx, (gaps / scale) ** 2)))
    return norms
