import meshio
import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval, jiggled
from references import distance, invert
from scipy.linalg import expm

import skfem_fk as fk

BINDING, ORDERS = [[-5, 1], [5, -1]], {"free": 0.7, "bound": 1}
SWITCHING = [[-2, 2], [1, -1]]


def modal(mesh, degree=4):
    return fk.LDG, basis_on(mesh, degree)


def nodal(mesh):
    element = skfem.ElementLineP2() if mesh.dim() == 1 else skfem.ElementTriP2()
    return fk.Continuous, skfem.Basis(mesh, element)


def slab(kind=modal, cells=8, exchange=BINDING, **walls):
    space, basis = kind(box("line", cells))
    free = space(basis, **(walls or {"dirichlet": 0}))
    return fk.Species({"free": free, "bound": space(basis, diffusivity=0)}, exchange)


def released(space):
    return fk.Problem(space, alpha=ORDERS, initial={"free": lambda x: np.sin(np.pi * x[0])})


@pytest.mark.parametrize("method", [None, fk.Adaptive()])
@pytest.mark.parametrize(("kind", "cells"), [(modal, 10), (nodal, 40)])
def test_binding_in_a_slab(kind, cells, method):
    solution = fk.solve(released(slab(kind, cells)), [0.1, 1], method)
    assert solution["free"].probe(0.5)[:, 0] == pytest.approx([0.146978, 0.0382608], abs=2e-6)
    assert solution["bound"].probe(0.5)[:, 0] == pytest.approx([0.142463, 0.221156], abs=2e-6)


@pytest.mark.parametrize("points", [None, [0.5]])
@pytest.mark.parametrize("kind", [lambda mesh: modal(mesh, 1), nodal])
def test_mesh_tol(kind, points):
    problem = released(slab(kind, 2))
    solution = fk.solve(problem, 1, mesh_tol=1e-5, points=points)
    assert [each.probe(0.5)[0, 0] for each in solution] == pytest.approx(
        [0.0382608, 0.221156], abs=3e-6
    )
    coarse = fk.solve(problem, 1)
    errors = np.hypot(*(coarse[name].error(solution[name]) for name in ORDERS))
    error = errors / np.hypot(*(each.error(0) for each in solution))
    assert error / 1.5 < coarse.mesh_error() < 4 * error


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("exchange", [BINDING, SWITCHING, [[1, -8], [6, -2]], [[0, 0], [50, -50]]])
def test_against_the_matrix_exponential(exchange, forward):
    basis = basis_on(box("line", 4), 2)
    spaces = {
        "a": fk.LDG(basis, drift=2, weight=lambda x: 1 + x[0]),
        "b": fk.LDG(basis, 1, False, 3),
    }
    space = fk.Species(spaces, exchange)
    problem = fk.Problem(space, alpha=1, initial=(1, lambda x: x[0]), forward=forward)
    solution, stiffness = fk.solve(problem, [0, 0.1, 5]), space.stiffness.toarray()
    rates = np.linalg.solve(space.mass.toarray(), stiffness.T if forward else stiffness)
    assert (
        distance(solution.u, np.array([expm(-t * rates) @ solution.u[0] for t in solution.t]))
        < 1e-6
    )


def test_memories_can_make_a_stable_exchange_grow():
    exchange = np.array([[1.0, -2], [3, -2]])
    space = fk.Species(dict.fromkeys("ab", interval(1, 0)), exchange)
    solution = fk.solve(fk.Problem(space, alpha=(1, 0.3), initial={"a": 1}), 3)

    def transform(z):
        return (z**0.3 + 2) / ((z - 1) * (z**0.3 + 2) + 6)

    assert solution.u[0, 0] == pytest.approx(invert(transform, 3), rel=1e-6)


@pytest.mark.parametrize("kind", [lambda mesh: modal(mesh, 2), nodal])
def test_a_large_mesh_is_not_factorised_at_each_node(kind, monkeypatch):
    space, basis = kind(jiggled(box("tri", 14)))
    spaces = {"free": space(basis, dirichlet=0), "bound": space(basis, diffusivity=0)}
    problem = released(fk.Species(spaces, BINDING))
    solution = fk.solve(problem, 1)
    monkeypatch.setattr("skfem_fk.linalg.backends.structure.Structure.is_small", True)
    plain = fk.solve(problem, 1)
    assert solution.stats["factorisations"] < plain.stats["factorisations"] / 3
    assert distance(solution.u, plain.u) < 1e-6


@pytest.mark.parametrize("kind", [modal, nodal])
def test_each_species_has_its_own_walls_and_flux(kind):
    space, basis = kind(box("line", 4))
    spaces = {
        "a": space(basis, diffusivity=3, dirichlet={"left": 1, "right": 0}),
        "b": space(basis, neumann={"left": fk.Record([0, 1], [0, 2])}, dirichlet={"right": 5}),
    }
    solution = fk.solve(fk.Problem(fk.Species(spaces), alpha=1), 20)
    assert [each.flux("right")[0] for each in solution] == pytest.approx([3, 2], rel=1e-5)
    assert solution["b"].probe(0) == pytest.approx(7, rel=1e-5)


