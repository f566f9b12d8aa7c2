"""Readings that the mesh gets grossly wrong warn, and their advice gives the right value."""

import numpy as np
import pytest
import skfem
from meshes import basis_on, interval
from scipy.special import erf, erfc, exp1

import skfem_fk as fk


def too_coarse(words=""):
    return pytest.warns(fk.AccuracyWarning, match=f"too coarse for these points{words}.*mesh_tol")


def test_a_first_passage_from_beside_the_wall():
    basis, x, t = basis_on(skfem.MeshLine(np.linspace(0, 0.1, 33)), 3), 1e-5, 1e-6
    paths = fk.PathFunctional(fk.LDG(basis, diffusivity=0.5, drift=-10, dirichlet=0), 1)
    with too_coarse(" at t = 1e-06"):
        paths.first_passage(t, "left").probe(x)
    exact = x / np.sqrt(2 * np.pi * t**3) * np.exp(-((x - 10 * t) ** 2) / (2 * t))
    found = paths.first_passage(t, "left", points=x, mesh_tol=1e-2).probe(x)
    assert found == pytest.approx(exact, rel=1e-2)


def test_a_front_warns_only_where_it_is():
    space = interval(20, 2, diffusivity=5e-6, drift=-1, dirichlet={"left": 1})
    solution = fk.solve(fk.Problem(space, alpha=1), [0.1, 0.5], tol=1e-4)
    with too_coarse(" at t = 0.5"):
        assert solution.probe(0.5045)[1] > 10 * erfc(0.0045 / np.sqrt(1e-5)) / 2
    assert solution.probe([[0.25, 0.9]])[1] == pytest.approx([1, 0], abs=1e-2)


@pytest.mark.parametrize("place", [(0.5, 0.5), (0.47, 0.46)])
def test_beside_a_point_source(place):
    space = fk.LDG(basis_on(skfem.MeshQuad().refined(3), 3), dirichlet=0)
    solution = fk.solve(fk.Problem(space, alpha=1, source=fk.Delta(place)), 0.01)
    with too_coarse():
        solution.probe(np.add(place, [0.002, 0]))
    far = solution.probe(np.add(place, [0.2, 0]))
    assert far == pytest.approx(exp1(1) / (4 * np.pi), rel=2e-2)


def test_a_layer_within_a_cell_and_a_named_method():
    problem = fk.Problem(interval(4, 2, dirichlet=0), alpha=1, initial=1)
    solution = fk.solve(problem, 1e-5)
    with too_coarse():
        assert abs(solution.probe(0.002) - erf(0.001 / np.sqrt(1e-5))) > 0.2
    fk.solve(problem, 1e-5, fk.Contour()).probe(0.002)


def test_a_straight_line_and_a_jump_on_a_facet_pass():
    line = fk.PathFunctional(interval(2, 1, dirichlet=0), 1).at_exit("right").probability()
    assert line.probe([[0, 0.1]])[0] == pytest.approx([0, 0.1], abs=1e-6)
    step = fk.Problem(interval(2, 2), alpha=1, initial=lambda x: x[0] > 0.5)
    assert fk.solve(step, [0, 1]).probe(0.51)[:, 0] == pytest.approx([1, 0.5], abs=1e-2)


def test_a_law_from_beside_a_jump():
    paths, t = fk.PathFunctional(interval(4, 2), 1, lambda x: x[0] > 0.5), 1e-4
    for start in {"points": 0.499}, {"start": fk.Delta(0.499)}:
        with too_coarse():
            paths.cdf(t / 2, t, **start)
