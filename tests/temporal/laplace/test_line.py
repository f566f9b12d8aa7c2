"""Traps, rotations and narrow laws, whose worst-case spectrum is far too tall."""

from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
from meshes import as_operator, basis_on, interval
from references import distance, propagator
from scipy.special import erf
from skfem import MeshLine, MeshTri

import skfem_fk as fk
from skfem_fk.core.goal import Goal
from skfem_fk.signals.filon import moments
from skfem_fk.spaces.space import discretisation
from skfem_fk.temporal.laplace.line import Line

SPACE = interval(periodic=True)


def wave(x):
    return np.cos(2 * np.pi * x[0])


@pytest.mark.parametrize("method", [None, fk.Contour()])
@pytest.mark.parametrize("user", [False, True])
def test_poles_far_up_the_imaginary_axis_are_not_missed(method, user):
    space = interval(6, 5, periodic=True, diffusivity=1e-3, drift=15)
    problem = fk.Problem(
        as_operator(space) if user else space, alpha=1, initial=lambda x: 1 + wave(x)
    )
    solution = fk.solve(problem, 0.5, method, tol=1e-4)
    assert solution.error(lambda x: 1 - np.exp(-0.002 * np.pi**2) * wave(x)) < 1e-3


@pytest.mark.parametrize(("drift", "end"), [(200, 1e4), (20, 1e6)])
def test_a_drift_for_a_very_long_time(drift, end):
    problem = fk.Problem(interval(periodic=True, drift=drift), alpha=1, initial=lambda x: x[0])
    assert fk.solve(problem, end).error(0.5) < 1e-6


@pytest.mark.parametrize("c", [0, 0.099j, 0.39, 3j, 8, 8.2, 40 + 1j, 102j, 103, 1e12j, 1e5])
def test_filon_moments(c):
    with mp.workdps(30):
        z = mp.mpc(c or 1e-25)
        bessel = [mp.sqrt(2 * mp.pi / z) * mp.besseli(k + 0.5, z) * mp.exp(-z) for k in range(32)]
    exact = np.array(bessel, complex)
    for count in (1, 2, 9, 32):
        found = moments(np.array([c + 0j]), count)[0][:, 0]
        assert np.abs(found - exact[:count]).max() < 1e-11 * np.abs(exact).max()


@pytest.mark.parametrize(("t", "points"), [(30, None), (30, [0]), (300, None), (1e6, None)])
def test_the_variance_in_a_harmonic_trap(t, points):
    trap = fk.LDG(basis_on(MeshLine(np.linspace(-6, 6, 25)), 3), drift=lambda x: -x[0])
    variance = fk.PathFunctional(trap, 1, lambda x: x[0]).variance(t, points=points)
    exact = 2 * t - 3 + 4 * np.exp(-t) - np.exp(-2 * t)
    assert variance.probe([0])[0, 0] == pytest.approx(exact, rel=1e-6)
    assert variance.stats["nodes"] < 1000


@pytest.mark.parametrize("amplitude", [1, 1e-5])
def test_a_wave_that_has_gone_round_ten_thousand_times(amplitude):
    space = interval(8, 6, periodic=True, drift=1, diffusivity=1e-6)
    problem = fk.Problem(space, alpha=1, initial=lambda x: 1 + amplitude * wave(x))
    times = [0, 1, 1e4 + 0.25]
    solution = fk.solve(problem, times)
    assert distance(solution.u, [propagator(space, t) @ solution.u[0] for t in times]) < 1e-6
    assert solution.stats["nodes"] < 3000


def test_a_rotating_flow():
    flow = [lambda x: -x[1], lambda x: x[0]]
    space = fk.LDG(basis_on(MeshTri.init_circle(1), 2), diffusivity=0.02, drift=flow)
    u0, u = fk.solve(fk.Problem(space, alpha=1, initial=lambda x: 1 + x[0]), [0, 60]).u
    assert distance(u, propagator(space, 60) @ u0) < 1e-6


def test_an_imaginary_kappa_that_diffusion_averages_out():
    def kappa(x):
        return 0.03j * (x[0] > 0.5)

    solution = fk.solve(fk.Problem(interval(), alpha=1, kappa=kappa, initial=1), [0, 1e5])
    assert distance(solution.u[1], propagator(interval(), 1e5, kappa) @ solution.u[0]) < 1e-6
    assert solution.stats["nodes"] < 500


def test_a_cut_and_a_pole_that_are_far_apart():
    problem = fk.Problem(SPACE, alpha=0.5, kappa=1e5j, source=1)
    solution, root = fk.solve(problem, 1, fk.Contour()), np.sqrt(1e5j)
    assert solution.u[0, 0] == pytest.approx(erf(root) / root, rel=1e-6)
    assert solution.stats["nodes"] < 2000


def test_an_executor_takes_the_nodes_of_the_line():
    functional = fk.PathFunctional(interval(4, 2, periodic=True, drift=30), 1, wave)
    with ThreadPoolExecutor(2) as pool:
        shared = functional.moment(2, 10, tol=1e-3, executor=pool)
    assert distance(shared.u, functional.moment(2, 10, tol=1e-3).u) < 1e-10


def test_noise_in_a_transform_is_reported_and_not_chased():
    goal = Goal(discretisation(interval(1, 0)).matrices, 1e-6)
    random = np.random.default_rng(0)

    def noisy(nodes, accuracy):
        return ((1 + 1e-4 * random.normal(size=len(nodes))) / (nodes + 1))[:, None]

    line = Line(noisy, goal, None, True, np.array([1.0]), 1e-9, np.zeros((1, 1)))
    list(line.work(np.array([1e6j]), 0))
    assert abs(line.inverses[0, 0] - np.exp(-1)) < abs(line.doubts[0, 0]) < 0.1
    assert line.nodes < 1000


def test_a_mean_that_is_zero_by_symmetry_does_not_warn():
    trap = fk.LDG(basis_on(MeshLine(np.linspace(-6, 6, 25)), 3), drift=lambda x: -x[0])
    mean = fk.PathFunctional(trap, 1, lambda x: x[0]).mean(30, points=[0])
    assert abs(mean.probe([0])[0, 0]) < 1e-6
