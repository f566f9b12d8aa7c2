"""A space as the time methods see it: sample, load, and solve with a shift."""

import numpy as np

from .krylov import KrylovSolver
from .quadrature import Quadrature
from .span import SpanSolver, SparseStiffness
from .spectrum import Spectrum
from .subspace import CAPACITY
from .tensor import TensorStiffness


class System:
    """The matrices M and K. It holds only arrays, so it can be sent to another process."""

    def __init__(
        self, quadrature: Quadrature, stiffness: TensorStiffness | SparseStiffness
    ) -> None:
        self.quadrature, self.stiffness = quadrature, stiffness
        self.size, self.points = quadrature.size, quadrature.dx.size
        self.path, self.is_real = stiffness.path, stiffness.is_real
        self.workspace = self.size * (CAPACITY if self.path == "sparse" else 10)

    @property
    def is_closed(self) -> bool:
        """Whether constants are steady states, so that no path is ever lost."""
        return self.stiffness.annihilates(self.quadrature.constant)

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

    def solver(self, typical_shift: float) -> KrylovSolver | SpanSolver:
        return self.stiffness.solver(self.quadrature, typical_shift)

    def adjoint(self) -> "System":
        return System(self.quadrature, self.stiffness.transposed())

    def spectrum(self) -> Spectrum:
        stiffness = self.stiffness
        if stiffness.spectrum is None:
            stiffness.spectrum = Spectrum.measure(stiffness.matrix, self.quadrature)
        return stiffness.spectrum
