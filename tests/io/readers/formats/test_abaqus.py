import numpy as np
import pytest
from mesh_files import SAMPLES, centre, load, measures, size
from meshes import basis_on

import skfem_fk as fk

NODES = "*Node\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
SQUARE = NODES + "*Element, type=CPS3\n1,1,2,3\n2,1,3,4\n"
BOX = (
    "*Node\n1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0,0,3\n6,1,0,3\n7,1,1,3\n8,0,1,3\n"
    "*Element, type=DC3D8\n1,1,2,3,4,5,6,7,8\n"
)
TETRAHEDRON = "*Node\n1,0,0,0\n2,3,0,0\n3,0,3,0\n4,0,0,3\n*Element, type=C3D4H\n1,1,2,3,4\n"


@pytest.fixture
def read(tmp_path):
    return lambda text: load(tmp_path, "a.inp", text)


def assembly(part, *placements, after=""):
    instances = "".join(
        f"*Instance, name=I{number}, part=P\n{placement}\n*End Instance\n"
        for number, placement in enumerate(placements, 1)
    )
    return f"*Part, name=P\n{part}*End Part\n*Assembly, name=A\n{instances}{after}*End Assembly\n"


def test_instances_are_moved_and_then_turned(read):
    part = SQUARE + "*Elset, elset=lower\n1\n*Surface, name=floor\nlower, S1\n"
    extra = "*Node\n1, 0.5, 2, 7\n*Elset, elset=mixed\nI1.2, i2.LOWER\n"
    mesh = read(assembly(part, "", "10, 0, 0\n10, 0, 0, 10, 0, 1, 90", after=extra))
    assert measures(mesh) == {
        "I1": (1, 0.5),
        "I2": (1, 9.5),
        "I1.lower": (0.5, 0.666667),
        "I2.lower": (0.5, 9.666667),
        "lower": (1, 5.166667),
        "mixed": (1, 5),
        "on I1.floor": (1, 0.5),
        "on I2.floor": (1, 10),
        "on floor": (2, 5.25),
    }


def test_only_parts_with_an_instance_count(read):
    unused = f"*Part, name=Q\n{BOX}*End Part\n"
    assert size(read(unused + assembly("", SQUARE))) == pytest.approx(1)
    assert size(read(unused)) == pytest.approx(3)


def test_a_set_of_the_assembly_is_not_joined_with_that_of_a_part(read):
    after = "*Elset, elset=a, instance=I1\n2\n"
    mesh = read(assembly(SQUARE + "*Elset, elset=a\n1\n", "", after=after))
    assert measures(mesh) == {"a": (0.5, 0.333333), "I1.a": (0.5, 0.666667)}


def test_sets_come_in_pieces_and_from_other_sets(read):
    mesh = read(
        NODES + "5,2,0\n6,2,1\n"
        "*ELEMENT, TYPE=CPS3\n1,1,2,3\n*Element, type=CPS3, elset=B\n2,1,3,4\n"
        "*ELEMENT, TYPE=CPS3, ELSET=b\n3,2,5,6\n*ELEMENT, TYPE=CPS3\n4,2,6,3\n"
        '*ELSET, ELSET=last\n4\n*ELSET, ELSET="b, last"\nlast, B\n*ELSET, ELSET=LAST\n1\n'
        "*ELSET, ELSET=odd, GENERATE\n1, 1000000000000, 2\n"
    )
    found = {name: cells.tolist() for name, cells in mesh.subdomains.items()}
    assert found == {"B": [1, 2], "last": [0, 3], "b, last": [1, 2, 3], "odd": [0, 2]}


@pytest.mark.parametrize(
    ("cell", "centres"),
    [
        (BOX, [[1, 1, 0], [1, 1, 6], [1, 0, 3], [2, 1, 3], [1, 2, 3], [0, 1, 3]]),
        (TETRAHEDRON, [[2, 2, 0], [2, 0, 2], [2, 2, 2], [0, 2, 2]]),
        (NODES + "*Element, type=CAX4\n1,1,2,3,4\n", [[1, 0], [2, 1], [1, 2], [0, 1]]),
    ],
    ids=["hexahedron", "tetrahedron", "quadrilateral"],
)
def test_faces_have_the_numbers_of_the_manual(cell, centres, read):
    faces = [f"S{number + 1}" for number in range(len(centres))]
    mesh = read(cell + "".join(f"*Surface, name={face}\n1, {face}\n" for face in faces))
    assert (2 * np.array([centre(mesh, face) for face in faces])).tolist() == centres


def test_other_ways_to_give_a_surface(read):
    mesh = read(
        SQUARE.replace("CPS3", "S3, elset=all")
        + "*Surface, name=skin\nall,\n*Surface, name=a\n1, E1\n*Surface, name=b\n1, S4\n"
        "*Surface, name=both, combine=UNION\na, b\n*Surface, name=face\n2, SPOS\n"
        "*Nset, nset=west\n1, 4\n*Surface, name=nodes, type=NODE\nwest, 1.\n"
    )
    assert measures(mesh) == {
        "all": (1, 0.5),
        "face": (0.5, 0.333333),
        "on skin": (4, 0.5),
        "on a": (1, 0.5),
        "on b": (1, 1),
        "on both": (2, 0.75),
        "on west": (1, 0),
        "on nodes": (1, 0),
    }


