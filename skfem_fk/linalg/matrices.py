"""A space as the time methods see it: its mass and stiffness matrices, and its norm."""

from collections import Counter
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from ..checks import ranks
from ..checks.types import Coefficients, Load, Values
from .backends.backend import ROUGH_SOLVE, Backend, Cache, Origin
from .backends.structure import Structure
from .batch import Partition, WallTerm
from .columns import Linear
from .direct.factorisation import factorised
from .quadrature import Quadrature
from .spectrum.bounds import Spectrum, is_dissipative
from .spectrum.modes import nearest_modes
from .stiffness.assembled import SparseStiffness
from .stiffness.tensor.stiffness import TensorStiffness

_NEGLIGIBLE = 1e-8  # a rounding error that is surely below this is not looked into
_STEPS = 4  # of the search; enough to bring out the slowest mode
_SINGULAR = 1e-4  # of a random load: a residual that no regular matrix leaves
# For the estimate of memory, as measured on a disk and a ball.
_FEW_VECTORS, _USUAL_VECTORS, _COPIES = 10, 250, 3


class Matrices:
    """The matrices M and K. It holds only arrays, so it can be sent to another process.

    `leaks` says that a wall absorbs, even if too little for K to show it.
    """

    backend_kind = Backend
    fixed, unit = np.empty(0, int), 1.0  # see `Constrained`
    multipliers = slice(0)  # the entries of a state that hold fixed unknowns at their values

    def __init__(
        self,
        quadrature: Quadrature,
        stiffness: TensorStiffness | SparseStiffness,
        leaks: bool = False,
    ) -> None:
        self.quadrature, self.stiffness, self.leaks = quadrature, stiffness, leaks
        self.size, self.points = quadrature.size, quadrature.dx.size
        self.path, self.is_real = stiffness.path, stiffness.is_real
        self.structure = Structure(quadrature, stiffness)
        self.caches: list[Cache] = []
        self.origin: Origin | None = None  # if this has a further term
        self.primal: Matrices | None = None  # if this is an adjoint

    @property
    def workspace(self) -> int:
        """About how many doubles the solvers keep, apart from a factorisation."""
        if self.stiffness.has_inverse or self.structure.is_small:
            return _FEW_VECTORS * self.size
        return _USUAL_VECTORS * self.size + _COPIES * self.stiffness.matrix.nnz

    @property
    def condensed(self) -> "Matrices":
        """Those of the free unknowns alone."""
        return self

    @cached_property
    def whole(self) -> Partition:
        """The partition into one piece, for shifts that are numbers."""
        return Partition.of_labels(np.zeros(self.points, np.int8))

    @property
    def is_closed(self) -> bool:
        """Whether constants are steady states, so that no path is ever lost."""
        null = self.structure.null
        return bool(
            null.right and null.count and np.array_equal(null.constant, self.quadrature.constant)
        )

    def sample(self, u: Coefficients) -> Values:
        return self.quadrature.sample(u)

    def load(self, values: Values) -> Load:
        return self.quadrature.load(values)

    def project(self, values: Values) -> Coefficients:
        return self.quadrature.project(values)

    def mass(self, u: Coefficients) -> Load:
        return self.quadrature.apply_mass(u)

    def norm(self, u: Coefficients) -> float:
        return float(self.norms(u))

    def norms(self, rows: np.ndarray) -> np.ndarray:
        """Return the L² norms along the last axis; their squares may be out of range."""
        scales = np.abs(rows).max(axis=-1, keepdims=True, initial=np.finfo(float).tiny)
        scales = ranks.largest(scales)
        with np.errstate(invalid="ignore"):
            columns = (rows / scales).reshape(-1, self.size).T
        weighted = self.quadrature.apply_mass(columns)
        squares = ranks.total(np.einsum("ij,ij->j", columns.conj(), weighted)).reshape(scales.shape)
        return np.where(np.isfinite(scales), scales * np.sqrt(np.abs(squares)), np.inf)[..., 0]

    def stiffen(self, u: Coefficients) -> Load:
        """Return K u."""
        return self.stiffness.apply(u[:, None])[:, 0]

    def assembled(self) -> sparse.csr_matrix:
        """Return K, entry by entry."""
        return self.stiffness.matrix.tocsr()

    @cached_property
    def constraints(self) -> sparse.csr_matrix:
        """What fixed unknowns and their multipliers add to shift M + K."""
        return sparse.csr_matrix((self.size, self.size))

    def factorised(self, matrix: sparse.csr_matrix) -> Linear:
        """Return what solves with any `matrix` in place of shift M + K. No cache learns of it.

        The matrix may have auxiliary unknowns after those of a state; loads then include them.
        """
        return factorised(matrix)

    @np.errstate(all="ignore")
    def is_regular(self, matrix: sparse.csr_matrix) -> bool:
        """Whether such a `matrix` decides all unknowns."""
        load = np.random.default_rng(0).normal(size=self.size)
        load[self.multipliers] = 0
        try:
            u = self.factorised(matrix)(load)
        except RuntimeError:  # SuperLU met a zero pivot
            return False
        return bool(np.abs(matrix @ u + self.constraints @ u - load).max() < _SINGULAR)

    def rounding_error(self, shift: float, counts: Counter[str]) -> float:
        """Estimate the relative error that rounding in K causes in the slowest mode.

        Away from the walls, K should annihilate constants. What is left instead acts as a source,
        which matters where the shift and the true exchange are just as weak.
        """
        if self.primal:  # the adjoint has the same eigenvalues
            return self.primal.rounding_error(shift, counts)
        constant = self.quadrature.constant
        defects = np.finfo(float).eps / 4 * np.abs(self.stiffness.diagonal()) * constant**2
        rate = float(ranks.total(defects.sum())) / (self.norm(constant) ** 2 or 1.0)
        if rate <= _NEGLIGIBLE * shift:
            return 0.0
        shift = max(shift, rate)
        solver, null = self.backend_kind(self.structure, self.caches), self.structure.null.vectors
        # With a leak, a null mode is itself a rounding error.
        if not self.structure.null.right or (self.leaks and self.is_closed):
            null = null[:, :0]
        masses = ranks.total(null.T @ self.mass(constant))

        def respond(load: np.ndarray) -> np.ndarray:
            u = solver.solve(shift, load, ROUGH_SOLVE)
            # The solvers keep null modes exact.
            return u - null @ (ranks.total(null.T @ self.mass(u)) / masses)

        start = respond(self.mass(np.random.default_rng(0).normal(size=self.size)))
        if not ranks.anywhere(start.any()):  # there are only null modes
            return 0.0
        slow = nearest_modes(respond, self.mass, start, [_STEPS]).part(1).real
        slow /= self.norm(slow) or 1.0
        if self.is_closed and not self.leaks:  # see Pins
            slow -= max(ranks.joined([(defects.max(), slow[defects.argmax()])]))[1] * constant
        error = self.norm(respond(defects * slow))
        counts.update(solver.counts)
        return error

    def plus(self, term: WallTerm, spectrum: Spectrum | None) -> "Matrices":
        """Return those with a `term` added to K; a `spectrum` is that of the sum."""
        plain, added = self.stiffness.matrix, term.factor * term.matrix
        matrix = plain + (added.tobsr(plain.blocksize) if plain.format == "bsr" else added)
        stiffness = SparseStiffness(matrix, spectrum, self.stiffness.coarse)
        total = Matrices(self.quadrature, stiffness, leaks=True)
        # Otherwise the inverse of K may understate errors.
        total.origin = Origin(self.structure, self.caches, term) if term.factor.real >= 0 else None
        return total

    def with_stiffness(self, matrix: sparse.csr_matrix) -> "Matrices":
        """Return those with another K, on the same unknowns. Nothing is known of its spectrum."""
        if self.quadrature.cellwise:
            matrix = matrix.tobsr((self.quadrature.dofs.shape[1],) * 2)
        return Matrices(
            self.quadrature, SparseStiffness(matrix, None, self._coarse.copy), leaks=True
        )

    @cached_property
    def _coarse(self) -> list[sparse.csr_matrix]:
        return self.stiffness.coarse()

    def adjoint(self) -> "Matrices":
        if self._transposed is None:
            return self
        adjoint = copy(self._transposed)
        adjoint.caches, adjoint.primal, adjoint.path = self._transposed.caches, self, self.path
        return adjoint

    def spectrum(self) -> Spectrum:
        stiffness = self.stiffness
        if stiffness.spectrum is None:
            stiffness.spectrum = Spectrum.measure(stiffness.matrix, self.quadrature)
        return stiffness.spectrum

    def damps_at(self, rate: float) -> bool:
        """Whether every mode surely falls that fast; with a fast inverse, it is not asked."""
        if self.stiffness.has_inverse or self.structure.null.count:
            return False
        return is_dissipative(self.stiffness.matrix - rate * self.quadrature.mass, self.quadrature)

    def __getstate__(self) -> dict:
        return vars(self) | {"caches": [], "origin": None}

    @cached_property
    def _transposed(self) -> "Matrices | None":
        stiffness = self.stiffness.transposed()
        is_same = stiffness is self.stiffness
        return None if is_same else Matrices(self.quadrature, stiffness, self.leaks)
