"""Constants that a stiffness matrix annihilates, which make s M + K singular as s → 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True)
class NullModes:
    """One column of `vectors` per connected part of the domain that lets nothing out."""

    vectors: sparse.csc_matrix
    parts: sparse.csc_matrix  # 1 for every unknown of the part
    right: bool  # K e = 0, as in the backward equation
    left: bool  # eᵀ K = 0, as in the forward equation

    @classmethod
    def find(
        cls, stiffness: sparse.spmatrix, constant: np.ndarray, links: Any = None
    ) -> "NullModes":
        """Look for them; `constant` holds the coefficients of the function 1.

        The entries of `links` join unknowns into parts; by default, those of the stiffness do.
        """
        size = abs(stiffness)
        count, part = connected_components(size if links is None else links, directed=False)

        def closed(matrix: sparse.spmatrix, sums: np.ndarray) -> np.ndarray:
            rounding = 1e-14 * np.ravel(sums)
            leaks = np.bincount(part, np.abs(matrix @ constant) > rounding, count)
            return (leaks == 0) & (np.bincount(part, constant != 0, count) > 0)

        right = closed(stiffness, size.sum(axis=1))
        left = closed(stiffness.T, size.sum(axis=0))
        kept = right if right.any() else left
        entries = (np.ones(len(part)), (np.arange(len(part)), part))
        parts = sparse.csc_matrix(entries, shape=(len(part), count))[:, kept]
        vectors = sparse.csc_matrix(sparse.diags(constant) @ parts)
        vectors.eliminate_zeros()
        return cls(vectors, parts, bool(right[kept].all()), bool(left[kept].all()))