@pytest.mark.parametrize("kind", [modal, nodal])
def test_injection_and_outflow_balance(kind):
    space = slab(kind, exchange=SWITCHING, drift=1, neumann={"left": 1}, outlet="right")
    problem = fk.Problem(space, memory=(fk.MultiRate([1], [1]), 1), forward=True)
    solution = fk.solve(problem, 400)
    assert solution["free"].outflow("right") == pytest.approx(1, rel=1e-5)
    assert solution["bound"].integrate() == pytest.approx(solution["free"].integrate(), rel=1e-5)


@pytest.mark.parametrize("method", [fk.Adaptive(1e-4), fk.L1(30)])
def test_a_reaction_conserves_its_atoms(method):
    basis = basis_on(box("line", 4), 2)
    spaces = {name: fk.LDG(basis, diffusivity=D) for name, D in zip("ABC", (1, 0.1, 0))}

    def reaction(u, x, t):
        return np.multiply.outer([-1, -1, 1], 20 * u[0] * u[1])

    start = {"A": lambda x: 2 * x[0], "B": 2}
    problem = fk.Problem(fk.Species(spaces), alpha=0.6, initial=start, reaction=reaction)
    a, b, c = (each.integrate() for each in fk.solve(problem, [0.1, 1], method))
    assert (c > 0.5).all()
    assert a + c == pytest.approx(1, rel=1e-8) and b + c == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize("kind", [modal, nodal])
def test_a_nonlinear_species_beside_a_linear_one(kind):
    space, basis = kind(box("line", 8))
    walls = {"left": 0, "right": 1}
    spaces = {"a": space(basis, dirichlet=walls)}
    spaces["b"] = space(basis, diffusivity=lambda u, x, t: 1 + u, dirichlet=walls)
    solution = fk.solve(fk.Problem(fk.Species(spaces), alpha=1), 3, tol=1e-4)
    assert [each.probe(0.5)[0, 0] for each in solution] == pytest.approx([0.5, 2.5**0.5 - 1], 1e-4)
    assert solution["b"].flux("left") == pytest.approx(1.5, rel=1e-4)


def test_a_force_that_varies_acts_on_its_own_species():
    basis = basis_on(skfem.MeshLine(np.linspace(-8, 8, 9)), 4)
    spaces = {"pushed": fk.LDG(basis, drift=lambda x, t: t), "left": fk.LDG(basis)}
    start = {"pushed": lambda x: np.exp(-(x[0] ** 2) / 2) / np.sqrt(2 * np.pi)}
    problem = fk.Problem(
        fk.Species(spaces, [[-1, 1], [0, 0]]), alpha=1, initial=start, forward=True
    )
    means = [each.integrate(lambda x: x[0])[0] for each in fk.solve(problem, 1, fk.L2(60))]
    assert means == pytest.approx([0.5 / np.e, 1 - 2.5 / np.e], rel=1e-3)


def test_data_by_name_and_loads():
    load = skfem.LinearForm(lambda v, q, w: q * w.t)
    problem = fk.Problem(
        slab(exchange=None, neumann=0),
        alpha=1,
        kappa={"bound": 0},
        initial={"free": fk.Delta(0.3)},
        source=lambda x, t: (t + 0 * x[0], 0),
        load={"cells": load, "left": skfem.LinearForm(lambda v, q, w: v)},
    )
    assert [each.integrate()[0] for each in fk.solve(problem, 2)] == pytest.approx([5, 2])


def test_the_time_in_an_internal_state():
    paths = fk.PathFunctional(slab(exchange=SWITCHING, neumann=0), 1, {"bound": 1})
    assert paths.mean(1)["free"].probe(0.5) == pytest.approx(2 / 3 - 2 / 9 * (1 - np.exp(-3)))
    # A path that never binds has spent no time there.
    assert paths.cdf([0, 1], 1, start={"free": 1}) == pytest.approx([np.exp(-2), 1], abs=1e-3)


@pytest.mark.parametrize("kind", [modal, nodal])
def test_binding_delays_the_exit(kind):
    paths = fk.PathFunctional(slab(kind, exchange=SWITCHING), 1)
    assert [each.probe(0.5)[0, 0] for each in paths.at_exit().mean()] == pytest.approx(
        [3 / 8, 3 / 8 + 1], rel=1e-5
    )
    assert paths.at_exit("left").probability()["bound"].probe(0.25) == pytest.approx(0.75)
    loss = -np.diff(paths.survival([0.4999, 0.5001], tol=1e-10)["free"].probe(0.5)[:, 0]) / 2e-4
    assert paths.first_passage(0.5)["free"].probe(0.5)[0] == pytest.approx(loss, rel=1e-5)


