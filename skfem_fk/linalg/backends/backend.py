"""Choose how the systems (shift M + K) u = b are solved, for the unknowns that are free.

M and K are the mass and stiffness matrices, and the shift is a number or a field. The plain way is
to factorise each system. If the matrix is not small, the solver first tries something cheaper, as
long as its `Budget` lasts: a reduced model for many systems at once, and an iteration for a single
one. On a tensor mesh, K has a *fast inverse*, which solves exactly for a constant shift, and
preconditions the iteration for a shift that varies.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...checks import ranks
from ...checks.machine import CHUNK
from ...checks.threads import own_threads, slices
from ...checks.types import Coefficients, Load, Shift, Values
from ..batch import Batch, Partition, Solved, WallTerm
from ..columns import Linear
from .budget import Budget
from .inverses import InverseStore
from .krylov import Preconditioner, iterate
from .reduced.model import REACH, ReducedModel
from .reduced.sequence import Sequence
from .reduced.subspace import Subspace
from .structure import Structure

# The most functions in a partition; with more, summing their mass matrices is a reduced model's
# main cost.
MOST_TERMS = 600
FINEST_SOLVE = 1e-14  # the finest relative accuracy of a solve; below it there is only rounding
ROUGH_SOLVE = 1e-3  # the relative accuracy of a solve that only has to show a size or a shape
LEAST_SHIFT = 1e-100  # replaces a shift of 0, which is singular where the domain has no exit

_SEQUENCE_CAPACITY = 100  # the most vectors of a `Sequence`; every solve reads them all
_MODEL_CAPACITY = 240  # the most vectors of a reduced model; a system costs their number cubed
_MODEL_DOUBLES = 300_000_000  # the most doubles that a reduced model may store
_LEAST_CAPACITY = 60  # vectors that a reduced model may have even if they exceed that storage
_MOST_NULL_MODES = 40  # with more null modes, factorise: each takes a vector of every subspace
_DENSE_COST = 50_000  # the typical cost of one system in a reduced model, in the units of `Budget`
_TRAINING = 20  # the number of systems from which a model is built, before it is tried on all


class Cache:
    """The subspaces and rough inverses that earlier solves leave to later ones.

    They change the cost of a solve, not its accuracy.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, self.inverses = structure, InverseStore(structure)

    @cached_property
    def sequence(self) -> Sequence:
        return Sequence(Subspace(self.structure, _SEQUENCE_CAPACITY), self.inverses)

    @cached_property
    def model(self) -> ReducedModel:
        capacity = int(
            np.clip(_affordable_vectors(self.structure), _LEAST_CAPACITY, _MODEL_CAPACITY)
        )
        return ReducedModel(Subspace(self.structure, capacity), self.inverses)


class Origin(NamedTuple):
    """The `structure` and `caches` of the matrices before a boundary `term` was added to K.

    One reduced model of the original K serves every multiple of the term, as the distribution of a
    local time needs.
    """

    structure: Structure
    caches: list[Cache]
    term: WallTerm | None


