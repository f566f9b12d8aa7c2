"""How far does a drug soak into a block of tissue, if the mesh is spread over MPI ranks?

Run it with: mpiexec -n 2 python demos/tissue_on_ranks.py
"""

import matplotlib.pyplot as plt
import numpy as np
from petsc4py import PETSc
from skfem import Basis, Dofs, ElementTetP2, MeshTet

import skfem_fk as fk

comm = PETSc.COMM_WORLD


@Dofs.decompose(comm)
def my_part():
    """The first rank builds the whole mesh, with its names. Every rank gets its own part."""
    side = np.linspace(0, 1, 9)
    mesh = MeshTet.init_tensor(np.linspace(0, 2, 17), side, side)
    mesh = mesh.with_boundaries({"patch": lambda x: (x[2] == 1) & (x[0] < 0.5)})
    return mesh, Dofs(mesh, ElementTetP2())


mesh, dofs = my_part()
space = fk.Continuous(Basis(mesh, ElementTetP2(), dofs=dofs), dirichlet={"patch": 1}, comm=comm)
problem = fk.Problem(space, alpha=0.7, kappa=lambda x: 0.2 * (1 + x[0]), forward=True)
solution = fk.solve(problem, np.geomspace(0.1, 100, 7), tol=1e-4)

# All ranks read and save together, and all get the same numbers.
x, z = np.meshgrid(np.linspace(0, 2, 81), np.linspace(0, 1, 41))
on_plane, uptake = solution.probe([x, 0.5 + 0 * x, z])[-1], solution.integrate()
solution.save("out/tissue.pvd")
owners = comm.tompi4py().gather(mesh.p[:, mesh.t].mean(axis=1))  # only for the picture

if comm.rank == 0:
    print(solution)
    figure, (parts, field, curve) = plt.subplots(1, 3, figsize=(11.5, 3), layout="constrained")
    for rank, centres in enumerate(owners):
        parts.plot(*centres[::2, abs(centres[1] - 0.5) < 0.07], ".", label=f"rank {rank}")
    parts.set(xlabel="x", ylabel="z", title="cells at y = 0.5")
    parts.legend()
    figure.colorbar(field.contourf(x, z, on_plane, 20), label="concentration")
    field.set(xlabel="x", ylabel="z", title="t = 100")
    curve.semilogx(solution.t, uptake, "o-")
    curve.set(xlabel="t", ylabel="amount in the block")
    figure.savefig("out/tissue_on_ranks.png")
