"""Solve linear systems whose matrix is a sum of linear maps.

A sum of the mass matrix M and the stiffness matrix K goes to the `Backend`, which has several ways
to solve it. Nothing is known of any other sum, so it is assembled and factorised.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import ranks
from ..checks.threads import own_threads
from ..checks.types import Coefficients, Load, Shift
from .backends.backend import FINEST_SOLVE, LEAST_SHIFT, Backend
from .backends.rescaled import Rescaled
from .batch import Batch, Solved
from .columns import Linear, real_if_possible
from .condensation import Condensation
from .constrained import Constrained
from .maps.linear_map import Summands
from .maps.masses import MassMap, UserMass
from .maps.sparse import StiffnessMap
from .matrices import Matrices

_RESONANCE = 4  # the factor by which the back end's error estimate may be too low, as for α = 1


class Solver:
    """The linear solver of one run on some `matrices`. `counts` tallies its work."""

    def __init__(self, matrices: Matrices, counts: Counter[str] | None = None) -> None:
        """If the `counts` of another solver are given, this solver adds its work to them."""
        self.matrices, free = matrices, matrices.condensed
        self._plain = free.backend_kind(free.structure, free.caches, counts, free.origin)
        self.counts = self._plain.counts
        self._use(self._plain)
        self.units: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # see `rescale`
        self._last: tuple[Summands, Linear] | None = None  # the latest sum and its factorisation

    @property
    def has_iterated(self) -> bool:
        """Whether any solution so far may be less accurate than rounding allows."""
        return self.backend.has_iterated

    def rescale(self, units: np.ndarray, labels: np.ndarray, of_rows: np.ndarray) -> None:
        """Measure the accuracy of later solves with each component of u in its own unit.

        `units` has the size of each component. `labels` gives the component of each unknown, and
        `of_rows` the component of each copy of the cells in an array of quadrature values.
        """
        matrices, self.units = self.matrices, (units, labels, of_rows)
        free = labels[matrices.free] if isinstance(matrices, Constrained) else labels
        self._use(Rescaled(self._plain, units[free], units[of_rows]))

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        """Solve (shift M + K) u = load, to a relative L² error of about `accuracy`."""
        return self._shifted.solve(shift, load, accuracy)

    def solve_sum(self, summands: Summands, load: Load, accuracy: float) -> Coefficients:
        """Solve (Σ factor · map) u = load, to a relative L² error of about `accuracy`."""
        if (factors := _factors_of_mass_and_stiffness(summands)) is None:
            return self._solve_directly(summands, load)
        shift, scale = factors
        if scale != 1:
            held = self._held(load)
            shift, load = shift / scale, (load - held) / scale + held
        return self.solve(shift, load, accuracy)

    def solve_all(self, summands: Summands, batch: Batch) -> Iterator[Solved]:
        """Yield the solutions for the right-hand sides of a `batch`, some at a time.

        The matrix is the sum of the `summands`. Their factors have a row for each system, and
        replace the batch's shifts.
        """
        if (factors := _factors_of_mass_and_stiffness(summands)) is None:
            return self._solve_each_directly(summands, batch)
        shifts, scales = np.broadcast_to(factors[0], batch.shifts.shape), factors[1]
        if np.any(scales != 1):
            held = self._held(batch.loads)
            gains = np.hstack([batch.gains / scales, batch.split_gains[1]])
            shifts, loads = shifts / scales, np.vstack([batch.loads - held, held])
            batch = replace(batch, gains=gains, loads=loads)
        # Ask for more accuracy near the negative axis. There, shift M + K is far nearer to
        # singular than |shift| M + K, with which errors are estimated.
        damping = np.minimum(_RESONANCE * ranks.least(np.cos(np.angle(shifts) / 2).min(axis=1)), 1)
        accuracies = np.maximum(batch.accuracies * damping, FINEST_SOLVE)
        shifts = np.where(shifts == 0, LEAST_SHIFT, shifts)
        return self._shifted.solve_all(replace(batch, shifts=shifts, accuracies=accuracies))

    def __getstate__(self) -> dict:
        return vars(self) | {"_last": None}

    def _use(self, backend: Backend) -> None:
        """Solve with this `backend`, through a `Condensation` if some unknowns are fixed."""
        self.backend = backend
        self._shifted: Backend | Condensation = backend
        if isinstance(self.matrices, Constrained):
            self._shifted = Condensation(self.matrices, backend)

    def _held(self, loads: np.ndarray) -> np.ndarray:
        """Return the part of the `loads` that prescribes the fixed unknowns; the rest is zero."""
        held = np.zeros_like(loads)
        held[..., self.matrices.multipliers] = loads[..., self.matrices.multipliers]
        return held

    def _solve_each_directly(self, summands: Summands, batch: Batch) -> Iterator[Solved]:
        """Yield the solution of each system of the `batch` in turn, by factorising its sum."""
        quadrature = self.matrices.quadrature
        spread = partial(batch.partition.spread, shape=quadrature.dx.shape)
        for index, (_, load) in enumerate(batch.one_by_one(quadrature)):
            own = [(spread(real_if_possible(rows[index])), each) for rows, each in summands]
            yield Solved(np.array([index]), self._solve_directly(own, load)[None] + 0j)

    @own_threads()
    def _solve_directly(self, summands: Summands, load: Load) -> Coefficients:
        """Solve with the sum by factorising it; the factorisation is reused if the sum repeats."""
        if self._last is None or not _are_equal(summands, self._last[0]):
            self._last = None  # to make room
            self._last = summands, _factorised_sum(self.matrices, summands)
            self.counts["factorisations"] += 1
        self.counts["solves"] += 1
        return self._last[1](load)


def _factorised_sum(matrices: Matrices, summands: Summands) -> Linear:
    """Return a function that solves with the sum, and keeps fixed unknowns at their values."""
    parts = [each.assembled(factor) for factor, each in summands]
    matrix = sum((p for p in parts if p is not None), sparse.csr_matrix((matrices.size,) * 2))
    dense = [pair for pair, part in zip(summands, parts) if part is None]
    if not dense:
        return matrices.factorised(matrix.tocsr())
    # Only a user's mass can lack a sparse matrix. Auxiliary unknowns make the system sparse.
    ((factor, mass),) = dense
    assert isinstance(mass, UserMass)
    solve = matrices.factorised(mass.augmented(factor, matrix).tocsr())
    return lambda load: solve(np.append(load, 0 * load))[: len(load)]


def _factors_of_mass_and_stiffness(summands: Summands) -> tuple[Any, Any] | None:
    """Return the coefficients (s, g) if the sum has the form s M + g K, and otherwise None.

    M is the mass matrix and K the stiffness matrix. s may vary in space, and is then an array. For
    a batch of systems, both s and g have a row for each system.
    """
    of_mass = [factor for factor, each in summands if type(each) is MassMap]
    of_stiffness = [factor for factor, each in summands if type(each) is StiffnessMap]
    if not of_mass or len(of_mass) + len(of_stiffness) < len(summands):
        return None
    return reduce(add, of_mass), reduce(add, of_stiffness)


def _are_equal(first: Summands, second: Summands) -> bool:
    return len(first) == len(second) and all(
        own[1] is other[1] and np.array_equal(own[0], other[0]) for own, other in zip(first, second)
    )
