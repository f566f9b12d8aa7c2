"""Find slow or growing modes, by Arnoldi's method on (s M + K)⁻¹ M.

M and K are the mass and stiffness matrices, and s is a shift. An eigenvalue λ of M⁻¹ K becomes
1 / (s + λ), so those nearest to −s are found first (Meerbergen and Roose, IMA J. Numer. Anal. 16,
1996). Where K is far from normal, a Ritz value proves nothing until its residual is small.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import ranks
from ...checks.threads import own_threads
from ..columns import Linear

_ROUNDING = 1e-14  # the rounding error of every Ritz value, relative to the largest


class RitzPairs(NamedTuple):
    """Ritz `values` 1 / (s + λ), the largest first, with their `residuals` and vectors.

    Each column of `coordinates` is a Ritz vector in the Arnoldi `basis`, (steps, unknowns).
    """

    values: np.ndarray
    residuals: np.ndarray
    coordinates: np.ndarray
    basis: np.ndarray

    def part(self, count: int) -> np.ndarray:
        """Return the part of the normalised start vector in the first `count` modes."""
        amounts = np.linalg.pinv(self.coordinates)[:count, 0]
        return self.coordinates[:, :count] @ amounts @ self.basis

    def have_converged(self, count: int, tolerance: float) -> bool:
        return bool((self.residuals[:count] <= tolerance * np.abs(self.values[:count])).all())


@own_threads()
def nearest_modes(
    solve: Linear,
    mass: Linear,
    start: np.ndarray,
    steps: Sequence[int],
    count: int = 1,
    tolerance: float = 0.0,
    product: Linear | None = None,
) -> RitzPairs:
    """Return the Ritz pairs of (s M + K)⁻¹ M, by Arnoldi's method from the vector `start`.

    `solve` inverts s M + K, and `mass` applies M. `product` applies the matrix of the inner
    product, by default M. Convergence is tested after each number of `steps`. The search ends when
    `count` modes have a relative residual within `tolerance`, or at the last number.
    """
    most = min(steps[-1], ranks.total(len(start)))
    product = product or mass

    def norm(u: np.ndarray) -> float:
        return np.sqrt(abs(ranks.total(np.vdot(u, product(u)))))

    basis = (start / norm(start))[None]
    hessenberg = np.zeros((most + 1, most), complex)
    for step in range(1, most + 1):
        new = solve(mass(basis[-1]))
        column = hessenberg[: step + 1, step - 1]
        for _ in range(2):  # one orthogonalisation is not enough if −s is near an eigenvalue
            overlaps = ranks.total(basis @ product(new).conj()).conj()
            new, column[:-1] = new - overlaps @ basis, column[:-1] + overlaps
        column[-1] = length = norm(new)
        is_last = step == most or length <= _ROUNDING * np.abs(column).max()
        if is_last or step in steps:
            square = hessenberg[:step, :step]
            values, vectors = np.linalg.eig(square if np.iscomplexobj(new) else square.real)
            order = np.argsort(-np.abs(values))
            residuals = length * np.abs(vectors[-1]) + _ROUNDING * np.abs(values).max()
            modes = RitzPairs(values[order], residuals[order], vectors[:, order], basis)
            if is_last or modes.have_converged(count, tolerance):
                break
        basis = np.vstack([basis, new / length])
    return modes
