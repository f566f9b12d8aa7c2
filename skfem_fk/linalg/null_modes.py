"""Constants that a stiffness matrix annihilates, which make s M + K singular as s → 0.

On a part of the domain that lets nothing out, K e = 0 for the constant e, or eᵀK = 0 in a forward
equation. In floating point that holds only to rounding, which swamps a small s M. So every solver
takes e from here and uses the exact zero in place of the product: a factorisation through `Pins`,
an iteration through `Deflation`, a reduced model or an eigenbasis by putting e first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..checks import ranks
from .columns import Linear, product

Factors = Callable[[np.ndarray, bool], np.ndarray]  # solves; the flag asks for the transpose

_ROUNDING = 1e-14  # of a row's entries; a smaller sum counts as zero


@dataclass(frozen=True)
class NullModes:
    """The closed parts of the domain, each with its own e."""

    constant: np.ndarray  # the sum of all e
    parts: sparse.csc_matrix  # a column per part, with 1 for each of its unknowns
    right: bool  # K e = 0
    left: bool  # eᵀ K = 0

    @classmethod
    def find(
        cls, stiffness: sparse.spmatrix, constant: np.ndarray, links: sparse.spmatrix | None = None
    ) -> "NullModes":
        """Look for them; `constant` holds the coefficients of the function 1.

        Unknowns belong to one part if `stiffness` or `links` has an entry that joins them. A matrix
        of blocks, one for each cell, needs no links.
        """
        count, part = _connected_parts(stiffness, links)
        ones = np.ones(len(constant))
        rounding = _ROUNDING * (abs(stiffness) @ ones)
        holds_constant = np.bincount(part, constant != 0, count) > 0

        def closed(image: np.ndarray) -> np.ndarray:
            return holds_constant & (np.bincount(part, np.abs(image) > rounding, count) == 0)

        right, left = closed(stiffness @ constant), closed(stiffness.T @ constant)
        kept = right if right.any() else left
        parts = sparse.csc_matrix((ones, (np.arange(len(part)), part)), (len(part), count))
        return cls(constant * kept[part], parts[:, kept], right[kept].all(), left[kept].all())

    @classmethod
    def of_whole(cls, constant: np.ndarray, right: bool, left: bool) -> "NullModes":
        """Return those of a connected domain."""
        closed = right or left
        parts = sparse.csc_matrix(np.ones((len(constant), int(closed))))
        return cls(constant * closed, parts, right or not closed, left or not closed)

    @property
    def count(self) -> int:
        return self.parts.shape[1]

    @cached_property
    def vectors(self) -> sparse.csc_matrix:
        """Each e as a column."""
        vectors = self.split(self.constant).copy()
        vectors.eliminate_zeros()
        return vectors

    def restricted(self, prolongation: sparse.csr_matrix) -> "NullModes | None":
        """Return those of a coarser nodal space; None if it does not hold them."""
        parts = sparse.csc_matrix(abs(prolongation).T @ self.parts > 0, dtype=float)
        constant = parts @ np.ones(self.count)
        holds = np.allclose(prolongation @ constant, self.constant)
        return NullModes(constant, parts, self.right, self.left) if holds else None

    def split(self, vector: np.ndarray) -> sparse.csc_matrix:
        """Return a column per part, with what `vector` holds there."""
        parts = self.parts
        return sparse.csc_matrix((vector[parts.indices], parts.indices, parts.indptr), parts.shape)


class Pins:
    """One raised diagonal entry per closed part, which makes K safely regular.

    The Sherman-Morrison formula undoes that in a form that uses K e = 0 exactly. It is accurate if
    paths visit the pin often, so a pin sits where `density`, that of the equilibrium, times the
    stiffness is largest. That place also has the largest rounding errors, which do no harm there.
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
        """Given the `factors` of K + C + pins, and C e, return a solver for K + C.

        If `deflated`, it leaves out the term that grows as C vanishes; see `Deflation`.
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
    """Splits the solution of (C + K) u = b into e c + w, where c is exact for any w.

    Testing with e gives eᵀC e · c = eᵀ(b − C w − K w). What is left for w is regular however small
    C is (Nicolaides, SIAM J. Numer. Anal. 24, 1987). `weigh` and `stiffen` apply C and K.
    """

    def __init__(self, null: NullModes, weigh: Linear, stiffen: Linear) -> None:
        self.null, self.weigh, self.stiffen = null, weigh, stiffen
        if null.count:
            constant = null.constant[:, None]
            weighted = weigh(constant)
            images = weighted if null.right else weighted + stiffen(constant)
            self.weighted, self.images = null.split(weighted[:, 0]), null.split(images[:, 0])
            self.masses = ranks.total(product(null.vectors.T, weighted))

    def apply(self, w: np.ndarray) -> np.ndarray:
        """Return the regular operator's image of `w`."""
        return self.remainder(self.weigh(w), self.stiffen(w))

    def remainder(self, weighted: np.ndarray, stiffened: np.ndarray) -> np.ndarray:
        """Return what e c leaves of a load, which is given as the rest and its part from K."""
        load = weighted + stiffened
        return load - self.images @ self._amounts(weighted, stiffened) if self.null.count else load

    def complete(self, w: np.ndarray, weighted: np.ndarray, stiffened: np.ndarray) -> np.ndarray:
        """Return e c + w for that load."""
        if not self.null.count:
            return w
        stiffened = stiffened if self.null.left else stiffened - self.stiffen(w)
        return w + self.null.vectors @ self._amounts(weighted - self.weigh(w), stiffened)

    def without_constants(self, u: np.ndarray) -> np.ndarray:
        """Return `u` less its weighted mean on each part."""
        if not self.null.count:
            return u
        return u - self.null.vectors @ (ranks.total(product(self.weighted.T, u)) / self.masses)

    def _amounts(self, weighted: np.ndarray, stiffened: np.ndarray) -> np.ndarray:
        load = weighted if self.null.left else weighted + stiffened
        return ranks.total(product(self.null.vectors.T, load)) / self.masses


def _connected_parts(
    stiffness: sparse.spmatrix, links: sparse.spmatrix | None
) -> tuple[int, np.ndarray]:
    if stiffness.format == "bsr":  # the graph of its blocks is far smaller
        width = stiffness.blocksize[0]
        entries = np.ones(len(stiffness.indices))
        shape = (stiffness.shape[0] // width,) * 2
        graph = sparse.csr_matrix((entries, stiffness.indices, stiffness.indptr), shape)
    else:
        width, graph = 1, abs(stiffness) if links is None else abs(stiffness) + links
    count, part = connected_components(graph, directed=False)
    return count, np.repeat(part, width)
