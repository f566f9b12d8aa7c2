import io

import h5py
import numpy as np
import pytest
from mesh_files import centre, exodus, load, measures, size

PLATE = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
BOX = [[x, y, z] for z in (0, 2) for x, y in [(0, 0), (2, 0), (2, 2), (0, 2)]]


@pytest.mark.parametrize("hdf5", [False, True])
def test_blocks_side_sets_and_node_sets(hdf5, tmp_path):
    blocks = {"grès": ("QUAD4", [[1, 2, 5, 4]]), 20: ("tri3", [[2, 3, 6], [2, 6, 5]])}
    sides = {"top": [[1, 1], [2, 1]], 7: [[2, 2]]}
    content = exodus(PLATE, blocks, sides, {7: [1, 4], "lid": [5, 6]}, hdf5)
    assert measures(load(tmp_path, "a.e", content)) == {
        "grès": (1, 0.5),
        "20": (1, 1.5),
        "on top": (2, 1),
        "on 7": (1, 2),
        "on nodeset_7": (1, 0),
        "on lid": (1, 1.5),
    }
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path, "a.e", content[:-40])


@pytest.mark.parametrize(
    ("element", "points", "centres"),
    [
        ("HEX8", BOX, [[1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1], [1, 1, 0], [1, 1, 2]]),
        ("TETRA", [[0, 0, 0], *3 * np.eye(3)], [[1, 0, 1], [1, 1, 1], [0, 1, 1], [1, 1, 0]]),
        ("SHELL4", BOX[:4], [None, None, [1, 0], [2, 1], [1, 2], [0, 1]]),
        ("TRI3", BOX[:3], [None, None, [1, 0], [2, 1], [1, 1]]),
        ("TRI3", BOX[:3], [[1, 0], [2, 1], [1, 1]]),
    ],
)
def test_sides_have_the_numbers_of_the_manual(element, points, centres, tmp_path):
    expected = {str(side): each for side, each in enumerate(centres, 1) if each}
    sides = {int(side): [[1, int(side)]] for side in expected}
    blocks = {1: (element, [np.arange(len(points)) + 1])}
    mesh = load(tmp_path, "a.exo", exodus(points, blocks, sides))
    assert {name: centre(mesh, name) for name in mesh.boundaries} == expected


@pytest.mark.parametrize("count", [20, 27])
def test_second_order_hexahedra(count, tmp_path):
    bottom = [[1, 0, 0], [2, 1, 0], [1, 2, 0], [0, 1, 0]]
    edges = [*bottom, *np.add(BOX[:4], [0, 0, 1]), *np.add(bottom, [0, 0, 2])]
    centres = [[1, 1, 1], [1, 1, 0], [1, 1, 2], [0, 1, 1], [2, 1, 1], [1, 0, 1], [1, 2, 1]]
    blocks = {1: ("HEX", [np.arange(count) + 1])}
    mesh = load(tmp_path, "a.g", exodus([*BOX, *edges, *centres][:count], blocks))
    assert size(mesh) == pytest.approx(8)
    assert np.abs(mesh.mapping().detDF(np.random.default_rng(0).random((3, 9)))) == pytest.approx(8)


def test_an_array_that_claims_too_much(tmp_path):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.create_dataset("coordx", (10**12,), float, chunks=(10,))
    with pytest.raises(ValueError, match="claims 1,000,000,000,000"):
        load(tmp_path, "a.e", stream.getvalue())
