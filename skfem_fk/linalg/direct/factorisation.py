"""Factorise the stiffness matrix K plus a weighted mass matrix C, however small C is.

The unknowns are put in reverse Cuthill-McKee order. A narrow band and a dense matrix go to LAPACK,
and anything else to CHOLMOD or SuperLU.
"""

from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ...checks.limits import require_memory
from ..columns import Linear, in_real_arithmetic
from ..null_modes import Factors, NullModes, Pins
from .cholesky import try_cholesky

_WIDEST_BAND = 80  # the bandwidth beyond which a sparse factorisation is faster
_DENSE = 0.5  # the share of non-zero entries above which a matrix is factorised as a dense one
_PIVOT_THRESHOLD = 1e-3  # SuperLU's threshold; low, since off-diagonal pivots spoil the ordering
_FILL = 3  # the fewest doubles that the factors take for each entry that they must have
_SAMPLE = 10_000  # about how many entries are sampled to find the usual bandwidth
# The share of its diagonal that is added to a singular K; above the rounding errors, and below the
# slowest relaxation.
_NUDGE = 1e-11


class Pencil:
    """The family of matrices K + C, for one `stiffness` K and any C with a fixed `pattern`.

    The pattern lists the rows and the columns of C's entries. The ordering is found once, for all
    C. With the `null` modes of K, solutions stay accurate as C vanishes.
    """

    def __init__(
        self,
        stiffness: sparse.spmatrix,
        pattern: tuple[np.ndarray, np.ndarray],
        null: NullModes | None = None,
    ) -> None:
        self.pattern, self.matrix = pattern, stiffness.tocsr()
        size = stiffness.shape[0]
        self.is_dense = size > _WIDEST_BAND and self.matrix.nnz + len(pattern[0]) > _DENSE * size**2
        if self.is_dense:
            self.order = self.position = np.arange(size)
        else:
            self._find_order()
        self.pins = None
        if null is not None and null.count:
            self.pins = Pins(null, self.matrix.diagonal(), self._equilibrium(null))
            self.matrix = self.matrix + sparse.diags(self.pins.raised)

    def _find_order(self) -> None:
        """Number the unknowns so that the band is narrow, and see whether the factors will fit."""
        ones = np.ones(len(self.pattern[0]))
        links = sparse.csr_matrix((ones, self.pattern), shape=self.matrix.shape)
        links = (links + abs(self.matrix) + abs(self.matrix.T)).tocsr()
        self.order = reverse_cuthill_mckee(links, symmetric_mode=True)
        self.position = np.argsort(self.order)
        rows, columns = links.nonzero()
        gaps = np.abs(self.position[rows] - self.position[columns])
        self.width = int(gaps.max(initial=0))
        if self.width > _WIDEST_BAND:
            # The last separator is as wide as the band usually is, and ends up dense.
            usual = np.percentile(gaps[:: len(gaps) // _SAMPLE + 1], 90)
            require_memory(
                _FILL * (usual**2 + len(gaps)),
                "The matrix has to be factorised. Use fewer cells, or less stretched ones.",
            )

    def factorise(self, entries: np.ndarray, deflated: bool = False) -> Linear:
        """Return a function that solves with K + C, given the `entries` of the weighted mass C.

        With `deflated`, the solution leaves out the constant term that grows as C vanishes; see
        `Pins.released`.
        """
        if self.is_dense:
            factors = self._dense(entries)
        else:
            factors = self._banded(entries) if self.width <= _WIDEST_BAND else self._sparse(entries)
        if not np.iscomplexobj(entries) and not np.iscomplexobj(self.matrix):
            factors = partial(_for_complex_loads, factors)
        if self.pins is None:
            return lambda load: factors(load, False)
        weighted = np.zeros(len(self.order), entries.dtype)
        np.add.at(weighted, self.pattern[0], entries * self.pins.null.constant[self.pattern[1]])
        return self.pins.released(factors, weighted, deflated)

    def _equilibrium(self, null: NullModes) -> np.ndarray:
        """Return roughly the equilibrium density, by one step of inverse iteration.

        It is the left null vector of K if the constant is the right one, and vice versa.
        """
        if null.left and null.right:
            return null.constant
        diagonal = np.abs(self.matrix.diagonal())
        diagonal[diagonal == 0] = diagonal.max()
        nudged = (self.matrix.T if null.right else self.matrix) + sparse.diags(_NUDGE * diagonal)
        factors = _superlu(nudged.tocsr()[self.order][:, self.order])
        return factors.solve((diagonal * null.constant)[self.order])[self.position]

    def _sparse(self, entries: np.ndarray) -> Factors:
        matrix = sparse.csr_matrix((entries, self.pattern), shape=self.matrix.shape) + self.matrix
        if cholesky := try_cholesky(matrix):
            return lambda load, transposed: cholesky(load)
        # On a mesher's own numbering, SuperLU's ordering can take a hundred times as long.
        factors = _superlu(matrix[self.order][:, self.order])

        def solve(load: np.ndarray, transposed: bool) -> np.ndarray:
            return factors.solve(load[self.order], "T" if transposed else "N")[self.position]

        return solve

    def _dense(self, entries: np.ndarray) -> Factors:
        matrix = self.matrix.toarray().astype(
            np.result_type(self.matrix.dtype, entries), copy=False
        )
        np.add.at(matrix, self.pattern, entries)
        factorise, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        factors, pivots, _ = factorise(matrix.T, overwrite_a=1)  # LAPACK reads by columns
        return lambda load, transposed: substitute(factors, pivots, load, trans=1 - transposed)[0]

    def _banded(self, entries: np.ndarray) -> Factors:
        band = self._stiffness_band.astype(np.result_type(self.matrix.dtype, entries))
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
        """K in LAPACK's band storage, flattened by columns."""
        matrix = self.matrix.tocoo(copy=True)
        matrix.eliminate_zeros()  # those inside blocks may lie outside the band
        band = np.zeros(len(self.order) * (3 * self.width + 1), matrix.dtype)
        np.add.at(band, self._in_band(matrix.row, matrix.col), matrix.data)
        return band

    @cached_property
    def _pattern_in_band(self) -> np.ndarray:
        return self._in_band(*self.pattern)

    def _in_band(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the places of entries in LAPACK's band storage, flattened by columns."""
        return 3 * self.width * self.position[columns] + 2 * self.width + self.position[rows]


def bandwidth(matrix: sparse.spmatrix) -> int:
    """Return the approximate bandwidth of a CSR or BSR `matrix` in Cuthill-McKee order."""
    width = matrix.blocksize[0] if matrix.format == "bsr" else 1
    shape = (matrix.shape[0] // width,) * 2
    entries = np.ones(len(matrix.indices), bool)
    graph = sparse.csr_matrix((entries, matrix.indices, matrix.indptr), shape)
    position = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    gaps = np.repeat(position, np.diff(matrix.indptr)) - position[matrix.indices]
    return width * (int(np.abs(gaps).max(initial=0)) + 1) - 1


def factorised(matrix: sparse.spmatrix) -> Linear:
    """Return a function that solves with a regular `matrix`."""
    return Pencil(matrix, (np.empty(0, int), np.empty(0, int))).factorise(np.empty(0))


def is_positive_definite(hermitian: sparse.spmatrix) -> bool:
    """Whether a `hermitian` matrix is positive definite.

    It is factorised without pivoting, so that the pivots have the signs of the eigenvalues.
    """
    try:
        factors = _superlu(hermitian, pivot_threshold=0.0)
    except RuntimeError:
        return False
    in_order = np.array_equal(factors.perm_r, factors.perm_c)
    return in_order and bool((factors.U.diagonal().real > 0).all())


def _superlu(
    matrix: sparse.spmatrix, pivot_threshold: float = _PIVOT_THRESHOLD
) -> sparse.linalg.SuperLU:
    """Return SuperLU's factors of `matrix`, in an ordering that suits a symmetric pattern."""
    return splu(
        matrix.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=pivot_threshold,
        relax=1,  # the default pads these supernodes with zeros, at up to twice the cost
        options={"SymmetricMode": True},
    )


def _for_complex_loads(factors: Factors, load: np.ndarray, transposed: bool) -> np.ndarray:
    """Solve with real `factors` for a `load` that may be complex."""
    return in_real_arithmetic(lambda parts: factors(parts, transposed), load)
