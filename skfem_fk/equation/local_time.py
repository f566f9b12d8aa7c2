"""The local time ℓ of a path on a wall (a boundary), which measures their contact.

The equation for E[exp(−p ℓ)] has the extra term p B on its left side. B is the matrix of <w n·Dn u,
v> on the wall, with the space's weight w, the normal n and the diffusivity D.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from skfem import asm

from .. import forms
from ..checks.types import Name
from ..core.system import System
from ..core.terms import Term, path_rate
from ..geometry.facets import FacetSide
from ..linalg import SparseMap
from ..spaces.discrete.discontinuous import Discontinuous
from ..spaces.discrete.discretisation import Discretisation
from ..spaces.discrete.generated import Generated
from ..spaces.stated.boundaries import outer_facets


def with_local_time(system: System, space: Discretisation, wall: Name) -> System:
    """Return `system` with the term p B, which makes the local time on `wall` its functional."""
    contact = SparseMap(contact_matrix(space, wall), system.matrices.quadrature)
    return replace(system, left=(*system.left, Term(path_rate, contact)))


def contact_matrix(space: Discretisation, wall: Name) -> sparse.csr_matrix:
    """Return the matrix that K gains if the Robin coefficient of `wall` grows by n·Dn.

    Here n is the normal, and D the diffusivity.
    """
    if space.generator is None:
        raise TypeError(
            "LocalTime needs the walls of LDG or Continuous; an Operator has none, nor has Levy."
        )
    blocks = [_on_wall(part, wall) for part in space.parts if isinstance(part, Generated)]
    matrix = sparse.block_diag(blocks, format="csr")
    if not matrix.count_nonzero():
        raise ValueError(
            f"LocalTime({wall!r}) needs a wall that reflects, wholly or in part; a path never "
            "stays on a Dirichlet wall, or reaches one where the weight vanishes. Use robin=."
        )
    return space.restrict_matrix(matrix)


def _on_wall(space: Generated, wall: Name) -> sparse.csr_matrix:
    """Return the block of `contact_matrix` for one part of a space, without Dirichlet facets."""
    medium, faces = space.medium, space.medium.outer
    fixed = np.concatenate([[], *(each.facets for each in medium.walls if each.is_dirichlet)])
    facets = np.setdiff1d(outer_facets(wall, space.basis.mesh, space.periodic), fixed)
    conduction = medium.trace(medium.diffusivity, faces)
    across = np.einsum("i...,ij...,j...->...", faces.normals, conduction, faces.normals)
    factor = np.isin(faces.side.facets, facets)[:, None] * across * medium.weight.on(faces.side)
    if isinstance(space, Discontinuous):
        factor = factor * space.wall_fluxes.assembly.boundary.hold
    basis = FacetSide(faces.side)
    return asm(forms.mass, basis, weight=np.broadcast_to(factor, basis.dx.shape))
