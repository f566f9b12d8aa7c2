import numpy as np
import pytest
import skfem
from meshes import dendrite, sphere
from scipy.optimize import nnls

import skfem_fk as fk
from skfem_fk.geometry.location import Locator

CORNER = np.array([[0, 1, 0, 2.0], [0, 0, 1, 0], [0, 0, 1, 0]])


@pytest.mark.parametrize(
    ("kind", "p", "t", "cause"),
    [
        (fk.MeshSurface, CORNER, [[0, 0], [1, 1], [2, 3]], "cell 1 .* zero area"),
        (fk.MeshSurface, 1e6 + CORNER / 3, [[0, 0], [1, 1], [2, 3]], "cell 1 .* zero area"),
        (fk.MeshSurface, CORNER, [[1], [1], [1]], "cell 0 .* zero area"),
        (fk.MeshNetwork, CORNER, [[0, 1, 2], [1, 2, 2]], "cell 2 .* zero length"),
        (fk.MeshSurface, CORNER.T, [[0], [1], [2]], "transpose"),
        (fk.MeshSurface, CORNER[:2], [[0], [1], [2]], "skfem.MeshTri"),
        (fk.MeshNetwork, CORNER, [[0, 1]], "t has shape"),
        (fk.MeshNetwork, CORNER, [[0], [-1]], "from 0 to 3; got -1"),
        (fk.MeshNetwork, CORNER, [[0], [0.5]], "got 0.5"),
        (fk.MeshNetwork, CORNER * np.nan, [[0], [1]], "NaN"),
    ],
)
def test_refusals(kind, p, t, cause):
    with pytest.raises(ValueError, match=cause):
        kind(p, t)


@pytest.mark.parametrize("how", [2, np.array([2])], ids=["all", "some"])
def test_refining_a_network_keeps_its_names(how):
    mesh = dendrite(0).refined(how)
    lengths = {name: mesh.params()[cells].sum() for name, cells in mesh.subdomains.items()}
    assert lengths == pytest.approx({"trunk": 1, "short": 1, "long": 2})
    assert mesh.p[:, mesh.facets[0, mesh.boundaries["fork"]]].ravel().tolist() == [1, 0, 0]
    assert (type(mesh), len(mesh.boundary_nodes())) == (fk.MeshNetwork, 3)


def distance(corners, x):
    """By least squares over the convex combinations of the `corners`."""
    heavy = 1e7
    return nnls(np.vstack([corners, np.full(len(corners.T), heavy)]), np.append(x, heavy))[1]


@pytest.mark.parametrize("mesh", [sphere(1), dendrite(1)], ids=["surface", "network"])
def test_a_point_is_read_at_the_nearest_place(mesh):
    for _ in range(3):  # so that small cells lie beside large ones
        mesh = mesh.refined(np.array([0, 1]))
    rng = np.random.default_rng(0)
    x = mesh.p[:, rng.integers(mesh.nvertices, size=40)] + rng.normal(size=(3, 40)) * np.geomspace(
        0.01, 1, 40
    )
    cells, X = Locator(skfem.Basis(mesh, mesh.elem())).find(x)
    gaps = np.array([[distance(mesh.p[:, cell], point) for cell in mesh.t.T] for point in x.T])
    is_near = (gaps <= np.minimum(gaps.min(axis=1, keepdims=True) + 1e-7, mesh.params())).any(
        axis=1
    )
    assert np.array_equal(cells >= 0, is_near)
    assert 0 < is_near.sum() < len(is_near)
    found = mesh.mapping().F(X[:, is_near, None], cells[is_near])[:, :, 0]
    expected = gaps.min(axis=1)[is_near]
    assert np.linalg.norm(found - x[:, is_near], axis=0) == pytest.approx(expected, abs=1e-7)


def test_a_point_far_from_the_surface_is_outside():
    space = fk.Continuous(skfem.Basis(sphere(2), skfem.ElementTriP1()))
    with pytest.raises(ValueError, match="within a cell's size"):
        fk.solve(fk.Problem(space, alpha=1), 0).probe([0, 0, 0])
    with pytest.raises(ValueError, match="within a cell's size"):
        fk.Problem(space, alpha=1, initial=fk.Delta([0, 0, 2]))
