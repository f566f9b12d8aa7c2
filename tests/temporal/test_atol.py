"""An absolute tolerance spares the digits of a solution that has died out."""

import mpmath as mp
import numpy as np
import pytest
import skfem
from meshes import basis_on, interval
from references import invert
from skfem.models import laplace

import skfem_fk as fk


def decaying(length=1.0):
    """Its mode is not the slowest, so no contour can follow it."""
    space = fk.LDG(basis_on(skfem.MeshLine(np.linspace(0, length, 5)), 7), diffusivity=length**2)
    return fk.Problem(space, alpha=1, initial=lambda x: np.cos(np.pi * x[0] / length))


@pytest.mark.parametrize("method", [None, fk.Contour(), fk.Adaptive()])
@pytest.mark.parametrize("points", [None, [0]])
@pytest.mark.parametrize("length", [1, 1e-12])
def test_a_decay_costs_what_an_early_time_does(method, points, length):
    early = fk.solve(decaying(length), 0.5, method, points=points)
    late = fk.solve(decaying(length), [1.5, 5], method, points=points, atol=1e-10)
    assert late.probe(0)[:, 0] == pytest.approx(np.exp(-(np.pi**2) * late.t), abs=2e-10, rel=0)
    assert late.stats["solves"] < 6 * early.stats["solves"]
    assert late.stats["method"] == early.stats["method"]


def test_a_channel_that_has_washed_out():
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 10, 40), np.linspace(0, 0.5, 4))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    flow = skfem.BilinearForm(lambda u, v, w: 600 * w.x[1] * (1 - w.x[1]) * u.grad[0] * v)
    matrix = laplace.assemble(basis) + flow.assemble(basis)
    space = fk.Operator(basis, matrix, basis.get_dofs(lambda x: x[0] * x[1] == 0))
    washed = fk.solve(fk.Problem(space, alpha=1, initial=1), 5, atol=1e-12)
    assert np.abs(washed.u).max() < 1e-11
    assert washed.stats["nodes"] < 100
    steady = fk.solve(fk.Problem(space, alpha=1, source=1), 5)
    load = space.mass @ basis.ones()
    exact = skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs(lambda x: x[0] * x[1] == 0)))
    assert steady.u[0] == pytest.approx(exact, abs=1e-7)
    assert steady.stats["nodes"] < 30


def test_it_spares_the_mesh_too():
    problem = fk.Problem(interval(2, 2, dirichlet={"left": 1}), alpha=1)
    coarse, fine = (fk.solve(problem, 0.01, points=1, mesh_tol=1e-3, atol=a) for a in (1e-4, 1e-9))
    assert abs(coarse.probe(1)) < 1e-4
    assert abs(fine.probe(1)) < 1e-9 < abs(coarse.probe(1))


def test_every_solution_of_a_functional_takes_it():
    functional = fk.PathFunctional(interval(2, 2, dirichlet=0), 1)
    at_exit = functional.at_exit("left")
    for solution in (
        *(f(1, atol=1e-9) for f in (functional.survival, functional.mean, functional.variance)),
        *(f(1, 1, atol=1e-9) for f in (functional.laplace, functional.moment)),
        *(f(atol=1e-9) for f in (at_exit.probability, at_exit.mean)),
        functional.first_passage(1, atol=1e-9),
        at_exit.laplace(1, atol=1e-9),
    ):
        assert solution.stats["atol"] == pytest.approx(1e-9)
    with pytest.raises(ValueError, match="atol must not be negative"):
        functional.survival(1, atol=-1)


@pytest.mark.parametrize("wall", [None, "left"])
def test_a_passage_over_six_decades_needs_none(wall):
    space, times = interval(32, 3, dirichlet={"left": 0}, drift=1), np.geomspace(1e-3, 1e3, 30)

    def transform(z):  # at the reflecting end
        root = (0.25 + z**0.9) ** 0.5
        return root * np.e**-0.5 / (root * mp.cosh(root) - mp.sinh(root) / 2)

    density = fk.PathFunctional(space, 0.9).first_passage(times, wall)
    exact = [invert(transform, t) for t in times[14::5]]
    assert density.u[14::5, -4:].sum(axis=1) == pytest.approx(exact, rel=1e-6)
