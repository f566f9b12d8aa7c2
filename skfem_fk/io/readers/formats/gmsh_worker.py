"""A script that has Gmsh convert a mesh to format 4.1.

Its arguments are the folder of the gmsh module, the source file and the target file. It imports
nothing of this package. It exits with Gmsh's error message if anything was not read, and prints any
warnings for the user.
"""

import re
import sys

# The build option of Gmsh that each suffix needs.
_NEEDED_OPTION = {"med": "Med", "cgns": "Cgns"}
# The lines of Gmsh's log which show that a part of the file was not read.
_LOSS = re.compile(r"Error|Warning.*(Skip|Unknown|Unsupported|Wrong|Ignor)", re.IGNORECASE)


def convert(source: str, target: str) -> None:
    """Convert the mesh file `source` to Gmsh's binary format 4.1, and write it to `target`."""
    import gmsh

    gmsh.initialize([], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    suffix = source.rpartition(".")[2]
    # A build without the format would run the file as a script.
    if _NEEDED_OPTION.get(suffix, "Mesh") not in gmsh.option.getString("General.BuildOptions"):
        sys.exit(f"this build of Gmsh has no reader for .{suffix}")
    gmsh.logger.start()
    try:
        gmsh.merge(source)
    except Exception as error:
        sys.exit(str(error))
    if complaints := [line for line in gmsh.logger.get() if _LOSS.match(line)]:
        sys.exit(complaints[0])

    if total := gmsh.model.getNumberOfPartitions():
        bodies = gmsh.model.getEntities(gmsh.model.getDimension())
        filled = [each for each in bodies if len(gmsh.model.mesh.getElementTypes(*each))]
        if (count := len({n for each in filled for n in gmsh.model.getPartitions(*each)})) < total:
            print(
                f"Caution: partitions are missing, for it holds {count} of {total}. Save the mesh "
                "as one file, with Mesh.PartitionSplitMeshFiles = 0"
            )
        gmsh.model.mesh.unpartition()
    if suffix == "bdf":  # Gmsh makes an entity of each property number
        for dim, tag in gmsh.model.getEntities():
            if tag > 0:
                gmsh.model.addPhysicalGroup(dim, [tag], tag)
    for option, value in {"MshFileVersion": 4.1, "Binary": 1, "SaveAll": 1}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(target)


if __name__ == "__main__":
    sys.path.append(sys.argv[1])
    convert(*sys.argv[2:])
