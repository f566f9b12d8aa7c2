"""A κ that depends on time, and a reaction in the forward equation."""

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
from references import distance, fitted_order, relaxation
from scipy.integrate import quad
from skfem.models import laplace, mass

import skfem_fk as fk

SEALED, POINT = interval(4, 4), interval(1, 0)
ECHO = fk.Record([0, 0.1, 0.2], [1, 0, -1], shape=lambda x: 40j * (x[0] - 0.5), hold=True)
ORDERS = [(fk.L1, 1.3), (fk.L2, 2), (fk.CQ, 2)]


def echo(x, t):
    return 40j * (x[0] - 0.5) * (1 if t < 0.1 else 0 if t < 0.2 else -1)


def swinging(x, t):
    return (3 + 20j * (x[0] - 0.5)) * np.cos(10 * t)


@pytest.mark.parametrize(("alpha", "signal"), [(1, 0.44293), (0.7, 0.55667)])
@pytest.mark.parametrize("kappa", [ECHO, echo])
@pytest.mark.parametrize(
    ("method", "error"), [(None, 1e-5), (fk.L1(150), 2e-3), (fk.L2(150), 3e-4)]
)
def test_a_spin_echo(alpha, signal, kappa, method, error):
    problem = fk.Problem(SEALED, alpha=alpha, kappa=kappa, initial=1, forward=True)
    assert fk.solve(problem, 0.3, method).integrate() == pytest.approx(signal, abs=error)


@pytest.mark.parametrize("forward", [False, True])
def test_a_rate_that_is_the_same_everywhere_only_weighs_the_paths(forward):
    basis = skfem.Basis(box("line", 2), fk.ElementLineLegendre(0))
    space = fk.LDG(basis).with_form(lambda u, v, w: 2 * u * v)
    problem = fk.Problem(
        space, alpha=0.6, kappa=lambda x, t: 4 * np.sin(9 * t), initial=1, forward=forward
    )
    expected = np.exp(4 * (np.cos(9) - 1) / 9) * relaxation(0.6, 2, 1)
    assert fk.solve(problem, 1, tol=1e-7).integrate() == pytest.approx(expected, rel=1e-7)


def test_backward_the_path_meets_the_times_in_reverse():
    space, memory = interval(4, 3, drift=1, dirichlet={"left": 0}), fk.Tempered(0.6, 2)
    forward = fk.Problem(space, memory=memory, kappa=swinging, initial=lambda x: x[0], forward=True)
    backward = fk.Problem(space, memory=memory, kappa=lambda x, t: swinging(x, 0.3 - t), initial=1)
    expected = fk.solve(backward, 0.3).integrate(lambda x: x[0])
    assert fk.solve(forward, 0.3).integrate() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("method", "order"), ORDERS)
@pytest.mark.parametrize(
    "data", [{"kappa": swinging}, {"reaction": lambda u, x, t: 3 * u * (1 - u)}]
)
def test_orders_forward(method, order, data):
    space, counts = interval(2, 2, drift=1), [60, 120]
    problem = fk.Problem(space, alpha=0.7, initial=lambda x: x[0], forward=True, **data)
    exact = fk.solve(problem, 0.3, tol=1e-7).u
    errors = [distance(fk.solve(problem, 0.3, method(count)).u, exact) for count in counts]
    assert fitted_order(counts, errors) > order - 0.3


@pytest.mark.parametrize("method", [None, fk.L2(100), fk.CQ(100)])
def test_forward_a_reaction_acts_in_real_time(method):
    """Without transport, the memory has no say in the logistic law."""
    data = {"initial": 0.1, "reaction": lambda g, x, t: 2 * g * (1 - g), "forward": True}
    found = fk.solve(fk.Problem(POINT, alpha=0.6, **data), 1, method).u[0, 0]
    assert found == pytest.approx(1 / (1 + 9 * np.exp(-2)), rel=2e-3 if method else 1e-6)


def test_forward_a_reaction_between_species_keeps_the_balance():
    leaky = interval(4, 2, dirichlet={"left": 0}, drift=-1)
    space = fk.Species({"a": leaky, "b": interval(4, 2, diffusivity=0)})
    problem = fk.Problem(
        space,
        alpha=0.7,
        kappa={"b": fk.Record([0, 1], [0, 2])},
        initial={"a": 1},
        reaction=lambda g, x, t: (-9 * g["a"] ** 2, 9 * g["a"] ** 2),
        forward=True,
    )
    solution = fk.solve(problem, [0.499, 0.5, 0.501], tol=1e-7)
    masses = solution["a"].integrate() + solution["b"].integrate()
    lost = solution["a"].outflow("left")[1] + solution["b"].integrate()[1]
    assert (masses[0] - masses[2]) / 0.002 == pytest.approx(lost, rel=1e-4)


