"""The paths that leave through a wall: u is 1 there, and 0 on the other walls.

The transform of the density of the time of that exit solves T(z) û = the load of those values.
At z = 0 it is the probability of the exit, or with a weight the mean of exp(−p A) by then.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..checks.types import Coefficients, Load
from ..core.system import System
from ..core.terms import At, Datum, Factor, Term, one
from ..linalg import StiffnessMap


def with_exit(system: System, load: Load | None) -> System:
    """Put the `load` of a wall in place of the initial value.

    If it is None, every loss of a path counts. The right side is then left empty, since it is only
    known that K 1 is that load; solve `around` the function 1.
    """
    return replace(system, right=() if load is None else (Term(one, Datum(load)),))


def around(system: System, chance: Coefficients, offset: float = 0.0) -> System:
    """Return the system for û − h, where h = `chance` + `offset` solves K h = the wall's load."""
    right = [
        Term(partial(_negated, term.factor), Datum.of(operator, chance, offset))
        for term, operator in system.operators
        if not isinstance(operator, StiffnessMap)
    ]
    output = list(system.without_waiting().output)
    for term in system.output:  # the factors of v and of u₀ are ĥ and (1 − ĥ) / s
        if isinstance(start := term.operand, Datum) and start.through:
            output += [
                Term(partial(_missing, term.factor), Datum.of(start.through, chance, offset))
            ]
    return replace(system, right=tuple(right), output=tuple(output))


def _negated(factor: Factor, at: At) -> np.ndarray:
    return -factor(at)


def _missing(factor: Factor, at: At) -> np.ndarray:
    """Return ĥ − 1, without the cancellation."""
    return np.where(at.s == 0, 0, -at.s * factor(at))
