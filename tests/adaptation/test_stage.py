"""Every way to give a field follows to a finer mesh."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from meshes import SHAPES, basis_on, box, shuffled
from references import distance

import skfem_fk as fk
from skfem_fk.adaptation import Answer, Task
from skfem_fk.adaptation.mending import Mender
from skfem_fk.adaptation.stage import Stage


def linear(x):
    return 1 + x[0] + 2 * x[-1]


def step(x):
    return 1.0 + (x[0] > 0.5)


@skfem.BilinearForm
def sink(u, v, w):
    return w.rate * u * v


def stated(basis, linear, step):
    """Return a space and fields that use both arguments wherever they can."""
    space = fk.LDG(
        basis,
        diffusivity=(step, linear, 1)[: basis.mesh.dim()],
        weight=step,
        dirichlet={"low": linear},
        robin={"high": (step, linear)},
    )
    space = space.with_form(sink, rate=basis.project(globals()["linear"]))
    return space, {"kappa": step, "initial": linear, "source": {"near": linear, "far": 2}}


def run(space, fields, tol, progress):
    solution = fk.solve(fk.Problem(space, alpha=1, **fields), 0.1, fk.L1(2))
    return Answer(solution, solution.u, solution.t)


@pytest.mark.parametrize("shape", SHAPES)
def test_arrays_and_names_mean_the_same_on_a_finer_stage(shape):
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
    space, fields = stated(basis, *spellings.get(shape, (vector, per_cell)))
    stage = replace(Stage.first(Task(run, space, None, fields), "").halved(), degree=2)
    expected = run(*stated(stage.basis, linear, step), None, None)
    assert distance(stage.solve(1e-6).answer.states, expected.states) < 1e-7


def test_values_with_a_jump_inside_a_cell_stay_positive():
    basis = basis_on(box("line", 1), 4)
    values = np.where(basis.global_coordinates()[0] > 0.4, 1, 1e-3)
    task = Task(run, fk.LDG(basis, diffusivity=values), None, {})
    assert Stage.first(task, "").halved().solve(1e-6).space.diffusivity.min() == 1e-3


@pytest.mark.parametrize("shape", SHAPES)
def test_mending_gets_means_right_within_the_range_and_leaves_smooth_functions(shape):
    basis = basis_on(box(shape, 2), 2)
    x, mender = np.asarray(basis.global_coordinates()), Mender(basis, 1.0)
    assert np.array_equal(mender.mended(np.exp)(x), np.exp(x))
    assert not mender.rough
    values = mender.mended(lambda x, t: 1j * t * (x[0] > 0.58))(x, 1.0)
    assert (values * basis.dx).sum() == pytest.approx(0.42j, abs=4e-3)
    assert 0 <= values.imag.min() <= values.imag.max() <= 1
