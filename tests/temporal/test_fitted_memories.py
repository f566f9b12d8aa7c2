"""Memories with poles or peaks, whose sum of exponentials is a Gauss rule."""

import mpmath as mp
import numpy as np
import pytest
from meshes import interval
from references import distance, invert
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import skfem_fk as fk
from skfem_fk.core.run import Stepping
from skfem_fk.temporal.stepping.exponentials import Exponentials


def slabs(s, library=np):
    return s * (1 + library.tanh(library.sqrt(4 * s)) / library.sqrt(4 * s))


def truncated(s, beta=0.7, t1=0.01, t2=2):
    def waits(s):
        z = t1 * (s + 1 / mp.mpf(t2))
        return mp.exp(z) * mp.expint(1 + mp.mpf(beta), z)

    return (waits(0) / waits(s) - 1) / t1


ZONES = fk.MultiRate([0.5, 30, 1e6], [1, 0.1, 2])
MEMORIES = {
    "zones": (ZONES, lambda s: s * (1 + 0.5 / (s + 0.5) + 3 / (s + 30) + 2e6 / (s + 1e6))),
    "truncated": (fk.TruncatedPowerLaw(0.7, 0.01, 2), truncated),
    "slabs": (fk.Memory(slabs), lambda s: slabs(s, mp)),
    "cut and pole": (fk.Memory(lambda s: s**0.5 + s / (s + 1)), lambda s: s**0.5 + s / (s + 1)),
}


@pytest.mark.parametrize("name", MEMORIES)
def test_every_method_follows_the_symbol(name):
    (memory, symbol), plain = MEMORIES[name], interval(1, 0)
    problem = fk.Problem(fk.Operator(plain.basis, 2 * plain.mass), memory=memory, initial=1)
    exact = invert(lambda s: symbol(s) / s / (symbol(s) + 2), 0.7)
    methods = [(fk.Contour(1e-10), 1e-10), (fk.Adaptive(1e-8), 1e-8)]
    for method, bound in [*methods, (fk.L2(100, grading=3), 4e-4), (fk.L1(200, grading=2), 5e-3)]:
        assert fk.solve(problem, 0.7, method).u[0, 0] == pytest.approx(exact, rel=bound)


@pytest.mark.parametrize("name", MEMORIES)
def test_the_fit_is_positive_and_holds_on_the_imaginary_axis(name):
    memory, s = MEMORIES[name][0], 1j * np.geomspace(0.1, 1e9, 777)
    kernel = Exponentials(memory, 1e-9, 10, 1e-8)
    assert min(kernel.instant, kernel.weights.min(), kernel.rates.min()) >= 0
    fitted = kernel.instant + 1 / np.add.outer(s, kernel.rates) @ kernel.weights
    assert np.abs(s * fitted / memory.symbol(s) - 1).max() < 1e-11


@pytest.mark.parametrize("given", [(1.5, 0.01, 100), (0.1, 1e-8, 1e8), (1.99, 1, 0.01)])
def test_the_truncated_power_law_keeps_its_digits_in_the_whole_plane(given):
    s = np.outer([1e-12, 0.3, 1e9], np.exp([0, -3.14j])).ravel()
    with mp.workdps(35):
        exact = [complex(truncated(mp.mpc(each), *given)) for each in s]
    assert fk.TruncatedPowerLaw(*given).symbol(s) == pytest.approx(exact, rel=1e-13, abs=0)


@pytest.mark.parametrize("method", [fk.Contour(1e-7), fk.Adaptive(1e-6)])
@pytest.mark.parametrize("walls", [{"dirichlet": 0}, {"periodic": True, "drift": 1}])
def test_an_immobile_zone_is_a_second_unknown(method, walls):
    """With absorbing walls u falls to 1e-13, and a drift moves the poles off the axis."""
    space, times = interval(4, 2, diffusivity=0.1 if "drift" in walls else 1, **walls), [0, 1, 12]
    problem = fk.Problem(space, memory=fk.MultiRate([4], [2]), initial=lambda x: 1 + x[0])
    u = fk.solve(problem, times, method).u
    rates = np.kron(
        [[1, 0], [0, 0]], np.linalg.solve(space.mass.toarray(), space.stiffness.toarray())
    )
    rates += np.kron([[8, -8], [-4, 4]], np.eye(12))
    assert distance(u, [(expm(-t * rates) @ np.tile(u[0], 2))[:12] for t in times]) < method.tol


def test_matrix_diffusion_with_a_reaction():
    """Against the slab's own modes; those left out follow u at once."""
    rates = (np.arange(60) + 0.5) ** 2 * np.pi**2 / 4
    capacities = 1 / (2 * rates)

    def slopes(t, y):
        gains = rates * (y[0] - y[1:])
        return [(3 * y[0] * (1 - y[0]) - capacities @ gains) / (2 - capacities.sum()), *gains]

    exact = solve_ivp(slopes, (0, 2), np.full(61, 0.1), "LSODA", rtol=1e-9, atol=1e-11).y[0, -1]
    data = {"initial": 0.1, "reaction": lambda u, x, t: 3 * u * (1 - u)}
    problem = fk.Problem(interval(1, 0), memory=fk.Memory(slabs), **data)
    assert fk.solve(problem, 2).u[0, 0] == pytest.approx(exact, rel=1e-6)


def test_the_mean_time_of_exit_counts_the_bound_time():
    paths = fk.PathFunctional(interval(2, 2, dirichlet=0), memory=ZONES, potential=1)
    assert paths.at_exit().mean().probe(0.5) == pytest.approx(4.1 / 8)
    with pytest.raises(ValueError, match="infinite"):
        paths.at_exit().laplace(-0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fk.MultiRate([0], [1]), "rates"),
        (lambda: fk.MultiRate([1, 2], [1]), "capacities must be 2"),
        (lambda: fk.MultiRate([1], [-1]), "none negative"),
        (lambda: fk.TruncatedPowerLaw(2, 1, 10), "beta"),
        (lambda: fk.TruncatedPowerLaw(1, 0, 10), "t1"),
        (
            lambda: fk.temporal.History(
                1, [0, 1], memory=fk.Memory(lambda s: 1 - (1 + s) ** -1.001)
            ),
            "sum of exponentials",
        ),
    ],
)
def test_bad_memories_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", [fk.L1(60), fk.Adaptive(1e-4)])
def test_a_checkpoint_keeps_its_fit(method, tmp_path, monkeypatch):
    """Another machine may find other rates."""
    problem = fk.Problem(interval(2, 1, dirichlet=0), memory=fk.Memory(slabs), initial=1)
    advance, path = Stepping.advance, tmp_path / "run.npz"
    whole = fk.solve(problem, 1, method)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Stepping, "advance", lambda run: 1 / int(run.t < 0.4) and advance(run))
        fk.solve(problem, 1, method, checkpoint=fk.Checkpoint(path, every=0))
    monkeypatch.setattr("skfem_fk.temporal.stepping.exponentials._BELL_SPACING", 0.21)
    assert distance(fk.solve(problem, 1, method, checkpoint=path).u, whole.u) < 1e-12
