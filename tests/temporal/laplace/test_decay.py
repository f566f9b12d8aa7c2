"""A contour keeps its relative accuracy however far the solution has decayed."""

import numpy as np
import pytest
from meshes import as_operator, interval
from references import distance, propagator
from scipy.linalg import eig, eigh
from scipy.special import erfcx

import skfem_fk as fk


def wave(x):
    return np.cos(2 * np.pi * x[0])


@pytest.mark.parametrize("user", [False, True])
@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("cells", [2, 30])
def test_the_contour_follows_a_decay_through_the_walls(user, forward, cells):
    space = interval(cells, 3, dirichlet={"left": 0})
    rates, modes = eigh(space.stiffness.toarray(), space.mass.toarray())
    start, times = space.basis.project(wave), np.array([0.01, 3, 100])
    exact = np.exp(-np.outer(times, rates + 1j)) * (start @ space.mass @ modes) @ modes.T
    problem = fk.Problem(
        as_operator(space) if user else space, alpha=1, kappa=1j, initial=start, forward=forward
    )
    assert distance(fk.solve(problem, times, fk.Contour(1e-7)).u, exact) < 1e-7


@pytest.mark.parametrize("rate", [1, 300])
def test_the_contour_follows_a_tempered_decay(rate):
    """Either the cut or the slowest pole comes first."""
    problem = fk.Problem(
        interval(dirichlet=0), memory=fk.Tempered(0.7, rate), kappa=wave, initial=1
    )
    times = [0.1, 20 / min(rate, 60)]
    contour, stepped = (fk.solve(problem, times, m) for m in (fk.Contour(1e-7), fk.Adaptive(1e-6)))
    assert distance(contour.u, stepped.u) < 1e-6


def test_the_contour_follows_a_decay_with_drift():
    space = interval(8, 6, dirichlet=0, drift=2)
    problem = fk.Problem(space, alpha=1, initial=lambda x: np.exp(-x[0]) * np.sin(np.pi * x[0]))
    assert fk.solve(problem, 8, fk.Contour()).probe([0.5])[0, 0] == pytest.approx(
        np.exp(-8.5 - 8 * np.pi**2), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("cells", [20, 80])
def test_a_decay_that_a_drift_delays(cells):
    """The slowest mode falls at the rate b² / 4, but nothing is lost before the time 1 / b."""
    space, times = interval(cells, 3, dirichlet=0, drift=40), [0, 1e-3, 0.02, 0.2]
    u = fk.solve(fk.Problem(space, alpha=1, initial=1), times, fk.Contour()).u
    assert np.abs(u[-1]).max() < 1e-28
    assert distance(u, [propagator(space, t) @ u[0] for t in times]) < 1e-6


def test_a_decay_by_a_sink_in_a_closed_domain():
    def sink(x):
        return 200 * (x[0] > 0.5)

    problem = fk.Problem(interval(), alpha=1, kappa=sink, initial=1)
    u0, u = fk.solve(problem, [0, 10], fk.Contour()).u
    assert distance(u, propagator(interval(), 10, sink) @ u0) < 1e-6


def test_a_tempered_decay_by_a_sink():
    memory = fk.Tempered(0.5, 100)
    problem = fk.Problem(interval(4, 2), memory=memory, kappa=lambda x: 80 * x[0], initial=1)
    contour, stepped = (fk.solve(problem, 1.5, m).u for m in (fk.Contour(1e-8), fk.Adaptive(1e-4)))
    assert np.abs(contour).max() < 1e-15
    assert distance(contour, stepped) < 1e-6


def test_a_tempered_density_with_drift_is_followed_as_it_drains():
    space, memory = interval(drift=3, dirichlet=0), fk.Tempered(0.5, 10)
    problem = fk.Problem(space, memory=memory, initial=1, forward=True)
    g0, g = fk.solve(problem, [0, 4], fk.Contour()).u
    rates, modes = eig(space.stiffness.T.toarray(), space.mass.toarray())
    # The erfcx form of the inverse of φ / (s (φ + λ)), for φ = √(s + 10) − √10.
    root, a = np.sqrt(10), np.sqrt(10) - rates
    amounts = (root * erfcx(2 * root) + a * erfcx(-2 * a)) / (root + a) * np.exp(-40)
    assert distance(g, modes @ (amounts * np.linalg.solve(modes, g0))) < 1e-6


def test_a_decay_is_followed_on_a_mesh_too_coarse_for_its_drift():
    """The slowest modes of such a matrix are complex, so a search for a real one finds none."""
    space = interval(6, 2, drift=-190, robin=(61, 0))
    density = fk.PathFunctional(space, alpha=1).first_passage(0.02)
    rates = np.linalg.solve(space.mass.toarray(), space.stiffness.toarray())
    exact = propagator(space, 0.02) @ rates @ space.basis.project(1.0)
    assert np.abs(exact).max() < 1e-10 and distance(density.u[0], exact) < 1e-6
