"""Sums of products of a state and its adjoint, one for each cell or facet.

Let a reading R be linear in the solution u of T u = b, and let v solve the adjoint problem. Then

    dR/dθ = ∂/∂θ [R + vᵀ (b − T u)]    with u and v held fixed.

The bracket is a sum of integrals over cells and facets, and so is its derivative.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...linalg import product


class Operand(NamedTuple):
    """Some functions of one species, as columns: (unknowns, n); and their wall `data`.

    Those are at the points of the outer facets, (facets, points, n). An adjoint has data if the
    reading is a flux.
    """

    u: np.ndarray
    data: np.ndarray


Trace = Callable[[Operand], np.ndarray]
"""A linear map to some numbers on each cell or facet, (items, k, n)."""


class Pairing(NamedTuple):
    """Σ_k density · of_adjoint(v) · of_state(u) for each item, added to the entry of its owner.

    v and u belong to the two `species`.
    """

    of_adjoint: Trace
    of_state: Trace
    density: np.ndarray
    owners: np.ndarray
    species: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Variation:
    """The derivative by a coefficient that has this `shape`."""

    shape: tuple[int, ...]
    pairings: list[Pairing]

    def of(self, states: Sequence[Operand]) -> Callable[[Sequence[Operand]], np.ndarray]:
        """Return the derivative as a function of the adjoints, with a column for each state."""
        if not self.pairings:  # as for a permeability above its cap
            return lambda _: np.zeros((np.prod(self.shape), states[0].u.shape[1]))
        factors = [p.density[..., None] * p.of_state(states[p.species[1]]) for p in self.pairings]

        def derivative(adjoints: Sequence[Operand]) -> np.ndarray:
            keys = [(p.of_adjoint, p.species[0]) for p in self.pairings]
            traces = {key: key[0](adjoints[key[1]]) for key in set(keys)}
            items = [np.einsum("ikn,ikn->in", traces[key], f) for key, f in zip(keys, factors)]
            return product(self._collector, np.concatenate(items))

        return derivative

    @cached_property
    def _collector(self) -> sparse.csr_matrix:
        owners = np.concatenate([each.owners for each in self.pairings])
        entries = np.ones(len(owners)), (owners, np.arange(len(owners)))
        return sparse.csr_matrix(entries, (np.prod(self.shape), len(owners)))