def test_a_picked_region_goes_by_its_material(read):
    mesh = read(
        SQUARE + "*Elset, elset=_Picked, internal\n1\n*Nset, nset=_Picked, internal\n1\n"
        "*Solid Section, elset=_Picked, material=clay\n,\n"
    )
    assert measures(mesh) == {"_Picked": (0.5, 0.666667), "clay": (0.5, 0.666667)}


@pytest.mark.parametrize(
    "family",
    ["CPE4R", "CPEG4", "CPS4T", "CGAX4", "DC2D4", "DCAX4", "DCC2D4D", "AC2D4", "DS4", "M3D4R"],
)
def test_plane_families(family, read):
    assert size(read(NODES + f"*Element, type={family}\n1,1,2,3,4\n")) == pytest.approx(1)


@pytest.mark.parametrize("family", ["C3D8RT", "DC3D8E", "DCC3D8", "AC3D8", "Q3D8", "SC8R"])
def test_solid_families(family, read):
    springs = "*Element, type=SPRINGA\n2, 1, 7\n"
    assert size(read(BOX.replace("DC3D8", family) + springs)) == pytest.approx(3)


@pytest.mark.parametrize(
    ("header", "corner"),
    [
        ("*System\n5, 0, 0\n*Node\n1, 1, 2, 3", [6, 2, 3]),
        ("*System\n5, 0, 0, 5, 1, 0\n*Node\n1, 1, 2, 3", [3, 1, 3]),
        ("*System\n0, 0, 0, 0, 2, 0\n0, 1, 1\n*Node\n1, 1, 2, 3", [3, 1, 2]),
        ("*Node, system=C\n1, 2, 90, 3", [0, 2, 3]),
        ("*Node, system=S\n1, 2, 90, 30", [0, 3**0.5, 1]),
    ],
)
def test_local_coordinates(header, corner, read):
    mesh = read(header + "\n*System\n" + TETRAHEDRON.replace("1,0,0,0\n", ""))
    assert mesh.p[:, 0] == pytest.approx(corner)


def test_included_files(read, tmp_path):
    (tmp_path / "nodes.txt").write_text(NODES.partition("\n")[2])
    (tmp_path / "Cells.inp").write_text("*Element, type=CPS4\n7,1,2,3,4\n")
    mesh = read("*Node, input=nodes.txt\n*Include, input=Cells.inp\n*Elset, elset=a\n7\n")
    assert measures(mesh) == {"a": (1, 0.5)}
    with pytest.raises(ValueError, match="includes itself"):
        read("*Include, input=a.inp\n")
    with pytest.raises(ValueError, match=r"includes 'gone\.inp'"):
        read("*Include, input=gone.inp\n")


def test_tied_parts_warn(read):
    with pytest.warns(fk.AccuracyWarning, match="not joined"):
        read(assembly(SQUARE, "", "1, 0, 0", after="*Tie, name=t\n"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SAMPLES["a.inp"].partition("3, 2, 6, 5")[0], "cut off within a"),
        (SQUARE.replace("2,1,3,4", "2,1,3"), "has not 3 nodes"),
        (SQUARE.replace("2,1,3,4", "2,1,3,9"), "node 9, which is missing"),
        (SQUARE + "*Surface, name=a\nb, S1\n", "set 'b', which is missing"),
    ],
    ids=range(4),
)
def test_damage(text, cause, read):
    with pytest.raises(ValueError, match=f"damaged.*{cause}"):
        read(text)


@pytest.mark.parametrize("z", [" 0", ""])
def test_avs_ucd_has_the_same_suffix(z, read):
    nodes = "".join(f"{node}{z}\n" for node in ["1 0 0", "2 1 0", "3 1 1", "4 0 1"])
    mesh = read(f"# a square\n4 2 0 0 0\n{nodes}1 5 quad 1 2 3 4\n2 8 line 2 3\n")
    assert measures(mesh) == {"5": (1, 0.5), "on 8": (1, 1)}


def test_the_sides_of_the_box_keep_their_names_unless_the_file_takes_them(read):
    mesh = fk.refine(read(SQUARE + "*Nset, nset=TOP\n1,2\n"))
    basis = basis_on(mesh, 1)
    with pytest.warns(fk.AccuracyWarning, match="'(left|right)'.*bounding box.*'TOP'"):
        space = fk.LDG(basis, dirichlet={"left": 1, "right": 0}, neumann={"TOP": 0})
    assert fk.solve(fk.Problem(space, alpha=1), 9).probe([0.25, 0.5]) == pytest.approx(0.75, 1e-5)
    with pytest.raises(ValueError, match="no boundary 'top'"):
        fk.LDG(basis, dirichlet={"top": 0})
