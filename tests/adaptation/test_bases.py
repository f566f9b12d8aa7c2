"""Every way to give a field follows to a finer mesh."""

import pickle
from copy import deepcopy

import numpy as np
import pytest
import skfem
from meshes import SHAPES, as_operator, basis_on, box, interval, shuffled
from references import distance

import skfem_fk as fk


def linear(x):
    return 1 + x[0] + 2 * x[-1]


def step(x):
    return 1.0 + (x[0] > 0.5)


@skfem.BilinearForm
def sink(u, v, w):
    return w.rate * u * v


def stated(basis, linear, step):
    """Return a problem that uses both arguments wherever it can."""
    space = fk.LDG(
        basis,
        diffusivity=(step, linear, 1)[: basis.mesh.dim()],
        weight=step,
        dirichlet={"low": linear},
        robin={"high": (step, linear)},
    )
    space = space.with_form(sink, rate=basis.project(globals()["linear"]))
    return fk.Problem(space, alpha=1, kappa=step, initial=linear, source={"near": linear, "far": 2})


@pytest.mark.parametrize("shape", SHAPES)
def test_arrays_and_names_mean_the_same_on_a_finer_basis(shape):
    mesh = shuffled(box(shape, (4, 1, 1)[: SHAPES[shape][2]]))
    mesh = mesh.with_boundaries({"low": lambda x: x[0] == 0, "high": lambda x: x[0] == 1})
    mesh = mesh.with_subdomains({"near": lambda x: x[0] < 0.5, "far": lambda x: x[0] > 0.5})
    basis = basis_on(mesh, 1)
    vector, per_cell = basis.project(linear), step(mesh.p[:, mesh.t].mean(axis=1))
    spellings = {
        "line": (vector, list(per_cell)),
        "tri": (basis.interpolate(vector), per_cell),
        "quad": (vector, {"near": 1, "far": per_cell[:, None]}),
    }
    problem = stated(basis, *spellings.get(shape, (vector, per_cell)))
    finer = fk.solve(problem, 0.1, fk.L1(2), mesh_tol=2e-2 if shape in ("tet", "hex") else 2e-3)
    assert finer.basis.N > basis.N
    assert distance(finer.u, fk.solve(stated(finer.basis, linear, step), 0.1, fk.L1(2)).u) < 1e-7


@pytest.mark.parametrize("shape", ["quad", "tri"])
def test_so_do_the_arrays_of_a_drift_and_of_added_forms(shape):
    def everything(basis):
        x = np.asarray(basis.global_coordinates())
        per_cell, ramp = step(x.mean(axis=2)), basis.project(linear)
        space = fk.LDG(
            basis,
            sigma=(1, 0),
            weight=ramp,
            drift=np.array([per_cell, 0 * per_cell]),
            dirichlet={"left": ramp},
            robin={"top": (per_cell[:, None], lambda x, t: t * x[0])},
        )
        space = space.with_form(lambda u, v, w: w.c * w.x[0] * u * v, over="right", c=ramp)
        space = space.with_form(lambda u, v, w: w.a * w.b[1] * u * v, a=2, b=x)
        return fk.Problem(space, alpha=1)

    basis = basis_on(box(shape, 2), 1)
    finer = fk.solve(everything(basis), 0.1, fk.L1(2), mesh_tol=1e-2)
    assert finer.basis.N > basis.N
    assert distance(finer.u, fk.solve(everything(finer.basis), 0.1, fk.L1(2)).u) < 1e-7


def test_values_with_a_jump_inside_a_cell_stay_positive():
    basis = basis_on(box("line", 1), 4)
    values = np.where(basis.global_coordinates()[0] > 0.4, 1, 1e-3)
    problem = fk.Problem(fk.LDG(basis, diffusivity=values, dirichlet=0), alpha=1, initial=1)
    finer = fk.solve(problem, 0.1, mesh_tol=1e-2)
    assert finer.basis.nelems > 1
    assert 0 < finer.integrate() < 1


@pytest.mark.parametrize(
    ("space", "name"),
    [
        (as_operator(interval()), "Operator"),
        (interval().with_form(interval().mass), "matrix"),
        (interval().with_form(fk.forms.mass, "left", weight=np.ones((1, 1))), "parameter weight"),
        (pickle.loads(pickle.dumps(interval(diffusivity=lambda x: 1 + x[0]))), "pickled"),
    ],
)
def test_what_cannot_follow_is_named(space, name):
    with pytest.raises(ValueError, match=name):
        fk.solve(fk.Problem(space, alpha=1), 1, mesh_tol=1e-3)


def test_a_deep_copy_keeps_its_functions():
    space = interval(2, 1, diffusivity=lambda x: 1 + x[0]).with_form(lambda u, v, w: u * v)
    problem = fk.Problem(space, alpha=1, initial=lambda x: np.sin(3 * x[0]))
    first, second = (fk.solve(each, 0.1, mesh_tol=1e-3) for each in (problem, deepcopy(problem)))
    assert np.allclose(first.u, second.u)
