"""No result depends on the units, and the tolerance holds for each species by itself."""

from functools import cache

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import basis_on, box, interval, jiggled
from references import distance, relaxation
from skfem.helpers import ddot, div, dot, grad, mul

import skfem_fk as fk

TOL = 1e-4
UNITS = st.sampled_from([1e-12, 1, 1e12])
CELL = interval(1, 0)


@cache
def binding(kind, alpha, first=1, second=1, length=1, time=1):
    """Return the states and the work of two species, in these units of each, of x and of t.

    Both start from zero, and u acts in a coefficient, on a wall and in a reaction.
    """
    mesh, rate = skfem.MeshLine(np.linspace(0, length, 4)), time**-alpha
    ends = mesh.with_boundaries({"in": lambda x: x[0] == 0, "out": lambda x: x[0] == length})
    basis = basis_on(ends, 1) if kind is fk.LDG else skfem.Basis(ends, skfem.ElementLineP2())

    def reaction(u, x, t):
        bound = 5 * rate * (u[0] / first * (1 - u[1] / second) - u[1] / second / 2)
        return -first * bound, second * bound

    free = kind(
        basis,
        diffusivity=lambda u, x, t: length**2 * rate * (1 + (u / first) ** 2 + u["held"] / second),
        dirichlet={"in": lambda x, t: first * (1 + t / time)},
        neumann={"out": lambda u, x, t: -length * rate * u * u / first},
    )
    space = fk.Species({"free": free, "held": kind(basis, diffusivity=0)})
    solution = fk.solve(fk.Problem(space, alpha=alpha, reaction=reaction), time / 2, tol=TOL)
    return solution["free"].u / first, solution["held"].u / second, solution.stats["solves"]


@settings(max_examples=8)
@given(st.sampled_from([(fk.LDG, 1), (fk.Continuous, 0.6)]), UNITS, UNITS, UNITS, UNITS)
def test_units_change_neither_the_result_nor_the_work(case, first, second, length, time):
    *states, work = binding(*case, first, second, length, time)
    *expected, usual = binding(*case)
    assert max(map(distance, states, expected)) < TOL
    assert work < 1.5 * usual


@pytest.mark.parametrize("method", [None, fk.L1(4, 1), fk.CQ(4)])
def test_a_picomolar_wall(method):
    wall = {"right": lambda u, x, t: -1e-12 * (u / 1e-12) ** 3}
    space = interval(2, 1, dirichlet={"left": 1e-12}, neumann=wall)
    solution = fk.solve(fk.Problem(space, alpha=1), 1e6, method, tol=TOL)
    assert solution.probe(1)[0] / 1e-12 == pytest.approx(0.6823278, rel=TOL)  # v³ + v = 1


def kinetics(rates, start, end, cell=CELL, **options):
    names = [f"y{number}" for number in range(len(start))]
    space, initial = fk.Species(dict.fromkeys(names, cell)), dict(zip(names, start))
    problem = fk.Problem(space, alpha=1, initial=initial, reaction=lambda u, x, t: rates(*u))
    solution = fk.solve(problem, end, tol=TOL, **options)
    return np.array([each.average()[0] for each in solution]), solution.stats["steps"]


def test_a_trace_species_reacts():
    found, _ = kinetics(lambda a, b: (0 * a, -50 * b**2 / 1e-8), [1, 1e-8], 1)
    assert found[1] == pytest.approx(1e-8 / 51, rel=TOL, abs=0)


def test_a_tiny_seed_grows():
    found, _ = kinetics(lambda a, b: (-a * b, a * b), [1, 1e-15], np.log(1e15))
    assert found == pytest.approx([0.5, 0.5], rel=TOL)


def test_robertson_on_a_closed_mesh_to_the_end():
    """The figures are those of the test set for initial value problems (Mazzia and Magherini)."""

    def rates(a, b, c):
        return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2

    cells = fk.Continuous(skfem.Basis(jiggled(box("line", 5)), skfem.ElementLineP2()))
    found, steps = kinetics(rates, [1, 0, 0], 1e11, cells)
    assert found == pytest.approx([2.08334015e-8, 8.33336077e-14, 1], rel=TOL, abs=0)
    assert steps < 100


