"""Readings that the mesh gets grossly wrong warn, and their advice gives the right value."""

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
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


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (box("line", 4), skfem.ElementLineP1()),
        (box("line", 4), skfem.ElementLineP2()),
        (box("tri", 4), skfem.ElementTriP2()),
        (box("quad", 4), skfem.ElementQuad2()),
    ],
)
def test_a_layer_on_continuous_elements(mesh, element):
    space = fk.Continuous(skfem.Basis(mesh, element), dirichlet={"left": 0})
    solution = fk.solve(fk.Problem(space, alpha=1, initial=1), 1e-5)
    with too_coarse():
        assert solution.probe([0.02, 0.4][: mesh.dim()]) < erf(0.01 / np.sqrt(1e-5)) - 0.5
    later = fk.solve(fk.Problem(space, alpha=1, initial=1), 0.5).probe([0.02, 0.4][: mesh.dim()])
    assert later == pytest.approx(4 / np.pi * np.exp(-(np.pi**2) / 8) * 0.01 * np.pi, rel=5e-2)


def test_a_true_kink_passes_on_continuous_elements():
    basis = skfem.Basis(box("line", 2), skfem.ElementLineP1())
    space = fk.Continuous(basis, diffusivity=[1, 99], dirichlet={"left": 0, "right": 1})
    assert fk.solve(fk.Problem(space, alpha=1), 99).probe(0.5) == pytest.approx(0.99)


def test_each_species_is_judged():
    space = interval(4, 2, dirichlet=0)
    problem = fk.Problem(fk.Species({"a": space, "b": space}), alpha=1, initial={"b": 1})
    solution = fk.solve(problem, 1e-5)
    assert solution["a"].probe(0.002) == pytest.approx(0)
    with too_coarse():
        solution["b"].probe(0.002)


def spot(x):
    return x[0] < 0.2


@pytest.mark.parametrize(
    ("shape", "element"), [("line", skfem.ElementLineP2()), ("tri", skfem.ElementTriP1())]
)
@pytest.mark.parametrize("method", [None, fk.L1(4)])
def test_an_immobile_step_on_continuous_elements(shape, element, method):
    basis = skfem.Basis(box(shape, 10), element)
    spaces = {"free": fk.Continuous(basis), "bound": fk.Continuous(basis, diffusivity=0)}
    problem = fk.Problem(fk.Species(spaces), alpha=1, initial=spot)
    bound = fk.solve(problem, 100, method)["bound"]
    with pytest.warns(fk.AccuracyWarning, match="too coarse for this integral") as caught:
        error = 1 - bound.average(spot)[0]
    assert error > 0.02 and f"off by {error:.2g}." in str(caught[0].message)
    assert bound.integrate() == pytest.approx(0.2)
    assert bound.integrate(over=lambda x: x[0] < 0.7) == pytest.approx(0.2, rel=1e-3)


def test_the_advice_for_an_immobile_step_and_a_smooth_one():
    space = fk.Continuous(skfem.Basis(box("line", 10), skfem.ElementLineP2()), diffusivity=0)
    refined = fk.solve(fk.Problem(space, alpha=1, initial=spot), 100, mesh_tol=1e-4)
    assert refined.average(spot) == pytest.approx(1)
    smooth = fk.solve(fk.Problem(space, alpha=1, initial=lambda x: np.cos(5 * x[0])), 100)
    assert smooth.average(spot) == pytest.approx(np.sin(1), rel=1e-3)


def test_a_density_that_jumps_on_continuous_elements():
    space = fk.Continuous(skfem.Basis(box("line", 10), skfem.ElementLineP1()))
    alpha = np.where(np.arange(10) < 2, 1, 0.3)
    solution = fk.solve(fk.Problem(space, alpha=alpha, initial=1, forward=True), 100)
    with pytest.warns(fk.AccuracyWarning, match="too coarse for this integral"):
        solution.average(spot)


@pytest.mark.parametrize(
    "arguments",
    [
        {"alpha": lambda x: np.where(spot(x), 0.9, 0.5), "forward": True, "initial": 1},
        {"alpha": 0.5, "kappa": lambda x: 9 * spot(x), "forward": True, "initial": 1},
        {"alpha": 0.5, "age": 9, "initial": spot},
    ],
)
@pytest.mark.parametrize("degree", [0, 1])
def test_a_true_jump_is_no_error(arguments, degree):
    points = [0.199, 0.2 - 1e-6, 0.2 + 1e-6, 0.201]
    coarse, fine = (
        fk.solve(fk.Problem(interval(100, k), **arguments), 1).probe(points)[0] for k in (degree, 3)
    )
    assert abs(fine[0] - fine[-1]) > 0.25 * fine.max()
    assert coarse == pytest.approx(fine, abs=1e-2 * fine.max())


def test_an_immobile_step_of_degree_0_is_no_error():
    solution = fk.solve(fk.Problem(interval(5, 0, diffusivity=0), alpha=1, initial=spot), 1)
    assert solution.probe([0.19, 0.21])[0] == pytest.approx([1, 0])
