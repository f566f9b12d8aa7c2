"""Small mesh files, and ways to look at what was loaded from them."""

import io

import numpy as np
import skfem
from scipy.io import netcdf_file

import skfem_fk as fk
from skfem_fk.geometry.facets import wall_basis

ENCODINGS = [("utf-8-sig", " \r\n"), ("utf-16", "\r\n"), ("utf-8", "\r"), ("cp1252", "\r\n")]


def load(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return fk.load_mesh(folder / name)


def measures(mesh, axis=0):
    """The size and the mean coordinate of every named part."""
    basis = skfem.Basis(mesh, mesh.elem())
    parts = {name: skfem.Basis(mesh, mesh.elem(), elements=name) for name in mesh.subdomains or {}}
    for name, facets in (mesh.boundaries or {}).items():
        parts[f"on {name}"] = wall_basis(basis, facets)
    return {
        name: (
            round(part.dx.sum(), 6),
            round(np.average(np.asarray(part.global_coordinates())[axis], weights=part.dx), 6),
        )
        for name, part in parts.items()
    }


def size(mesh):
    return skfem.Basis(mesh, mesh.elem()).dx.sum()


def centre(mesh, boundary):
    return mesh.p[:, mesh.facets[:, mesh.boundaries[boundary]]].mean(axis=(1, 2)).tolist()


def exodus(points, blocks, side_sets=None, node_sets=None, hdf5=False):
    """Return an Exodus file. A group is keyed by its name, or by its ID if it has none."""
    arrays = {f"coord{axis}": x for axis, x in zip("xyz", np.array(points, float).T)}
    types = {}
    for index, (element_type, cells) in enumerate(blocks.values(), 1):
        arrays[f"connect{index}"], types[f"connect{index}"] = np.int32(cells), element_type
    for index, pairs in enumerate((side_sets or {}).values(), 1):
        arrays[f"elem_ss{index}"], arrays[f"side_ss{index}"] = np.int32(pairs).T
    for index, nodes in enumerate((node_sets or {}).values(), 1):
        arrays[f"node_ns{index}"] = np.int32(nodes)
    for prefix, groups in {"eb": blocks, "ss": side_sets, "ns": node_sets}.items():
        if groups:
            names = [key.encode() if isinstance(key, str) else b"" for key in groups]
            arrays[f"{prefix}_names"] = np.array(names, "S33").view("S1").reshape(-1, 33)
            arrays[f"{prefix}_prop1"] = np.int32([99 if n else k for n, k in zip(names, groups)])

    stream = io.BytesIO()
    if hdf5:
        import h5py

        with h5py.File(stream, "w") as file:
            for key, array in arrays.items():
                file[key] = array
                file[key].attrs["elem_type"] = np.bytes_(types.get(key, ""))
        return stream.getvalue()
    with netcdf_file(stream, "w", version=2) as file:
        for key, array in arrays.items():
            axes = [f"{key}_{axis}" for axis in range(array.ndim)]
            for axis, length in zip(axes, array.shape):
                file.createDimension(axis, length)
            file.createVariable(key, array.dtype, axes)[:] = array
            file.variables[key].elem_type = types.get(key, "-")
        file.flush()
        return stream.getvalue()


# Each is (0, 2) × (0, 1): a square of clay, two triangles of sand, and an inlet at x = 0.
SAMPLES = {
    "a.inp": """*Heading
** Träger
*Part, name=P
*Node
1, 0, 0
2, 1., 0
3, 2.D0, 0
*node
4, 0, 1
5, 1, 1
6, 2, 1
*Element, type=DC2D4, elset=clay
1, 1, 2,
5, 4
*ELEMENT,
 TYPE=dc2d3
2, 2, 3, 6
** upper half
3, 2, 6, 5
*Elset, elset=sand, generate
2, 3
*End Part
*Assembly, name=A
*Instance, name=P-1, part=p
0, 0, 0
0, 0, 0, 0, 0, 1, 360
*End Instance
*Elset, elset=_in_S4, internal, instance=P-1
1,
*Surface, type=ELEMENT, name=entrée
_in_S4, S4
*End Assembly
""",
    "a.su2": """% Träger
NDIME= 2
NELEM= 3
9 0 1 4 3 0
5\t1 2 5
% upper half
5 1 5 4 2
NPOIN= 6 6
0 0 0
1 0 1
2 0 2
0 1 3
1 1 4
2 1 5
NMARK= 1
MARKER_TAG= entrée
MARKER_ELEMS= 1
3 3 0
""",
    "a.vol": """# Träger
mesh3d
dimension
2
facedescriptors
2
1 0 0 1 1
2 0 0 2 2
surfaceelementsgi
3
2 1 0 0 4 1 2 5 4 0 0 0 0
3 2 0 0 3 2 3 6 0 0 0
3 2 0 0 3 2 6 5 0 0 0
edgesegmentsgi3
1
4 1 -1 -1 0 1 0
points
6
0 0 0
1 0 0
2 0 0
0 1 0
1 1 0
2 1 0
materials
2
1 clay
2 sand
bcnames
1
1\tentrée
endmesh
""",
    "a.mesh": """MeshVersionFormatted 1
# Träger
Dimension
2
Vertices 6
0 0 0  1 0 0  2 0 0
0 1 0  1 1 0  2 1 0
Corners
1
1
Quadrilaterals
1
1 2 5 4 1
Triangles
2
2 3 6 2
2 6 5 2
Edges
2
4 1 7
3 6 0
End
""",
    "a.vtk": """# vtk DataFile Version 2.0
Träger
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 6 float
0 0 0 1 0 0 2 0 0
0 1 0 1 1 0 2 1 0
CELLS 4 16
3 1 2 5
2 3 0
4 0 1 4 3
3 1 5 4
CELL_TYPES 4
5 3 9 5
CELL_DATA 4
SCALARS material int 1
LOOKUP_TABLE default
2 7 1 2
""",
    "a.xdmf": """<Xdmf Version="3.0"><!-- Traeger --><Domain><Grid Name="mesh">
<Topology TopologyType="Mixed"><DataItem Dimensions="13" DataType="Int" Format="XML">
5 0 1 4 3  4 1 2 5  4 1 5 4</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="6 2" Precision="8" Format="XML">
0 0 1 0 2 0 0 1 1 1 2 1</DataItem></Geometry>
<Attribute Name="material" Center="Cell">
<DataItem Dimensions="3 1" DataType="Int" Format="XML">1 2 2</DataItem></Attribute></Grid>
<Grid Name="facet_tags"><xi:include xmlns:xi="http://www.w3.org/2001/XInclude"
 xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine" NodesPerElement="2">
<DataItem Dimensions="1 2" DataType="Int" Format="XML">0 3</DataItem></Topology>
<Attribute Name="facet_tags" Center="Cell">
<DataItem Dimensions="1 1" DataType="Int" Format="XML">7</DataItem></Attribute>
</Grid></Domain></Xdmf>
""",
}
