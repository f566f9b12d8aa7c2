"""A κ that depends on time. With K = ∫ κ dt, the memory's derivative is e^(−K) φ(∂_t) e^K.

Within one step, a method replaces κ by its mean κ̄. What is left is the *modulation* E = exp ∫
(κ − κ̄) dt, which is 1 at both ends of the step. The derivative of u is then 1 / E times the
derivative of E u with the constant κ̄. That couples the stages, so Newton's method solves it.

In a forward problem (see `forward.py` for the symbols), the derivative D does not commute with
integrals in time. With w' + κ₀ w = m, where the number κ₀ may change from step to step, the
equation is

    g + Q − L* w = F,    g = D W,    W' + κ W = m,    Q' + κ₀ Q = (κ − κ₀) g,    Q(0) = −g₀.

If κ is constant, g + Q is D w less what is left of g₀, and this is the usual forward equation.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..checks.types import Coefficients
from ..core.evolution import Calculus, SteppedVariable, StepTerms
from ..core.snapshots import Snapshot
from ..core.system import System
from ..fields.expression import Expression
from ..signals.rate import VaryingRate
from ..spaces.discrete.discretisation import Discretisation
from .forward import DensityVariable, MobileVariable


class ModulatedVariable(SteppedVariable):
    """The stepped variable u of a backward problem whose κ depends on t.

    The history stores u times the modulation E.
    """

    def remembered(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        values = self.to_history(unknown)
        if calculus.modulation is None:
            return values
        return calculus.modes(calculus.stages(values) * calculus.modulation)

    def terms(self, calculus: Calculus) -> StepTerms | None:
        others = super().terms(calculus)
        if calculus.modulation is None:
            return others
        return _with_inertia(self, calculus, others, partial(_derivative, self, calculus))


class ModulatedDensity(DensityVariable):
    """The stepped variable w of a forward problem for the density, whose κ depends on t.

    The history stores the modulation E times W, where W' + κ W is the mobile part m.
    """

    _loss = 0.0, 0.0  # a time, and the `least_loss` up to it

    def load(self, calculus: Calculus, forcing: np.ndarray) -> np.ndarray:
        return self._injected(calculus, forcing) if self.evolution.forcing else 0 * forcing

    def least_loss(self, t: float) -> float:
        assert self.evolution.kappa
        since, loss = self._loss if t >= self._loss[0] else (0.0, 0.0)
        if t > since:
            loss += (t - since) * max(self.evolution.kappa((since + t) / 2).real.min(), 0.0)
        self._loss = t, loss
        return loss

    def remembered(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        return calculus.damped("W", self.base(calculus), self.to_history(unknown))

    def present(self, unknown: Coefficients, integrals: Snapshot) -> np.ndarray:
        return integrals["W"]

    def density(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        return _derivative(self, calculus, unknown)

    def terms(self, calculus: Calculus) -> StepTerms:
        def with_losses(unknown: np.ndarray) -> np.ndarray:
            density = self.density(calculus, unknown)
            return density + calculus.lost(
                "Q", self.base(calculus), density, self._first_derivative
            )

        return _with_inertia(self, calculus, self.step_terms(calculus), with_losses)


class ModulatedMobile(ModulatedDensity, MobileVariable):
    """The stepped variable w of a forward problem for the mobile part, whose κ depends on t."""


_MODULATED = {
    SteppedVariable: ModulatedVariable,
    DensityVariable: ModulatedDensity,
    MobileVariable: ModulatedMobile,
}


def with_varying_kappa(system: System, space: Discretisation, parts: list[Expression]) -> System:
    """Return `system` with `parts` added to its κ; each is a `Record` or a function of t."""
    records = tuple((space.values(each), each.record) for each in parts if each.record)
    functions = tuple(partial(space.values, each) for each in parts if not each.record)
    nothing = np.zeros(
        system.matrices.quadrature.dx.shape
    )  # an array, so the history is at the points
    return replace(system, rates=replace(system.rates, kappa=nothing)).in_time(
        kappa=VaryingRate(nothing + system.kappa, records, functions),
        variable=_MODULATED[system.evolution.variable],
    )


def _derivative(variable: SteppedVariable, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
    """Return the modes of the memory's derivative of the function in the `variable`'s history."""
    modulated = calculus.weight * variable.remembered(calculus, unknown) - calculus.past
    if calculus.modulation is None:
        return modulated
    return calculus.modes(calculus.stages(modulated) / calculus.modulation)


def _with_inertia(
    variable: SteppedVariable,
    calculus: Calculus,
    others: StepTerms | None,
    inertia: Callable[[np.ndarray], np.ndarray],
) -> StepTerms:
    """Return the terms `others`, plus a correction for the time derivative in a step.

    The step's matrix assumes the derivative `weight` · u − `past`. The function `inertia` maps the
    modes of the unknown to the true one, and the difference goes to the right-hand side.
    """

    def loads(unknown: np.ndarray) -> np.ndarray:
        assumed = calculus.weight * variable.to_history(unknown) - calculus.past
        own = variable.history_load(assumed - inertia(unknown))
        return own + others.loads(unknown) if others else own

    return others._replace(loads=loads) if others else StepTerms(loads, calculus.stages)
