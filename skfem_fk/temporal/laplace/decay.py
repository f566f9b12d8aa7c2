"""Find how fast every solution decays, so that a contour can follow it.

A contour that stays at the origin loses a digit for each factor of ten that the solution has lost.
The decay is that of the slowest mode. With κ counted from its minimum, its rate r solves

    φ(−r) + λ(r) = 0,    where λ(r) is the lowest eigenvalue of M⁻¹ K + φ(κ − r) − φ(−r).

It counts only up to the memory's cut. Since φ is concave, λ grows with r; so solving with the λ of
the last r approaches the rate from below, where it is safe. For normal diffusion or a constant κ,
λ does not change at all.
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ...checks.threads import own_threads
from ...checks.types import Coefficients, Shift
from ..memories import Memory, is_linear
from ..system import System

_HARMLESS = 4.0  # a decay by exp(−4) is not worth an eigenvalue
_SLACK = 0.1  # of rate · t: what the rate is rounded down by
_MOST_ROUNDS = 8  # each brings the rate several times closer
_SAFETY = 100  # an eigenvalue may be this much less accurate than the solves
_FINEST = 1e-9  # relative error of an eigenvalue
_ROUGH = 1e-3  # accuracy of the solve that tells whether there is any decay
_DENSE = 30  # unknowns up to which all eigenvalues are computed
_DENSE_WITH_DRIFT = 300  # a coarse mesh may have slow modes that oscillate fast
_BASIS, _RESTARTS = 8, 50  # ARPACK's; the slowest mode stands out, or is not worth the wait
_WITNESSES = 4  # eigenvalues that are compared where there is a drift


def decay_rate(system: System, end: float) -> float:
    """Return r such that the transform is regular right of −min κ − r; 0 if unknown or small."""
    if not end:
        return 0.0
    matrices, memory = system.matrices, system.memory
    least, most = _HARMLESS / end, np.inf if is_linear(memory) else memory.onset * (1 - _FINEST)
    spectrum = matrices.spectrum()
    has_sinks = system.kappa_varies and system.has_real_operator
    if most <= least or spectrum.growth or (spectrum.spin and not matrices.is_real):
        return 0.0
    if matrices.is_closed and not has_sinks:
        return 0.0

    rate, excess = 0.0, system.kappa - system.kappa.min() if has_sinks else 0.0
    for _ in range(_MOST_ROUNDS if has_sinks and most < np.inf else 1):
        sinks = (memory.symbol(excess - rate + 0j) - memory.symbol(-rate + 0j)).real
        lowest = _lowest_eigenvalue(system, sinks, memory.symbol(1 / end))
        rate, before = max(rate, _rate_of(lowest, memory, least, most)), rate
        if rate - before < least or rate == most:
            break
    return rate


def _rate_of(eigenvalue: float, memory: Memory, least: float, most: float) -> float:
    """Solve φ(−r) + eigenvalue = 0 for an r up to `most`; one below `least` counts as 0."""

    def margin(rate: float) -> float:
        return eigenvalue + memory.symbol(-rate + 0j).real

    if margin(least) <= 0:
        return 0.0
    if most == np.inf:
        return eigenvalue / memory.symbol(1.0)
    from scipy.optimize import brentq  # slow to import, and rarely needed

    return most if margin(most) > 0 else brentq(margin, least, most, xtol=_FINEST * least)


@own_threads()
def _lowest_eigenvalue(system: System, sinks: Shift, unit: float) -> float:
    """Return the least real part in the spectrum of M⁻¹ K + `sinks`, rounded down; or 0."""
    matrices, size = system.matrices, system.matrices.size

    def resolvent(u: Coefficients, accuracy: float) -> Coefficients:
        return unit * system.solver.solve(unit + sinks, matrices.mass(u.ravel()), accuracy)

    # Two steps of inverse iteration from a constant; a decay that they miss is a small one.
    start = resolvent(matrices.project(np.ones(matrices.sample(system.initial).shape)), _ROUGH)
    response = matrices.norm(resolvent(start, _ROUGH)) / (matrices.norm(start) or 1.0)
    if response > 1 / (1 + _HARMLESS):
        return 0.0

    slack, has_drift = max(_SLACK * response, _FINEST), bool(matrices.spectrum().spin)
    if size <= (_DENSE_WITH_DRIFT if has_drift else _DENSE):
        values = np.linalg.eigvals([resolvent(each, _FINEST**2) for each in np.eye(size)])
        values = values[np.abs(values) > _FINEST * np.abs(values).max()]
    else:
        accuracy = slack / _SAFETY
        operator = LinearOperator((size, size), lambda u: resolvent(u, accuracy), dtype=start.dtype)
        values = _largest_eigenvalues(operator, _WITNESSES if has_drift else 1, accuracy)
    return max(unit * ((1 - slack) * (1 / values).real.min() - 1), 0.0) if len(values) else 0.0


def _largest_eigenvalues(resolvent: LinearOperator, count: int, accuracy: float) -> np.ndarray:
    """Return them, or none if they may not belong to the slowest mode."""
    start = resolvent @ np.random.default_rng(0).normal(size=resolvent.shape[0])
    try:
        values = eigs(
            resolvent, count, v0=start, ncv=_BASIS + 4 * count, tol=accuracy, maxiter=_RESTARTS
        )[0]
    except ArpackError:
        return np.empty(0)
    # Paths make the slowest mode real and simple. A matrix that disagrees may hide slower ones.
    nearest = values[np.abs(values).argmax()]
    is_slowest = (1 / values).real.min() >= (1 / nearest).real * (1 - accuracy)
    return values if count == 1 or (is_slowest and not nearest.imag) else np.empty(0)
