import numpy as np
import pytest

from skfem_fk.linalg.expansions.skeleton import skeleton

NODES = 3 + 2j * np.arange(8)[:, None]
FIELDS = np.random.default_rng(0).uniform([[0], [0.4]], [[2], [0.8]], (2, 20_000))


def factors(fields):
    s = NODES + fields[0]
    return np.array([s ** fields[1], s ** (fields[1] - 1), 0 * s])


@pytest.mark.parametrize("accuracy", [1e-3, 1e-8, 1e-12])
def test_a_few_points_give_the_values_at_all(accuracy):
    fields, accuracies = FIELDS.copy(), np.geomspace(accuracy, 1e-2, len(NODES))
    fields[:, 12_345] = 30, 0.1  # far from the rest, and not among the first candidates
    partition, found = skeleton(fields, factors, accuracies)
    assert len(partition) <= 4 * len(NODES) + 1
    assert partition.values(np.ones(len(partition))) == pytest.approx(1, abs=accuracy)
    exact = factors(fields)
    errors = np.abs(factors(found) @ partition.shapes - exact)
    assert (errors <= 1.5 * accuracies[:, None] * np.abs(exact)).all()


def test_an_accuracy_below_rounding_is_not_claimed():
    assert skeleton(FIELDS, factors, np.full(len(NODES), 1e-18)) is None
