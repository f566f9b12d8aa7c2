"""The scheme on real domains, against closed forms."""

import numpy as np
import pytest
import skfem
from meshes import DATA, SHAPES, basis_on, box, interval, jiggled, shuffled
from references import distance, fitted_order, mittag_leffler, relaxation
from scipy.linalg import eigvals, eigvalsh
from scipy.special import gamma, j0, j1, jn_zeros
from skfem.helpers import dot, grad, jump

import skfem_fk as fk

WAVE = np.array([2.0, 1.5, -1.0])


def steady_error(mesh, degree, wall, diffusivity=1.0, drift=0.0):
    """u = sin(k·x + 0.3) is the steady state of its own source and wall data."""
    dim = mesh.dim()
    wave, matrix = (
        WAVE[:dim],
        diffusivity * np.eye(dim) if np.ndim(diffusivity) == 0 else diffusivity,
    )

    def phase(x):
        return np.tensordot(wave, x, 1) + 0.3

    def exact(x):
        return np.sin(phase(x))

    def outflow(x):
        normal = np.isclose(x, 1).all(axis=-1) * 1.0 - np.isclose(x, 0).all(axis=-1)
        return (matrix @ wave @ normal)[:, None] * np.cos(phase(x))

    def source(x):
        return wave @ matrix @ wave * exact(x) - drift * wave.sum() * np.cos(phase(x))

    data = {
        "dirichlet": exact,
        "neumann": outflow,
        "robin": (2, lambda x: outflow(x) + 2 * exact(x)),
    }
    space = fk.LDG(
        basis_on(mesh, degree), diffusivity=matrix, drift=(drift,) * dim, **{wall: data[wall]}
    )
    problem = fk.Problem(space, alpha=0.6, initial=exact, source=source)
    return fk.solve(problem, 1, tol=1e-9).error(exact)[0]


@pytest.mark.parametrize("wall", ["dirichlet", "neumann", "robin"])
@pytest.mark.parametrize("distorted", [False, True])
@pytest.mark.parametrize(
    ("shape", "degree", "counts"),
    [
        ("line", 3, [8, 16, 32]),
        ("quad", 1, [8, 16]),
        ("quad", 2, [6, 12]),
        ("tri", 1, [8, 16]),
        ("tri", 3, [4, 8]),
        ("hex", 1, [4, 8]),
        ("tet", 1, [3, 6]),
    ],
)
def test_order_with_each_wall(shape, degree, counts, distorted, wall):
    meshes = [shuffled(jiggled(box(shape, n), amount=0.15 * distorted)) for n in counts]
    errors = [steady_error(mesh, degree, wall) for mesh in meshes]
    assert fitted_order(counts, errors) == pytest.approx(degree + 1, abs=0.3)


@pytest.mark.parametrize(
    ("shape", "degree", "counts"),
    [("tet", 2, [2, 4]), ("tet", 4, [2, 3]), ("hex", 2, [2, 4]), ("quad", 0, [32, 64])],
)
def test_order_at_other_degrees(shape, degree, counts):
    errors = [steady_error(box(shape, n), degree, "dirichlet") for n in counts]
    assert fitted_order(counts, errors) == pytest.approx(degree + 1, abs=0.35)


@pytest.mark.parametrize("wall", ["dirichlet", "neumann", "robin"])
@pytest.mark.parametrize("shape", ["quad", "tri"])
def test_order_with_a_matrix_and_drift(shape, wall):
    matrix = np.array([[2, 0.7], [0.7, 1]])
    errors = [steady_error(box(shape, n), 2, wall, matrix, 3.0) for n in (6, 12)]
    assert fitted_order([6, 12], errors) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("name", ["plate_41", "plate_quads"])
def test_order_on_gmsh_meshes(name):
    coarse = fk.load_mesh(DATA / f"{name}.msh").scaled((0.5, 1.0))
    errors = [steady_error(coarse.refined(n), 2, "dirichlet") for n in (1, 2)]
    assert fitted_order([1, 2], errors) == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize("sigma", [1, 0, 0.8, "mixed"])
