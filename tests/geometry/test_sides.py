"""Facets with an orientation, and facets with more than two cells."""

import numpy as np
import pytest
import skfem
from meshes import basis_on
from skfem.helpers import dot

import skfem_fk as fk

OUTFLOW = skfem.LinearForm(lambda v, w: dot(w.x, w.n) * v)


def with_rim(flip=False):
    mesh = skfem.MeshTri().refined(2)
    inner = mesh.elements_satisfying(lambda x: np.abs(x - 0.5).max(axis=0) < 0.25)
    names = {"in": inner, "out": np.setdiff1d(np.arange(mesh.nelements), inner)}
    return mesh.with_boundaries({"rim": mesh.facets_around(inner, flip)}).with_subdomains(names)


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("mesh_tol", [None, 0.02])
def test_a_load_on_oriented_facets_obeys_the_divergence_theorem(flip, mesh_tol):
    space = fk.Continuous(skfem.Basis(with_rim(flip), skfem.ElementTriP1()))
    solution = fk.solve(fk.Problem(space, alpha=1, load={"rim": OUTFLOW}), 1, mesh_tol=mesh_tol)
    assert solution.integrate() == pytest.approx(-0.5 if flip else 0.5)


@pytest.mark.parametrize("flip", [False, True])
def test_a_form_on_oriented_facets_is_that_of_scikit_fem(flip):
    basis = basis_on(with_rim(flip), 1)
    form = skfem.BilinearForm(lambda u, v, w: dot(w.x, w.n) * u * v)
    added = fk.LDG(basis).with_form(form, "rim").stiffness - fk.LDG(basis).stiffness
    assert abs(added - form.assemble(basis.boundary("rim"))).max() < 1e-12


def test_a_membrane_reads_its_field_on_the_side_of_its_orientation():
    basis = basis_on(with_rim(), 1)
    by_side, plain = (fk.LDG(basis, membrane={"rim": P}) for P in ({"in": 2, "out": 7}, 2))
    assert abs(by_side.stiffness - plain.stiffness).max() < 1e-12


def fork(cells=1):
    """A trunk from 0 to 1 with two branches, of the lengths 1 and 2."""
    mesh = skfem.MeshLine1(np.array([[0, 1, 2, 3.0]]), np.array([[0, 1, 1], [1, 2, 3]]))
    return mesh.refined(cells - 1)


def test_a_junction_is_solved_on_continuous_elements():
    space = fk.Continuous(skfem.Basis(fork(5), skfem.ElementLineP2()), dirichlet={"left": 0})
    paths = fk.PathFunctional(space, 1)
    assert paths.at_exit().mean().probe([3.0]) == pytest.approx(3.5 + 2)
    assert paths.survival(1).probe([3.0]) == pytest.approx(0.954265, abs=2e-6)


def test_a_junction_is_refused_where_cells_are_paired():
    mesh = fork().with_boundaries({"hub": lambda x: x[0] == 1}, boundaries_only=False)
    space = fk.Continuous(skfem.Basis(mesh, skfem.ElementLineP2()))
    problem = fk.Problem(space, alpha=1, initial=lambda x: x[0])
    for call in (
        lambda: fk.LDG(basis_on(mesh, 2)),
        lambda: fk.facet_pairs(space.basis),
        lambda: space.with_form(lambda u, v, w: u * v, "facets"),
        lambda: fk.solve(problem, 1, mesh_tol=1e-3),
        lambda: fk.solve(problem, 1).mesh_error(),
        lambda: fk.solve(problem, 1).flux("hub", out_of=[0]),
    ):
        with pytest.raises(ValueError, match=r"three or more cells at the facet at \(1\)"):
            call()


def test_a_doubled_triangle_is_refused():
    square = skfem.MeshTri()
    mesh = skfem.MeshTri(np.hstack([square.p, [[2], [2]]]), np.hstack([square.t, [[1], [2], [4]]]))
    with pytest.raises(ValueError, match="three or more cells"):
        fk.LDG(basis_on(mesh, 1))
