"""Solve (shift M + K) u = b with fixed unknowns, by moving their values to the right side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..checks.threads import slices
from ..checks.types import Coefficients, Load, Shift
from .backends.backend import Backend
from .batch import Batch, Solved
from .constrained import Constrained

_BATCH = 4_000_000  # entries of the states that are completed together


class Condensation:
    """Hands the free unknowns to the `inner` back end, and completes its solutions.

    Shifts and loads are needed only in the layer; they have one row for each system.
    """

    def __init__(self, matrices: Constrained, inner: Backend) -> None:
        self.matrices, self.inner = matrices, inner

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        matrices = self.matrices
        shifts = shift[matrices.cells] if isinstance(shift, np.ndarray) else shift
        values, right = load[None, matrices.multipliers] / matrices.unit, load[matrices.free]
        if values.any():
            right = right - self._lifts(shifts, values)[0]
        u = self.inner.solve(shift, right, accuracy)
        return self._completed(shifts, u[None], values, load[None, matrices.near])[0]

    def solve_all(self, systems: Batch) -> Iterator[Solved]:
        matrices, layer = self.matrices, self.matrices.layer
        points = np.arange(matrices.points).reshape(-1, layer.dx.shape[1])[matrices.cells]
        table = systems.partition.table(points.ravel())

        def in_layer(factors: np.ndarray) -> np.ndarray:
            return (factors @ table.T).reshape(-1, *points.shape)

        of_density, of_loads = systems.split_gains
        values = of_loads @ systems.loads[:, matrices.multipliers] / matrices.unit
        gains, loads = systems.gains, systems.loads[:, matrices.free]
        if values.any():
            gains = np.hstack([gains, -np.eye(len(systems))])
            loads = np.vstack([loads, self._lifts(in_layer(systems.shifts), values)])
        condensed = replace(systems, gains=gains, loads=loads, reader=None)
        for found in self.inner.solve_all(condensed):
            for part in slices(len(found.indices), _BATCH // matrices.size):
                rows, u = found.indices[part], found.full(part)
                right = of_loads[rows] @ systems.loads[:, matrices.near]
                if systems.density is not None:
                    density = in_layer(of_density[rows]) * systems.density[matrices.cells]
                    right = right + layer.load(density)
                shifts = in_layer(systems.shifts[rows])
                yield Solved(rows, self._completed(shifts, u, values[rows], right))

    def _images(self, shifts: Shift, u: np.ndarray) -> np.ndarray:
        """Return (shift M + K) u, as far as it joins fixed unknowns to any."""
        layer = self.matrices.layer
        return layer.load(shifts * layer.sample(u)) + u @ self.matrices.coupling.T

    def _lifts(self, shifts: Shift, values: np.ndarray) -> np.ndarray:
        """Return what the fixed `values` take from the loads of the free unknowns."""
        matrices = self.matrices
        u = np.zeros((len(values), matrices.size), values.dtype)
        u[:, matrices.fixed] = values
        images = self._images(shifts, u[:, matrices.near])
        lifts = np.zeros(u.shape, images.dtype)
        lifts[:, matrices.near] = images
        return lifts[:, matrices.free]

    def _completed(
        self, shifts: Shift, free: np.ndarray, values: np.ndarray, loads: np.ndarray
    ) -> np.ndarray:
        matrices = self.matrices
        u = np.empty((len(free), matrices.size), np.result_type(free, values, loads))
        u[:, matrices.free], u[:, matrices.fixed] = free, values
        residuals = loads - self._images(shifts, u[:, matrices.near])
        own = np.searchsorted(matrices.near, matrices.fixed)
        u[:, matrices.multipliers] = residuals[:, own] / matrices.unit
        return u
