"""Spheres, cylinders and porous materials, against closed forms."""

import mpmath as mp
import numpy as np
import pytest
from meshes import basis_on, box, interval, shuffled
from references import distance, fitted_order, invert, relaxation
from scipy.special import j0, jn_zeros
from skfem import Basis, MeshLine

import skfem_fk as fk


def sphere(cells=16, degree=4, **options):
    return interval(cells, degree, weight=lambda r: r[0] ** 2, **options)


@pytest.mark.parametrize(
    ("memory", "symbol", "method", "accuracy"),
    [
        ({"alpha": 0.6}, lambda s: s**0.6, None, 1e-7),
        ({"alpha": 1}, lambda s: s, fk.Adaptive(), 1e-6),
        ({"alpha": 0.6}, lambda s: s**0.6, fk.L1(400), 1e-4),
        ({"alpha": 0.6}, lambda s: s**0.6, fk.L2(100), 1e-4),
        ({"memory": fk.Tempered(0.5, 2)}, lambda s: mp.sqrt(s + 2) - mp.sqrt(2), None, 1e-7),
    ],
)
def test_release_from_a_sphere(memory, symbol, method, accuracy):
    def released(s):
        q = mp.sqrt(symbol(s))
        return 3 * (q * mp.coth(q) - 1) / (s * q**2)

    problem = fk.Problem(sphere(dirichlet={"right": 0}), initial=1, **memory)
    solution = fk.solve(problem, 0.1, method, tol=accuracy)
    assert solution.average()[0] == pytest.approx(1 - invert(released, 0.1), abs=accuracy)
    wanted = invert(lambda s: released(s) * symbol(s) / 3, 0.1)
    assert solution.flux("right")[0] == pytest.approx(wanted, abs=10 * accuracy)


def test_a_condition_at_the_centre_has_no_effect():
    assert distance(*(sphere(dirichlet=w).stiffness.toarray() for w in (0, {"right": 0}))) < 1e-12


@pytest.mark.parametrize("sigma", [1, 0])
@pytest.mark.parametrize(("shape", "path"), [("quad", "tensor"), ("tri", "sparse")])
def test_order_in_a_cylinder(shape, path, sigma):
    zero, errors = jn_zeros(0, 1)[0], []

    def exact(x, t):
        return relaxation(0.7, zero**2 + np.pi**2, t) * j0(zero * x[0]) * np.cos(np.pi * x[1])

    for count in (4, 8):
        basis = basis_on(shuffled(box(shape, count, 0.2)), 2)
        space = fk.LDG(basis, sigma, dirichlet={"right": 0}, weight=lambda x: x[0])
        solution = fk.solve(fk.Problem(space, alpha=0.7, initial=lambda x: exact(x, 0)), 0.1)
        errors.append(solution.error(exact)[0])
        assert solution.stats["path"] == path
    assert fitted_order([4, 8], errors) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("shape", ["line", "quad", "tri"])
def test_porous_layers_carry_one_flux(shape):
    mesh = box(shape, 4).with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
    for weight in ({"a": 0.1, "b": 0.4}, lambda x: np.where(x[0] < 0.5, 0.1, 0.4)):
        space = fk.LDG(
            basis_on(mesh, 1), weight=weight, dirichlet={"left": 0}, neumann={"right": 1}
        )
        steady = fk.solve(fk.Problem(space, alpha=1), 200, tol=1e-9)
        assert steady.error(lambda x: np.interp(x[0], [0, 0.5, 1], [0, 2, 2.5])) < 1e-8
        assert np.allclose([steady.flux("left"), steady.flux("right")], [[0.4], [-0.4]])
        assert steady.integrate() == pytest.approx(0.1 * 0.5 + 0.4 * 1.125)


