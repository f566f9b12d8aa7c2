"""Search K u = λ M u for a growing mode, which is an eigenvalue with Re λ < 0.

K and M are the stiffness and the mass matrix. Arnoldi's method with a shift finds the eigenvalues
that are about as large as the shift, so it is run for a few shifts. K is far from normal, so a Ritz
value with Re λ < 0 proves nothing until it has converged. A second search, with a shift close to
that value, decides.
"""

import numpy as np
from scipy import sparse

from ....checks.threads import own_threads
from ....linalg import factorised, nearest_modes

_DENSE = 200  # the number of unknowns up to which all eigenvalues are computed
_ROUNDING = 1e-11  # growth below this fraction of the fastest rate cannot be told from a null mode
# The last shift, as a multiple of the slowest growth that counts. It finds the very slow modes that
# cross a barrier.
_NEAR_ZERO = 1e3
_STEPS = 50  # the Arnoldi steps: enough for a mode that oscillates 50 times as fast as it grows
_CONVERGED = 1e-4  # an error below this fraction of the growth rate rules out mere transient growth
_SUSPECTS = 2  # the number of Ritz values that get a shift of their own, for each real shift


@own_threads()
def has_growing_mode(
    stiffness: sparse.csr_matrix, mass: sparse.csr_matrix, rates: np.ndarray, slowest: float
) -> bool:
    """Return whether some mode is found to grow at a rate above `slowest`.

    `rates` holds the rates at which the drift crosses the unresolved cells, and sets the shifts.
    """
    scale = sparse.diags(mass.diagonal() ** -0.5)
    stiffness, mass = scale @ stiffness @ scale, scale @ mass @ scale
    floor = max(_ROUNDING * np.abs(stiffness.diagonal()).max(), slowest)
    if mass.shape[0] <= _DENSE:
        eigenvalues = np.linalg.eigvals(np.linalg.solve(mass.toarray(), stiffness.toarray()))
        return bool(eigenvalues.real.min() < -floor)

    start = np.random.default_rng(0).normal(size=mass.shape[0])

    def search(shift: complex) -> tuple[bool, np.ndarray]:
        """Return whether a mode surely grows, and the growing Ritz values, likeliest first."""
        solve = factorised(shift * mass + stiffness)
        modes = nearest_modes(solve, mass.dot, start, [_STEPS])
        values = 1 / modes.values - shift
        errors = modes.residuals / np.abs(modes.values) ** 2
        # The values of a real problem come in conjugate pairs, and one of each pair is enough.
        is_complex = np.iscomplexobj(shift) or np.iscomplexobj(stiffness)
        grows = (values.real < -floor) & ((values.imag >= 0) | is_complex)
        doubts = errors[grows] / -values.real[grows]
        return bool((doubts < _CONVERGED).any()), values[grows][np.argsort(doubts)]

    decades = 2 + int(np.log10(rates.max() / rates.min()) + 0.5)
    for shift in [*rates.max() * 0.1 ** np.arange(decades), _NEAR_ZERO * floor]:
        is_sure, suspects = search(shift)
        if is_sure or any(search(-value * (1 + _CONVERGED))[0] for value in suspects[:_SUSPECTS]):
            return True
    return False
