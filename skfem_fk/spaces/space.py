"""What `LDG` and `Operator` have in common."""

from typing import Any

import numpy as np
from scipy import sparse

from ..checks.arguments import numbers
from ..fields.sampling import sample
from ..geometry.points import Points
from ..linalg import System
from .wall_loads import WallLoads


class Space:
    """A basis, and the system of its free unknowns that the time methods see."""

    basis: Any
    _system: System
    _axes: tuple[int, ...] = ()  # the periodic ones
    _free: np.ndarray | None = None  # None if all are
    _wall_loads: WallLoads | None = None  # None if all wall data are zero

    def _values(self, name: str, field: Any, t: float | None = None) -> np.ndarray:
        """Return a field at the quadrature points."""
        return np.broadcast_to(sample(name, field, Points(self.basis), t), self.basis.dx.shape)

    def _expand(self, u: np.ndarray) -> np.ndarray:
        """Put the fixed zeros back, along the last axis."""
        if self._free is None:
            return u
        whole = np.zeros((*u.shape[:-1], self.basis.N), u.dtype)
        whole[..., self._free] = u
        return whole

    def _describe(self) -> str:
        element = self.basis.elem
        name = repr(element) if hasattr(element, "degree") else type(element).__name__
        return f"{name} on {self.basis.nelems:,} cells, {self.basis.N:,} unknowns"


def require_space(space: Any) -> Space:
    if not isinstance(space, Space):
        raise TypeError(
            f"space must be LDG(basis) or Operator(basis, stiffness), not {type(space).__name__}."
        )
    return space


def square_matrix(name: str, matrix: Any, size: int) -> sparse.csr_matrix:
    """Check a matrix that the user assembled, and return a copy."""
    if not sparse.issparse(matrix) and not (
        isinstance(matrix, np.ndarray | list) and np.ndim(matrix) == 2
    ):
        raise TypeError(f"{name} must be a matrix, as from skfem.asm; got {type(matrix).__name__}.")
    copy = sparse.csr_matrix(matrix, copy=True)
    if copy.shape != (size, size):
        raise ValueError(
            f"{name} has shape {copy.shape}, but the basis has {size} unknowns. Assemble it on "
            "the same basis, and do not condense it."
        )
    return copy.astype(numbers(name, copy.data).dtype)
