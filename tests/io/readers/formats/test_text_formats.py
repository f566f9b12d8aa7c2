"""What is peculiar to SU2, Medit and Netgen; their ordinary files are in test_meshes.py."""

import numpy as np
import pytest
from mesh_files import SAMPLES, load, measures

import skfem_fk as fk

OLD_NETGEN = """mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 4 1 2 3 4
edgesegmentsgi2\n4\n1 0 1 2 -1 -1\n2 0 2 3 -1 -1\n3 0 3 4 -1 -1\n4 0 4 1 -1 -1
points\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\nbcnames\n4\n1 wall\n2 way out\n3 wall\n4\n"""


def test_medit_keeps_double_precision(tmp_path):
    mesh = load(tmp_path, "a.mesh", SAMPLES["a.mesh"].replace("2 1 0\n", "2 5400000.2 0\n"))
    assert mesh.p.max() == 5400000.2


def test_su2_markers_keep_their_numbers_too(tmp_path):
    text = SAMPLES["a.su2"].replace("NMARK= 1", "NMARK= 3")
    text += "MARKER_TAG= 8\nMARKER_ELEMS= 1\n3 0 1\nMARKER_TAG= out\nMARKER_ELEMS= 1\n3 2 5\n"
    found = {name[3:]: x for name, (_, x) in measures(load(tmp_path, "a.su2", text)).items()}
    assert found == {"entrée": 0, "1": 0, "8": 0.5, "out": 2, "9": 2}


@pytest.mark.parametrize("name", ["a.su2", "a.vol"])
def test_a_file_cut_off_within_its_lists(name, tmp_path):
    lines = SAMPLES[name].splitlines()
    for count in range(2, len(lines)):
        if not lines[count].startswith("NMARK"):  # an SU2 file is whole without markers
            with pytest.raises(ValueError, match=r"damaged|no cells"):
                load(tmp_path, name, "\n".join(lines[:count]))


def test_netgen_names_that_are_used_twice(tmp_path):
    assert measures(load(tmp_path, "a.vol", OLD_NETGEN)) == {
        "1": (1, 0.5),
        "on wall": (2, 0.5),
        "on 1": (1, 0.5),
        "on 3": (1, 0.5),
        "on way out": (1, 1),
        "on 2": (1, 1),
        "on 4": (1, 0),
    }


def test_netgen_curving_is_not_lost_in_silence(tmp_path):
    with pytest.warns(fk.AccuracyWarning, match="SecondOrder"):
        load(tmp_path, "a.vol", OLD_NETGEN + "curvedelements\n47\n2\nendmesh\n")


def test_netgen_itself_agrees(tmp_path):
    ngsolve = pytest.importorskip("ngsolve")
    from netgen import occ
    from ngsolve.meshes import MakeStructured3DMesh

    solid = occ.Cylinder((0, 0, 0), occ.Z, 1, 1)
    solid.faces.name = "wall"
    solid.faces.Max(occ.Z).name = "top"
    cylinder = occ.OCCGeometry(solid).GenerateMesh(maxh=2)
    cylinder.SecondOrder()
    bent = MakeStructured3DMesh(
        nx=1, secondorder=True, mapping=lambda x, y, z: (x + y * y / 9, y + z * z / 9, z)
    )
    for source in (cylinder, bent.ngmesh):
        source.Save(str(tmp_path / "a.vol"))
        found, theirs = measures(fk.load_mesh(tmp_path / "a.vol")), ngsolve.Mesh(source)
        for name in set(theirs.GetBoundaries()):
            area = ngsolve.Integrate(1, theirs, definedon=theirs.Boundaries(name))
            assert np.isclose(found[f"on {name}"][0], area, rtol=1e-4)
