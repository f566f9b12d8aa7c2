"""Solve a whole family of shifted systems, such as the nodes of a contour, in one subspace.

Each system is projected on the subspace V and solved there. The true residuals r_j of all systems,
each divided by the error that it may have, are then mixed with random weights into a few vectors.
A rough inverse turns those into errors. If they are small, every system is solved; if not, they are
the directions that V lacks. So the large matrix is never inverted for any one system. This is a
reduced basis method with the randomised estimate of Smetana, Zahm and Patera (SIAM J. Sci. Comput.
41, 2019).
"""

from collections import Counter
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ...checks.types import Family, Load
from ..columns import product
from ..inverses import Inverses
from .levels import Levels
from .subspace import Subspace

_SKETCHES = 4  # their root mean square is a tenth of the truth once in 5000 times
_WORTH_ADDING = 0.25  # of the error allowed; a smaller direction only costs
_FINEST = 2e-13  # the relative accuracy that rounding allows
_UNKNOWN = 1e-80  # stands for the size of a solution until there is one
_SPREAD = 100.0  # of the shifts that share one rough inverse
_DENSE = 2_000_000  # entries of the projected matrices that are held at once


@dataclass(frozen=True)
class _Systems:
    """Some members of a family, at the levels."""

    shifts: np.ndarray  # (systems, levels)
    gains: np.ndarray  # of the start, (systems, levels)
    poles: np.ndarray
    accuracies: np.ndarray
    start: np.ndarray  # at the sorted points
    load: Load | None


