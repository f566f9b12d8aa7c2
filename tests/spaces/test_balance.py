"""The mass that a solution loses is what its fluxes say, whatever acts on the walls."""

import pickle

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import basis_on, box, interval
from skfem import LinearForm
from skfem.helpers import dot, grad

import skfem_fk as fk

MESH = (
    box("tri", 2, 0.3)
    .with_defaults()
    .with_boundaries({"corner": lambda x: (x[0] == 0) | (x[1] == 0)})
)
WALLS = ["left", "right", "top", "bottom"]
CONDITIONS = {
    "sealed": {},
    "dirichlet": {"dirichlet": lambda x: 1 + x[0] * x[1]},
    "neumann": {"neumann": lambda x, t: (1 + t) * x[0]},
    "record": {"neumann": fk.Record([0, 9], [1, 4])},
    "robin": {"robin": (lambda x: 1 + x[1], 0.5)},
    "radiation": {"neumann": lambda u, x, t: -(u**2)},
}
LOADS = {
    "steady": LinearForm(lambda v, w: (1 + w.x[0]) * v),
    "timed": LinearForm(lambda v, w: w.t * v + w.n[0] * grad(v)[0] / 9),
    "nonlinear": LinearForm(lambda v, w: -(w.u**3) * v),
}


def sink(u, v, w):
    return (1 + w.x[0]) * u * v + dot(grad(u), w.n) * v / 9


@settings(max_examples=40)
@given(
    is_continuous=st.booleans(),
    forward=st.booleans(),
    conditions=st.tuples(*[st.sampled_from(list(CONDITIONS))] * 2),
    loads=st.dictionaries(
        st.sampled_from([*WALLS, "corner"]), st.sampled_from(list(LOADS)), max_size=2
    ),
    form=st.sampled_from([None, "left", "top"]),
)
def test_every_kind_of_wall_term(is_continuous, forward, conditions, loads, form):
    """An implicit Euler step loses exactly its length times the fluxes at its end."""
    forward = forward and "radiation" not in conditions and "nonlinear" not in loads.values()
    options = {"weight": lambda x: 1 + x[1], "drift": (0.5 * forward, 0)}
    for wall, condition in zip(WALLS, conditions):
        for kind, data in CONDITIONS[condition].items():
            options.setdefault(kind, {})[wall] = data
    if is_continuous:
        space = fk.Continuous(skfem.Basis(MESH, skfem.ElementTriP2()), **options)
    else:
        space = fk.LDG(basis_on(MESH, 1), **options)
    space = space.with_form(sink, form) if form else space
    load = {wall: LOADS[kind] for wall, kind in loads.items()} or None
    problem = fk.Problem(space, alpha=1, initial=lambda x: 1 + x[0], load=load, forward=forward)
    solution = fk.solve(problem, [0.1, 0.2], fk.L1(2, grading=1))
    through = sum((solution.outflow if forward else solution.flux)(wall) for wall in WALLS)
    assert through[1] == pytest.approx(-np.diff(solution.integrate())[0] / 0.1, abs=1e-7)


def test_a_load_is_a_robin_wall():
    load = {"left": LinearForm(lambda v, w: -w.u * v)}
    solution = fk.solve(fk.Problem(interval(), alpha=1, initial=1, load=load), 1)
    for each in solution, pickle.loads(pickle.dumps(solution)):
        assert each.flux("left") == pytest.approx(0.348177, abs=1e-6)
        assert each.flux("right") == 0


@pytest.mark.parametrize("mesh_tol", [None, 1e-4])
def test_the_outflow_of_a_load_with_a_memory(mesh_tol):
    load = {"left": LinearForm(lambda v, w: 3 * v)}
    problem = fk.Problem(interval(dirichlet={"right": 0}), alpha=0.6, load=load, forward=True)
    solution = fk.solve(problem, [0.999, 1, 1.001], mesh_tol=mesh_tol)
    assert solution.outflow("left") == pytest.approx([-3] * 3)
    gain = np.gradient(solution.integrate(), solution.t)[1]
    assert solution.outflow("right")[1] == pytest.approx(3 - gain, rel=1e-4)
    with pytest.raises(ValueError, match="outflow"):
        solution.flux("left")


def test_each_species_has_its_own_share_of_a_load():
    load = {"left": LinearForm(lambda a, b, w: 2 * a + w.u[0] * b)}
    problem = fk.Problem(fk.Species({"a": interval(), "b": interval()}), alpha=1, load=load)
    solution = fk.solve(problem, 1, fk.L1(3))
    assert solution["a"].flux("left") == pytest.approx(-2)
    assert solution["b"].flux("left") == pytest.approx(-solution["a"].probe(0)[0])


@pytest.mark.parametrize("is_continuous", [False, True])
def test_a_source_and_a_sink_on_interior_facets(is_continuous):
    """At the middle u = 1, so that 3 is fed, 1 is taken, and 2 flows to the left."""
    mesh = box("line", 4).with_boundaries(
        {"left": lambda x: x[0] == 0, "skin": lambda x: x[0] == 0.5}, boundaries_only=False
    )
    basis = skfem.Basis(mesh, skfem.ElementLineP2()) if is_continuous else basis_on(mesh, 2)
    space = (fk.Continuous if is_continuous else fk.LDG)(basis, dirichlet={"left": 0})
    space = space.with_form(lambda u, v, w: u * v, "skin")
    solution = fk.solve(
        fk.Problem(space, alpha=1, load={"skin": LinearForm(lambda v, w: 3 * v)}), 50
    )
    left, right = (solution.flux("skin", out_of=cells) for cells in ([0, 1], [2, 3]))
    assert left == pytest.approx(-solution.flux("left"), abs=1e-5)
    assert right == pytest.approx(0, abs=1e-5)
    assert left == pytest.approx(-2, abs=1e-5 if is_continuous else 0.1)
