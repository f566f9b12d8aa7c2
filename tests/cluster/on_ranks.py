"""What `test_ranks.py` runs under mpiexec. Each check holds a distributed run against a plain one.

The arguments are a folder for the reports, and the names of the checks; by default, all.
"""

import contextlib
import functools
import io
import json
import pickle
import sys
import traceback
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace

import skfem_fk as fk

TOL, TIMES = 1e-6, [0, 0.02, 0.5]
CHECKS = {}


def check(function):
    CHECKS[function.__name__] = function
    return function


def named(mesh):
    """The inlet lies on one rank, and some have no facet of the far wall or of the clay."""
    walls = {
        "inlet": lambda x: (x[0] == 0) & (x[-1] < 0.3),
        "far": lambda x: x[0] == 3,
        "floor": lambda x: (x[-1] == 0) & (x[0] > 1.5),
    }
    mesh = mesh.with_subdomains({"clay": lambda x: x[0] < 0.75, "sand": lambda x: x[0] > 0.75})
    return mesh.with_boundaries(walls | {"seam": mesh.facets_satisfying(lambda x: x[0] == 1.5)})


def strip():
    return skfem.MeshTri.init_tensor(np.linspace(0, 3, 25), np.linspace(0, 1, 9))


def block(kind):
    return kind.init_tensor(np.linspace(0, 3, 13), *[np.linspace(0, 1, 5)] * 2)


def tube():
    flat = strip()
    around = np.pi * flat.p[1]
    return fk.MeshSurface([flat.p[0], np.cos(around), np.sin(around)], flat.t)


def star():
    angles = np.arange(5.0)
    p = np.pad([np.cos(angles), np.sin(angles)], ((0, 0), (1, 0)))
    return fk.MeshNetwork(p, [np.zeros(5), 1 + angles]).refined(3)


MESHES = {
    "strip": (lambda: named(strip()), skfem.ElementTriP2),
    "unnamed": (strip, skfem.ElementTriP3),
    "tetrahedra": (lambda: named(block(skfem.MeshTet)), skfem.ElementTetP1),
    "hexahedra": (lambda: block(skfem.MeshHex), skfem.ElementHex1),
    "line": (lambda: skfem.MeshLine(np.linspace(0, 3, 31)), skfem.ElementLineP2),
    "tube": (tube, skfem.ElementTriP1),
    "star": (star, skfem.ElementLineP1),
}


@functools.cache
def bases(name="strip"):
    """Return the whole basis and this rank's part, each with its arguments."""
    from petsc4py import PETSc

    build, element = MESHES[name]
    whole, comm = build(), PETSc.COMM_WORLD
    decomposed = skfem.Dofs.decompose(comm)(lambda: (whole, skfem.Dofs(whole, element())))
    with contextlib.redirect_stdout(io.StringIO()):
        mesh, dofs = decomposed()
    part = skfem.Basis(mesh, element(), dofs=dofs)
    return (skfem.Basis(whole, element()), {}), (part, {"comm": comm})


def part(name="strip", **arguments):
    basis, comm = bases(name)[1]
    return fk.Continuous(basis, **arguments, **comm)


def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def agree(run, name="strip", read=lambda solution: [], tol=TOL):
    """Hold the states and the readings of ``run(basis, **comm)`` against those without comm."""
    whole, own = (run(basis, **comm) for basis, comm in bases(name))
    assert (own.stats["path"], own.stats["unknowns"]) == ("distributed", whole.basis.N)
    assert own.stats["error"] <= tol
    numbers = own.basis.dofs.l2g(np.arange(own.basis.N))
    peaks = np.abs(whole.u).max(axis=1, keepdims=True)
    error = (np.abs(own.u - whole.u[:, numbers]) / np.where(peaks, peaks, 1)).max()
    assert max(world().allgather(error)) <= 5 * tol, (name, error)  # all fail, or none
    points = whole.basis.doflocs[:, ::37]

    def readings(solution):
        return solution.probe(points), solution.integrate(lambda x: x[0]), *read(solution)

    found = readings(own)
    for reading, expected in zip(found, readings(whole), strict=True):
        np.testing.assert_allclose(reading, expected, 0, 5 * tol * np.abs(expected).max())
    assert len(set(world().allgather(pickle.dumps(found)))) == 1
    return own


def solver(walls, times=TIMES, options=None, **data):
    def run(basis, **comm):
        problem = fk.Problem(fk.Continuous(basis, **walls, **comm), **data)
        return fk.solve(problem, times, **(options or {}))

    return run


