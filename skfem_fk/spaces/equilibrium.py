"""The stationary density ρ, with Kᵀ ρ = 0 and integral 1.

It is the part of a uniform start that lies in the modes slower than a tiny shift. There should be
one such mode. Others are lost in the rounding of K; they show in that two starts end apart.
"""

import numpy as np

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Coefficients
from ..linalg import Matrices, Solver, nearest_modes

_SHIFT = 1e-10  # of K's mean rate: far below its slow modes, and far above its rounding errors
_ACCURACY = 1e-11  # of the mode, and of each solve
_STEPS = range(1, 31)  # the search may stop after any of them
_TOLERATED = 1e-6  # the relative distance between the results of two starts


def stationary_density(matrices: Matrices) -> Coefficients:
    if not matrices.is_closed or matrices.leaks:
        raise ValueError(
            "space loses its paths, so it has no equilibrium. Leave out the absorbing walls "
            "(dirichlet, robin or fixed) and any term that kills."
        )
    constant = matrices.quadrature.constant
    integrals = matrices.mass(constant)
    rate = np.abs(matrices.stiffness.diagonal()) @ constant**2 / (integrals @ constant)
    shift, solver = _SHIFT * rate or 1.0, Solver(matrices.adjoint())

    def respond(load: np.ndarray) -> Coefficients:
        return solver.solve(shift, shift * load, _ACCURACY)

    def steady_part(start: Coefficients) -> Coefficients:
        modes = nearest_modes(respond, matrices.mass, start, _STEPS, 1, _ACCURACY)
        density = modes.part(int((np.abs(modes.values) > 1 / 2).sum())).real
        return density / (integrals @ density)

    uneven = np.random.default_rng(0).exponential(size=matrices.size)
    density, other = steady_part(constant), steady_part(constant * uneven)
    if matrices.norm(other - density) > _TOLERATED * matrices.norm(density):
        warn_inaccurate(
            "space has parts between which paths pass too rarely for doubles, or never. Each "
            "part has its own equilibrium, and keeps the share that a uniform start gives it. For "
            "a drift b = D∇ψ, use exp(ψ) instead."
        )
    return density
