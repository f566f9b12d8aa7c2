"""Choose the next refinement: which cells to cut, where, and whether to raise the degree.

The cells that make most of the error are marked, as in Dörfler, "A convergent adaptive algorithm
for Poisson's equation", SIAM J. Numer. Anal. 33 (1996). Where the solution is rough they are cut.
Where it is smooth, the degree is raised in their place if that promises to reach the tolerance
with fewer unknowns. The promise takes a cell's error to fall as h^(degree + 1) when it is cut, and
like its last modes when the degree rises.

Cutting smooth cells removes their error for certain. If the error stays all the same, it was made
elsewhere, as on the way of a front that has since moved on; then the whole mesh is enriched.
"""

from dataclasses import dataclass, replace

import numpy as np
from skfem import Mesh

from ..elements import is_simplex
from ..geometry.bisection import bisected
from ..geometry.grid import Grid
from ..geometry.sheets import sheets_of, sliced
from ..geometry.subdivision import Subdivision
from .bases import Refinement
from .cuts import Cuts
from .errors.comparison import Comparison

_LEFT = 0.2  # of the error, in the cells that are not marked
_AIM = 0.4  # of the allowed error: no more is marked than it takes to get there
_TRUST = 0.3  # of the error in smooth cells: the least that cutting them must remove
_ALIKE = 1e-6  # errors this close are marked together, which keeps a symmetry
_SLIVER = 1e-3  # of a cell: a jump that is nearer a facet gets one only if it matters
_THINNEST = 4e-9  # of the domain; a thinner cell drowns in rounding
_FEWEST_DOUBLES = 1e4  # across a cell, far from the origin
# Beyond these, by dimension, the dense blocks cost more than smaller cells do.
_HIGHEST_ON_BOXES = {1: 10, 2: 8, 3: 5}
_HIGHEST_ON_SIMPLICES = {2: 6, 3: 4}


@dataclass(frozen=True)
class Plan:
    """The next `refinement`; if the blame is right, its error is at most `expected`."""

    refinement: Refinement
    expected: float


def next_plan(comparison: Comparison, allowed: np.ndarray, expected: float) -> Plan | None:
    """Plan a finer refinement, if there is one; `expected` is from the plan for the present one."""
    refinement, groups = comparison.refinement, _Groups(comparison, allowed)
    errors = groups.smooth + groups.rough
    excess = (comparison.errors / allowed)[comparison.is_meaningful].max()
    if excess * errors[groups.is_thin].sum() > errors.sum():
        return None
    aim = errors.sum() * _AIM / excess
    is_marked = _largest(errors, leaving=max(_LEFT * errors.sum(), aim))
    is_misled, expected = comparison.error > expected, np.inf

    raised = replace(refinement, degree=refinement.degree + 1)
    if refinement.degree < _highest_degree(groups.mesh) and (
        is_misled
        or refinement.degree == 0
        or groups.promise(raised, groups.left, aim) < groups.promise(refinement, groups.smooth, aim)
    ):
        refinement, is_marked = raised, is_marked & (groups.rough > groups.smooth)
    elif is_misled:
        is_marked[:] = True
    elif groups.smooth.sum() > groups.rough.sum():
        expected = comparison.error * (1 - _TRUST * groups.smooth[is_marked].sum() / errors.sum())

    if (is_marked := (is_marked | groups.has_jump) & ~groups.is_thin).any():
        refinement = replace(
            refinement, subdivision=refinement.subdivision.then(groups.cut(is_marked))
        )
    return None if refinement is comparison.refinement else Plan(refinement, expected)


class _Groups:
    """What is cut together: a triangle or a tetrahedron alone, or a sheet of boxes.

    Attributes
    ----------
    smooth, left, rough
        The parts of the error that each group makes, as in `Blame`; `rough` includes the data's.
    is_thin, has_jump
        Whether it is too thin to be cut, and whether the data say where.
    """

    def __init__(self, comparison: Comparison, allowed: np.ndarray) -> None:
        self.mesh = mesh = comparison.refinement.subdivision.mesh
        self.periodic, self.on_simplices = comparison.space.periodic, is_simplex(mesh.refdom)
        cells = np.arange(mesh.nelements)[None]
        self.numbers = cells if self.on_simplices else sheets_of(mesh, self.periodic)
        thinnest = max(
            _THINNEST * np.ptp(mesh.p, axis=1).max(),
            _FEWEST_DOUBLES * np.spacing(np.abs(mesh.p).max()),
        )
        grid = Grid.of(mesh)
        cuts = Cuts.on_grid(grid, comparison, thinnest) if grid else Cuts.none(self.numbers.shape)
        self.places = np.nan_to_num(cuts.places, nan=0.5)

        smooth, left, rough, data = _worst_blame(comparison, allowed)
        self.smooth, self.left = self._sum(smooth), self._sum(left)
        self.rough = self._sum(rough + data * cuts.shares)
        self.is_thin = self._sum(self._widths() < thinnest) > 0
        self.has_jump = self._sum(np.abs(cuts.places - 0.5) < 0.5 - _SLIVER) > 0

    def promise(self, refinement: Refinement, errors: np.ndarray, aim: float) -> float:
        """Return the unknowns at which the groups' `errors` on `refinement` would add up to `aim`.

        The cheapest way cuts each into (error / level)^(1 / (order + dim)) pieces along an edge.
        """
        order, dim = refinement.degree + 1, self.mesh.dim() if self.on_simplices else 1
        pieces, level = np.ones(len(errors)), errors.max()
        while (errors / pieces**order).sum() > aim:
            level /= 2
            pieces = np.maximum(errors / level, 1) ** (1 / (order + dim))
        growth = np.mean(pieces[self.numbers] ** dim)
        return float(refinement.unknowns * growth ** (self.mesh.dim() / dim))

    def cut(self, is_marked: np.ndarray) -> Subdivision:
        if self.on_simplices:
            return bisected(self.mesh, is_marked, self.periodic)
        return sliced(self.mesh, np.where(is_marked[self.numbers], self.places, 1))

    def _sum(self, parts: np.ndarray) -> np.ndarray:
        return np.bincount(self.numbers.ravel(), parts.ravel())

    def _widths(self) -> np.ndarray:
        centre = self.mesh.refdom.p.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(self.mesh.mapping().DF(centre)[..., 0], axis=0)
        return lengths.min(axis=0) if self.on_simplices else lengths


def _worst_blame(comparison: Comparison, allowed: np.ndarray) -> list[np.ndarray]:
    """Return the most that each cell does to any state, in units of its `allowed` error."""
    worst = [np.zeros(1)] * 4
    for n in np.flatnonzero(comparison.is_meaningful & (comparison.errors > _AIM * allowed)):
        blame = comparison.blames[n]
        parts = blame.smooth, blame.left, blame.rough, blame.data
        worst = [np.maximum(old, new / allowed[n]) for old, new in zip(worst, parts)]
    return worst


def _largest(parts: np.ndarray, leaving: float) -> np.ndarray:
    """Mark the largest `parts` until the rest add up to `leaving`; equal ones are treated alike."""
    ordered = np.sort(parts)
    least = ordered[np.searchsorted(np.cumsum(ordered), leaving)]
    return parts >= least * (1 - _ALIKE)


def _highest_degree(mesh: Mesh) -> int:
    return (_HIGHEST_ON_SIMPLICES if is_simplex(mesh.refdom) else _HIGHEST_ON_BOXES)[mesh.dim()]
