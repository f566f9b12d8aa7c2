import numpy as np
import pytest
from meshes import basis_on, box, interval
from references import fitted_order, mittag_leffler, relaxation
from scipy.special import gamma

import skfem_fk as fk

POINT = interval(1, 0)


def test_a_front_on_a_narrow_strip_takes_the_fast_inverse():
    def front(mesh):
        problem = fk.Problem(
            fk.LDG(basis_on(mesh, 2), diffusivity=1e-3),
            alpha=1,
            initial=lambda x: np.exp(-50 * x[0] ** 2),
            reaction=lambda u, x, t: u * (1 - u),
        )
        return fk.solve(problem, 0.2)

    strip, line = front(box("quad", (30, 2))), front(box("line", 30))
    assert strip.integrate() == pytest.approx(line.integrate(), rel=1e-6)
    assert strip.stats["factorisations"] < strip.stats["solves"] / 2


def manufactured(shape, alpha=0.6):
    """u = (1 + t^α + t²)(1 + x²) e^(−t) with a cubic reaction; degree 2 holds it exactly."""

    def amplitude(t):
        return (1 + t**alpha + t**2) * np.exp(-t)

    def exact(x, t):
        return amplitude(t) * (1 + x[0] ** 2)

    def source(x, t):
        derivative = np.exp(-t) * (gamma(1 + alpha) + 2 * t ** (2 - alpha) / gamma(3 - alpha))
        return derivative * (1 + x[0] ** 2) - 2 * amplitude(t) + exact(x, t) ** 3

    space = fk.LDG(basis_on(box(shape, 6), 2), neumann={"right": lambda x, t: 2 * amplitude(t)})
    data = {"initial": lambda x: exact(x, 0), "source": source, "reaction": lambda u, x, t: -(u**3)}
    return fk.Problem(space, alpha=alpha, kappa=1, **data), exact


@pytest.mark.parametrize(("shape", "tol"), [("line", 1e-9), ("quad", 1e-6), ("tri", 1e-4)])
def test_manufactured_solution_to_a_tolerance(shape, tol):
    problem, exact = manufactured(shape)
    solution = fk.solve(problem, [0.1, 1], tol=tol)
    assert (solution.error(exact) < tol * solution.error(0)).all()


@pytest.mark.parametrize(("method", "order"), [(fk.L1, 1.4), (fk.L2, 2.4)])
def test_orders_survive_a_reaction(method, order):
    (problem, exact), counts = manufactured("line"), [100, 200, 400]
    errors = [fk.solve(problem, 1, method(count)).error(exact)[0] for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("method", "tol"), [(None, 1e-6), (fk.L2(200), 1e-3)])
@pytest.mark.parametrize("alpha", [0.1, 0.9])
def test_a_stiff_reaction(method, tol, alpha):
    problem = fk.Problem(POINT, alpha=alpha, initial=1, reaction=lambda u, x, t: -1e3 * u)
    assert fk.solve(problem, 1, method).u[0, 0] == pytest.approx(relaxation(alpha, 1e3, 1), rel=tol)


def test_logistic_growth_from_a_small_seed():
    problem = fk.Problem(POINT, alpha=1, initial=1e-12, reaction=lambda u, x, t: 30 * u * (1 - u))
    assert fk.solve(problem, 1).u[0, 0] == pytest.approx(1 / (1 + 1e12 * np.exp(-30)), rel=1e-6)


def test_complex_reactions():
    linear = fk.Problem(POINT, alpha=0.7, initial=1, reaction=lambda u, x, t: 2j * u)
    assert fk.solve(linear, 1).u[0, 0] == pytest.approx(mittag_leffler(0.7, 2j), rel=1e-6)
    cubic = fk.Problem(POINT, alpha=1, initial=2, reaction=lambda u, x, t: 1j * abs(u) ** 2 * u)
    assert fk.solve(cubic, 1).u[0, 0] == pytest.approx(2 * np.exp(4j), rel=1e-6)


def test_a_reaction_that_is_switched_on():
    problem = fk.Problem(POINT, alpha=1, initial=1, reaction=lambda u, x, t: -3 * u * (t > 0.377))
    assert fk.solve(problem, 1, tol=1e-8).u[0, 0] == pytest.approx(np.exp(-3 * 0.623), rel=1e-8)


@pytest.mark.parametrize("power", [2, 3])
def test_blow_up_names_the_time(power):
    problem = fk.Problem(
        POINT, alpha=1, initial=1, reaction=lambda u, x, t: 2 * u**power / (power - 1)
    )
    with pytest.raises(OverflowError, match=r"at t = 0\.(5|4999)") as caught:
        fk.solve(problem, [0.25, 1])
    assert caught.value.solution.u[:, 0] == pytest.approx([2 ** (1 / (power - 1))])
    with pytest.raises(RuntimeError, match=r"does not converge at t = 0\.4"):
        fk.solve(problem, 1, fk.L1(200))


@pytest.mark.parametrize("alpha", [0.3, 0.7])
def test_fractional_blow_up(alpha):
    problem = fk.Problem(POINT, alpha=alpha, initial=1, reaction=lambda u, x, t: u**2)
    with pytest.raises(OverflowError, match=r"at t = 0\.\d"):
        fk.solve(problem, 2)


def test_a_step_that_outruns_the_reaction_is_refused():
    problem = fk.Problem(POINT, alpha=1, initial=1, reaction=lambda u, x, t: 50 * u)
    with pytest.raises(RuntimeError, match="grows faster than one step"):
        fk.solve(problem, 1, fk.L1(10))


def test_a_front_that_undershoots_asks_for_a_finer_mesh():
    problem = fk.Problem(
        interval(20, 2, diffusivity=2e-5),
        alpha=1,
        initial=lambda x: x[0] < 0.2,
        reaction=lambda u, x, t: u * (1 - u),
    )
    with pytest.raises(OverflowError, match="undershoots: refine the mesh"):
        fk.solve(problem, 30, tol=1e-2)


def test_rounding_does_not_seed_the_unstable_state_ahead_of_a_front():
    """By t = 30 an error of 1e-16 there would have grown to 1e-3."""
    space = interval(20, 2, diffusivity=1e-4)
    data = {"initial": lambda x: x[0] < 0.1, "reaction": lambda u, x, t: u * (1 - u)}
    assert fk.solve(fk.Problem(space, alpha=1, **data), 30, tol=1e-4).stats["error"] < 1e-4