@pytest.mark.parametrize("name", ["plate_41", "plate_quads", "cube_tet", "disk", "tri", "hex"])
def test_no_spurious_null_mode(name, sigma):
    mesh = jiggled(box(name, 3)) if name in SHAPES else fk.load_mesh(DATA / f"{name}.msh")
    basis, sigma = basis_on(mesh, 1), (1, 0, 1)[: mesh.dim()] if sigma == "mixed" else sigma
    closed, absorbing = fk.LDG(basis, sigma), fk.LDG(basis, sigma, dirichlet=0)
    lowest, second = eigvalsh(closed.stiffness.toarray(), closed.mass.toarray())[:2]
    assert abs(lowest) < 1e-9
    assert second > 2
    assert eigvalsh(absorbing.stiffness.toarray(), absorbing.mass.toarray())[0] > 5


@pytest.mark.parametrize("shape", ["tri", "tet", "quad"])
def test_degree_zero_is_refused_where_it_does_not_converge(shape, monkeypatch):
    def error(count):
        space = fk.LDG(basis_on(jiggled(box(shape, count), amount=0.24), 0))
        solution = fk.solve(fk.Problem(space, alpha=1, initial=mode), 0.05, tol=1e-4)
        return solution.error(lambda x, t: mode(x) * np.exp(-len(x) * np.pi**2 * t))[0]

    def mode(x):
        return np.cos(np.pi * x).prod(axis=0)

    with pytest.raises(ValueError, match="degree 1 or more"):
        error(3)
    monkeypatch.setattr("skfem_fk.spaces.ldg.require_ldg_basis", lambda basis: basis)
    counts = [4, 8] if shape == "tet" else [64, 128]
    assert fitted_order(counts, [error(count) for count in counts]) < 0.3


@pytest.mark.parametrize(
    ("shape", "degree"), [("line", 16), ("quad", 11), ("hex", 5), ("tri", 12), ("tet", 5)]
)
def test_a_high_degree_holds_its_polynomial(shape, degree):
    mesh, element = box(shape, 1), SHAPES[shape][1](degree)
    basis = skfem.Basis(mesh, element, quadrature=element.quadrature())
    space = fk.LDG(basis, dirichlet={"left": 0, "right": 1})
    problem = fk.Problem(
        space, alpha=1, source=lambda x: -degree * (degree - 1) * x[0] ** (degree - 2)
    )
    assert fk.solve(problem, 9, tol=1e-9).error(lambda x: x[0] ** degree) < 1e-9


def test_each_mode_decays_by_its_mittag_leffler_factor():
    def exact(x, t):
        first, third = (
            relaxation(0.6, (n * np.pi) ** 2, t) * np.sin(n * np.pi * x[0]) for n in (1, 3)
        )
        return 1.5 * first - 0.5 * third

    problem = fk.Problem(interval(20, 4, dirichlet=0), alpha=0.6, initial=lambda x: exact(x, 0))
    assert fk.solve(problem, [0.001, 0.1, 10], tol=1e-9).error(exact).max() < 1e-7


@pytest.mark.parametrize("shape", ["quad", "tri"])
def test_periodic_in_x_and_absorbing_in_y_on_a_renumbered_mesh(shape):
    def exact(x, t):
        return (
            relaxation(0.4, 5 * np.pi**2, t) * np.sin(2 * np.pi * x[0] + 1) * np.sin(np.pi * x[1])
        )

    space = fk.LDG(basis_on(shuffled(box(shape, 10, 0.3)), 4), periodic=(0,), dirichlet=0)
    solution = fk.solve(fk.Problem(space, alpha=0.4, initial=lambda x: exact(x, 0)), 0.01)
    assert solution.error(exact) < 1e-6
    assert solution.stats["path"] == ("tensor" if shape == "quad" else "sparse")


