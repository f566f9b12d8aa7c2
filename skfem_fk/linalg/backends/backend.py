"""Choose how the systems (shift M + K) u = b are solved, for the unknowns that are free.

The plain way is to factorise each. If the matrix is not small, the solver first tries something
cheaper, as long as its `Budget` lasts: a reduced model for many systems at once, and an iteration
for one. A stiffness with a fast inverse solves a constant shift exactly, and iterates round that.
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

MOST_TERMS = 600  # of a partition; with more, summing their matrices is a model's main cost
FINEST_SOLVE = 1e-14  # the relative accuracy beyond which a solve is only rounding
ROUGH_SOLVE = 1e-3  # that of one which only shows a size or a shape
LEAST_SHIFT = 1e-100  # in place of 0; it keeps a part of the domain regular that has no exit

_SEQUENCE_CAPACITY = 100  # vectors; every solve reads them all
_MODEL_CAPACITY = 240  # vectors; each system costs the cube of their number
_MODEL_DOUBLES = 300_000_000  # the most that a model may keep, unless it has only
_LEAST_CAPACITY = 60  # vectors
_MOST_NULL_MODES = 40  # each takes a place in the subspaces
_DENSE_COST = 50_000  # of a typical system in a model, in the units of `Budget`
_TRAINING = 20  # systems on which a model is built, before it is tried on all


class Cache:
    """What earlier solves leave to later ones. It changes their cost, not their accuracy."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.inverses = structure, InverseStore(structure)

    @cached_property
    def sequence(self) -> Sequence:
        return Sequence(Subspace(self.structure, _SEQUENCE_CAPACITY), self.inverses)

    @cached_property
    def model(self) -> ReducedModel:
        capacity = int(np.clip(_affordable(self.structure), _LEAST_CAPACITY, _MODEL_CAPACITY))
        return ReducedModel(Subspace(self.structure, capacity), self.inverses)


class Origin(NamedTuple):
    """The `structure` and `caches` of another K, which differs from this one by a wall's `term`.

    One model of that K serves every multiple of the term, as the law of a local time needs.
    """

    structure: Structure
    caches: list[Cache]
    term: WallTerm | None


class Backend:
    """The solves of one run, and their `counts`. It shares the idle `caches` with other runs."""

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
        self._last: tuple[Shift, Linear] | None = None  # factorisation, with its shift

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
        structure, reduces = self.structure, self._reduces(systems.partition)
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
        return not self.structure.is_small and self.structure.null.count <= _MOST_NULL_MODES

    def _reduces(self, partition: Partition) -> bool:
        structure = self.structure
        if structure.stiffness.has_inverse and (
            len(partition) == 1 or _affordable(structure) < _LEAST_CAPACITY
        ):
            return False
        return self._iterates and ranks.largest(len(partition.pieces)) <= MOST_TERMS

    def _reduced(self, systems: Batch, group: np.ndarray) -> Generator[Solved, None, bool]:
        """Yield the solutions of a `group` of systems from a model; return whether one served."""
        # Most rounds need only a sample, which pays if the dense solves dominate.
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
        each = zip(systems.one_by_one(self.structure.quadrature), systems.accuracies)
        return np.array(
            [self._solve(*pair, accuracy, iterates) for pair, accuracy in each], complex
        )

    def _solve(self, shift: Shift, load: Load, accuracy: float, iterates: bool) -> Coefficients:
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
        """Solve u + P⁻¹ excess u = P⁻¹ load, where `invert` is P⁻¹."""
        quadrature = self.structure.quadrature

        def apply(u: np.ndarray) -> np.ndarray:
            self.budget.count_solves(1)
            return u + invert(quadrature.weigh(excess, u))

        self.budget.count_solves(1)
        start = invert(load[:, None])
        scale = np.abs(start).max()
        limits = (0.0, self.structure.patience, accuracy)
        u, converged = iterate(
            apply, Preconditioner(np.copy), quadrature.gram, start / scale, *limits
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
    caches.append(cache)  # not after an interruption, which leaves it half done


def _affordable(structure: Structure) -> int:
    """A model keeps each vector, its image under K and its values."""
    quadrature = structure.quadrature
    return _MODEL_DOUBLES // ranks.largest(2 * quadrature.size + quadrature.dx.size)


def _groups(systems: Batch) -> list[np.ndarray]:
    """Split the systems by the size of their shifts, into as few equal ranges as will do."""
    sizes = np.log(np.abs(systems.shifts)) / np.log(REACH**2)
    # The least spread most if κ varies, and the largest may if α does.
    sizes = max(ranks.least(sizes.min(axis=1)), ranks.largest(sizes.max(axis=1)), key=np.ptp)
    cuts = np.linspace(sizes.min(), sizes.max(), int(np.ptp(sizes)) + 2)[1:-1]
    numbers = np.searchsorted(cuts, sizes)
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
