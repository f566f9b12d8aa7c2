import mpmath as mp
import numpy as np
import pytest
from meshes import DATA, basis_on, box, shuffled
from references import invert

import skfem_fk as fk
from skfem_fk.linalg.backends import structure
from skfem_fk.linalg.backends.multilevel import cycle

START = {"alpha": 0.7, "initial": lambda x: 1.0 * (x[0] < 1)}
KEPT = [0.922043, 0.742198, 0.553593]  # on the left at t = 0.1, 1 and 10, for P = 0.5


def left(x):
    return x[0] < 1


def halves(mesh):
    """Stretch a unit box to x = 2, and name the facets at x = 1."""
    mesh = type(mesh)(mesh.p * np.c_[[2, 1, 1]][: len(mesh.p)], mesh.t)
    names = {"left": 0, "skin": 1, "right": 2}
    return mesh.with_boundaries({k: lambda x, v=v: x[0] == v for k, v in names.items()}, False)


def slab(permeability, cells=8, degree=4, **options):
    basis = basis_on(halves(box("line", cells)), degree)
    return fk.LDG(basis, membrane={"skin": permeability}, **options)


def kept(permeability, t):
    def transform(s):
        root = s**0.35
        passing = permeability / (root * mp.tanh(root) + 2 * permeability)
        return (1 - passing * mp.tanh(root) / root) / s

    return invert(transform, t)


def test_the_closed_box():
    space = slab(0.5)
    solution = fk.solve(fk.Problem(space, **START), [0.1, 1, 10])
    assert solution.integrate(over=left) == pytest.approx(KEPT, abs=1e-6)
    jumps = -np.diff(solution.probe([1 - 1e-7, 1 + 1e-7]))[:, 0]
    assert solution.flux("skin", out_of=left) == pytest.approx(0.5 * jumps)
    density = fk.solve(fk.Problem(space, forward=True, **START), 1)
    assert density.outflow("skin", out_of=left) == pytest.approx(0.104454, abs=1e-6)


@pytest.mark.parametrize("permeability", [0, 1e-6, 1e9])
def test_from_sealed_to_open(permeability):
    solution = fk.solve(fk.Problem(slab(permeability), **START), 1)
    assert solution.integrate(over=left) == pytest.approx(kept(permeability, 1), abs=1e-7)


@pytest.mark.parametrize("permeability", [0.1, 1e9])
@pytest.mark.parametrize("diffusivity", [0.5, 1e-4])
def test_a_drift_carries_nothing_across(permeability, diffusivity):
    """A unit flow needs the jump 1 / P, which falls off upstream within D / b."""
    walls = {"neumann": {"left": 1}, "outlet": "right"}
    space = slab(permeability, drift=1, diffusivity=diffusivity, **walls)
    steady = fk.solve(fk.Problem(space, alpha=1, forward=True), 1e6, fk.L1(4))
    piled = -diffusivity * np.expm1(-1 / diffusivity) / permeability
    assert steady.integrate(over=left) == pytest.approx(1 + piled)
    assert steady.outflow("skin", left) == pytest.approx(1)
    if piled < 1e-8:
        assert steady.error(1) < 1e-6


def test_the_smaller_weight_counts():
    space = slab(2, 2, 1, weight=lambda x: 1 + 3 * left(x), dirichlet={"left": 1, "right": 0})
    steady = fk.solve(fk.Problem(space, alpha=1), 1e6, fk.L1(4))
    assert steady.flux("skin", left) == pytest.approx(1 / (1 / 4 + 1 / 2 + 1))


@pytest.mark.parametrize("shape", ["tri", "quad", "tet", "hex"])
def test_every_shape_of_cell(shape):
    """A unit flux, with a P that varies along the membrane and so a jump that does."""
    basis = basis_on(halves(shuffled(box(shape, 2))), 2)

    def exact(x):
        return (3 * left(x) - 1) * (1 + x[1]) - x[0]

    space = fk.LDG(basis, membrane={"skin": lambda x: 1 / (3 + 3 * x[1])}, dirichlet=exact)
    steady = fk.solve(fk.Problem(space, alpha=1), 1e6, fk.L1(4))
    assert steady.error(exact) < 1e-9
    assert steady.flux("skin", left) == pytest.approx(1)


@pytest.mark.parametrize("file", ["plate_41.msh", "halves_tet.msh"])
def test_interior_facets_from_gmsh_survive_refinement(file):
    mesh = fk.load_mesh(DATA / file)
    mesh = fk.refine(mesh, mesh.elements_satisfying(lambda x: (abs(x[0] - 1) < 0.3) & (x[1] < 0.3)))
    space = fk.LDG(basis_on(mesh, 2), membrane={"interface": 0.5})
    solution = fk.solve(fk.Problem(space, **START), 1, tol=1e-4)
    assert solution.integrate(over=left) == pytest.approx(KEPT[1], abs=1e-4)


def test_mesh_tol_takes_the_jump_for_no_error():
    solution = fk.solve(fk.Problem(slab(0.5, 2, 2), **START), [1e-5, 0.1], mesh_tol=1e-5)
    assert solution.integrate(over=left) == pytest.approx([kept(0.5, 1e-5), KEPT[0]], abs=1e-6)
    assert fk.solve(fk.Problem(slab(0, 2, 2), **START), 1e-5).mesh_error() < 1e-10


def test_the_multilevel_cycle_knows_the_jump(monkeypatch):
    monkeypatch.setattr(cycle, "_LARGEST_COARSEST", 150)
    monkeypatch.setattr(structure, "_FEWEST_STEPS", 0)
    basis, solves = basis_on(halves(box("tri", 16)), 2), []
    for membrane in {}, {"skin": 0.5}:
        solution = fk.solve(fk.Problem(fk.LDG(basis, membrane=membrane), **START), 1)
        solves.append(solution.stats["solves"])
    assert solution.integrate(over=left) == pytest.approx(KEPT[1], abs=1e-6)
    assert solves[1] < 1.5 * solves[0]


def test_bad_membranes_and_sides_are_refused():
    solution, basis = fk.solve(fk.Problem(slab(1), alpha=1), 0), slab(1).basis
    for call, message in [
        (lambda: slab(-1), "must not be negative"),
        (lambda: slab(1j), "must be real"),
        (lambda: fk.LDG(basis, membrane=1), "membrane must be a dict"),
        (lambda: fk.LDG(basis, membrane={"left": 1}), "use robin"),
        (lambda: fk.LDG(basis, membrane={"rind": 1}), "rind"),
        (lambda: solution.flux("skin"), "out_of"),
        (lambda: solution.flux("skin", lambda x: x[0] < 1.5), "exactly one side"),
        (lambda: solution.flux("skin", "core"), "out_of"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
