"""A space as the time methods see it: sample, load, and solve with a shift."""

from collections import Counter
from functools import cached_property

import numpy as np

from ..checks.types import Coefficients, Load, Values
from .assembled import SparseStiffness
from .quadrature import Quadrature
from .solver import Shelf, Solver, workspace
from .spectrum import Spectrum
from .structure import Structure
from .tensor.stiffness import TensorStiffness

_NEGLIGIBLE = 1e-8  # a rounding error that is surely below this is not looked into
_ROUGH = 1e-4  # the accuracy of the solves in that estimate
_INVERSE_ITERATIONS = 3  # enough to bring out the slowest mode
_TINY = 1e-300


class Matrices:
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
        self.structure = Structure(quadrature, stiffness)
        self.shelf = Shelf(self.structure)
        self.primal: Matrices | None = None  # if this is an adjoint

    @property
    def workspace(self) -> int:
        return workspace(self.structure)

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
        scale = float(np.abs(u).max())
        if not _TINY < scale < np.inf:
            return 0.0 if scale <= _TINY else np.inf
        return scale * float(np.sqrt(abs(np.vdot(u / scale, self.mass(u / scale)))))

    def solver(self) -> Solver:
        return Solver(self.shelf)

    def rounding_error(self, shift: float, counts: Counter[str]) -> float:
        """Estimate the relative error that rounding in K causes in the slowest mode.

        Away from the walls, K should annihilate constants. What is left instead acts as a source,
        which matters where the shift and the true exchange are just as weak.
        """
        if self.primal:  # the adjoint has the same eigenvalues
            return self.primal.rounding_error(shift, counts)
        constant = self.quadrature.constant
        defects = np.finfo(float).eps / 4 * np.abs(self.stiffness.diagonal()) * constant**2
        rate = float(defects.sum()) / (self.norm(constant) ** 2 or 1.0)
        if rate <= _NEGLIGIBLE * shift:
            return 0.0
        shift = max(shift, rate)
        solver, null = self.solver(), self.structure.null.vectors
        solver.counts = counts
        # With a leak, a null mode is itself a rounding error.
        if not self.structure.null.right or (self.leaks and self.is_closed):
            null = null[:, :0]
        masses = null.T @ self.mass(constant)

        def respond(load: np.ndarray) -> np.ndarray:
            u = solver.solve(shift, load, _ROUGH)
            # The solvers keep null modes exact.
            return u - null @ (null.T @ self.mass(u) / masses)

        slow = np.random.default_rng(0).normal(size=self.size)
        for _ in range(_INVERSE_ITERATIONS):
            slow = respond(self.mass(slow / (self.norm(slow) or 1.0)))
        slow /= self.norm(slow) or 1.0
        if self.is_closed and not self.leaks:  # see Pins
            slow -= slow[defects.argmax()] * constant
        return self.norm(respond(defects * slow))

    def adjoint(self) -> "Matrices":
        if self._adjoint_shelf is self.shelf:
            return self
        structure = self._adjoint_shelf.structure
        adjoint = Matrices(self.quadrature, structure.stiffness, self.leaks)
        adjoint.structure, adjoint.shelf, adjoint.primal = structure, self._adjoint_shelf, self
        return adjoint

    def spectrum(self) -> Spectrum:
        stiffness = self.stiffness
        if stiffness.spectrum is None:
            stiffness.spectrum = Spectrum.measure(stiffness.matrix, self.quadrature)
        return stiffness.spectrum

    @cached_property
    def _adjoint_shelf(self) -> Shelf:
        transposed = self.stiffness.transposed()
        is_same = transposed is self.stiffness
        return self.shelf if is_same else Shelf(Structure(self.quadrature, transposed))
