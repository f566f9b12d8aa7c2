import numpy as np
import pytest
import skfem
from meshes import basis_on, box

import skfem_fk as fk

MESH = box("quad", 2).with_subdomains({"west": lambda x: x[0] < 0.5, "east": lambda x: x[0] > 0.5})
SPACE = fk.LDG(basis_on(MESH, 1))
STEP = SPACE.basis.project(lambda x: np.where(x[0] < 0.5, 1, 3))


def start(field, space=SPACE):
    return fk.solve(fk.Problem(space, alpha=0.5, initial=field), 0).u[0]


@pytest.mark.parametrize(
    "field",
    [
        lambda x: np.where(x[0] < 0.5, 1, 3),
        lambda x, scale=1: np.where(x[0] < 0.5, scale, 3).astype(np.float32),
        [1, 1, 3, 3],
        np.array([[1], [1], [3], [3]], np.float32),
        STEP,
        SPACE.basis.interpolate(STEP),
        {"west": 1, "east": lambda x: 3},
        {"west": STEP, "east": [0, 0, 3, 3]},
        {"west": 1, "east": lambda x: np.sqrt(x[0] - 0.5) * 0 + 3},
    ],
)
def test_every_way_to_give_a_field(field):
    assert np.allclose(start(field), STEP)


def test_only_required_parameters_make_a_source_depend_on_time():
    def final(source):
        return fk.solve(fk.Problem(SPACE, alpha=1, source=source), 2).u[0, 0]

    assert final(lambda x, t=5: t) == pytest.approx(10)
    assert final(lambda x, t: t) == pytest.approx(2)
    assert final(lambda x, t, c=3: c * t) == pytest.approx(6)
    assert final({"west": lambda x, t: 2 * t, "east": 0}) > final(0.5)


def test_a_length_with_two_meanings_is_refused():
    basis = skfem.Basis(box("tri", (2, 3)), skfem.ElementTriP1())
    space, values = fk.Operator(basis, fk.forms.mass.assemble(basis)), np.arange(12.0)
    with pytest.raises(ValueError, match=r"array\[:, None\].*basis.interpolate"):
        start(values, space)
    assert np.allclose(start(basis.interpolate(values), space), values)
    assert np.allclose(start(values, fk.LDG(basis_on(box("line", 12), 0))), values)


@pytest.mark.parametrize(
    "diffusivity",
    [
        (2, 3),
        [2, 3],
        np.diag([2, 3]),
        [[2, 0], [0, lambda x: 3]],
        (np.full(4, 2), 3),
        lambda x: [[2, 0], [0, 3 + 0 * x[0]]],
        lambda x: np.array([2 + 0 * x[0], 3 + 0 * x[0]]),
        {"west": (2, 3), "east": np.diag([2, 3])},
    ],
)
def test_every_way_to_give_a_diffusivity(diffusivity):
    u = SPACE.basis.project(lambda x: x[0] + 2 * x[1])
    assert u @ fk.LDG(SPACE.basis, diffusivity=diffusivity).stiffness @ u == pytest.approx(14)


@pytest.mark.parametrize(
    "drift",
    [
        (lambda x: x[1], 1),
        lambda x: (x[1], 1),
        lambda x: np.array([x[1], 1 + 0 * x[0]]),
        {"west": (0, 2), "east": (1, 0)},
    ],
)
def test_every_way_to_give_a_drift(drift):
    u, one = SPACE.basis.project(lambda x: x[0] + 2 * x[1]), SPACE.basis.project(1.0)
    space = fk.LDG(SPACE.basis, drift=drift)
    assert -one @ space.stiffness @ u == pytest.approx(2.5)


def test_later_changes_to_an_array_do_not_reach_the_problem():
    values = np.ones(4)
    problem = fk.Problem(SPACE, alpha=1, kappa=values, initial=values, source=values)
    values[0] = 9
    assert np.allclose(fk.solve(problem, 1).u, SPACE.basis.project(1.0), atol=1e-6)
