"""The mass at the lower end of a law: that of the paths which never leave the lowest U.

It is the limit of E[exp(−p B)] for a large p, where B is the time spent at any higher U. A barrier
φ(p) is as hard for a solver as a jump of that size in D, so p grows no further than it must.
"""

import numpy as np

from ...temporal.memories import Memory

# Of the barrier to the rest of the shift. Paths get into it by its inverse root, so each step cuts
# the error tenfold.
_CONTRASTS = 10.0 ** np.arange(5, 30, 2)
_RATES = np.logspace(-200, 200, 801)
_LAST_RATES = (1e100, 1e200)  # for a memory that grows too slowly for those contrasts


def barrier_rates(memory: Memory, shift: float) -> np.ndarray:
    """Return the values of p to try in turn; `shift` is the size of the rest of the operator."""
    places = np.searchsorted(memory.symbol(_RATES), shift * _CONTRASTS)
    return np.unique(np.append(_RATES[places[places < len(_RATES)]], _LAST_RATES))
