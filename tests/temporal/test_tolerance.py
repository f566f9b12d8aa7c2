"""Contour, Adaptive and the choice between them."""

import mpmath as mp
import numpy as np
import pytest
from benchmarks import tolerance_sweep
from meshes import as_operator, basis_on, box, interval
from references import distance, invert, mittag_leffler, relaxation
from scipy.linalg import eigh, expm
from scipy.special import erf, gamma, gammainc
from skfem import MeshLine, MeshTri

import skfem_fk as fk

SPACE = interval(periodic=True)
CONTROLLED = pytest.mark.parametrize("method", [fk.Contour(), fk.Adaptive()])


def wave(x):
    return np.cos(2 * np.pi * x[0])


@pytest.mark.parametrize("alpha", [0.05, 0.6, 1.0])
def test_true_error_is_within_the_tolerance(alpha):
    results = list(tolerance_sweep.sweep([alpha], [1e-6, 1.0, 1e6], [1e-3, 1e-10]))
    assert len(results) > 40
    assert [each for each in results if each[2] != "met"] == []


def test_the_benchmark_to_ten_digits():
    space = fk.LDG(basis_on(box("quad", 64), 2), (1, 0), True)
    problem = fk.Problem(
        space,
        alpha=0.5,
        kappa=lambda x: wave(x) * wave(x[1:]) + np.sin(2 * np.pi * x[1]) / 2,
        initial=lambda x: np.exp(wave(x) * np.sin(2 * np.pi * x[1])),
    )
    assert fk.solve(problem, 1, tol=1e-10).error(0) == pytest.approx(1.244205118, abs=6e-10)
    assert fk.solve(problem, 1, fk.L1(1000, 3)).error(0) == pytest.approx(1.244224716, abs=6e-10)


def test_one_contour_serves_a_range_of_times():
    times = np.geomspace(1e-3, 1, 200)
    solution = fk.solve(
        fk.Problem(interval(8, 8, periodic=True), alpha=0.5, initial=wave), times, tol=1e-8
    )
    assert solution.stats["solves"] < 100
    assert np.allclose(
        solution.probe([0])[::20, 0],
        [relaxation(0.5, 4 * np.pi**2, t) for t in times[::20]],
        rtol=1e-8,
    )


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


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1])
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize(("on", "off"), [(0.3, 0.5), (0.6137, 0.6167), (0, 0.5)])
def test_a_source_that_is_switched(alpha, tol, on, off):
    problem = fk.Problem(
        SPACE, alpha=alpha, kappa=2, initial=0.01, source=lambda x, t: float(on <= t < off)
    )
    times = np.array([0.2, 0.3, 0.5, 0.500001, 0.62, 1])
    first, second = (
        gammainc(alpha, 2 * np.maximum(times - each, 0)) / 2**alpha for each in (on, off)
    )
    solution = fk.solve(problem, times, tol=tol)
    assert np.allclose(
        solution.u[:, 0], 0.01 * np.exp(-2 * times) + first - second, rtol=tol, atol=0
    )
    assert solution.stats["method"] == "Adaptive"


def test_short_pulses():
    smooth = fk.Problem(SPACE, alpha=1, source=lambda x, t: np.exp(-(((t - 0.4321) / 1e-3) ** 2)))
    assert fk.solve(smooth, 1).u[0, 0] == pytest.approx(1e-3 * np.sqrt(np.pi), rel=1e-6)
    hidden = fk.Problem(SPACE, alpha=1, source=lambda x, t: 0.4 < t < 0.400001)
    assert fk.solve(hidden, 1, fk.Adaptive(breakpoints=[0.4, 0.400001])).u[0, 0] == pytest.approx(
        1e-6, rel=1e-6
    )


@pytest.mark.parametrize("delta", [0.2, 0.5, 2.5])
def test_a_source_that_is_singular_or_smooth_at_the_start(delta):
    problem = fk.Problem(SPACE, alpha=0.5, source=lambda x, t: t ** (delta - 0.5))
    exact = gamma(delta + 0.5) / gamma(delta + 1) * np.array([0.01, 1]) ** delta
    assert np.allclose(fk.solve(problem, [0.01, 1], tol=1e-7).u[:, 0], exact, rtol=1e-7, atol=0)


@pytest.mark.parametrize("method", [None, fk.L1(400, 1), fk.L2(400, 1)])
def test_data_that_turn_complex_later(method):
    problem = fk.Problem(
        SPACE,
        alpha=1,
        kappa=lambda x: 1e-9 * x[0],
        source=lambda x, t: 1j * (t - 0.5) if t > 0.5 else 0,
    )
    assert np.allclose(fk.solve(problem, [0.25, 1], method).u[:, 0], [0, 0.125j], atol=1e-3)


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


@CONTROLLED
def test_a_tolerance_below_rounding_warns_with_the_error_reached(method):
    with pytest.warns(fk.AccuracyWarning, match=r"reached an error of about \d"):
        solution = fk.solve(
            fk.Problem(SPACE, alpha=0.5, kappa=wave, initial=1), 1, method, tol=1e-17
        )
    assert 1e-17 < solution.stats["error"] < 1e-10


