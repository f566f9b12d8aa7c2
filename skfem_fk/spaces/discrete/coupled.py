"""Discretise several species, and couple them by mass matrices weighted with the exchange rates."""

from copy import copy
from dataclasses import astuple, replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from skfem import CellBasis

from ...checks.machine import ROUNDING, SUBEXPONENTIAL_RATE, TINY
from ...checks.types import Coefficients, Load, Name
from ...fields.expression import Expression
from ...fields.roughness import warn_unresolved
from ...fields.state import LocalState
from ...geometry.stacked import Stacked
from ...linalg import Constrained, Matrices, Quadrature, SparseStiffness, Spectrum
from ...signals.forcing import Forcing
from ..stated.boundaries import require_one_wall
from ..stated.generator import Generator, Mixture
from .coarse import Coarse
from .constraints import constrained
from .discontinuous import Discontinuous
from .discretisation import Discretisation
from .galerkin import Galerkin
from .generated import Generated, require_exit


def discontinuous(generator: Generator | Mixture, basis: CellBasis) -> Discretisation:
    """Discretise the generator of one species, or a mixture of several, by the LDG scheme."""
    if isinstance(generator, Generator):
        return Discontinuous(generator, basis)
    return Coupled(generator, [Discontinuous(each, basis) for each in generator.generators])


