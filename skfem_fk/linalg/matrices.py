"""A discrete space as the time methods see it: its mass and stiffness matrices, and its norm."""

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

_NEGLIGIBLE = 1e-8  # a relative rounding error that is surely below this is reported as 0
_STEPS = 4  # Arnoldi steps, enough to bring out the slowest mode
_SINGULAR = 1e-4  # no regular matrix leaves a residual this large for a standard normal load
# What the solvers keep in memory, as measured on a disk and a ball.
_FEW_VECTORS = 10  # vectors, if the system is small or has a fast inverse
_USUAL_VECTORS = 250  # vectors, otherwise
_COPIES = 3  # copies of the entries of K


class Matrices:
    """The mass matrix M and the stiffness matrix K of a space, with the solvers' caches.

    It holds only arrays, so it can be sent to another process. `leaks` says that a wall (a boundary
    with its condition) absorbs, even if too little to show above the rounding errors of K.
    """

    backend_kind = Backend
    fixed, unit = np.empty(0, int), 1.0  # no unknown is fixed here; see `Constrained`
    multipliers = slice(0)  # where a state stores the Lagrange multipliers of fixed unknowns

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
        self.origin: Origin | None = None  # the matrices before `plus` added a wall term
        self.primal: Matrices | None = None  # the original matrices, if these are an adjoint

    @property
    def workspace(self) -> int:
        """About how many doubles the solvers keep, apart from a factorisation."""
        if self.stiffness.has_inverse or self.structure.is_small:
            return _FEW_VECTORS * self.size
        return _USUAL_VECTORS * self.size + _COPIES * self.stiffness.matrix.nnz

    @property
    def condensed(self) -> "Matrices":
        """The matrices of the free unknowns alone."""
        return self

    @cached_property
    def whole(self) -> Partition:
        """The partition of the quadrature points into one piece, for shifts that are numbers."""
        return Partition.of_labels(np.zeros(self.points, np.int8))

    @property
    def is_closed(self) -> bool:
        """Whether constants are steady states, so that no path is ever lost."""
        null = self.structure.null
        return bool(
            null.right and null.count and np.array_equal(null.constant, self.quadrature.constant)
        )

    def sample(self, u: Coefficients) -> Values:
        """Return the values of `u` at the quadrature points."""
        return self.quadrature.sample(u)

    def load(self, values: Values) -> Load:
        """Return the integrals of `values` against every basis function."""
        return self.quadrature.load(values)

    def project(self, values: Values) -> Coefficients:
        """Return the coefficients of the L² projection of `values`."""
        return self.quadrature.project(values)

    def mass(self, u: Coefficients) -> Load:
        """Return M u."""
        return self.quadrature.apply_mass(u)

    def norm(self, u: Coefficients) -> float:
        """Return the L² norm of `u`."""
        return float(self.norms(u))

    def norms(self, rows: np.ndarray) -> np.ndarray:
        """Return the L² norm of each of the `rows`, whose last axis holds coefficients.

        The rows are scaled first, since their squares may overflow or underflow.
        """
        scales = np.abs(rows).max(axis=-1, keepdims=True, initial=np.finfo(float).tiny)
        scales = ranks.largest(scales)
        with np.errstate(invalid="ignore"):
            columns = (rows / scales).reshape(-1, self.size).T
        weighted = self.quadrature.apply_mass(columns)
        squares = ranks.total(np.einsum("ij,ij->j", columns.conj(), weighted)).reshape(scales.shape)
        return np.where(np.isfinite(scales), scales * np.sqrt(np.abs(squares)), np.inf)[..., 0]

    def apply_stiffness(self, u: Coefficients) -> Load:
        """Return K u."""
        return self.stiffness.apply(u[:, None])[:, 0]

    def assembled(self) -> sparse.csr_matrix:
        """Return K as a sparse matrix."""
        return self.stiffness.matrix.tocsr()

    @cached_property
    def constraints(self) -> sparse.csr_matrix:
        """The entries that join fixed unknowns to their multipliers, to add to shift M + K."""
        return sparse.csr_matrix((self.size, self.size))

    def factorised(self, matrix: sparse.csr_matrix) -> Linear:
        """Return a function that solves with `matrix` in place of shift M + K. Nothing is cached.

        The matrix may have auxiliary unknowns after those of a state; loads then include them.
        """
        return factorised(matrix)

    @np.errstate(all="ignore")
    def is_regular(self, matrix: sparse.csr_matrix) -> bool:
        """Whether `matrix`, in place of shift M + K, determines all unknowns."""
        load = np.random.default_rng(0).normal(size=self.size)
        load[self.multipliers] = 0
        try:
            u = self.factorised(matrix)(load)
        except RuntimeError:  # SuperLU met a zero pivot
            return False
        return bool(np.abs(matrix @ u + self.constraints @ u - load).max() < _SINGULAR)

    def rounding_error(self, shift: float, counts: Counter[str]) -> float:
        """Estimate the relative error that rounding in K causes in the slowest mode.

        Away from the walls, K should annihilate constants. The rounding error in that product acts
        as a source, which matters where the `shift` and the true exchange are just as weak. The
        work of the solves is added to `counts`.
        """
        if self.primal:  # the adjoint has the same eigenvalues
            return self.primal.rounding_error(shift, counts)
        constant = self.quadrature.constant
        defects = np.finfo(float).eps / 4 * np.abs(self.stiffness.diagonal()) * constant**2
        rate = float(ranks.total(defects.sum())) / (self.norm(constant) ** 2 or 1.0)
        if rate <= _NEGLIGIBLE * shift:
            return 0.0
        shift = max(shift, rate)
        solver = self.backend_kind(self.structure, self.caches)
        null = self.structure.null.vectors
        # With a leak, a null mode is itself a rounding error.
        if not self.structure.null.right or (self.leaks and self.is_closed):
            null = null[:, :0]
        masses = ranks.total(null.T @ self.mass(constant))

        def respond(load: np.ndarray) -> np.ndarray:
            u = solver.solve(shift, load, ROUGH_SOLVE)
            # Remove the null modes: the solvers keep them exact, so they add no error.
            return u - null @ (ranks.total(null.T @ self.mass(u)) / masses)

        start = respond(self.mass(np.random.default_rng(0).normal(size=self.size)))
        if not ranks.anywhere(start.any()):  # there are only null modes
            return 0.0
        slow = nearest_modes(respond, self.mass, start, [_STEPS]).part(1).real
        slow /= self.norm(slow) or 1.0
        if self.is_closed and not self.leaks:  # the error at the pin is harmless; see `Pins`
            slow -= max(ranks.joined([(defects.max(), slow[defects.argmax()])]))[1] * constant
        error = self.norm(respond(defects * slow))
        counts.update(solver.counts)
        return error

    def plus(self, term: WallTerm, spectrum: Spectrum | None) -> "Matrices":
        """Return new matrices with `term` added to K. `spectrum` bounds the sum, if it is known."""
        plain, added = self.stiffness.matrix, term.factor * term.matrix
        matrix = plain + (added.tobsr(plain.blocksize) if plain.format == "bsr" else added)
        stiffness = SparseStiffness(matrix, spectrum, self.stiffness.coarse)
        total = Matrices(self.quadrature, stiffness, leaks=True)
        # Reuse the solvers of K, unless the term is negative: they might then understate errors.
        total.origin = Origin(self.structure, self.caches, term) if term.factor.real >= 0 else None
        return total

    def with_stiffness(self, matrix: sparse.csr_matrix) -> "Matrices":
        """Return new matrices on the same unknowns, with `matrix` as K and an unknown spectrum."""
        if self.quadrature.cellwise:
            matrix = matrix.tobsr((self.quadrature.dofs.shape[1],) * 2)
        return Matrices(
            self.quadrature, SparseStiffness(matrix, None, self._coarse.copy), leaks=True
        )

    @cached_property
    def _coarse(self) -> list[sparse.csr_matrix]:
        """The prolongations from the coarse spaces of the multilevel solver."""
        return self.stiffness.coarse()

    def adjoint(self) -> "Matrices":
        """Return the matrices with K transposed."""
        if self._transposed is None:
            return self
        adjoint = copy(self._transposed)
        adjoint.caches, adjoint.primal, adjoint.path = self._transposed.caches, self, self.path
        return adjoint

    def spectrum(self) -> Spectrum:
        """Return bounds on the eigenvalues of M⁻¹ K, which are measured on first use if unknown."""
        stiffness = self.stiffness
        if stiffness.spectrum is None:
            stiffness.spectrum = Spectrum.measure(stiffness.matrix, self.quadrature)
        return stiffness.spectrum

    def damps_at(self, rate: float) -> bool:
        """Whether every mode is shown to decay at least at this `rate`.

        If K has a fast inverse, the test is skipped and the answer is False.
        """
        if self.stiffness.has_inverse or self.structure.null.count:
            return False
        return is_dissipative(self.stiffness.matrix - rate * self.quadrature.mass, self.quadrature)

    def __getstate__(self) -> dict:
        return vars(self) | {"caches": [], "origin": None}

    @cached_property
    def _transposed(self) -> "Matrices | None":
        """The matrices with K transposed, or None if K is its own transpose."""
        stiffness = self.stiffness.transposed()
        is_same = stiffness is self.stiffness
        return None if is_same else Matrices(self.quadrature, stiffness, self.leaks)
