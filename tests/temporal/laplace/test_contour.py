"""Inversion along hyperbolas."""

import mpmath as mp
import numpy as np
import pytest
from meshes import basis_on, box, interval
from references import distance, invert, propagator, relaxation
from scipy.linalg import expm
from skfem import MeshTri

import skfem_fk as fk
from skfem_fk.temporal.laplace.hyperbola import Hyperbola


def wave(x):
    return np.cos(2 * np.pi * x[0])


def test_the_benchmark_to_ten_digits():
    space = fk.LDG(basis_on(box("quad", 64), 2), (1, 0), True)
    problem = fk.Problem(
        space,
        alpha=0.5,
        kappa=lambda x: wave(x) * wave(x[1:]) + np.sin(2 * np.pi * x[1]) / 2,
        initial=lambda x: np.exp(wave(x) * np.sin(2 * np.pi * x[1])),
    )
    assert fk.solve(problem, 1, tol=1e-10).error(0) == pytest.approx(1.244205118, abs=6e-10)
    assert fk.solve(problem, 1, fk.L1(1000, 3)).error(0) == pytest.approx(1.244224716, abs=6e-10)


def test_one_contour_serves_a_range_of_times():
    times = np.geomspace(1e-3, 1, 200)
    solution = fk.solve(
        fk.Problem(interval(8, 8, periodic=True), alpha=0.5, initial=wave), times, tol=1e-8
    )
    assert solution.stats["solves"] < 100
    assert np.allclose(
        solution.probe([0])[::20, 0],
        [relaxation(0.5, 4 * np.pi**2, t) for t in times[::20]],
        rtol=1e-8,
    )


def test_wall_data_through_the_contour():
    solution = fk.solve(
        fk.Problem(interval(8, 5, dirichlet={"right": 2}), alpha=0.5, kappa=3), 1, tol=1e-9
    )
    exact = invert(lambda z: 2 / z / mp.cosh((z + 3) ** 0.25), 1)
    assert solution.probe([0])[0, 0] == pytest.approx(exact, rel=1e-8)
    assert solution.stats["method"] == "Contour"


def test_a_subspace_that_fills_up_within_one_solve():
    swirl = [lambda x: np.sin(2 * np.pi * x[0])] * 2
    basis = basis_on(MeshTri().refined(2), 2)
    space = fk.LDG(basis, diffusivity=0.01, drift=swirl, dirichlet=0)
    problem = fk.Problem(space, alpha=1, initial=lambda x: 1 + np.sin(5 * x[0]))
    u = fk.solve(problem, [0, 0.1, 0.9, 1.3]).u
    rates = np.linalg.solve(space.mass.toarray(), space.stiffness.toarray())
    assert distance(u[-1], expm(-1.3 * rates) @ u[0]) < 1e-6


def test_the_nodes_of_a_wide_hyperbola_keep_their_digits():
    nodes, _ = Hyperbola(vertex=1.0, scale=1e12, angle=0.5, spacing=1e-6, count=3).rule(half=True)
    with mp.workdps(40):
        places = [mp.mpc(-0.5, 1e-6 * (k + 0.5)) for k in range(3)]
        exact = [float((1 + 1e12 * (mp.sin(u) + mp.sin(0.5))).real) for u in places]
    assert nodes.real == pytest.approx(exact, abs=1e-13)


def test_a_drift_round_a_ring_with_a_sink():
    space = interval(8, 2, periodic=True, drift=8.7)
    problem = fk.Problem(space, alpha=1, kappa=lambda x: (x[0] > 0.5) / 3, initial=1)
    u0, u = fk.solve(problem, [0, 15], fk.Contour()).u
    assert distance(u, propagator(space, 15, lambda x: (x[0] > 0.5) / 3) @ u0) < 1e-7


def test_a_symmetric_matrix_takes_no_solve_beside_the_nodes():
    stats = fk.solve(fk.Problem(interval(dirichlet=0), alpha=0.9, initial=1), 100).stats
    assert stats["solves"] == stats["nodes"] < 35
