"""The transform with resetting, and its rightmost pole; see `temporal.reset`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from ...checks.threads import slices
from ...linalg import FINEST_SOLVE, Solutions, Solver
from ..system import System
from .transform import MOST_VALUES, Resolvent, gathered

_SLACK = 0.1  # of rate · t: how closely the pole is located


class Renewal(Resolvent):
    """A plain `Resolvent` holds only the paths that have not been reset."""

    def __init__(self, system: System, decay: float) -> None:
        super().__init__(system, decay)
        fed = _fed(system)
        systems = [system] if np.array_equal(fed.initial, system.initial) else [system, fed]
        self.terms = [Resolvent(each, decay) for each in systems]
        is_whole = system.whole() is system
        self.wholes = [] if is_whole else [Resolvent(each.whole(), decay) for each in systems]

    def solve(
        self,
        nodes: np.ndarray,
        accuracies: np.ndarray,
        solver: Solver,
        reader: sparse.csr_matrix | None = None,
    ) -> Iterator[Solutions]:
        reset, accuracies = self.system.reset, self.sharpened(nodes, accuracies)
        assert reset is not None
        if reader is not None:
            reader = sparse.vstack([reader, sparse.csr_matrix(reset.reader)], format="csr")
        for part in slices(len(nodes), MOST_VALUES // self.matrices.size):
            task = nodes[part], accuracies[part], solver, reader
            terms = [gathered(each.solve(*task)) for each in self.terms]
            wholes = [gathered(each.solve(*task)) for each in self.wholes] or terms
            rows = terms[0] + reset.multiple(wholes[0], wholes[-1]) * terms[-1]
            yield Solutions(np.arange(len(nodes))[part], rows)


def resolvent(system: System, decay: float) -> Resolvent:
    return (Renewal if system.reset else Resolvent)(system, decay)


def renewal_decay(system: System, end: float, without: float) -> float:
    """Return the rate of decay for a real κ, given that `without` resetting; growth is negative.

    Since r ∫ ρ b is the transform of a positive function, no pole lies right of the real one.
    """
    from scipy.optimize import brentq  # slow to import, and rarely needed

    reset, transform = system.reset, Resolvent(_fed(system).whole(), 0.0)
    assert reset is not None
    if not system.matrices.is_real:  # then only the radius of the poles is known
        return -transform.reach if transform.abscissa else 0.0

    @cache
    def escape(decay: float) -> float:
        return float(reset.escape(transform.at(-decay, system.solver, FINEST_SOLVE)).real)

    slack = _SLACK / end
    least, most = -slack, max(reset.rate + without - slack, 0.0)
    if escape(most) > 0:
        return most
    while escape(least) <= 0:
        least *= 2
    return brentq(escape, least, most, xtol=slack) - slack


def _fed(system: System) -> System:
    """Return the system whose solution is b."""
    assert system.reset is not None
    initial = system.matrices.quadrature.solve_mass(system.reset.feed)
    return replace(system, initial=initial, initial_values=system.reset.values)
