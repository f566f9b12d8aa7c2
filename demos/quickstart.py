"""Subdiffusion on a periodic square, with a κ that kills in some places and breeds in others."""

import numpy as np
from skfem import Basis, MeshQuad

import skfem_fk as fk


def kappa(x):
    return 3 * np.cos(2 * np.pi * x[0]) * np.cos(2 * np.pi * x[1])


x = np.linspace(0, 1, 33)
basis = Basis(MeshQuad.init_tensor(x, x), fk.ElementQuadLegendre(2))
space = fk.LDG(basis, sigma=(1, 0), periodic=True, diffusivity=0.05)
problem = fk.Problem(space, alpha=0.5, kappa=kappa, initial=1.0)
solution = fk.solve(problem, np.linspace(0, 1, 21))
solution.save("out/quickstart.pvd", kappa=True)
print(solution, "Open out/quickstart.pvd in ParaView.", sep="\n")
