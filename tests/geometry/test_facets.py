import numpy as np
import pytest
import skfem
from meshes import DATA, SHAPES, basis_on, box, jiggled, shuffled
from skfem.helpers import jump

import skfem_fk as fk


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("cells", [1, 2, 3])
def test_points_correspond_up_to_a_period(shape, cells):
    mesh = shuffled(jiggled(box(shape, cells, stretch=0.5)), seed=cells)
    basis = basis_on(mesh, 1)
    first, second = fk.facet_pairs(basis, periodic=True)
    gap = first.global_coordinates() - second.global_coordinates()
    assert np.allclose(gap, np.asarray(first.normals) * (np.abs(gap).max(axis=0) > 0.5))
    assert 2 * first.nelems == mesh.t2f.size
    u = basis.project(lambda x: x[0] + 2 * x[-1])
    for side in (first, second):
        x = side.global_coordinates()
        assert np.allclose(side.interpolate(u), x[0] + 2 * x[-1])


@pytest.mark.parametrize("periodic", [(1,), [1], (False, True), np.array([False, True])])
def test_axes_and_flags(periodic):
    first, second = fk.facet_pairs(basis_on(box("quad", 2), 1), periodic)
    gap = first.global_coordinates() - second.global_coordinates()
    assert np.allclose(np.abs(gap).max(axis=(1, 2)), [0, 1])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_users_penalty_sees_only_the_periodic_jump(shape):
    basis = basis_on(shuffled(box(shape, 2)), 1)
    pairs, u = fk.facet_pairs(basis, (0,)), basis.project(lambda x: 3 * x[0])
    penalty = skfem.asm(lambda u, v, w: np.multiply(*jump(w, u, v)), pairs, pairs)
    assert u @ penalty @ u == pytest.approx(9)
    assert np.min(pairs[0].mesh_parameters()) > 0.4


def test_composite_element_keeps_its_side():
    basis = skfem.Basis(box("quad", 2), fk.ElementQuadLegendre(1) * skfem.ElementQuad1())
    u = basis.project(lambda x: (x[0], x[1]))
    for side in fk.facet_pairs(basis, True):
        assert np.allclose(side.interpolate(u), side.global_coordinates())


def test_periodic_gmsh_mesh():
    first, second = fk.facet_pairs(basis_on(fk.load_mesh(DATA / "plate_periodic.msh"), 1), (0,))
    gap = first.global_coordinates() - second.global_coordinates()
    assert np.allclose(np.abs(gap).max(axis=(1, 2)), [2, 0])


def test_a_vertex_without_partner_is_named():
    mesh = box("quad", 4).morphed(None, lambda x: x[1] + 1e-3 * (x[0] == 1) * (x[1] == 0.5))
    with pytest.raises(ValueError, match=r"axis 0.*vertex at \(0, 0.5\)"):
        fk.LDG(basis_on(mesh, 1), periodic=True)


def test_opposite_faces_that_are_cut_differently_are_named():
    with pytest.raises(ValueError, match=r"do not match; the facet at \("):
        fk.facet_pairs(basis_on(skfem.MeshTet().refined(2), 1), True)


def test_built_in_periodic_mesh_is_refused():
    x = np.linspace(0, 1, 4)
    with pytest.raises(ValueError, match="ordinary mesh"):
        fk.facet_pairs(basis_on(skfem.MeshQuad1DG.init_tensor(x, x, periodic=[0]), 1))


@pytest.mark.parametrize("wrap", [lambda element: element, skfem.ElementDG])
def test_an_element_that_caches_by_the_number_of_points(wrap):
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 4)), wrap(skfem.ElementLinePp(3)))
    u = basis.project(lambda x: x[0] ** 3)
    for side in fk.facet_pairs(basis):
        assert np.allclose(side.interpolate(u), side.global_coordinates()[0] ** 3)


@pytest.mark.parametrize("shape", ["quad", "hex"])
def test_a_mesh_of_one_cell_serves_one_degree_after_another(shape):
    mesh = box(shape, 1)
    for degree in (1, 2):
        assert [side.nelems for side in fk.facet_pairs(basis_on(mesh, degree))] == [0, 0]
        assert fk.LDG(basis_on(mesh, degree), dirichlet=0).stiffness.diagonal().min() > 0
