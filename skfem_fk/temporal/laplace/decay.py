"""Find how fast every solution decays, so that a contour can follow it.

A contour that stays at the origin loses a digit for each factor of ten that the solution has lost.
The decay is that of the slowest mode: with the lowest eigenvalue λ of M⁻¹ K, the rightmost pole
solves φ(z) + λ = 0. It counts only if it lies right of the memory's cut. For normal diffusion, a
real κ is part of the operator, and its variation adds to λ.
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ...checks.types import Shift
from ..equation import Equation
from ..memories import is_linear

_HARMLESS = 4.0  # a decay by exp(−4) is not worth an eigenvalue
_SLACK = 0.1  # of rate · t: what the rate is rounded down by
_FINEST = 1e-9  # relative error of an eigenvalue
_ROUGH = 1e-3  # accuracy of the solve that tells whether there is any decay
_DENSE = 30  # unknowns up to which all eigenvalues are computed
_DENSE_WITH_DRIFT = 300  # a coarse mesh may have slow modes that oscillate fast
_WITNESSES = 4  # eigenvalues that are compared where there is a drift


def decay_rate(equation: Equation, end: float) -> float:
    """Return r such that the transform is regular right of −min κ − r; 0 if unknown or small."""
    if not end:
        return 0.0
    space, memory = equation.space, equation.memory
    least, most = _HARMLESS / end, np.inf if is_linear(memory) else memory.onset * (1 - _FINEST)
    killing: Shift = 0.0
    if most == np.inf and equation.kappa_varies and equation.has_real_operator:
        killing = memory.symbol(equation.kappa - equation.kappa.min())
    if most <= least or space.spectrum().growth or (space.is_closed and not np.any(killing)):
        return 0.0
    if space.spectrum().spin and not space.is_real:
        return 0.0
    lowest = _lowest_eigenvalue(equation, killing, memory.symbol(1 / end))

    def margin(rate: float) -> float:
        return lowest + memory.symbol(-rate + 0j).real

    if margin(least) <= 0:
        return 0.0
    if most == np.inf:
        return lowest / memory.symbol(1.0)
    from scipy.optimize import brentq  # slow to import, and rarely needed

    return most if margin(most) > 0 else brentq(margin, least, most, xtol=_FINEST / end)


def _lowest_eigenvalue(equation: Equation, killing: Shift, unit: float) -> float:
    """Return the least real part in the spectrum of M⁻¹ K + `killing`, rounded down; or 0."""
    space, size, has_drift = equation.space, equation.space.size, equation.space.spectrum().spin

    def resolvent(u: np.ndarray, accuracy: float) -> np.ndarray:
        return unit * equation.solver.solve(unit + killing, space.mass(u.ravel()), accuracy)

    # Two steps of inverse iteration from a constant; a decay that they miss is a small one.
    start = resolvent(space.project(np.ones_like(space.sample(equation.initial), float)), _ROUGH)
    response = space.norm(resolvent(start, _ROUGH)) / (space.norm(start) or 1.0)
    if response > 1 / (1 + _HARMLESS):
        return 0.0
    accuracy = max(_SLACK * response / 100, _FINEST / 100)

    if size <= (_DENSE_WITH_DRIFT if has_drift else _DENSE):
        values = np.linalg.eigvals([resolvent(each, _FINEST**2) for each in np.eye(size)])
        values = values[np.abs(values) > _FINEST * np.abs(values).max()]
    else:
        operator = LinearOperator((size, size), lambda u: resolvent(u, accuracy), dtype=start.dtype)
        noise = np.random.default_rng(0).normal(size=size)
        try:
            count = _WITNESSES if has_drift else 1
            values = eigs(
                operator,
                count,
                v0=resolvent(noise, _ROUGH),
                ncv=8 + 4 * count,
                tol=accuracy,
                maxiter=50,
            )[0]
        except ArpackError:
            return 0.0
        # Paths make the slowest mode real and simple. A matrix that disagrees may hide others.
        nearest = values[np.abs(values).argmax()]
        if has_drift and (
            nearest.imag or (1 / values).real.min() < (1 / nearest).real * (1 - accuracy)
        ):
            return 0.0
    return max(unit * ((1 - 100 * accuracy) * (1 / values).real.min() - 1), 0.0)
