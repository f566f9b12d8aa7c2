"""The cost of a tolerance, and the cases in which the two of a pair could fail together."""

import numpy as np
import pytest
from meshes import interval
from references import distance, propagator
from skfem import Basis, MeshLine

import skfem_fk as fk


def test_a_loose_tolerance_is_cheap():
    problem = fk.Problem(
        interval(8, 2, diffusivity=0.01),
        alpha=0.6,
        initial=lambda x: np.exp(-20 * x[0] ** 2),
        reaction=lambda u, x, t: u * (1 - u),
    )
    loose, tight = (fk.solve(problem, 5, tol=tol) for tol in (1e-4, 1e-9))
    assert distance(loose.u, tight.u) < loose.stats["error"] < 1e-4
    assert loose.stats["steps"] <= 8
    assert 4 * loose.stats["solves"] < tight.stats["solves"]


@pytest.mark.parametrize("by", ["kappa", "reaction", "drift"])
def test_a_fast_oscillation_is_not_damped_at_a_loose_tolerance(by):
    space = interval(4, 4, periodic=True, diffusivity=1e-4, drift=25 * (by == "drift"))
    data = {"kappa": {"kappa": 150j}, "reaction": {"reaction": lambda u, x, t: -150j * u}}
    problem = fk.Problem(
        space, alpha=1, initial=lambda x: 1 + 0.1 * np.cos(2 * np.pi * x[0]), **data.get(by, {})
    )
    u0, u = fk.solve(problem, [0, 1], fk.Adaptive(2e-2)).u
    assert distance(u, np.exp(-150j * (by != "drift")) * propagator(space, 1) @ u0) < 2e-2


def test_a_mode_that_grows_from_almost_nothing():
    plain = interval(2, 1)
    space = fk.Operator(plain.basis, plain.mass @ np.diag([0, 0, 0, -25.0]))
    start = np.array([1, 0, 1, 1e-11])
    u = fk.solve(fk.Problem(space, alpha=1, initial=start), 1, fk.Adaptive(1e-2)).u[0]
    assert u[3] == pytest.approx(1e-11 * np.exp(25), rel=1e-2)


@pytest.mark.parametrize("size", [0.5, 30, 3000])
@pytest.mark.parametrize("factor", [1, 1j])
def test_the_history_for_a_kappa_of_any_size(size, factor):
    def kappa(x):
        return size * x[0] + factor * np.cos(5 * x[0])

    problem = fk.Problem(interval(4, 2), alpha=0.4, kappa=kappa, initial=1, source=1)
    exact = fk.solve(problem, 1, fk.Contour(1e-10)).u
    assert distance(fk.solve(problem, 1, fk.Adaptive(1e-7)).u, exact) < 1e-8


def test_a_history_that_is_far_larger_than_the_solution():
    """The drift carries every path to where κ kills it, and a small α remembers the start."""
    space = interval(16, 3, drift=100)
    problem = fk.Problem(
        space, alpha=0.1, kappa=lambda x: 170 * (x[0] > 0.5), initial=lambda x: x[0] > 0.5
    )
    assert (
        distance(fk.solve(problem, 1, fk.Adaptive()).u, fk.solve(problem, 1, fk.Contour(1e-8)).u)
        < 1e-6
    )


def test_steps_do_not_chase_the_rounding_errors_of_a_density():
    mesh = MeshLine(np.linspace(0, 1, 5) ** 4)
    space = fk.LDG(Basis(mesh, fk.ElementLineLegendre(3)), periodic=True, drift=180)
    problem = fk.Problem(
        space, alpha=0.99, initial=lambda x: 1 + np.sin(2 * np.pi * x[0]), forward=True
    )
    stepped = fk.solve(problem, 1000, fk.Adaptive(1e-10))
    assert distance(stepped.u, fk.solve(problem, 1000, tol=1e-11).u) < 1e-10
    assert stepped.stats["steps"] < 1000