def fluxes(solution):
    through = solution.flux("seam", out_of=lambda x: x[0] < 1.5)
    return *map(solution.flux, ["inlet", "far", "floor"]), through, solution.average("clay")


WALLS = {
    "diffusivity": lambda x: 1 + x[0] * x[-1],
    "weight": lambda x: 2 + np.sin(x[0]),
    "dirichlet": {"inlet": lambda x: 1 + x[-1], "far": 0},
    "robin": {"floor": (2, 0.5)},
}


@check
def fields_and_walls():
    data = {
        "kappa": lambda x: np.cos(x[0]),
        "initial": lambda x: x[0],
        "source": {"clay": 1, "sand": 0},
    }
    for name in "strip", "tetrahedra":
        own = agree(solver(WALLS, alpha=0.6, **data), name, lambda u: [*fluxes(u), u.error(1)])
        assert own.stats["iterations"] > 0


@check
def a_cut_is_no_wall():
    for name in MESHES:
        agree(solver({"dirichlet": 0}, [0.2], alpha=0.7, initial=1), name)


@check
def the_sides_are_those_of_the_whole_box():
    walls = {"dirichlet": {"left": 1}, "neumann": {"right": 2}}
    for name in "unnamed", "line":
        agree(solver(walls, [0.5], alpha=0.7), name, lambda u: [u.flux("left"), u.flux("right")])


@check
def memories_that_vary():
    walls, kappa = {"dirichlet": {"far": 0}}, {"clay": 2, "sand": 0}
    for memory in (
        {"alpha": {"clay": 0.5, "sand": 1}, "kappa": kappa},
        {"alpha": lambda x: 0.4 + x[0] / 6, "kappa": lambda x: x[1]},
        {"memory": {"clay": fk.MultiRate([1], [2]), "sand": fk.Tempered(0.5, 1)}},
    ):
        agree(solver(walls, [0.5], initial=1, **memory))


@check
def data_that_are_complex_on_one_rank():
    data = {"kappa": {"clay": 30j, "sand": 0}, "initial": {"clay": 1j, "sand": 1}}
    agree(solver({}, [1], alpha=0.8, **data))
    agree(solver({"dirichlet": {"inlet": 1j}}, [0.1], alpha=0.8))


@check
def data_in_time():
    pulse = fk.Record([0, 0.1, 0.2], [0, 1, 0])
    walls = {"dirichlet": {"inlet": pulse}, "neumann": {"far": lambda x, t: x[1] * np.sin(t)}}
    source = [fk.Delta([2.2, 0.4]), lambda x, t: np.exp(-t) * (x[0] < 1)]
    load = {"floor": skfem.LinearForm(lambda v, w: w.x[0] * v)}
    run = solver(walls, [0.5], {"tol": 1e-5}, alpha=0.7, source=source, load=load)
    agree(run, read=lambda u: [u.flux("floor"), u.flux("inlet")], tol=1e-5)


@check
def a_solution_that_has_decayed():
    agree(solver({"dirichlet": 0}, [3], alpha=1, initial=1, kappa=lambda x: x[0]))


@check
def tolerances_at_points():
    options = {"points": [[2.5], [0.5]], "tol": 1e-8, "atol": 1e-30}
    run = solver({"dirichlet": {"inlet": 1}}, [0.2], options, alpha=0.9)
    whole, own = (run(basis, **comm).probe([2.5, 0.5]) for basis, comm in bases())
    assert own == pytest.approx(whole, rel=2e-8)


@check
def a_sealed_box_keeps_its_mass():
    own = agree(solver({}, [1, 1e14, np.inf], alpha=0.7, initial=lambda x: x[0]))
    assert own.average() == pytest.approx(1.5, 1e-6)


@check
def the_steady_state():
    agree(solver(WALLS, [np.inf], alpha=0.5, source=1, kappa={"clay": 1, "sand": 0}), read=fluxes)


@check
def a_density():
    data = {"alpha": {"clay": 0.6, "sand": 1}, "initial": 1, "kappa": 0.3, "forward": True}
    agree(solver({"dirichlet": {"inlet": 0}}, [0.3], **data), read=lambda u: [u.outflow("inlet")])


@check
def fields_that_are_constant_on_each_part():
    whole, own = (basis for basis, _ in bases())
    centres = world().allgather(own.mesh.p[:, own.mesh.t].mean(axis=1))
    owners = np.zeros(whole.nelems)
    for rank, x in enumerate(centres):
        owners[whole.mesh.element_finder()(*x)] = rank

    def run(basis, **comm):
        kappa = 1 + (np.full(basis.nelems, world().rank) if comm else owners)
        data = {"initial": lambda x: np.sin(9 * x[0]), "source": 1, "forward": True}
        space = fk.Continuous(basis, dirichlet={"far": 0}, **comm)
        return fk.solve(fk.Problem(space, alpha=0.5, kappa=kappa, **data), [0.1, np.inf])

    agree(run)


