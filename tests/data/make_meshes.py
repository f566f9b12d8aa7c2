"""Write the Gmsh files that the tests read. Needs the `gmsh` extra."""

import tempfile
from pathlib import Path

import gmsh

PLATE = """
Point(1) = {0, 0, Z}; Point(2) = {1, 0, Z}; Point(3) = {2, 0, Z};
Point(4) = {2, 1, Z}; Point(5) = {1, 1, Z}; Point(6) = {0, 1, Z};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Mesh.MeshSizeMax = 0.5;
"""
CURVES = """
Physical Curve("entrée gauche", 1) = {6}; Physical Curve("interface", 2) = {7};
Physical Curve(8) = {3}; Physical Curve(9) = {3, -2};
"""
SURFACES = 'Physical Surface("grès fin", 1) = {1}; Physical Surface(2) = {2};'
GROUPS = CURVES + SURFACES + 'Physical Surface("all", 3) = {1, 2};'
FLAT = "Z = 0;" + PLATE
DISK = """
SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.3;
Physical Curve("rim") = {1}; Physical Surface("disk") = {1};
"""
CUBE = """
SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Transfinite Curve{:} = 3;
Physical Surface("lid") = {6}; Physical Volume("block") = {1};
"""
HALVES = """
SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1}; Coherence;
Transfinite Curve{:} = 3; Physical Volume("both") = {1, 2};
Physical Surface("interface") = Surface In BoundingBox{0.9, -1, -1, 1.1, 2, 2};
"""
BRICKS = "Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{1};"
PERIODIC = "Periodic Curve{3} = {-6} Translate{2, 0, 0};"
ROD = """
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Line(1) = {1, 2};
Physical Point("tip") = {2}; Physical Curve("rod") = {1};
"""
SECOND = "Mesh.ElementOrder = 2;"
OLD, BINARY = "Mesh.MshFileVersion = 2.2;", "Mesh.Binary = 1;"

FILES = {
    "plate_41": FLAT + GROUPS,
    "plate_41_binary": FLAT + GROUPS + BINARY,
    "plate_22": FLAT + GROUPS + OLD,
    "plate_22_binary": FLAT + GROUPS + OLD + BINARY,
    "plate_second_order": FLAT + GROUPS + SECOND,
    "plate_quads": FLAT
    + GROUPS
    + PERIODIC
    + "Recombine Surface{:}; Mesh.RecombinationAlgorithm = 3;",
    "plate_save_all": FLAT + GROUPS + "Mesh.SaveAll = 1; Mesh.SaveParametric = 1;",
    "plate_periodic": FLAT + GROUPS + PERIODIC,
    "disk": DISK + SECOND,
    "rod": ROD,
    "cube_tet": CUBE,
    "cube_tet10": CUBE + SECOND + OLD,
    "halves_tet": HALVES,
    "cube_hex": CUBE + BRICKS,
    "cube_hex27": CUBE + BRICKS + SECOND + BINARY,
    "plate_mixed": FLAT + GROUPS + "Transfinite Surface{1}; Recombine Surface{1};",
    "plate_raised": "Z = 1;" + PLATE + GROUPS,
    "bad_curves_only": FLAT + 'Physical Curve("floor") = {1, 2};',
    "bad_curves_only_22": FLAT + CURVES + OLD,
    "bad_save_all_22": FLAT + GROUPS + OLD + "Mesh.SaveAll = 1;",
    "bad_third_order": FLAT + GROUPS + "Mesh.ElementOrder = 3; Mesh.MeshSizeMax = 2;",
    "bad_stray_curve": FLAT + CURVES + "Physical Surface(1) = {1};",
}

if __name__ == "__main__":
    for name, script in FILES.items():
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "model.geo")
            source.write_text(script + "\n", encoding="utf-8")
            gmsh.initialize(["", "-v", "1"])
            gmsh.open(str(source))
            gmsh.model.mesh.generate(3)
            gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))
            gmsh.finalize()
