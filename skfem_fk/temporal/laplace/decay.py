"""Find how fast absorbing walls make every solution decay, so that a contour can follow it.

A contour that stays at the origin loses a digit for each factor of ten that the solution has lost.
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ..equation import Equation
from ..memories import is_linear

_HARMLESS = 4.0  # a decay by exp(−4) is not worth an eigenvalue


def decay_rate(equation: Equation, end: float) -> float:
    """Return r such that φ(z) + K is regular right of z = −r; or 0 if that is unknown or small."""
    if not end:
        return 0.0
    space, memory = equation.space, equation.memory
    least, most = _HARMLESS / end, np.inf if is_linear(memory) else memory.onset * (1 - 1e-9)
    spectrum = space.spectrum()
    if most <= least or spectrum.spin or spectrum.growth or space.is_closed:
        return 0.0
    lowest = _lowest_eigenvalue(equation, memory.symbol(1 / end))

    def margin(rate: float) -> float:
        return lowest + memory.symbol(-rate + 0j).real

    if margin(least) <= 0:
        return 0.0
    if most == np.inf:
        return lowest / memory.symbol(1.0)
    from scipy.optimize import brentq  # slow to import, and rarely needed

    return most if margin(most) > 0 else brentq(margin, least, most, xtol=1e-9 / end)


def _lowest_eigenvalue(equation: Equation, shift: float) -> float:
    """Return that of a Hermitian M⁻¹ K, rounded down."""
    space, solver, size = equation.space, equation.solver, equation.space.size

    def resolvent(u: np.ndarray) -> np.ndarray:
        return shift * solver.solve(shift, space.mass(u.ravel()), 1e-12)

    if size < 30:
        values = np.linalg.eigvals([resolvent(unit) for unit in np.eye(size)])
    else:
        operator = LinearOperator(
            (size, size), resolvent, dtype=float if space.is_real else complex
        )
        start = np.random.default_rng(0).normal(size=size)
        try:
            values = eigs(operator, 1, v0=start, ncv=12, tol=1e-9, maxiter=50)[0]
        except ArpackError:
            return 0.0
    return max(shift * ((1 - 1e-7) / values.real.max() - 1), 0.0)
