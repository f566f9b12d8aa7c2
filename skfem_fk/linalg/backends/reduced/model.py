"""Solve many shifted systems, such as the nodes of a contour, in one subspace.

Each system is projected on the subspace V and solved there. If the estimated errors are small,
every system is solved; if not, they are the directions that V lacks. So the large matrix is never
inverted for any one system. This is a reduced basis method, as in Prud'homme et al. (J. Fluids Eng.
124, 2002).

For the estimate, the true residuals of all systems, each divided by the error that it may have, are
mixed with random weights into a few sketches. A rough inverse turns those into errors (Smetana,
Zahm and Patera, SIAM J. Sci. Comput. 41, 2019).

If the solutions are only read at a few points, the *duals* are solved too, whose loads are those
readings. For a symmetric K, a reading then errs by

    r_dualᵀ (s M + K)⁻¹ r  ≲  ‖error of the dual‖ · ‖error‖    in the energy norm,

so that each of the two needs only half the digits.
"""

from dataclasses import replace

import numpy as np

from ....checks import ranks
from ....checks.machine import ROUNDING
from ....checks.types import Values
from ...batch import Batch, Partition
from ..budget import Budget
from ..inverses import InverseStore
from ..krylov import energies
from .projection import Projection
from .samples import SampledProjection
from .streamed import StreamedProjection
from .subspace import Subspace

REACH = 10.0  # the factor by which a shift may differ from that of its rough inverse

_SKETCHES = 4  # their root mean square is a tenth of the truth once in 5000 times
_UNKNOWN = 1e-80  # stands for the size of a solution until there is one
_ROUGH = 0.1  # the accuracy of an error, which only has to show its size and its direction
_NEAR = 30.0  # errors allowed; from there on, one round may be enough
_WORTH_ADDING = 0.25  # of the error allowed; a smaller direction only costs
_ABOVE_NOISE = 3  # by which the error must be allowed to exceed what rounding causes
_MOST_DUALS = 4  # more would take more vectors than they save
_KEPT = 1 / 3  # share of a full subspace
_STALLED = 8  # rounds in which the error has not halved
_MOST_ENTRIES = 80_000_000  # of all projected mass matrices, of which half are kept
_ENTRY_COST = 12  # of a projected matrix, for solving with it; in the units of `Budget`
_PRODUCT_COST = 0.1  # of each term in a product of matrices

_Estimate = tuple[np.ndarray, np.ndarray, float]  # errors, their inner products, their excess