def test_files_hold_all_species_by_name(tmp_path):
    solution = fk.solve(released(slab()), 1)
    solution.save(tmp_path / "u.vtu", kappa=True, fields={"again": solution.u})
    arrays = meshio.read(tmp_path / "u.vtu").point_data
    assert {"free", "bound", "kappa_free"} <= set(arrays)
    assert np.array_equal(arrays["again_bound"], arrays["bound"])
    assert arrays["bound"].max() == pytest.approx(0.221156, rel=1e-4)
    solution.save(tmp_path / "u.npz")
    loaded = fk.load_solution(tmp_path / "u.npz")
    assert np.array_equal(loaded["bound"].integrate(), solution["bound"].integrate())
    assert np.array_equal(loaded["free"].flux("left"), solution["free"].flux("left"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fk.Species({"a": interval()}), "two or more"),
        (lambda: fk.Species({"a": interval(), "b": interval(4)}), "one basis"),
        (lambda: slab(exchange=[1, 2]), "2 rows of 2"),
        (lambda: slab(exchange=[[1j, 0], [0, 0]]), "must be real"),
        (lambda: interval(diffusivity=0, drift=1), "immobile"),
        (lambda: interval(diffusivity=0, dirichlet=0), "immobile"),
        (lambda: fk.Problem(slab(), alpha={"free": 1}), "every component"),
        (lambda: fk.Problem(slab(), alpha=1, initial={"fre": 1}), "either components"),
        (lambda: fk.Problem(slab(), alpha=1, initial=fk.Delta(0.5)), "immobile"),
        (lambda: fk.PathFunctional(slab(), 1), "transpose"),
        (lambda: fk.solve(released(slab()), 1).probe(0.5), r"solution\['free'\]"),
        (lambda: fk.solve(released(slab()), 1).flux("left"), r"solution\['free'\]"),
        (lambda: fk.solve(released(slab()), 1)["fre"], "no component"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError, KeyError), match=message):
        call()


def built_apart(cells=4, **names):
    mesh = skfem.MeshLine(np.linspace(0, 1, cells + 1))
    return skfem.Basis(mesh.with_subdomains(names) if names else mesh, fk.ElementLineLegendre(3))


def test_equal_meshes_that_were_built_twice():
    spaces = {"a": fk.LDG(built_apart()), "b": fk.LDG(built_apart(), weight=[2] * 4, dirichlet=0)}
    problem = fk.Problem(fk.Species(spaces), alpha=1, initial=lambda x: np.sin(np.pi * x[0]))
    for mesh_tol in None, 1e-6:
        solution = fk.solve(problem, 0.1, mesh_tol=mesh_tol)
        assert solution["b"].probe(0.5) == pytest.approx(np.exp(-(np.pi**2) / 10), rel=1e-3)
    for other, words in (built_apart(5), "mesh"), (built_apart(low=lambda x: x[0] < 0.5), "names"):
        with pytest.raises(ValueError, match=f"differs from the first space in its {words}"):
            fk.Species({"a": spaces["a"], "b": fk.LDG(other)})


@pytest.mark.parametrize("is_continuous", [False, True])
def test_a_run_goes_on_from_its_own_last_state(is_continuous):
    kind, basis = fk.LDG, built_apart()
    if is_continuous:
        kind, basis = fk.Continuous, basis.with_element(skfem.ElementLineP2())
    space = fk.Species({"a": kind(basis, dirichlet=0), "b": kind(basis)}, [[-3, 3], [1, -1]])
    whole = fk.solve(fk.Problem(space, alpha=1, initial={"a": 1}), [0.1, 0.3], tol=1e-9)
    resumed = fk.solve(fk.Problem(space, alpha=1, initial=whole.u[0]), 0.2, tol=1e-9)
    assert resumed.u[0] == pytest.approx(whole.u[1], abs=1e-8)


@pytest.mark.parametrize("method", [None, fk.Adaptive()])
def test_a_record_for_each_species(method):
    space = fk.Species(dict.fromkeys("abc", fk.LDG(built_apart(low=lambda x: x[0] < 0.5))))
    pulse = fk.Record([0, 0.001], [1000, 0], hold=True)
    ramp = fk.Record([0, 2], [0, 4], shape=fk.Delta(0.3))
    solution = fk.solve(
        fk.Problem(space, alpha=1, source={"a": pulse, "b": ramp, "c": 5}), 2, method
    )
    assert [each.integrate()[0] for each in solution] == pytest.approx([1, 4, 10], rel=1e-5)


def test_a_record_on_a_subdomain():
    basis = built_apart(low=lambda x: x[0] < 0.25, high=lambda x: x[0] > 0.25)
    source = {"low": fk.Record([0, 2], [0, 4]), "high": 4}
    solution = fk.solve(fk.Problem(fk.LDG(basis), alpha=1, source=source), 2)
    assert solution.integrate() == pytest.approx(1 + 6)
