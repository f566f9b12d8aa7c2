"""The mass at the lower end of a law: that of the paths which never leave the lowest U.

It is the limit of E[exp(−p B)] for a large p, where B is the time spent at any higher U. A barrier
φ(p) is as hard for a solver as a jump of that size in D, so p grows no further than it must.
"""

from collections.abc import Iterator

import numpy as np

from ...core.system import System
from ...memories.varying import envelope

# Of the barrier to the rest of the shift. Paths get into it by its inverse root, so each step cuts
# the error tenfold.
_FIRST_CONTRAST, _STEP = 1e5, 100
_WALLS = 100.0 ** np.arange(1, 9)  # in units of K / B; the error of a wall falls like 1 / p
_RATES = np.logspace(-200, 200, 801)


def barrier_rates(system: System, shift: float) -> Iterator[float]:
    """Yield the values of p to try in turn; `shift` is the size of the rest of the operator."""
    for wall in system.sinks:  # these come ever closer to an absorbing wall
        yield from _WALLS * np.abs(system.matrices.stiffness.diagonal()).max() / wall.matrix.max()
        return
    memory, barrier = envelope(system.memory), _FIRST_CONTRAST * shift
    for rate in _RATES:
        if (symbol := memory.symbol(rate)) >= barrier:
            barrier = _STEP * symbol
            yield rate
    yield from (np.sqrt(_RATES[-1]), _RATES[-1])  # for a memory that grows too slowly
