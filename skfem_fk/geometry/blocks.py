"""Join the bases of a block system into one, whose unknowns are ordered as by ``bmat``."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from skfem import CellBasis, Element, ElementComposite
from skfem.assembly import Dofs
from skfem.assembly.basis.composite_basis import CompositeBasis

from .equality import have_same_cells
from .facets import require_cell_basis


def joined_basis(given: object) -> CellBasis:
    """Check a user's basis, and return it as one `CellBasis`.

    A list of bases or a ``CompositeBasis`` becomes the basis of a composite element.
    """
    if isinstance(given, CompositeBasis):
        if given.equal_dofnum:
            raise ValueError(
                "basis was joined by @, so its parts share their unknowns. Give one of the parts, "
                "or join different fields by *."
            )
        given = given.bases
    if not isinstance(given, list | tuple) or not given:
        return require_cell_basis(given, needs_facets=False)
    blocks = [joined_basis(each) for each in given]
    for number, block in enumerate(blocks):
        if not have_same_cells(block.mesh, blocks[0].mesh):
            raise ValueError(f"basis[{number}] is on another mesh than basis[0]. Use one for all.")
    return _joined(blocks) if len(blocks) > 1 else blocks[0]


def renumbered(basis: CellBasis, numbers: np.ndarray) -> CellBasis:
    """Return a copy of `basis` in which unknown i has the number ``numbers[i]``."""
    dofs: Dofs = copy(basis.dofs)
    for name in ("nodal_dofs", "edge_dofs", "facet_dofs", "interior_dofs", "element_dofs"):
        setattr(dofs, name, numbers[getattr(dofs, name)].astype(np.int32))
    return CellBasis(basis.mesh, basis.elem, basis.mapping, quadrature=basis.quadrature, dofs=dofs)


def _joined(blocks: Sequence[CellBasis]) -> CellBasis:
    """Return the basis of the composite element of all `blocks`, numbered block by block.

    It takes the quadrature rule with the most points.
    """
    elements: list[Element] = []
    places, offset = [], 0
    for block in blocks:  # composite elements cannot be nested, so they are taken apart
        is_composite = isinstance(block.elem, ElementComposite)
        elements += block.elem.elems if is_composite else [block.elem]
        own = block.split_indices() if is_composite else [np.arange(block.N)]
        places += [offset + indices for indices in own]
        offset += block.N
    first, finest = blocks[0], max(blocks, key=lambda block: len(block.W))
    element = ElementComposite(*elements)
    basis = CellBasis(first.mesh, element, first.mapping, quadrature=finest.quadrature)
    numbers = np.empty(basis.N, int)
    numbers[np.concatenate(basis.split_indices())] = np.concatenate(places)
    return renumbered(basis, numbers)
