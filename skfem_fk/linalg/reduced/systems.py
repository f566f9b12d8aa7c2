"""Shifted systems within a subspace: their Galerkin solutions, and sketches of their residuals."""

from dataclasses import dataclass, replace

import numpy as np

from ...checks.threads import each, slices
from ...checks.types import Load
from .levels import Levels

_DENSE = 250_000  # entries of the projected matrices, for one thread at a time


@dataclass(frozen=True)
class Systems:
    """(shift M + K) u = ∫ gain · start + pole · load, with shifts and gains given at `levels`."""

    levels: Levels
    shifts: np.ndarray  # (systems, levels)
    gains: np.ndarray  # (systems, levels)
    poles: np.ndarray
    start: np.ndarray  # at the sorted points
    load: Load | None

    def with_load(self, load: Load) -> "Systems":
        """Return the same matrices, all with this one right-hand side."""
        return replace(self, gains=0 * self.gains, poles=np.ones(len(self.poles)), load=load)

    def tested(self, starts: np.ndarray) -> np.ndarray:
        """Return the right-hand sides as (systems, vectors); `starts` is from `Levels.loads`."""
        right = self.gains @ starts
        if self.load is None:
            return right
        return right + np.outer(self.poles, self.levels.subspace.test(self.load))

    def solve(self, rights: np.ndarray) -> np.ndarray:
        """Return the coordinates of the solutions for `rights`, (sets, systems, vectors)."""
        subspace, count = self.levels.subspace, rights.shape[2]
        masses = self.levels.masses().reshape(self.shifts.shape[1], -1)
        coordinates = np.zeros(rights.shape, complex)

        def solve_some(chosen: slice) -> None:
            shifts = self.shifts[chosen]
            matrices = np.empty((len(shifts), count * count), complex)
            if np.iscomplexobj(masses):
                np.matmul(shifts, masses, out=matrices)
            else:
                matrices.real, matrices.imag = np.stack([shifts.real, shifts.imag]) @ masses
            matrices += subspace.projected.ravel()
            loads = np.moveaxis(rights[:, chosen], 0, -1)
            solved = np.linalg.solve(matrices.reshape(-1, count, count), loads)
            coordinates[:, chosen] = np.moveaxis(solved, -1, 0)

        if count:
            each(solve_some, slices(len(self.shifts), _DENSE // count**2))
        return coordinates

    def sketch(self, coordinates: np.ndarray, mixture: np.ndarray) -> np.ndarray:
        """Return a column for each row of `mixture`: that sum of the true residuals."""
        subspace = self.levels.subspace
        terms = [
            -(self.shifts.T[:, None] * mixture) @ coordinates,
            (mixture @ self.gains).T,
            (mixture @ coordinates).T,
        ]
        is_real = not np.iscomplexobj(subspace.vectors)
        if is_real and not np.iscomplexobj(self.start):  # the real part alone holds all of both
            terms = [np.ascontiguousarray(term.real) for term in terms]
        weighted, amounts, mixed = terms
        values = self.levels.spread(weighted, amounts, self.start)
        residuals = subspace.quadrature.load(values).T - subspace.image(mixed)
        if self.load is not None:
            residuals = residuals + np.outer(self.load, mixture @ self.poles)
        return np.ascontiguousarray(residuals.real if is_real else residuals)
