"""Files are read back with VTK, the library inside ParaView."""

import sys
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import skfem
from meshes import DATA, SHAPES, basis_on, box, interval, jiggled, shuffled
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import skfem_fk as fk


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def read_xdmf(path):
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


def frames(path):
    entries = ElementTree.parse(path).getroot().iter("DataSet")
    return {float(each.get("timestep")): read(path.parent / each.get("file")) for each in entries}


def array(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


def between_nodes(grid, name="u"):
    """Let VTK evaluate its own shape functions at an odd point of every cell."""
    points, values = [], []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.13, 0.29, 0.41], x, weights)
        points.append(x)
        values.append(
            weights @ array(grid, name)[[cell.GetPointId(n) for n in range(len(weights))]]
        )
    return np.transpose(points), np.array(values)


def cell_sizes(grid, dim):
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return vtk_to_numpy(
        sizes.GetOutput().GetCellData().GetArray(["Length", "Area", "Volume"][dim - 1])
    )


def random_state(basis):
    space = fk.Operator(basis, 0 * fk.forms.mass.assemble(basis))
    u = np.random.default_rng(0).normal(size=basis.N)
    return fk.solve(fk.Problem(space, alpha=1, initial=u), 0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("degree", [0, 1, 2, 3, 5])
def test_vtk_sees_the_true_polynomial(shape, degree, tmp_path):
    mesh = shuffled(jiggled(box(shape, 2 if degree < 5 else 1)))
    solution = random_state(basis_on(mesh, degree))
    solution.save(tmp_path / "u.vtu")
    points, values = between_nodes(grid := read(tmp_path / "u.vtu"))
    assert np.allclose(values, solution.probe(points[: mesh.dim()]))
    assert cell_sizes(grid, mesh.dim()).min() > 0


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (box("line", 3), skfem.ElementLineP2()),
        (box("tri", 2), skfem.ElementTriP3()),
        (box("tri", 2), skfem.ElementTriMini()),
        (box("quad", 2), skfem.ElementQuad2()),
        (box("tet", 1), skfem.ElementTetP2()),
        (box("hex", 2), skfem.ElementHex1()),
        (fk.load_mesh(DATA / "disk.msh"), fk.ElementTriDubiner(1)),
    ],
)
def test_continuous_bases_and_curved_cells(mesh, element, tmp_path):
    solution = random_state(skfem.Basis(mesh, element, intorder=7 if mesh.dim() == 3 else 8))
    solution.save(tmp_path / "u.pvd")
    points, values = between_nodes(frames(tmp_path / "u.pvd")[0])
    assert np.allclose(values, solution.probe(points[: mesh.dim()]))


def test_fields_odd_names_and_a_moved_folder(tmp_path):
    space = fk.LDG(basis_on(box("quad", 2), 2))
    problem = fk.Problem(
        space, alpha=0.5, kappa=lambda x: 1.0 * (x[0] > 0.5), initial=lambda x: 1j * x[1]
    )
    solution, odd = fk.solve(problem, [0, 0.1, 1 / 3]), 'débit <&> "q"'
    fields = {
        odd: lambda x, t: t * x[0],
        "twice": 2 * solution.u.imag,
        "cell": np.arange(4),
        "wind": (1, lambda x: x[1]),
    }
    solution.save(
        tmp_path / "a b" / "é & è" / "ré & su.pvd", kappa=True, gradient=True, fields=fields
    )
    series = frames((tmp_path / "a b").rename(tmp_path / "moved") / "é & è" / "ré & su.pvd")
    assert list(series) == solution.t.tolist()
    points, values = between_nodes(last := series[1 / 3], "u_imag")
    assert np.allclose(values, solution.probe(points[:2])[-1].imag)
    assert np.allclose(array(last, "u_real"), 0, atol=1e-7)
    for name, wanted in {
        odd: points[0] / 3,
        "twice": 2 * values,
        "cell": range(4),
        "kappa": points[0] > 0.5,
    }.items():
        assert np.allclose(between_nodes(last, name)[1], wanted)
    assert np.allclose(between_nodes(last, "wind")[1][:, 1], points[1])
    assert np.allclose(array(series[0], "gradient_imag"), [0, 1, 0])


@pytest.mark.parametrize("shape", SHAPES)
def test_xdmf(shape, tmp_path):
    def field(x):
        return x[0] ** 2 + x[-1]

    dim, mesh = SHAPES[shape][2], shuffled(box(shape, 2))
    solution = fk.solve(fk.Problem(fk.LDG(basis_on(mesh, 3)), alpha=1, initial=field), [0, 1])
    solution.save(tmp_path / "é & a" / "u: 1.xdmf", gradient=True, fields={"a & b": 2})
    path = (tmp_path / "é & a").rename(tmp_path / "moved") / "u: 1.xdmf"
    with meshio.xdmf.TimeSeriesReader(path) as series:
        points, _ = series.read_points_cells()
        assert [series.read_data(n)[0] for n in range(series.num_steps)] == [0, 1]
        assert np.allclose(series.read_data(0)[1]["a & b"], 2)
    grid = read_xdmf(path)
    assert np.allclose(array(grid, "u"), field(points.T[:dim]))
    assert cell_sizes(grid, dim).min() > 0
    assert cell_sizes(grid, dim).sum() == pytest.approx(1)


def test_frames_are_readable_while_the_run_goes(tmp_path):
    problem = fk.Problem(interval(), alpha=0.5, kappa=1, initial=1)
    series = fk.Series(tmp_path / "u.pvd", problem.space.basis)
    for count, (t, u) in enumerate(fk.steps(problem, 1, fk.L1(4)), 1):
        series.write(t, u)
        written = frames(tmp_path / "u.pvd")
        assert len(written) == count
        assert np.allclose(array(written[t], "u"), np.exp(-t))


