"""The atom (point mass) at the lower end of a law: the paths that never leave the lowest U.

Its mass is the limit of E[exp(−p B)] for a large p, where B is the time spent at any higher value
of the potential U. The term φ(p) then acts as a barrier. It is as hard for a solver as a jump of
that size in the diffusivity, so p grows no further than it must.
"""

from collections.abc import Iterator

import numpy as np

from ...core.system import System
from ...memories.varying import envelope

# The first ratio of the barrier to the rest of the operator, and the factor between barriers. Paths
# enter a barrier as far as its inverse square root, so each step cuts the error tenfold.
_FIRST_CONTRAST, _STEP = 1e5, 100
# The values of p for a local time, in units of the stiffness matrix over the wall's matrix. Their
# error falls like 1 / p.
_WALLS = 100.0 ** np.arange(1, 9)
_RATES = np.logspace(-200, 200, 801)  # the candidates for p


def barrier_rates(system: System, shift: float) -> Iterator[float]:
    """Yield growing p, at which E[exp(−p B)] approaches the point mass at the law's lower end.

    B is the time spent above the lowest potential. `shift` is the size of the rest of the operator,
    which the barrier term φ(p) must far exceed.
    """
    for wall in system.sinks:  # a growing p comes ever closer to an absorbing wall
        yield from _WALLS * np.abs(system.matrices.stiffness.diagonal()).max() / wall.matrix.max()
        return
    memory, barrier = envelope(system.memory), _FIRST_CONTRAST * shift
    for rate in _RATES:
        if (symbol := memory.symbol(rate)) >= barrier:
            barrier = _STEP * symbol
            yield rate
    yield from (np.sqrt(_RATES[-1]), _RATES[-1])  # for a memory that grows too slowly
