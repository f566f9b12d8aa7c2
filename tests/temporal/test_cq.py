"""Convolution quadrature."""

from itertools import islice
from math import gamma
from pathlib import Path

import numpy as np
import pytest
import skfem
from meshes import box, interval
from random_sums import random_case
from references import distance, fitted_order

import skfem_fk as fk

ROD = interval(4, 2, dirichlet=0)
FED = interval(4, 2, neumann={"left": 1}, robin={"right": (3, 0)}, drift=1)
NODAL = fk.Continuous(
    skfem.Basis(box("line", 4), skfem.ElementLineP2()), dirichlet={"left": lambda x, t: 1 + t}
)
OWN_MASS = fk.Operator(ROD.basis, ROD.stiffness, mass=ROD.mass + 0.01 * ROD.stiffness)
COUNTS = [40, 80, 160]


def sine(x):
    return np.sin(np.pi * x[0])


def order_towards(exact, problem, order, t=1, read=lambda solution: solution.u):
    errors = [distance(read(fk.solve(problem, t, fk.CQ(n, order))), exact) for n in COUNTS]
    return fitted_order(COUNTS, errors)


def test_ten_steps_follow_the_published_recurrence():
    """For one mode, with weights from the binomial series of (3/2)^α (1 − ζ)^α (1 − ζ/3)^α."""
    binomial = np.cumprod([1, *((k - 0.5) / (k + 1) for k in range(10))])
    weights = 15**0.5 * np.convolve(binomial, binomial / 3.0 ** np.arange(11))
    rate, change = np.pi**2, [0.0]
    for n in range(1, 11):
        known = weights[n:0:-1] @ change + rate * (1.5 if n == 1 else 1)
        change.append(-known / (weights[0] + rate))
    assert 1 + change[-1] == pytest.approx(0.056594611, abs=1e-9)
    problem = fk.Problem(interval(8, 6, dirichlet=0), alpha=0.5, initial=sine)
    assert fk.solve(problem, 1, fk.CQ(10)).probe(0.5).item() == pytest.approx(1 + change[-1], 1e-8)


LINEAR = {
    "rough start": (ROD, {"alpha": 0.4, "initial": 1}),
    "tempered": (FED, {"memory": fk.Tempered(0.6, 3), "source": lambda x, t: 5 * np.exp(t)}),
    "kappa": (FED, {"alpha": 0.6, "kappa": lambda x: 3 * x[0] - 1 + 1j, "initial": 1}),
    "order by region": (FED, {"alpha": lambda x: 0.4 + 0.5 * (x[0] > 0.5), "initial": 1}),
    "forward": (FED, {"alpha": 0.6, "kappa": lambda x: x[0], "initial": 1, "forward": True}),
    "wall data in time": (NODAL, {"alpha": 0.7}),
    "own mass": (OWN_MASS, {"alpha": 0.7, "kappa": 1, "initial": sine}),
    "wave": (NODAL, {"terms": {1.5: 1, 0.5: 0.1 * NODAL.stiffness}, "initial": 1, "velocity": 3}),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", LINEAR)
def test_the_order_holds_for_a_linear_problem(name, order):
    problem = fk.Problem(LINEAR[name][0], **LINEAR[name][1])
    exact = fk.solve(problem, 1, tol=1e-9).u
    assert order_towards(exact, problem, order) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6])
def test_a_random_sum_converges_to_its_dense_solution(seed):
    case = random_case(seed)
    case.times = np.array([0.05])
    assert order_towards(case.exact(), case.problem, 2, 0.05) > 1.8


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("alpha", [0.5, 1.5])
def test_the_order_holds_for_a_nonlinear_problem(alpha, order):
    """u = (1 + t³) x (1 − x) lies in the space."""

    def exact(x, t):
        return (1 + t**3) * x[0] * (1 - x[0])

    def source(x, t):
        rate = 6 * t ** (3 - alpha) / gamma(4 - alpha)
        return rate * exact(x, 0) + 2 * (1 + t**3) + 10 * exact(x, t) ** 2

    problem = fk.Problem(
        ROD,
        alpha=alpha,
        initial=lambda x: exact(x, 0),
        source=source,
        reaction=lambda u, x, t: -10 * u**2,
    )
    errors = [fk.solve(problem, 1, fk.CQ(n, order)).error(exact).item() for n in COUNTS]
    assert fitted_order(COUNTS, errors) == pytest.approx(order, abs=0.15)


