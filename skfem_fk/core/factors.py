"""Evaluate the factors of a system, which may vary in space, as short sums.

A factor depends on x only through a few fields: κ, the memory and the weights of the terms. So it
can be written as Σ_l f_l ψ_l(x). The functions ψ_l form a `Partition` that all nodes z share, and
the numbers f_l are the factor's values at a few sample values of those fields.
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
    """The factors of a system as sums Σ_l f_l ψ_l(x), for a set of `nodes` z.

    `partition` holds the functions ψ_l, chosen so that each node meets its relative accuracy.
    `fields` has a row for each field that varies in space, and a column of samples for each ψ_l.
    """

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
            most = 0 if structure.is_small else MOST_TERMS  # a small system gains nothing
            # Without a fast inverse, a ψ for each point means solving node by node.
            is_expensive = bool(most) and not structure.stiffness.has_inverse
            varying = partial(self._varying_factors, nodes)
            # A complex p is one harmonic of a probability law, so similar systems will follow.
            is_harmonic = bool(np.imag(system.rates.p))
            self.partition, self.fields = expansion(
                matrices.quadrature,
                np.array(fields),
                varying,
                accuracies,
                most,
                is_expensive,
                is_harmonic,
            )
        if fields and ranks.has_communicator() and len(self.partition) == 1:
            # A single ψ would say that the factors are uniform, but they are so only on this rank.
            self.partition = Partition.whole(np.full((2, matrices.points), 0.5))
            self.fields = self.fields.repeat(2, axis=1)

    def at(self, nodes: np.ndarray) -> At:
        """Return z, κ and the memory at the `nodes` z, as the argument of each term's f(z).

        An f that varies in space is expanded as Σ_l f_l ψ_l(x), and the last axis runs over l.
        """
        return self._at(nodes, self.fields)

    def of(self, term: Term, at: At) -> np.ndarray:
        """Return the f_l in f(z, x) = Σ_l f_l ψ_l(x), where f multiplies a `term`'s operand.

        f is the term's factor times its weight. The shape is (nodes, l), or (nodes, 1) if f is
        uniform in space.
        """
        return self._of(term, at, self.fields)

    def restricted(self, part: slice) -> "FactorTable":
        """Return a copy that gives only the f_l with l in `part`, of each sum Σ_l f_l ψ_l(x)."""
        table = copy(self)
        table.fields = self.fields[:, part]
        return table

    def spread(self, factors: np.ndarray) -> Shift:
        """Return Σ_l factors[l] ψ_l at the quadrature points, or a number if it is uniform.

        The ψ_l are the functions of space in which the table expands every factor.
        """
        return self.partition.spread(factors, self.system.matrices.quadrature.dx.shape)

    def _at(self, nodes: np.ndarray, fields: np.ndarray) -> At:
        system, memory = self.system, self.system.memory
        rates = fields[len(self._weighted) :]  # κ + centre, and then the field of the memory
        if isinstance(memory, MemoryField):
            memory = memory.at(rates[1])
        offset = rates[0] if system.kappa_varies else system.kappa + self.centre
        return At(nodes[..., None], self.centre, offset, memory, system.rates.p)

    def _of(self, term: Term, at: At, fields: np.ndarray) -> np.ndarray:
        if term in self._weighted:
            return term.factor(at) * fields[self._weighted.index(term)]
        return term.factor(at) * term.weight

    def _varying_factors(self, nodes: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Return those coefficients f(z, x) of the equation's terms that vary in space.

        The shape is (coefficients, nodes, samples). Each column of `fields` is one sample of the
        quantities that depend on x, such as κ. The coefficients of all mass terms are added up into
        one. These are the functions that the sums Σ_l f_l ψ_l(x) must approximate.
        """
        system, at = self.system, self._at(nodes, fields)
        masses = [term for term in system.left if isinstance(term.operand, MassMap)]
        others = [t for t in (*system.left, *system.right, *system.output) if t not in masses]
        factors = [sum(self._of(term, at, fields) for term in masses)]
        factors += [self._of(term, at, fields) for term in others]
        return np.array([each for each in factors if np.shape(each)[-1] == fields.shape[1]])


def _distinct(fields: np.ndarray) -> tuple[Partition, np.ndarray]:
    """Return the partition into sets of points with equal `fields`, and each set's values."""
    labels = np.zeros(fields.shape[1], int)
    for field in fields:
        values, numbers = np.unique(field, return_inverse=True)
        labels = labels * len(values) + numbers
    partition = Partition.of_labels(labels)
    return partition, fields[:, partition.order[partition.edges[:-1]]]