@pytest.mark.parametrize("shape", ["line", "quad", "tri"])
def test_wall_values_that_change_with_time(shape):
    def exact(x, t):
        return x[0] ** 2 * t + 2 * t**1.5 / gamma(2.5)

    space = fk.LDG(
        basis_on(
            box(shape, 3).with_boundaries({"in": lambda x: x[0] == 0, 7: lambda x: x[0] == 1}), 2
        ),
        dirichlet={7: exact},
        robin={"in": (3, lambda x, t: 3 * exact(x, t))},
    )
    problem = fk.Problem(space, alpha=0.5, source=lambda x, t: x[0] ** 2 * t**0.5 / gamma(1.5))
    solution = fk.solve(problem, [0.5, 2])
    assert solution.error(exact).max() < 1e-6
    slope = space.basis.project(lambda x: 4 * x[0])
    assert np.allclose(space.gradient(solution.u[1], 2)[0], slope, atol=1e-5)
    with pytest.raises(ValueError, match="t is needed"):
        space.gradient(solution.u[1])


@pytest.mark.parametrize("shape", ["line", "quad", "tri"])
@pytest.mark.parametrize("given", ["cells", "names", "function"])
@pytest.mark.parametrize("contrast", [1e-6, 1e6])
def test_layers_whose_diffusivity_jumps(shape, given, contrast):
    mesh = box(shape, 4).with_subdomains(
        {"clay": lambda x: x[0] < 0.5, "sand": lambda x: x[0] > 0.5}
    )
    diffusivity = {
        "cells": np.where(mesh.p[0, mesh.t].mean(axis=0) < 0.5, 1, contrast),
        "names": {"clay": 1, "sand": contrast},
        "function": lambda x: np.where(x[0] < 0.5, 1, contrast),
    }[given]
    space = fk.LDG(basis_on(mesh, 1), diffusivity=diffusivity, dirichlet={"left": 0, "right": 1})
    middle = contrast / (1 + contrast)
    solution = fk.solve(fk.Problem(space, alpha=1), 1e9)
    assert solution.error(lambda x: np.interp(x[0], [0, 0.5, 1], [0, middle, 1])) < 1e-7