class ReducedModel:
    """It keeps its subspace from one family to the next, until that is full."""

    def __init__(self, subspace: Subspace, inverses: Inverses) -> None:
        self.subspace, self.inverses, self.quadrature = subspace, inverses, subspace.quadrature
        self.levels: Levels
        self.random = np.random.default_rng(0)

    def combine(
        self, family: Family, counts: Counter[str]
    ) -> Generator[float, None, np.ndarray | None]:
        """Yield the share that is done, and return the sums; None if the model cannot do it."""
        accuracies = np.maximum(family.accuracies, _FINEST)
        factors = self._factors_at_levels(family, accuracies)
        if factors is None:
            return None
        shifts, gains, filters = factors
        start, load, poles = self.levels.sort(family.start), family.load, family.poles
        # Each solution is brought to order 1, so that the squares in its norm stay in range.
        scales = np.abs(gains).max(axis=1) * np.abs(start).max()
        scales += 0 if load is None else np.abs(poles) * np.abs(load).max()
        scales = np.where(scales > 0, scales / np.abs(shifts).max(axis=1, initial=1.0), 1.0)
        gains, poles, filters = gains / scales[:, None], poles / scales, filters * scales[:, None]
        total, done = np.zeros(()), 0
        solved: list[tuple[np.ndarray, np.ndarray]] = []
        for group in _groups(np.abs(shifts).min(axis=1)):
            own = (shifts[group], gains[group], poles[group], accuracies[group])
            systems = _Systems(*own, start, load)
            was_used = self.subspace.count > self.subspace.null.count
            coordinates = self._converge(systems, counts)
            if coordinates is None and was_used:  # it may be full of other jobs
                total, solved = total + self._sums(family, filters, solved), []
                self._clear()
                coordinates = self._converge(systems, counts)
            if coordinates is None:
                self._clear()
                return None
            solved.append((group, coordinates))
            done += len(group)
            yield done / len(shifts)
        return total + self._sums(family, filters, solved)

    def _factors_at_levels(self, family: Family, accuracies: np.ndarray) -> np.ndarray | None:
        field = np.broadcast_to(family.kappa, self.quadrature.dx.shape)
        # The pieces of an earlier job may belong to another field, or be cut in the wrong places.
        for is_fresh in (False, True) if hasattr(self, "levels") else (True,):
            if is_fresh:
                self.levels = Levels(field, self.subspace)
            if (factors := self.levels.tabulate(family.factors, field, accuracies)) is not None:
                return factors
        return None

    def _clear(self) -> None:
        self.subspace.clear()
        self.levels.forget()

    @np.errstate(all="ignore")  # an overflow counts as a failure to converge
    def _converge(self, systems: _Systems, counts: Counter[str]) -> np.ndarray | None:
        """Return the coordinates of the solutions, (systems, vectors); None if V runs full."""
        subspace, levels = self.subspace, self.levels
        least = levels.least(np.abs(systems.shifts).min(axis=0))
        loads = np.empty((len(levels.levels), 0))
        while True:
            levels.follow()
            loads = np.hstack([loads, levels.loads(systems.start, loads.shape[1])])
            coordinates = self._galerkin(systems, loads)
            sketches = self._sketches(systems, coordinates)
            errors = self.inverses.errors(least, sketches, systems.accuracies.min(), counts)
            products = self.quadrature.gram(errors)
            if not np.isfinite(products).all():
                return None
            squares, rotation = np.linalg.eigh(products)
            if squares.mean() <= 1:
                return coordinates
            count = subspace.count
            if subspace.room >= _SKETCHES:
                subspace.extend(errors @ rotation[:, squares > _WORTH_ADDING**2])
            if subspace.count == count:
                return None

    def _galerkin(self, systems: _Systems, loads: np.ndarray) -> np.ndarray:
        count = self.subspace.count
        right = systems.gains @ loads
        if systems.load is not None:
            right = right + np.outer(systems.poles, self.subspace.test(systems.load))
        masses = self.levels.masses().reshape(len(loads), -1)
        coordinates, step = np.zeros(right.shape, complex), _DENSE // (count**2 + 1) + 1
        for first in range(0, len(right) if count else 0, step):
            chosen = slice(first, first + step)
            matrices = product(masses.T, systems.shifts[chosen].T).T.reshape(-1, count, count)
            matrices = matrices + self.subspace.projected
            coordinates[chosen] = np.linalg.solve(matrices, right[chosen, :, None])[..., 0]
        return coordinates

    def _sketches(self, systems: _Systems, coordinates: np.ndarray) -> np.ndarray:
        """Return random sums of the residuals, scaled so that an error of 1 is allowed."""
        subspace = self.subspace
        mixture = self.random.normal(size=(_SKETCHES, len(coordinates), 2)).view(complex)[..., 0]
        mixture /= systems.accuracies * np.maximum(np.linalg.norm(coordinates, axis=1), _UNKNOWN)
        start, load = systems.start, systems.load
        terms = [
            -(systems.shifts.T[:, None] * mixture) @ coordinates,
            (mixture @ systems.gains).T,
            (mixture @ coordinates).T,
        ]
        is_real = not np.iscomplexobj(subspace.vectors)
        if is_real and not np.iscomplexobj(start):  # the real part alone holds all of both
            terms = [np.ascontiguousarray(term.real) for term in terms]
        weighted, amounts, mixed = terms
        values = self.levels.spread(weighted, amounts, start)
        residuals = self.quadrature.load(values).T - subspace.image(mixed)
        if load is not None:
            residuals = residuals + np.outer(load, mixture @ systems.poles)
        return np.ascontiguousarray(residuals.real if is_real else residuals)

    def _sums(
        self, family: Family, filters: np.ndarray, solved: list[tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        coordinates = np.zeros((len(filters), self.subspace.count), complex)
        for group, own in solved:
            coordinates[group, : own.shape[1]] = own
        self.levels.follow()
        is_real = family.real_part and not np.iscomplexobj(self.subspace.vectors)
        if (filters == filters[:, :1]).all():
            mixed = (family.weights * filters[:, 0]) @ coordinates
            mixed = mixed.real if is_real else mixed
            if family.reader is None:
                return self.subspace.combine(mixed.T).T
            read = np.unique(family.reader.indices)
            return mixed @ (family.reader[:, read] @ self.subspace.vectors[:, read].T).T
        sums, nothing = [], np.zeros(len(self.levels.order))
        for weights in family.weights:
            mixed = ((filters.T * weights) @ coordinates)[:, None]
            amounts = np.zeros((len(mixed), 1))
            values = self.levels.spread(mixed.real if is_real else mixed, amounts, nothing)
            sums.append(self.quadrature.project(values[0]))
        return np.array([u if family.reader is None else family.reader @ u for u in sums])


def _groups(sizes: np.ndarray) -> list[np.ndarray]:
    """Split the systems by the size of their shifts, into as few equal ranges as will do."""
    scaled = np.log(sizes / sizes.min()) / np.log(_SPREAD)
    count = int(scaled.max()) + 1
    numbers = (scaled * count / (scaled.max() + 1e-9)).astype(int)
    return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
