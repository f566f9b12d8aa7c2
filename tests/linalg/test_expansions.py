"""Functions of fields, as short sums of fixed functions of space."""

import numpy as np
import pytest

from skfem_fk.linalg import Quadrature, expansion

NODES = 30 + 20j * np.arange(8)[:, None]
FIRST, SECOND = np.random.default_rng(0).uniform(size=(2, 3000))


def symbols(fields):
    return (NODES + fields[0]) ** fields[1]


@pytest.mark.parametrize(
    ("kappa", "alpha", "pieces", "most_terms"),
    [
        (5 * FIRST, 0.6 + 0 * FIRST, 1, 8),
        (5j * FIRST, 0.6 + 0.1 * FIRST, 1, 10),
        (-200j * FIRST, 0.6 + 0 * FIRST, None, 200),
        (1.0 * (FIRST > 0.5), 0.6 + 0.1 * (SECOND > 0.5), 4, 4),
        (-200j * FIRST, 0.6 + 0.1 * SECOND, None, 1600),
    ],
)
def test_the_sum_has_the_accuracy_at_every_point(kappa, alpha, pieces, most_terms):
    cells = np.arange(len(FIRST))[:, None]
    quadrature = Quadrature(np.ones((1, 1)), np.ones(cells.shape), cells, len(cells))
    fields, accuracies = np.array([kappa, alpha]), np.full(len(NODES), 1e-8)
    for scale in (1, 1.5):  # the second starts from the first
        fields[0] *= scale
        partition, nodes = expansion(
            quadrature, fields, symbols, accuracies, is_expensive=True, must_last=True
        )
        found = np.array([partition.values(row) for row in symbols(nodes)])
        assert np.abs(found / symbols(fields) - 1).max() < 3e-8
        assert len(partition) <= most_terms * scale
        assert pieces in (None, len(partition.pieces))
