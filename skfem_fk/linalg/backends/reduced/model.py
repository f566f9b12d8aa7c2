"""Solve many shifted systems, such as the nodes of a contour, in one subspace.

Each system (s M + K) u = b is projected on the subspace V and solved there. If the estimated
errors are small, every system is solved. If not, the errors are the directions that V lacks, and
are added to it for the next round. So the large matrix is never inverted for any one system. This
is a reduced basis method, as in Prud'homme et al. (J. Fluids Eng. 124, 2002).

For the estimate, the true residuals of all systems, each divided by the error that it may have, are
mixed with random weights into a few *sketches*. A rough inverse, which is an approximate solver,
turns the sketches into errors (Smetana, Zahm and Patera, SIAM J. Sci. Comput. 41, 2019).

If the solutions are only read at a few points, the *dual* systems are solved too, whose loads are
those readings. For a symmetric K and the residuals r and r_dual, the error of a reading is then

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

# The number of sketches. Their root mean square is a tenth of the true error once in 5000 times.
_SKETCHES = 4
_UNKNOWN = 1e-80  # the size that is assumed for a solution while it is still zero
_ROUGH = 0.1  # the relative accuracy of an error, which only has to show its size and direction
_NEAR = 30.0  # within this multiple of the allowed error, one more round may be enough
_WORTH_ADDING = 0.25  # the share of the allowed error below which a direction is not added
_ABOVE_NOISE = 3  # the allowed error is kept at least this factor above that of rounding
_MOST_DUALS = 4  # more dual systems would take more vectors than they save
_KEPT = 1 / 3  # the share of its vectors that a full subspace keeps
_STALLED = 8  # give up after this many rounds in which the error has not halved
_MOST_ENTRIES = 80_000_000  # the most entries of all projected mass matrices; half are stored
_ENTRY_COST = 12  # the cost of a projected solve for each matrix entry, in the units of `Budget`
_PRODUCT_COST = 0.1  # the cost of each term in a product of matrices, in the same units

_Estimate = tuple[np.ndarray, np.ndarray, float]  # see `ReducedModel._estimate`


class ReducedModel:
    """A reduced basis solver for batches, which keeps its subspace from one call to the next."""

    def __init__(self, subspace: Subspace, inverses: InverseStore) -> None:
        self.subspace, self.inverses, self.quadrature = subspace, inverses, subspace.quadrature
        self.projection: Projection | None = None
        self.random = np.random.default_rng(0)

    @np.errstate(all="ignore")  # an overflow counts as a failure to converge
    def solve(self, systems: Batch, budget: Budget) -> np.ndarray | None:
        """Return the coordinates of the solutions in the subspace, (systems, vectors).

        The subspace grows until all are accurate. Return None if the errors stop falling, the model
        outgrows its storage, or the `budget` is spent.
        """
        systems, scales = _of_order_one(systems)
        subspace, partition = self.subspace, systems.partition
        sets = [systems, *self._duals(systems)]
        rights = np.empty((len(sets), len(systems), 0))  # the loads, tested with the subspace
        best, idle = np.inf, 0  # the excess at the last progress, and the rounds since then
        finest = ROUNDING  # no system is asked for a finer relative accuracy
        is_near = bool(subspace.count > subspace.null.count)  # whether this round may be the last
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
            if idle == 2:  # the stall may be rounding, which would limit a factorisation too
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
        """Return the sketched errors as columns, their inner products, and their excess.

        A sketch is a random combination of the errors of all systems. The excess is about the
        square of the ratio of the error to the allowed error, so up to 1 is accepted. `sets` holds
        the batch and then its duals. The coordinates `solved` and the tested loads `rights` are
        (sets, systems, vectors). Until convergence `is_near`, the errors serve only as new
        directions, so their accuracy is measured in the cheaper energy norm.
        """
        systems, quadrature = sets[0], self.quadrature
        least, understatements = self._shift(systems)
        accuracies = np.maximum(systems.accuracies / understatements, finest)
        allowed = accuracies * np.maximum(np.linalg.norm(solved[0], axis=1), _UNKNOWN)

        def sketch(index: int, allowed: np.ndarray, count: int) -> np.ndarray:
            mixture = self.random.normal(size=(count, len(allowed), 2)).view(complex)[..., 0]
            return projection.sketch(sets[index], solved[index], mixture / allowed)

        if len(sets) == 1:
            sketches = sketch(0, allowed, _SKETCHES)
            errors = self.inverses.errors(least, sketches, _ROUGH, budget, in_energy=not is_near)
            products = quadrature.gram(errors)
            return errors, products, products.trace().real / _SKETCHES

        # Turn the allowed L² norm into an allowed value at a point. Also allow for the number of
        # systems, since the bound adds up errors that are meant to add in squares.
        allowed = allowed * np.sqrt(len(allowed) / quadrature.volume())
        # Both factors of the bound are asked for the same relative accuracy.
        squares = np.maximum(np.abs((solved.conj() * rights).sum(axis=2)), _UNKNOWN)
        ratios = np.sqrt(squares[0] / squares[1:].mean(axis=0))
        half = _SKETCHES // 2
        of_duals = [sketch(index, np.sqrt(allowed / ratios), half) for index in range(1, len(sets))]
        sketches = np.hstack([sketch(0, np.sqrt(allowed * ratios), half), np.sum(of_duals, axis=0)])
        errors = self.inverses.errors(least, sketches, _ROUGH, budget, in_energy=True)
        products = energies(errors, sketches)
        return errors, products, np.abs(products.diagonal()).reshape(2, half).mean(axis=1).prod()

    def _shift(self, systems: Batch) -> tuple[Values, np.ndarray]:
        """Return the preconditioner's shift, and the factor by which it understates each error."""
        sizes = np.abs(systems.shifts)
        shifts = np.maximum(sizes.min(axis=0), sizes.max(axis=0) / REACH)
        values = systems.partition.least(shifts)
        values = values.reshape(self.quadrature.dx.shape) if np.ndim(values) else values
        return values, ranks.largest((shifts / sizes).max(axis=1, initial=1))

    def _keep_most_used(self, solved: np.ndarray) -> None:
        """Shrink the subspace to the principal components of the `solved` coordinates."""
        subspace = self.subspace
        columns = solved.reshape(-1, subspace.count).T
        columns = columns / (np.linalg.norm(columns, axis=0) + np.finfo(float).tiny)
        if not np.iscomplexobj(subspace.vectors):
            columns = np.hstack([columns.real, columns.imag])
        principal = np.linalg.svd(columns, full_matrices=False)[0]
        subspace.shrink(principal[:, : int(_KEPT * (subspace.count - subspace.null.count))])
        self.projection = None


def _projection(subspace: Subspace, partition: Partition) -> Projection:
    """Return the kind of `Projection` that suits the elements and the `partition`.

    Discontinuous elements have about as many unknowns as points, so their values are cheap to keep.
    """
    streams = partition.is_whole and not subspace.quadrature.cellwise
    return (StreamedProjection if streams else SampledProjection)(subspace, partition)


def _of_order_one(systems: Batch) -> tuple[Batch, np.ndarray]:
    """Return the systems with scaled loads, and the factor that undoes that for each solution.

    The solutions are then about of order 1, so the squares in their norms stay in range.
    """
    of_density, of_loads = map(np.abs, systems.split_gains)
    scales = of_loads @ np.abs(systems.loads).max(axis=1)
    if systems.density is not None:
        scales += of_density.max(axis=1) * np.abs(systems.density).max()
    scales, shifts = ranks.largest([scales, np.abs(systems.shifts).max(axis=1, initial=1.0)])
    scales = np.where(scales > 0, scales / shifts, 1.0)
    return replace(systems, gains=systems.gains / scales[:, None]), scales
