"""Represent a derivative by a coefficient as sums of products of a state and its adjoint.

Let a reading R, such as a point value or a flux, be linear in the solution u of T u = b, and let v
solve the adjoint problem. Then the derivative by a coefficient θ is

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
    """n states or n adjoints of one species, with their boundary data.

    `u` is (unknowns, n). `data` holds the boundary data at the quadrature points of the outer
    facets, (facets, points, n). An adjoint has boundary data if the reading is a flux.
    """

    u: np.ndarray
    data: np.ndarray


Trace = Callable[[Operand], np.ndarray]
"""A linear map from an `Operand` to k numbers on each item (a cell or facet), (items, k, n)."""


class Pairing(NamedTuple):
    """One term of a derivative: Σ_k density · of_adjoint(v) · of_state(u) on each cell or facet.

    The sum on each cell or facet is added to the entry of the flattened derivative that `owners`
    gives. `species` holds the species of the adjoint v and of the state u.
    """

    of_adjoint: Trace
    of_state: Trace
    density: np.ndarray
    owners: np.ndarray
    species: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Variation:
    """The derivative of a reading by a coefficient of this `shape`, as a sum of `pairings`."""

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
        """The matrix that adds the result on each cell or facet to the entry of its owner."""
        owners = np.concatenate([each.owners for each in self.pairings])
        entries = np.ones(len(owners)), (owners, np.arange(len(owners)))
        return sparse.csr_matrix(entries, (np.prod(self.shape), len(owners)))
