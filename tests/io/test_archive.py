"""A solution in an .npz file."""

import numpy as np
import pytest
import skfem
from meshes import DATA

import skfem_fk as fk


@pytest.mark.parametrize(
    ("kind", "element"), [(fk.LDG, fk.ElementTriDubiner(2)), (fk.Continuous, skfem.ElementTriP2())]
)
def test_the_readings_survive(kind, element, tmp_path):
    mesh = skfem.MeshTri().refined(2).with_defaults().with_subdomains({"a": lambda x: x[0] < 0.5})
    space = kind(
        skfem.Basis(mesh, element), periodic=(0,), dirichlet={"top": 1j}, weight=lambda x: 1 + x[1]
    )
    saved = fk.solve(fk.Problem(space, alpha=0.5, kappa=lambda x: x[1], initial=1), [0.1, 1])
    saved.mesh_error()
    saved.save(tmp_path / "u.npz")
    loaded = fk.load_solution(tmp_path / "u.npz")
    assert repr(loaded) == repr(saved) and loaded.stats == saved.stats
    assert loaded.error(saved).max() < 1e-14
    for reading, *arguments in [
        ("probe", [1.3, 0.2]),
        ("error", 0),
        ("average", "a"),
        ("flux", "top"),
        ("mesh_error",),
    ]:
        assert np.allclose(*(getattr(each, reading)(*arguments) for each in (loaded, saved)))
    for name, each in ("a.vtu", loaded), ("b.vtu", saved):
        each.save(tmp_path / name, kappa=True)
    loaded.save(tmp_path / "u.npz")
    assert np.array_equal(fk.load_solution(tmp_path / "u.npz").flux("top"), saved.flux("top"))


@pytest.mark.parametrize(
    "element",
    [
        skfem.ElementVector(skfem.ElementTriP2(), 3) * skfem.ElementDG(skfem.ElementTriP1()),
        skfem.ElementTriMini(),
    ],
)
def test_elements_and_curved_meshes(element, tmp_path):
    basis = skfem.Basis(fk.load_mesh(DATA / "plate_second_order.msh"), element)
    u = np.cos(np.arange(basis.N))
    problem = fk.Problem(fk.Operator(basis, np.eye(basis.N)), alpha=1, initial=u)
    fk.solve(problem, 0).save(tmp_path / "u.npz")
    loaded = fk.load_solution(tmp_path / "u.npz")
    assert np.allclose(loaded.u, u) and np.array_equal(loaded.basis.dx, basis.dx)
    for name, facets in basis.mesh.boundaries.items():
        assert np.array_equal(loaded.basis.mesh.boundaries[name], facets)
    loaded.save(tmp_path / "u.vtu", kappa=True)


def test_a_file_of_version_1_opens():
    """A slab with D = 3 between the values 1 and 0, and an immobile copy with the weight 2."""
    solution = fk.load_solution(DATA / "solution_v1.npz")
    assert solution.t.tolist() == [0, 40]
    assert solution["free"].probe([0.25, 0.5])[-1] == pytest.approx(0.75, rel=1e-5)
    assert solution["free"].flux("right")[-1] == pytest.approx(3, rel=1e-5)
    assert solution["bound"].integrate(over="low")[-1] == pytest.approx(0.5, rel=1e-5)


def test_other_files_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"not written by solution\.save"):
        fk.load_solution(DATA / "checkpoint_v2_adaptive.npz")
    np.savez(tmp_path / "u.npz", solution_version=99)
    with pytest.raises(ValueError, match="Upgrade"):
        fk.load_solution(tmp_path / "u.npz")


def column():
    """An inflow of 3 that binds on its way to an absorbing end, beside a species with no data."""
    basis = skfem.Basis(skfem.MeshLine().refined(2), fk.ElementLineLegendre(2))
    spaces = {
        "fed": fk.LDG(basis, neumann={"left": 3}, dirichlet={"right": 0}),
        "plain": fk.LDG(basis, dirichlet=0),
    }
    memory = fk.MultiRate([1], [1])
    problem = fk.Problem(fk.Species(spaces), memory=memory, initial={"plain": 1}, forward=True)
    return fk.solve(problem, [0.5, 99])


def test_the_outflow_and_the_fluxes_that_exist_survive(tmp_path):
    saved = column()
    saved.save(tmp_path / "u.npz")
    fk.load_solution(tmp_path / "u.npz").save(tmp_path / "again.npz")
    for loaded in map(fk.load_solution, [tmp_path / "again.npz", DATA / "solution_v2.npz"]):
        assert loaded["fed"].outflow("right")[-1] == pytest.approx(3)
        assert loaded.mobile()["fed"].probe(0)[-1] == pytest.approx(3)
        assert loaded["fed"].probe(0)[-1] == pytest.approx(6)
        assert loaded["plain"].flux("left") == pytest.approx(saved["plain"].flux("left"), abs=1e-6)
        assert loaded["plain"].flux("left")[0] > 0.01
        with pytest.raises(ValueError, match="no flux in this file"):
            loaded["fed"].flux("left")


@pytest.mark.parametrize("version", [1, 2])
def test_a_missing_or_shortened_entry_is_damage(version, tmp_path):
    arrays = dict(np.load(DATA / f"solution_v{version}.npz"))
    optional = {"gaps", "kappa", "mesh_errors"} if version == 1 else set()
    changed = [{k: v for k, v in arrays.items() if k != name} for name in arrays.keys() - optional]
    sized = {"t", "u", "gaps", "fluxes", "mobile.u", "cells", "dofs", "W", "weight"} & arrays.keys()
    changed += [arrays | {name: arrays[name][:-1]} for name in sized]
    changed += [arrays | {"u": arrays["u"][:, :-1]}]
    for entries in changed:
        np.savez(tmp_path / "u.npz", **entries)
        with pytest.raises(ValueError, match=r"u\.npz is damaged"):
            fk.load_solution(tmp_path / "u.npz")


def test_a_shortage_of_memory_is_no_damage(monkeypatch):
    def exhausted(*arguments, **keywords):
        raise MemoryError("Unable to allocate 8 GiB")

    monkeypatch.setattr(np.lib.format, "read_array", exhausted)
    with pytest.raises(MemoryError, match=r"solution_v1\.npz does not fit"):
        fk.load_solution(DATA / "solution_v1.npz")
