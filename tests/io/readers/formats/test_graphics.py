"""Surfaces and networks from files."""

import meshio
import numpy as np
import pytest
import skfem
from meshes import dendrite, sphere

import skfem_fk as fk

BALL = sphere(2)


def area(mesh, cells=None):
    return skfem.Basis(mesh, mesh.elem(), elements=cells).dx.sum()


@pytest.mark.parametrize("name", ["a.stl", "a.ply", "a.obj", "a.off"])
def test_loose_triangles_of_any_orientation_are_joined(name, tmp_path):
    rng = np.random.default_rng(0)
    points = BALL.p.T[rng.permuted(BALL.t.T, axis=1).ravel()]
    points += 3e-8 * rng.normal(size=points.shape)
    cells = np.arange(len(points), dtype=np.int32).reshape(-1, 3)
    meshio.write(tmp_path / name, meshio.Mesh(points, [("triangle", cells)]))
    mesh = fk.load_mesh(tmp_path / name)
    assert (type(mesh), mesh.nvertices) == (fk.MeshSurface, BALL.nvertices)
    assert (len(mesh.boundary_facets()), area(mesh)) == (0, pytest.approx(area(BALL)))


def stl(*solids):
    facet = "facet normal 0 0 0\nouter loop\n{}endloop\nendfacet\n"
    return "".join(
        f"solid {name}\n"
        + "".join(facet.format("".join(f"vertex {v}\n" for v in cell)) for cell in cells)
        + f"endsolid {name}\n"
        for name, cells in solids
    )


FLOOR, SIDE = ["0 0 0", "1 0 0", "0 1 0"], ["0 0 0", "1 0 0", "0 0 4"]


def test_the_solids_of_an_stl_file_are_subdomains(tmp_path):
    (tmp_path / "a.stl").write_text(stl(("the floor", [FLOOR]), ("side", [SIDE])))
    mesh = fk.load_mesh(tmp_path / "a.stl")
    assert {name: area(mesh, name) for name in mesh.subdomains} == {"the floor": 0.5, "side": 2}


def test_a_triangle_without_area_is_refused_by_number(tmp_path):
    (tmp_path / "a.stl").write_text(stl(("", [FLOOR, SIDE, ["0 0 0", "1 0 0", "2 0 0"]])))
    with pytest.raises(ValueError, match=r"a\.stl.*cell 2 .* zero area"):
        fk.load_mesh(tmp_path / "a.stl")


def test_the_groups_of_an_obj_file_are_subdomains(tmp_path):
    vertices = "".join(f"v {each}\n" for each in [*FLOOR, "0 0 4", "1 0 4"])
    faces = "o roof top\ng floor flat\nf 1/1/1 2/1/1 3/1/1\ng side flat\nf 1//1 2//1 5//1 4//1\n"
    (tmp_path / "a.obj").write_text(vertices + "vn 0 0 1\nvt 0 0\n" + faces)
    mesh = fk.load_mesh(tmp_path / "a.obj")
    areas = {name: area(mesh, name) for name in mesh.subdomains}
    assert areas == pytest.approx({"roof top": 4.5, "flat": 4.5, "floor": 0.5, "side": 4})


@pytest.mark.parametrize("name", ["a.vtu", "a.msh"])
def test_the_names_that_a_mesh_saved_come_back(name, tmp_path):
    bowl = BALL.remove_elements(lambda x: x[2] > 0).with_subdomains({"east": lambda x: x[0] > 0})
    for mesh in dendrite(1), bowl.with_boundaries({"lip": lambda x: x[1] > 0}):
        mesh.save(tmp_path / name)
        loaded = fk.load_mesh(tmp_path / name)
        assert type(loaded) is type(mesh)
        assert np.array_equal(loaded.p[:, loaded.t], mesh.p[:, mesh.t])
        for kind in "boundaries", "subdomains":
            own, other = ({k: set(v) for k, v in getattr(m, kind).items()} for m in (mesh, loaded))
            assert own == other


def test_the_surface_of_a_gmsh_solid(tmp_path):
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addSphere(0, 0, 0, 1, angle1=0)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], name="dome")
        gmsh.model.addPhysicalGroup(1, [3], name="rim")
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "first.msh"))
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(tmp_path / "second.msh"))
    finally:
        gmsh.finalize()
    with pytest.warns(fk.AccuracyWarning, match="made flat"):
        second = fk.load_mesh(tmp_path / "second.msh")
    for mesh in fk.load_mesh(tmp_path / "first.msh"), second:
        assert area(mesh, "dome") == pytest.approx(2 * np.pi, 0.03)
        assert set(mesh.boundaries["rim"]) == set(mesh.boundary_facets())


@pytest.mark.parametrize(("name", "length"), [("a.ply", 13), ("a.stl", 50)])
def test_a_binary_file_that_is_cut_between_two_faces(name, length, tmp_path):
    meshio.write(tmp_path / name, meshio.Mesh(BALL.p.T, [("triangle", BALL.t.T)]), binary=True)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content + b"\r\n")
    assert fk.load_mesh(tmp_path / name).nelements == BALL.nelements
    (tmp_path / name).write_bytes(content[: -3 * length])
    with pytest.raises(ValueError, match="cut off"):
        fk.load_mesh(tmp_path / name)


PLY = """ply
format ascii 1.0
element vertex 4
property float x
property float y
property float z
element face 2
property list uint8 int32 vertex_index
property int region
element edge 0
property int vertex1
end_header
0 0 0
1 0 0
0 1 0
0 0 4
3 0 1 2 7
3 0 1 3 8
"""
UNUSUAL = {
    "a.ply": PLY,
    "a.stl": stl(("7", [FLOOR]), ("8", [SIDE]))
    .upper()
    .replace(" ", "\t")
    .replace("\n", "\r\n\n")
    .replace("NORMAL\t0", "NORMAL\t-1.#IND00"),
    "a.obj": "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 4\ng 7\nf 1 2 3 # floor\ng 8\nf 1 \\\n2 4\n",
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_unusual_spellings(name, tmp_path):
    (tmp_path / name).write_bytes(UNUSUAL[name].encode())
    mesh = fk.load_mesh(tmp_path / name)
    assert {name: area(mesh, name) for name in mesh.subdomains} == {"7": 0.5, "8": 2}
