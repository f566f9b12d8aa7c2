"""Sources that switch, pulse or are singular."""

import numpy as np
import pytest
from meshes import interval
from scipy.special import gamma, gammainc

import skfem_fk as fk

SPACE = interval(2, 1, periodic=True)
BOTH = pytest.mark.parametrize("method", [None, fk.Adaptive()], ids=["default", "steps"])


@pytest.mark.parametrize(("alpha", "tol"), [(0.05, 1e-4), (0.05, 1e-9), (0.5, 1e-4), (1, 1e-9)])
@pytest.mark.parametrize(("on", "off"), [(0.3, 0.5), (0.6137, 0.6167), (0, 0.5)])
@BOTH
def test_a_source_that_is_switched(alpha, tol, on, off, method):
    problem = fk.Problem(
        SPACE, alpha=alpha, kappa=2, initial=0.01, source=lambda x, t: float(on <= t < off)
    )
    times = np.array([0.2, 0.3, 0.5, 0.500001, 0.62, 1])
    first, second = (
        gammainc(alpha, 2 * np.maximum(times - each, 0)) / 2**alpha for each in (on, off)
    )
    solution = fk.solve(problem, times, method, tol=tol)
    assert np.allclose(
        solution.u[:, 0], 0.01 * np.exp(-2 * times) + first - second, rtol=tol, atol=0
    )


@BOTH
def test_short_pulses(method):
    smooth = fk.Problem(SPACE, alpha=1, source=lambda x, t: np.exp(-(((t - 0.4321) / 1e-3) ** 2)))
    assert fk.solve(smooth, 1, method).u[0, 0] == pytest.approx(1e-3 * np.sqrt(np.pi), rel=1e-6)
    hidden = fk.Problem(SPACE, alpha=1, source=lambda x, t: 0.4 < t < 0.400001)
    assert fk.solve(hidden, 1, fk.Adaptive(breakpoints=[0.4, 0.400001])).u[0, 0] == pytest.approx(
        1e-6, rel=1e-6
    )


@pytest.mark.parametrize("delta", [0.2, 0.5, 2.5])
@BOTH
def test_a_source_that_is_singular_or_smooth_at_the_start(delta, method):
    problem = fk.Problem(SPACE, alpha=0.5, source=lambda x, t: t ** (delta - 0.5))
    exact = gamma(delta + 0.5) / gamma(delta + 1) * np.array([0.01, 1]) ** delta
    assert np.allclose(
        fk.solve(problem, [0.01, 1], method, tol=1e-7).u[:, 0], exact, rtol=1e-7, atol=0
    )


@pytest.mark.parametrize("method", [None, fk.Adaptive(), fk.L1(400, 1), fk.L2(400, 1)])
def test_data_that_turn_complex_later(method):
    problem = fk.Problem(
        SPACE,
        alpha=1,
        kappa=lambda x: 1e-9 * x[0],
        source=lambda x, t: 1j * (t - 0.5) if t > 0.5 else 0,
    )
    assert np.allclose(fk.solve(problem, [0.25, 1], method).u[:, 0], [0, 0.125j], atol=1e-3)


@BOTH
def test_an_early_pulse_is_found_however_long_the_run(method):
    problem = fk.Problem(SPACE, alpha=0.5, source=lambda x, t: 5 < t < 6)
    times = np.array([10, 1e4])
    exact = (np.sqrt(times - 5) - np.sqrt(times - 6)) / gamma(1.5)
    assert fk.solve(problem, times, method).u[:, 0] == pytest.approx(exact, rel=1e-6)


def test_a_source_with_much_of_its_mass_before_any_ordinary_step():
    def amount(power):
        problem = fk.Problem(interval(1, 0), alpha=1, source=lambda x, t: t**-power)
        return fk.solve(problem, 1, tol=1e-2).u[0, 0]

    assert amount(0.9) == pytest.approx(10, rel=1e-2)
    with pytest.warns(fk.AccuracyWarning, match="was not met"):
        amount(0.999)


def test_a_singularity_that_floats_cannot_resolve_is_reported():
    problem = fk.Problem(SPACE, alpha=1, source=lambda x, t: (abs(t - 0.3) + 1e-17) ** -0.95)
    with pytest.warns(fk.AccuracyWarning, match="was not met"):
        fk.solve(problem, 1, tol=1e-2)


@BOTH
def test_a_faint_pulse_on_a_smooth_source_is_not_stepped_over(method):
    def source(x, t):
        return 1 + t + 0.01 * np.exp(-(((t - 0.62) / 0.006) ** 2))

    solution = fk.solve(fk.Problem(SPACE, alpha=1, source=source), 1, method)
    assert solution.u[0, 0] == pytest.approx(1.5 + 6e-5 * np.sqrt(np.pi), rel=1e-6)