@pytest.mark.parametrize("rate", [lambda a: 0 * a, lambda a: 0.1 * a + 0.2 * a - 0.3 * a])
def test_a_species_of_nothing_or_of_rounding_costs_little(rate):
    found, steps = kinetics(lambda a, b: (-(a**2), rate(a)), [1, 0], 10)
    assert found == pytest.approx([1 / 11, 0], rel=TOL, abs=1e-14)
    assert steps < 25


def test_a_species_that_dies_out_is_not_followed_for_ever():
    found, steps = kinetics(lambda a, b: (-1e4 * a * b, 0 * b), [1, 1], 1)
    assert abs(found[0]) < 1e-13
    assert steps < 60


def test_a_species_that_nearly_dies_out_comes_back():
    """Its logarithm falls by 45, and rises again by 44."""
    found, _ = kinetics(lambda a, clock: (90 * (clock - 1) * a, 1 + 0 * a), [1, 0], 1.99)
    assert found[0] == pytest.approx(np.exp(45 * (0.99**2 - 1)), rel=TOL)


def test_atol_by_species():
    def rates(a, b):
        return -20 * a, -(b**2)

    every, steps = kinetics(rates, [1e6, 1], 1)
    found, fewer = kinetics(rates, [1e6, 1], 1, atol={"y0": 1e3})
    assert every == pytest.approx([1e6 * np.exp(-20), 0.5], rel=TOL)
    assert abs(found[0]) < 1e3
    assert found[1] == pytest.approx(0.5, rel=TOL)
    assert fewer < steps
    with pytest.raises(ValueError, match=r"atol has the keys \['c'\].*\['y0', 'y1'\]"):
        kinetics(rates, [1, 1], 1, atol={"c": 1})
    with pytest.raises(ValueError, match=r"atol\['y0'\] must not be negative"):
        kinetics(rates, [1, 1], 1, atol={"y0": -1})


@pytest.mark.parametrize("method", [None, fk.Adaptive(), fk.L1(6)])
@pytest.mark.parametrize("unit", [1e-5, 1e-14])
def test_a_linear_trace_species_on_a_mesh_that_is_iterated_on(unit, method):
    basis = basis_on(jiggled(box("tri", 14)), 2)
    slow, fast = fk.LDG(basis, diffusivity=0.01, dirichlet=0), fk.LDG(basis, dirichlet={"left": 0})

    def wave(x):
        return np.cos(9 * x[0] * x[1])

    data = {"initial": {"a": 1, "b": lambda x: unit * wave(x)}, "alpha": 0.7}
    both = fk.solve(fk.Problem(fk.Species({"a": slow, "b": fast}), **data), 0.1, method, tol=TOL)
    alone = fk.solve(fk.Problem(fast, alpha=0.7, initial=wave), 0.1, method, tol=TOL)
    assert both.stats["factorisations"] < both.stats["solves"] / 4
    assert distance(both["b"].u / unit, alone.u) < TOL


@pytest.mark.parametrize("method", [None, fk.Adaptive()])
@pytest.mark.parametrize("points", [None, [0.5]])
def test_a_trace_species_has_its_own_source_and_decay(method, points):
    source = {"a": lambda x, t: t + 0 * x[0], "b": lambda x, t: 1e-14 * (0.3 < t < 0.4) + 0 * x[0]}
    problem = fk.Problem(fk.Species({"a": CELL, "b": CELL}), alpha=1, source=source, kappa={"b": 9})
    found = fk.solve(problem, 1, method, points=points)["b"].average()
    assert found == pytest.approx(1e-14 * (np.exp(-5.4) - np.exp(-6.3)) / 9, rel=1e-6, abs=0)


def test_a_species_that_has_nearly_decayed_keeps_its_digits():
    space = fk.Species({"a": CELL, "b": CELL}, [[-1e5, 1e5], [0, 0]])
    solution = fk.solve(fk.Problem(space, alpha=0.9, initial={"a": 1, "b": 0}), 1, tol=1e-7)
    assert solution["a"].average() == pytest.approx(relaxation(0.9, 1e5, 1), rel=1e-7, abs=0)


