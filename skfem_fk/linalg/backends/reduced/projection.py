"""Shifted systems within a subspace V: their Galerkin solutions, and their true residuals.

Each shift is a sum Σ_l c_l ψ_l over the functions of a `Partition`. The mass matrix weighted by
each ψ_l is projected once. The projected mass matrix of any shift is then a short sum.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ....checks import ranks
from ....checks.machine import CHUNK
from ....checks.threads import each, slices
from ....checks.types import Values
from ...batch import Batch, Partition
from ...columns import product, with_rows
from .subspace import Subspace

# The least size of the slices of systems that share one pass over the entries.
_FEWEST_TOGETHER = 16


class Projection(ABC):
    """The mass matrices ∫ ψ_l v̄_i v_j of a `partition`, for `count` vectors v of a `subspace`.

    They are Hermitian, so `entries` has only their lower triangles, row after row, with a column
    for each l. New vectors then only add to its end.
    """

    def __init__(self, subspace: Subspace, partition: Partition) -> None:
        self.subspace, self.quadrature, self.partition = subspace, subspace.quadrature, partition
        self.count, self.entries = 0, np.empty((0, len(partition)), subspace.vectors.dtype)

    @abstractmethod
    def serves(self, partition: Partition) -> bool:
        """Whether this projection can `follow` a `partition`, or has to be built anew."""

    @abstractmethod
    def follow(self, partition: Partition) -> None:
        """Update the entries for new vectors of the subspace, and new pieces of `partition`."""

    def tested(self, systems: Batch, first: int) -> np.ndarray:
        """Return the right-hand sides tested with the subspace's vectors from `first` on.

        The shape is (systems, vectors).
        """
        parts = [] if systems.density is None else [self._tested_density(systems.density, first)]
        vectors = self.subspace.vectors[first:].conj()
        tested = np.hstack([*parts, product(vectors, systems.loads.T)])
        return ranks.total(systems.gains @ tested.T)

    def solve(self, systems: Batch, rights: np.ndarray) -> np.ndarray:
        """Return the coordinates of the Galerkin solutions, for the tested loads `rights`.

        Both arrays are (sets, systems, vectors). All sets of loads share the systems' matrices.
        """
        count = self.count
        coordinates = np.zeros(rights.shape, complex)
        shifts, stiffness = systems.shifts, self.subspace.projected
        entries, places = self.entries[: triangle(count)], _places(count)
        if systems.wall:
            stiffness = stiffness + systems.wall.projected(self.subspace.vectors)

        def solve_some(chosen: slice) -> None:
            some = np.ascontiguousarray(shifts[chosen].T, complex)
            matrices = product(entries, some).T.take(places, axis=1)
            if np.iscomplexobj(entries):
                upper = (entries @ some.conj()).conj().T.take(places, axis=1)
                matrices = np.tril(matrices) + np.triu(upper, 1)
            matrices = ranks.total(matrices)
            matrices += stiffness
            loads = np.moveaxis(rights[:, chosen], 0, -1)
            solved = np.linalg.solve(matrices, loads)
            coordinates[:, chosen] = np.moveaxis(solved, -1, 0)

        if count:
            parts = slices(len(shifts), max(CHUNK // count**2, _FEWEST_TOGETHER))
            each(
                solve_some, parts, shared=not ranks.has_communicator()
            )  # MPI calls need one thread
        return coordinates

    def sketch(self, systems: Batch, coordinates: np.ndarray, mixture: np.ndarray) -> np.ndarray:
        """Return Σ_j mixture[i, j] r_j as column i, where r_j is the residual of system j.

        The r_j are residuals in the full space, of the solutions with these `coordinates`. If the
        basis and the density are real, only the real part is returned.
        """
        density = systems.density
        mixed = mixture @ coordinates
        of_density, of_loads = (mixture @ gains for gains in systems.split_gains)
        weighted = -(systems.shifts.T[:, None] * mixture) @ coordinates
        is_real = np.isrealobj(self.subspace.vectors) and (density is None or np.isrealobj(density))
        is_real = ranks.everywhere(is_real)
        if is_real and np.isrealobj(systems.loads):
            of_loads = of_loads.real
        loads = product(systems.loads.T, of_loads.T)
        if systems.wall:
            loads = loads - systems.wall.image(self.subspace.vectors, mixed.T)
        if is_real:  # the complex mixture puts both parts of each residual into the real part
            parts = weighted, mixed, of_density, loads
            weighted, mixed, of_density, loads = (np.ascontiguousarray(part.real) for part in parts)
        sources = each(self.quadrature.load, list(self._sources(weighted, of_density, density)))
        return loads + np.column_stack(sources) - self.subspace.image(mixed.T)

    def _store(self, rows: np.ndarray, columns: slice = slice(None)) -> None:
        """Store new `rows` of the mass matrices whose functions l are given by `columns`.

        `rows` is (l, new, count): the last rows of each matrix for the first `count` vectors.
        """
        new, count = rows.shape[1:]
        self.entries = with_rows(self.entries, triangle(count))
        lower = rows[:, np.tri(new, count, count - new, bool)]
        self.entries[triangle(count - new) : triangle(count), columns] = lower.T

    @abstractmethod
    def _tested_density(self, density: Values, first: int) -> np.ndarray:
        """Return ∫ ψ_l · density · v̄, (vectors, l), from the vector `first` on.

        v is a vector of the subspace, and the ψ_l are the functions of the partition.
        """

    @abstractmethod
    def _sources(
        self, weighted: np.ndarray, of_density: np.ndarray, density: Values | None
    ) -> np.ndarray:
        """Return Σ_l ψ_l (V weighted[l, s] + of_density[s, l] density), (s, cells, points).

        V is the basis of the subspace, and the ψ_l are the functions of the partition.
        """


def triangle(count: Any) -> Any:
    """Return the number of entries on and below the diagonal of a matrix with `count` rows."""
    return count * (count + 1) // 2


def _places(count: int) -> np.ndarray:
    """Return, as (count, count), the index of each entry in the packed lower triangle."""
    numbers = np.arange(count)
    return triangle(np.maximum.outer(numbers, numbers)) + np.minimum.outer(numbers, numbers)
