"""Coarse spaces by smoothed aggregation, for diffusion in 3-D, where factorising is expensive.

They are coarser than any space on the mesh itself. Strongly coupled unknowns form aggregates, whose
indicator vectors are smoothed by one Jacobi step (Vaněk, Mandel and Brezina, Computing 56, 1996).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

# The most unknowns of a coarsest space that is factorised; for vertices in 3-D, that takes about as
# long as a solve.
_LARGEST_FACTORISED = 20_000
# The least entry of a strong link, relative to the geometric mean of its two diagonal entries. A
# weaker link may cross a jump or a stretched cell.
_STRONG = 0.05


def with_aggregates(
    coarse: Callable[[], list[sparse.csr_matrix]], stiffness: sparse.csr_matrix
) -> list[sparse.csr_matrix]:
    """Return the `coarse` prolongations, and one from aggregates if the last space is large."""
    levels = coarse()
    if (levels[-1] if levels else stiffness).shape[1] <= _LARGEST_FACTORISED:
        return levels
    for prolongation in levels:
        stiffness = prolongation.T.tocsr() @ (stiffness @ prolongation)
    matrix = stiffness.real
    scaling = sparse.diags(np.abs(matrix.diagonal()) ** -0.5)
    labels = _aggregates((abs(scaling @ matrix @ scaling) > _STRONG).tocsr())
    indicators = sparse.csr_matrix((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
    # The best damping is 4/3 over the largest eigenvalue, which the absolute row sums bound.
    damping = sparse.diags(4 / 3 / (abs(matrix) @ np.ones(len(labels))))
    return [*levels, (indicators - damping @ (matrix @ indicators)).tocsr()]


def _aggregates(links: sparse.csr_matrix) -> np.ndarray:
    """Return the number of each unknown's aggregate, in the graph of strong `links`.

    The roots of the aggregates are at least three links apart, and each unknown joins a nearest
    root.
    """

    def largest_nearby(values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values[links.indices], links.indptr[:-1])

    priorities = 1 + np.random.default_rng(0).permutation(links.shape[0])
    roots, waiting = 0 * priorities, priorities
    while waiting.any():
        roots = roots + waiting * (waiting == largest_nearby(largest_nearby(waiting)))
        waiting = priorities * (largest_nearby(largest_nearby(roots)) == 0)
    for _ in range(2):
        roots = np.where(roots, roots, largest_nearby(roots))
    return np.unique(roots, return_inverse=True)[1]
