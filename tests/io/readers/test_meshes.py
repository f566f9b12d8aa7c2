import gzip

import meshio
import numpy as np
import pytest
import skfem
from mesh_files import ENCODINGS, SAMPLES, load, measures
from meshes import DATA, basis_on, box

import skfem_fk as fk

PLATE = {
    "grès fin": (1, 0.5),
    "2": (1, 1.5),
    "all": (2, 1),
    "on entrée gauche": (1, 0),
    "on interface": (1, 1),
    "on 8": (1, 2),
    "on 9": (2, 1.75),
}


@pytest.mark.parametrize(
    "variant",
    [
        "41",
        "41_binary",
        "22",
        "22_binary",
        "second_order",
        "quads",
        "save_all",
        "periodic",
        "mixed",
        "raised",
    ],
)
def test_every_group_arrives(variant):
    mesh = fk.load_mesh(DATA / f"plate_{variant}.msh")
    assert measures(mesh) == PLATE
    assert mesh.nelements == len(mesh.subdomains["all"])


@pytest.mark.parametrize(
    ("variant", "kind"),
    [
        ("tet", skfem.MeshTet1),
        ("tet10", skfem.MeshTet2),
        ("hex", skfem.MeshHex1),
        ("hex27", skfem.MeshHex2),
    ],
)
def test_three_dimensions(variant, kind):
    mesh = fk.load_mesh(DATA / f"cube_{variant}.msh")
    assert type(mesh) is kind
    assert measures(mesh) == {"block": (1, 0.5), "on lid": (1, 0.5)}
    space = fk.LDG(basis_on(mesh, 2), dirichlet={"lid": 0})
    assert fk.solve(fk.Problem(space, alpha=1, source=2), 1e3).error(lambda x: 1 - x[2] ** 2) < 1e-6


def test_one_dimension():
    assert measures(fk.load_mesh(DATA / "rod.msh")) == {"rod": (2, 1), "on tip": (1, 2)}


def test_unnamed_groups_go_by_number():
    basis = basis_on(fk.load_mesh(DATA / "plate_22.msh"), 1)
    space = fk.LDG(basis, diffusivity={"grès fin": 1, 2: 3}, dirichlet={"entrée gauche": 0, 8: 4})
    assert fk.solve(fk.Problem(space, alpha=1), 1e4).probe([1, 0.5]) == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("curves_only", "Physical Surface"),
        ("curves_only_22", "Physical Surface"),
        ("save_all_22", "SaveAll"),
        ("third_order", "third-order"),
        ("stray_curve", "not facets of the mesh"),
    ],
)
def test_what_cannot_be_represented_is_named(name, cause):
    with pytest.raises(ValueError, match=cause):
        fk.load_mesh(DATA / f"bad_{name}.msh")


@pytest.mark.parametrize("variant", ["41", "41_binary", "22", "22_binary"])
def test_a_file_with_a_piece_missing_is_refused(variant, tmp_path):
    content, path = (DATA / f"plate_{variant}.msh").read_bytes(), tmp_path / "cut.msh"
    middle = content.index(b"$EndElements") - 200
    for damaged in [content[:size] for size in range(0, len(content) - 2, 97)] + [
        content[:middle] + content[middle + 50 :]
    ]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"cut\.msh"):
            fk.load_mesh(path)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", " \r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
@pytest.mark.parametrize("variant", ["41", "22"])
def test_a_file_that_went_through_an_editor(encoding, newline, variant, tmp_path):
    text = (DATA / f"plate_{variant}.msh").read_text(encoding="utf-8").replace("\n", newline)
    (tmp_path / "a.MSH").write_bytes(text.encode(encoding))
    assert measures(fk.load_mesh(tmp_path / "a.MSH")) == PLATE


def test_an_empty_file(tmp_path):
    (tmp_path / "a.msh").touch()
    with pytest.raises(ValueError, match="empty"):
        fk.load_mesh(tmp_path / "a.msh")


def test_names_in_a_code_page_are_not_guessed(tmp_path):
    (tmp_path / "a.msh").write_bytes(
        (DATA / "plate_41.msh").read_text(encoding="utf-8").encode("cp1252")
    )
    with pytest.raises(ValueError, match="UTF-8"):
        fk.load_mesh(tmp_path / "a.msh")


