"""Solve a whole family of shifted systems, such as the nodes of a contour, in one subspace.

Each system is projected on the subspace V and solved there. If the estimated errors are small,
every system is solved; if not, they are the directions that V lacks. So the large matrix is never
inverted for any one system. This is a reduced basis method, as in Prud'homme et al. (J. Fluids Eng.
124, 2002).
"""

from collections import Counter
from collections.abc import Generator

import numpy as np

from ...checks.types import Family
from ..inverses import Inverses
from .estimate import SKETCHES, Estimator
from .levels import Levels
from .subspace import Subspace
from .systems import Systems

_WORTH_ADDING = 0.25  # of the error allowed; a smaller direction only costs
_FINEST = 2e-13  # the relative accuracy that rounding allows
_SPREAD = 100.0  # of the shifts that share one rough inverse
_MOST_DUALS = 4  # more would take more vectors than they save
_KEPT = 1 / 3  # share of a full subspace
_MOST_RESTARTS = 3  # for one group of systems; if it needs more, it does not fit


class ReducedModel:
    """It keeps its subspace from one family to the next."""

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
        for group in _groups(np.abs(shifts).min(axis=1)):
            systems = Systems(self.levels, shifts[group], gains[group], poles[group], start, load)
            duals = self._duals(family, systems)
            coordinates = self._converge(systems, duals, accuracies[group], counts)
            if coordinates is None:
                self.subspace.clear()
                self.levels.forget()
                return None
            weights = family.weights[:, group]
            total = total + self._sums(family, weights, filters[group], coordinates)
            done += len(group)
            yield done / len(shifts)
        return total

    def _factors_at_levels(self, family: Family, accuracies: np.ndarray) -> np.ndarray | None:
        field = np.broadcast_to(family.kappa, self.quadrature.dx.shape)
        # The pieces of an earlier job may belong to another field, or be cut in the wrong places.
        for is_fresh in (False, True) if hasattr(self, "levels") else (True,):
            if is_fresh:
                self.levels = Levels(field, self.subspace)
            if (factors := self.levels.tabulate(family.factors, field, accuracies)) is not None:
                return factors
        return None

    def _duals(self, family: Family, systems: Systems) -> list[Systems]:
        """Return the systems whose loads are the family's readings, if they would help."""
        reader, is_symmetric = family.reader, self.inverses.structure.is_symmetric
        if reader is None or reader.shape[0] > _MOST_DUALS or not is_symmetric:
            return []
        return [systems.with_load(row) for row in reader.toarray()]

    @np.errstate(all="ignore")  # an overflow counts as a failure to converge
    def _converge(
        self, systems: Systems, duals: list[Systems], accuracies: np.ndarray, counts: Counter[str]
    ) -> np.ndarray | None:
        """Return the coordinates of the solutions, (systems, vectors); None if they do not fit."""
        subspace, levels = self.subspace, self.levels
        estimator = Estimator(systems, duals, accuracies, self.inverses, self.random)
        starts, restarts = np.empty((len(levels.levels), 0)), 0
        while True:
            levels.follow()
            starts = np.hstack([starts, levels.loads(systems.start, starts.shape[1])])
            rights = np.array([each.tested(starts) for each in (systems, *duals)])
            solved = systems.solve(rights)
            errors, products, excess = estimator(solved, rights, counts)
            if not np.isfinite(products).all():
                return None
            if excess <= 1:
                return solved[0]
            if subspace.room < SKETCHES:
                if restarts == _MOST_RESTARTS:
                    return None
                self._keep_most_used(solved)
                starts, restarts = starts[:, :0], restarts + 1
            count, (squares, rotation) = subspace.count, np.linalg.eigh(products)
            subspace.extend(errors @ rotation[:, squares > _WORTH_ADDING**2])
            if subspace.count == count:
                return None

    def _keep_most_used(self, solved: np.ndarray) -> None:
        """Make room in V, by keeping the principal components of the `solved` coordinates."""
        subspace = self.subspace
        columns = solved.reshape(-1, subspace.count).T
        columns = columns / (np.linalg.norm(columns, axis=0) + np.finfo(float).tiny)
        if not np.iscomplexobj(subspace.vectors):
            columns = np.hstack([columns.real, columns.imag])
        principal = np.linalg.svd(columns, full_matrices=False)[0]
        subspace.shrink(principal[:, : int(_KEPT * (subspace.count - subspace.null.count))])
        self.levels.forget()

    def _sums(
        self, family: Family, weights: np.ndarray, filters: np.ndarray, coordinates: np.ndarray
    ) -> np.ndarray:
        is_real = family.real_part and not np.iscomplexobj(self.subspace.vectors)
        if (filters == filters[:, :1]).all():
            mixed = (weights * filters[:, 0]) @ coordinates
            mixed = mixed.real if is_real else mixed
            if family.reader is None:
                return self.subspace.combine(mixed.T).T
            read = np.unique(family.reader.indices)
            return mixed @ (family.reader[:, read] @ self.subspace.vectors[:, read].T).T
        sums, nothing = [], np.zeros(len(self.levels.order))
        for row in weights:
            mixed = ((filters.T * row) @ coordinates)[:, None]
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
