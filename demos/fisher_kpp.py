"""A Fisher-KPP front, with and without memory."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk

space = fk.LDG(Basis(MeshLine(np.linspace(0, 80, 81)), fk.ElementLineLegendre(3)))
figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), sharey=True, layout="constrained")
for ax, alpha in zip(axes, (1, 0.6)):
    problem = fk.Problem(
        space, alpha=alpha, initial=lambda x: x[0] < 2, reaction=lambda u, x, t: u * (1 - u)
    )
    solution = fk.solve(problem, np.linspace(0, 25, 51), tol=1e-4)
    solution.plot(ax=ax, kind="xt", vmin=0, vmax=1, colorbar=alpha < 1).set_title(f"α = {alpha}")
    print(solution)

    # Ahead of the front, e^(−kx) moves at (1 + k²)^(1/α) / k. The least of these wins.
    k = np.sqrt(alpha / (2 - alpha))
    speed = (1 + k**2) ** (1 / alpha) / k
    ax.plot(speed * solution.t, solution.t, "w--", label=f"limiting speed, {speed:.2f}")
    ax.legend(loc="lower right", facecolor="0.7")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/fisher_kpp.png")
