"""What Contour and Adaptive both promise, and the choice between them."""

import numpy as np
import pytest
from meshes import basis_on, box, interval
from references import distance, mittag_leffler
from scipy.special import erf

import skfem_fk as fk

SPACE = interval(periodic=True)
CONTROLLED = pytest.mark.parametrize("method", [fk.Contour(), fk.Adaptive()])


def wave(x):
    return np.cos(2 * np.pi * x[0])


@CONTROLLED
@pytest.mark.parametrize("kappa", [20, 2000, -3, 5 + 30j])
def test_constant_source_with_its_pole(method, kappa):
    solution = fk.solve(fk.Problem(SPACE, alpha=0.5, kappa=kappa, source=1), 1, method, tol=1e-9)
    assert solution.u[0, 0] == pytest.approx(
        erf(np.sqrt(kappa + 0j)) / np.sqrt(kappa + 0j), rel=1e-9
    )
    assert solution.stats["error"] <= 1e-9


@pytest.mark.parametrize(
    "space", [SPACE, fk.LDG(basis_on(box("quad", 8), 2)), fk.LDG(basis_on(box("tri", 8), 2))]
)
@pytest.mark.parametrize("kappa", [lambda x: 2000 * (x[0] > 0.5), lambda x: 20j * wave(x) - x[0]])
def test_methods_agree_on_stiff_and_imaginary_kappa(space, kappa):
    problem = fk.Problem(
        space, alpha=0.7, kappa=kappa, initial=lambda x: 1 + 1j * x[0], source=wave
    )
    contour, stepped = (
        fk.solve(problem, [0.3, 1], m) for m in (fk.Contour(1e-8), fk.Adaptive(1e-4))
    )
    assert distance(stepped.u, contour.u) < 1e-4


@CONTROLLED
def test_a_tolerance_below_rounding_warns_with_the_error_reached(method):
    with pytest.warns(fk.AccuracyWarning, match=r"reached an error of about \d"):
        solution = fk.solve(
            fk.Problem(SPACE, alpha=0.5, kappa=wave, initial=1), 1, method, tol=1e-17
        )
    assert 1e-17 < solution.stats["error"] < 1e-10


@CONTROLLED
@pytest.mark.parametrize("cells", [8, 80])
@pytest.mark.parametrize("rate", [6, 6 + 3j])
def test_an_operator_that_makes_u_grow(method, cells, rate):
    plain = interval(cells, 2)
    problem = fk.Problem(
        fk.Operator(plain.basis, plain.stiffness - rate * plain.mass), alpha=0.6, initial=1
    )
    assert fk.solve(problem, 1, method).u[0, 0] == pytest.approx(
        mittag_leffler(0.6, rate), rel=1e-6
    )


def test_a_negative_robin_coefficient_grows():
    space = interval(8, 6, robin=(-2 * np.tanh(1), 0))
    problem = fk.Problem(space, alpha=0.5, initial=lambda x: np.cosh(2 * x[0] - 1))
    assert fk.solve(problem, 1).probe([0.5])[0, 0] == pytest.approx(
        mittag_leffler(0.5, 4).real, rel=1e-6
    )


@pytest.mark.parametrize("method", [None, fk.Contour(), fk.Adaptive(), fk.L1(5), fk.L2(5)])
def test_nothing_to_do(method):
    assert not fk.solve(fk.Problem(SPACE, alpha=0.5, kappa=0.1), [0, 1], method).u.any()
    assert fk.solve(fk.Problem(SPACE, alpha=0.5, initial=2), 0, method).u[0, 0] == pytest.approx(2)