class ReducedModel:
    """It keeps its subspace from one call to the next."""

    def __init__(self, subspace: Subspace, inverses: InverseStore) -> None:
        self.subspace, self.inverses, self.quadrature = subspace, inverses, subspace.quadrature
        self.projection: Projection | None = None
        self.random = np.random.default_rng(0)

    @np.errstate(all="ignore")  # an overflow counts as a failure to converge
    def solve(self, systems: Batch, budget: Budget) -> np.ndarray | None:
        """Return the coordinates, (systems, vectors); None on stalling or spending the `budget`."""
        systems, scales = _of_order_one(systems)
        subspace, partition = self.subspace, systems.partition
        sets = [systems, *self._duals(systems)]
        rights, best, idle = np.empty((len(sets), len(systems), 0)), np.inf, 0
        finest, is_near = ROUNDING, bool(subspace.count > subspace.null.count)
        if self.projection is None or not self.projection.serves(partition):
            projecting = _PRODUCT_COST * subspace.count**2 * partition.shapes.size
            if projecting > max(budget.balance, 0):
                return None
            budget.spend(projecting)
            self.projection = None
        while idle < _STALLED and not budget.is_spent:
            if ranks.largest(len(partition)) * subspace.count**2 > _MOST_ENTRIES:
                break
            projection = self.projection = self.projection or _projection(subspace, partition)
            projection.follow(partition)
            fresh = [projection.tested(each, rights.shape[2]) for each in sets]
            rights = np.concatenate([rights, fresh], axis=2)
            solved = projection.solve(systems, rights)
            errors, products, excess = self._estimate(
                projection, sets, solved, rights, finest, budget, is_near
            )
            dense = _ENTRY_COST * len(systems) * subspace.count
            budget.spend(subspace.count * (dense + partition.shapes.size))
            if excess <= 1 and is_near:
                return solved[0] * scales[:, None]
            is_near = excess < _NEAR**2
            if not np.isfinite(products).all():
                break
            best, idle = (excess, 0) if excess < best / 4 else (best, idle + 1)
            if idle == 2:  # it may be rounding, which a factorisation would suffer from too
                noise = self.inverses.noise(self._shift(systems)[0], _SKETCHES, budget)
                finest = ROUNDING + _ABOVE_NOISE * np.sqrt(len(systems)) * noise
            if subspace.room < _SKETCHES:
                self._keep_most_used(solved)
                rights = rights[:, :, :0]
            squares, rotation = np.linalg.eigh(products)
            subspace.extend(errors @ rotation[:, squares > _WORTH_ADDING**2])
        return None

    def _duals(self, systems: Batch) -> list[Batch]:
        """Return the systems whose loads are the readings, if they would help."""
        reader, is_symmetric = systems.reader, self.inverses.structure.is_symmetric
        if reader is None or reader.shape[0] > _MOST_DUALS or not is_symmetric:
            return []
        dual = replace(systems, gains=np.ones((len(systems), 1)), density=None)
        return [replace(dual, loads=row[None]) for row in reader.toarray()]

    def _estimate(
        self,
        projection: Projection,
        sets: list[Batch],
        solved: np.ndarray,
        rights: np.ndarray,
        finest: float,
        budget: Budget,
        is_near: bool,
    ) -> _Estimate:
        """Estimate the errors of the `solved` systems. An excess of 1 is allowed.

        Both arrays are (sets, systems, vectors). Until the end `is_near`, the errors serve only as
        directions, and are found to an accuracy in the energy norm, which costs less.
        """
        systems, quadrature = sets[0], self.quadrature
        least, excess = self._shift(systems)
        accuracies = np.maximum(systems.accuracies / excess, finest)
        allowed = accuracies * np.maximum(np.linalg.norm(solved[0], axis=1), _UNKNOWN)

        def sketch(index: int, allowed: np.ndarray, count: int) -> np.ndarray:
            mixture = self.random.normal(size=(count, len(allowed), 2)).view(complex)[..., 0]
            return projection.sketch(sets[index], solved[index], mixture / allowed)

        if len(sets) == 1:
            sketches = sketch(0, allowed, _SKETCHES)
            errors = self.inverses.errors(least, sketches, _ROUGH, budget, in_energy=not is_near)
            products = quadrature.gram(errors)
            return errors, products, products.trace().real / _SKETCHES

        # From a norm to a value; and the bound adds up errors that are meant to add in squares.
        allowed = allowed * np.sqrt(len(allowed) / quadrature.volume())
        # Both factors of the bound are asked for the same relative accuracy.
        squares = np.maximum(np.abs((solved.conj() * rights).sum(axis=2)), _UNKNOWN)
        ratios, half = np.sqrt(squares[0] / squares[1:].mean(axis=0)), _SKETCHES // 2
        of_duals = [sketch(index, np.sqrt(allowed / ratios), half) for index in range(1, len(sets))]
        sketches = np.hstack([sketch(0, np.sqrt(allowed * ratios), half), np.sum(of_duals, axis=0)])
        errors = self.inverses.errors(least, sketches, _ROUGH, budget, in_energy=True)
        products = energies(errors, sketches)
        return errors, products, np.abs(products.diagonal()).reshape(2, half).mean(axis=1).prod()

    def _shift(self, systems: Batch) -> tuple[Values, np.ndarray]:
        """Return that of the rough inverse, and by how much it understates each system's error."""
        sizes = np.abs(systems.shifts)
        shifts = np.maximum(sizes.min(axis=0), sizes.max(axis=0) / REACH)
        values = systems.partition.least(shifts)
        values = values.reshape(self.quadrature.dx.shape) if np.ndim(values) else values
        return values, ranks.largest((shifts / sizes).max(axis=1, initial=1))

    def _keep_most_used(self, solved: np.ndarray) -> None:
        """Make room in V, by keeping the principal components of the `solved` coordinates."""
        subspace = self.subspace
        columns = solved.reshape(-1, subspace.count).T
        columns = columns / (np.linalg.norm(columns, axis=0) + np.finfo(float).tiny)
        if not np.iscomplexobj(subspace.vectors):
            columns = np.hstack([columns.real, columns.imag])
        principal = np.linalg.svd(columns, full_matrices=False)[0]
        subspace.shrink(principal[:, : int(_KEPT * (subspace.count - subspace.null.count))])
        self.projection = None


def _projection(subspace: Subspace, partition: Partition) -> Projection:
    """Discontinuous elements have about as many unknowns as points, so values are cheap to keep."""
    streams = partition.is_whole and not subspace.quadrature.cellwise
    return (StreamedProjection if streams else SampledProjection)(subspace, partition)


def _of_order_one(systems: Batch) -> tuple[Batch, np.ndarray]:
    """Scale each system, so that the squares in the norm of its solution stay in range."""
    of_density, of_loads = map(np.abs, systems.split_gains)
    scales = of_loads @ np.abs(systems.loads).max(axis=1)
    if systems.density is not None:
        scales += of_density.max(axis=1) * np.abs(systems.density).max()
    scales, shifts = ranks.largest([scales, np.abs(systems.shifts).max(axis=1, initial=1.0)])
    scales = np.where(scales > 0, scales / shifts, 1.0)
    return replace(systems, gains=systems.gains / scales[:, None]), scales