@pytest.mark.parametrize("method", [None, fk.Contour()])
@pytest.mark.parametrize("user", [False, True])
def test_poles_far_up_the_imaginary_axis_are_not_missed(method, user):
    space = interval(6, 5, periodic=True, diffusivity=1e-3, drift=15)
    problem = fk.Problem(
        as_operator(space) if user else space, alpha=1, initial=lambda x: 1 + wave(x)
    )
    solution = fk.solve(problem, 0.5, method, tol=1e-4)
    assert solution.error(lambda x: 1 - np.exp(-0.002 * np.pi**2) * wave(x)) < 1e-3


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


def test_wall_data_through_the_contour():
    solution = fk.solve(
        fk.Problem(interval(8, 5, dirichlet={"right": 2}), alpha=0.5, kappa=3), 1, tol=1e-9
    )
    exact = invert(lambda z: 2 / z / mp.cosh((z + 3) ** 0.25), 1)
    assert solution.probe([0])[0, 0] == pytest.approx(exact, rel=1e-8)
    assert solution.stats["method"] == "Contour"


@pytest.mark.parametrize("method", [None, fk.Contour(), fk.Adaptive(), fk.L1(5), fk.L2(5)])
def test_nothing_to_do(method):
    assert not fk.solve(fk.Problem(SPACE, alpha=0.5, kappa=0.1), [0, 1], method).u.any()
    assert fk.solve(fk.Problem(SPACE, alpha=0.5, initial=2), 0, method).u[0, 0] == pytest.approx(2)


def test_an_early_pulse_is_found_however_long_the_run():
    problem = fk.Problem(SPACE, alpha=0.5, source=lambda x, t: 5 < t < 6)
    times = np.array([10, 1e4])
    exact = (np.sqrt(times - 5) - np.sqrt(times - 6)) / gamma(1.5)
    assert fk.solve(problem, times).u[:, 0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(("drift", "end"), [(200, 1e4), (20, 1e6)])
def test_a_drift_for_a_very_long_time(drift, end):
    problem = fk.Problem(interval(periodic=True, drift=drift), alpha=1, initial=lambda x: x[0])
    assert fk.solve(problem, end).error(0.5) < 1e-6


@pytest.mark.parametrize("method", [None, fk.L2(300, 1)])
@pytest.mark.parametrize("transfer", [1e-5, 1e-9, 1e-12])
def test_a_leak_that_drowns_in_rounding_is_reported(method, transfer):
    problem = fk.Problem(interval(50, robin={"left": (transfer, 0)}), alpha=1, initial=1)
    if transfer == 1e-5:
        assert fk.solve(problem, 1 / transfer, method).error(1 / np.e) < 1e-5
    else:
        assert fk.solve(problem, 1, method).error(1) < 1e-6
        with pytest.warns(fk.AccuracyWarning) as warned:
            fk.solve(problem, 1 / transfer, method)
        assert "Rounding in the stiffness" in str(warned[0].message)


def test_a_subspace_that_fills_up_within_one_solve():
    swirl = [lambda x: np.sin(2 * np.pi * x[0])] * 2
    basis = basis_on(MeshTri().refined(2), 2)
    space = fk.LDG(basis, diffusivity=0.01, drift=swirl, dirichlet=0)
    problem = fk.Problem(space, alpha=1, initial=lambda x: 1 + np.sin(5 * x[0]))
    u = fk.solve(problem, [0, 0.1, 0.9, 1.3]).u
    rates = np.linalg.solve(space.mass.toarray(), space.stiffness.toarray())
    assert distance(u[-1], expm(-1.3 * rates) @ u[0]) < 1e-6


def test_rounding_on_a_very_thin_strip_of_triangles_is_reported():
    def decayed(length):
        mesh = MeshTri.init_tensor(np.linspace(0, length, 11), np.linspace(0, 1, 4))
        problem = fk.Problem(
            fk.LDG(basis_on(mesh, 3)), alpha=1, initial=lambda x: wave(x / 2 / length)
        )
        return fk.solve(problem, 0.1 * length**2, fk.Contour(1e-3)).probe([0, 0.5])[0, 0]

    assert decayed(1e3) == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-4)
    with pytest.warns(fk.AccuracyWarning, match="Rounding in the stiffness"):
        decayed(1e6)


@pytest.mark.parametrize(
    "x",
    [
        np.linspace(0, 1, 201) ** 6,
        1 - np.linspace(1, 0, 101) ** 6,
        0.5 + np.linspace(-1, 1, 201) ** 5 / 2,
    ],
    ids=["left", "right", "middle"],
)
def test_a_mesh_that_is_graded_to_one_point_keeps_its_digits(x):
    problem = fk.Problem(fk.LDG(basis_on(MeshLine(x), 4)), alpha=0.5, initial=lambda x: wave(x / 2))
    solution = fk.solve(problem, 1, fk.Contour())
    assert solution.error(lambda x: relaxation(0.5, np.pi**2, 1) * wave(x / 2)) < 1e-7


def test_a_leak_that_drowns_in_rounding_is_reported_with_an_added_form():
    space = interval(50, robin={"left": (1e-12, 0)}).with_form(fk.forms.mass, weight=0.0)
    with pytest.warns(fk.AccuracyWarning, match="Rounding in the stiffness"):
        fk.solve(fk.Problem(space, alpha=1, initial=1), 1e12, fk.L1(5))
