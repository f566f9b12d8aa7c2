import tracemalloc

import numpy as np
import pytest
import skfem
from meshes import interval
from references import distance, fitted_order, relaxation
from scipy.linalg import expm
from skfem.models import laplace, mass

import skfem_fk as fk
from skfem_fk.spaces.space import discretisation

SPACE = interval(periodic=True)


def wave(x):
    return np.cos(2 * np.pi * x[0])


def problem(alpha=0.5, kappa=wave, **data):
    return fk.Problem(SPACE, alpha=alpha, kappa=kappa, initial=lambda x: np.exp(wave(x)), **data)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("kappa", [1.0, lambda x: (1 + 1j) / 2 * wave(x)])
def test_fast_history_agrees_with_the_whole_sum(alpha, kappa):
    given = problem(alpha, kappa, source=lambda x, t: np.sin(20 * t) * x[0])
    fast, exact = (
        fk.solve(given, [1e-9, 0.01, 1], fk.L1(250, history=h)) for h in ("fast", "exact")
    )
    assert distance(fast.u, exact.u) < 1e-9


def test_fast_history_on_an_erratic_grid():
    grid = np.cumsum([0, *10 ** np.random.default_rng(0).uniform(-10, -1.5, 300)])
    fast, exact = (
        fk.solve(problem(), grid, fk.L1(grid=grid, history=h)) for h in ("fast", "exact")
    )
    assert distance(fast.u, exact.u) < 1e-9


def test_memory_does_not_grow_with_the_steps():
    given = fk.Problem(interval(1000, 2, periodic=True), alpha=0.5, kappa=wave, initial=wave)
    peaks = []
    for steps in (100, 100, 1000):
        tracemalloc.start()
        fk.solve(given, 1, fk.L1(steps))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_constant_kappa_needs_no_quadrature_points(monkeypatch):
    given = problem(kappa=lambda x: 3 + 0 * x[0])
    matrices, calls = discretisation(SPACE).matrices, []
    monkeypatch.setattr(
        matrices, "sample", lambda u: calls.append(u) or matrices.quadrature.sample(u)
    )
    assert distance(fk.solve(given, 1, fk.L2(200)).u, fk.solve(given, 1).u) < 1e-5
    assert len(calls) == 2  # the initial value of each run


@pytest.mark.parametrize("method", [fk.L1(500), fk.L2(500)])
def test_alpha_near_zero_gets_a_grading_that_fits(method):
    solution = fk.solve(
        fk.Problem(interval(8, 6, periodic=True), alpha=0.01, initial=wave), 1, method
    )
    assert solution.error(lambda x: relaxation(0.01, 4 * np.pi**2, 1) * wave(x)) < 1e-6


def test_only_differences_of_times_enter_an_exponential():
    steady = fk.solve(fk.Problem(SPACE, alpha=0.5, kappa=1000, source=1), 1, fk.L2(5000, 1))
    assert steady.u[0, 0] == pytest.approx(1000**-0.5, rel=5e-3)
    growing = fk.solve(fk.Problem(SPACE, alpha=0.5, kappa=-700, initial=1), 1, fk.L1(50))
    assert growing.u[0, 0] == pytest.approx(np.exp(700), rel=1e-10)
    assert growing.error(0) == pytest.approx(np.exp(700), rel=1e-10)


def test_output_between_nodes_interpolates_u_itself():
    given = fk.Problem(SPACE, alpha=0.5, kappa=100, initial=1)
    assert fk.solve(given, [0.25, 1], fk.L1(2, 1)).u[0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(("method", "order"), [(fk.L1, 1), (fk.L2, 2)])
def test_alpha_one_is_the_classical_equation(method, order):
    given, counts = problem(1), [200, 400, 800]
    generator = SPACE.stiffness + fk.forms.mass.assemble(
        SPACE.basis, weight=wave(SPACE.basis.global_coordinates())
    )
    exact = (
        expm(-0.1 * generator.toarray() / SPACE.mass.diagonal()[:, None]) @ fk.solve(given, 0).u[0]
    )
    errors = [distance(fk.solve(given, 0.1, method(count)).u, exact) for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(
    ("data", "measure"),
    [
        ({"kappa": lambda x: 2000 * (x[0] > 0.5)}, "min kappa"),
        ({"kappa": 2000, "source": 1}, r"\|kappa\|"),
    ],
)
def test_steps_too_long_for_kappa_warn(data, measure):
    with pytest.warns(fk.AccuracyWarning, match=measure) as warned:
        fk.solve(problem(**data), 1, fk.L1(400))
    assert warned[0].filename == __file__


@pytest.mark.parametrize(
    "method", [fk.L1(30), fk.L2(30), fk.L1(grid=[0, 0.1, 0.2, 0.4, 0.6, 0.7]), fk.Adaptive()]
)
def test_steps_yields_what_solve_returns(method):
    times, states = [], []
    for t, u in fk.steps(problem(), 0.5, method):
        times.append(t)
        states.append(u.copy())
        u[:] = np.nan  # what the user does to it must not reach the run
    solution = fk.solve(problem(), 0.5, method)
    assert (times[-1], len(times)) == (0.5, solution.stats["steps"])
    assert (np.diff([0, *times]) > 0).all()
    assert np.array_equal(states[-1], solution.u[0])


@pytest.mark.parametrize("alpha", [0.6, 1])
def test_equal_steps_share_one_factorisation(alpha):
    basis = skfem.Basis(skfem.MeshLine().refined(3), skfem.ElementLineP2())
    space = fk.Operator(basis, laplace.assemble(basis), basis.get_dofs(), mass=mass.assemble(basis))
    solution = fk.solve(fk.Problem(space, alpha=alpha, initial=1), 0.7, fk.L1(100, grading=1))
    assert solution.stats["factorisations"] == 1
