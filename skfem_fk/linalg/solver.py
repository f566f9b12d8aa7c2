"""Choose how a shifted system is solved, and keep what solving teaches.

A small matrix is factorised for each shift. On a tensor mesh a constant shift is solved exactly,
and one that varies by iterating round that. Everything else goes through a subspace.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ..checks.threads import own_threads
from ..checks.types import Coefficients, Family, Load, Shift, Values
from .inverses import Inverses
from .krylov import Preconditioner, iterate
from .reduced.model import ReducedModel
from .reduced.sequence import Sequence
from .reduced.subspace import Subspace
from .structure import Structure
from .tensor.stiffness import TensorStiffness

_SEQUENCE_CAPACITY = 100  # vectors; every solve reads them all
_MODEL_CAPACITY = 240  # vectors; each system of a family costs the cube of their number
_MODEL_DOUBLES = 300_000_000  # the most that a model may keep, unless it has only
_LEAST_CAPACITY = 60  # vectors
_MOST_NULL_MODES = 40  # each takes a place in the subspaces
_ROUNDING = 1e-14  # no iteration is asked for more
# For the estimate of memory, as measured on a disk and a ball.
_FEW_VECTORS, _USUAL_VECTORS, _ITERATION_VECTORS, _COPIES = 10, 32, 100, 3


def workspace(structure: Structure) -> int:
    """Return about how many doubles the solvers keep, apart from a factorisation."""
    size, stiffness = structure.quadrature.size, structure.stiffness
    if isinstance(stiffness, TensorStiffness) or structure.is_small:
        return _FEW_VECTORS * size
    vectors = _USUAL_VECTORS * _doubles_per_vector(structure) + _ITERATION_VECTORS * size
    return vectors + _COPIES * stiffness.matrix.nnz


def _doubles_per_vector(structure: Structure) -> int:
    """A model keeps each vector, its image under K and its values."""
    return 2 * structure.quadrature.size + structure.quadrature.dx.size


def _affordable(structure: Structure) -> int:
    return _MODEL_DOUBLES // _doubles_per_vector(structure)


class Learned:
    """What earlier solves leave to later ones. It changes their cost, not their accuracy."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.inverses = structure, Inverses(structure)

    @cached_property
    def sequence(self) -> Sequence:
        return Sequence(self._subspace(_SEQUENCE_CAPACITY), self.inverses)

    @cached_property
    def model(self) -> ReducedModel:
        capacity = int(np.clip(_affordable(self.structure), _LEAST_CAPACITY, _MODEL_CAPACITY))
        return ReducedModel(self._subspace(capacity), self.inverses)

    def _subspace(self, capacity: int) -> Subspace:
        structure = self.structure
        dtype = np.dtype(float if structure.stiffness.is_real else complex)
        return Subspace(
            structure.stiffness.apply, structure.quadrature, structure.null, dtype, capacity
        )


class Shelf:
    """Lends what has been learned to one solve at a time; a second thread gets its own."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.idle: list[Learned] = []

    @contextmanager
    def borrow(self) -> Iterator[Learned]:
        try:
            learned = self.idle.pop()
        except IndexError:
            learned = Learned(self.structure)
        yield learned
        self.idle.append(learned)  # not after an interruption, which may have left it half done

    def __getstate__(self) -> dict:
        return {"structure": self.structure, "idle": []}


class Solver:
    """The solves of one run, and their `counts`."""

    def __init__(self, shelf: Shelf) -> None:
        self.shelf, self.structure = shelf, shelf.structure
        self.counts = Counter(solves=0, factorisations=0)

    @own_threads()
    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        """Solve (shift M + K) u = load, to a relative L² error of about `accuracy`."""
        structure, stiffness = self.structure, self.structure.stiffness
        if isinstance(stiffness, TensorStiffness) and not isinstance(shift, np.ndarray):
            self.counts.update(solves=1, factorisations=len(stiffness.banded_axes))
            return stiffness.solve(shift, load)
        u = None if structure.is_small else self._iterate(shift, load, max(accuracy, _ROUNDING))
        if u is not None:
            return u
        self.counts.update(solves=1, factorisations=1)
        return structure.pencil.factorise(structure.quadrature.entries(shift))(load)

    def combine(self, family: Family) -> Generator[float, None, np.ndarray | None]:
        """Yield the share that is done, and return a family's sums; None if `solve` is better."""
        structure = self.structure
        if structure.is_small or structure.null.count > _MOST_NULL_MODES:
            return None
        if isinstance(structure.stiffness, TensorStiffness):
            is_exact = not isinstance(family.kappa, np.ndarray)
            if is_exact or _affordable(structure) < _LEAST_CAPACITY:
                return None
        with own_threads(), self.shelf.borrow() as learned:
            return (yield from learned.model.combine(family, self.counts))

    @np.errstate(all="ignore")  # an overflow counts as a failure to converge
    def _iterate(self, shift: Shift, load: Load, accuracy: float) -> Coefficients | None:
        scale = np.abs(load).max() / max(1.0, np.abs(shift).max())
        if not 0 < scale < np.inf:
            return load * np.mean(shift)  # zero stays zero, and an overflow is passed on
        if isinstance(self.structure.stiffness, TensorStiffness):
            u = self._iterate_on_tensor(np.asarray(shift), load / scale, accuracy)
        elif self.structure.null.count > _MOST_NULL_MODES:
            return None
        else:
            with self.shelf.borrow() as learned:
                u = learned.sequence.solve(shift, load / scale, accuracy, self.counts)
        return None if u is None else u * scale

    def _iterate_on_tensor(self, shift: Values, load: Load, accuracy: float) -> Coefficients | None:
        """Solve u + P⁻¹ (shift − mean) u = P⁻¹ load, where P has the mean shift."""
        stiffness, quadrature = self.structure.stiffness, self.structure.quadrature
        assert isinstance(stiffness, TensorStiffness)
        mean = quadrature.mean(shift)
        invert, excess = stiffness.inverse(mean, self.counts), shift - mean

        def apply(u: np.ndarray) -> np.ndarray:
            return u + invert(quadrature.weigh(excess, u))

        start = invert(load[:, None])
        scale = np.abs(start).max()
        limits = (0.0, self.structure.patience, accuracy)
        u, converged = iterate(
            apply, Preconditioner(np.copy), quadrature.gram, start / scale, *limits
        )
        return u[:, 0] * scale if converged else None