@pytest.mark.parametrize("suffix", [".pvd", ".xdmf"])
def test_a_failed_save_keeps_the_earlier_series_and_a_good_one_replaces_it(suffix, tmp_path):
    def interrupted(x, t):
        if t > 1:
            raise KeyboardInterrupt
        return t

    def folder():
        return {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    path, problem = tmp_path / f"u{suffix}", fk.Problem(interval(), alpha=0.5, kappa=1, initial=1)
    (tmp_path / "u_9999.vtu").write_text("someone else's")
    fk.solve(problem, [0, 0.1, 0.2, 0.3]).save(path)
    before, later = folder(), fk.solve(problem, [1, 2])
    with pytest.raises(KeyboardInterrupt):
        later.save(path, fields={"f": interrupted})
    assert folder() == before
    later.save(path)
    assert len(folder()) == (4 if suffix == ".pvd" else 3)
    assert "u_9999.vtu" in folder()


def test_a_full_disk_leaves_the_frames_so_far(tmp_path, monkeypatch):
    basis = interval().basis
    series = fk.Series(tmp_path / "u.pvd", basis)
    series.write(0, basis.zeros())

    def fail(path, mesh):
        path.write_text("<VTKFile")
        raise OSError("No space left on device")

    monkeypatch.setattr(meshio.vtu, "write", fail)
    with pytest.raises(OSError, match="No space"):
        series.write(1, basis.zeros())
    assert sorted(file.name for file in tmp_path.iterdir()) == ["u.pvd", "u_0000.vtu"]
    assert list(frames(tmp_path / "u.pvd")) == [0]


def test_a_missing_extra_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        fk.Series(tmp_path / "u.xdmf", interval().basis)


def test_kappa_is_saved_as_given_unless_the_function_has_changed(tmp_path):
    height = [5]
    problem = fk.Problem(interval(2), alpha=0.5, kappa=lambda x: height[0] * (x[0] > 0.4))
    with pytest.warns(fk.AccuracyWarning, match="kappa varies too fast"):
        solution = fk.solve(problem, 0)
    solution.save(tmp_path / "u.vtu", kappa=True)
    assert set(array(read(tmp_path / "u.vtu"), "kappa")) == {0, 5}
    height[0] = 70
    solution.save(tmp_path / "u.vtu", kappa=True)
    assert array(read(tmp_path / "u.vtu"), "kappa")[-1] == pytest.approx(5)


def layered(degree):
    halves = {"clay": lambda x: x[0] < 0.5, "sand": lambda x: x[0] > 0.5}
    element = [skfem.ElementTriP1(), skfem.ElementTriP2()][degree - 1]
    space = fk.Continuous(skfem.Basis(shuffled(box("tri", 2)).with_subdomains(halves), element))
    problem = fk.Problem(space, alpha=1, kappa={"clay": 1, "sand": 3}, initial=lambda x: x[1])
    return fk.solve(problem, [0, 0.1])


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("suffix", "reader"), [(".vtu", read), (".xdmf", read_xdmf)])
def test_a_field_keeps_its_jump_on_continuous_elements(degree, suffix, reader, tmp_path):
    solution, path = layered(degree), tmp_path / f"u{suffix}"
    for options in {"kappa": True}, {"fields": {"kappa": {"clay": 1, "sand": 3}}}:
        solution.save(path, **options)
        points, values = between_nodes(reader(path), "kappa")
        assert np.allclose(values, np.where(points[0] < 0.5, 1, 3))


def test_points_are_shared_unless_a_field_jumps_at_some_time(tmp_path):
    solution, path = layered(1), tmp_path / "u.pvd"
    solution.save(path, gradient=True, fields={"f": lambda x, t: 1e9 + np.sin(x[0]) * t, "g": 0})
    assert [grid.GetNumberOfPoints() for grid in frames(path).values()] == [9, 9]
    solution.save(path, fields={"f": lambda x, t: t * (x[0] > 0.5)})
    assert [grid.GetNumberOfPoints() for grid in frames(path).values()] == [24, 24]
    points, values = between_nodes(last := frames(path)[0.1], "f")
    assert np.allclose(values, 0.1 * (points[0] > 0.5))
    assert np.allclose(between_nodes(last)[1], solution.probe(points[:2])[-1])


@pytest.mark.parametrize("name", ["Übung", "解"])
def test_xdmf_whose_name_starts_with_any_letter(name, tmp_path):
    for level in 1, 2, 3:
        solution = fk.solve(fk.Problem(interval(), alpha=1, initial=level), 0)
        solution.save(path := tmp_path / f"{name}.xdmf")
        assert np.allclose(array(read_xdmf(path), "u"), level)
        assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(("shape", "dim"), [("tri", 2), ("tet", 3)])
def test_xdmf_holds_a_tensor_without_a_warning(shape, dim, tmp_path, capfd):
    scalar = {"tri": skfem.ElementTriP1(), "tet": skfem.ElementTetP1()}[shape]
    basis = skfem.Basis(box(shape, 1), skfem.ElementVector(skfem.ElementVector(scalar), dim))
    u = np.resize(np.arange(dim**2), basis.N)
    fk.Series(tmp_path / "u.xdmf", basis).write(0, u)
    tensor = np.asarray(basis.interpolate(u))[..., 0, 0]
    assert np.allclose(array(read_xdmf(tmp_path / "u.xdmf"), "u"), tensor.ravel())
    assert not capfd.readouterr().err
