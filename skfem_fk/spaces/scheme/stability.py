"""Keep the LDG matrix free of growing modes when the drift is strong.

L itself has no growing mode, by the maximum principle. But it is not dissipative in L² where paths
gather: at a wall that the drift runs into, at a sink, or where two drifts meet. There the upwind
flux gives a cell no inflow, and only diffusion damps its polynomial. If the cell Péclet number
|b| h / D is above about k + 1, the discrete equilibrium changes sign from point to point, and a
mode may grow. Here b is the drift, D the diffusivity, h the cell size and k the degree. No linear
scheme above first order has a maximum principle (Godunov's theorem), so no consistent term can rule
out such a mode.

Most such matrices are stable all the same, and are as accurate as the solution is smooth. So the
matrix is searched for a growing mode, and diffusion is added only if there is one: first a little,
in the cells where paths gather, and then more and more widely until the mode is gone. The added
diffusivity is a matrix with the shape of the cell, so a thin cell gets little in its thin
direction.
"""

from dataclasses import replace
from itertools import count

import numpy as np
from scipy import sparse

from ...checks.accuracy import warn_inaccurate
from ...checks.machine import TINY
from ...checks.types import Values
from ...memories.memory import Memory
from .assembly import Assembly
from .blocks import without_zeros
from .integrals import Faces
from .medium import Medium
from .spectral.growth import has_growing_mode

# The "excess" of a cell is its Péclet number divided by k + 1.
_RESOLVED = 0.5  # the excess up to which no mode grew in thousands of random spaces
_LOCAL_TARGETS = (3.0, 1.0)  # the excess to which the cells where paths gather are brought, in turn
# The number of targets 1, 1/2, 1/4, … for the excess in all cells. No known case needs more than
# one halving.
_MOST_HALVINGS = 10
_GATHERING = 0.75  # the value of −∇·b h / |b| above which paths are taken to gather in a cell
_MOST_SEARCHED_UNKNOWNS = (
    5000  # with more unknowns, only the cells near where paths gather are searched
)
_FEWEST_RINGS = 2  # the least number of rings of neighbours that are searched around those cells
# When only part of a mesh is searched, growth below this fraction of the drift's rate may be an
# artefact of cutting that part out.
_FEIGNED = 1e-5
# The relative growth of u by the last time that gives no warning. A mesh that causes any growth has
# a larger error than this anyway.
_HARMLESS_GROWTH = 0.01


def stabilised(medium: Medium) -> Assembly:
    """Return the `Assembly` of a `medium`, with diffusion added if a mode would otherwise grow."""
    if not medium.drift.any() or medium.basis.elem.degree == 0:  # degree 0 is monotone
        return Assembly(medium)
    rates, needed, excess = _drift_measures(medium)
    if excess.max() <= _RESOLVED:
        return Assembly(medium)
    # A negative Robin coefficient rightly makes u grow, so the search lets its wall reflect.
    walls = [wall for wall in medium.walls if wall.transfer.min() >= 0]
    assembly = Assembly(medium if len(walls) == len(medium.walls) else replace(medium, walls=walls))
    suspects = _gathering(assembly, rates) & (excess > _RESOLVED)
    cells = _neighbourhood(medium, suspects)
    unresolved = rates[cells][excess[cells] > _RESOLVED] * (medium.basis.elem.degree + 1)

    def grows(trial: Assembly) -> bool:
        if not len(cells):
            return False
        slowest = _FEIGNED * unresolved.min() if len(cells) < len(rates) else 0.0
        return has_growing_mode(*_local_matrices(trial, cells), unresolved, slowest)

    targets = [np.where(suspects, target, np.inf) for target in _LOCAL_TARGETS]
    targets += [np.array(0.5**step) for step in range(_MOST_HALVINGS)]
    diffusivity = medium.diffusivity
    for target in targets:
        if not (excess > target).any():
            continue
        if not grows(assembly):
            break
        shares = np.where(excess > target, 1 / target - 1 / np.maximum(excess, TINY), 0)
        diffusivity = medium.diffusivity + (shares * needed)[..., None]
        assembly = Assembly(replace(assembly.medium, diffusivity=diffusivity))
    if len(walls) < len(medium.walls):
        return Assembly(replace(medium, diffusivity=diffusivity))
    return assembly


def warn_of_added_diffusion(given: Medium, used: Medium) -> None:
    """Warn if the medium that is `used` has more diffusion than the one that was `given`."""
    if used.diffusivity is given.diffusivity:
        return
    is_changed = (used.diffusivity != given.diffusivity).any(axis=(0, 1, 3))
    degree = given.basis.elem.degree
    peclet = _drift_measures(given)[2][is_changed].max() * (degree + 1)
    warn_inaccurate(
        f"The mesh does not resolve the drift: the cell Péclet number |b| h / D reaches "
        f"{peclet:.3g}, and a mode of the matrix would grow. Diffusion was added in "
        f"{is_changed.sum():,} of {len(is_changed):,} cells, where the result is then of first "
        f"order. Refine the mesh where the drift runs into a wall or comes to rest, until that "
        f"number is below {degree + 1}."
    )


