"""Solve (shift M + K) u = b with fixed unknowns, by moving their values to the right-hand side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..checks.machine import CHUNK
from ..checks.threads import each, slices
from ..checks.types import Coefficients, Load, Shift
from .backends.backend import Backend
from .batch import Batch, Solved
from .columns import product
from .constrained import Constrained


class Condensation:
    """A solver for `Constrained` matrices, which hands the free unknowns to an `inner` back end.

    It completes each solution with the fixed values and their Lagrange multipliers. That needs
    shifts and loads only in the *layer*, the cells that touch a fixed unknown. In the private
    methods, arrays have one row for each system.
    """

    def __init__(self, matrices: Constrained, inner: Backend) -> None:
        self.matrices, self.inner = matrices, inner
        # The places of the fixed unknowns among those of the layer, and their rows of K.
        self.own = np.searchsorted(matrices.near, matrices.fixed)
        self.rows = matrices.coupling[self.own]

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        """Solve (shift M + K) u = load, to a relative L² error of about `accuracy`."""
        matrices = self.matrices
        shifts = shift[matrices.cells] if isinstance(shift, np.ndarray) else shift
        values = load[None, matrices.multipliers] / matrices.unit  # of the fixed unknowns
        right = load[matrices.free]
        if values.any():
            right = right - self._lifts(shifts, values)[0]
        u = self.inner.solve(shift, right, accuracy)
        return self._completed(shifts, u[None], values, load[None, matrices.near])[0]

    def solve_all(self, systems: Batch) -> Iterator[Solved]:
        """Yield the solutions of all `systems`, some at a time."""
        matrices, layer = self.matrices, self.matrices.layer
        points = np.arange(matrices.points).reshape(-1, layer.dx.shape[1])[matrices.cells]
        partition = systems.partition
        table = (partition.dense if partition.is_whole else partition.table)(points.ravel())

        def in_layer(factors: np.ndarray) -> np.ndarray:
            """Return the field with these `factors` in the cells that touch a fixed unknown.

            The shape is (systems, cells, points).
            """
            return product(table, factors.T).T.reshape(len(factors), *points.shape)

        of_density, of_loads = systems.split_gains
        values = of_loads @ systems.loads[:, matrices.multipliers] / matrices.unit
        gains, loads = systems.gains, systems.loads[:, matrices.free]
        if values.any():
            gains = np.hstack([gains, -np.eye(len(systems))])
            loads = np.vstack([loads, self._lifts(in_layer(systems.shifts), values)])
        condensed = replace(systems, gains=gains, loads=loads, reader=None)
        for found in self.inner.solve_all(condensed):
            vectors = np.zeros((len(found.vectors), matrices.size), found.vectors.dtype)
            vectors[:, matrices.free] = found.vectors
            near = found._replace(vectors=vectors[:, matrices.near])
            own = values[found.indices]  # the fixed values of these systems

            def residuals(part: slice, near: Solved = near, own: np.ndarray = own) -> np.ndarray:
                """Return b − (shift M + K) u at the fixed unknowns, for a `part` of the systems."""
                rows, u = near.indices[part], near.part(part).full() + 0j
                u[:, self.own] = own[part]
                sources = -in_layer(systems.shifts[rows]) * layer.sample(u)
                if systems.density is not None:
                    sources += in_layer(of_density[rows]) * systems.density[matrices.cells]
                given = of_loads[rows] @ systems.loads[:, matrices.fixed]
                return given + layer.load(sources)[:, self.own] - product(self.rows, u.T).T

            parts = each(residuals, slices(len(own), CHUNK // max(layer.dx.size, 1)))
            border = np.hstack([own, np.concatenate(parts) / matrices.unit])
            places = np.append(matrices.fixed, np.arange(matrices.size)[matrices.multipliers])
            yield Solved(found.indices, vectors, found.coordinates).with_entries(places, border)

    def _images(self, shifts: Shift, u: np.ndarray) -> np.ndarray:
        """Return (shift M + K) u in the cells that touch a fixed unknown, with M from those only.

        That covers every entry of the matrix in a row or a column of a fixed unknown.
        """
        layer = self.matrices.layer
        return layer.load(shifts * layer.sample(u)) + u @ self.matrices.coupling.T

    def _lifts(self, shifts: Shift, values: np.ndarray) -> np.ndarray:
        """Return what the fixed `values` subtract from the loads of the free unknowns."""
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
        """Return whole states, from the `free` unknowns and the fixed `values`.

        `loads` are those on the unknowns of the cells that touch a fixed unknown. They give the
        Lagrange multipliers.
        """
        matrices = self.matrices
        u = np.empty((len(free), matrices.size), np.result_type(free, values, loads))
        u[:, matrices.free], u[:, matrices.fixed] = free, values
        residuals = loads - self._images(shifts, u[:, matrices.near])
        u[:, matrices.multipliers] = residuals[:, self.own] / matrices.unit
        return u