@pytest.mark.parametrize("name", ["junk.vtu", "junk.vtk", "junk.msh", "junk.xdmf"])
def test_junk_never_exits(name, tmp_path, capsys):
    (tmp_path / name).write_text("not a mesh\n")
    with pytest.raises(ValueError, match="damaged, or not in the format"):
        fk.load_mesh(tmp_path / name)
    assert capsys.readouterr() == ("", "")
    with pytest.raises(FileNotFoundError):
        fk.load_mesh(tmp_path / f"no {name}")


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".msh", ".xdmf"])
@pytest.mark.parametrize("shape", ["tri", "quad", "hex"])
def test_meshes_that_scikit_fem_saved(suffix, shape, tmp_path):
    mesh = box(shape, 2).with_defaults().with_subdomains({"west": lambda x: x[0] < 0.5})
    mesh.save(tmp_path / f"mesh{suffix}")
    assert measures(fk.load_mesh(tmp_path / f"mesh{suffix}")) == measures(mesh)


def test_groups_of_other_formats(tmp_path):
    points, cells = (
        [[0, 0], [1, 0], [1, 1], [0, 1], [5, 5.0]],
        [("triangle", [[0, 1, 2], [0, 2, 3]]), ("line", [[1, 2]])],
    )
    meshio.Mesh(points, cells, cell_data={"medit:ref": [[4, 5], [4]]}).write(tmp_path / "a.mesh")
    assert measures(fk.load_mesh(tmp_path / "a.mesh")) == {
        "4": (0.5, 0.666667),
        "5": (0.5, 0.333333),
        "on 4": (1, 1),
    }
    sets = {"upper": [np.array([1]), np.array([], int)]}
    meshio.Mesh(points, cells, cell_sets=sets).write(tmp_path / "a.inp")
    assert measures(fk.load_mesh(tmp_path / "a.inp")) == {"upper": (0.5, 0.333333)}


@pytest.mark.parametrize("suffix", ["msh", "mdpa", "ply", "nas", "off", "tec", "node"])
def test_other_formats_that_are_cut_off_do_not_hang(suffix, tmp_path):
    mesh, path = box("tet" if suffix == "node" else "tri", 1), tmp_path / f"a.{suffix}"
    points = np.pad(mesh.p, ((0, 3 - mesh.dim()), (0, 0))).T
    meshio.write(
        path, meshio.Mesh(points, [("tetra" if suffix == "node" else "triangle", mesh.t.T)])
    )
    assert fk.load_mesh(path).nelements == mesh.nelements
    lines = path.read_bytes().splitlines(keepends=True)
    for count in range(1, min(len(lines) - 2, 9)):
        path.write_bytes(b"".join(lines[:count]))
        with pytest.raises(ValueError, match="Cannot load"):
            fk.load_mesh(path)


NAMED = {"clay": (1, 0.5), "sand": (1, 1.5), "on entrée": (1, 0)}
NUMBERED = {"1": (1, 0.5), "2": (1, 1.5), "on 7": (1, 0)}
GROUPS = {"a.inp": NAMED, "a.vol": NAMED, "a.su2": {"on entrée": (1, 0), "on 1": (1, 0)}}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_text_format_in_every_encoding(name, tmp_path):
    text, expected = SAMPLES[name], GROUPS.get(name, NUMBERED)
    assert measures(load(tmp_path, name, text)) == expected
    assert measures(load(tmp_path, f"{name}.gz", gzip.compress(text.encode()))) == expected
    for encoding, newline in ENCODINGS:
        mesh = load(tmp_path, name.upper(), text.replace("\n", newline).encode(encoding))
        assert (mesh.nelements, measures(mesh)) == (4, expected)


@pytest.mark.parametrize("name", SAMPLES)
def test_any_change_gives_a_mesh_or_a_value_error(name, tmp_path, recwarn):
    words, random = SAMPLES[name].split(" "), np.random.default_rng(0)
    refused = 0
    for _ in range(60):
        changed = list(words)
        changed[random.integers(len(words))] = random.choice(["", "-1", "1e12", "nan", "x", "\n"])
        try:
            load(tmp_path, name, " ".join(changed))
        except ValueError as error:
            refused += str(error).startswith("Cannot load the mesh in")
    assert refused > 20
    assert {warning.category for warning in recwarn} <= {fk.AccuracyWarning}


