"""Warnings are errors here, so each case without ``pytest.warns`` shows that there is none."""

from functools import partial

import numpy as np
import pytest
import skfem
from meshes import SHAPES, basis_on, box, interval
from scipy.interpolate import CubicSpline, UnivariateSpline, interp1d, make_interp_spline
from scipy.sparse import diags
from skfem.models import laplace

import skfem_fk as fk

KNOTS = np.linspace(0, 5, 6)
TABLES = [
    interp1d(KNOTS, 1 + KNOTS),
    CubicSpline(KNOTS, 1 + KNOTS),
    np.poly1d([1, 1]),
    np.polynomial.Polynomial([1, 1]),
    partial(np.interp, xp=KNOTS, fp=1 + KNOTS),
]
SQUARE = basis_on(box("quad", 3), 1)


def bump(x):
    return np.exp(-8 * ((x - 0.4) ** 2).sum(axis=0))


@pytest.mark.parametrize("table", TABLES)
def test_a_table_on_an_end_point(table):
    for walls in ({"dirichlet": table}, {"robin": {"right": (1, table)}}):
        with pytest.warns(fk.AccuracyWarning, match=r"lambda x, t: table\(t\)"):
            interval(**walls)
    space = interval(diffusivity=table, dirichlet=lambda x: table(x))
    assert fk.solve(fk.Problem(space, alpha=1, initial=table), 0).probe([0.5]) == pytest.approx(1.5)


def test_the_advice_for_a_table_gives_the_value_in_time():
    space = interval(dirichlet=lambda x, t: TABLES[1](t))
    solution = fk.solve(fk.Problem(space, alpha=1, initial=1, source=1), 3)
    assert solution.probe([0.3]) == pytest.approx(4)


@pytest.mark.parametrize(
    "build",
    [
        lambda: interval(diffusivity=lambda u: 1 + u**2),
        lambda: fk.LDG(SQUARE, diffusivity=lambda T: 1 + T**2),
        lambda: interval(neumann={"right": lambda u: -10 * u**2}),
        lambda: interval(neumann={"right": lambda x, u: -10 * u**2}).gradient(np.zeros(32), 1),
        lambda: interval(dirichlet=lambda time: np.sin(time)),
        lambda: fk.Problem(interval(), alpha=1, source=lambda c: c * (1 - c)),
    ],
)
def test_a_function_of_the_solution(build):
    with pytest.warns(fk.AccuracyWarning, match="Write lambda u, x, t"):
        build()


@pytest.mark.parametrize(
    "field",
    [lambda r: 1 + r**2, lambda p: 1 + p, lambda pts: 2, lambda u: 1 + u[0], lambda x, u=1: u + x],
)
def test_the_position_may_have_any_name(field):
    interval(diffusivity=field, dirichlet=field)


@pytest.mark.parametrize("weight", [lambda x, t: 1, lambda u, x: 1, lambda t: 1])
def test_refusals_say_what_is_not_supported(weight):
    with pytest.raises(TypeError, match="Dependence on u or t is not supported"):
        interval(weight=weight)


@pytest.mark.parametrize("diffusivity", [lambda x, u, t: 1, lambda u, x: 1, lambda t: 1])
def test_refusals_give_the_spellings(diffusivity):
    with pytest.raises(TypeError, match=r"f\(x\) or f\(x, t\) or f\(u, x, t\)"):
        interval(diffusivity=diffusivity)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [1, 2])
def test_values_at_the_nodes_are_not_modes(shape, degree):
    basis = basis_on(box(shape, 4), degree)
    for values in (bump(basis.doflocs), 1j * np.cos(3 * basis.doflocs[0]), basis.ones()):
        with pytest.warns(fk.AccuracyWarning, match="values at points"):
            fk.Problem(fk.LDG(basis), alpha=1, initial=values)


def test_an_image_is_not_modes():
    space, x = fk.LDG(basis_on(box("quad", 8), 2)), np.mgrid[0:1:24j, 0:1:24j]
    for image in (bump(x), bump(x) > 0.5, np.random.default_rng(0).random((24, 24))):
        with pytest.warns(fk.AccuracyWarning, match="values at points"):
            fk.Problem(space, alpha=1, initial=image.ravel())


@pytest.mark.parametrize("shape", ["line", "tri", "quad"])
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cells", [1, 2, 7])
def test_true_coefficients_pass_however_rough(shape, degree, cells):
    space = fk.LDG(basis_on(box(shape, cells), degree))
    for function in (
        lambda x: x.prod(axis=0),
        lambda x: 1.0 * (x[0] > 0.45),
        lambda x: 1.0 * (x[0] > 0.96),
        lambda x: np.exp(30 * x[0]),
        lambda x: bump(x) ** 40,
        lambda x: np.cos(7 * np.pi * x[0]),
    ):
        solution = fk.solve(fk.Problem(space, alpha=1, initial=space.basis.project(function)), 0)
        fk.Problem(space, alpha=1, initial=solution.u[-1])


