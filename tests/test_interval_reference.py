"""Hold the reference solver of `test_combinations.py` against closed forms."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from interval_reference import (
    Equation,
    ImmobileZone,
    PowerLaw,
    by_inversion,
    by_steps,
    solve,
    survival_and_moment,
)
from references import invert, relaxation
from scipy.special import betainc, gamma

ALPHA, T = 0.7, 0.5
POWER_LAW, NO_MEMORY = PowerLaw(lambda x: ALPHA + 0 * x), ImmobileZone(rate=1, capacity=0)
X, K = np.array([0.1, 0.43, 0.93]), np.pi / 2
METHODS = [(by_inversion, 1e-10), (by_steps, 1e-5)]


def mode(x):
    """The slowest mode between an absorbing and a reflecting wall."""
    return np.sin(K * x)


def values(equation, method=None):
    return solve(equation, (T,), method).probe(X)[0, 0]


@pytest.mark.parametrize(("method", "rel"), METHODS)
@pytest.mark.parametrize("forward", [False, True])
def test_a_mode_decays_by_mittag_leffler(forward, method, rel):
    equation = Equation(POWER_LAW, mode, lambda x: 0.4 + 0 * x, diffusivity=0.6, forward=forward)
    equation = replace(equation, capacity=lambda x: 2 + 0 * x)
    result, rate = solve(equation, (T,), method), 0.6 * K**2 / 2
    amplitude = np.exp(-0.4 * T) * relaxation(ALPHA, rate, T)
    assert result.probe(X)[0, 0] == pytest.approx(amplitude * mode(X), rel=rel)
    assert result.flux() == pytest.approx(0.6 * K * amplitude, rel=rel)
    if forward:
        mobile = np.exp(-0.4 * T) * invert(lambda s: 1 / (s**ALPHA + rate), T)
        assert result.outflow() == pytest.approx(0.6 * K * mobile, rel=rel)


def test_survival_with_resetting():
    """Without a reset, the transform is (1 − c(x)) / s; the renewal equation adds the rest."""
    rate, x = 1.5, 0.43

    def survival(z):
        s = z + rate
        q = s ** (ALPHA / 2)
        from_x, from_anywhere = 1 - mp.cosh(q * (1 - x)) / mp.cosh(q), 1 - mp.tanh(q) / q
        return from_x / (s - rate * from_anywhere)

    found = values(Equation(POWER_LAW, np.ones_like, reset_rate=rate))[1]
    assert found == pytest.approx(invert(survival, T), rel=1e-10)


def test_an_aged_path_rests_by_the_arcsine_law():
    """On the absorbing wall, only those paths are alive that have not moved."""
    resting = solve(Equation(POWER_LAW, np.ones_like, age=0.8), (T,)).probe([0.0])
    assert resting == pytest.approx(betainc(ALPHA, 1 - ALPHA, 0.8 / (0.8 + T)), rel=1e-9)


def test_a_constant_potential_accumulates_the_time():
    equation = Equation(POWER_LAW, mode, kappa=lambda x: 3 + 0 * x)
    survival, moment = survival_and_moment(equation, (T,))
    alive = relaxation(ALPHA, K**2, T) * mode(X)
    assert survival.probe(X)[0, 0] == pytest.approx(alive, rel=1e-7)
    assert moment.probe(X)[0, 0] == pytest.approx(3 * T * alive, rel=1e-7)


def test_the_steady_state_across_a_membrane():
    equation = Equation(NO_MEMORY, np.zeros_like, diffusivity=50, permeability=80, influx=(3, 0))
    assert values(equation) == pytest.approx(3 * X / 50 + 3 / 80 * (X > 0.5), rel=1e-9)


def test_a_diffusivity_in_time_changes_the_clock():
    equation = Equation(NO_MEMORY, mode, diffusivity=lambda u, x, t: 0.6 + t)
    assert values(equation) == pytest.approx(np.exp(-(K**2) * (0.6 + T / 2) * T) * mode(X), 1e-5)


def test_a_manufactured_nonlinear_solution():
    """u = (1 + t) sin Kx, with D = 1 + u², and a reaction −u² beside what makes it a solution."""

    def reaction(u, x, t):
        exact, slope = (1 + t) * mode(x), (1 + t) * K * np.cos(K * x)
        derivative = t ** (1 - ALPHA) / gamma(2 - ALPHA) * mode(x)
        diffusion = 2 * exact * slope**2 - (1 + exact**2) * K**2 * exact
        return derivative - diffusion + exact**2 - u**2

    equation = Equation(POWER_LAW, mode, diffusivity=lambda u, x, t: 1 + u**2, reaction=reaction)
    assert values(equation) == pytest.approx((1 + T) * mode(X), rel=1e-4)


@pytest.mark.parametrize("memory", [PowerLaw(lambda x: 0.6 + x / 4), ImmobileZone(2, 1.5)])
@pytest.mark.parametrize("more", [{"forward": True}, {"reset_rate": 1.5}], ids=str)
def test_steps_agree_with_the_inversion(memory, more):
    equation = Equation(memory, 0.25, np.square, drift=0.8, influx=(0.5, 2), source=np.cos, **more)
    assert values(equation, by_steps) == pytest.approx(values(equation, by_inversion), rel=1e-5)