class Coupled(Discretisation):
    """The discretisation of several species, each of which is one of the `parts`.

    The unknowns are those of each part in turn, followed by the Lagrange multipliers of all parts.
    `rates` holds the exchange rates, (species, species, cells, points).
    """

    generator: Mixture

    def __init__(self, mixture: Mixture, parts: list[Generated]) -> None:
        first = parts[0]
        self.generator, self._parts = mixture, parts
        self.basis = Stacked(first.basis, mixture.names)
        self.periodic, self.shares_points = first.periodic, first.shares_points
        self.varying = tuple(field for part in parts for field in part.varying)
        self.whole = Quadrature.stacked([part.whole for part in parts])
        self.rates = np.array(
            [[e.everywhere(self.points) for e in row] for row in mixture.exchange]
        )
        if np.iscomplexobj(self.rates):
            raise TypeError("exchange must be real; only kappa and the data may be complex.")
        if isinstance(first, Galerkin):
            self._join_continuous(first, [each for each in parts if isinstance(each, Galerkin)])
        else:
            coarse = partial(
                _side_by_side, [p.coarse for p in parts if isinstance(p, Discontinuous)]
            )
            matrix = self.stiffness.tobsr((first.basis.Nbfun,) * 2)
            self.matrices = Matrices(self.whole, SparseStiffness(matrix, self._spectrum(), coarse))
        leaks = any(part.matrices.leaks for part in parts)
        self.matrices.leaks = self.matrices.condensed.leaks = leaks

    @property
    def parts(self) -> list[Generated]:
        return self._parts

    @property
    def lacks_ldg(self) -> str | None:
        return self.parts[0].lacks_ldg

    def on(self, basis: CellBasis) -> "Coupled":
        return Coupled(self.generator, [cast(Generated, part.on(basis)) for part in self.parts])

    @property
    def weight(self) -> Expression:
        return self.field("weight", tuple(part.weight.given for part in self.parts))

    @property
    def stiffness(self) -> sparse.csr_matrix:
        return self._joined([part.stiffness for part in self.parts])

    @property
    def fixed_stiffness(self) -> sparse.csr_matrix:
        return self._joined([part.fixed_stiffness for part in self.parts])

    def frozen(self, u: Coefficients, t: float) -> "Coupled":
        space = copy(self)
        vars(space)["_parts"] = [
            part.at(state, t) if part.varying else part
            for part, state in zip(self.parts, LocalState.of_species(self.basis, u))
        ]
        return space

    def adjoint(self) -> "Coupled":
        space = super().adjoint()
        vars(space)["_parts"] = [part.adjoint() for part in self.parts]
        return space

    def component(self, number: int, multipliers: Any) -> tuple[Discretisation, Any]:
        if multipliers is None or not multipliers.size:
            return self.parts[number], multipliers
        own = self.embedding(number)[self.matrices.multipliers, self._size :]
        return self.parts[number], multipliers @ own

    def require_spreading(self, name: str, given: object) -> None:
        pieces = self.components.pieces(name, given) or [given] * len(self.parts)
        for key, part, piece in zip(self.basis.names, self.parts, pieces):
            part.require_spreading(f"{name}[{key!r}]", piece)

    def wall_forcing(self) -> Forcing:
        each = enumerate(part.wall_forcing() for part in self.parts)
        return sum((own.mapped(self.embedding(number).dot) for number, own in each), Forcing())

    def gradient(self, u: np.ndarray, t: float | None) -> np.ndarray:
        raise ValueError("gradient=True is that of one species. Save solution[name] with it.")

    def probe(self, points: ArrayLike) -> sparse.csr_matrix:
        reading = self.parts[0].probe(points)[:, : self._size]
        matrix = sparse.block_diag([reading] * len(self.parts), format="csr")
        matrix.resize(matrix.shape[0], self.matrices.size)
        return matrix

    def warn_unresolved(self, data: list[Expression], durations: dict[float, float]) -> None:
        super().warn_unresolved(data, durations)
        for part, row in zip(self.parts, self.generator.exchange):
            part.warn_unresolved([], durations)
            for field in row:
                warn_unresolved(field, self.points, part.weight)

    def exit_load(self, wall: Name | None) -> Load | None:
        if wall is None and (self.generator.terms or self._row_sums().any()):
            return None
        loads = (
            p.load_of_one(wall if wall is None else require_one_wall(wall)) for p in self.parts
        )
        return require_exit(wall, np.sum([self.embedding(n) @ b for n, b in enumerate(loads)], 0))

    def require_paths(self) -> None:
        jumps = self.rates[~np.eye(len(self.parts), dtype=bool)]
        if jumps.min() < 0 or self._row_sums().max() > 0:
            raise ValueError(
                "exchange describes no paths: exchange[i][j] is the rate from i to j, so it must "
                "not be negative, and no row may have a positive sum. Did you transpose it?"
            )

    @property
    def _size(self) -> int:
        """The number of unknowns of each part, not counting its multipliers."""
        return int((self.matrices.multipliers.start or self.matrices.size) // len(self.parts))

    def _joined(self, diagonal: list[sparse.csr_matrix]) -> sparse.csr_matrix:
        """Return the block matrix with the parts' matrices on the `diagonal`, less the exchange."""
        blocks = [
            [part.whole.weighted_mass(-rate) if rate.any() else None for rate in row]
            for part, row in zip(self.parts, self.rates)
        ]
        for index, own in enumerate(diagonal):
            blocks[index][index] = (
                own if blocks[index][index] is None else own + blocks[index][index]
            )
        return sparse.bmat(blocks, format="csr")

    def _row_sums(self) -> np.ndarray:
        """Return the row sums of the exchange rates at each point; rounding errors become 0."""
        sums = self.rates.sum(axis=1)
        return sums * (np.abs(sums) > ROUNDING * np.abs(self.rates).sum(axis=1))

    def embedding(self, number: int) -> sparse.csr_matrix:
        """Return the matrix that maps a load of ``parts[number]`` to a load of this space.

        The rows of the multipliers are rescaled, since each part has its own unit for them.
        """
        own, size = self.parts[number].matrices, self._size
        rows, entries = number * size + np.arange(own.size), np.ones(own.size)
        if isinstance(own, Constrained) and isinstance(self.matrices, Constrained):
            places = np.searchsorted(self.matrices.fixed, number * size + own.fixed)
            rows[size:], entries[size:] = (
                size * len(self.parts) + places,
                self.matrices.unit / own.unit,
            )
        return sparse.csr_matrix((entries, (rows, range(own.size))), (self.matrices.size, own.size))

    def _join_continuous(self, first: Galerkin, parts: list[Galerkin]) -> None:
        """Build `spread` and `matrices` for species on continuous elements."""
        starts = (first.numbers.max() + 1) * np.arange(len(parts) + 1)
        numbers = np.add.outer(starts[:-1], first.numbers).ravel()
        fixed = np.concatenate([start + part.fixed for start, part in zip(starts, parts)])
        quadrature = self.whole.renumbered(numbers, starts[-1])
        self.spread = sparse.eye(starts[-1], starts[-1] + len(fixed), format="csr")[numbers]
        spread = self.spread[:, : starts[-1]]
        matrix = (spread.T @ self.stiffness @ spread).tocsr()
        arguments = quadrature, matrix, fixed, self._spectrum(), first.vertices
        self.matrices = constrained(first.basis, *arguments, any(p.matrices.leaks for p in parts))

    def _spectrum(self) -> Spectrum:
        """Return bounds on the eigenvalues: those of the parts, widened by those of the exchange.

        The bounds hold whatever the memory of each species. The numerical range of the exchange is
        smallest if the species are scaled to make it symmetric, as far as one factor for each
        species can do that. Gershgorin's discs give a second bound on the growth.
        """
        # Rates with no way back leave the matrix block triangular, and add no eigenvalue.
        groups = connected_components(self.rates.any(axis=(2, 3)), connection="strong")[1]
        rates = self.rates * np.equal.outer(groups, groups)[:, :, None, None]
        sizes = np.abs(rates).mean(axis=(2, 3))
        logarithms = np.log(np.where(sizes > 0, sizes, 1))
        imbalance = logarithms.T - logarithms
        is_linked = 1.0 * (sizes > 0)
        is_linked = is_linked + is_linked.T
        laplacian = np.diag(is_linked.sum(axis=1)) - is_linked
        scales = np.exp(np.linalg.lstsq(laplacian, imbalance.sum(axis=1), rcond=None)[0])
        dx = np.abs(self.whole.dx).reshape(self.rates.shape[1:])  # a rule may have negative weights
        scales = scales[:, None, None] * np.sqrt(dx / dx.sum(axis=(1, 2), keepdims=True))
        scaled = np.unique((rates * scales[:, None] / scales).reshape(sizes.size, -1).T, axis=0)
        scaled = scaled.reshape(-1, *sizes.shape)
        skew = (scaled - scaled.swapaxes(1, 2)) / 2
        growth = min(np.linalg.eigvalsh(scaled - skew).max(), _gershgorin_bound(rates))
        growth *= growth > ROUNDING * np.abs(scaled).max()
        is_closed = not all(part.matrices.leaks for part in self.parts)
        if (
            is_closed
            and (rates != self.rates).any()
            and _gershgorin_bound(self.rates) > ROUNDING * np.abs(self.rates).max()
        ):
            growth = max(growth, SUBEXPONENTIAL_RATE)  # one species may feed another for ever
        # Even if the spectrum is real, a spin of 0 would claim that K is symmetric.
        spin = np.abs(skew).sum(axis=2).max() + TINY * self.rates.any()
        own = Spectrum(*np.max([astuple(part.matrices.spectrum()) for part in self.parts], axis=0))
        return replace(own, growth=float(own.growth + growth), spin=float(own.spin + spin))


def _gershgorin_bound(rates: np.ndarray) -> float:
    """Return the largest real part in the Gershgorin discs of the `rates`, over all points."""
    diagonal = np.einsum("ii...->i...", rates)
    return (np.abs(rates).sum(axis=1) + 2 * np.minimum(diagonal, 0)).max()


def _side_by_side(parts: list[Coarse]) -> list[sparse.csr_matrix]:
    """Build the prolongations of all species, as one block diagonal matrix for each level."""
    return [sparse.block_diag(level, format="csr") for level in zip(*(each() for each in parts))]
