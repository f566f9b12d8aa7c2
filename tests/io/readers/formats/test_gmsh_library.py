"""Gmsh writes one curved model in each format, and all must give the same mesh."""

import sys

import gmsh
import pytest
from mesh_files import load, measures

import skfem_fk as fk

MODEL = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {0, 2, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{:} = 3; Transfinite Surface{1}; Recombine Surface{1};
Extrude{0, 0, 1} { Surface{1}; Layers{1}; Recombine; }
Physical Surface("top", 1) = {1}; Physical Volume("ring", 2) = {1};
Mesh.ElementOrder = 2;
"""
AREA = 0.75 * 3.14159


@pytest.fixture
def model(tmp_path):
    """The user's own session, which must be left as it is."""
    (tmp_path / "model.geo").write_text(MODEL)
    gmsh.initialize(["", "-v", "0"], readConfigFiles=False, interruptible=False)
    gmsh.open(str(tmp_path / "model.geo"))
    yield gmsh.model
    gmsh.finalize()


@pytest.mark.parametrize(
    ("name", "options", "groups"),
    [
        ("a.msh", {"MshFileVersion": 1}, ["2", "on 1"]),
        ("a.msh", {"MshFileVersion": 4.0}, ["ring", "on top"]),
        ("a.msh", {"MshFileVersion": 2.2, "SaveParametric": 1}, ["ring", "on top"]),
        ("a.msh", {"NbPartitions": 2, "Binary": 1}, ["ring", "on top"]),
        ("a.msh", {"SecondOrderIncomplete": 1}, ["ring", "on top"]),
        ("a.unv", {"SecondOrderIncomplete": 1, "SaveGroupsOfNodes": 1}, ["ring", "on top"]),
        ("a.bdf", {"SecondOrderIncomplete": 1}, ["1", "on 1"]),
        ("a.med", {"SecondOrderIncomplete": 1}, ["ring", "on top"]),
        ("a.med", {}, ["ring", "on top"]),
        ("a.cgns", {}, ["ring", "on top"]),
        ("a.inp", {}, ["Volume1", "ring", "on Surface1", "on top"]),
        ("a.vtk", {"Binary": 1}, ["2", "on 1"]),
    ],
)
def test_formats(name, options, groups, model, tmp_path):
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    model.mesh.generate(3)
    gmsh.write(str(tmp_path / name))
    before = model.list(), model.getEntities(), len(model.mesh.getNodes()[0])
    found = measures(fk.load_mesh(tmp_path / name))
    assert (model.list(), model.getEntities(), len(model.mesh.getNodes()[0])) == before
    assert sorted(found) == sorted(groups)
    for values in found.values():  # the centroid of a quarter ring is at 28 / 9π
        assert values == pytest.approx((AREA, 0.9903), rel=1e-3)


def test_a_flat_boundary_is_not_taken_for_the_model(model, tmp_path):
    model.removePhysicalGroups([(3, 2)])
    model.mesh.generate(3)
    for version in (4.0, 4.1):
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(tmp_path / "a.msh"))
        with pytest.raises(ValueError, match="only the boundary"):
            fk.load_mesh(tmp_path / "a.msh")


FORMAT_1 = "$NOD\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$ENDNOD\n$ELM\n1\n1 2 5 1 3 1 2 3\n$ENDELM\n"


def test_a_script_is_never_run(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "witness"}";\n'
    for suffix in ("msh", "unv", "bdf", "med", "cgns", "geo"):
        with pytest.raises(ValueError, match="Cannot load"):
            load(tmp_path, f"a.{suffix}", script)
    (tmp_path / "a.msh.opt").write_text(script)  # which Gmsh would merge along with the mesh
    older = FORMAT_1.replace("NOD\n", "Nodes\n").replace("END", "End").replace("ELM", "Elements")
    older = older.replace("$Nodes", "$ParametricNodes").replace("$EndNodes", "$EndParametricNodes")
    older = older.replace(" 0\n", " 0 3 1\n").replace("1 2 5 1 3", "1 2 2 5 1")
    header = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    assert load(tmp_path, "a.msh", script + header + older).nelements == 1
    assert not (tmp_path / "witness").exists()


def test_format_1_after_an_editor(tmp_path):
    mesh = load(tmp_path, "a.msh", FORMAT_1.replace("\n", "\r\n").encode("utf-16"))
    assert measures(mesh) == {"5": (0.5, 0.333333)}
    with pytest.raises(ValueError, match="Gmsh cannot read all of it"):
        load(tmp_path, "a.msh", FORMAT_1.replace("3 1 2 3", "3 1 2 9"))


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(ImportError, match=r"skfem-fk\[gmsh\]"):
        load(tmp_path, "a.msh", FORMAT_1)
    nastran = "BEGIN BULK\nGRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nCROD,1,4,1,2\nENDDATA\n"
    assert measures(load(tmp_path, "a.bdf", nastran)) == {"4": (1, 0.5)}
