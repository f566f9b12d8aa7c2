"""Rough inverses of σ M + K for positive σ, kept for reuse with any shift of about that size.

M and K are the mass and stiffness matrices. A rough inverse is an approximate solver, which serves
as a preconditioner and turns residuals into error estimates. A shift s is served by σ ≈ |s|,
whatever its complex argument, so a real K is only ever inverted in real arithmetic. If s varies in
space and σ is one number, σ is the least |s|, so that errors are not underestimated.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...checks import ranks
from ...checks.types import Values
from ..columns import Linear
from ..null_modes import Deflation
from .budget import Budget
from .krylov import Preconditioner, iterate
from .multilevel.cycle import Hierarchy
from .structure import Structure

_CLOSE = 4.0  # a σ within this factor of the wanted one is reused
_MOST_CYCLES = 6  # the most rough inverses that are kept, if they are multilevel cycles
_MOST_FACTORS = 2  # the most that are kept, if they are factorisations


@dataclass(frozen=True)
class RoughInverse:
    """A function `apply` that solves with `shift` M + K; only roughly, unless it `is_exact`."""

    shift: float | Values
    apply: Linear
    is_exact: bool

    def mismatch(self, shift: float | Values) -> float:
        """Return the largest factor, up or down, by which `shift` differs from this one's."""
        ratios = self.shift / shift
        return float(ranks.largest(max(np.max(ratios), 1 / np.min(ratios))))


class InverseStore:
    """A cache of rough inverses, with the iterations and error estimates that use them.

    An inverse is a fast solve on a tensor mesh, otherwise a multilevel cycle, and failing that a
    factorisation.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, self.factorises = structure, False
        self.understatement = 1.0  # of errors by a cycle, as the last long iteration measured it
        self.kept: deque[RoughInverse] = deque()

    def near(self, size: float | Values, budget: Budget) -> tuple[RoughInverse, float]:
        """Return a preconditioner for shifts of this `size`, and a factor for its error estimates.

        It may understate errors by that factor. Each use of it is charged to `budget`.
        """
        stiffness = self.structure.stiffness
        least = float(ranks.least(np.min(size)))
        drifting = max(1.0, self.structure.imbalance / least)
        size = least if ranks.largest(np.max(size)) <= _CLOSE**2 * least else size
        # Below every other eigenvalue, σ would only blow up a null mode's rounding errors.
        shift = max(least, stiffness.lowest_scale * self.structure.null.count)
        if fast := stiffness.inverse(shift):
            chosen, size = RoughInverse(shift, fast, True), shift
        else:
            chosen = self._choose(size, budget)

        def counted(loads: np.ndarray) -> np.ndarray:
            budget.count_solves(loads.shape[1])
            return chosen.apply(loads)

        excess = max(1.0, float(ranks.largest(np.max(chosen.shift / size))))
        return RoughInverse(chosen.shift, counted, chosen.is_exact), max(excess, drifting)

    def errors(
        self,
        size: Values,
        residuals: np.ndarray,
        reduction: float,
        budget: Budget,
        in_energy: bool = False,
    ) -> np.ndarray:
        """Return the errors that cause the columns of `residuals`, for shifts of this `size`.

        They are found to an absolute accuracy of 1 or a relative one of `reduction`, whichever
        comes first. That accuracy is in the L² norm, or with `in_energy` in the energy norm.
        """
        inverse, understatement = self.near(size, budget)
        scaled = residuals * understatement
        if inverse.is_exact:
            return self.once(inverse, scaled)
        shifted = self.structure.shifted(inverse.shift)
        errors = self.iterate(shifted, inverse, scaled, 1.0, reduction, in_energy)
        if errors is None:
            return self.errors(size, residuals, reduction, budget, in_energy)
        return errors

    def noise(self, size: Values, samples: int, budget: Budget) -> float:
        """Estimate the relative error that rounding in a residual causes, from random `samples`."""
        quadrature = self.structure.quadrature
        diagonal = self.structure.stiffness.diagonal()
        random = np.random.default_rng(0).normal(size=(quadrature.size, samples))
        inverse, understatement = self.near(size, budget)
        errors = self.once(inverse, np.finfo(float).eps * np.abs(diagonal)[:, None] * random)
        return understatement * quadrature.norms(errors).max() / np.sqrt(quadrature.volume())

    def once(self, inverse: RoughInverse, residuals: np.ndarray) -> np.ndarray:
        """Return `inverse` applied once to the `residuals`, with the null modes removed."""
        return self._mass.without_constants(inverse.apply(residuals))

    def iterate(
        self,
        shifted: Deflation,
        inverse: RoughInverse,
        loads: np.ndarray,
        tolerance: float,
        reduction: float,
        in_energy: bool = False,
    ) -> np.ndarray | None:
        """Return the solutions of the `shifted` system without null modes, or None on failure.

        `inverse` is the preconditioner; `tolerance` and `reduction` are as in `krylov.iterate`. If
        a multilevel cycle fails, `near` returns factorisations from then on.
        """
        rough = Preconditioner(partial(self.once, inverse))
        rough.understatement = 1.0 if inverse.is_exact else self.understatement
        gram = None if in_energy else self.structure.quadrature.gram
        steps = self.structure.patience
        u, converged = iterate(shifted.apply, rough, gram, loads, tolerance, steps, reduction)
        self.understatement = rough.understatement
        if converged:
            return u
        if not inverse.is_exact:
            self.factorise()
        return None

    def factorise(self) -> None:
        """Use factorisations in place of cycles from now on."""
        self.factorises = True
        vars(self).pop("hierarchy", None)
        self.kept = deque(inverse for inverse in self.kept if inverse.is_exact)

    def _choose(self, shift: float | Values, budget: Budget) -> RoughInverse:
        """Return a kept inverse that is close to `shift`, or else build and keep a new one."""
        best = min(self.kept, key=lambda inverse: inverse.mismatch(shift), default=None)
        if best and best.mismatch(shift) <= _CLOSE:
            return best
        hierarchy = self.hierarchy
        if len(self.kept) >= (_MOST_CYCLES if hierarchy.levels else _MOST_FACTORS):
            self.kept.popleft()
        self.kept.append(RoughInverse(shift, hierarchy.cycle(shift), not hierarchy.levels))
        budget.counts["factorisations"] += 1
        return self.kept[-1]

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return self.structure.hierarchy(self.factorises)

    @cached_property
    def _mass(self) -> Deflation:
        """The deflation of M + K, which is used to remove the mean on each closed part."""
        return self.structure.shifted(1.0)