def test_a_pulse_between_all_samples_and_a_sum():
    flash = fk.Record([0, 0.5, 0.5 + 1e-7], [0, 1e7, 0], hold=True)
    problem = fk.Problem(POINT, alpha=0.6, kappa=[flash, lambda x: 1 + 0 * x[0], 2], initial=1)
    assert fk.solve(problem, 1).u[0, 0] == pytest.approx(np.exp(-4), rel=1e-6)


def test_it_acts_on_what_a_source_has_brought():
    problem = fk.Problem(POINT, alpha=0.5, kappa=lambda x, t: 50 * t, source=1, forward=True)
    expected = quad(lambda s: np.exp(25 * (s**2 - 1)), 0, 1)[0]
    assert fk.solve(problem, 1).u[0, 0] == pytest.approx(expected, rel=1e-6)


def test_with_a_mass_matrix():
    basis = skfem.Basis(box("line", 4), skfem.ElementLineP2())
    parts, data = (basis, laplace.assemble(basis), basis.get_dofs()), {"alpha": 0.7, "initial": 1}
    space = fk.Operator(*parts, mass=mass.assemble(basis))
    plain = fk.solve(fk.Problem(space, **data), 1).u
    found = fk.solve(fk.Problem(space, kappa=lambda x, t: 2 * t, **data), 1, tol=1e-5).u
    assert distance(found, plain / np.e) < 1e-5


@pytest.mark.parametrize("method", [fk.L2(40), fk.CQ(40), fk.Adaptive(1e-4)])
def test_a_checkpoint_resumes_and_knows_it(method, tmp_path):
    def problem(strength, stop=np.inf):
        def kappa(x, t):
            calls.append(t)
            if len(calls) > stop:
                raise KeyboardInterrupt
            return strength * swinging(x, t)

        return fk.Problem(interval(2, 1), alpha=0.7, kappa=kappa, initial=1, forward=True)

    calls, path = [], tmp_path / "run.npz"
    whole = fk.solve(problem(0.3), 0.3, method, checkpoint=tmp_path / "whole.npz")
    stop, calls[:] = len(calls) - 25, []
    with pytest.raises(KeyboardInterrupt):
        fk.solve(problem(0.3, stop), 0.3, method, checkpoint=fk.Checkpoint(path, every=1e-9))
    with pytest.raises(ValueError, match="its kappa in time differs"):
        fk.solve(problem(0.31), 0.3, method, checkpoint=path)
    assert distance(fk.solve(problem(0.3), 0.3, method, checkpoint=path).u, whole.u) < 1e-9


@pytest.mark.parametrize("method", [fk.L1(5), fk.CQ(5)])
def test_long_steps_warn(method):
    with pytest.warns(fk.AccuracyWarning, match="too long for kappa"):
        fk.solve(fk.Problem(SEALED, alpha=0.7, kappa=echo, initial=1), 0.3, method)


def test_a_function_of_any_arguments_still_gets_only_x():
    problem = fk.Problem(POINT, alpha=1, kappa=lambda *arguments: len(arguments), initial=1)
    assert fk.solve(problem, 1, fk.Contour()).u[0, 0] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: fk.solve(p(), 1, fk.Contour()), "dependence on u or t in kappa"),
        (lambda p: fk.solve(p(), np.inf), "kappa depends on u or t"),
        (lambda p: fk.response(p(), 1), "kappa depends on u or t"),
        (lambda p: p(age=1), "age needs a kappa that does not depend on t"),
        (lambda p: p(alpha=1.5), "kappa is about paths"),
        (lambda p: fk.solve(p(), 0.01).save("u.vtu", kappa=True), "kappa does not depend on t"),
    ],
)
def test_what_needs_a_fixed_one_is_refused(call, message):
    def problem(alpha=0.5, **data):
        return fk.Problem(fk.LDG(basis_on(box("line", 2), 1)), alpha=alpha, kappa=ECHO, **data)

    with pytest.raises(ValueError, match=message):
        call(problem)


@pytest.mark.parametrize("method", [None, fk.L1(50)])
def test_a_density_that_has_decayed_far_keeps_its_digits(method):
    def solved(kappa):
        problem = fk.Problem(SEALED, alpha=0.6, kappa=kappa, initial=lambda x: x[0], forward=True)
        return fk.solve(problem, 1, method, tol=1e-3).u

    assert distance(solved(lambda x, t: 80 * t) * np.exp(40), solved(0)) < 2e-3
