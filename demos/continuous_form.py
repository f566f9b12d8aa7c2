"""Your own form on continuous elements runs with every time method: here, a swirl."""

import numpy as np
from skfem import Basis, BilinearForm, ElementTriP2, MeshTri
from skfem.helpers import dot, grad

import skfem_fk as fk


@BilinearForm
def minus_generator(u, v, w):
    swirl = 5 * np.array([-w.x[1], w.x[0]])
    return 0.1 * dot(grad(u), grad(v)) - dot(swirl, grad(u)) * v


def bump(x):
    return np.exp(-20 * ((x[0] - 0.4) ** 2 + x[1] ** 2))


basis = Basis(MeshTri.init_circle(3), ElementTriP2())
space = fk.Operator(basis, minus_generator.assemble(basis), fixed=basis.get_dofs())
problem = fk.Problem(space, alpha=0.8, initial=bump)
for method in (fk.L1(200), fk.L2(200), fk.Adaptive(), fk.Contour()):
    solution = fk.solve(problem, [0.1, 0.2, 0.3], method)
    print(f"{solution.stats['method']:8} u(0, −0.4) = {solution.probe([0, -0.4])[-1, 0]:.6f}")
solution.save("out/continuous_form.pvd")
