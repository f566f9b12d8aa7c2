"""A tolerance at the user's points, and the warning where none was asked for."""

import numpy as np
import pytest
from meshes import basis_on, interval
from skfem import MeshLine

import skfem_fk as fk


def line(half, cells, degree):
    return fk.LDG(basis_on(MeshLine(np.linspace(-half, half, cells + 1)), degree), diffusivity=0.5)


def area(half, cells, degree):
    """∫ W dt, which is Gaussian with variance t³ / 3."""
    return fk.PathFunctional(line(half, cells, degree), 1, lambda x: x[0])


@pytest.mark.parametrize("half", [12, 20])
def test_a_transform_that_is_huge_far_away(half):
    functional = area(half, 8 * half, 6)
    value = functional.laplace(2, 1, points=[0]).probe([0])[0, 0]
    assert value == pytest.approx(np.exp(2 / 3), rel=1e-6)
    with pytest.warns(fk.AccuracyWarning, match="points="):
        functional.laplace(2, 1).probe([0])


def test_each_method_gets_it_right_or_says_so():
    problem = fk.Problem(line(20, 160, 6), alpha=1, kappa=lambda x: 2 * x[0], initial=1)
    for method, tol in (fk.Adaptive(), 1e-6), (fk.L2(300, 1), 1e-4), (fk.L1(300, 1), 1e-2):
        value = fk.solve(problem, 1, method, points=[0]).probe([0])[0, 0]
        assert value == pytest.approx(np.exp(2 / 3), rel=tol)
    with pytest.warns(fk.AccuracyWarning, match="was not met"):
        fk.solve(problem, 1, fk.Contour(), points=[0])


def test_a_moment_that_is_huge_far_away():
    functional = area(10, 40, 8)
    value = functional.moment(8, 1, points=[0]).probe([0])[0, 0]
    assert value == pytest.approx(105 / 81, rel=1e-6)
    assert functional.moment(8, 1).probe([0])[0, 0] == pytest.approx(105 / 81, rel=1e-6)


@pytest.mark.parametrize("method", [None, fk.Adaptive()])
def test_zeros_walls_and_tails_do_not_warn(method):
    walled = interval(9, 3, sigma=0.5, dirichlet=0)
    odd = fk.Problem(walled, alpha=0.7, initial=lambda x: np.sin(2 * np.pi * x[0]))
    for points in None, [0.5]:
        assert abs(fk.solve(odd, 0.1, method, points=points).probe([0.5])[0, 0]) < 1e-12
    assert abs(fk.solve(odd, 0.1, method).probe([0])[0, 0]) < 1e-3
    peak = fk.Problem(line(20, 80, 4), alpha=1, initial=lambda x: np.exp(-(x[0] ** 2)))
    centre, tail = fk.solve(peak, 1, method).probe([[0, 15]])[0]
    assert centre == pytest.approx(3**-0.5, rel=1e-4)
    assert abs(tail) < 1e-12


def test_a_curve_that_starts_near_zero():
    problem, t = (
        fk.Problem(interval(16, dirichlet={"left": 1}), alpha=1),
        np.linspace(1e-3, 1, 1000),
    )
    waves = np.pi * (np.arange(200) + 0.5)
    exact = 1 - np.exp(-np.outer(t, waves**2)) @ (2 * np.sin(waves) / waves)
    assert fk.solve(problem, t).probe(1)[:, 0] == pytest.approx(exact, abs=1e-6)
    with pytest.warns(fk.AccuracyWarning, match="at 2 times from 0.001 to 0.002: .* atol="):
        fk.solve(problem, t[:2]).probe(1)
    assert abs(fk.solve(problem, t[:2], atol=1e-8).probe(1)).max() < 1e-8
