"""Phase separation with memory: ∂_t^α c = Δμ, where μ = c³ − c − ε² Δc, on a composite basis."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, BilinearForm, ElementQuad1, LinearForm, MeshQuad
from skfem.helpers import dot, grad

import skfem_fk as fk

WIDTH = 0.04  # ε


@BilinearForm
def mass(c, mu, v, q, w):
    return c * v


@BilinearForm
def stiffness(c, mu, v, q, w):
    return dot(grad(mu), grad(v)) + mu * q - WIDTH**2 * dot(grad(c), grad(q))


@LinearForm
def double_well(v, q, w):
    c, _ = w.u
    return (c**3 - c) * q


def ripples(x):
    waves = np.random.default_rng(0).normal(size=(7, 7))
    along, across = np.cos(np.pi * np.multiply.outer(range(7), x)).swapaxes(0, 1)
    return np.einsum("ij,i...,j...->...", waves, along, across) / 50


mesh = MeshQuad.init_tensor(*[np.linspace(0, 1, 25)] * 2)
basis = Basis(mesh, ElementQuad1() * ElementQuad1(), intorder=3)
space = fk.Operator(basis, stiffness.assemble(basis), mass=mass.assemble(basis))
problem = fk.Problem(space, alpha=0.7, initial={0: ripples, 1: 0}, load=double_well)
c = fk.solve(problem, [0, 0.003, 0.015], fk.L2(40, grading=1.5))[0]
print(f"The mass changes by {np.ptp(c.integrate()):.0e}.")

_, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
for ax, t in zip(axes, c.t):
    c.plot(t, ax=ax, vmin=-1, vmax=1, cmap="RdBu", colorbar=t == c.t[-1])
Path("out").mkdir(exist_ok=True)
plt.savefig("out/cahn_hilliard.png")
