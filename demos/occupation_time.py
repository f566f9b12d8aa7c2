"""The share of time that a particle spends on x > 0: solver, sampled paths and Lamperti's law."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk


def on_the_right(x):
    return x[0] > 0


half = np.geomspace(2e-3, 12, 22)  # fine at the jump, and wide enough to stand for the line
space = fk.LDG(Basis(MeshLine(np.concatenate([-half[::-1], [0], half])), fk.ElementLineLegendre(4)))
alpha, shares = 0.6, np.linspace(0.02, 0.98, 49)

density = fk.PathFunctional(space, alpha, on_the_right).pdf(shares, 1, [0], tol=1e-2)[:, 0]
paths = fk.sample_paths(0, 1, alpha=alpha, potential=on_the_right, paths=30_000, steps=500)
b, odds = alpha / 2, (shares / (1 - shares)) ** (alpha / 2)
exact = np.sin(np.pi * b) / (
    np.pi * shares * (1 - shares) * (odds + 1 / odds + 2 * np.cos(np.pi * b))
)
print(f"Largest relative error of the density: {np.abs(density / exact - 1).max():.0e}")

_, ax = plt.subplots(figsize=(6.4, 3.7), layout="constrained")
ax.hist(
    paths.functional[0], np.linspace(0, 1, 51), density=True, color="0.8", label="sampled paths"
)
ax.plot(shares, exact, "k", linewidth=1, label="Lamperti's law")
ax.plot(shares, density, ".", label="PathFunctional.pdf")
ax.set(xlabel="share of time on x > 0", ylabel="density", ylim=(0, 4), title=f"α = {alpha}")
ax.legend()
Path("out").mkdir(exist_ok=True)
plt.savefig("out/occupation_time.png")
