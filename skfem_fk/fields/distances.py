"""L² distances by a finer quadrature than the basis's own, whose points may be lucky ones."""

import numpy as np
from skfem import CellBasis

from ..checks.machine import CHUNK
from ..checks.types import Field
from ..elements import gauss_rule
from ..geometry.evaluation import jacobian_determinants, points_per_direction
from ..geometry.points import Points
from .expression import Expression
from .sampling import sample

_EXTRA_POINTS = 3  # per direction; the error is smallest near the basis's own points


def distances(
    basis: CellBasis, times: np.ndarray, states: np.ndarray, exact: Field, weight: Expression
) -> np.ndarray:
    """Return ‖u − exact‖ for each of `states`, in the measure `weight` dx."""
    X, weights = gauss_rule(basis.mesh.refdom, points_per_direction(basis) + _EXTRA_POINTS)
    norms = np.zeros(len(times))
    for cells in np.array_split(np.arange(basis.nelems), 1 + basis.nelems * len(weights) // CHUNK):
        points = Points(basis, cells, X)
        dx = np.abs(jacobian_determinants(basis.mesh, X, cells)) * weights
        dx = dx * np.abs(weight.at(points))
        for index, (t, u) in enumerate(zip(times, states)):
            gaps = np.abs(points.interpolate(u) - sample("exact", exact, points, t))
            scale = gaps.max() or 1.0  # the square may be out of range
            norms[index] = np.hypot(norms[index], scale * np.sqrt(np.vdot(dx, (gaps / scale) ** 2)))
    return norms
