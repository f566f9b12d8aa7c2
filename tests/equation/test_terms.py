"""Sums of derivatives in time: waves, damping and viscosity."""

import mpmath as mp
import numpy as np
import pytest
import skfem
from meshes import box, interval
from random_sums import random_case
from references import distance, invert

import skfem_fk as fk

ROD = interval(8, 6, dirichlet=0)
NODAL = fk.Continuous(skfem.Basis(box("line", 128), skfem.ElementLineP2()), dirichlet=0)


def sine(x):
    return np.sin(np.pi * x[0])


def middle(space, t, method=None, **options):
    problem = fk.Problem(space, **{"initial": sine, **options})
    return fk.solve(problem, t, method, tol=1e-8).probe(0.5).item()


def series(order, second, z):
    """The Mittag-Leffler function of two parameters."""
    with mp.workdps(60):
        return float(mp.nsum(lambda k: mp.mpf(z) ** k * mp.rgamma(order * k + second), [0, 300]))


@pytest.mark.parametrize("space", [ROD, NODAL], ids=["LDG", "Continuous"])
@pytest.mark.parametrize(
    ("alpha", "speed", "t", "value"),
    [(1.5, 1, 1, -0.067993648), (1.5, 1, 5, 0.023014971), (1.8, 0, 5, 0.01334575), (2, 1, 3, -1)],
)
def test_a_mode_swings_as_mittag_leffler_functions_do(space, alpha, speed, t, value):
    z = -(np.pi**2) * t**alpha
    assert series(alpha, 1, z) + speed * t * series(alpha, 2, z) == pytest.approx(value, abs=1e-8)
    found = middle(space, t, alpha=alpha, velocity=lambda x: speed * sine(x))
    assert found == pytest.approx(value, abs=2e-8)


@pytest.mark.parametrize("space", [ROD, NODAL], ids=["LDG", "Continuous"])
@pytest.mark.parametrize(("top", "low", "value"), [(2, 0.3, -0.738850329), (0.8, 0.4, 0.092373047)])
def test_a_stiffness_matrix_is_a_coefficient(space, top, low, value):
    found = middle(space, 1, terms={top: 1, low: 0.1 * space.stiffness})
    assert found == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_sum_meets_tol(seed):
    case, tol = random_case(seed), [1e-4, 1e-6, 1e-8][seed % 3]
    assert case.errors(fk.solve(case.problem, case.times, tol=tol).u).max() < tol


def test_one_term_is_the_equation_with_that_memory():
    memory, options = fk.Tempered(0.4, 2), {"initial": 1, "source": lambda x, t: x[0] * t}
    space = interval(dirichlet={"left": 2}, drift=1)
    alone = fk.solve(fk.Problem(space, memory=memory, **options), [0.1, 2], tol=1e-9)
    summed = fk.solve(fk.Problem(space, terms={memory: 1}, **options), [0.1, 2], tol=1e-9)
    assert distance(summed.u, alone.u) < 1e-8


def test_a_front_of_an_undamped_wave_arrives_on_time():
    def bump(x):
        return np.exp(-400 * (x - 0.5) ** 2)

    space, x = interval(40, 5, periodic=True), np.linspace(0, 1, 21)
    wave = fk.solve(fk.Problem(space, alpha=2, initial=lambda x: bump(x[0])), 2.25)
    assert wave.probe(x)[0] == pytest.approx((bump(x - 0.25) + bump(x + 0.25)) / 2, abs=1e-4)


def test_a_free_body_drifts_with_its_velocity():
    problem = fk.Problem(interval(), alpha=1.6, initial=lambda x: x[0], velocity=2)
    assert fk.solve(problem, [1, 100]).integrate() == pytest.approx([2.5, 200.5], rel=1e-6)


def test_dirichlet_data_hold_beside_a_matrix():
    """With u = 1 on both walls, 1 − u is a mode that decays."""
    space = fk.Continuous(NODAL.basis, dirichlet=1)
    terms = {0.8: 1, 0.4: 0.1 * space.stiffness}
    found = middle(space, 1, terms=terms, initial=lambda x: 1 - sine(x))
    assert found == pytest.approx(1 - 0.092373047, abs=2e-8)


