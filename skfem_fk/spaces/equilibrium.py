"""Compute the stationary density ρ, which has Kᵀ ρ = 0 and the integral 1.

K is the stiffness matrix. ρ is the part of a uniform initial density that lies in the modes which
decay more slowly than a tiny rate, the shift. There should be exactly one such mode. If there are
more, their rates are lost in the rounding errors of K. That is detected by trying a second initial
density, which then gives another result.
"""

import numpy as np

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Coefficients
from ..linalg import Matrices, Solver, nearest_modes

# The shift as a fraction of K's mean rate: far below its slow modes, far above its rounding errors.
_SHIFT = 1e-10
_ACCURACY = 1e-11  # the accuracy asked of the mode, and of each linear solve
_STEPS = range(1, 31)  # the numbers of steps after which the search for modes may stop
_TOLERATED = 1e-6  # the largest relative distance between the two results that gives no warning


def stationary_density(matrices: Matrices) -> Coefficients:
    """Return the stationary density as a vector of unknowns, and warn if it is not unique."""
    if not matrices.is_closed or matrices.leaks:
        raise ValueError(
            "space loses its paths, so it has no equilibrium. Leave out the absorbing walls "
            "(dirichlet, robin or fixed) and any term that kills."
        )
    constant = matrices.quadrature.constant
    integrals = matrices.mass(constant)
    rate = np.abs(matrices.stiffness.diagonal()) @ constant**2 / (integrals @ constant)
    shift = _SHIFT * rate or 1.0
    solver = Solver(matrices.adjoint())

    def respond(load: np.ndarray) -> Coefficients:
        return solver.solve(shift, shift * load, _ACCURACY)

    def steady_part(start: Coefficients) -> Coefficients:
        """Return the part of `start` in the modes slower than the shift, with the integral 1."""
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
