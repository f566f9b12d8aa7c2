"""Rough inverses of σ M + K for positive σ, kept for reuse with any shift of about that size.

A shift s is served by σ ≈ |s|, whatever its argument. So a real K is only ever inverted in real
arithmetic, and where s varies, its least size keeps the estimate of an error on the safe side.
"""

from collections import Counter, deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks.types import Values
from .columns import Linear
from .krylov import iterate
from .matrices import Matrices
from .multilevel.cycle import Hierarchy
from .tensor.stiffness import TensorStiffness

_CLOSE = 4.0  # a σ within this factor is as good as the right one
_FAR = 1e5  # beyond this factor, a σ is of no use
_FACTORISATION = 100  # what it costs, in solves
_MOST_CYCLES, _MOST_FACTORS = 6, 2  # that are kept
_MOST_STEPS = 60  # a cycle that needs more has stalled
_DIRECTION_ERROR = 0.5  # of the error that is allowed, so that what it leaves passes
_FLOOR = 0.1  # of a guess at the least eigenvalue above zero


@dataclass(frozen=True)
class Inverse:
    shift: float | Values
    apply: Linear
    is_exact: bool

    def mismatch(self, shift: float | Values) -> float:
        ratios = self.shift / shift
        return float(max(np.max(ratios), 1 / np.min(ratios)))


class Inverses:
    """They are fast solves on a tensor mesh, else multilevel cycles, else factorisations."""

    def __init__(self, matrices: Matrices) -> None:
        self.matrices, self.has_stalled = matrices, False
        self.kept: deque[Inverse] = deque()
        self.makeshift_solves = 0  # with a σ that is not close, since the last factorisation

    def near(self, size: float | Values, counts: Counter[str]) -> tuple[Inverse, float]:
        """Return an inverse for shifts of this `size`, and by how much it may understate errors."""
        stiffness, null = self.matrices.stiffness, self.matrices.null
        least = float(np.min(size))
        shift: float | Values = np.maximum(size, self._floor)
        if isinstance(stiffness, TensorStiffness) or np.max(shift) <= _CLOSE**2 * np.min(shift):
            shift = float(np.min(shift))
        if isinstance(stiffness, TensorStiffness):
            chosen = inverse = Inverse(shift, stiffness.inverse(float(shift), counts), True)
        else:
            chosen = self._choose(shift, counts)
            is_makeshift = chosen.mismatch(shift) > _CLOSE

            def counted(loads: np.ndarray) -> np.ndarray:
                counts["solves"] += loads.shape[1]
                self.makeshift_solves += loads.shape[1] * is_makeshift
                return chosen.apply(loads)

            inverse = Inverse(chosen.shift, counted, chosen.is_exact)
        # Unless eᵀK = 0, a residual shifts the mean by as much as the true shift lets it.
        floored = 1.0 if null.left else self._floor / least
        return inverse, max(1.0, floored, float(np.max(chosen.shift / shift)))

    def errors(
        self, size: Values, residuals: np.ndarray, reduction: float, counts: Counter[str]
    ) -> np.ndarray:
        """Return the errors behind `residuals`, to within a fraction of 1, or by a `reduction`."""
        inverse, understatement = self.near(size, counts)
        residuals = residuals * understatement
        if inverse.is_exact:
            return inverse.apply(residuals)
        quadrature, stiffen = self.matrices.quadrature, self.matrices.stiffness.apply

        def apply(columns: np.ndarray) -> np.ndarray:
            return stiffen(columns) + quadrature.weigh(inverse.shift, columns)

        limits = (_DIRECTION_ERROR, _MOST_STEPS, reduction)
        errors, converged = iterate(apply, inverse.apply, quadrature.norms, residuals, *limits)
        if converged:
            return errors
        self.give_up(inverse)
        return self.errors(size, residuals / understatement, reduction, counts)

    def give_up(self, inverse: Inverse) -> None:
        """Take note that an iteration failed with `inverse`, so that the next gets a better one."""
        self.makeshift_solves += _FACTORISATION
        if not inverse.is_exact:
            self.has_stalled = True
            self.kept.clear()

    def _choose(self, shift: float | Values, counts: Counter[str]) -> Inverse:
        """A factorisation is renewed once making do has cost as much as a new one would."""
        if self.kept:
            best = min(self.kept, key=lambda inverse: inverse.mismatch(shift))
            is_patient = best.is_exact and self.makeshift_solves < _FACTORISATION
            if best.mismatch(shift) <= (_FAR if is_patient else _CLOSE):
                return best
        hierarchy = self._alone if self.has_stalled else self.matrices.hierarchy
        if len(self.kept) >= (_MOST_CYCLES if hierarchy.levels else _MOST_FACTORS):
            self.kept.popleft()
        self.kept.append(Inverse(shift, hierarchy.cycle(shift), not hierarchy.levels))
        counts["factorisations"] += 1
        self.makeshift_solves = 0
        return self.kept[-1]

    @cached_property
    def _alone(self) -> Hierarchy:
        return Hierarchy(self.matrices.assembled, self.matrices.quadrature, [])

    @cached_property
    def _floor(self) -> float:
        """Null modes are solved for apart, so that σ need never come close to their zero."""
        matrices = self.matrices
        if not matrices.null.count:
            return np.finfo(float).tiny
        rates = np.abs(matrices.stiffness.diagonal()) / matrices.quadrature.mass.diagonal()
        return _FLOOR * rates[rates > 0].min() / len(rates) if rates.any() else np.finfo(float).tiny
