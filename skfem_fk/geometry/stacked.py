"""One scalar basis, repeated for each of several species."""

import numpy as np
from skfem import CellBasis
from skfem.assembly.basis.composite_basis import CompositeBasis


class Stacked(CompositeBasis):
    """One scalar basis repeated for each species in `names`, like scikit-fem's ``basis * basis``.

    The unknowns are ordered species by species.
    """

    def __init__(self, scalar: CellBasis, names: tuple[str, ...]) -> None:
        super().__init__(*[scalar] * len(names))
        self.names, self.mesh, self.mapping = names, scalar.mesh, scalar.mapping
        self.elem = scalar.elem

    def split_bases(self) -> list[CellBasis]:
        return list(self.bases)

    def split_indices(self) -> list[np.ndarray]:
        return np.split(np.arange(self.N), len(self.names))


def unstacked(basis: CellBasis) -> CellBasis:
    """Return the basis of one species; any other basis is returned as it is."""
    return basis.bases[0] if isinstance(basis, Stacked) else basis


def stacked_like(scalar: CellBasis, basis: CellBasis) -> CellBasis:
    """Return `scalar` repeated for the species of `basis`, or `scalar` itself if it has none."""
    return Stacked(scalar, basis.names) if isinstance(basis, Stacked) else scalar
