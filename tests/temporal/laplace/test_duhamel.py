"""Data that depend on time are solved on a contour."""

import numpy as np
import pytest
from meshes import basis_on, box, interval, jiggled
from references import distance
from scipy.special import gamma, gammainc

import skfem_fk as fk
from skfem_fk.temporal.laplace.panel_rules import FilonRule, SampledRule, sample_count

RING = interval(2, 1, periodic=True)
TIMES = np.linspace(0, 3, 31)[1:]


def noisy_table(count):
    times = np.linspace(0, 3, count)
    return times, np.sin(2 * times) ** 2 + 0.2 * np.random.default_rng(0).random(count)


def fractional_integral(times, values, alpha, t):
    """Of the broken line, as a sum of ramps."""
    kinks = np.diff(np.diff(values) / np.diff(times), prepend=0, append=0)
    ramps = np.subtract.outer(t, times).clip(0) ** (1 + alpha) / gamma(2 + alpha)
    return values[0] * t**alpha / gamma(1 + alpha) + ramps @ kinks


@pytest.mark.parametrize("alpha", [0.1, 0.6, 1])
@pytest.mark.parametrize("tol", [1e-4, 1e-9])
@pytest.mark.parametrize("as_function", [False, True])
def test_a_table_against_its_fractional_integral(alpha, tol, as_function):
    times, values = noisy_table(12)
    source = (lambda x, t: np.interp(t, times, values)) if as_function else fk.Record(times, values)
    solution = fk.solve(fk.Problem(RING, alpha=alpha, source=source), TIMES + 0.1, tol=tol)
    exact = fractional_integral(times, values, alpha, TIMES + 0.1)
    assert solution.u[:, 0] == pytest.approx(exact, rel=tol)
    assert solution.stats["method"] == "Contour"


