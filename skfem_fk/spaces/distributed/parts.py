"""Find how one MPI rank's cells lie in the whole mesh: its shared unknowns and true boundaries.

A cut is a facet between the cells of two ranks. To scikit-fem it is a boundary facet like any
other, so the cuts have to be found here.
"""

from copy import copy
from typing import Any

import numpy as np
from skfem import CellBasis

from ...checks import ranks
from ...geometry.periodic import side_facets
from ...linalg import SharedUnknowns
from ..stated.boundaries import SIDE_NAMES, MeshPart

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # the hash's multiplier: odd, with random-looking bits
_SPARE_BITS = np.uint64(12)  # the bits dropped from a 64-bit hash, so that it fits a double


def shared_unknowns(basis: CellBasis, comm: Any) -> SharedUnknowns:
    """Return the `SharedUnknowns` of a basis whose ``dofs`` came from ``Dofs.decompose``."""
    if not basis.elem.nodal_dofs or basis.basis[0][0].ndim > 2 or len(basis.basis[0]) > 1:
        raise ValueError(
            "comm needs one scalar field with values at the vertices, such as ElementTetP2; "
            f"basis has {type(basis.elem).__name__}. Use such an element, or leave out comm."
        )
    ranks.require_same("The element of basis", type(basis.elem).__name__)
    try:
        numbers = basis.dofs.l2g(np.arange(basis.N))
    except AttributeError:
        if comm.size > 1:
            raise ValueError(
                "comm needs each rank's own part of the mesh, and basis is a whole one. Get mesh "
                "and dofs from skfem.Dofs.decompose, and give Basis(mesh, element, dofs=dofs)."
            ) from None
        numbers = np.arange(basis.N)
    shared = SharedUnknowns(comm, numbers)
    if shared.count != ranks.largest(numbers.max()) + 1:
        raise ValueError(
            "The parts of the ranks of comm do not make up the mesh. Decompose it with this very "
            "comm; a cache that was written for another number of ranks must be deleted."
        )
    return shared


def as_part(basis: CellBasis, shared: SharedUnknowns) -> CellBasis:
    """Return a copy of `basis` whose mesh has a `MeshPart`, which tells its cuts from its walls."""
    mesh, cuts = copy(basis.mesh), cut_facets(basis, shared)
    outer = np.setdiff1d(mesh.boundary_facets(), cuts)
    sides: dict[str, np.ndarray] = {}
    for axis in range(len(mesh.p)):
        box = side_facets(mesh, axis)
        sides |= dict(zip(SIDE_NAMES[axis], (np.intersect1d(each, outer) for each in box)))
    ranks.require_same("The names of the mesh's boundaries", list(map(str, mesh.boundaries or ())))
    named: dict[Any, np.ndarray] = mesh.boundaries or sides
    groups = {None: outer, **named}
    is_known = ranks.anywhere(np.array([len(each) > 0 for each in groups.values()]))
    mesh.part = MeshPart(cuts, sides, {name for name, known in zip(groups, is_known) if known})
    part = copy(basis)
    part.mesh = mesh
    return part


def cut_facets(basis: CellBasis, shared: SharedUnknowns) -> np.ndarray:
    """Return the facets that this rank shares with another rank.

    All vertices of such a facet are shared, but that can also hold for a facet on the true
    boundary. So the ranks count how many of them have each candidate, and store the count at its
    lowest-numbered vertex. Candidates with the same lowest vertex take turns, in the order of their
    hash keys.
    """
    unknowns = basis.nodal_dofs[0][basis.mesh.facets]
    is_shared = shared.summed(np.ones(basis.N)) > 1
    waiting = np.flatnonzero(is_shared[unknowns].all(axis=0))
    numbers = shared.numbers[unknowns[:, waiting]]
    lowest, keys = unknowns[numbers.argmin(axis=0), waiting], _keys(numbers)
    cuts = np.empty(0, int)
    while ranks.anywhere(len(waiting) > 0):
        np.maximum.at(highest := np.zeros(basis.N), lowest, keys)
        has_turn = keys == shared.largest(highest)[lowest]
        counts = shared.summed(np.bincount(lowest[has_turn], minlength=basis.N))
        cuts = np.append(cuts, waiting[has_turn & (counts[lowest] > 1)])
        waiting, lowest, keys = waiting[~has_turn], lowest[~has_turn], keys[~has_turn]
    return np.sort(cuts)


def _keys(numbers: np.ndarray) -> np.ndarray:
    """Return a hash of each column's set of `numbers`, as a double."""
    keys = np.zeros(numbers.shape[1], np.uint64)
    for row in np.sort(numbers, axis=0).astype(np.uint64):
        keys = (keys ^ (keys >> _SPARE_BITS) ^ row) * _MIXER
    return (keys >> _SPARE_BITS).astype(float)
