"""Stiff terms, on which both solutions of a pair can go wrong in the same way."""

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
from references import distance
from scipy.integrate import solve_ivp

import skfem_fk as fk
from skfem_fk.linalg import Pattern
from skfem_fk.linalg.backends.structure import Structure


@pytest.mark.parametrize("as_form", [False, True])
@pytest.mark.parametrize("tol", [1e-1, 1e-2])
def test_a_strong_trap_holds_no_more_than_its_sites(tol, as_form):
    """Its equations have a second root, with a slightly negative concentration."""
    basis, sites = basis_on(skfem.MeshLine(np.linspace(0, 1e-3, 6)), 0), 6.338e25

    def rate(u):
        return 2.572e-18 * u[0] * (sites - u[1]) - 2.51 * u[1]

    free = fk.LDG(basis, diffusivity=1.865e-8, dirichlet={"left": 5e21, "right": 0})
    space = fk.Species({"free": free, "held": fk.LDG(basis, diffusivity=0)})
    term = {"reaction": lambda u, x, t: (-rate(u), rate(u))}
    if as_form:
        term = {"load": skfem.LinearForm(lambda v, q, w: rate(w.u) * (q - v))}
    solution = fk.solve(fk.Problem(space, alpha=1, **term), 7e6, tol=tol)
    steady = fk.solve(fk.Problem(free, alpha=1), np.inf).u
    assert distance(solution["held"].u / sites, steady / (steady + 2.51 / 2.572e-18)) < tol


@pytest.mark.parametrize(
    "penalty",
    [
        {"reaction": lambda u, x, t: 1e8 * np.maximum(-0.5 - u, 0)},
        {"load": skfem.LinearForm(lambda v, w: 1e8 * np.maximum(-0.5 - w.u, 0) * v)},
    ],
)
def test_an_obstacle_lets_go_in_time(penalty):
    """u falls to the obstacle, and leaves it when the source turns at t = π / 2."""
    data = {"source": lambda x, t: -np.cos(t), **penalty}
    solution = fk.solve(fk.Problem(interval(1, 0), alpha=1, **data), [1, 2], tol=1e-5)
    assert solution.u[:, 0] == pytest.approx([-0.5, 0.5 - np.sin(2)], rel=1e-5)


def test_an_obstacle_on_a_mesh():
    """In the end u = (2 x − 1/2)² − 1/4 up to x = 1/4, where it meets the obstacle."""
    space = fk.Continuous(skfem.Basis(box("line", 8), skfem.ElementLineP2()), dirichlet=0)
    problem = fk.Problem(
        space, alpha=1, source=-8, reaction=lambda u, x, t: 1e8 * np.maximum(-0.25 - u, 0)
    )
    assert fk.solve(problem, 9, tol=1e-3).probe([0.125, 0.5])[0] == pytest.approx(
        [-3 / 16, -1 / 4], abs=1e-3
    )


def test_van_der_pol_in_few_factorisations():
    def rates(y, v):
        return v, 1000 * (1 - y**2) * v - y

    space = fk.Species(dict.fromkeys("yv", interval(1, 0)))
    problem = fk.Problem(
        space, alpha=1, initial={"y": 2}, reaction=lambda u, x, t: rates(u["y"], u["v"])
    )
    solution = fk.solve(problem, 900, tol=1e-4)
    expected = solve_ivp(lambda t, u: rates(*u), (0, 900), [2, 0], "LSODA", rtol=1e-9, atol=1e-12)
    assert solution.u[0] == pytest.approx(expected.y[:, -1], rel=1e-4)
    assert solution.stats["factorisations"] < 1500


@pytest.mark.parametrize(("seed", "tol"), [(1e-6, 1e-6), (1e-7, 1e-6), (1e-4, 1e-8)])
def test_a_growing_seed_meets_its_tolerance_without_a_warning(seed, tol):
    data = {"initial": 1 + seed, "reaction": lambda u, x, t: (u - 1) * (2 - u)}
    end = np.log(1 / (data["initial"] - 1) - 1)
    solution = fk.solve(fk.Problem(interval(1, 0), alpha=1, **data), end, tol=tol)
    assert solution.u[0, 0] == pytest.approx(1.5, rel=tol)


@pytest.mark.parametrize("method", [None, fk.Adaptive()])
def test_the_flux_through_a_stiff_wall_is_right_or_warned_of(method):
    def flux(tol, **wall):
        problem = fk.Problem(interval(**wall), alpha=0.7, initial=1)
        return fk.solve(problem, [0.3, 1], method, tol=tol).flux("left")

    def robin(a):
        return {"left": (a, lambda x, t: a * (1 + np.sin(3 * t)))}

    assert flux(1e-4, robin=robin(10)) == pytest.approx(flux(1e-8, robin=robin(10)), rel=1e-3)
    with pytest.warns(fk.AccuracyWarning, match="flux may be far less accurate.*dirichlet"):
        flux(1e-4, robin=robin(1e8))


def test_a_flux_that_has_died_out_is_not_warned_of():
    problem = fk.Problem(interval(robin={"left": (3, 3)}), alpha=1)
    assert abs(fk.solve(problem, 1e6, fk.Adaptive()).flux("left")) < 1e-6


@pytest.mark.parametrize("couples", [False, True])
def test_a_large_jacobian_in_three_dimensions_is_iterated_on(couples, monkeypatch):
    """The steady state has Kirchhoff's potential u + u²/2 = 3 x / 2."""
    basis = skfem.Basis(box("tet", 7), skfem.ElementTetP2())
    walls = {"dirichlet": {"left": 0, "right": 1}}
    space, data = fk.Continuous(basis, diffusivity=lambda u, x, t: 1 + u, **walls), {}
    if couples:
        space = fk.Species({"u": space, "trace": fk.Continuous(basis)})
        data = {"reaction": lambda u, x, t: (0 * u[0], 1e-15 * (1 + u[0]) ** 2 - u[1])}
    monkeypatch.setattr(Structure, "is_slim", False)  # as it is on a larger mesh
    monkeypatch.delattr(Pattern, "factorised")
    solution = fk.solve(fk.Problem(space, alpha=1, **data), 1e9, fk.L1(1))
    if couples:
        assert solution["trace"].integrate() == pytest.approx(2.5e-15, rel=1e-4, abs=0)
        solution = solution["u"]
    assert solution.error(lambda x: np.sqrt(1 + 3 * x[0]) - 1) < 1e-4


@pytest.mark.parametrize(("half", "forward"), [(1e-4, False), (1e-8, False), (1e-4, True)])
def test_saturated_uptake_stops_at_zero(half, forward):
    data = {"initial": 1, "reaction": lambda u, x, t: 0.1 - u / (half + u), "forward": forward}
    problem = fk.Problem(interval(1, 0), alpha=0.8 if forward else 1, **data)
    found = fk.solve(problem, 2, tol=1e-3, atol=half / 1e4).u[0, 0]
    assert found == pytest.approx(half / 9, rel=2e-3, abs=0)
    with pytest.raises(RuntimeError, match="reaction does not converge"):
        fk.solve(problem, 2, fk.L2(20, 1))
