"""The forward equation, as a transformation of the backward one.

The density has the transform ĝ = φ(s) / s · (φ(s) − L*)⁻¹ g₀ with s = z + κ, which is the adjoint
of the backward solution's. A stepping method solves the backward equation

    D w − L* w = e^(−κ₀ t) g₀,    w(0) = 0,

for any constant κ₀, and `density` then gives

    g = D w − (κ − κ₀) q,    where q' + κ q = D w and q(0) = 0.
"""

from dataclasses import replace

import numpy as np

from ..checks.types import Shift
from .forcing import Forcing, Varying
from .memories import is_linear
from .system import System


class Forward(System):
    """A system whose matrices are transposed, and whose memory acts after the solve."""

    forward = True

    def factors(self, s: Shift) -> tuple[Shift, Shift, Shift | None]:
        symbol = self.memory.symbol(s)
        return symbol, 1.0, symbol / s


def adjoint(system: System) -> System:
    """Return the forward equation that belongs to a backward one."""
    matrices = system.matrices.adjoint()
    transposed = replace(system, matrices=matrices, solver=matrices.solver())
    # Without memory φ(s) / s is a constant, and commutes with the solve.
    return transposed if is_linear(system.memory) else Forward(**vars(transposed))


def base_rate(system: System) -> complex:
    """Return the κ₀ of the stepping methods, which makes the source decay along with g."""
    kappa = system.kappa
    return max(kappa.real.min(), 0.0) if isinstance(kappa, np.ndarray) else kappa


def as_backward(system: System) -> System:
    """Return the equation for w; a backward equation is returned as it is."""
    if not system.forward:
        return system
    load, rate = system.matrices.mass(system.initial), base_rate(system)
    fading = Varying(lambda t: np.exp(-rate * t), lambda factor: factor * load)
    at_rest = replace(system, initial=0 * system.initial, initial_values=None)
    return replace(at_rest, forcing=Forcing(functions=(fading,)))


def density(
    z: Shift, kappa: Shift, base: complex, derivative: np.ndarray, carried: Shift
) -> tuple[np.ndarray, np.ndarray]:
    """Return g and q, point by point, given the `derivative` D w and κ₀ as `base`.

    A method states q' as z q − `carried`: z comes from the weight of the new q, and `carried`
    from the earlier ones.
    """
    s = z + kappa
    return ((z + base) * derivative - (kappa - base) * carried) / s, (derivative + carried) / s
