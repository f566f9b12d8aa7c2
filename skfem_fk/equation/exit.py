"""The system for the paths that leave through a wall: u is 1 there, and 0 on the other walls.

The transform û of the density of the exit time solves T(z) û = b. Here T(z) is the system's left
side, and b is the load (right-hand side vector) of those boundary values. At z = 0, û is the
probability of that exit; or, if paths have the weight exp(−p A), the mean of that weight at the
exit.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..checks.types import Coefficients, Load
from ..core.system import System
from ..core.terms import At, Datum, Factor, Term, one
from ..linalg import StiffnessMap


def with_exit(system: System, load: Load | None) -> System:
    """Return `system` with the `load` of a wall as its right side, in place of the initial value.

    If `load` is None, every loss of a path counts as an exit. That load is known only as K times
    the function 1, so the right side is left empty; call `around` with the function 1 to solve it.
    """
    return replace(system, right=() if load is None else (Term(one, Datum(load)),))


def around(system: System, chance: Coefficients, offset: float = 0.0) -> System:
    """Return the system for û − h, where h = `chance` + `offset` is the probability of the exit.

    That is, h solves K h = b for the load b of the wall.
    """
    right = [
        Term(partial(_negated, term.factor), Datum.of(operator, chance, offset))
        for term, operator in system.operators
        if not isinstance(operator, StiffnessMap)
    ]
    output = list(system.without_waiting().output)
    for term in system.output:  # with an age, v has the factor ĥ, and u₀ has (1 − ĥ) / s
        if isinstance(start := term.operand, Datum) and start.through:
            output += [
                Term(
                    partial(_ended_minus_one, term.factor), Datum.of(start.through, chance, offset)
                )
            ]
    return replace(system, right=tuple(right), output=tuple(output))


def _negated(factor: Factor, at: At) -> np.ndarray:
    return -factor(at)


def _ended_minus_one(factor: Factor, at: At) -> np.ndarray:
    """Return ĥ − 1 without cancellation, given the `factor` (1 − ĥ) / s of an aged system."""
    return np.where(at.s == 0, 0, -at.s * factor(at))
