"""Your own form on continuous elements runs with every time method: here, a swirl."""

import matplotlib.pyplot as plt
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
times, point = np.linspace(0.02, 0.3, 15), [0, -0.4]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
for method, style in (
    (fk.L1(200), "+"),
    (fk.L2(200), "x"),
    (fk.Adaptive(), "o"),
    (fk.Contour(), "-"),
):
    solution = fk.solve(problem, times, method)
    name, values = solution.stats["method"], solution.probe(point)[:, 0]
    print(f"{name:8} u(0, −0.4) = {values[-1]:.6f}")
    right.plot(times, values, style, fillstyle="none", markersize=8, label=name)
solution.save("out/continuous_form.pvd")

solution.plot(ax=left).plot(*point, "wo", markeredgecolor="k")
right.set(xlabel="t", ylabel="u at the dot")
right.legend()
figure.savefig("out/continuous_form.png")