class Backend:
    """The solver of one run for systems (shift M + K) u = b. `counts` tallies its work.

    `caches` is the list of the caches that are not in use, which it shares with other runs.
    """

    def __init__(
        self,
        structure: Structure,
        caches: list[Cache],
        counts: Counter[str] | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.origin = origin
        self.structure, self.caches, self.budget = structure, caches, Budget(structure)
        self.counts = self.budget.counts = counts or self.budget.counts
        self.has_iterated = False  # if not, every solution so far is exact to rounding
        self._last: tuple[Shift, Linear] | None = None  # the latest shift and its factorisation

    @own_threads()
    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        """Solve (shift M + K) u = load, to a relative L² error of about `accuracy`."""
        self.budget.grant(1)
        return self._solve(shift, load, accuracy, self._iterates)

    def solve_all(self, systems: Batch) -> Iterator[Solved]:
        """Yield the solutions of all `systems`, some at a time."""
        if len(systems) == 1:  # a model would have nothing to share
            self.budget.grant(1)
            with own_threads():
                rows = self._one_by_one(systems, self._iterates)
            yield Solved(np.arange(1), rows)
            return
        structure = self.structure
        reduces = self._reduces(systems.partition)
        # What defeats the model defeats an iteration too, unless that has a fast inverse.
        iterates = self._iterates and (structure.stiffness.has_inverse or not structure.is_slim)
        with own_threads():
            for group in _groups(systems) if reduces else [np.arange(len(systems))]:
                self.budget.grant(len(group))
                if reduces and (yield from self._reduced(systems, group)):
                    continue
                for part in slices(len(group), CHUNK // ranks.largest(structure.quadrature.size)):
                    yield Solved(group[part], self._one_by_one(systems[group[part]], iterates))

    def __getstate__(self) -> dict:
        return vars(self) | {"caches": [], "origin": None, "_last": None}

    @cached_property
    def _iterates(self) -> bool:
        """Whether an iteration is worth trying before a factorisation."""
        return not self.structure.is_small and self.structure.null.count <= _MOST_NULL_MODES

    def _reduces(self, partition: Partition) -> bool:
        """Whether a reduced model is worth trying for shifts that are given on `partition`."""
        structure = self.structure
        if structure.stiffness.has_inverse and (
            len(partition) == 1 or _affordable_vectors(structure) < _LEAST_CAPACITY
        ):
            return False
        return self._iterates and ranks.largest(len(partition.pieces)) <= MOST_TERMS

    def _reduced(self, systems: Batch, group: np.ndarray) -> Generator[Solved, None, bool]:
        """Yield a reduced model's solutions of a `group` of systems; return True on success."""
        # Build the model on a sample of the systems first, if their dense solves dominate the cost.
        trains = len(group) > max(4 * _TRAINING, self.structure.solve_cost / _DENSE_COST)
        sample = group[np.linspace(0, len(group) - 1, _TRAINING).round().astype(int)]
        own = Origin(self.structure, self.caches, None)
        for structure, caches, term in [self.origin, own] if self.origin else [own]:
            with _lent(structure, caches) as cache:
                stated = replace(systems, wall=term)
                if trains:
                    cache.model.solve(stated[sample], self.budget)
                coordinates = cache.model.solve(stated[group], self.budget)
                if coordinates is not None:
                    self.has_iterated = True
                    yield Solved(group, cache.model.subspace.vectors, coordinates)
                    return True
        return False

    def _one_by_one(self, systems: Batch, iterates: bool) -> np.ndarray:
        """Return the solutions of the `systems`, (systems, unknowns), each solved by itself."""
        each = zip(systems.one_by_one(self.structure.quadrature), systems.accuracies)
        return np.array(
            [self._solve(*pair, accuracy, iterates) for pair, accuracy in each], complex
        )

    def _solve(self, shift: Shift, load: Load, accuracy: float, iterates: bool) -> Coefficients:
        """Solve one system by a fast inverse, kept factors, an iteration or new factors.

        The first of these that applies is taken. An iteration is tried only if `iterates` is true.
        """
        structure, budget = self.structure, self.budget
        if not isinstance(shift, np.ndarray) and (invert := structure.stiffness.inverse(shift)):
            budget.count_solves(1)
            return invert(load[:, None])[:, 0]
        if self._last and np.array_equal(shift, self._last[0]):
            budget.counts["solves"] += 1
            return self._last[1](load)
        if iterates and not budget.is_spent:
            u = self._iterate(shift, load, max(accuracy, FINEST_SOLVE))
            if u is not None:
                self.has_iterated = True
                return u
        budget.count_factorised()
        self._last = None  # to make room
        self._last = shift, structure.pencil.factorise(structure.quadrature.entries(shift))
        return self._last[1](load)

    @np.errstate(all="ignore")  # an overflow counts as a failure to converge
    def _iterate(self, shift: Shift, load: Load, accuracy: float) -> Coefficients | None:
        """Return the solution of one system by iteration, or None if that does not converge."""
        scale = ranks.largest(np.abs(load).max()) / max(1.0, ranks.largest(np.abs(shift).max()))
        if not 0 < scale < np.inf:
            return load * np.mean(shift)  # zero stays zero, and an overflow is passed on
        mean = self.structure.quadrature.mean(shift)
        if invert := self.structure.stiffness.inverse(mean):
            u = self._iterate_round(invert, np.asarray(shift - mean), load / scale, accuracy)
        else:
            with _lent(self.structure, self.caches) as cache:
                u = cache.sequence.solve(shift, load / scale, accuracy, self.budget)
        return None if u is None else u * scale

    def _iterate_round(
        self, invert: Linear, excess: Values, load: Load, accuracy: float
    ) -> Coefficients | None:
        """Return the u with (P + excess M) u = load, or None if the iteration does not converge.

        `invert` applies the fast inverse of P = (mean shift) M + K, which is the preconditioner.
        `excess` is the shift less its mean.
        """
        quadrature = self.structure.quadrature

        def apply(u: np.ndarray) -> np.ndarray:
            self.budget.count_solves(1)
            return u + invert(quadrature.weigh(excess, u))

        self.budget.count_solves(1)
        start = invert(load[:, None])
        scale = np.abs(start).max()
        u, converged = iterate(
            apply,
            Preconditioner(np.copy),
            quadrature.gram,
            start / scale,
            tolerance=0.0,
            most_steps=self.structure.patience,
            reduction=accuracy,
        )
        return u[:, 0] * scale if converged else None


@contextmanager
def _lent(structure: Structure, caches: list[Cache]) -> Iterator[Cache]:
    """Lend one of the idle `caches` to one solve at a time; a second thread gets its own."""
    try:
        cache = caches.pop()
    except IndexError:
        cache = Cache(structure)
    yield cache
    caches.append(cache)  # skipped after an exception, which may leave it half updated


def _affordable_vectors(structure: Structure) -> int:
    """Return how many vectors a reduced model can store within `_MODEL_DOUBLES`.

    It keeps each vector, its product with K, and its values at the quadrature points.
    """
    quadrature = structure.quadrature
    return _MODEL_DOUBLES // ranks.largest(2 * quadrature.size + quadrature.dx.size)


def _groups(systems: Batch) -> list[np.ndarray]:
    """Return the systems' indices in groups whose shifts are of similar size.

    The sizes are cut into as few ranges, equal on a log scale, as span a factor of at most REACH².
    """
    sizes = np.log(np.abs(systems.shifts)) / np.log(REACH**2)
    # Sort by each system's smallest or largest shift, whichever spreads more. That is the smallest
    # if κ varies in space, and may be the largest if α does.
    sizes = max(ranks.least(sizes.min(axis=1)), ranks.largest(sizes.max(axis=1)), key=np.ptp)
    cuts = np.linspace(sizes.min(), sizes.max(), int(np.ptp(sizes)) + 2)[1:-1]
    numbers = np.searchsorted(cuts, sizes)
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
