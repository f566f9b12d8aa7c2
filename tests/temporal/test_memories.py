import mpmath as mp
import numpy as np
import pytest
from meshes import interval
from references import distance, invert
from scipy.special import gamma

import skfem_fk as fk
from skfem_fk.temporal.stepping.exponentials import Exponentials

MEMORIES = {
    "tempered": (fk.Tempered(0.4, 3), lambda s: (s + 3) ** 0.4 - 3**0.4),
    "barely tempered": (fk.Tempered(0.4, 1e-9), lambda s: (s + 1e-9) ** 0.4 - 1e-9**0.4),
    "fully tempered": (fk.Tempered(0.5, 1e6), lambda s: mp.sqrt(s + 1e6) - 1000),
    "tempered normal": (fk.Tempered(1, 2), lambda s: s),
    "two terms": (fk.MultiTerm([0.3, 1], [2, 0.5]), lambda s: 2 * s**0.3 + s / 2),
    "uniform": (fk.DistributedOrder(lambda alpha: 1), lambda s: (s - 1) / mp.log(s)),
    "window": (
        fk.DistributedOrder(lambda a: 0.3 < a < 0.7),
        lambda s: (s**0.7 - s**0.3) / mp.log(s),
    ),
    "own": (fk.Memory(lambda s: s**0.5 + s**0.8), lambda s: s**0.5 + s**0.8),
    "own with onset": (fk.Memory(lambda s: np.log(1 + s), onset=1), lambda s: mp.log(1 + s)),
}


def wave(x):
    return np.cos(2 * np.pi * x[0])


@pytest.mark.parametrize("name", MEMORIES)
def test_a_mode_follows_the_symbol(name):
    (memory, symbol), plain = MEMORIES[name], interval(1, 0)
    rate = float(memory.symbol(1.0))
    problem = fk.Problem(fk.Operator(plain.basis, rate * plain.mass), memory=memory, initial=1)
    exact = invert(lambda s: symbol(s) / s / (symbol(s) + rate), 0.7)
    assert fk.solve(problem, 0.7, tol=1e-10).u[0, 0] == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("name", MEMORIES)
@pytest.mark.parametrize(
    ("method", "bound"), [(fk.Adaptive(1e-8), 1e-8), (fk.L2(300), 2e-4), (fk.L1(600), 3e-3)]
)
def test_stepping_and_contour_agree(name, method, bound):
    space = interval(4, 2, periodic=True, diffusivity=0.05 * MEMORIES[name][0].symbol(1.0))
    problem = fk.Problem(space, memory=MEMORIES[name][0], kappa=wave, initial=lambda x: 1 + wave(x))
    assert (
        distance(fk.solve(problem, [0.1, 1], method).u, fk.solve(problem, [0.1, 1], tol=1e-10).u)
        < bound
    )


@pytest.mark.parametrize("alpha", [0.01, 0.3, 0.7, 0.99])
@pytest.mark.parametrize("accuracy", [1e-6, 1e-12])
def test_sum_of_exponentials_keeps_its_bound(alpha, accuracy):
    kernel, t = (
        Exponentials(fk.MultiTerm([alpha], [1]), 1e-9, 10, accuracy),
        np.geomspace(1e-9, 10, 500),
    )
    values = np.exp(-np.outer(t, kernel.rates)) @ kernel.weights
    assert np.abs(values * t**alpha * gamma(1 - alpha) - 1).max() < accuracy


def test_a_symbol_with_a_pole_can_be_stepped():
    problem = fk.Problem(interval(), memory=fk.Memory(lambda s: s + s / (s + 1)), source=1)
    for method in None, fk.Adaptive(), fk.L2(900, grading=2):
        assert fk.solve(problem, 1, method).u[0, 0] == pytest.approx(0.5 + (1 - np.exp(-2)) / 4)


@pytest.mark.parametrize("rate", [0.5, 1e-3, 1e-9])
def test_a_weak_pole_before_the_onset_is_seen(rate):
    def symbol(s):
        return s * (1 + 5 / (s + 1) + rate / (s + rate))

    with pytest.raises(ValueError, match="is too large: symbol has a cut or a pole"):
        fk.Memory(symbol, onset=1)


def test_a_slow_pole_gives_a_long_tail():
    memory = fk.Memory(lambda s: s * (1 + 5 / (s + 1) + 1e-3 / (s + 1e-3)), onset=1e-3)
    solution = fk.solve(fk.Problem(interval(dirichlet=0), memory=memory, initial=1), 30)
    assert solution.probe(0.5)[0, 0] == pytest.approx(1.21447e-4, rel=1e-5)


def test_a_symbol_is_asked_only_where_the_run_needs_it():
    asked = []
    memory = fk.Memory(lambda s: asked.append(np.abs(s).ravel()) or s**0.8)
    asked.clear()
    fk.solve(fk.Problem(interval(drift=3, dirichlet=0), memory=memory, initial=1), [0.1, 1])
    assert len(np.concatenate(asked)) < 10_000
    assert np.concatenate(asked).max() <= 1e6


def test_a_symbol_that_overflows_is_refused_by_name():
    memory = fk.Memory(lambda s: np.where(np.abs(s) < 2e6, s**0.5, np.nan))
    problem = fk.Problem(interval(dirichlet=0), memory=memory, initial=1)
    assert fk.solve(problem, 1).stats["error"] < 1e-6
    with pytest.raises(ValueError, match="memory: its symbol returned NaN at s = "):
        fk.solve(problem, 1e-9)
