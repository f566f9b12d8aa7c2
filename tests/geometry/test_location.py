import tracemalloc

import numpy as np
import pytest
import skfem
from meshes import DATA, SHAPES, basis_on, box, jiggled, shuffled

import skfem_fk as fk


def plane(x):
    return 1 + x[0] - 3 * x[-1]


def holding(field, mesh, degree=1, **options):
    return fk.solve(
        fk.Problem(fk.LDG(basis_on(mesh, degree), **options), alpha=1, initial=field), 0
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_inner_points_vertices_and_the_boundary(shape):
    mesh = shuffled(jiggled(box(shape, 3, 0.8)))
    points = np.random.default_rng(0).random((mesh.dim(), 500))
    points[0, :100] = np.tile([0, 1, -1e-16, 1 + 2e-16], 25)
    points = np.hstack([points, mesh.p])
    assert np.allclose(holding(plane, mesh).probe(points), plane(points))


def test_slanted_and_curved_boundaries():
    mesh = skfem.MeshTri.init_circle(3)
    ends = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]]
    points = 0.3 * ends[:, 0] + 0.7 * ends[:, 1]
    assert np.allclose(holding(plane, mesh).probe(points), plane(points))
    angles = np.linspace(0, 7, 300)
    rim = 0.9999 * np.array([np.cos(angles), np.sin(angles)])
    assert np.allclose(holding(plane, fk.load_mesh(DATA / "disk.msh"), 2).probe(rim), plane(rim))


def test_a_fine_patch_beside_huge_cells():
    x = np.concatenate([[0], np.geomspace(1e-9, 1, 30)])
    points = 10 ** np.random.default_rng(0).uniform(-10, 0, (2, 2000))
    assert np.allclose(
        holding(plane, skfem.MeshQuad.init_tensor(x, x)).probe(points), plane(points)
    )


def test_periodic_axes_wrap_and_an_outside_point_is_named():
    solution = holding(plane, box("quad", 3), periodic=(0,))
    assert np.allclose(solution.probe([[-2.75, 7.25], [0.5, 0.5]]), plane([0.25, 0.5]))
    assert solution.probe([0.2, 0.3]).shape == (1, 1)
    assert solution.probe(np.empty((2, 0))).shape == (1, 0)
    with pytest.raises(ValueError, match=r"point 1 at \(0.5, 1.001\) is outside"):
        solution.probe([[0.5, 0.5], [0.5, 1.001]])


def test_many_points_take_bounded_memory():
    solution = holding(plane, box("quad", 100))
    points = np.random.default_rng(0).random((2, 100_000))
    tracemalloc.start()
    values = solution.probe(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.allclose(values, plane(points))
    assert peak < 2e8
