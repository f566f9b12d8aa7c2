import numpy as np
import pytest
import skfem
from meshes import DATA, SHAPES, basis_on, box, jiggled, shuffled
from skfem.generic_utils import OrientedBoundary

import skfem_fk as fk
from skfem_fk.geometry.grid import Grid


def named(mesh):
    walls = {"low": lambda x: x[0] == 0, "middle": lambda x: x[0] == 0.5}
    mesh = mesh.with_boundaries(walls, boundaries_only=False)
    return mesh.with_subdomains({"near": lambda x: x[0] < 0.5})


def volumes(mesh):
    return basis_on(mesh, 2).dx.sum(axis=1)


def corner_cells(mesh):
    return np.flatnonzero((np.abs(mesh.p[:, mesh.t]).sum(axis=0) == 0).any(axis=0))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("local", [False, True])
def test_names_volumes_and_periodic_sides_are_kept(shape, local):
    mesh = named(shuffled(box(shape, 2)))
    count, rng = mesh.nelements, np.random.default_rng(0)
    for _ in range(2):
        mesh = fk.refine(mesh, rng.choice(mesh.nelements, 1) if local else None)
    assert (mesh.nelements < count * 4 ** mesh.dim()) == local
    assert volumes(mesh).sum() == pytest.approx(1)
    expected = named(type(mesh)(mesh.p, mesh.t))
    for name in ("low", "middle"):
        assert np.array_equal(mesh.boundaries[name], expected.boundaries[name])
    assert np.array_equal(mesh.subdomains["near"], expected.subdomains["near"])
    # A hanging vertex or an unmatched side would leave facets without a partner.
    pairs = fk.facet_pairs(basis_on(mesh, 1), periodic=True)
    assert 2 * pairs[0].nelems == mesh.t2f.size


@pytest.mark.parametrize("shape", ["tri", "tet"])
def test_refining_towards_a_corner_stays_local_and_keeps_the_shapes(shape):
    def worst_shape(mesh):
        diameters = np.linalg.norm(np.ptp(mesh.p[:, mesh.t], axis=1), axis=0)
        return (volumes(mesh) / diameters ** mesh.dim()).min()

    start = jiggled(box(shape, 3))
    mesh = start = type(start)(start.p * (1 + 0.1 * start.p.sum(axis=0)), start.t)  # not periodic
    for _ in range(12):
        mesh = fk.refine(mesh, corner_cells(mesh))
    assert volumes(mesh)[corner_cells(mesh)].max() < volumes(start).max() / 2 ** (12 * mesh.dim())
    assert mesh.nelements < start.nelements + 12 * 6 ** mesh.dim()
    assert worst_shape(mesh) > worst_shape(start) / 5


@pytest.mark.parametrize("shape", ["quad", "hex"])
def test_a_tensor_mesh_stays_one(shape):
    mesh = shuffled(box(shape, 2)).translated([0.3] * SHAPES[shape][2])
    for _ in range(4):
        mesh = fk.refine(mesh, [np.linalg.norm(mesh.p[:, mesh.t].mean(axis=1), axis=0).argmin()])
    for edges in Grid.of(mesh).edges:
        assert np.allclose(edges - 0.3, [0, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])


@pytest.mark.parametrize(
    "name", ["plate_second_order", "plate_quads", "cube_tet10", "cube_hex27", "plate_periodic"]
)
def test_meshes_from_files_keep_their_shape_and_the_size_of_their_walls(name):
    mesh = fk.load_mesh(DATA / f"{name}.msh")
    finer = fk.refine(mesh, [0, 3])
    assert type(finer) is type(mesh)
    assert volumes(finer).sum() == pytest.approx(volumes(mesh).sum(), rel=1e-12)
    for wall in mesh.boundaries:
        old, new = (
            np.sum(skfem.FacetBasis(each, each.elem(), facets=each.boundaries[wall]).dx)
            for each in (mesh, finer)
        )
        assert new == pytest.approx(old, rel=1e-6)
    if name == "plate_periodic":
        fk.facet_pairs(basis_on(finer, 1), periodic=(0,))


def test_an_oriented_boundary_keeps_its_direction():
    mesh = shuffled(box("tri", 2))
    ring = mesh.facets_around(mesh.elements_satisfying(lambda x: x[0] < 0.5))
    finer = fk.refine(mesh.with_boundaries({"ring": ring}))
    assert isinstance(finer.boundaries["ring"], OrientedBoundary)
    side = skfem.FacetBasis(finer, finer.elem(), facets="ring")
    assert skfem.Functional(lambda w: w.x[0] * w.n[0]).assemble(side) == pytest.approx(0.5)


def test_cells_by_name_by_mask_and_none():
    mesh = named(box("line", 4))
    assert fk.refine(mesh, "near").nelements == fk.refine(mesh, np.arange(4) < 2).nelements == 6
    assert fk.refine(mesh, []).nelements == 4
    assert fk.refine(box("tri", 2), []).nelements == 8


@pytest.mark.parametrize(
    ("cells", "words"),
    [([8], "0 to 7"), ([-1], "0 to 7"), ([0.5], "cell numbers"), ([True], "mask"), ("x", "near")],
)
def test_bad_cells_are_named(cells, words):
    with pytest.raises((TypeError, ValueError), match=f"cells.*{words}"):
        fk.refine(named(box("tri", 2)), cells)
