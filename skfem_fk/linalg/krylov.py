"""Shifts that vary in space, by GMRES around a fast solve with a constant shift."""

from collections import Counter
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from .direct import Pencil
from .quadrature import Quadrature

_MOST_TERMS = 25
_MOST_ITERATIONS = 400


class FastStiffness(Protocol):
    shape: tuple[int, ...]
    banded_axes: list[int]

    def solve(self, shift: complex, load: np.ndarray) -> np.ndarray: ...
    def matrix(self) -> sparse.csr_matrix: ...


class KrylovSolver:
    """The solver of the tensor path."""

    def __init__(self, stiffness: FastStiffness, quadrature: Quadrature) -> None:
        self.stiffness, self.quadrature = stiffness, quadrature
        self.counts = Counter(solves=0, factorisations=0)
        # A band is cheaper to factorise than to iterate on.
        self.iterates = len(stiffness.shape) > 1 and quadrature.size > 300

    def solve(self, shift: np.ndarray | complex, load: np.ndarray, accuracy: float) -> np.ndarray:
        if not isinstance(shift, np.ndarray):
            return self._solve_constant(shift, load)
        if self.iterates and (u := self._iterate(shift, load, accuracy)) is not None:
            return u
        self.counts.update(solves=1, factorisations=1)
        return self._pencil.factorise(self.quadrature.entries(shift))(load)

    def _solve_constant(self, shift: complex, load: np.ndarray) -> np.ndarray:
        self.counts.update(solves=1, factorisations=len(self.stiffness.banded_axes))
        return self.stiffness.solve(shift, load)

    def _iterate(self, shift: np.ndarray, load: np.ndarray, accuracy: float) -> np.ndarray | None:
        """Solve u + P⁻¹ (shift − mean) u = P⁻¹ load, whose residual is close to the error."""
        quadrature = self.quadrature
        mean = np.vdot(quadrature.dx, shift) / quadrature.dx.sum()
        excess = shift - mean

        def correction(u: np.ndarray) -> np.ndarray:
            return self._solve_constant(mean, quadrature.load(excess * quadrature.sample(u)))

        start = self._solve_constant(mean, load)
        scale = np.abs(start).max()
        if not 0 < scale < np.inf:
            return start
        start, accuracy = start / scale, max(accuracy, 1e-14)
        # Where the shift varies little, the Neumann series is done before GMRES gets going.
        u, term, size, contraction = start.copy(), -start, 1.0, 0.0
        for _ in range(_MOST_TERMS):
            term = -correction(term)
            u -= term
            size, previous = np.abs(term).max(), size
            contraction = max(contraction, size / previous)
            if contraction > 0.2:
                break
            if size * contraction <= accuracy / 2:
                return u * scale

        operator = LinearOperator((len(u), len(u)), lambda v: v + correction(v), dtype=u.dtype)
        restart = int(np.clip(1e8 // len(u), 20, _MOST_ITERATIONS // 2))
        u, failed = gmres(
            operator, start, rtol=accuracy, restart=restart, maxiter=_MOST_ITERATIONS // restart
        )
        return None if failed else u * scale

    @cached_property
    def _pencil(self) -> Pencil:
        return Pencil(self.stiffness.matrix(), self.quadrature.pattern, self.quadrature.constant)
