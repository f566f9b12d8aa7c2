"""The share of time that a particle spends on x > 0: solver, sampled paths and Lamperti's law."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk


def on_the_right(x):
    return x[0] > 0


def lamperti(share):
    b, odds = np.pi * alpha / 2, (share / (1 - share)) ** (alpha / 2)
    return np.sin(b) / (np.pi * share * (1 - share) * (odds + 1 / odds + 2 * np.cos(b)))


half = np.geomspace(2e-3, 12, 22)  # fine at the jump, and wide enough to stand for the line
space = fk.LDG(Basis(MeshLine(np.concatenate([-half[::-1], [0], half])), fk.ElementLineLegendre(4)))
alpha, shares = 0.6, np.linspace(0.01, 0.99, 50)

density = fk.PathFunctional(space, alpha, on_the_right).pdf(shares, 1, [0])[:, 0]
paths = fk.sample_paths(0, 1, alpha=alpha, potential=on_the_right, paths=15_000, steps=500)
print(f"Largest relative error of the density: {np.abs(density / lamperti(shares) - 1).max():.0e}")

figure, ax = plt.subplots(figsize=(6.4, 3.7), layout="constrained")
ax.hist(
    paths.functional[0], np.linspace(0, 1, 26), density=True, color="0.8", label="sampled paths"
)
fine = np.linspace(0.002, 0.998, 499)
ax.plot(fine, lamperti(fine), "k", linewidth=1, label="Lamperti's law")
ax.plot(shares, density, ".", label="PathFunctional.pdf")
ax.set(xlabel="share of time on x > 0", ylabel="density", yscale="log", title=f"α = {alpha}")
ax.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/occupation_time.png")