def test_a_value_may_differ_by_species():
    pair = fk.Species({"wave": ROD, "heat": ROD})
    terms = {1.8: {"wave": 1, "heat": 0}, 0.5: {"wave": 0, "heat": 1}}
    solution = fk.solve(fk.Problem(pair, terms=terms, initial=sine), 5, tol=1e-8)
    assert solution["wave"].probe(0.5).item() == pytest.approx(0.01334575, abs=1e-8)
    heat = invert(lambda z: z**-0.5 / (z**0.5 + mp.pi**2), 5)
    assert solution["heat"].probe(0.5).item() == pytest.approx(heat, abs=1e-8)


def test_a_field_multiplies_the_own_mass_of_an_operator():
    operator = fk.Operator(ROD.basis, 3 * ROD.stiffness, mass=1.5 * ROD.mass)
    assert middle(operator, 5, terms={1.8: 2}) == pytest.approx(0.01334575, abs=1e-8)


def test_mesh_tol_refines_for_a_wave():
    problem = fk.Problem(interval(2, 2, dirichlet=0), alpha=1.8, initial=sine)
    solution = fk.solve(problem, 5, mesh_tol=1e-4)
    assert solution.error(lambda x: 0.01334575 * sine(x)).item() < 1e-4 * 0.01334575


def test_a_sum_that_has_decayed_below_rounding_says_so():
    with pytest.warns(fk.AccuracyWarning, match="was not met"):
        fk.solve(fk.Problem(ROD, terms={1: 1}, initial=sine), 5)


WAVE = fk.Problem(ROD, alpha=1.5, initial=sine)
VISCOUS = {1: 1, 0.5: ROD.stiffness}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alpha": 1.5, "kappa": 1}, "kappa is about paths"),
        ({"terms": {0.5: 1}, "forward": True}, "forward is about paths"),
        ({"alpha": 2, "reset": (1, 1)}, "reset is about paths"),
        ({"alpha": 2, "age": 1}, "age is about paths"),
        ({"alpha": 1, "velocity": 1}, "velocity .* order above 1"),
        ({"alpha": 1, "terms": {2: 1}}, "only one of"),
        ({"alpha": lambda x: 1 + x[0]}, "alpha"),
        ({"terms": {0: 1}}, "with_form"),
        ({"terms": {2.5: 1}}, r"\(0, 2\]"),
        ({"terms": {"u": 1}}, "a key is an order"),
        ({"terms": {}}, "terms must be a dict"),
        ({"terms": {2: 0}}, "all zero"),
        ({"terms": {2: NODAL.mass}}, r"terms\[2\] has shape"),
        ({"terms": {2: np.nan}}, r"terms\[2\]"),
        ({"terms": {2: lambda x, t: t}}, r"terms\[2\]"),
    ],
)
def test_a_mistake_in_the_statement_is_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fk.Problem(ROD, **options)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: fk.solve(WAVE, 1, fk.L1(10)), "CQ"),
        (lambda: fk.solve(WAVE, 1, fk.Adaptive()), "CQ"),
        (lambda: middle(ROD, 1, alpha=1.5, reaction=lambda u, x, t: -(u**3)), "CQ"),
        (lambda: middle(ROD, 1, terms={2: 1, 1: -1}), "negative.*CQ"),
        (lambda: middle(ROD, 1, terms={2: lambda x: x[0] > 0.5, 1: 1}), "vanishes.*CQ"),
        (lambda: fk.PathFunctional(ROD, alpha=1.5), "alpha"),
        (lambda: fk.Problem(interval(8, 6, dirichlet=1), terms=VISCOUS), "dirichlet"),
        (lambda: fk.solve(fk.Problem(ROD, terms=VISCOUS), 1, mesh_tol=0.01), "one mesh"),
        (lambda: fk.solve(fk.Problem(ROD, terms=VISCOUS), 1).flux("left"), "matrix"),
    ],
)
def test_what_a_sum_cannot_do_is_refused(mistake, words):
    with pytest.raises(ValueError, match=words):
        mistake()
