"""Solve on any mesh in the span of earlier solutions, with few factorisations."""

from collections import Counter, deque
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import norm

from .direct import Pencil, Solve
from .null_modes import NullModes
from .quadrature import Quadrature
from .spectrum import Spectrum
from .subspace import Subspace

_MOST_DIRECTIONS = 40  # for one solve; a factorisation would then have been cheaper


class SparseStiffness:
    """An assembled K. Without a `spectrum`, one is measured when it is first needed."""

    path = "sparse"

    def __init__(
        self,
        matrix: sparse.spmatrix,
        spectrum: Spectrum | None = None,
        coarse: Callable[[], list[sparse.csr_matrix]] = list,
    ) -> None:
        self.matrix, self.spectrum, self.coarse = matrix.tocsr(), spectrum, coarse
        self.is_real = not np.iscomplexobj(matrix)

    def solver(self, quadrature: Quadrature) -> "SpanSolver":
        return SpanSolver(self.matrix, quadrature)

    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal()

    def null_vectors(self, constant: np.ndarray) -> sparse.csc_matrix:
        """Return the constant on each part of the domain where K annihilates it."""
        null = NullModes.find(self.matrix, constant)
        return null.vectors if null.right else null.vectors[:, :0]

    def transposed(self) -> "SparseStiffness":
        return SparseStiffness(self.matrix.T, self.spectrum, self.coarse)


class SpanSolver:
    """The solver of the sparse path.

    Successive solutions lie close to a small subspace. Each system is solved there first. While
    its true residual is too large, a reused factorisation turns it into one more direction.
    """

    def __init__(self, stiffness: sparse.csr_matrix, quadrature: Quadrature) -> None:
        self.stiffness, self.quadrature = stiffness, quadrature
        self.counts = Counter(solves=0, factorisations=0)
        mass = quadrature.mass.tocoo()
        self.pencil = Pencil(stiffness, (mass.row, mass.col), quadrature.constant)
        self.subspace = Subspace(stiffness, quadrature, self.pencil.null)
        self.recent: deque[np.ndarray] = deque(maxlen=self.subspace.capacity // 4)
        self.root = np.sqrt(mass.diagonal())
        self.rounding = 8 * np.finfo(float).eps * np.ravel(abs(stiffness).sum(axis=1))
        self.mass_entries = mass.data
        self.factorised_shift = 1e-300
        self.factors: Solve | None = None
        self.next_factorisation = 100  # in solves; doubling it keeps their number logarithmic

    def solve(self, shift: np.ndarray | complex, load: np.ndarray, accuracy: float) -> np.ndarray:
        scale = np.abs(load).max() / np.abs(shift).max()
        if not 0 < scale < np.inf:
            return load * np.mean(shift)  # zero stays zero, and an overflow is passed on
        if isinstance(shift, np.ndarray) and self.pencil.is_banded:
            return self._solve_directly(shift, load)
        u = self._solve_in_span(shift, load / scale, accuracy)
        return self._solve_directly(shift, load) if u is None else u * scale

    def _solve_in_span(
        self, shift: np.ndarray | complex, load: np.ndarray, accuracy: float
    ) -> np.ndarray | None:
        subspace, smallest = self.subspace, np.abs(shift).min()
        if subspace.count > subspace.capacity - 20:
            self.recent = deque(subspace.shrink(list(self.recent)), self.recent.maxlen)
        galerkin = subspace.galerkin(shift, load)
        for _ in range(_MOST_DIRECTIONS):
            coordinates = next(galerkin)
            u = subspace.combine(coordinates)
            residual = load - self.stiffness @ u - self.quadrature.weigh(shift, u)
            size = norm(coordinates, check_finite=False)
            excess = np.maximum(np.abs(residual) - self.rounding * np.abs(u).max(), 0)
            if norm(excess / self.root, check_finite=False) <= accuracy * smallest * size:
                break
            direction = self._precondition(float(np.abs(shift).mean()), residual)
            if subspace.count > subspace.capacity - 2:
                coordinates = subspace.shrink([*list(self.recent)[-4:], coordinates])[-1]
                self.recent.clear()
                galerkin = subspace.galerkin(shift, load)
            # Rough rounding errors swell the residual; the new direction is the error itself.
            error = subspace.extend(direction) * max(
                1, self.factorised_shift / (smallest or 1e-300)
            )
            if error <= accuracy * size:
                break
        else:
            return None
        self.recent.append(coordinates)
        return u

    def _precondition(self, shift: float, residual: np.ndarray) -> np.ndarray:
        mismatch = abs(np.log(shift / self.factorised_shift))
        overdue = self.counts["solves"] >= self.next_factorisation and mismatch > np.log(2)
        if overdue or mismatch > np.log(1e5):
            self.factors, self.factorised_shift = None, shift
            self.next_factorisation = max(self.next_factorisation, 2 * self.counts["solves"])
        if self.factors is None:
            self.factors = self.pencil.factorise(self.factorised_shift * self.mass_entries)
            self.counts["factorisations"] += 1
        self.counts["solves"] += 1
        return self.factors(residual)

    def _solve_directly(self, shift: np.ndarray | complex, load: np.ndarray) -> np.ndarray:
        self.counts.update(solves=1, factorisations=1)
        return self._weighted_pencil.factorise(self.quadrature.entries(shift))(load)

    @cached_property
    def _weighted_pencil(self) -> Pencil:
        return Pencil(self.stiffness, self.quadrature.pattern, self.quadrature.constant)