KELVIN, CONDUCTIVITY = np.linspace(0, 1000, 6), np.linspace(10, 30, 6)


@pytest.mark.parametrize(
    "table",
    [
        interp1d(KELVIN, CONDUCTIVITY),
        CubicSpline(KELVIN + 300, CONDUCTIVITY),
        UnivariateSpline(KELVIN, CONDUCTIVITY),
        make_interp_spline(KELVIN, CONDUCTIVITY),
        np.polynomial.Polynomial.fit(KELVIN, CONDUCTIVITY, 1),
        partial(np.interp, xp=KELVIN + 300, fp=CONDUCTIVITY),
    ],
)
def test_a_table_that_was_not_made_for_the_mesh(table):
    for build in (
        lambda: interval(diffusivity=table),
        lambda: fk.LDG(SQUARE, diffusivity=table),
        lambda: fk.Problem(interval(), alpha=1, source=table),
    ):
        with pytest.warns(fk.AccuracyWarning, match=r"lambda u, x, t: table\(u\)"):
            build()
    interval(diffusivity=lambda x: table(x[0]))
    fk.LDG(basis_on(skfem.MeshLine(KELVIN), 1), diffusivity=table)


def test_the_advice_for_a_table_of_temperatures():
    table = interp1d(KELVIN, CONDUCTIVITY)
    space = interval(diffusivity=lambda u, x, t: table(u), dirichlet={"right": 400})
    solution = fk.solve(fk.Problem(space, alpha=1, initial=400, source=1e4), 100, tol=1e-4)
    # Kirchhoff's transform 10 u + u² / 100 rises by 5000 from the wall.
    assert solution.probe(0) == pytest.approx(np.sqrt(500**2 + 1060000) - 500, rel=1e-4)


NODAL = [
    skfem.Basis(box("line", 16), skfem.ElementLineP1()),
    skfem.Basis(box("line", 16, 0.5), skfem.ElementLineP2()),
    skfem.Basis(box("tri", 6), skfem.ElementTriP1()),
    skfem.Basis(box("quad", 6, 0.5), skfem.ElementQuad2()),
]


@pytest.mark.parametrize("basis", NODAL)
@pytest.mark.parametrize("density", [lambda x: 1 + 0 * x[0], lambda x: 7800 * (1 + x[0] / 2)])
def test_a_lumped_mass_is_no_field(basis, density):
    lumped = skfem.LinearForm(lambda v, w: density(w.x) * v).assemble(basis)
    with pytest.warns(fk.AccuracyWarning, match=r"lumped mass.*diags"):
        fk.Operator(basis, laplace.assemble(basis), mass=lumped)


@pytest.mark.parametrize("basis", NODAL)
def test_a_field_is_no_lumped_mass(basis):
    x, noise = basis.doflocs, np.random.default_rng(0).uniform(1, 2, basis.N)
    for field in (basis.ones(), x[0] + 0.01, np.exp(9 * x[0]), bump(x), 1 + (x[0] > 0.4), noise):
        fk.Operator(basis, laplace.assemble(basis), mass=field)


def test_the_advice_for_a_lumped_mass():
    basis = NODAL[1]
    lumped = skfem.LinearForm(lambda v, w: v).assemble(basis)
    space = fk.Operator(basis, laplace.assemble(basis), basis.get_dofs(), mass=diags(lumped))
    solution = fk.solve(fk.Problem(space, alpha=1, initial=lambda x: np.sin(np.pi * x[0])), 0.1)
    assert solution.probe(0.5) == pytest.approx(np.exp(-(np.pi**2) / 10), rel=1e-3)


def first_row(u, x, t):
    return 1 + u[0] ** 2 + 0 * x[0]


def test_a_row_of_u_is_no_species():
    for options in {"diffusivity": first_row}, {"neumann": {"left": lambda u, x, t: -u[0]}}:
        with pytest.raises(ValueError, match=r"spaces\['c'\] reads u\[0\].*u\['name'\]"):
            fk.Species({"T": interval(), "c": interval(**options)})
    with pytest.warns(fk.AccuracyWarning, match=r"diffusivity reads u\[0\]"):
        fk.Problem(interval(diffusivity=first_row), alpha=1)
    with pytest.warns(fk.AccuracyWarning, match=r"reaction reads u\[0\]"):
        fk.Problem(interval(), alpha=1, reaction=first_row)


def test_indexing_that_means_what_it_does_passes():
    def by_loop(u, x, t):
        return np.array([1 + u[cell] ** 2 for cell in range(len(u))])

    def by_mask(u, x, t):
        values = np.ones(u.shape)
        values[u > 0] += u[u > 0]
        return values

    wall = interval(neumann={"left": lambda u, x, t: -u[0, 0]})
    spaces = {"a": wall, "b": interval(diffusivity=by_loop), "c": interval(diffusivity=by_mask)}
    fk.Problem(fk.Species(spaces), alpha=1, reaction=lambda u, x, t: (u[1], u[0], u[0]))
    fk.Problem(wall, alpha=1)