def cavity(values):
    """Return Stokes flow on Taylor-Hood elements, whose walls move as a function of x says."""
    flow = skfem.Basis(
        skfem.MeshTri().refined(2), skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()
    )
    stokes = skfem.BilinearForm(
        lambda u, p, v, q, w: ddot(grad(u), grad(v)) - div(v) * p - div(u) * q
    )
    inertia = skfem.BilinearForm(lambda u, p, v, q, w: dot(u, v)).assemble(flow)
    velocities, pressures = flow.split_indices()
    fixed = np.append(np.intersect1d(flow.get_dofs().all(), velocities), pressures[0])
    along, lid = flow.get_dofs().all("u^1^1"), np.zeros(flow.N)
    lid[along] = values(flow.doflocs[:, along])
    return fk.Operator(flow, stokes.assemble(flow), fixed, mass=inertia, values=lid)


def test_a_lid_that_starts_at_once():
    """The pressure has the index 2, and is infinite at the start."""
    space = cavity(lambda x: 4 * x[0] * (1 - x[0]) * (x[1] == 1))
    stepped, exact = (fk.solve(fk.Problem(space, alpha=1), 0.1, m) for m in (fk.Adaptive(), None))
    assert max(distance(own.u, other.u) for own, other in zip(stepped, exact)) < 1e-6
    inertia = skfem.LinearForm(lambda v, q, w: -10 * dot(mul(grad(w.u[0]), w.u[0]), v))
    solution = fk.solve(fk.Problem(space, alpha=1, load=inertia), 0.1)
    assert solution[0][0].probe([0.5, 0.5])[0] == pytest.approx(-0.180094, abs=1e-6)
    assert max(stepped.stats["steps"], solution.stats["steps"]) < 20


@pytest.mark.parametrize("method", [None, fk.Adaptive()])
def test_a_velocity_and_a_pressure_that_are_only_rounding(method):
    """A constant force is borne by the pressure alone, and Couette's flow needs no pressure."""
    resting = fk.solve(fk.Problem(cavity(lambda x: 0), alpha=0.7, source={0: (0, 1)}), 1, method)
    assert np.abs(resting[0].u).max() < 1e-12
    problem = fk.Problem(cavity(lambda x: x[1]), alpha=0.7, initial={0: lambda x: (x[1], 0)})
    sheared = fk.solve(problem, 1, method)
    assert np.abs(sheared[1].u).max() < 1e-10
    assert max(resting.stats["steps"], sheared.stats["steps"]) < 15


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("back", [0, 1])
def test_an_exchange_between_species_in_other_units(unit, back):
    def solved(unit):
        walls = interval(4, 2, dirichlet=0)
        space = fk.Species(
            {"a": walls, "b": walls}, [[-2 * back, back / unit], [3 * unit, -4 * back]]
        )
        solution = fk.solve(fk.Problem(space, alpha=1, source={"a": 1}), [0.1, np.inf])
        return solution["a"].u, solution["b"].u / unit, solution.stats["solves"]

    (*states, work), (*expected, usual) = solved(unit), solved(1)
    assert max(map(distance, states, expected)) < 1e-6
    assert work < 1.5 * usual


def test_a_variance_that_is_zero_in_one_state():
    space = fk.Species({"on": CELL, "off": CELL}, [[-1, 1], [0, 0]])
    variance = fk.PathFunctional(space, 1, {"off": 1}).variance(1)
    assert variance["on"].average() == pytest.approx(1 - 2 / np.e - np.exp(-2))
    assert abs(variance["off"].average()) < 1e-10


def test_a_species_that_is_fed_for_ever_has_no_limit():
    space = fk.Species({"a": CELL, "b": CELL}, [[0, 0], [1, 0]])
    with pytest.raises(ValueError, match="has no limit"):
        fk.solve(fk.Problem(space, alpha=0.8, initial=1), np.inf)