def test_a_nonlinear_diffusivity_agrees_with_adaptive_steps():
    space = interval(4, 2, dirichlet=0, diffusivity=lambda u, x, t: 1 + u**2)
    problem = fk.Problem(space, alpha=0.8, initial=sine)
    assert distance(fk.solve(problem, 1, fk.CQ(200)).u, fk.solve(problem, 1).u) < 1e-3


def test_the_outflow_of_a_density_converges():
    problem = fk.Problem(FED, alpha=0.6, initial=1, forward=True)
    exact = fk.solve(problem, 1, tol=1e-9).outflow("right")
    assert order_towards(exact, problem, 2, read=lambda each: each.outflow("right")) > 1.8


def test_it_steps_what_contour_refuses():
    """A negative damping: u″ − u′ = −π² u."""
    problem = fk.Problem(interval(4, 5, dirichlet=0), terms={2: 1, 1: -1}, initial=sine)
    beat = np.sqrt(np.pi**2 - 0.25)
    exact = np.exp(0.5) * (np.cos(beat) - np.sin(beat) / (2 * beat))
    assert fk.solve(problem, 1, fk.CQ(400)).probe(0.5).item() == pytest.approx(exact, rel=1e-3)


WAVE = fk.Problem(ROD, terms={1.5: lambda x: 1 + x[0], 1: 0.1}, initial=sine, velocity=1)


def test_outputs_between_steps_are_interpolated():
    times = [0, 0.3333, 0.7771, 1]
    assert distance(fk.solve(WAVE, times, fk.CQ(400)).u, fk.solve(WAVE, times).u) < 1e-3


def test_steps_yields_the_states_of_solve():
    times, states = zip(*islice(fk.steps(WAVE, 1, fk.CQ(10)), 5))
    assert times == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5])
    assert distance(np.array(states), fk.solve(WAVE, [*times, 1], fk.CQ(10)).u[:5]) < 1e-12


def damped(**changes):
    options = {"terms": {1.5: lambda x: 1 + x[0], 1: 0.1}, "initial": sine, "velocity": 1}
    return fk.Problem(ROD, reaction=lambda u, x, t: -(u**3), **options | changes)


def test_a_stored_checkpoint_resumes(tmp_path):
    """It was written after 70 of the steps."""
    path = tmp_path / "run.npz"
    path.write_bytes((Path(__file__).parents[1] / "data" / "checkpoint_v4_cq.npz").read_bytes())
    for changes in {"velocity": 2}, {"terms": {1.5: lambda x: 1 + x[0], 1: 0.2}}:
        with pytest.raises(ValueError, match="terms or velocity"):
            fk.solve(damped(**changes), [0.2, 1], fk.CQ(100), checkpoint=path)
    resumed = fk.solve(damped(), [0.2, 1], fk.CQ(100), checkpoint=path)
    whole = fk.solve(damped(), [0.2, 1], fk.CQ(100))
    assert distance(resumed.u, whole.u) < 1e-10
    assert resumed.stats["solves"] < whole.stats["solves"] / 2


def test_steps_that_cannot_see_the_data_are_reported():
    pulse = fk.Record([0, 0.51, 0.52, 0.53, 1], [0, 0, 1, 0, 0])
    with pytest.warns(fk.AccuracyWarning, match="pass over a pulse"):
        fk.solve(fk.Problem(ROD, alpha=0.5, source=pulse), 1, fk.CQ(10))
    with pytest.warns(fk.AccuracyWarning, match="too long for kappa"):
        fk.solve(fk.Problem(ROD, alpha=0.5, kappa=20, initial=1), 1, fk.CQ(10))
    with pytest.raises(ValueError, match="too small for kappa"):
        fk.solve(fk.Problem(ROD, alpha=0.5, kappa=-20), 1, fk.CQ(10))


@pytest.mark.parametrize("arguments", [(0,), (2.5,), (10, 3), (10, 0)])
def test_bad_settings_are_named(arguments):
    with pytest.raises((ValueError, TypeError), match=["steps", "order"][len(arguments) - 1]):
        fk.CQ(*arguments)
