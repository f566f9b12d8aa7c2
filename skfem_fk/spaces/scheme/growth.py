"""Search K u = λ M u for an eigenvalue with Re λ < 0.

Arnoldi's method on (s M + K)⁻¹ M finds the eigenvalues of size about s, so it is run for a few
shifts (Meerbergen and Roose, "Matrix transformations for computing rightmost eigenvalues of large
sparse non-symmetric eigenvalue problems", IMA J. Numer. Anal. 16, 1996). K is far from normal, so
a Ritz value with Re λ < 0 proves nothing until it has converged; a shift beside it settles that.
"""

import numpy as np
from scipy import sparse

from ...checks.threads import own_threads
from ...linalg.direct import factorise_sparse

_DENSE = 200  # unknowns up to which all eigenvalues are computed
_ROUNDING = 1e-11  # of the fastest rate: slower growth is not told from a null mode
_NEAR_ZERO = 1e3  # times that: the shift for the modes that cross a barrier, which are very slow
_STEPS = 50  # of Arnoldi's method: enough for a mode that turns 50 times as fast as it grows
_CONVERGED = 1e-4  # a residual this far below the growth is beyond what a transient can feign
_LOST = 1e-14  # of the largest inverse, whose rounding errors hide those that are smaller
_SUSPECTS = 2  # Ritz values that get a shift of their own, for each real shift


@own_threads()
def has_growing_mode(
    stiffness: sparse.csr_matrix, mass: sparse.csr_matrix, rates: np.ndarray, slowest: float
) -> bool:
    """Look for growth faster than `slowest`, from a drift that crosses cells at these `rates`."""
    scale = sparse.diags(mass.diagonal() ** -0.5)
    stiffness, mass = scale @ stiffness @ scale, scale @ mass @ scale
    floor = max(_ROUNDING * np.abs(stiffness.diagonal()).max(), slowest)
    if mass.shape[0] <= _DENSE:
        eigenvalues = np.linalg.eigvals(np.linalg.solve(mass.toarray(), stiffness.toarray()))
        return bool(eigenvalues.real.min() < -floor)

    def search(shift: complex) -> tuple[bool, np.ndarray]:
        """Return whether a mode surely grows, and the Ritz values that say so, likeliest first."""
        values, errors = _ritz_values(stiffness, mass, shift)
        is_complex = np.iscomplexobj(shift) or np.iscomplexobj(stiffness)  # else they come in pairs
        grows = (values.real < -floor) & ((values.imag >= 0) | is_complex)
        doubts = errors[grows] / -values.real[grows]
        return bool((doubts < _CONVERGED).any()), values[grows][np.argsort(doubts)]

    decades = 2 + int(np.log10(rates.max() / rates.min()) + 0.5)
    for shift in [*rates.max() * 0.1 ** np.arange(decades), _NEAR_ZERO * floor]:
        is_sure, suspects = search(shift)
        if is_sure or any(search(-value * (1 + _CONVERGED))[0] for value in suspects[:_SUSPECTS]):
            return True
    return False


def _ritz_values(
    stiffness: sparse.csr_matrix, mass: sparse.csr_matrix, shift: complex
) -> tuple[np.ndarray, np.ndarray]:
    """Return estimates of the eigenvalues near −`shift`, and their residuals."""
    matrix = shift * mass + stiffness
    solve = factorise_sparse(matrix).solve
    vectors = np.zeros((_STEPS + 1, mass.shape[0]), matrix.dtype)
    hessenberg = np.zeros((_STEPS + 1, _STEPS), matrix.dtype)
    start = np.random.default_rng(0).normal(size=mass.shape[0])
    vectors[0] = start / np.linalg.norm(start)
    for step in range(_STEPS):
        new, known = solve(mass @ vectors[step]), vectors[: step + 1]
        for _ in range(2):  # once is not enough beside an eigenvalue
            parts = (known @ new.conj()).conj()
            new -= parts @ known
            hessenberg[: step + 1, step] += parts
        hessenberg[step + 1, step] = length = np.linalg.norm(new)
        vectors[step + 1] = new / length
    inverses, modes = np.linalg.eig(hessenberg[:-1])
    residuals = np.abs(hessenberg[-1, -1] * modes[-1]) + _LOST * np.abs(inverses).max()
    return 1 / inverses.astype(complex) - shift, residuals / np.abs(inverses) ** 2
