"""Solve the linear systems of Newton's method with the `Solver` that serves linear problems."""

from typing import Any

import numpy as np
from scipy import sparse

from ....checks.types import Coefficients, Load, Shift
from ....core.norms import ComponentNorms
from ....core.system import System
from ....linalg import Solver, product
from ..stages import Stages
from .corrections import Corrections

# A slope that varies by less than this share of the shift is replaced by its mean, which hardly
# slows Newton's method.
_EVEN = 0.3
_NEW_SOLVER = 3.0  # the cost, in iterations, of the preconditioners for a new matrix
_INEXACT = 0.03  # the relative accuracy of a correction, which adds to the rate of convergence


class Iterated(Corrections):
    """Solves for Newton's corrections with a `Solver`, which may iterate.

    The slope of a scalar reaction only changes the shift, the factor of M, so the system's own
    solver and its fast inverse still serve. Any other Jacobian is assembled as a `matrix`, and gets
    a `solver` of its own.
    """

    def __init__(self, system: System, components: ComponentNorms) -> None:
        super().__init__(system, components)
        self.is_scalar = len(components.of_rows) == 1
        couples = system.evolution.reaction and not self.is_scalar
        self.has_matrix = bool(system.evolution.remainder or couples)
        self.cost = _NEW_SOLVER * self.has_matrix
        self.solver, self.matrix, self.linearised = system.solver, None, self.jacobian

    def solve(
        self, linear: Stages, loads: np.ndarray, guesses: np.ndarray, accuracy: float
    ) -> np.ndarray:
        slopes, accuracy = self._slopes(linear), accuracy / linear.amplification
        if self.matrix is None and np.ndim(slopes[0]):
            # A shift that varies in space needs an iteration from scratch, so solve only for the
            # correction, and only to a few digits.
            defects = loads - linear.inertia_of(guesses) - self.apply_stiffness(guesses)
            systems = zip(linear.shifts, slopes, defects)
            return guesses + [self._solve(linear, s - j, b, _INEXACT) for s, j, b in systems]
        if self.matrix is not None:
            loads = loads - product(self.matrix, guesses.T).T
        if self.is_scalar and self.jacobian.slopes is not None:
            loads = loads - [self.system.mass.apply(*pair) for pair in zip(slopes, guesses)]
        systems = zip(linear.shifts, slopes, loads)
        modes = np.array([self._solve(linear, s - j, b, accuracy) for s, j, b in systems])
        return self._with_variation(linear, modes, guesses, slopes[0])

    def response(self, linear: Stages, load: Load, accuracy: float) -> Coefficients:
        return self._solve(linear, linear.shifts[-1] - self._slopes(linear)[-1], load, accuracy)

    def iterating_solver(self) -> Solver | None:
        new, old = self.jacobian, self.linearised
        is_same = new.entries is old.entries and (self.is_scalar or new.slopes is old.slopes)
        if not is_same:
            self.linearised, self.matrix = new, self._assembled()
            matrices = self.matrices.with_stiffness(self.stiffness - self.matrix)
            self.solver = Solver(matrices, self.solver.counts)
        return None if self.matrices.structure.is_small else self.solver

    def keeps_factors(self, linear: Stages) -> bool:
        return self.has_matrix

    def _assembled(self) -> sparse.csr_matrix:
        """Return the part of the Jacobian that cannot be absorbed in the shift, as a matrix."""
        jacobian, size = self.jacobian, self.matrices.size
        parts = [(jacobian.entries, self._places)] if jacobian.entries is not None else []
        if not self.is_scalar and jacobian.slopes is not None:
            quadrature = self.matrices.quadrature
            places = quadrature.coupled_places(len(jacobian.slopes))
            parts.append((quadrature.coupled_entries(jacobian.slopes), places))
        matrices = (sparse.csr_matrix(part, (size + 1, size + 1))[:-1, :-1] for part in parts)
        return sum(matrices, sparse.csr_matrix((size, size)))

    def _solve(self, linear: Stages, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        """Return the u with (`shift` M + K − J) u = `load`, to a relative `accuracy`.

        This is Newton's linear system for one decoupled stage of a step. J is the assembled
        Jacobian `matrix`, if there is one; the slope of a scalar reaction is already in the shift.
        Any further time derivatives, `linear.others`, add to the matrix.
        """
        if self.matrix is not None:
            return self.solver.solve(shift, load, accuracy)
        return self.solver.solve_sum(
            [(1.0, self.system.stiffness), *linear.inertia(shift)], load, accuracy
        )

    def apply_stiffness(self, rows: np.ndarray) -> np.ndarray:
        matrices, constant = self.matrices, self.matrices.quadrature.constant
        held = (matrices.constraints @ rows.T).T
        if self.system.evolution.remainder:
            return held + (self.stiffness @ rows.T).T
        if matrices.is_closed:
            # K maps a constant to zero, so take one out before K can round it.
            values = rows[:, constant == 1]
            levels = values[range(len(rows)), np.abs(values).argmin(axis=1)]
            rows = rows - np.outer(levels, constant)
        return held + list(map(matrices.apply_stiffness, rows))

    def _with_variation(
        self, linear: Stages, modes: np.ndarray, guesses: np.ndarray, mean: Any
    ) -> np.ndarray:
        """Correct the decoupled stages `modes` in place for ∂r/∂u − `mean`, and return them.

        They were solved for with the `mean` in place of the reaction's slope ∂r/∂u. The correction
        is pointwise and neglects K. It is made only where it costs no solve.
        """
        matrices, slopes = self.matrices, self.jacobian.slopes
        is_plain = self.is_scalar and linear.gains is None and not linear.others
        if slopes is not None and is_plain and not np.ndim(mean) and matrices.quadrature.cellwise:
            for mode, change, shift in zip(modes, matrices.sample(modes - guesses), linear.shifts):
                mode += matrices.project(change * ((slopes[0, 0] - mean) / (shift - slopes[0, 0])))
        return modes

    def _slopes(self, linear: Stages) -> list[Any]:
        """Return ∂r/∂u of a scalar reaction r, to subtract from each decoupled stage's shift.

        A slope that varies little is replaced by its mean, since a constant shift is cheaper to
        solve with. Without a scalar reaction, the slopes are 0.
        """
        if self.jacobian.slopes is None or not self.is_scalar:
            return [0.0] * len(linear.shifts)
        slope = self.jacobian.slopes[0, 0]
        if np.abs(slope - slope.mean()).max() < _EVEN * linear.least_rate:
            slope = slope.mean()
        if linear.gains is None:
            return [slope] * len(linear.shifts)
        return [gain * slope for gain in linear.gains]
