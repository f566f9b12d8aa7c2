"""Warnings are errors here, so each case without ``pytest.warns`` shows that there is none."""

from functools import partial

import numpy as np
import pytest
from meshes import SHAPES, basis_on, box, interval
from scipy.interpolate import CubicSpline, interp1d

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
