"""Factorise the stiffness matrix plus a mass matrix, however small the latter is."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .cholesky import try_cholesky
from .null_modes import NullModes

Solve = Callable[[np.ndarray], np.ndarray]
_Factors = Callable[[np.ndarray, bool], np.ndarray]  # the flag asks for the transpose

_WIDEST_BAND = 80


class Pencil:
    """The matrices K + C, where C has a fixed `pattern` of rows and columns.

    Where K annihilates constants, a small C would be lost in its rounding errors. So one diagonal
    entry is raised, which makes the matrix safely regular, and the Sherman-Morrison formula undoes
    that in a form that uses K e = 0 exactly.
    """

    def __init__(
        self,
        stiffness: sparse.spmatrix,
        pattern: tuple[np.ndarray, np.ndarray],
        constant: np.ndarray,
    ) -> None:
        self.pattern = pattern
        links = sparse.csr_matrix((np.ones(len(pattern[0])), pattern), shape=stiffness.shape)
        links = (links + abs(stiffness) + abs(stiffness.T)).tocsr()
        self.null = NullModes.find(stiffness, constant, links)
        vectors = self.null.vectors
        # The stiffest place has the largest rounding errors, and at a pin they do no harm.
        sizes = (sparse.diags(np.abs(stiffness.diagonal()) + 1e-300) @ abs(vectors)).tocsc()
        self.pins = np.ravel(sizes.argmax(axis=0)) if vectors.nnz else np.empty(0, int)
        self.constant = np.ravel(vectors.sum(axis=1))
        self.raised = np.zeros(len(constant))
        self.raised[self.pins] = np.abs(stiffness.diagonal()[self.pins])
        self.pinned = (stiffness + sparse.diags(self.raised)).tocoo()

        self.order = reverse_cuthill_mckee(links, symmetric_mode=True)
        self.position = np.argsort(self.order)
        rows, columns = links.nonzero()
        self.width = int(np.abs(self.position[rows] - self.position[columns]).max())
        self.is_banded = self.width <= _WIDEST_BAND

    def factorise(self, entries: np.ndarray) -> Solve:
        """Return a function that solves with K + C, for the given `entries` of C."""
        factors = self._banded(entries) if self.is_banded else self._sparse(entries)
        if not np.iscomplexobj(entries) and not np.iscomplexobj(self.pinned):
            factors = _for_complex_loads(factors)
        if not len(self.pins):
            return lambda load: factors(load, False)

        weighted = np.zeros(len(self.constant), entries.dtype)
        np.add.at(weighted, self.pattern[0], entries * self.constant[self.pattern[1]])
        response = factors(weighted, not self.null.right)
        # This is e − response, but that difference would spread rounding errors everywhere.
        gap, at_pins = (
            factors(self.raised * self.constant, not self.null.right),
            response[self.pins],
        )

        def solve_backward(load: np.ndarray) -> np.ndarray:
            u = factors(load, False)
            return u + gap * (self.null.parts @ (u[self.pins] / at_pins))

        def solve_forward(load: np.ndarray) -> np.ndarray:
            load = load.astype(np.result_type(load, gap))
            load[self.pins] += self.null.parts.T @ (gap * load) / at_pins
            return factors(load, False)

        return solve_backward if self.null.right else solve_forward

    def _sparse(self, entries: np.ndarray) -> _Factors:
        matrix = sparse.csc_matrix((entries, self.pattern), shape=self.pinned.shape) + self.pinned
        if cholesky := try_cholesky(matrix):
            return lambda load, transposed: cholesky(load)
        factors = factorise_sparse(matrix, pivot_threshold=1e-3)
        return lambda load, transposed: factors.solve(load, "T" if transposed else "N")

    def _banded(self, entries: np.ndarray) -> _Factors:
        band = self._stiffness_band.astype(np.result_type(self.pinned.dtype, entries))
        np.add.at(band, self._pattern_in_band, entries)
        factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        width = self.width
        band, pivots, _ = factorise(band.reshape(-1, 3 * width + 1).T, width, width, overwrite_ab=1)

        def solve(load: np.ndarray, transposed: bool) -> np.ndarray:
            u, _ = substitute(band, width, width, load[self.order], pivots, trans=int(transposed))
            return u[self.position]

        return solve

    @cached_property
    def _stiffness_band(self) -> np.ndarray:
        band = np.zeros(len(self.order) * (3 * self.width + 1), self.pinned.dtype)
        np.add.at(band, self._in_band(self.pinned.row, self.pinned.col), self.pinned.data)
        return band

    @cached_property
    def _pattern_in_band(self) -> np.ndarray:
        return self._in_band(*self.pattern)

    def _in_band(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the places of entries in LAPACK's band storage, flattened by columns."""
        return 3 * self.width * self.position[columns] + 2 * self.width + self.position[rows]


def factorise_sparse(matrix: sparse.spmatrix, pivot_threshold: float) -> sparse.linalg.SuperLU:
    """Run SuperLU with the ordering that suits a structurally symmetric matrix."""
    return splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=pivot_threshold,
        relax=1,  # the default pads these supernodes with zeros, at up to twice the cost
        options={"SymmetricMode": True},
    )


def _for_complex_loads(factors: _Factors) -> _Factors:
    def solve(load: np.ndarray, transposed: bool) -> np.ndarray:
        if not np.iscomplexobj(load):
            return factors(load, transposed)
        parts = factors(np.column_stack([load.real, load.imag]), transposed)
        return parts[:, 0] + 1j * parts[:, 1]

    return solve
