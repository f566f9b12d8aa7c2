"""Choose the next refinement: which cells to cut, where, and whether to raise the degree.

The cells that make most of the error are marked, as in Dörfler, "A convergent adaptive algorithm
for Poisson's equation", SIAM J. Numer. Anal. 33 (1996). Where the solution is rough they are cut.
Where it is smooth, the degree is raised in their place if that promises to reach the tolerance
with fewer unknowns. The promise takes a cell's error to fall as h^(degree + 1) when it is cut, and
like its last modes when the degree rises.

Cutting smooth cells removes their error for certain. If the error stays all the same, it was made
elsewhere, as on the way of a front that has since moved on. Then the whole mesh is enriched, for as
long as the error falls faster than the unknowns grow.
"""

from dataclasses import dataclass, replace

import numpy as np
from skfem import Mesh

from ..elements import is_simplex
from ..geometry.grid import Grid
from ..geometry.refining.bisection import bisected
from ..geometry.refining.sheets import sheets_of, sliced
from ..geometry.refining.subdivision import Subdivision
from .bases import Refinement
from .cuts import Cuts
from .errors.comparison import Comparison

_UNMARKED = 0.2  # Dörfler's parameter: the share of the error in the cells that are not marked
# The share of the allowed error that a round aims at. With 1, mesh_cases.py does a fifth worse.
_AIM = 0.4
# Cutting smooth cells must leave at most this share of the error; see test_a_front_that_has_moved.
_PROGRESS = 0.85
# The least width of a cell as a share of the domain, since thinner cells are lost to rounding; see
# test_a_peak_is_not_refined_into_rounding.
_THINNEST = 4e-9
# The fewest floating-point numbers across a cell; see test_cells_far_from_the_origin.
_FEWEST_DOUBLES = 1e4
# The highest degree, by dimension. Beyond it, the dense blocks cost more than smaller cells do.
_HIGHEST_ON_BOXES = {1: 10, 2: 8, 3: 5}
_HIGHEST_ON_SIMPLICES = {2: 6, 3: 4}


@dataclass(frozen=True)
class Plan:
    """The next `refinement`, and the largest error that is `expected` there if the plan works.

    It `is_global` if it enriches the whole mesh, rather than the marked cells.
    """

    refinement: Refinement
    expected: float = np.inf
    is_global: bool = False


def next_plan(comparison: Comparison, allowed: np.ndarray, plan: Plan) -> Plan | None:
    """Return the plan for a finer refinement, or None if nothing can be refined.

    `comparison` is the outcome of the last `plan`, and `allowed` holds each state's allowed error.
    """
    refinement = plan.refinement
    groups = _Groups(comparison, allowed)
    has_failed = comparison.error > plan.expected
    is_global = not has_failed if plan.is_global else has_failed
    is_marked = groups.largest()
    expected = np.inf

    raised = replace(refinement, degree=refinement.degree + 1)
    if refinement.degree < _highest_degree(groups.mesh) and (
        is_global
        or refinement.degree == 0
        or groups.promise(raised, groups.left) < groups.promise(refinement, groups.smooth)
    ):
        refinement, is_marked = raised, is_marked & (groups.rough > groups.smooth)
    elif is_global:
        is_marked[:] = True
    elif groups.smooth.sum() > groups.rough.sum():
        expected = _PROGRESS * comparison.error

    if (is_marked := is_marked & ~groups.is_thin).any():
        refinement = replace(
            refinement, subdivision=refinement.subdivision.then(groups.cut(is_marked))
        )
    if is_global:
        expected = comparison.error * plan.refinement.unknowns / refinement.unknowns
    return None if refinement is plan.refinement else Plan(refinement, expected, is_global)


class _Groups:
    """The groups of cells that are cut together: a simplex alone, or a sheet (layer) of boxes.

    Attributes
    ----------
    smooth, left, rough
        The parts of the error that each group makes, as in `Blame`; `rough` includes the data's.
    aim
        What the errors of all groups may add up to.
    is_thin
        Whether each group is too thin to be cut.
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
        excess = (comparison.errors / allowed)[comparison.is_meaningful].max()
        self.aim = (self.smooth + self.rough).sum() * _AIM / excess

    def largest(self) -> np.ndarray:
        """Return a mask of the simplices, or layers of boxes, to refine: Dörfler's marking.

        They make most of the error, but no more are marked than it takes to bring it down to `aim`.
        """
        errors = self.smooth + self.rough
        ordered = np.sort(errors)
        unmarked_error = max(_UNMARKED * errors.sum(), self.aim)
        return errors >= ordered[np.searchsorted(np.cumsum(ordered), unmarked_error)]

    def promise(self, refinement: Refinement, errors: np.ndarray) -> float:
        """Predict the number of unknowns at which `refinement`, split further, would meet `aim`.

        `errors` has an entry for each simplex, or layer of boxes, and their sum is to fall to
        `aim`. The cheapest way splits each into (error / level)^(1 / (order + dim)) parts along an
        edge.
        """
        order, dim = refinement.degree + 1, self.mesh.dim() if self.on_simplices else 1
        pieces, level = np.ones(len(errors)), errors.max()
        while (errors / pieces**order).sum() > self.aim:
            level /= 2
            pieces = np.maximum(errors / level, 1) ** (1 / (order + dim))
        growth = np.mean(pieces[self.numbers] ** dim)
        return float(refinement.unknowns * growth ** (self.mesh.dim() / dim))

    def cut(self, is_marked: np.ndarray) -> Subdivision:
        """Return the finer mesh in which the marked cells are split, as a `Subdivision`.

        On simplices, `is_marked` has an entry for each cell, and those are bisected. On boxes, it
        has one for each layer of cells across the mesh. A marked layer is split in two as a whole,
        so that the mesh stays conforming: at a jump or point mass of the data, or else in the
        middle.
        """
        if self.on_simplices:
            return bisected(self.mesh, is_marked, self.periodic)
        return sliced(self.mesh, np.where(is_marked[self.numbers], self.places, 1))

    def _sum(self, parts: np.ndarray) -> np.ndarray:
        """Return the sum of `parts`, (directions, cells), over each simplex or layer of boxes."""
        return np.bincount(self.numbers.ravel(), parts.ravel())

    def _widths(self) -> np.ndarray:
        """Return each cell's width along its reference axes; for a simplex, only the least."""
        centre = self.mesh.refdom.p.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(self.mesh.mapping().DF(centre)[..., 0], axis=0)
        return lengths.min(axis=0) if self.on_simplices else lengths


def _worst_blame(comparison: Comparison, allowed: np.ndarray) -> list[np.ndarray]:
    """Return the parts of a `Blame`, each at its largest over the states, in units of `allowed`.

    The parts are the error that a higher degree would remove, what the next degree would leave of
    that, the error that needs smaller cells, and the error from the quadrature of the data. States
    that are accurate enough are left out.
    """
    worst = [np.zeros(1)] * 4
    for n in np.flatnonzero(comparison.is_meaningful & (comparison.errors > _AIM * allowed)):
        blame = comparison.blames[n]
        parts = blame.smooth, blame.left, blame.rough, blame.data
        worst = [np.maximum(old, new / allowed[n]) for old, new in zip(worst, parts)]
    return worst


def _highest_degree(mesh: Mesh) -> int:
    return (_HIGHEST_ON_SIMPLICES if is_simplex(mesh.refdom) else _HIGHEST_ON_BOXES)[mesh.dim()]
