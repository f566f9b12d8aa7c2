import matplotlib.pyplot as plt
import numpy as np
import pytest
import skfem
from meshes import SHAPES, basis_on, box, jiggled

import skfem_fk as fk

ALL = pytest.mark.parametrize("shape", SHAPES)


def polynomial(x):
    return 1 + x[0] - 2 * x[-1] ** 2 + x[0] * x[-1]


@ALL
@pytest.mark.parametrize("degree", range(5))
def test_modes_are_orthogonal_under_a_positive_rule(shape, degree):
    basis = basis_on(SHAPES[shape][0].init_refdom(), degree)
    mass = fk.forms.mass.assemble(basis).toarray()
    assert basis.W.min() > 0
    assert basis.X.min() > 0
    assert (basis.X.sum(0) if shape in ("tri", "tet") else basis.X).max() < 1 - 1e-6
    assert np.diag(mass).min() > 1e-5
    assert np.abs(mass - np.diag(np.diag(mass))).max() < 1e-14


@pytest.mark.parametrize("degree", [5, 6, 7, 8, 9, 12])
def test_high_degree_triangles_are_exact(degree):
    element = fk.ElementTriDubiner(degree)
    basis = skfem.Basis(
        box("tri", 1), element, quadrature=element.quadrature() if degree > 9 else None
    )
    if degree < 10:
        assert np.allclose(fk.LDG(basis).gradient(basis.project(lambda x: x[0] ** degree))[1], 0)
    values = basis.interpolate(basis.project(lambda x: x[0] ** degree))
    assert np.allclose(values, basis.global_coordinates()[0] ** degree)


@ALL
def test_gradients_match_differences(shape):
    element = SHAPES[shape][1](4)
    X = np.random.default_rng(0).random((element.dim, 5)) / 3
    for mode, (axis, step) in zip(
        range(element.interior_dofs), [*enumerate(np.eye(element.dim))] * 125
    ):
        ahead, behind = (element.lbasis(X + h * step[:, None], mode)[0] for h in (1e-6, -1e-6))
        assert np.allclose(element.lbasis(X, mode)[1][axis], (ahead - behind) / 2e-6, atol=1e-6)


@ALL
def test_first_coefficient_is_the_mean(shape):
    basis = basis_on(box(shape, 2, stretch=0.3), 2)
    means = (polynomial(basis.global_coordinates()) * basis.dx).sum(1) / basis.dx.sum(1)
    assert np.allclose(basis.project(polynomial)[basis.element_dofs[0]], means)


@pytest.mark.parametrize("shape", ["line", "quad", "hex"])
def test_default_rule_has_two_more_points_than_the_degree(shape):
    assert len(basis_on(box(shape, 1), 3).W) == 5 ** SHAPES[shape][2]


@ALL
def test_both_facet_bases_give_the_trace(shape):
    basis = basis_on(jiggled(box(shape, 2)), 2)
    u, mesh, element = basis.project(polynomial), basis.mesh, basis.elem
    interior = [skfem.InteriorFacetBasis(mesh, element, side=side) for side in (0, 1)]
    for facets in (skfem.FacetBasis(mesh, element), *interior):
        assert np.allclose(facets.interpolate(u), polynomial(facets.global_coordinates()))


@ALL
def test_vector_and_composite_elements(shape):
    mesh, element = box(shape, 2), SHAPES[shape][1](1)
    basis = skfem.Basis(
        mesh, element * skfem.ElementVector(element), quadrature=element.quadrature()
    )
    u, p = basis.interpolate(basis.project(lambda x: (1 + x[0], 2 * x)))
    assert np.allclose(u, 1 + basis.global_coordinates()[0])
    assert np.allclose(skfem.helpers.div(p), 2 * mesh.dim())


@pytest.mark.parametrize("shape", ["line", "quad", "tri"])
def test_scikit_fem_plots_it(shape):
    basis = basis_on(box(shape, 3), 2)
    mesh, values = basis.refinterp(basis.project(polynomial), nrefs=2)
    assert np.allclose(values, polynomial(mesh.p))
    assert basis.plot(basis.project(polynomial), nrefs=2).has_data()
    plt.close("all")
