import meshio
import numpy as np
import pytest
import skfem
from meshes import DATA, basis_on, box

import skfem_fk as fk


def measures(mesh):
    """The size and the mean x of every named part."""
    element = mesh.elem()
    parts = {name: skfem.Basis(mesh, element, elements=name) for name in mesh.subdomains or {}}
    for name, facets in (mesh.boundaries or {}).items():
        parts[f"on {name}"] = fk.geometry.facets.wall_basis(skfem.Basis(mesh, element), facets)
    return {
        name: (
            round(part.dx.sum(), 6),
            round(np.average(np.asarray(part.global_coordinates())[0], weights=part.dx), 6),
        )
        for name, part in parts.items()
    }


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


def test_abaqus_sets_reach_the_right_cells(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,2,0\n6,2,1\n"
        "*ELEMENT, TYPE=CPS3\n1,1,2,3\n*Element, type=CPS3, elset=B\n2,1,3,4\n"
        "*ELEMENT, TYPE=CPS3, ELSET=B\n3,2,5,6\n*ELEMENT, TYPE=CPS3\n4,2,6,3\n"
        "*ELSET, ELSET=last\n4\n*ELSET, ELSET=both\nlast, B\n"
    )
    subdomains = fk.load_mesh(tmp_path / "a.inp").subdomains
    found = {name: cells.tolist() for name, cells in subdomains.items()}
    assert found == {"B": [1, 2], "last": [3], "both": [1, 2, 3]}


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