@check
def a_response():
    def run(omega, basis, **comm):
        space = fk.Continuous(basis, **WALLS, **comm)
        return fk.response(fk.Problem(space, alpha=0.7, kappa=lambda x: x[1], source=1), omega)

    for omega in [30, 0, 1], 2:
        agree(functools.partial(run, omega), read=fluxes)


@check
def a_form_that_lets_u_grow():
    def run(basis, **comm):
        space = fk.Continuous(basis, dirichlet={"far": 0}, **comm)
        space = space.with_form(lambda u, v, w: -u * v).with_form(lambda u, v, w: u * v, "inlet")
        return fk.solve(fk.Problem(space, alpha=0.7, initial=1), 0.5)

    agree(run, read=lambda u: [u.flux("inlet")])


@check
def an_operator():
    def run(wall, values, basis, **comm):
        matrix = skfem.BilinearForm(lambda u, v, w: (1 + w.x[0]) * dot(grad(u), grad(v))).assemble(
            basis
        )
        given = {"mass": lambda x: 1 + x[1], "values": values(basis.doflocs)}
        space = fk.Operator(basis, matrix, basis.get_dofs(wall), **given, **comm)
        load = skfem.LinearForm(lambda v, w: v).assemble(basis)
        return fk.solve(fk.Problem(space, alpha=0.7, initial=1, load=load), [0, 0.3])

    agree(functools.partial(run, None, lambda x: 0))
    agree(functools.partial(run, "inlet", lambda x: lambda t: x[1] * t))


@check
def petscs_options_reach_the_solver():
    from petsc4py import PETSc

    run = solver({"dirichlet": 0}, [0.1], alpha=0.7, initial=1)
    usual = agree(run).stats["iterations"]
    PETSc.Options()["fk_pc_type"] = "jacobi"
    try:
        assert agree(run).stats["iterations"] > 1.5 * usual
        PETSc.Options()["fk_ksp_atol"] = 1e30
        with pytest.raises(RuntimeError, match="does not converge"):
            agree(run)
    finally:
        del PETSc.Options()["fk_pc_type"], PETSc.Options()["fk_ksp_atol"]


@check
def all_raise_if_one_does():
    class Unpicklable(Exception):
        pass

    def fails(error, x, t=1):
        if t > 0.3 and x[0].max() > 2.9:
            raise error
        return 1 + 0 * x[0]

    with pytest.raises(ZeroDivisionError, match="far end"):
        part(diffusivity=lambda x: fails(ZeroDivisionError("far end"), x))
    space = part(dirichlet=0)
    with pytest.raises((Unpicklable, RuntimeError), match="late"):
        fk.solve(
            fk.Problem(space, alpha=1, source=lambda x, t: fails(Unpicklable("late"), x, t)), 1
        )
    with pytest.raises(ValueError, match="NaN"):
        fk.Problem(space, alpha=1, kappa=lambda x: np.sqrt(2.9 - x[0]))
    solution = fk.solve(problem := fk.Problem(space, alpha=1, initial=1), 0)
    with pytest.raises(ValueError, match=r"point 1 .* outside .* \(0, 0\) to \(3, 1\)"):
        solution.probe([[1, 4], [0.5, 0.5]])
    with pytest.raises(ValueError, match="outside"):
        fk.Problem(space, alpha=1, initial=fk.Delta([4, 0]))
    if world().size > 1:
        with pytest.raises(ValueError, match="times must be the same"):
            fk.solve(problem, 1 + world().rank)
        with pytest.raises(RuntimeError, match="parted ways"):
            solution.integrate() if world().rank else solution.probe([1, 1])
        with pytest.raises(ValueError, match="decompose"):
            fk.Continuous(bases()[0][0], comm=world())
    assert solution.integrate() == pytest.approx(3)


@check
def one_rank_warns():
    def peak(x):
        return np.exp(-4e3 * ((x[0] - 2.81) ** 2 + (x[1] - 0.47) ** 2))

    problem = fk.Problem(part(), alpha=1, initial=peak)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        fk.solve(problem, 0)
    assert [each.filename for each in shown] == [__file__] * (world().rank == 0)
    with pytest.raises(fk.AccuracyWarning, match="too fast"):
        fk.solve(problem, 0)
    # On one part, this tail is all that there is, and far too steep for the mesh.
    fk.solve(fk.Problem(part(), alpha=1, initial=lambda x: 1e-9 * peak(x) + (x[0] < 1)), 0)


