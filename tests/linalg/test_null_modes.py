"""At long times a closed domain keeps its mass, and settles where the drift takes it."""

import numpy as np
import pytest
from meshes import as_operator, basis_on, box, interval, jiggled

import skfem_fk as fk

SPACES = {
    "line": lambda drift: interval(40, 4, drift=drift),
    "matrix": lambda drift: as_operator(interval(40, 4, drift=drift)),
    "squares": lambda drift: fk.LDG(basis_on(box("quad", (40, 3)), 4), drift=(drift, 0)),
    "triangles": lambda drift: fk.LDG(basis_on(box("tri", (20, 5)), 4), drift=(drift, 0)),
}


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("drift", [50, -50])
def test_a_strong_drift_into_either_wall(name, drift):
    space, times = SPACES[name](drift), [1e6, 1e30]
    density = fk.solve(fk.Problem(space, alpha=0.9, initial=1, forward=True), times)
    assert density.integrate() == pytest.approx(1, rel=1e-6)
    position = fk.solve(fk.Problem(space, alpha=0.9, initial=lambda x: x[0]), times)
    mean = 1 / (1 - np.exp(-drift)) - 1 / drift
    assert position.average() == pytest.approx(mean, abs=1e-5)
    assert density.integrate(lambda x: x[0]) == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize("forward", [False, True])
def test_stepping_with_drift_keeps_the_balance_on_a_large_mesh(forward):
    space = fk.LDG(basis_on(jiggled(box("tri", 17)), 2), drift=(3, 0))
    problem = fk.Problem(space, alpha=0.9, initial=lambda x: 2 * x[0], forward=forward)
    wanted = 1 if forward else 2 * (1 / (1 - np.exp(-3)) - 1 / 3)
    solution = fk.solve(problem, 1e30, fk.L1(5))
    assert solution.integrate()[0] == pytest.approx(wanted, rel=1e-7)
    assert solution.stats["solves"] > solution.stats["factorisations"]
