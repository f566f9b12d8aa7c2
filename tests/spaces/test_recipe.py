"""A space follows to another basis."""

import pickle

import numpy as np
import pytest
from meshes import as_operator, basis_on, box, interval

import skfem_fk as fk
from skfem_fk.spaces.space import discretisation


def everything(basis):
    """A space with an array wherever one can go."""
    x = np.asarray(basis.global_coordinates())
    per_cell, ramp = 1.0 + (x[0].mean(axis=1) > 0.5), basis.project(lambda x: 1 + x[1])
    space = fk.LDG(
        basis,
        sigma=(1, 0),
        weight=ramp,
        diffusivity=(per_cell, ramp),
        drift=np.array([per_cell, 0 * per_cell]),
        dirichlet={"left": ramp},
        robin={"top": (per_cell[:, None], lambda x, t: t * x[0])},
    )
    space = space.with_form(lambda u, v, w: w.c * w.x[0] * u * v, over="right", c=ramp)
    return space.with_form(lambda u, v, w: w.a * w.b[1] * u * v, a=2, b=x)


@pytest.mark.parametrize("shape", ["quad", "tri"])
def test_a_rebuilt_space_equals_one_built_there(shape):
    coarse, fine = basis_on(box(shape, 2), 1), basis_on(box(shape, 2).refined(), 2)
    old = discretisation(everything(coarse))

    def carry(array):
        u = old.matrices.project(old.values("array", array))
        inside = np.asarray(fine.global_coordinates()).reshape(2, -1)
        return (old.probe(inside) @ u).reshape(fine.dx.shape)

    assert old.obstacle is None
    rebuilt, wanted = old.scheme.recipe.follow(fk.LDG, fine, carry), everything(fine)
    assert abs(rebuilt.stiffness - wanted.stiffness).max() < 1e-10
    assert np.allclose(*(discretisation(each).wall_loads.load(2) for each in (rebuilt, wanted)))


def test_what_cannot_follow_is_named():
    plain = interval()
    on_wall = plain.with_form(fk.forms.mass, over="left", weight=np.ones((1, 1)))
    stored = pickle.loads(pickle.dumps(interval(diffusivity=lambda x: 1 + x[0])))
    spaces = {
        "Operator": as_operator(plain),
        "matrix": plain.with_form(plain.mass),
        "parameter weight": on_wall,
        "pickled": stored,
    }
    for name, space in spaces.items():
        assert name in discretisation(space).obstacle
