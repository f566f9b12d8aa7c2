"""Moments and the first-passage density in the Laplace domain, where their shift is constant."""

from math import factorial

import numpy as np

from ..checks.types import Coefficients, Load, Values
from ..linalg import Solver
from ..temporal.laplace.transform import Transform
from ..temporal.system import System

# Taylor coefficients come from Cauchy's formula on a circle, which errs by clearance^points.
_CLEARANCE = 0.75
_ROOTS = np.exp(2j * np.pi * np.arange(256) / 256)
_PASSAGE_GAIN = 1e-2  # a density is a small part of its transform at long times


class MomentTransform(Transform):
    """The coefficient of p^order in (φ(z + pU) − L) û = ψ(z + pU), where ψ(s) = φ(s) / s.

    Comparing powers of p gives, with the Taylor coefficients φ_k and ψ_k at z,

        (φ_0 − L) û_n = ψ_n Uⁿ − Σ_(k=1..n) φ_k U^k û_(n−k),

    and the moment is (−1)ⁿ n! u_n.
    """

    def __init__(self, system: System, potential: Values, order: int, decay: float) -> None:
        """The `equation` is that of the survival probability."""
        super().__init__(system, 0.0, 0.0, system.matrices.is_real, decay)
        self.potential, self.pole_order = potential, order
        self.one = self.matrices.sample(system.initial)
        self.initial = system.initial * (order == 0)

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        return self.moments(z, solver, accuracy)[-1]

    def moments(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        """Return the transforms of all moments up to the order, one row each."""
        matrices, order = self.matrices, self.pole_order
        radius = _CLEARANCE * (abs(z) if z.real > 0 else abs(z.imag))  # of the distance to the cut
        circle = z + self.centre + radius * _ROOTS
        symbols = self.memory.symbol(circle)
        phi, psi = np.fft.fft([symbols, symbols / circle]) / len(circle)
        scaled = self.potential / radius
        earlier: list[np.ndarray] = []
        moments = np.empty((order + 1, matrices.size), complex)
        for n in range(order + 1):
            right = psi[n] * self.one
            for k, values in enumerate(earlier):  # Horner's rule
                right = (right - phi[n - k] * values) * scaled
            u = solver.solve(phi[0], matrices.load(right), accuracy)
            earlier.append(matrices.sample(u))
            moments[n] = (-1) ** n * float(factorial(n)) * u
        return moments


class PassageTransform(MomentTransform):
    """Minus the time derivative of a moment; of order 0, that of the survival probability."""

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        # The true transform has the constant 1 added, which belongs to t = 0 alone.
        return -(z + self.centre) * super().__call__(z, solver, _PASSAGE_GAIN * accuracy)


class ExitTransform(Transform):
    """The density of absorption at one wall: (φ(z) − L) û = 0, with û = 1 there.

    `load` is that of this wall value.
    """

    def __init__(self, system: System, load: Load, decay: float) -> None:
        super().__init__(system, 0.0, 0.0, system.matrices.is_real, decay)
        self.load = load

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> Coefficients:
        # The constant part of û belongs to t = 0, but not so its errors.
        shift = self.memory.symbol(z + self.centre)
        return solver.solve(shift, self.load, _PASSAGE_GAIN * accuracy)
