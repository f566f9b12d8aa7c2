"""State the terms that depend on u, or that make L depend on t, as the time methods want them."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from ..checks.types import Coefficients, Load
from ..temporal.system import Remainder
from .discretisation import Discretisation
from .generated import Generated
from .loads import Forms, Vector

_STAGES = 10  # the times within one step, at which Newton's method asks again and again
_CHANGED = 0.25  # of the largest b / D: a smaller change is not searched for growing modes anew


def remainder(
    space: Discretisation, load: Vector | Forms | None, forward: bool
) -> Remainder | None:
    """Return None if there are no such terms."""
    forms = [load.on(space.basis)] if isinstance(load, Forms) and load.takes_state else []
    if not forms and not space.varying:
        return None
    name = " and ".join([field.name for field in space.varying] + ["load"] * len(forms))
    terms: list[Callable] = [each.assembled for each in forms]
    stiffness = _restricted(space, space.fixed_stiffness)

    def total(u: Coefficients, t: float) -> Load:
        whole = space.expand(u)
        return space.restrict(np.sum([term(whole, t) for term in terms], axis=0))

    pattern = _restricted(space, space.couplings())
    if not isinstance(space, Generated) or not space.varying:
        return Remainder(name, stiffness, total, pattern)
    terms.append(space.action)
    run = _Run(space)
    if forward:
        pattern, stiffness, total = pattern + abs(stiffness.T), 0 * stiffness, run.adjoint
    return Remainder(name, stiffness, total, pattern, run.check, run.watch)


class _Run:
    """What one run keeps of a varying L."""

    def __init__(self, space: Generated) -> None:
        self.space, self.is_stable, self.searched = space, True, np.zeros(1)
        self.adjoint_at = lru_cache(_STAGES)(partial(_adjoint_at, space))

    def adjoint(self, u: Coefficients, t: float) -> Load:
        matrix, of_data = self.adjoint_at(t)
        return of_data - matrix @ u

    def check(self, u: Coefficients, t: float) -> None:
        self.space.check(self.space.expand(u), t)

    def watch(self, u: Coefficients, t: float) -> None:
        """Warn once if the drift makes the scheme unstable."""
        if not self.space.fields_vary or not self.is_stable:
            return
        medium = self.space.medium_at(self.space.expand(u), t)
        if not medium.drift.any():
            return
        ratio = np.einsum("ij...,j...->i...", medium.resistivity, medium.drift)
        if np.abs(ratio - self.searched).max() > _CHANGED * np.abs(self.searched).max():
            self.searched, self.is_stable = ratio, self.space.is_stable(medium)


def _adjoint_at(space: Generated, t: float) -> tuple[sparse.spmatrix, Load]:
    rest = np.zeros(space.basis.N)
    matrix = _restricted(space, space.at(rest, t).stiffness).T
    return matrix, space.restrict(space.action(rest, t, forward=True))


def _restricted(space: Discretisation, matrix: sparse.spmatrix) -> sparse.csr_matrix:
    return (matrix if space.spread is None else space.spread.T @ matrix @ space.spread).tocsr()
