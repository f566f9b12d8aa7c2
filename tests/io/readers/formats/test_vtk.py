"""VTK, VTU and XDMF, and the arrays in them that stand for materials."""

import meshio
import numpy as np
import pytest
from mesh_files import SAMPLES, measures, size
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkIOLegacy import vtkDataSetWriter

import skfem_fk as fk


def with_arrays(path, cells=3, **arrays):
    """Save unit lines from x = 0 on with `arrays`, and return the cells of each subdomain."""
    points, lines = np.outer(range(cells + 1), [1.0, 0, 0]), np.arange(cells)[:, None] + [0, 1]
    data = {name: [np.array(values)] for name, values in arrays.items()}
    meshio.write(path, meshio.Mesh(points, [("line", lines)], cell_data=data))
    return {name: each.tolist() for name, each in (fk.load_mesh(path).subdomains or {}).items()}


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "xdmf"])
def test_integer_arrays_are_subdomains(suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    assert with_arrays(path, rock=[0, 3, 0], heat=[1.0, 2.0, 3.0]) == {"0": [0, 2], "3": [1]}
    assert with_arrays(path, rank=[1, 1, 2], mat_id=[4.0, 5.0, 5.0]) == {
        "4": [0],
        "5": [1, 2],
        "rank:1": [0, 1],
        "rank:2": [2],
    }
    assert with_arrays(path, 300, index=range(300), unused=[0] * 300) == {}


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize(
    ("layers", "source"),
    [(2, None), (1, None), (2, vtkAppendFilter), (1, vtkAppendFilter), (1, vtkGeometryFilter)],
)
def test_what_vtk_itself_writes(binary, version, layers, source, tmp_path):
    data = vtkImageData()
    data.SetDimensions(3, 3, layers)
    data.SetOrigin(5, 0, 0)
    materials, words = numpy_to_vtk(np.int16([1, 2, 2, 2])), vtkStringArray()
    materials.SetName("material")
    words.SetName("notes")
    for word in ("a b", "", "c" * 70):
        words.InsertNextValue(word)
    data.GetCellData().SetScalars(materials)
    data.GetPointData().SetVectors(vectors := numpy_to_vtk(np.ones((9 * layers, 3))))
    vectors.GetRange(-1)  # which VTK then stores as METADATA
    data.GetFieldData().AddArray(words)
    if source:
        (step := source()).SetInputData(data)
        step.Update()
        data = step.GetOutput()
    writer = vtkDataSetWriter()
    writer.SetInputData(data)
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.SetFileType(1 + binary)
    writer.SetFileVersion(version)
    writer.Write()
    assert measures(fk.load_mesh(tmp_path / "a.vtk")) == {"1": (1, 5.5), "2": (3, 6.166667)}


def test_xdmf_sets_are_reported(tmp_path):
    text = SAMPLES["a.xdmf"].replace("</Grid></Domain>", '<Set Name="lid"/></Grid></Domain>')
    (tmp_path / "a.xdmf").write_text(text)
    with pytest.warns(fk.AccuracyWarning, match="'lid'"):
        assert size(fk.load_mesh(tmp_path / "a.xdmf")) == pytest.approx(2)
