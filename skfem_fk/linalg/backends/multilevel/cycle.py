"""A rough inverse (preconditioner) of s M + K, by a cycle over coarser spaces on the same mesh.

M and K are the mass and stiffness matrices. Errors that change slowly from cell to cell are nearly
continuous. So they are solved for among the continuous functions of degree 2. The slow errors of
that level are solved for among those of degree 1, by a factorisation. On the way back up,
Gauss-Seidel sweeps remove the rest. See Dobrev, Lazarov, Vassilevski and Zikatanov (Numer. Linear
Algebra Appl. 13, 2006). With no coarser space, the cycle is a factorisation of the matrix itself.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ....checks.machine import ROUNDING
from ....checks.threads import each
from ....checks.types import Values
from ...columns import Linear, in_real_arithmetic
from ...direct.factorisation import Pencil
from ...null_modes import NullModes
from ...quadrature import Quadrature
from .smoother import Smoother, sweep

_LARGEST_COARSEST = 3000  # unknowns up to which a factorisation beats another level
# Entries of a matrix without blocks, above which two threads share the columns.
_SHARED_ENTRIES = 1_000_000
_SWEEPS = 2  # sweeps on each level; two give the most digits for the work
_SINGLE_RANGE = 1e20  # a shift that outweighs K by more than this factor needs double precision


class Hierarchy:
    """The stiffness matrix on each level, from which `cycle` builds rough inverses.

    `coarse` returns the prolongation to each level from the next coarser one, finest first.
    """

    def __init__(
        self,
        stiffness: sparse.spmatrix,
        quadrature: Quadrature,
        null: NullModes,
        coarse: Callable[[], list[sparse.csr_matrix]] = list,
    ) -> None:
        self.quadrature, self.levels = quadrature, []
        self.unit = float(np.abs(stiffness.diagonal()).max()) or 1.0
        stiffness = _in_blocks(stiffness, quadrature)
        for prolongation in coarse() if quadrature.size > _LARGEST_COARSEST else []:
            if stiffness.shape[0] <= _LARGEST_COARSEST or not prolongation.shape[1]:
                break
            coarse_null = null.restricted(prolongation) if null.count else null
            if coarse_null is None:
                break
            self.levels.append(_Level(stiffness, prolongation, self.unit))
            stiffness, null = self.levels[-1].restricted(stiffness), coarse_null
        self.coarsest, self.null = stiffness, null
        self.is_real = not np.iscomplexobj(stiffness)

    def cycle(self, shift: float | Values) -> Linear:
        """Return a function of columns that roughly solves with shift M + K, for shift > 0.

        It leaves the null modes to `Deflation`.
        """
        if isinstance(shift, np.ndarray):
            masses = self._on_each_level(self.quadrature.weighted_mass(shift))
        else:
            masses = [shift * mass for mass in self._masses]
        mass = masses[-1].tocoo()
        pencil = Pencil(self.coarsest, (mass.row, mass.col), self.null)
        coarsest = pencil.factorise(mass.data, deflated=True)
        if not self.levels:
            return coarsest
        fits = masses[0].data.max() < _SINGLE_RANGE * self.unit
        dtype = np.result_type(self.levels[0].smoother.dtype, np.float32 if fits else float)
        colours = [level.smoother.colours(mass, dtype) for level, mass in zip(self.levels, masses)]

        def descend(loads: np.ndarray, depth: int) -> np.ndarray:
            """Return the cycle's solution on level `depth`, with the matrix divided by `unit`."""
            if depth == len(self.levels):
                u = coarsest(loads.astype(np.result_type(loads, float)))
                return (u * self.unit).astype(dtype, "C")
            level = self.levels[depth]
            u = level.prolongation @ descend(level.restriction @ loads, depth + 1)
            sweep(colours[depth], loads, u, _SWEEPS)
            return u

        def invert(loads: np.ndarray) -> np.ndarray:
            # Scale the loads into the range of single precision.
            scale = np.abs(loads).max(keepdims=True) + np.finfo(float).tiny
            shared = self.levels[0].smoother.scalar_entries > _SHARED_ENTRIES
            parts = np.array_split(loads / scale, min(loads.shape[1], 1 + shared), axis=1)
            found = each(lambda part: descend(part.astype(dtype, "C"), 0), parts)
            return np.hstack(found) * (scale / self.unit)

        return partial(in_real_arithmetic, invert) if self.is_real else invert

    @cached_property
    def _masses(self) -> list[sparse.spmatrix]:
        return self._on_each_level(self.quadrature.weighted_mass(1.0))

    def _on_each_level(self, matrix: sparse.spmatrix) -> list[sparse.spmatrix]:
        """Return `matrix` and its restriction to each coarser level, finest first."""
        matrices = [matrix]
        for level in self.levels:
            matrices.append(level.restricted(matrices[-1]))
        return matrices


class _Level:
    """One level of the cycle: its smoother, and the transfers to and from the next coarser one."""

    def __init__(
        self, stiffness: sparse.spmatrix, prolongation: sparse.csr_matrix, unit: float
    ) -> None:
        self.smoother = Smoother(stiffness, unit)
        self.prolongation = prolongation.astype(np.float32)
        self.restriction = self.prolongation.T
        width = self.smoother.width
        self._exact = prolongation.tobsr((width, 1)) if width > 1 else prolongation

    def restricted(self, matrix: sparse.spmatrix) -> sparse.csr_matrix:
        """Return PᵀA P, for the prolongation P and `matrix` A, less entries of rounding size."""
        coarse = (self._exact.T @ (matrix @ self._exact)).tocsr()
        roots = np.sqrt(np.abs(coarse.diagonal()))
        scales = np.repeat(roots, np.diff(coarse.indptr)) * roots[coarse.indices]
        coarse.data[np.abs(coarse.data) < ROUNDING * scales] = 0
        coarse.eliminate_zeros()
        return coarse


def _in_blocks(stiffness: sparse.spmatrix, quadrature: Quadrature) -> sparse.spmatrix:
    """Return the stiffness matrix as BSR with a block for each cell, or else as CSR.

    BSR needs cells that share no unknowns and have more than one each, and every diagonal block
    must be stored.
    """
    width = quadrature.dofs.shape[1]
    if not quadrature.cellwise or width == 1:
        return stiffness.tocsr()
    matrix = stiffness.tobsr((width, width))
    rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    is_complete = np.count_nonzero(rows == matrix.indices) == len(quadrature.dofs)
    return matrix if is_complete else stiffness.tocsr()
