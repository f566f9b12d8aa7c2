"""The values of a system's factors, which may vary in space, as short sums.

A factor depends on x through a few fields: κ, the memory and the weights of terms. So it is
Σ_l f_l ψ_l(x), with functions ψ_l that all nodes share, and the f_l its values for a few values of
those fields.
"""

from copy import copy
from functools import partial

import numpy as np

from ..checks import ranks
from ..checks.types import Shift
from ..linalg import MOST_TERMS, MassMap, Partition, expansion
from ..memories.varying import MemoryField
from .system import System
from .terms import At, Term


class FactorTable:
    """The `partition` into the ψ_l that serves some `nodes`, each to its relative accuracy."""

    def __init__(
        self, system: System, nodes: np.ndarray, accuracies: np.ndarray, centre: complex = 0.0
    ) -> None:
        self.system, self.centre, matrices = system, centre, system.matrices
        self._weighted = [term for term in system.left if isinstance(term.weight, np.ndarray)]
        fields = [term.weight for term in self._weighted]
        fields += [system.kappa + centre] if system.kappa_varies else []
        fields += [system.memory.values] if isinstance(system.memory, MemoryField) else []
        if not fields:
            self.partition, self.fields = matrices.whole, np.empty((0, 1))
        elif len(nodes) == 1:
            self.partition, self.fields = _distinct(np.reshape(fields, (len(fields), -1)))
        else:
            structure = matrices.structure
            most = 0 if structure.is_small else MOST_TERMS  # else it would save nothing
            is_dear = bool(most) and not structure.stiffness.has_inverse  # node by node
            varying = partial(self._varying_factors, nodes)
            is_harmonic = bool(np.imag(system.rates.p))  # of a law, so that more will follow
            self.partition, self.fields = expansion(
                matrices.quadrature,
                np.array(fields),
                varying,
                accuracies,
                most,
                is_dear,
                is_harmonic,
            )
        if fields and ranks.are_several() and len(self.partition) == 1:
            # A single ψ would say that the factors are uniform, but they are so only on this part.
            self.partition = Partition.whole(np.full((2, matrices.points), 0.5))
            self.fields = self.fields.repeat(2, axis=1)

    def at(self, nodes: np.ndarray) -> At:
        """Return the arguments of the factors; the last axis is that of the ψ_l."""
        return self._at(nodes, self.fields)

    def of(self, term: Term, at: At) -> np.ndarray:
        """Return a term's factor times its weight. The last axis has length 1 if it is uniform."""
        return self._of(term, at, self.fields)

    def restricted(self, part: slice) -> "FactorTable":
        """Return one that evaluates the factors of only a `part` of the ψ_l."""
        table = copy(self)
        table.fields = self.fields[:, part]
        return table

    def spread(self, factors: np.ndarray) -> Shift:
        """Return one row of factors at the quadrature points, or as a number if it is uniform."""
        return self.partition.spread(factors, self.system.matrices.quadrature.dx.shape)

    def _at(self, nodes: np.ndarray, fields: np.ndarray) -> At:
        system, memory, own = self.system, self.system.memory, fields[len(self._weighted) :]
        if isinstance(memory, MemoryField):
            memory = memory.at(own[1])
        offset = own[0] if system.kappa_varies else system.kappa + self.centre
        return At(nodes[..., None], self.centre, offset, memory, system.rates.p)

    def _of(self, term: Term, at: At, fields: np.ndarray) -> np.ndarray:
        if term in self._weighted:
            return term.factor(at) * fields[self._weighted.index(term)]
        return term.factor(at) * term.weight

    def _varying_factors(self, nodes: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Return what must be accurate: the sum of the masses' factors, and each of the others."""
        system, at = self.system, self._at(nodes, fields)
        masses = [term for term in system.left if isinstance(term.operand, MassMap)]
        others = [t for t in (*system.left, *system.right, *system.output) if t not in masses]
        factors = [sum(self._of(term, at, fields) for term in masses)]
        factors += [self._of(term, at, fields) for term in others]
        return np.array([each for each in factors if np.shape(each)[-1] == fields.shape[1]])


def _distinct(fields: np.ndarray) -> tuple[Partition, np.ndarray]:
    """Return the indicators of the points that have equal `fields`, and those values."""
    labels = np.zeros(fields.shape[1], int)
    for field in fields:
        values, numbers = np.unique(field, return_inverse=True)
        labels = labels * len(values) + numbers
    partition = Partition.of_labels(labels)
    return partition, fields[:, partition.order[partition.edges[:-1]]]
