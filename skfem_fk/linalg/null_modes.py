"""Constants that a stiffness matrix K annihilates, which make s M + K singular as s → 0.

A part of the domain is *closed* if it lets nothing out. Let e be the coefficients of the function
that is 1 on that part and 0 elsewhere. Then K e = 0, or eᵀK = 0 in a forward equation. In floating
point that holds only to rounding, which swamps a small multiple s of the mass matrix M. So every
solver takes e from here and uses an exact zero in place of the product: a factorisation through
`Pins`, an iteration through `Deflation`, and a reduced model or an eigenbasis by making e its first
vector.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..checks import ranks
from .columns import Linear, product

# A factorised matrix: ``factors(load, transposed)`` solves with it, or with its transpose.
Factors = Callable[[np.ndarray, bool], np.ndarray]

_ROUNDING = 1e-14  # an entry of K e counts as zero below this share of the row's absolute sum


@dataclass(frozen=True)
class NullModes:
    """The null vectors e of K: the constant 1 on each closed part of the domain."""

    constant: np.ndarray  # the sum of all e
    parts: sparse.csc_matrix  # a column per part, with 1 for each of its unknowns
    right: bool  # whether K e = 0
    left: bool  # whether eᵀ K = 0

    @classmethod
    def find(
        cls, stiffness: sparse.spmatrix, constant: np.ndarray, links: sparse.spmatrix | None = None
    ) -> "NullModes":
        """Return the null modes of `stiffness`; `constant` is the function 1 as coefficients.

        Unknowns belong to one part if `stiffness` or `links` has an entry that joins them. A matrix
        of blocks, one for each cell, needs no links.
        """
        count, part = _connected_parts(stiffness, links)
        ones = np.ones(len(constant))
        rounding = _ROUNDING * (abs(stiffness) @ ones)
        holds_constant = np.bincount(part, constant != 0, count) > 0

        def closed(image: np.ndarray) -> np.ndarray:
            """Return for each part whether `image`, K or Kᵀ times the constant, vanishes there."""
            return holds_constant & (np.bincount(part, np.abs(image) > rounding, count) == 0)

        right, left = closed(stiffness @ constant), closed(stiffness.T @ constant)
        kept = right if right.any() else left
        parts = sparse.csc_matrix((ones, (np.arange(len(part)), part)), (len(part), count))
        return cls(constant * kept[part], parts[:, kept], right[kept].all(), left[kept].all())

    @classmethod
    def of_whole(cls, constant: np.ndarray, right: bool, left: bool) -> "NullModes":
        """Return the null modes of a connected domain, given whether K e = 0 and eᵀK = 0.

        e holds the coefficients of the function 1, and K is the stiffness matrix.
        """
        closed = right or left
        parts = sparse.csc_matrix(np.ones((len(constant), int(closed))))
        return cls(constant * closed, parts, right or not closed, left or not closed)

    @property
    def count(self) -> int:
        return self.parts.shape[1]

    @cached_property
    def vectors(self) -> sparse.csc_matrix:
        """The null vectors, each 1 on one closed part of the domain, as sparse columns."""
        vectors = self.split(self.constant).copy()
        vectors.eliminate_zeros()
        return vectors

    def restricted(self, prolongation: sparse.csr_matrix) -> "NullModes | None":
        """Return the null modes in a coarser nodal space, or None if it cannot represent them."""
        parts = sparse.csc_matrix(abs(prolongation).T @ self.parts > 0, dtype=float)
        constant = parts @ np.ones(self.count)
        holds = np.allclose(prolongation @ constant, self.constant)
        return NullModes(constant, parts, self.right, self.left) if holds else None

    def split(self, vector: np.ndarray) -> sparse.csc_matrix:
        """Return a column for each part, with the entries of `vector` there and zeros elsewhere."""
        parts = self.parts
        return sparse.csc_matrix((vector[parts.indices], parts.indices, parts.indptr), parts.shape)


class Pins:
    """One raised diagonal entry, a *pin*, in each closed part, which makes K safe to factorise.

    The Sherman-Morrison formula undoes the pins, in a form that uses K e = 0 exactly. That is
    accurate if paths visit the pin often. So a pin sits where the equilibrium `density` times the
    `diagonal` of K is largest. That place also has the largest rounding errors, which do no harm at
    a pin.
    """

    def __init__(self, null: NullModes, diagonal: np.ndarray, density: np.ndarray) -> None:
        self.null = null
        traffic = np.abs(diagonal * density) + np.finfo(float).tiny
        candidates = null.split(traffic * (null.constant != 0))
        self.places = np.ravel(candidates.argmax(axis=0))
        # Outside the closed parts any pin will do, since all that it multiplies is zero.
        self.own_pin = self.places[(null.parts @ np.arange(null.count)).astype(int)]
        self.totals = null.parts.T.tocsr()
        self.raised = np.zeros(len(diagonal))
        self.raised[self.places] = np.abs(diagonal[self.places])

    def released(self, factors: Factors, weighted_constant: np.ndarray, deflated: bool) -> Linear:
        """Return a function that solves with K + C, where C is a weighted mass matrix.

        `factors` solves with K + C + pins, and `weighted_constant` is C times the constant
        function. If `deflated`, the solution leaves out the term that grows as C vanishes; see
        `Deflation`.
        """
        null = self.null
        response = factors(weighted_constant, not null.right)
        # This is e − response, but that difference would spread rounding errors everywhere.
        gap = -response if deflated else factors(self.raised * null.constant, not null.right)
        gap = gap / response[self.own_pin]

        def solve_with_right_mode(load: np.ndarray) -> np.ndarray:
            u = factors(load, False)
            return u + (gap * u[self.own_pin].T).T

        def solve_with_left_mode(load: np.ndarray) -> np.ndarray:
            load = load.astype(np.result_type(load, gap.dtype))
            load[self.places] += self.totals @ (gap * load.T).T
            return factors(load, False)

        return solve_with_right_mode if null.right else solve_with_left_mode


class Deflation:
    """The system (C + K) u = b with its null modes split off, for an iterative solver.

    C is a weighted mass matrix; `weigh` and `apply_stiffness` apply C and K. Write
    u = e c + w. Testing with e gives eᵀC e · c = eᵀ(b − C w − K w), so c is exact for any w. The
    system that is left for w is regular however small C is (Nicolaides, SIAM J. Numer. Anal. 24,
    1987).
    """

    def __init__(self, null: NullModes, weigh: Linear, apply_stiffness: Linear) -> None:
        self.null, self.weigh, self.apply_stiffness = null, weigh, apply_stiffness
        if null.count:
            constant = null.constant[:, None]
            weighted = weigh(constant)
            images = weighted if null.right else weighted + apply_stiffness(constant)
            self.weighted, self.images = null.split(weighted[:, 0]), null.split(images[:, 0])
            self.masses = ranks.total(product(null.vectors.T, weighted))

    def apply(self, w: np.ndarray) -> np.ndarray:
        """Return (C + K) `w`, less the part that a constant on each closed part balances.

        C is the weighted mass matrix, and K is the stiffness matrix.
        """
        return self.remainder(self.weigh(w), self.apply_stiffness(w))

    def remainder(self, weighted: np.ndarray, stiffened: np.ndarray) -> np.ndarray:
        """Return the load `weighted` + `stiffened`, less the part that the null modes balance.

        `stiffened` is the part of the load that is a product with K, and `weighted` is the rest.
        They are kept apart so that eᵀK = 0 can be used exactly, for a null vector e.
        """
        load = weighted + stiffened
        return load - self.images @ self._amounts(weighted, stiffened) if self.null.count else load

    def complete(self, w: np.ndarray, weighted: np.ndarray, stiffened: np.ndarray) -> np.ndarray:
        """Return the solution: `w` plus the right constant on each closed part of the domain.

        The load is split as in `remainder`.
        """
        if not self.null.count:
            return w
        stiffened = stiffened if self.null.left else stiffened - self.apply_stiffness(w)
        return w + self.null.vectors @ self._amounts(weighted - self.weigh(w), stiffened)

    def without_constants(self, u: np.ndarray) -> np.ndarray:
        """Return `u` less its weighted mean on each part."""
        if not self.null.count:
            return u
        return u - self.null.vectors @ (ranks.total(product(self.weighted.T, u)) / self.masses)

    def _amounts(self, weighted: np.ndarray, stiffened: np.ndarray) -> np.ndarray:
        """Return the constant c = eᵀb / eᵀC e of the solution on each closed part of the domain.

        e is 1 on that part, C is the weighted mass matrix, and the load b is split as in
        `remainder`.
        """
        load = weighted if self.null.left else weighted + stiffened
        return ranks.total(product(self.null.vectors.T, load)) / self.masses


def _connected_parts(
    stiffness: sparse.spmatrix, links: sparse.spmatrix | None
) -> tuple[int, np.ndarray]:
    """Return the number of connected parts of the matrix graph, and the part of each unknown."""
    if stiffness.format == "bsr":  # the graph of its blocks is far smaller
        width = stiffness.blocksize[0]
        entries = np.ones(len(stiffness.indices))
        shape = (stiffness.shape[0] // width,) * 2
        graph = sparse.csr_matrix((entries, stiffness.indices, stiffness.indptr), shape)
    else:
        width, graph = 1, abs(stiffness) if links is None else abs(stiffness) + links
    count, part = connected_components(graph, directed=False)
    return count, np.repeat(part, width)
