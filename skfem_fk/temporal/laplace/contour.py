"""The equation in the Laplace domain, and the method that inverts it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks.arguments import tolerance
from ..equation import Equation, Solver
from .decay import decay_rate
from .inversion import Inversion, Mapper, Transform, require_affordable


@dataclass(frozen=True)
class Contour:
    """Laplace inversion: exact in time, for linear problems whose data are constant in time.

    Parameters
    ----------
    tol
        The relative L² error at the output times. The default is the `tol` of `solve`.
    """

    tol: float | None = None

    def __post_init__(self) -> None:
        if self.tol is not None:
            tolerance(self.tol)

    def _start(self, equation: Equation, times: np.ndarray, tol: float) -> Inversion:
        if equation.reaction or not equation.steady:
            cause = "a reaction" if equation.reaction else "a source or wall data that take t"
            raise ValueError(
                f"method=Contour cannot solve a problem with {cause}. Leave out method, or write "
                "data that are constant in time as f(x)."
            )
        run = invert(equation, times, self.tol or tol)
        require_affordable(run.planned_nodes, "Leave out method.")
        return run


def invert(
    equation: Equation, times: np.ndarray, tol: float, mapper: Mapper | None = None
) -> Inversion:
    decay = 0.0 if equation.forcing else decay_rate(equation.space, equation.memory, times[-1])
    return Inversion(Resolvent(equation, decay), times, equation.initial, tol, mapper)


class Resolvent(Transform):
    """Solves φ û + K û = φ / s · u0 + f / z, where s = z + κ and φ = φ(s); or its adjoint."""

    def __init__(self, equation: Equation, decay: float) -> None:
        self.load: Any = equation.forcing(0.0) if equation.forcing else None
        # A constant source has a pole at z = 0, which the contour must enclose like the cuts.
        tips = -np.append(equation.kappa, [] if self.load is None else 0)
        centre = tips.real.max()
        if np.iscomplexobj(tips):
            centre = centre + 0.5j * (tips.imag.max() + tips.imag.min())
        data: list[Any] = [equation.initial, self.load]
        is_real = equation.has_real_operator and not any(map(np.iscomplexobj, data))
        height = np.ptp(tips.imag) / 2
        super().__init__(equation.space, equation.memory, centre, height, is_real, decay)
        self.kappa = equation.kappa + centre + self.abscissa
        # Without its callables, the equation can be sent to another process.
        self.equation = Equation(
            equation.space, equation.memory, self.kappa, equation.initial, forward=equation.forward
        )
        self.start = equation.to_history(equation.initial)

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        equation, s = self.equation, z + self.kappa
        symbol = self.memory.symbol(s)
        if equation.forward:
            response = solver.solve(symbol, self.space.mass(equation.initial), accuracy)
            return equation.from_history(symbol / s * equation.to_history(response))
        load = equation.history_load(symbol / s * self.start)
        if self.load is not None:
            load += self.load / (z + self.centre)
        return solver.solve(symbol, load, accuracy)
