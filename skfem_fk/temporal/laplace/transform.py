"""Laplace transforms of solutions, and their sums along a contour.

With s = z + κ and the memory's symbol φ, the transform of the equation is

    (φ(s) M + K) û = φ(s) / s · M u₀ + f / z

(Liu and Deng, section 1), and a quadrature rule gives u(t) ≈ Σ weight · e^(zt) · û(z).
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ...checks.types import Coefficients
from ..equation import Equation, Solver
from ..forward import density
from .hyperbola import Hyperbola, Rule, abscissa, design, staircase

_SOLVER_RANGE = (1e-14, 1e-3)  # from rounding up to what still gives a usable direction


class Transform:
    """The Laplace transform of exp(−centre · t) u(t), for a u that derives from `equation`.

    Its cuts run leftwards from within `height` of the origin, on the imaginary axis. `decay` is a
    rate at which u is known to fall, on top of the given `centre`.
    """

    pole_order = 0  # of a pole at the origin, beyond the first

    def __init__(
        self, equation: Equation, centre: complex, height: float, is_real: bool, decay: float
    ) -> None:
        # Without its callables, the equation can be sent to another process.
        self.equation = replace(equation, forcing=None, reaction=None)
        self.space, self.memory, self.initial = equation.space, equation.memory, equation.initial
        self.height, self.is_real = height, is_real
        self.spectrum = self.space.spectrum()
        self.abscissa = abscissa(self.memory, self.spectrum) - decay
        self.centre = centre + self.abscissa
        self.rate = self.centre  # a state is exp(rate · t) times what `read` returns

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        """Return the transform at `z`: coefficients, or several rows of them."""
        raise NotImplementedError

    def read(self, inverse: np.ndarray) -> Coefficients:
        """Return what the caller wants of the inverse at one time; errors are measured on that."""
        return inverse

    def hyperbola(self, times: np.ndarray, accuracy: float) -> Hyperbola:
        poles = staircase(self.memory, self.spectrum, self.abscissa, times[0])
        return design(times[0], times[-1], poles + 1j * self.height, accuracy, self.pole_order)

    def sum(
        self, rule: Rule, times: np.ndarray, solver: Solver, accuracy: float
    ) -> Generator[float, None, np.ndarray]:
        """Yield the share that is done, and return what `rule` gives at each of `times`."""
        total = np.zeros(())
        for done, (z, weight) in enumerate(zip(rule.nodes, rule.weights), 1):
            factors = weight * np.exp(z * times)
            # A node of little weight needs few digits.
            needed = np.clip(accuracy * abs(z) / np.abs(factors).max(), *_SOLVER_RANGE)
            term = np.multiply.outer(factors, self(z, solver, needed))
            total = total + (term.real if rule.half else term)
            yield done / len(rule.nodes)
        return total


class Resolvent(Transform):
    """The transform of the solution of a linear equation whose data are constant in time."""

    def __init__(self, equation: Equation, decay: float) -> None:
        self.load = equation.forcing(0.0) if equation.forcing else None
        # A constant source has a pole at z = 0, which the contour must enclose like the cuts.
        tips = -np.append(equation.kappa, [] if self.load is None else 0)
        centre = tips.real.max()
        if np.iscomplexobj(tips):
            centre = centre + 0.5j * (tips.imag.max() + tips.imag.min())
        has_complex_data = any(
            np.asarray(x).dtype.kind == "c" for x in (equation.initial, self.load)
        )
        is_real = equation.has_real_operator and not has_complex_data
        super().__init__(equation, centre, np.ptp(tips.imag) / 2, is_real, decay)
        self.kappa = equation.kappa + centre + self.abscissa
        self.start = equation.to_history(equation.initial)

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> Coefficients:
        equation, s = self.equation, z + self.kappa
        symbol = self.memory.symbol(s)
        if equation.forward:
            w = solver.solve(symbol, self.space.mass(equation.initial) / z, accuracy)
            g, _ = density(z, self.kappa, 0.0, symbol * equation.to_history(w))
            return equation.from_history(g)
        load = equation.history_load(symbol / s * self.start)
        if self.load is not None:
            load += self.load / (z + self.centre)
        return solver.solve(symbol, load, accuracy)
