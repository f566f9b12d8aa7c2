"""`mesh_error` against closed forms."""

import pickle

import numpy as np
import pytest
import skfem
from meshes import as_operator, basis_on, box, interval
from references import relaxation
from scipy.special import erf, i0e

import skfem_fk as fk
from skfem_fk.checks.accuracy import held_warnings


def assert_near(estimate, truth):
    assert np.all((estimate > 0.8 * truth) & (estimate < 3 * truth)), (estimate, truth)


def quietly(problem, *arguments, **options):
    """Solve on a mesh that is known to be too coarse for the data."""
    with held_warnings():
        return fk.solve(problem, *arguments, **options)


@pytest.mark.parametrize("shape", ["line", "tri", "quad", "tet", "hex"])
def test_a_smooth_solution_at_every_time(shape):
    def sines(x):
        return np.sin(np.pi * x).prod(axis=0)

    space = fk.LDG(basis_on(box(shape, 2), 2), dirichlet=0)
    solution = quietly(fk.Problem(space, alpha=0.6, initial=sines), [0, 0.1])
    rate = space.basis.mesh.dim() * np.pi**2
    errors = solution.error(lambda x, t: relaxation(0.6, rate, t) * sines(x))
    assert_near(solution.mesh_error(), errors / solution.error(0))


def test_an_error_far_below_that_in_time_is_still_seen():
    problem = fk.Problem(interval(8, 5), alpha=1, initial=lambda x: np.cos(np.pi * x[0]))
    exact = fk.solve(problem, 0.1, tol=1e-12)
    truth = exact.error(lambda x: np.exp(-0.1 * np.pi**2) * np.cos(np.pi * x[0])) / exact.error(0)
    assert_near(fk.solve(problem, 0.1, fk.Adaptive(tol=1e-4)).mesh_error(), truth)


@pytest.mark.parametrize("shape", ["line", "tri"])
def test_layers_that_no_degree_shows(shape):
    t, basis = 1e-10, basis_on(box(shape, 4), 2)

    def estimate(initial, **walls):
        problem = fk.Problem(fk.LDG(basis, **walls), alpha=1, initial=initial)
        return fk.solve(problem, t, tol=1e-10).mesh_error()

    x = np.linspace(0, 20, 4000) * t**0.5
    step = 1 - erf(x / (2 * t**0.5))
    bend = 2 * (t / np.pi) ** 0.5 * np.exp(-(x**2) / (4 * t)) - x * step
    of_step, of_bend = (np.sqrt((each**2).sum() * x[1]) for each in (step, bend))
    assert_near(estimate(1, dirichlet={"left": 0}), of_step)
    assert_near(estimate(lambda x: x[0] > 0.5), of_step)
    assert_near(estimate(1, neumann={"left": 50}), 50 * of_bend)


@pytest.mark.parametrize("shape", ["line", "quad", "tri"])
@pytest.mark.parametrize("edge", [0.503, 0.63, 0.68])  # no point of either rule lies in the sliver
def test_what_the_quadrature_misses_of_a_jump(shape, edge):
    problem = fk.Problem(fk.LDG(basis_on(box(shape, 4), 1)), alpha=1, initial=lambda x: x[0] > edge)
    solution = quietly(problem, 5)
    assert_near(solution.mesh_error(), solution.error(1 - edge) / solution.error(0))


def test_a_peak_between_all_points():
    def peak(x):
        return np.exp(-(((x[0] - 0.4) / 0.002) ** 2)) / (0.002 * np.pi**0.5)

    solution = quietly(fk.Problem(interval(2, 1), alpha=1, initial=lambda x: 1 + peak(x)), 5)
    assert_near(solution.mesh_error(), solution.error(2) / 2)


def test_at_points():
    basis = basis_on(skfem.MeshLine(np.linspace(-8, 8.3, 18)), 2)
    problem = fk.Problem(fk.LDG(basis), alpha=1, kappa=lambda x: x[0] > 0, initial=1)
    solution = quietly(problem, 1, points=0)
    assert_near(solution.mesh_error(), np.abs(solution.probe(0)[0] / i0e(0.5) - 1))


def test_a_function_that_has_changed_is_noticed():
    rate = [1]
    problem = fk.Problem(interval(), alpha=1, kappa=lambda x: rate[0] * x[0], initial=1)
    rate[0] = 2
    with pytest.raises(ValueError, match="no longer give the same values"):
        fk.solve(problem, 1).mesh_error()
    with pytest.raises(ValueError, match="no longer give the same values"):
        fk.solve(problem, 1, mesh_tol=1e-3)


def test_what_cannot_be_estimated_is_named():
    with pytest.raises(ValueError, match=r"mesh_error.*Operator"):
        fk.solve(fk.Problem(as_operator(interval()), alpha=1, initial=1), 1).mesh_error()
    solution = fk.solve(fk.Problem(interval(dirichlet=0), alpha=1, initial=1), 1)
    with pytest.raises(ValueError, match="pickled"):
        pickle.loads(pickle.dumps(solution)).mesh_error()
    errors = solution.mesh_error()
    assert pickle.loads(pickle.dumps(solution)).mesh_error() == errors


def test_a_barrier_between_the_quadrature_points():
    def diffusivity(x):
        return np.where(abs(x[0] - 0.3) < 1e-3, 1e-3, 1.0)

    def steady(x):
        return np.interp(x[0], [0, 0.299, 0.301, 1], [0, 0.299, 2.299, 2.998]) / 2.998

    space = interval(8, 3, diffusivity=diffusivity, dirichlet={"left": 0, "right": 1})
    with pytest.warns(fk.AccuracyWarning, match="diffusivity .* reciprocal"):
        solution = fk.solve(fk.Problem(space, alpha=1), 100)
    assert 1 / 3 < solution.mesh_error() * solution.error(0) / solution.error(steady) < 3