@check
def refusals():
    basis, comm = bases()[1]
    space, stiffness = part(dirichlet=0), laplace.assemble(basis)
    solution = fk.solve(problem := fk.Problem(space, alpha=0.7, initial=1, source=1), 0)
    moving = fk.Problem(space, alpha=1, source=lambda x, t: np.exp(-((x[0] - 3 * t) ** 2) * 9))
    calls = {
        "drift": lambda: part(drift={"clay": (1, 0), "sand": (0, 0)}),
        "periodic": lambda: part(periodic=(1,)),
        "diffusivity": lambda: part(diffusivity=lambda u, x, t: 1 + u**2),
        "facets": lambda: space.with_form(lambda u, v, w: u * v, "facets"),
        "symmetric": lambda: space.with_form(lambda u, v, w: grad(u)[0] * v),
        "mass": lambda: fk.Operator(basis, stiffness, mass=stiffness, **comm),
        "scalar": lambda: fk.Operator([basis, basis], np.eye(2 * basis.N), **comm),
        "Species": lambda: fk.Species({"a": space, "b": space}),
        "PathFunctional": lambda: fk.PathFunctional(space, 0.5),
        "equilibrium": space.equilibrium,
        "reaction": lambda: fk.Problem(space, alpha=1, reaction=lambda u, x, t: u),
        "reset": lambda: fk.Problem(space, alpha=1, reset=(1, 1)),
        "age": lambda: fk.Problem(space, alpha=0.5, age=1),
        "terms": lambda: fk.Problem(space, terms={2: 1}),
        "alpha above 1": lambda: fk.Problem(space, alpha=1.5),
        "kappa": lambda: fk.Problem(space, alpha=1, kappa=lambda x, t: t),
        "load": lambda: fk.Problem(space, alpha=1, load=skfem.LinearForm(lambda v, w: w.u * v)),
        "data that move": lambda: fk.solve(moving, 1),
        "method=L1": lambda: fk.solve(problem, 1, fk.L1(3)),
        "steps": lambda: fk.steps(problem, 1, fk.L1(3)),
        "checkpoint": lambda: fk.solve(problem, 1, checkpoint="run.npz"),
        "mesh_tol": lambda: fk.solve(problem, 1, mesh_tol=1e-3),
        "mesh_error": solution.mesh_error,
        "sensitivity": lambda: solution.sensitivity("kappa"),
        "plot": solution.plot,
        "npz": lambda: solution.save("u.npz"),
        "pickled": lambda: pickle.dumps(solution),
    }
    for name, call in calls.items():
        with pytest.raises((ValueError, TypeError), match=f"{name}.*comm|comm.*{name}"):
            call()


@check
def paraview_gets_one_series():
    import meshio

    path = Path(sys.argv[1], "series", "u.pvd")
    solution = fk.solve(fk.Problem(part(), alpha=0.5, initial=lambda x: x[0]), [0, 1])
    for _ in range(2):
        solution.save(path, gradient=True)
    with pytest.raises(ValueError, match="NaN"):
        solution.save(path, fields={"root": lambda x: np.sqrt(2.9 - x[0])})
    world().barrier()
    assert sorted(each.name for each in path.parent.iterdir()) == ["u.pvd", "u_pieces2"]
    pieces = [each.attrib for each in ElementTree.parse(path).iter("DataSet")]
    listed = [(float(each["timestep"]), int(each["part"])) for each in pieces]
    assert listed == [(t, rank) for t in (0, 1) for rank in range(world().size)]
    first = [meshio.read(path.parent / each["file"]) for each in pieces[: world().size]]
    assert sum(len(each.cells[0]) for each in first) == bases()[0][0].nelems
    for piece in first:
        assert piece.point_data["u"] == pytest.approx(piece.points[:, 0], abs=1e-12)
        assert piece.point_data["gradient"][:, 0] == pytest.approx(1)


if __name__ == "__main__":
    warnings.simplefilter("error", fk.AccuracyWarning)
    warnings.simplefilter("error", RuntimeWarning)
    report = {}
    for name in sys.argv[2:] or CHECKS:
        try:
            CHECKS[name]()
            report[name] = ""
        except BaseException:
            report[name] = traceback.format_exc()
        Path(sys.argv[1], f"{world().rank}.json").write_text(json.dumps(report))
        world().barrier()