@pytest.mark.parametrize("method", [fk.Contour(), fk.Adaptive()])
@pytest.mark.parametrize("alpha", [0.3, 1])
def test_no_pulse_of_a_record_is_missed(method, alpha):
    edges, times = np.array([-1, 0, 500, 1000, 1000.001]), np.array([500, 1000.002, 7200])
    record = fk.Record(edges, [7, 1, 0, 1e5, 0], hold=True)
    problem = fk.Problem(RING, alpha=alpha, kappa=1e-3, source=record)
    lags = np.subtract.outer(times, edges[1:]).clip(0)
    exact = gammainc(alpha, 1e-3 * lags) / 1e-3**alpha @ [1, -1, 1e5, -1e5]
    assert fk.solve(problem, times, method).u[:, 0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("method", [fk.L1, fk.L2])
def test_fixed_steps_warn_of_a_pulse_that_they_pass_over(method):
    problem = fk.Problem(RING, alpha=1, source=fk.Record([0.5, 0.51, 0.52], [0, 100, 0]))
    with pytest.warns(fk.AccuracyWarning, match=r"a pulse of a Record, first at t = 0\.51"):
        fk.solve(problem, 1, method(10, 1))
    assert fk.solve(problem, 1, method(1000, 1)).u[0, 0] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("method", [None, fk.Adaptive(1e-4)])
def test_a_short_pulse_of_a_plain_function_long_before_the_output(method):
    space = interval(2, 1, neumann={"left": lambda x, t: 1.0 * (t < 500 or 1000 < t < 1010)})
    solution = fk.solve(fk.Problem(space, alpha=1), 7200, method)
    assert solution.integrate() == pytest.approx(510, rel=1e-4)


CASES = {
    "three shapes": ({}, {"source": lambda x, t: np.sin(3 * x[0] - 4 * t) + t * x[0] ** 2}),
    "two records and a start": (
        {"dirichlet": {"left": fk.Record(*noisy_table(4))}, "drift": -2},
        {"source": fk.Record([1, 2], [1j, 2], fk.Delta(0.3), hold=True), "initial": 1},
    ),
    "constant data too": (
        {"robin": {"left": (2, 1)}, "neumann": {"right": fk.Record([0, 2], [0, 1])}},
        {"kappa": lambda x: 3 * x[0] - 1},
    ),
    "a large kappa": ({}, {"source": fk.Record([0, 1, 2], [0, 1, 0.5], np.cos), "kappa": 300 + 5j}),
    "a tempered memory": (
        {"dirichlet": lambda x, t: np.cos(t)},
        {"alpha": None, "memory": fk.Tempered(0.5, 20)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_contour_agrees_with_steps(name):
    options, data = CASES[name]
    problem = fk.Problem(interval(3, 2, **options), **{"alpha": 0.7, **data})
    contour, stepped = (
        fk.solve(problem, [0.5, 1, 3], m) for m in (fk.Contour(1e-8), fk.Adaptive())
    )
    assert distance(contour.u, stepped.u) < 1e-6


def test_a_record_on_a_large_mesh_takes_few_factorisations():
    def solve(shape, method=None):
        space = fk.LDG(basis_on(jiggled(box("tri", 9)), 2), dirichlet={"left": shape})
        return fk.solve(fk.Problem(space, alpha=0.8), [1, 2.2], method, tol=1e-5)

    record = solve(fk.Record([0, 0.5, 2], [0, 1, 0.5], lambda x: 1 + x[1]))
    plain = solve(lambda x, t: (1 + x[1]) * np.interp(t, [0, 0.5, 2], [0, 1, 0.5]), fk.L2(400, 1))
    assert distance(record.u, plain.u) < 1e-4
    assert record.stats["factorisations"] <= 4


def test_the_nodes_grow_like_the_logarithm_of_the_values():
    def nodes(count):
        problem = fk.Problem(RING, alpha=0.6, source=fk.Record(*noisy_table(count)))
        return fk.solve(problem, np.linspace(0, 3, count)).stats["nodes"]

    assert nodes(1000) < 2 * nodes(30) < 500


def test_the_decay_after_a_pulse_is_followed():
    space, times = interval(4, 6, dirichlet=0), np.array([2, 9])
    pulse = fk.Record([0, 1], [1, 0], lambda x: np.sin(np.pi * x[0]), hold=True)
    solution = fk.solve(fk.Problem(space, alpha=1, source=pulse), times, fk.Contour())
    exact = np.expm1(np.pi**2) / np.pi**2 * np.exp(-(np.pi**2) * times)
    assert solution.probe(0.5)[:, 0] == pytest.approx(exact, rel=1e-6, abs=0)


def test_a_moving_source_is_stepped():
    problem = fk.Problem(interval(), alpha=0.5, source=lambda x, t: np.exp(-90 * (x[0] - t) ** 2))
    assert fk.solve(problem, 1, tol=1e-3).stats["method"] == "Adaptive"
    with pytest.raises(ValueError, match="data that move"):
        fk.solve(problem, 1, fk.Contour())


def test_with_a_checkpoint_the_default_steps(tmp_path):
    problem = fk.Problem(RING, alpha=1, source=fk.Record([0, 1], [0, 2]))
    solution = fk.solve(problem, 1, checkpoint=tmp_path / "run.npz")
    assert (solution.stats["method"], solution.u[0, 0]) == ("Adaptive", pytest.approx(1))
    assert (tmp_path / "run.npz").exists()


def test_a_record_in_readings_and_on_finer_meshes():
    ramp = fk.Record([0, 2], [0, 2])
    problem = fk.Problem(interval(2, 1, dirichlet={"left": ramp, "right": 0}), alpha=1)
    solution = fk.solve(problem, 2, mesh_tol=1e-5)
    assert solution.flux("right") == pytest.approx(2 - 1 / 6, rel=1e-4)  # u = t (1 − x) − a cubic
    assert solution.integrate(ramp) == pytest.approx(2 * (1 - 1 / 24), rel=1e-4)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: fk.Record([1, 0], [1, 2]), "times must be strictly increasing"),
        (lambda: fk.Record([0, 1], [1, 2, 3]), "one number for each of the 2 times"),
        (lambda: fk.Record([0, 1], [1, np.nan]), "values contains NaN"),
        (lambda: fk.Problem(RING, alpha=1, initial=fk.Record(0, 1)), "initial cannot be a Record"),
        (lambda: fk.Problem(RING, alpha=1, source=fk.Record(0, 1, lambda x, t: t)), r"f\(x\)"),
        (lambda: interval(dirichlet=fk.Record(0, 1, fk.Delta(0))), "cannot be a Delta"),
    ],
)
def test_a_wrong_record_is_named(mistake, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mistake()


@pytest.mark.parametrize(
    "changes", [{"kappa": 2 / 3}, {"forward": True}, {"initial": lambda x: x[0], "kappa": 0.2 + 3j}]
)
def test_a_record_behind_a_strong_drift_is_a_sum_of_delayed_steps(changes):
    def solved(inlet, times, **other):
        drift = 1 if "forward" in changes else -1
        space = interval(12, 3, diffusivity=5e-3, drift=drift, dirichlet={"left": inlet})
        problem = fk.Problem(space, memory=fk.MultiRate([2, 0.3], [0.5, 0.4]), **changes | other)
        return fk.solve(problem, times, tol=1e-7)

    edges, values, times = [0, 0.3, 0.7], [1, 3, 0.5], np.array([0.9, 1.5, 3])
    found = solved(fk.Record(edges, values, hold=True), times)
    wanted = solved(1, times).u
    for edge, jump in zip(edges[1:], np.diff(values)):
        wanted = wanted + jump * solved(1, times - edge, initial=0).u
    assert distance(found.u, wanted) < 3e-7
    assert found.stats["method"] == "Contour"
    assert found.stats["nodes"] < 1200


def test_a_sampled_kernel_gives_the_weights_of_filons_rule():
    times = np.array([1e-4, 0.3, 3])
    panels = [(0.7, 0.7 + 2j), (800j, -3 + 3000j), (-3 - 3000j, -800j), (4e4j, -5e4 + 9e4j)]
    sampled = SampledRule(times, lambda z, t: np.exp(np.outer(t, z)), 1).weights(panels, 16)
    for found, exact in zip(sampled, FilonRule(times).weights(panels, 16)):
        assert np.abs(found - exact).max() < 1e-9 * np.abs(exact).max()
    assert sample_count(panels, 3) < 2000  # only by detours
