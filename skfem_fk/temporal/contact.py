"""The local time ℓ on a wall. E[exp(−p ℓ)] has the stiffness K + p B, with B = <w n·Dn u, v>."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..linalg import Matrices, radius

_BARRIERS = 100.0 ** np.arange(1, 9)  # in units of K / B; the error of a wall falls like 1 / p


@dataclass(frozen=True)
class Contact:
    """B is the `matrix`, and no eigenvalue of M⁻¹ B exceeds `bound`."""

    matrix: sparse.csr_matrix
    bound: float

    @classmethod
    def of(cls, matrix: sparse.csr_matrix, matrices: Matrices) -> "Contact":
        return cls(matrix, radius(matrix, matrices.quadrature))

    def added(self, matrices: Matrices, p: complex) -> Matrices:
        """Return those with K + p B. A negative p can make modes grow, which must be measured."""
        known = matrices.spectrum()
        spectrum = replace(known, spin=known.spin + abs(np.imag(p)) * self.bound)
        term = (p if np.imag(p) else np.real(p)) * self.matrix
        return matrices.plus(term, spectrum if np.real(p) >= 0 else None)

    def barriers(self, matrices: Matrices) -> Iterator[float]:
        """Yield values of p that come ever closer to an absorbing wall."""
        return iter(_BARRIERS * np.abs(matrices.stiffness.diagonal()).max() / self.matrix.max())
