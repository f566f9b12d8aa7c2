"""Aging: a path is found in the middle of a wait, and is a fresh one only after that.

With ĥ the transform of the rest of that wait, û = (1 − ĥ) / s · u₀ + ĥ û_fresh at s = z + κ.
Both factors are known through their transforms in the age, with ψ(s) = φ(s) / s:

    ĥ:  (φ(λ) − φ(s)) / ((λ − s) φ(λ)),        (1 − ĥ) / s:  (ψ(s) − ψ(λ)) / ((λ − s) φ(λ)).

These are regular at λ = s, so one hyperbola round the memory's cut inverts them for every s.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..checks.machine import ROUNDING
from .hyperbola import design
from .memories import Memory, mean_wait

_STRETCH = np.pi / 3  # of its hyperbola; no node is then shared with an inversion at t = age


@dataclass(frozen=True)
class Age:
    """Unless it `counts_resting`, the paths that have not moved since t = 0 are left out."""

    memory: Memory
    age: float
    counts_resting: bool = True

    def waits(self, s: Any) -> tuple[Any, Any]:
        """Return ĥ and (1 − ĥ) / s."""
        symbol = self.memory.symbol(s)
        ratio = symbol / s
        if self.age == np.inf:
            moved = ratio / mean_wait(self.memory)
            return moved, self.counts_resting * (1 - moved) / s
        moved = resting = 0
        for node, weight, own in zip(*self._terms):
            factor = weight / (node - s)
            moved, resting = (
                moved + factor * (own - symbol),
                resting + factor * (ratio - own / node),
            )
        return moved, self.counts_resting * resting

    def resting(self, t: float) -> float:
        """Return the probability of no move up to `t`."""
        nodes, weights = _rule(t, 1.0)
        return float((weights @ self.waits(nodes)[1]).real)

    @property
    def mobile_share(self) -> float:
        """m / g at t = 0, which is the inverse transform of 1 / φ at the age."""
        return 1 / mean_wait(self.memory) if self.age == np.inf else self._terms[1].sum().real

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes, weights = _rule(self.age, _STRETCH)
        symbols = self.memory.symbol(nodes)
        return nodes, weights / symbols, symbols


def _rule(t: float, stretch: float) -> tuple[np.ndarray, np.ndarray]:
    """Return z and w for f(t) = Σ w F(z), where F is regular off the negative axis."""
    nodes, weights = design(t, stretch * t, np.zeros(1, complex), ROUNDING / 10, 0).rule(half=False)
    return nodes, weights * np.exp(nodes * t)