def test_a_weight_that_jumps_and_varies_keeps_its_limits():
    space = interval(8, 5, dirichlet=lambda x: x[0], weight=lambda x: np.exp(x[0] + (x[0] > 0.5)))
    resistance = 1 - np.exp(-0.5) + np.exp(-1.5) - np.exp(-2)
    steady = fk.solve(fk.Problem(space, alpha=1), 20, tol=1e-10)
    assert steady.flux("left") == pytest.approx(1 / resistance, rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "weight", "path"),
    [
        ("quad", lambda x: x[0] ** 2 * (1 + (x[1] > 0.5)), "tensor"),
        ("hex", lambda x: 3 * (2 + np.cos(2 * np.pi * x[1])) * x[2], "tensor"),
        ("quad", lambda x: 1 + x[0] + x[1], "sparse"),
    ],
)
def test_a_product_keeps_the_tensor_path(shape, weight, path):
    basis = basis_on(shuffled(box(shape, (3, 4, 2)[: 2 + (shape == "hex")])), 1)
    drift, walls = np.eye(basis.mesh.dim())[0], {"right": 2}
    space = fk.LDG(basis, periodic=(1,), drift=drift, dirichlet=walls, weight=weight)
    solution = fk.solve(fk.Problem(space, alpha=1, initial=lambda x: x[1]), 0.1, fk.L1(1))
    assert solution.stats["path"] == path
    mass, start, two = space.mass, basis.project(lambda x: x[1]), basis.project(2.0)
    assert np.allclose(
        mass @ (solution.u[0] - start) / 0.1, space.stiffness @ (two - solution.u[0])
    )
    assert np.allclose(space.gradient(two), 0)


def test_an_added_form_is_a_term_of_the_weighted_equation():
    robin = sphere(robin={"right": (2, 0)})
    added = sphere().with_form(fk.forms.mass, over="right", weight=2).with_form(fk.forms.mass)
    assert abs(added.stiffness - robin.stiffness - robin.mass).max() < 1e-12


@pytest.mark.parametrize(("weight", "kind"), [(lambda x: x[0] - 0.2, ValueError), (1j, TypeError)])
def test_a_bad_weight_is_refused(weight, kind):
    with pytest.raises(kind, match="weight must be"):
        interval(weight=weight)


def radial(start, weight, **walls):
    mesh = MeshLine(np.linspace(start, 1, 9))
    return fk.LDG(Basis(mesh, fk.ElementLineLegendre(3)), weight=weight, **walls)


@pytest.mark.parametrize(
    ("start", "weight", "steady"),
    [
        (1e-6, lambda r: r[0], lambda r: 1 - np.log(r[0]) / np.log(1e-6)),
        (0, lambda r: np.sqrt(r[0]), lambda r: np.sqrt(r[0])),
    ],
)
def test_a_wall_acts_where_the_weight_is_tiny_but_paths_arrive(start, weight, steady):
    problem = fk.Problem(radial(start, weight, dirichlet={"left": 0, "right": 1}), alpha=1)
    coarse, fine = fk.solve(problem, 500), fk.solve(problem, 500, mesh_tol=1e-3)
    assert 1 / 3 < coarse.mesh_error() * coarse.error(0) / coarse.error(steady) < 3
    assert fine.error(steady) < 1e-3 * fine.error(0)


def test_data_on_a_wall_that_no_path_reaches():
    with pytest.warns(fk.AccuracyWarning, match=r"neumann\['left'\] has no effect"):
        radial(0, lambda r: r[0] ** 2, neumann={"left": 1})
    mirrored = radial(0, lambda r: 1 - r[0], dirichlet={"right": 0})
    assert fk.solve(fk.Problem(mirrored, alpha=1, initial=1), 9).average() == pytest.approx(1)


def test_a_weight_that_is_too_steep_for_its_cells():
    def well(cells):
        basis = basis_on(MeshLine(np.linspace(-2, 1, cells + 1)), 4)
        return fk.LDG(
            basis, weight=lambda x: np.exp(-20 * (x[0] ** 2 - 1) ** 2), dirichlet={"right": 0}
        )

    with pytest.raises(ValueError, match=r"weight changes by .* cell at \(-1.9.*smaller cells"):
        well(16)
    mean = fk.PathFunctional(well(32), 1).at_exit().mean(tol=1e-4).probe(-1)
    assert mean == pytest.approx(27_483_055, rel=1e-4)