HUGE = "1000000000000"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.su2", SAMPLES["a.su2"].replace("NPOIN= 6", f"NPOIN= {HUGE}")),
        ("a.vol", SAMPLES["a.vol"].replace("points\n6", f"points\n{HUGE}")),
        ("a.mesh", SAMPLES["a.mesh"].replace("Vertices 6", f"Vertices {HUGE}")),
        ("a.vtk", SAMPLES["a.vtk"].replace("POINTS 6", f"POINTS {HUGE}")),
        ("a.vtk", f"# vtk DataFile Version 2.0\n\nASCII\nDIMENSIONS {HUGE} 1 1"),
        ("a.xdmf", SAMPLES["a.xdmf"].replace('"6 2"', f'"{HUGE} 2"')),
        ("a.off", f"OFF\n{HUGE} 1 0\n0 0 0\n"),
        ("a.inp", f"{HUGE} 1 0 0 0\n1 0 0 0\n"),
        ("a.msh", f"$NOD\n{HUGE}\n1 0 0 0\n$ENDNOD\n"),
        *(
            ("a.msh", f"$MeshFormat\n{head}\n$EndMeshFormat\n$Nodes\n{nodes}\n$EndNodes\n{rest}")
            for rest in ["$Elements\n0\n$EndElements\n"]
            for head, nodes in [
                ("2.2 0 8", HUGE),
                ("2.2 1 8\n\1\0\0\0", HUGE),
                ("4 0 8", f"1 {HUGE}"),
                ("4.1 0 8", f"1 {HUGE} 1 {HUGE}"),
            ]
        ),
    ],
    ids=lambda value: value[:6].strip(),
)
def test_a_header_that_claims_too_much(name, content, tmp_path):
    with pytest.raises(ValueError, match="it claims"):
        load(tmp_path, name, content)


ONE_TRIANGLE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.unknown", "1 2 3", "suffix '.unknown' is not that of a supported format"),
        ("a.geo", "Point(1) = {0, 0, 0};", "a geometry, not a mesh"),
        ("a.mesh", "MFEM mesh v1.0\ndimension\n2", "MFEM"),
        ("a.vtu", "<VTKFile><Piece></Piece><Piece></Piece></VTKFile>", "several pieces"),
        ("a.tec", 'VARIABLES = "X", "Y"\n' + 2 * ONE_TRIANGLE, "several zones"),
        ("a.msh", "(2 2)\n(12 (1 1 1 1 3))\n(13 (2 1 1 3 2)(\n1 2 1 0))", "Fluent"),
        ("a.su2", "NZONE= 2\n" + 2 * SAMPLES["a.su2"], "several zones"),
        ("a.vtk", SAMPLES["a.vtk"].replace("5 3 9 5", "5 3 70 5"), "VTK type 70"),
        ("a.xdmf", "<Xdmf><Domain><Grid><Grid/></Grid></Domain></Xdmf>", "collection"),
        ("a.exo", b"CDF\x05", "nccopy"),
        ("a.inp", "*NODE\n1, 0, 0\n*NGEN\n1, 5", "NGEN"),
        ("a.inp", "*NODE\n1, <x>, 0", "PARAMETER"),
        ("a.inp", "*NODE\n1, 0, 0\n*ELEMENT, TYPE=U1\n1, 1", "type U1"),
        ("a.bdf", "BEGIN BULK\nGRID,1,,0.,0.,0.\nCPLSTN3,1,1,1,1,1\nENDDATA\n", "CPLSTN3"),
        ("a.bdf", "BEGIN BULK\nGRID,1,5,0.,0.,0.\nENDDATA\n", "local coordinate systems"),
    ],
    ids=lambda value: str(value)[:8].strip(),
)
def test_a_valid_file_is_not_called_damaged(name, content, cause, tmp_path):
    with pytest.raises(ValueError, match=cause) as refusal:
        load(tmp_path, name, content)
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


SQUARE = "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*ELEMENT,TYPE=CPS4\n1,1,2,3,4\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.inp", SQUARE + "*NSET, NSET=top\n1\n"),
        ("a.inp", SQUARE + "*SURFACE, TYPE=SEGMENTS, NAME=top\nSTART, 0, 0\n"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\ng top\nf 1 2 3 4\n"),
    ],
    ids=["point", "analytical", "obj"],
)
def test_no_side_of_the_box_stands_in_for_a_lost_group(name, content, tmp_path):
    with pytest.warns(fk.AccuracyWarning, match="'top' were left out"):
        mesh = load(tmp_path, name, content)
    for marked in (mesh, fk.refine(mesh)):
        with pytest.raises(ValueError, match="no facet"):
            fk.LDG(basis_on(marked, 1), dirichlet={"top": 0})
    with pytest.warns(fk.AccuracyWarning, match="'pin' were left out"):
        assert load(tmp_path, name, content.replace("top", "pin")).boundaries is None