def test_survival_in_a_gmsh_disk_follows_the_bessel_series():
    space = fk.LDG(basis_on(fk.load_mesh(DATA / "disk.msh"), 3), dirichlet={"rim": 0})
    radii, zeros = np.array([0.2, 0.5, 0.9]), jn_zeros(0, 40)
    factors = [2 * relaxation(0.7, zero**2, 0.2) / (zero * j1(zero)) for zero in zeros]
    solution = fk.solve(fk.Problem(space, alpha=0.7, initial=1), 0.2)
    assert np.allclose(
        solution.probe(np.outer([0.6, 0.8], radii)), j0(np.outer(radii, zeros)) @ factors, atol=2e-5
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_gradient_is_exact_for_a_plane(shape):
    def plane(x):
        return x[0] + 2 * x[1:2].sum(axis=0)

    for mesh in (shuffled(box(shape, 3, 0.4)), jiggled(box(shape, 3))):
        basis = basis_on(mesh, 1)
        wanted = np.outer([1, 2, 0][: mesh.dim()], basis.project(1.0))
        for space in (fk.LDG(basis, diffusivity=3), fk.LDG(basis, dirichlet=plane)):
            assert np.allclose(space.gradient(basis.project(plane)), wanted)


@pytest.mark.parametrize(("shape", "order"), [("quad", 3), ("tri", 2)])
def test_gradient_converges(shape, order):
    errors = []
    for count in (8, 16):
        space = fk.LDG(basis_on(box(shape, count), 2), periodic=True)
        problem = fk.Problem(space, alpha=1, initial=lambda x: np.sin(2 * np.pi * (x[0] + x[1])))
        slope = space.basis.interpolate(space.gradient(fk.solve(problem, 0.01).u[0])[1])
        exact = (
            2
            * np.pi
            * np.exp(-0.08 * np.pi**2)
            * np.cos(2 * np.pi * np.sum(space.basis.global_coordinates(), 0))
        )
        errors.append(np.sqrt(((slope - exact) ** 2 * space.basis.dx).sum()))
    assert fitted_order([8, 16], errors) > order - 0.15


@pytest.mark.parametrize("alpha", [0.4, 0.8, 1])
@pytest.mark.parametrize("method", [None, fk.Contour(), fk.Adaptive()])
def test_drift_carries_a_wave(alpha, method):
    space = interval(16, 5, periodic=True, diffusivity=0.01, drift=2)
    amplitude = mittag_leffler(alpha, (4j * np.pi - 0.04 * np.pi**2) * 0.3**alpha)
    problem = fk.Problem(space, alpha=alpha, initial=lambda x: 1 + np.cos(2 * np.pi * x[0]))
    solution = fk.solve(problem, 0.3, method, tol=1e-8)
    assert solution.error(lambda x: 1 + (amplitude * np.exp(2j * np.pi * x[0])).real) < 1e-7


@pytest.mark.parametrize("diffusivity", [1e-9, 1e-4, 3e-3, 0.03])
@pytest.mark.parametrize("walls", [{}, {"dirichlet": 0}, {"robin": (1, 0)}, {"periodic": True}])
@pytest.mark.parametrize(("shape", "degree"), [("line", 1), ("line", 4), ("quad", 2), ("tri", 2)])
def test_dominant_drift_is_stable(shape, degree, walls, diffusivity):
    basis = basis_on(jiggled(box(shape, 4)), degree)
    space = fk.LDG(basis, diffusivity=diffusivity, drift=(1, -0.6)[: basis.mesh.dim()], **walls)
    assert eigvals(space.stiffness.toarray(), space.mass.toarray()).real.min() > -1e-6


@pytest.mark.parametrize("shape", ["quad", "tri", "distorted"])
@pytest.mark.parametrize(
    ("size", "origin"), [((1e-9, 1e-9), 0.0), ((50.0, 50.0), 5e6), ((1e4, 3.0), 0.0)]
)
def test_units_and_position_do_not_matter(shape, size, origin):
    unit = jiggled(box("quad", 4)) if shape == "distorted" else box(shape, 4)
    points, results = np.array([[0, 0.3, 0.9, 1.7], [0.1, 1, 0.6, 0.4]]), []
    for scale, shift in ((np.ones(2), 0.0), (np.array(size), origin)):
        basis = basis_on(unit.scaled(scale).translated([shift, shift]), 3)
        space = fk.LDG(basis, periodic=(0,), diffusivity=tuple(scale**2), dirichlet={"bottom": 1})
        kappa = np.sin(2 * np.pi * (basis.global_coordinates()[0] - shift) / scale[0])
        solution = fk.solve(fk.Problem(space, alpha=0.5, kappa=kappa), 1, tol=1e-8)
        results.append(solution.probe(points * scale[:, None] + shift))
        assert solution.stats["path"] == ("tensor" if shape == "quad" else "sparse")
    assert distance(*results) < (1e-7 if size[0] == size[1] or shape == "quad" else 1e-3)


def test_a_form_of_ones_own():
    plain = interval(12, 4, periodic=True)
    space = plain.with_form(lambda u, v, w: w.c * u * v, c=2 + 1j).with_form(
        lambda u, v, w: np.multiply(*jump(w, u, v)) / w.h, over="facets"
    )
    amplitude = mittag_leffler(0.5, -(4 * np.pi**2 + 2 + 1j) * 0.001**0.5)
    solution = fk.solve(
        fk.Problem(space, alpha=0.5, initial=lambda x: np.sin(2 * np.pi * x[0])), 0.001
    )
    assert solution.error(lambda x: amplitude * np.sin(2 * np.pi * x[0])) < 2e-6
    assert not np.iscomplexobj(plain.stiffness)
    robin = interval(robin={"left": (2, 0)}).stiffness
    assert (
        abs(interval().with_form(fk.forms.mass, over="left", weight=2).stiffness - robin).max()
        < 1e-12
    )


@pytest.mark.parametrize("method", [None, fk.Contour(), fk.Adaptive(), fk.L1(400), fk.L2(100)])
def test_operator_on_continuous_elements_with_drift(method):
    basis = skfem.Basis(box("tri", (24, 2)), skfem.ElementTriP2())
    stiffness = skfem.asm(lambda u, v, w: dot(grad(u), grad(v)) - 2 * grad(u)[0] * v, basis)
    fixed = basis.get_dofs(lambda x: x[0] % 1 == 0)

    def exact(x, t):
        return relaxation(0.7, np.pi**2 + 1, t) * np.exp(-x[0] - t) * np.sin(np.pi * x[0])

    space = fk.Operator(basis, stiffness, fixed)
    solution = fk.solve(
        fk.Problem(space, alpha=0.7, kappa=1, initial=lambda x: exact(x, 0)), 0.1, method
    )
    assert solution.error(exact) < 1e-4
    assert not solution.u[:, fixed.flatten()].any()


@pytest.mark.parametrize("element", [skfem.ElementLineHermite(), skfem.ElementLinePp(3)])
def test_operator_on_unusual_elements(element):
    basis = skfem.Basis(box("line", 16, 0.3), element)
    space = fk.Operator(basis, skfem.asm(lambda u, v, w: dot(grad(u), grad(v)), basis))
    solution = fk.solve(fk.Problem(space, alpha=0.5, initial=lambda x: np.cos(np.pi * x[0])), 1)
    points = np.array([0.1, 0.4, 0.7, 0.8])
    assert np.allclose(
        solution.probe(points), relaxation(0.5, np.pi**2, 1) * np.cos(np.pi * points), atol=1e-6
    )


@pytest.mark.parametrize("sigma", [(1, 0), (0.7, 0.2)])
def test_gauss_radau_projection_meets_its_definition(sigma):
    def field(x):
        return np.sin(2 * np.pi * x[0] + 0.3) * np.exp(np.cos(2 * np.pi * x[1]) / 4)

    basis = basis_on(shuffled(box("quad", (7, 8), 0.4)), 2)
    fine = skfem.Basis(basis.mesh, basis.elem, intorder=14)
    u = fk.LDG(basis, sigma, True).gauss_radau(field)
    low = [index for index, mode in enumerate(basis.elem.modes) if max(mode) < 2]
    assert np.allclose(
        *(each[basis.element_dofs[low]] for each in (u, fine.project(field))), atol=1e-11
    )

    first, second = fk.facet_pairs(fine, True)
    normal = np.asarray(first.normals)
    share = 0.5 + np.tensordot(np.array(sigma) - 0.5, normal, 1)
    gap = (
        share * first.interpolate(u)
        + (1 - share) * second.interpolate(u)
        - field(first.global_coordinates())
    )
    assert np.allclose(gap @ (first.W * first.X ** [[0], [1]]).T, 0, atol=1e-11)

    corner = np.array([np.unique(basis.mesh.p[0])[2], np.unique(basis.mesh.p[1])[3]])
    around = corner[:, None] + 1e-11 * np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    weights = np.outer([sigma[0], 1 - sigma[0]], [sigma[1], 1 - sigma[1]]).ravel()
    assert weights @ basis.probes(around) @ u == pytest.approx(field(corner), abs=1e-8)


def test_gauss_radau_keeps_the_space_and_knows_its_limits():
    space = interval(4, 2, sigma=0.8, periodic=True)
    u = np.random.default_rng(0).normal(size=space.basis.N)
    assert np.allclose(space.gauss_radau(u), u)
    with pytest.raises(ValueError, match="sigma is 1/2"):
        interval(4, 1, sigma=0.5, periodic=True).gauss_radau(1)
    with pytest.raises(ValueError, match="periodic=True"):
        interval().gauss_radau(1)


@pytest.mark.parametrize("shape", ["quad", "tri"])
@pytest.mark.parametrize("transfer", [1e9, 1e30])
def test_a_huge_robin_coefficient_fixes_the_value(shape, transfer):
    space = fk.LDG(basis_on(box(shape, 4), 2), robin={"left": (transfer, 2 * transfer)})
    steady = fk.solve(fk.Problem(space, alpha=1, source=2), 20)
    assert steady.error(lambda x: 2 + 2 * x[0] - x[0] ** 2) < 1e-6


def test_steady_wall_data_are_read_at_once():
    spaces = [interval(dirichlet=lambda x: value + 0 * x[0]) for value in (1, 2)]  # noqa: B023
    assert fk.solve(fk.Problem(spaces[0], alpha=1), 9).error(1) < 1e-6
