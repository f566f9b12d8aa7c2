"""Small files that use a corner of their format."""

import base64
import re
from pathlib import Path

import pytest
from mesh_files import centre, exodus, load, size

import skfem_fk as fk

DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize(
    ("name", "cells", "volume"),
    [("sys.inp", 1, 0.75), ("elem.inp", 2, 2), ("blank.vtk", 3, 3), ("v22.vtu", 96, 8)],
)
def test_all_cells_and_no_others(name, cells, volume):
    mesh = fk.load_mesh(DATA / name)
    assert (mesh.nelements, size(mesh)) == (cells, pytest.approx(volume))


def test_a_shortened_parameter():
    with pytest.warns(fk.AccuracyWarning, match="'WALL'"):  # every other node spans no facet
        mesh = fk.load_mesh(DATA / "GEN.inp")
    assert (len(mesh.subdomains["CLAY"]), len(mesh.boundaries["BOT"])) == (4, 3)


def test_a_blanked_point(tmp_path):
    grid = (DATA / "blank.vtk").read_text().partition("CELL_DATA")[0]
    ghosts = "POINT_DATA 9\nFIELD FieldData 1\nvtkGhostType 1 9 unsigned_char\n0 2 0 0 0 0 0 0 1\n"
    assert load(tmp_path, "a.vtk", grid + ghosts).nelements == 2


def test_one_partition_of_two():
    with pytest.warns(fk.AccuracyWarning, match="partitions are missing.* 1 of 2"):
        assert size(fk.load_mesh(DATA / "split_2.msh")) == pytest.approx(0.5, abs=0.01)


def test_side_three_of_a_triangle_lies_on_the_boundary(tmp_path):
    assert centre(fk.load_mesh(DATA / "e3.exo"), "7") == [0, 0.5]
    square = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    shells = exodus(square, {1: ("TRI3", [[1, 2, 3], [1, 3, 4]])}, {7: [[1, 3]]})
    assert centre(load(tmp_path, "a.exo", shells), "7") == [0.5, 0]


def test_appended_arrays_are_decoded_one_by_one(monkeypatch):
    def decode(text, plain=base64.b64decode):
        assert not re.search("=[^=]", text), "Python 3.15 does not stop at the padding"
        return plain(text)

    monkeypatch.setattr(base64, "b64decode", decode)
    assert size(fk.load_mesh(DATA / "AppendedZLib0.vtu")) == pytest.approx(8)
