"""Choose the next stage: which cells to cut, where, and whether to raise the degree.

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
from .comparison import Comparison
from .jumps import scan
from .mending import INSET
from .stage import Stage

_LEFT = 0.2  # of the error, in the cells that are not marked
_AIM = 0.4  # of the allowed error: no more is marked than it takes to get there
_TRUST = 0.3  # of the error in smooth cells: the least that cutting them must remove
_THINNEST = 1e-9  # of the largest coordinate; a thinner cell drowns in rounding
# Beyond these, by dimension, the dense blocks cost more than smaller cells do.
_HIGHEST_ON_BOXES = {1: 10, 2: 8, 3: 5}
_HIGHEST_ON_SIMPLICES = {2: 6, 3: 4}


@dataclass(frozen=True)
class Plan:
    """The next `stage`; if the blame is right, its error is at most `expected`."""

    stage: Stage
    expected: float


def next_plan(comparison: Comparison, allowed: np.ndarray, expected: float) -> Plan | None:
    """Plan a finer stage, if there is one; `expected` is from the plan for the present one."""
    stage = comparison.stage
    mesh, periodic = stage.subdivision.mesh, comparison.space.periodic
    smooth, left, rough, data = _worst_blame(comparison, allowed)
    grid = Grid.of(mesh)
    directions, places = _cuts_for_data(comparison, grid, smooth.shape)
    rough = rough + data * directions

    # What is cut together: a triangle or a tetrahedron alone, or a sheet of boxes.
    on_simplices = is_simplex(mesh.refdom)
    groups = np.arange(mesh.nelements)[None] if on_simplices else sheets_of(mesh, periodic)
    smooth, left, rough, is_thin, members = (
        np.bincount(groups.ravel(), each.ravel())
        for each in (smooth, left, rough, _is_thin(mesh), np.ones(groups.shape))
    )
    total = (smooth + rough).sum()
    aim = total * _AIM / (comparison.errors / allowed)[comparison.is_meaningful].max()
    is_marked = _largest(smooth + rough, leaving=max(_LEFT * total, aim))
    expected_next = comparison.error * (1 - _TRUST * smooth[is_marked].sum() / total)
    is_misled = comparison.error > expected

    highest = (_HIGHEST_ON_SIMPLICES if on_simplices else _HIGHEST_ON_BOXES)[mesh.dim()]
    if stage.degree < highest:
        raised = replace(stage, degree=stage.degree + 1)
        is_cheaper = _promise(raised, left, members, aim) < _promise(stage, smooth, members, aim)
        if is_cheaper or is_misled or not stage.degree:
            stage, is_marked = raised, is_marked & (rough > smooth)
    elif is_misled:
        is_marked[:] = True
    if (is_marked := is_marked & (is_thin == 0)).any():
        if on_simplices:
            finer = bisected(mesh, is_marked, periodic)
        else:
            finer = sliced(mesh, np.where(is_marked[groups], _shared(places, groups, grid), 1))
        stage = replace(stage, subdivision=stage.subdivision.then(finer))
    is_testable = stage.degree == comparison.stage.degree and smooth.sum() > rough.sum()
    return (
        None if stage is comparison.stage else Plan(stage, expected_next if is_testable else np.inf)
    )


def _worst_blame(comparison: Comparison, allowed: np.ndarray) -> list[np.ndarray]:
    """Return the most that each cell does to any state, in units of its `allowed` error."""
    worst = [np.zeros(1)] * 4
    for n in np.flatnonzero(comparison.is_meaningful & (comparison.errors > _AIM * allowed)):
        blame = comparison.blame(int(n))
        parts = blame.smooth, blame.left, blame.rough, blame.data
        worst = [np.maximum(old, new / allowed[n]) for old, new in zip(worst, parts)]
    return worst


def _largest(parts: np.ndarray, leaving: float) -> np.ndarray:
    """Mark the largest `parts` until the rest add up to `leaving`; equal ones are treated alike."""
    ordered = np.sort(parts)
    least = ordered[np.searchsorted(np.cumsum(ordered), leaving)]
    return parts >= least * (1 - INSET)


def _promise(stage: Stage, errors: np.ndarray, members: np.ndarray, aim: float) -> float:
    """Return the unknowns at which the `errors` of groups with so many `members` add up to `aim`.

    The cheapest way cuts each into (error / level)^(1 / (order + dim)) pieces along an edge.
    """
    mesh, order = stage.subdivision.mesh, stage.degree + 1
    dim = mesh.dim() if is_simplex(mesh.refdom) else 1  # in which a group is cut
    pieces, level = np.ones(len(errors)), errors.max()
    while (errors / pieces**order).sum() > aim:
        level /= 2
        pieces = np.maximum(errors / level, 1) ** (1 / (order + dim))
    return stage.unknowns * np.average(pieces**dim, weights=members) ** (mesh.dim() / dim)


def _is_thin(mesh: Mesh) -> np.ndarray:
    """Tell along which directions a cell cannot be cut again, (directions, cells)."""
    centre = mesh.refdom.p.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(mesh.mapping().DF(centre)[..., 0], axis=0)
    lengths = lengths.min(axis=0)[None] if is_simplex(mesh.refdom) else lengths
    return lengths < _THINNEST * np.abs(mesh.p).max()


def _cuts_for_data(
    comparison: Comparison, grid: Grid | None, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each direction's share in a cell's rough data, and where on a grid these jump.

    Both are (directions, cells). A place is a share of the cell's width, or NaN.
    """
    places = np.full(shape, np.nan)
    if grid is None:
        return np.full(shape, 1 / shape[0]), places
    low, high = (
        np.array([edges[index + end] for edges, index in zip(grid.edges, grid.index)])
        for end in (0, 1)
    )
    variations = np.zeros(shape)
    for x in comparison.stage.task.point_masses.values():  # each leaves a kink
        places = np.fmin(places, _within(x[:, None], low, high))
    for rough in comparison.rough_data:
        cells = comparison.cells_of(rough)
        jumps, varies = scan(rough.function, rough.corners.min(axis=2), rough.corners.max(axis=2))
        jumps = _within(jumps, low[:, cells], high[:, cells])
        places[:, cells] = np.where(np.isnan(jumps), places[:, cells], jumps)
        variations[:, cells] += varies / np.maximum(varies.sum(axis=0), np.finfo(float).tiny)
    variations[:, ~variations.any(axis=0)] = 1
    shares = variations / variations.sum(axis=0)
    shares, places = (np.take_along_axis(each, grid.direction, axis=0) for each in (shares, places))
    return shares, places


def _within(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    places = (x - low) / (high - low)
    return np.where((places > INSET) & (places < 1 - INSET), places, np.nan)


def _shared(places: np.ndarray, sheets: np.ndarray, grid: Grid | None) -> np.ndarray:
    """Return one reference coordinate for each sheet: a jump's, or else the middle."""
    chosen = np.full(sheets.max() + 1, 0.5)
    chosen[sheets[~np.isnan(places)]] = places[~np.isnan(places)]
    return (
        chosen[sheets]
        if grid is None
        else np.where(grid.reversed, 1 - chosen[sheets], chosen[sheets])
    )
