"""The benchmark problem, and how every contender is run: alone, in a fresh process."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import skfem

import skfem_fk as fk

ALPHA, GRADING, STEPS, DEGREE = 0.5, 3, 1000, 2
QUICK = "--quick" in sys.argv  # tiny sizes, to see that everything runs
CELLS = {
    "quad": (skfem.MeshQuad, fk.ElementQuadLegendre),
    "tri": (skfem.MeshTri, fk.ElementTriDubiner),
    "hex": (skfem.MeshHex, fk.ElementHexLegendre),
}


def kappa(x, library=np):
    return (
        library.cos(2 * np.pi * x[0]) * library.cos(2 * np.pi * x[1])
        + library.sin(2 * np.pi * x[1]) / 2
    )


def initial(x, library=np):
    return library.exp(library.cos(2 * np.pi * x[0]) * library.sin(2 * np.pi * x[1]))


@cache
def unit_ball(dim, size):
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", max(size, dim / 6) if QUICK else size)
    if dim == 2:
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    else:
        gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(dim)
    path = Path("out/ball.msh")
    path.parent.mkdir(exist_ok=True)
    gmsh.write(str(path))
    gmsh.finalize()
    return fk.load_mesh(path)


def make_problem(shape, cells, kappa=kappa):
    mesh, element = CELLS[shape]
    dim = 3 if shape == "hex" else 2
    basis = skfem.Basis(mesh.init_tensor(*[np.linspace(0, 1, cells + 1)] * dim), element(DEGREE))
    space = fk.LDG(basis, sigma=(1, 0, 1)[:dim], periodic=True)
    return fk.Problem(space, alpha=ALPHA, kappa=kappa, initial=initial)


@dataclass
class Result:
    seconds: float  # for the whole run, set-up included
    norm: float  # of the last state that was computed
    stats: dict = field(default_factory=dict)
    gigabytes: float = 0.0


def ours(shape, cells, method, kappa=kappa, end=1.0):
    start = time.perf_counter()
    problem = make_problem(shape, cells, kappa)
    solution = fk.solve(problem, end, method, progress=False)
    seconds, u = time.perf_counter() - start, solution.u[0]
    return Result(seconds, np.sqrt(u @ problem.space.mass @ u), solution.stats)


def isolated(contender, *arguments):
    """Keep thread pools and peak memory from affecting each other."""
    if QUICK:
        return _measured(contender, *arguments)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, contender, *arguments).result()


def _measured(contender, *arguments):
    result = contender(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    result.gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return result
