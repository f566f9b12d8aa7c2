"""The continuous subspaces that the multilevel solver is given."""

import pickle

import numpy as np
import pytest
import skfem
from meshes import DATA, SHAPES, basis_on, box, jiggled, shuffled
from skfem.helpers import jump
from skfem.models import laplace

import skfem_fk as fk
from skfem_fk.spaces.discrete import constraints
from skfem_fk.spaces.space import discretisation


def levels(space):
    return pickle.loads(pickle.dumps(discretisation(space).matrices.stiffness.coarse))()


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("shape", "degree"), [(s, k) for s in SHAPES for k in (1, 2)] + [("tri", 4), ("quad", 3)]
)
def test_levels_are_all_the_continuous_functions(shape, degree, periodic):
    basis, dim = basis_on(shuffled(jiggled(box(shape, 3))), degree), SHAPES[shape][2]
    space = fk.LDG(basis, periodic=periodic).with_form(fk.forms.mass)
    prolongations, pairs = levels(space), fk.facet_pairs(basis, periodic)
    sizes = [(3 * order + 1 - periodic) ** dim for order in (2, 1) if order <= degree]
    assert [each.shape[1] for each in prolongations] == sizes

    u, one = np.random.default_rng(0).normal(size=sizes[0]), np.ones(sizes[-1])
    assert np.allclose(*(side.interpolate(prolongations[0] @ u) for side in pairs))
    for each in reversed(prolongations):
        one = each @ one
        assert np.abs(each.data).min() > 1e-3
        assert np.linalg.matrix_rank((each.T @ each).toarray()) == each.shape[1]
    assert np.allclose(basis.interpolate(one), 1)


def test_curved_cells_and_degree_zero():
    basis = basis_on(fk.load_mesh(DATA / "disk.msh"), 2)
    quadratic, linear = levels(fk.LDG(basis))
    pairs, both = fk.facet_pairs(basis), quadratic @ linear
    jumps = skfem.asm(lambda u, v, w: np.multiply(*jump(w, u, v)), pairs, pairs)
    assert both.shape[1] == basis.mesh.nvertices
    assert abs(jumps @ both).max() < 1e-13
    assert levels(fk.LDG(basis_on(box("line", 4), 0)).with_form(fk.forms.mass)) == []


@pytest.mark.parametrize(
    ("shape", "element", "linear"),
    [
        ("tri", skfem.ElementTriP2(), skfem.ElementTriP1()),
        ("tet", skfem.ElementTetP2(), skfem.ElementTetP1()),
        ("quad", skfem.ElementQuad2(), skfem.ElementQuad1()),
    ],
)
def test_an_operator_gets_the_linears_on_its_free_vertices(monkeypatch, shape, element, linear):
    basis = skfem.Basis(jiggled(box(shape, 3)).with_defaults(), element)
    stiffness, low = laplace.assemble(basis), basis.with_element(linear)
    monkeypatch.setattr(constraints, "_LARGEST_PLANAR", 0)
    (prolongation,) = levels(fk.Operator(basis, stiffness, basis.get_dofs("left")))
    fine = skfem.condense(stiffness, D=basis.get_dofs("left"), expand=False)
    wanted = skfem.condense(laplace.assemble(low), D=low.get_dofs("left"), expand=False)
    assert abs(prolongation.T @ fine @ prolongation - wanted).max() < 1e-12
    assert levels(fk.Operator(low, laplace.assemble(low))) == []
