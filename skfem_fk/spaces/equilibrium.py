"""The stationary density ρ, with Kᵀ ρ = 0 and integral 1.

It is found by inverse iteration, ρ ← s (s M + Kᵀ)⁻¹ M ρ, which is a very long implicit step of the
forward equation and keeps the integral. A mode of rate λ shrinks by s / (s + λ) each time. Modes
that are slower than s are lost in the rounding of K; they show in that two starts end apart.
"""

import numpy as np

from ..checks.accuracy import warn_inaccurate
from ..checks.threads import own_threads
from ..checks.types import Coefficients
from ..linalg import Matrices

_SHIFT = 1e-10  # of K's mean rate: far below its slow modes, and far above its rounding errors
_SETTLED = 1e-11  # the relative change at which to stop, and the accuracy of each solve
_MOST_STEPS = 30
_TOLERATED = 1e-6  # the relative distance between the results of two starts


@own_threads()
def stationary_density(matrices: Matrices) -> Coefficients:
    if not matrices.is_closed or matrices.leaks:
        raise ValueError(
            "space loses its paths, so it has no equilibrium. Leave out the absorbing walls "
            "(dirichlet, robin or fixed) and any term that kills."
        )
    constant = matrices.quadrature.constant
    integrals = matrices.mass(constant)
    rate = np.abs(matrices.stiffness.diagonal()) @ constant**2 / (integrals @ constant)
    shift, solver = _SHIFT * rate or 1.0, matrices.adjoint().solver()

    def settled(density: Coefficients) -> Coefficients:
        density = density / (integrals @ density)
        for _ in range(_MOST_STEPS):
            before, density = density, solver.solve(shift, shift * matrices.mass(density), _SETTLED)
            density = density / (integrals @ density)
            if matrices.norm(density - before) <= _SETTLED * matrices.norm(density):
                break
        return density

    uneven = np.random.default_rng(0).exponential(size=matrices.size)
    density, other = settled(constant), settled(constant * uneven)
    if matrices.norm(other - density) > _TOLERATED * matrices.norm(density):
        warn_inaccurate(
            "space has parts between which paths pass too rarely for doubles, or never. Each "
            "part has its own equilibrium, and keeps the share that a uniform start gives it. For "
            "a drift b = D∇ψ, use exp(ψ) instead."
        )
    return density
