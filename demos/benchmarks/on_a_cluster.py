"""Time, memory and PETSc's iterations as the ranks and the mesh grow.

Run it with plain Python, in an environment that has petsc4py. It starts mpiexec itself.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import skfem

import skfem_fk as fk

ELEMENT = skfem.ElementTetP2()
# Where there are more ranks than cores, MPICH's must give up their core while they wait.
ENVIRONMENT = {"OMP_NUM_THREADS": "1", "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}


def cube(cells):
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, cells + 1)] * 3)
    return mesh, skfem.Dofs(mesh, ELEMENT)


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measured(build, **comm):
    """Solve on what `build` returns, and say what that took beyond the imports."""
    imports, start = peak_gigabytes(), time.perf_counter()
    mesh, dofs = build()
    space = fk.Continuous(skfem.Basis(mesh, ELEMENT, dofs=dofs), dirichlet=0, **comm)
    problem = fk.Problem(space, alpha=0.6, kappa=lambda x: np.cos(2 * np.pi * x[0]), initial=1)
    solution = fk.solve(problem, 1, progress=False)
    found = {"integral": solution.integrate().item(), "seconds": time.perf_counter() - start}
    return solution.stats | found | {"memory": peak_gigabytes() - imports}


def on_this_rank(task, cells, ranks, cache):
    """Decompose the mesh into files, or solve from those files, or solve without comm."""
    if task == "plain":
        return print(json.dumps(measured(lambda: cube(cells))))
    from mpi4py import MPI
    from petsc4py import PETSc

    parts = ranks if task == "decompose" else None
    build = skfem.Dofs.decompose(PETSc.COMM_WORLD, cache, parts)(lambda: cube(cells))
    found = measured(build, comm=PETSc.COMM_WORLD)
    found["memory"] = MPI.COMM_WORLD.allreduce(found["memory"], MPI.MAX)
    PETSc.Sys.Print(json.dumps(found))


def launched(task, cells, ranks, folder):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [sys.executable, __file__, task, str(cells), str(ranks), f"{folder}/{{}}"]
    command = [mpiexec, "-n", str(ranks), *command] if task == "solve" else command
    done = subprocess.run(command, env=os.environ | ENVIRONMENT, capture_output=True, text=True)
    if task == "decompose":  # scikit-fem ends the process, with an error
        return None
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def compare(cells, counts):
    plain = launched("plain", cells, 1, "")
    print(
        f"{plain['unknowns']:,} unknowns without comm: {plain['seconds']:.1f} s, "
        f"{plain['memory']:.2f} GB"
    )
    memories = []
    for ranks in counts:
        with tempfile.TemporaryDirectory() as folder:
            launched("decompose", cells, ranks, folder)
            found = launched("solve", cells, ranks, folder)
        if abs(found["integral"] / plain["integral"] - 1) > 1e-6:
            sys.exit(f"The results differ: {found} and {plain}")
        memories.append(found["memory"])
        print(
            f"  {ranks} ranks: {found['seconds']:.1f} s, {found['memory']:.2f} GB each "
            f"({memories[-1] / memories[0]:.0%}), {found['iterations']} iterations in "
            f"{found['solves']} solves",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) == 5:
        on_this_rank(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4])
    elif "--quick" in sys.argv:
        compare(4, (1, 2))
    else:
        for cells in map(int, sys.argv[1:] or (12, 24, 36)):
            compare(cells, (1, 2, 3, 4))
