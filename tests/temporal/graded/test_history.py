"""A loop of one's own."""

import numpy as np
import pytest
import skfem
from references import distance

import skfem_fk as fk


@pytest.mark.parametrize("kappa", [0, 50, 2j])
@pytest.mark.parametrize("memory", [{"alpha": 0.4}, {"memory": fk.Tempered(0.7, 2)}])
def test_a_loop_equals_l1(kappa, memory):
    basis = skfem.Basis(skfem.MeshLine().refined(2), fk.ElementLineLegendre(1))
    space, grid = fk.LDG(basis, dirichlet=0), fk.temporal.graded_grid(1, 50, 2)
    M, K, u = space.mass.toarray(), space.stiffness.toarray(), basis.project(1.0)
    expected = fk.solve(fk.Problem(space, kappa=kappa, initial=u, **memory), 1, fk.L1(grid=grid))
    history = fk.temporal.History(u, grid, kappa=kappa, **memory)
    for _ in grid[1:]:
        history.past[:] = 0  # a copy
        u = np.linalg.solve(history.weight * M + K, M @ history.past)
        history.push(u)
    assert distance(u, expected.u[0]) < 1e-9
    with pytest.raises(ValueError, match="no further time"):
        history.push(u)


def test_a_kappa_for_each_entry():
    kappa, grid = np.array([[0, 1], [-2, 90]]), np.linspace(0, 1, 40)
    history = fk.temporal.History(np.ones((2, 2)), grid, 0.5, kappa)
    for t in grid[1:]:
        history.push(u := history.past / history.weight)
        assert np.allclose(u / np.exp(-kappa * t), 1)