def warn_of_growth(assembly: Assembly, kappa: Values, memory: Memory, end: float) -> None:
    """Warn if a varying `kappa` makes a mode grow by the time `end`; on a small mesh only.

    Where the discrete equilibrium is negative, a sink acts as a source. Each part of the domain
    oscillates at its own frequency Im κ. The search is run twice, relative to the lowest and to the
    highest of these frequencies.
    """
    if not end or not np.ndim(kappa):
        return
    medium = assembly.medium
    degree = medium.basis.elem.degree
    breeds = any(wall.transfer.min() < 0 for wall in medium.walls)
    if not medium.drift.any() or not degree or breeds or medium.basis.N > _MOST_SEARCHED_UNKNOWNS:
        return
    rates, _, excess = _drift_measures(medium)
    if excess.max() <= _RESOLVED or excess[_gathering(assembly, rates)].max(initial=0) <= 1:
        return
    slowest = _HARMLESS_GROWTH * np.min(memory.symbol(1 / end))
    unresolved = rates[excess > _RESOLVED] * (degree + 1)
    stiffness = without_zeros(assembly.stiffness)

    def grows(frequency: float) -> bool:
        relative = kappa - kappa.real.min() - (1j * frequency if frequency else 0)
        sinks = memory.symbol(relative + TINY)  # a memory need not be defined at 0
        matrix = stiffness + medium.quadrature.weighted_mass(sinks)
        return has_growing_mode(matrix.tocsr(), medium.quadrature.mass, unresolved, slowest)

    if any(map(grows, {kappa.imag.min(), kappa.imag.max()})):
        warn_inaccurate(
            "The mesh does not resolve the drift: the cell Péclet number |b| h / D reaches "
            f"{excess.max() * (degree + 1):.3g}, and with this kappa a mode grows that should not. "
            f"Refine the mesh where the drift runs into a wall or comes to rest, until that number "
            f"is below {degree + 1}."
        )


def _drift_measures(medium: Medium) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return three measures of the drift in each cell: its rate, the D it needs, and the excess.

    The rate is |b| / h, (cells,). The diffusivity |b| h / (k + 1) that would resolve the drift is a
    matrix, (dim, dim, cells). The excess is the greatest ratio of that matrix to D, (cells,). The
    size and shape of a cell enter through a matrix S, which is h² on an interval or a square.
    """
    mesh = medium.basis.mesh
    corners = mesh.p[:, mesh.t]
    corners = corners - corners.mean(axis=1, keepdims=True)
    # S = F Fᵀ. Forming S first would lose the width of a thin cell that lies askew.
    factors = np.swapaxes(np.linalg.qr(corners.T, mode="r"), 1, 2) * np.sqrt(4 / len(mesh.t))
    shapes = factors @ factors.swapaxes(1, 2)
    drift = np.broadcast_to(medium.drift, (mesh.dim(), mesh.nelements, medium.drift.shape[-1]))
    rates = np.linalg.norm(np.linalg.inv(factors) @ drift.swapaxes(0, 1), axis=1).max(axis=1)
    scales = rates / (medium.basis.elem.degree + 1)

    # D may vary in a cell; the point with the largest trace of S D⁻¹ stands for it.
    resistivity = np.broadcast_to(
        medium.resistivity, (*shapes.T.shape, medium.resistivity.shape[-1])
    )
    worst = np.einsum("cij,ijcq->cq", shapes, resistivity).argmax(axis=1)
    resistivity = resistivity[:, :, np.arange(mesh.nelements), worst].T
    ratios = np.linalg.eigvalsh(factors.swapaxes(1, 2) @ resistivity @ factors)[:, -1]
    return rates, scales * shapes.T, scales * ratios


def _gathering(assembly: Assembly, rates: np.ndarray) -> np.ndarray:
    """Return a mask of the cells where paths gather.

    These cells keep much of what the drift brings, or have an unresolved boundary layer.
    """
    medium, (first, second) = assembly.medium, assembly.medium.pairs

    def outflow(faces: Faces) -> np.ndarray:
        speed = medium.approach(faces)
        return (speed * faces.areas * medium.weight.on(faces.side) * faces.W).sum(axis=1)

    # What one cell sends and its neighbour does not carry on stays on their facet.
    colliding = np.maximum(outflow(first) + outflow(second), 0)
    kept = -np.bincount(medium.outer.cells, outflow(medium.outer), len(rates))
    for faces in (first, second):
        kept = kept + np.bincount(faces.cells, colliding - outflow(faces), len(rates))
    gathers = kept > _GATHERING * rates * medium.quadrature.dx.sum(axis=1)
    gathers[medium.outer.cells[assembly.boundary.layer.any(axis=1)]] = True
    return gathers


def _neighbourhood(medium: Medium, suspects: np.ndarray) -> np.ndarray:
    """Return the cells to search: all of a small mesh or a line, or else rings round `suspects`."""
    basis = medium.basis
    if basis.N <= _MOST_SEARCHED_UNKNOWNS or basis.mesh.dim() == 1:
        return np.arange(basis.nelems)
    first, second = (side.cells for side in medium.pairs)
    chosen = suspects.copy()
    for ring in count():
        wider = chosen.copy()
        wider[first[chosen[second]]] = wider[second[chosen[first]]] = True
        if (wider == chosen).all() or (
            ring >= _FEWEST_RINGS and wider.sum() * basis.Nbfun > _MOST_SEARCHED_UNKNOWNS
        ):
            break
        chosen = wider
    return np.flatnonzero(chosen)


def _local_matrices(
    assembly: Assembly, cells: np.ndarray
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return K and M for the functions on `cells`, and one function that is 1 on all other cells.

    Merely taking a submatrix of K would absorb the paths that leave the `cells`, at a rate whose
    sign the mesh does not resolve either.
    """
    quadrature, size = assembly.medium.quadrature, assembly.medium.cells.size
    stiffness = without_zeros(assembly.stiffness)
    inside = (cells[:, None] * size + np.arange(size)).ravel()
    if len(inside) == quadrature.size:
        return stiffness, quadrature.mass
    outside = quadrature.constant.copy()
    outside[inside] = 0
    own = sparse.identity(quadrature.size, format="csc")[:, inside]
    span = sparse.hstack([own, sparse.csc_matrix(outside[:, None])], format="csr")
    return (span.T @ (stiffness @ span)).tocsr(), (span.T @ quadrature.mass @ span).tocsr()
