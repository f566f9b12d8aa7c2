import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
from references import distance, fitted_order
from scipy.linalg import expm

import skfem_fk as fk


def density(x):
    return np.exp(-8 * (x[0] - 0.4) ** 2)


def operator():
    basis = skfem.Basis(box("line", 8), skfem.ElementLineP2())
    stiffness = skfem.asm(lambda u, v, w: u.grad[0] * (v.grad[0] - 3 * v), basis)
    return fk.Operator(basis, stiffness, fixed=[0])


SPACES = {
    "periodic": lambda: interval(periodic=True),
    "drift": lambda: interval(drift=lambda x: 4 - 9 * x[0], dirichlet={"left": 0}),
    "triangles": lambda: fk.LDG(basis_on(box("tri", 3), 1), drift=(2, -1)),
    "operator": operator,
}


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.parametrize("kappa", [30.0, lambda x: (3 + 2j) * np.cos(5 * x[0])])
@pytest.mark.parametrize(
    ("method", "tol"),
    [(fk.Contour(1e-9), 1e-8), (fk.Adaptive(1e-6), 2e-6), (fk.L2(200), 2e-4), (fk.L1(200), 3e-3)],
)
def test_duality(name, kappa, method, tol):
    space, data = SPACES[name](), {"alpha": 0.6, "kappa": kappa}
    (u0,) = fk.solve(fk.Problem(space, initial=lambda x: 1 + x[0], **data), 0).u
    (u,) = fk.solve(fk.Problem(space, initial=u0, **data), 0.5, tol=1e-10).u
    g0, g = fk.solve(fk.Problem(space, initial=density, forward=True, **data), [0, 0.5], method).u
    assert g @ space.mass @ u0 == pytest.approx(g0 @ space.mass @ u, rel=tol, abs=0)


@pytest.mark.parametrize(("method", "order"), [(fk.L1, 1.5), (fk.L2, 2.5)])
def test_forward_stepping_keeps_its_order(method, order):
    problem = fk.Problem(
        interval(), alpha=0.5, kappa=lambda x: 3 * x[0], initial=density, forward=True
    )
    exact, counts = fk.solve(problem, 1, tol=1e-11).u, [200, 400, 800]
    errors = [distance(fk.solve(problem, 1, method(count)).u, exact) for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.12)


def test_a_density_settles_into_the_boltzmann_distribution():
    problem = fk.Problem(interval(8, 5, drift=3), alpha=0.9, initial=1, forward=True)
    assert fk.solve(problem, 1e12).error(lambda x: 3 * np.exp(3 * x[0]) / np.expm1(3)) < 1e-6


def test_a_classical_density_is_followed_as_it_drains():
    space = interval(20, 2, diffusivity=1e-5, drift=1, dirichlet=0)
    g0, g = fk.solve(fk.Problem(space, alpha=1, forward=True, initial=1), [0, 1.4]).u
    rates = np.linalg.solve(space.mass.toarray(), space.stiffness.T.toarray())
    assert np.abs(g).max() < 1e-4
    assert distance(g, expm(-1.4 * rates) @ g0) < 1e-6


def test_steps_that_lose_a_tempered_density_say_so():
    memory, space = fk.Tempered(0.5, 10), interval(4, 2, dirichlet=0)
    problem = fk.Problem(space, memory=memory, initial=1, forward=True)
    assert distance(fk.solve(problem, 1, fk.Adaptive(1e-3)).u, fk.solve(problem, 1).u) < 1e-3
    with pytest.warns(fk.AccuracyWarning, match="was not met"):
        fk.solve(problem, 2, fk.Adaptive(1e-3))  # it is 2e-3 off, and the pair agrees to 5e-4
