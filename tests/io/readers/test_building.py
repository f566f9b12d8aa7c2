import numpy as np
import pytest
import skfem
from mesh_files import measures, size

import skfem_fk as fk
from skfem_fk.io.readers.building import build
from skfem_fk.io.readers.contents import CellGroup, Contents

SQUARE = np.array([[0, 0], [2, 0], [2, 1], [0, 1.0]])
EDGES = [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [5, 6], [6, 7], [7, 4]]
EDGES += [[0, 4], [1, 5], [2, 6], [3, 7]]


def built(points, *blocks, **others):
    blocks = [CellGroup(kind, np.array(cells), groups) for kind, cells, *groups in blocks]
    return build(Contents(np.array(points, float), blocks, **others))[0]


@pytest.mark.parametrize("normal", range(3))
def test_a_plane_normal_to_any_axis(normal):
    mesh = built(np.insert(SQUARE, normal, 5e6, axis=1), ("quad", [[0, 1, 2, 3]]))
    assert mesh.p.T.tolist() == SQUARE.tolist()


@pytest.mark.parametrize("axis", range(3))
def test_a_line_along_any_axis(axis):
    points = 7 + np.outer([0, 1, 3, 2], np.eye(3)[axis])
    mesh = built(points, ("line", [[0, 1]]), ("line3", [[1, 2, 3]]), ("vertex", [[2]], "tip"))
    assert (size(mesh), measures(mesh)) == (pytest.approx(3), {"on tip": (1, 10)})


@pytest.mark.parametrize("heights", [[0, 1, 1, 0], [0, 0, 1, 0]], ids=["slanted", "curved"])
def test_other_surfaces_keep_their_three_coordinates(heights):
    points = np.column_stack([SQUARE, heights])
    mesh = built(points, ("quad", [[0, 1, 2, 3]], "all"), ("line", [[0, 1]], "edge"))
    assert (type(mesh), mesh.p.T.tolist()) == (fk.MeshSurface, points.tolist())
    assert (len(mesh.subdomains["all"]), len(mesh.boundaries["edge"])) == (2, 1)


def test_a_network_in_a_plane_has_two_coordinates():
    mesh = built(SQUARE, ("line", [[0, 1], [0, 2], [0, 3]]), ("vertex", [[2]], "tip"))
    assert (type(mesh), mesh.p.T.tolist()) == (fk.MeshNetwork, SQUARE.tolist())
    assert mesh.facets[:, mesh.boundaries["tip"]] == 2


def test_one_flat_side_of_a_body_is_not_a_mesh():
    with pytest.raises(ValueError, match="only the boundary"):
        built(skfem.MeshHex().p.T, ("triangle", [[0, 1, 2]]))


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_cut_along_its_longer_diagonal(turn):
    points, dart = [[0, 0], [10, -1], [9, 0], [10, 1], [0, 2]], np.roll([0, 1, 2, 3], turn)
    mesh = built(points, ("quad", [dart], "dart"), ("triangle", [[0, 3, 4]]))
    assert (measures(mesh)["dart"][0], size(mesh)) == pytest.approx((9, 19))


def test_a_square_that_is_listed_twice_is_cut_once():
    twice = ("quad", [[0, 1, 2, 3]], "a"), ("quad", [[1, 2, 3, 0]], "b")
    mesh = built([*SQUARE, [3, 0]], *twice, ("triangle", [[1, 4, 2]]))
    assert (mesh.nelements, measures(mesh)) == (3, {"a": (2, 1), "b": (2, 1)})


@pytest.mark.parametrize("turn", range(4))
def test_a_collapsed_quadrilateral_is_a_triangle(turn):
    mesh = built([*SQUARE, [3, 0]], ("quad", [[0, 1, 2, 3], np.roll([1, 4, 2, 2], turn)]))
    assert (type(mesh), mesh.nelements, size(mesh)) == (skfem.MeshTri1, 3, pytest.approx(2.5))


def test_incomplete_hexahedra_keep_their_map():
    """The map is in the serendipity space, so the added nodes must lie on it too."""

    def bend(x):
        return x + 0.1 * np.column_stack([x[:, 1] ** 2 * x[:, 2], x[:, 2] ** 2, 0 * x[:, 0]])

    corners = np.array([[x, y, z] for z in (0, 1) for x, y in SQUARE / [2, 1]])
    nodes = np.vstack([corners, corners[EDGES].mean(axis=1)])
    points, cells = np.unique([*nodes, *(nodes + np.eye(3)[0])], axis=0, return_inverse=True)
    mesh = built(bend(points), ("hexahedron20", cells.reshape(2, 20)))
    lattice = bend(np.mgrid[0:2:5j, 0:1:3j, 0:1:3j].reshape(3, -1).T)
    assert sorted(mesh.p.T.round(12).tolist()) == sorted(lattice.round(12).tolist())
    assert size(mesh) == pytest.approx(2)


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([("hexahedron", [range(8)]), ("tetra", [range(4)])], "mixes hexahedron and tetra"),
        ([("quad", [range(4)]), ("triangle6", [range(6)])], "one order"),
        ([("wedge", [range(6)])], "wedge cells, which are not supported"),
        ([("hexahedron", [[0, 1, 2, 2, 4, 5, 6, 6]])], "collapsed"),
        ([("tetra", [[0, 1, 2, -1]])], "node that is missing"),
        ([("tetra", [range(4)]), ("quad", [range(4)], "lid")], "'lid' has elements that are not"),
    ],
)
def test_cells_that_no_mesh_holds(blocks, cause):
    with pytest.raises(ValueError, match=cause):
        built(np.random.default_rng(0).random((8, 3)), *blocks)


def test_node_sets_become_walls_interfaces_or_regions():
    grid = skfem.MeshTri().refined(2)
    x, y = grid.p
    sets = {"bend": x * y == 0, "middle": x == 0.5, "east": x >= 0.5, "pin": x + y == 0}
    sets = {name: np.flatnonzero(chosen) for name, chosen in sets.items()}
    mesh, unread = build(Contents(grid.p.T, [CellGroup("triangle", grid.t.T)], sets))
    assert measures(mesh) == {"on bend": (2, 0.25), "on middle": (1, 0.5), "east": (0.5, 0.75)}
    assert unread == ["pin"]
