"""Search K u = λ M u for an eigenvalue with Re λ < 0.

A search finds the eigenvalues about as large as its shift, so it is run for a few shifts. K is far
from normal, so a Ritz value with Re λ < 0 proves nothing until it has converged; a shift beside it
decides that.
"""

import numpy as np
from scipy import sparse

from ....checks.threads import own_threads
from ....linalg import factorised, nearest_modes

_DENSE = 200  # unknowns up to which all eigenvalues are computed
_ROUNDING = 1e-11  # of the fastest rate: slower growth is not told from a null mode
_NEAR_ZERO = 1e3  # times that: the shift for the modes that cross a barrier, which are very slow
_STEPS = 50  # of Arnoldi's method: enough for a mode that turns 50 times as fast as it grows
_CONVERGED = 1e-4  # a residual this far below the growth is beyond what a transient can feign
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

    start = np.random.default_rng(0).normal(size=mass.shape[0])

    def search(shift: complex) -> tuple[bool, np.ndarray]:
        """Return whether a mode surely grows, and the Ritz values that say so, likeliest first."""
        solve = factorised(shift * mass + stiffness)
        modes = nearest_modes(solve, mass.dot, start, [_STEPS])
        values, errors = 1 / modes.values - shift, modes.residuals / np.abs(modes.values) ** 2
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
