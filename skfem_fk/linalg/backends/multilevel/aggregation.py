"""Coarser spaces than the mesh's own, for diffusion in 3-D, where a factorisation is dear.

Strongly joined unknowns form aggregates, whose indicators are smoothed by one Jacobi step (Vaněk,
Mandel and Brezina, Computing 56, 1996).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

_LARGEST_FACTORISED = 20_000  # vertices in 3-D; their factorisation takes about as long as a solve
_STRONG = 0.05  # of the two diagonal entries; a weaker link may cross a jump or a stretched cell


def with_aggregates(
    coarse: Callable[[], list[sparse.csr_matrix]], stiffness: sparse.csr_matrix
) -> list[sparse.csr_matrix]:
    """Return the `coarse` prolongations, and one more if the last space is large."""
    levels = coarse()
    if (levels[-1] if levels else stiffness).shape[1] <= _LARGEST_FACTORISED:
        return levels
    for prolongation in levels:
        stiffness = prolongation.T.tocsr() @ (stiffness @ prolongation)
    matrix = stiffness.real
    scaling = sparse.diags(np.abs(matrix.diagonal()) ** -0.5)
    labels = _aggregates((abs(scaling @ matrix @ scaling) > _STRONG).tocsr())
    indicators = sparse.csr_matrix((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
    # The sums of the rows bound the eigenvalues, of which 4/3 is the best share.
    damping = sparse.diags(4 / 3 / (abs(matrix) @ np.ones(len(labels))))
    return [*levels, (indicators - damping @ (matrix @ indicators)).tocsr()]


def _aggregates(links: sparse.csr_matrix) -> np.ndarray:
    """Pick roots that are three links apart, and give every unknown to a nearest one."""

    def largest_nearby(values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values[links.indices], links.indptr[:-1])

    ranks = 1 + np.random.default_rng(0).permutation(links.shape[0])
    roots, waiting = 0 * ranks, ranks
    while waiting.any():
        roots = roots + waiting * (waiting == largest_nearby(largest_nearby(waiting)))
        waiting = ranks * (largest_nearby(largest_nearby(roots)) == 0)
    for _ in range(2):
        roots = np.where(roots, roots, largest_nearby(roots))
    return np.unique(roots, return_inverse=True)[1]
