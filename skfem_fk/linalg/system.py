"""A space as the time methods see it: sample, load, and solve with a shift."""

from collections import Counter
from functools import cached_property

import numpy as np
from scipy import sparse

from .krylov import KrylovSolver
from .quadrature import Quadrature
from .span import SpanSolver, SparseStiffness
from .spectrum import Spectrum
from .subspace import CAPACITY
from .tensor import TensorStiffness

_NEGLIGIBLE = 1e-8


class System:
    """The matrices M and K. It holds only arrays, so it can be sent to another process.

    `leaks` says that a wall absorbs, even if too little for K to show it.
    """

    def __init__(
        self,
        quadrature: Quadrature,
        stiffness: TensorStiffness | SparseStiffness,
        leaks: bool = False,
    ) -> None:
        self.quadrature, self.stiffness, self.leaks = quadrature, stiffness, leaks
        self.size, self.points = quadrature.size, quadrature.dx.size
        self.path, self.is_real = stiffness.path, stiffness.is_real
        self.workspace = self.size * (CAPACITY if self.path == "sparse" else 10)

    @property
    def is_closed(self) -> bool:
        """Whether constants are steady states, so that no path is ever lost."""
        return self._null_vectors.nnz == int(np.count_nonzero(self.quadrature.constant)) > 0

    def sample(self, u: np.ndarray) -> np.ndarray:
        return self.quadrature.sample(u)

    def load(self, values: np.ndarray) -> np.ndarray:
        return self.quadrature.load(values)

    def project(self, values: np.ndarray) -> np.ndarray:
        return self.quadrature.project(values)

    def mass(self, u: np.ndarray) -> np.ndarray:
        return self.quadrature.apply_mass(u)

    def norm(self, u: np.ndarray) -> float:
        scale = float(np.abs(u).max())
        if not 1e-300 < scale < np.inf:
            return 0.0 if scale <= 1e-300 else np.inf
        return scale * float(np.sqrt(abs(np.vdot(u / scale, self.mass(u / scale)))))

    def solver(self) -> KrylovSolver | SpanSolver:
        return self.stiffness.solver(self.quadrature)

    def rounding_error(self, shift: float, counts: Counter[str]) -> float:
        """Estimate the relative error that rounding in K causes in the slowest mode.

        Away from the walls, K should annihilate constants. What is left instead acts as a source,
        which matters where the shift and the true exchange are just as weak.
        """
        constant = self.quadrature.constant
        defects = np.finfo(float).eps / 4 * np.abs(self.stiffness.diagonal()) * constant**2
        rate = float(defects.sum()) / (self.norm(constant) ** 2 or 1.0)
        if rate <= _NEGLIGIBLE * shift:
            return 0.0
        shift = max(shift, rate)
        solver, null = self.solver(), self._null_vectors
        solver.counts = counts
        if self.leaks and self.is_closed:  # that null mode is itself a rounding error
            null = null[:, :0]
        masses = null.T @ self.mass(constant)

        def respond(load: np.ndarray) -> np.ndarray:
            u = solver.solve(shift, load, 1e-4)
            # The solvers keep null modes exact.
            return u - null @ (null.T @ self.mass(u) / masses)

        slow = np.random.default_rng(0).normal(size=self.size)
        for _ in range(3):
            slow = respond(self.mass(slow / (self.norm(slow) or 1.0)))
        slow /= self.norm(slow) or 1.0
        if self.is_closed and not self.leaks:  # see the pins of Pencil
            slow -= slow[defects.argmax()] * constant
        return self.norm(respond(defects * slow))

    def adjoint(self) -> "System":
        return System(self.quadrature, self.stiffness.transposed(), self.leaks)

    def spectrum(self) -> Spectrum:
        stiffness = self.stiffness
        if stiffness.spectrum is None:
            stiffness.spectrum = Spectrum.measure(stiffness.matrix, self.quadrature)
        return stiffness.spectrum

    @cached_property
    def _null_vectors(self) -> sparse.csc_matrix:
        return self.stiffness.null_vectors(self.quadrature.constant)
