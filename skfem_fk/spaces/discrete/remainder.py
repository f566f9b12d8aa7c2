"""State the terms that depend on u, or that make L depend on t, as the time methods want them."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from ...checks.types import Coefficients, Load
from ...core.evolution import Remainder
from ...core.run import widened
from ..stated.loads import Forms, Vector
from .discretisation import Discretisation
from .generated import Generated

_STAGES = 10  # the times within one step, at which Newton's method asks again and again
_CHANGED = 0.25  # of the largest b / D: a smaller change is not searched for growing modes anew


def remainder(space: Discretisation, load: Vector | Forms | None, reacts: bool) -> Remainder | None:
    """Return None if there are no such terms. A reaction is one if it may couple components."""
    forms = [load.on(space.basis)] if isinstance(load, Forms) and load.takes_state else []
    names = [field.name for field in space.varying] + ["load"] * len(forms)
    if not (names := names or ["reaction"] * (reacts and not space.components.is_scalar)):
        return None
    run, name = _VaryingOperator(space), " and ".join(names)

    def total(u: Coefficients, t: float) -> Load:
        whole = space.expand(u)
        return space.restrict(
            sum((form.assembled(whole, t) for form in forms), run.action(whole, t))
        )

    stiffness, pattern = map(space.restrict_matrix, (space.fixed_stiffness, space.couplings()))
    if space.is_adjoint:
        pattern, stiffness, total = pattern + abs(stiffness.T), 0 * stiffness, run.adjoint
    return Remainder(name, stiffness, total, pattern, run.check, run.watch)


def check_operator(space: Discretisation, u: Coefficients, t: float) -> None:
    """Refuse the coefficients that a varying L has at one state, if they are not valid."""
    _VaryingOperator(space).check(u, t)


class _VaryingOperator:
    """What one run keeps of a varying L. Its `parts` are the species that have one."""

    def __init__(self, space: Discretisation) -> None:
        size = space.basis.N // len(space.parts)
        self.space, self.adjoint_at = space, lru_cache(_STAGES)(self._adjoint_at)
        self.parts = [
            (part, slice(number * size, (number + 1) * size), _Stability(part))
            for number, part in enumerate(space.parts)
            if isinstance(part, Generated) and part.varying
        ]

    def action(self, u: Coefficients, t: float) -> Load:
        load = np.zeros(len(u))
        for part, own, _ in self.parts:
            load = widened(load, action := part.action(u[own], t))
            load[own] = action
        return load

    def adjoint(self, u: Coefficients, t: float) -> Load:
        matrix, of_data = self.adjoint_at(t)
        return of_data - matrix @ u

    def check(self, u: Coefficients, t: float) -> None:
        for part, own, _ in self.parts:
            part.check(self.space.expand(u)[own], t)

    def watch(self, u: Coefficients, t: float) -> None:
        for _, own, stability in self.parts:
            stability.watch(self.space.expand(u)[own], t)

    def _adjoint_at(self, t: float) -> tuple[sparse.spmatrix, Load]:
        space, rest = self.space, np.zeros(self.space.basis.N)
        matrix = space.restrict_matrix(space.at(rest, t).stiffness).T  # type: ignore[attr-defined]
        return matrix, space.restrict(self.action(rest, t))


class _Stability:
    def __init__(self, space: Generated) -> None:
        self.space, self.is_stable, self.searched = space, True, np.zeros(1)

    def watch(self, u: Coefficients, t: float) -> None:
        """Warn once if the drift makes the scheme unstable."""
        if not self.space.fields_vary or not self.is_stable:
            return
        medium = self.space.medium_at(u, t)
        if not medium.drift.any():
            return
        ratio = np.einsum("ij...,j...->i...", medium.resistivity, medium.drift)
        if np.abs(ratio - self.searched).max() > _CHANGED * np.abs(self.searched).max():
            self.searched, self.is_stable = ratio, self.space.is_stable(medium)
