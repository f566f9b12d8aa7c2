"""Find a rate at which every solution decays, so that a contour can be moved left by that much.

A contour that stays at the origin loses a digit for each factor of ten by which the solution has
decayed. The slowest mode sets the decay. With the memory's symbol φ, and with κ counted from its
minimum, the rate r of that mode solves

    φ(−r) + λ(r) = 0,    where λ(r) is the lowest eigenvalue of M⁻¹ K + φ(κ − r) − φ(−r).

The rate counts only up to where the memory's branch cut starts. Since φ is concave, λ grows with r.
So solving with the λ of the previous r approaches the rate from below, which is the safe side. For
normal diffusion or a constant κ, λ does not depend on r at all.
"""

from functools import partial

import numpy as np

from ...checks.types import Coefficients, Load, Shift
from ...core.system import System
from ...linalg import FINEST_SOLVE, ROUGH_SOLVE, nearest_modes
from ...memories.memory import Memory
from ...memories.properties import is_linear
from ...memories.varying import envelope, members

HARMLESS_DECAY = 4.0  # a decay by less than exp(−4) is not worth computing an eigenvalue
_SLACK = 0.1  # about how much rate · t is rounded down by
_MOST_ROUNDS = 8  # the most updates of λ; each brings the rate several times closer
_SAFETY = 100  # the factor by which an eigenvalue may be less accurate than the linear solves
_FINEST = 1e-9  # the least relative error that an eigenvalue is assumed to have
# The numbers of steps after which the eigenvalue search is checked. The slowest mode either stands
# out by then, or is not worth the wait.
_STEPS = range(10, 101, 10)
# With a drift, slow modes may oscillate. So for up to this many unknowns, all modes are computed.
_COARSE = 300
_WITNESSES = 4  # the number of eigenvalues that are compared where there is a drift


def decay_rate(system: System, end: float) -> float:
    """Return a rate r such that the system's transform is regular right of z = −min κ − r.

    It is 0 if no rate is known, or if the decay by the time `end` is small.
    """
    if not end or system.has_own_mass:
        return 0.0
    matrices, memory = system.matrices, envelope(system.memory)
    is_local = all(map(is_linear, members(system.memory)))
    least, most = HARMLESS_DECAY / end, np.inf if is_local else memory.onset * (1 - _FINEST)
    spectrum = matrices.spectrum()
    has_sinks = system.kappa_varies and system.has_real_operator and memory is system.memory
    if most <= least or spectrum.growth or (spectrum.spin and not matrices.is_real):
        return 0.0
    if matrices.is_closed and not has_sinks:
        return 0.0

    rate, excess = 0.0, system.kappa - system.least_kappa if has_sinks else 0.0
    for _ in range(_MOST_ROUNDS if has_sinks and most < np.inf else 1):
        sinks = (memory.symbol(excess - rate + 0j) - memory.symbol(-rate + 0j)).real
        lowest = _lowest_eigenvalue(system, sinks, memory.symbol(1 / end))
        rate, before = max(rate, _rate_of(lowest, memory, least, most)), rate
        if rate - before < least or rate == most:
            break
    return rate


def _rate_of(eigenvalue: float, memory: Memory, least: float, most: float) -> float:
    """Return the rate r with φ(−r) + eigenvalue = 0, where φ is the symbol of the `memory`.

    The result is at most `most`, and a rate below `least` counts as 0.
    """

    def margin(rate: float) -> float:
        return eigenvalue + memory.symbol(-rate + 0j).real

    if margin(least) <= 0:
        return 0.0
    if most == np.inf:
        return -eigenvalue / memory.symbol(-1 + 0j).real
    from scipy.optimize import brentq  # slow to import, and rarely needed

    return most if margin(most) > 0 else brentq(margin, least, most, xtol=_FINEST * least)


def _lowest_eigenvalue(system: System, sinks: Shift, unit: float) -> float:
    """Return the least real part of an eigenvalue of M⁻¹ K + `sinks`, rounded down.

    The result is 0 if that is uncertain, or small relative to `unit`, the shift of the inverse
    iteration.
    """
    matrices, solver = system.matrices.condensed, system.solver.backend
    size = matrices.size

    def respond(load: Load, accuracy: float) -> Coefficients:
        return unit * solver.solve(unit + sinks, load, accuracy)

    # Two steps of inverse iteration from a constant; a decay that they miss is a small one.
    first = respond(matrices.mass(matrices.quadrature.constant), ROUGH_SOLVE)
    second = respond(matrices.mass(first), ROUGH_SOLVE)
    response = matrices.norm(second) / (matrices.norm(first) or 1.0)
    if response > 1 / (1 + HARMLESS_DECAY):
        return 0.0

    slack, has_drift = max(_SLACK * response, _FINEST), bool(matrices.spectrum().spin)
    start, accuracy = np.random.default_rng(0).normal(size=size), slack / _SAFETY
    if has_drift and size <= _COARSE:  # find all modes
        modes = nearest_modes(partial(respond, accuracy=FINEST_SOLVE), matrices.mass, start, [size])
        rates = 1 / modes.values[np.abs(modes.values) > _FINEST * np.abs(modes.values[0])]
    else:
        solve, count = partial(respond, accuracy=accuracy), _WITNESSES if has_drift else 1
        start = solve(matrices.mass(start))
        modes = nearest_modes(solve, matrices.mass, start, _STEPS, count, accuracy)
        rates = 1 / modes.values[:count]
        # For an equation of paths, the slowest mode is real and simple. If the mode found is not,
        # slower ones may have been missed.
        is_slowest = rates.real.min() >= rates[0].real * (1 - accuracy)
        is_real = not (has_drift and rates[0].imag)
        if not (is_slowest and is_real and modes.have_converged(count, accuracy)):
            return 0.0
    return max(unit * ((1 - slack) * rates.real.min() - 1), 0.0)
