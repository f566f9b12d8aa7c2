"""The forward equation, by way of a backward one.

The density has the transform ĝ = φ(s) / s · (φ(s) − L*)⁻¹ g₀ with s = z + κ, which is the adjoint
of the backward solution's. No time method solves for it directly. Each solves the backward equation

    D w − L* w = e^(−κ₀ t) g₀,    w(0) = 0,

for any constant κ₀, and `density` then gives

    g = D w − (κ − κ₀) q,    where q' + κ q = D w and q(0) = 0.
"""

from dataclasses import replace

import numpy as np

from ..checks.types import Shift
from .equation import Equation


def base_rate(equation: Equation) -> complex:
    """Return the κ₀ of the stepping methods, which makes the source decay along with g."""
    kappa = equation.kappa
    return max(kappa.real.min(), 0.0) if isinstance(kappa, np.ndarray) else kappa


def as_backward(equation: Equation) -> Equation:
    """Return the equation for w; a backward equation is returned as it is."""
    if not equation.forward:
        return equation
    load, rate = equation.space.mass(equation.initial), base_rate(equation)
    return replace(
        equation, initial=0 * equation.initial, forcing=lambda t: np.exp(-rate * t) * load
    )


def density(
    z: Shift, kappa: Shift, base: complex, derivative: np.ndarray, carried: Shift = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return g and q, point by point, given the `derivative` D w and κ₀ as `base`.

    A method states q' as z q − `carried`. In the Laplace domain nothing is carried; in a step, z
    comes from the weight of the new q and `carried` from the earlier ones.
    """
    s = z + kappa
    return ((z + base) * derivative - (kappa - base) * carried) / s, (derivative + carried) / s
