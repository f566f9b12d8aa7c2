"""Find a function that the quadrature points of a basis sample badly.

A function reaches the scheme only through its values at those points, so a peak between two of
them is lost, and one on top of them is inflated. The measure is the function's amount,

    A = Σ over the cells of |∫ f|,

by the basis's rule and by a finer one. Errors of opposite sign along a jump cancel in A, as they
do in the solution, but a source and a sink do not hide each other.

To be cheap, a second rule of any accuracy first shows in which cells the integral is in doubt, and
only those get the fine rule.
"""

from collections.abc import Mapping

import numpy as np
from skfem import CellBasis

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Field
from ..elements import gauss_rule
from ..geometry.evaluation import points_per_direction
from ..geometry.points import Points
from .sampling import sample

_TOLERATED = 0.01  # of the amount
_NEGLIGIBLE = _TOLERATED / 10  # what the cells that get no fine rule may be in doubt, together
_SCREENING_POINTS = 10_000  # on the whole mesh; a fraction of a millisecond
_FINE_POINTS = 100_000  # on all doubtful cells; enough to place a jump to well within _TOLERATED
_MOST_PER_DIRECTION = 500  # the rule itself takes time to build


def warn_unresolved(
    fields: Mapping[str, Field], basis: CellBasis, t: float | None = None, weight: Field = 1
) -> None:
    """Warn of each of the named `fields` whose amount the quadrature gets wrong by over 1 %.

    A function that takes a time is read at `t`. The measure is `weight` dx.
    """
    for name, field in fields.items():
        if message := unresolved(name, field, basis, t, weight):
            warn_inaccurate(message)


def unresolved(
    name: str, field: Field, basis: CellBasis, t: float | None = None, weight: Field = 1
) -> str | None:
    """Return the text of the warning for one field, if it deserves one."""
    if not _holds_function(field) or basis.mapping is not basis.mesh.mapping():
        return None
    volumes, own_count = basis.dx.sum(axis=1), points_per_direction(basis)

    def integrals(cells: np.ndarray | None, count: int) -> tuple[np.ndarray, float]:
        """Return ∫ f in each of `cells`, and ∫ |f| over all of them."""
        X, weights = gauss_rule(basis.mesh.refdom, count)
        points = Points(basis, cells, X)
        density = sample(name, field, points, t) * sample("weight", weight, points)
        return _integrals(density, weights, volumes[points.selection])

    try:
        points = Points(basis)
        density = sample(name, field, points, t) * sample("weight", weight, points)
        own, size = _integrals(density, basis.W, volumes)
        screened, screened_size = integrals(None, _screening_count(basis, own_count))
        doubtful = _largest(np.abs(screened - own), leaving=_NEGLIGIBLE * size)
        if not len(doubtful):
            return None
        count = _affordable_count(_FINE_POINTS / len(doubtful), basis)
        fine, fine_size = integrals(doubtful, max(count, own_count + 2))
    except Exception:  # a function need only work where and when the scheme calls it
        return None

    better = own.astype(np.result_type(own, fine))
    better[doubtful] = fine
    found, right = np.abs(own).sum(), np.abs(better).sum()
    # ∫ |f| is the scale, since f may change sign within each cell and leave no amount.
    if abs(found - right) <= _TOLERATED * max(min(size, screened_size), fine_size, right):
        return None
    return (
        f"{name} varies too fast for the mesh: the quadrature points give it an integral of "
        f"size {found:.3g}, and a finer rule gives {right:.3g}. Refine the mesh there, by hand "
        "or with mesh_tol= when you solve. Put jumps on facets; a point mass is a Delta."
    )


def _holds_function(field: Field) -> bool:
    if isinstance(field, Mapping):
        return any(_holds_function(part) for part in field.values())
    return callable(field)


def _integrals(
    density: np.ndarray, weights: np.ndarray, volumes: np.ndarray
) -> tuple[np.ndarray, float]:
    """Treat the cells as affine; that changes the measure a little, and alike for all rules."""
    density, shares = np.broadcast_to(density, (len(volumes), len(weights))), weights / sum(weights)
    return density @ shares * volumes, float(np.abs(density) @ shares @ volumes)


def _screening_count(basis: CellBasis, own_count: int) -> int:
    """Two rules of even counts agree on a jump anywhere near the middle, so the parity differs."""
    count = max(_affordable_count(_SCREENING_POINTS / basis.nelems, basis), own_count - 1, 1)
    return count + 1 if (count - own_count) % 2 == 0 else count


def _affordable_count(points_per_cell: float, basis: CellBasis) -> int:
    return min(int(points_per_cell ** (1 / basis.mesh.dim())), _MOST_PER_DIRECTION)


def _largest(doubts: np.ndarray, leaving: float) -> np.ndarray:
    """Return the fewest cells without which the `doubts` add up to at most `leaving`."""
    order = np.argsort(doubts)
    return order[np.cumsum(doubts[order]) > leaving]
