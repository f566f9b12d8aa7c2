"""Assemble the mixed system in u and p with plain scikit-fem, and add a flux term of your own."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import erfcx
from skfem import Basis, BilinearForm, ElementVector, MeshQuad, asm
from skfem.helpers import jump

import skfem_fk as fk
from skfem_fk import forms


@BilinearForm
def jump_penalty(u, v, w):
    jump_u, jump_v = jump(w, u, v)
    return jump_u * jump_v / w.h


x, sigma = np.linspace(0, 1, 9), (0.5, 0.5)
scalars = Basis(MeshQuad.init_tensor(x, x), fk.ElementQuadLegendre(1))
vectors = scalars.with_element(ElementVector(scalars.elem))
scalar_pairs, vector_pairs = fk.facet_pairs(scalars, True), fk.facet_pairs(vectors, True)

mass, flux_mass = asm(forms.mass, scalars), asm(forms.flux_mass, vectors)
divergence = asm(forms.divergence_volume, vectors, scalars)
divergence += asm(forms.divergence_flux, vector_pairs, scalar_pairs, sigma=sigma)
gradient = asm(forms.gradient_volume, scalars, vectors)
gradient += asm(forms.gradient_flux, scalar_pairs, vector_pairs, sigma=sigma)
penalty = asm(jump_penalty, scalar_pairs, scalar_pairs)

# The L1 scheme with a constant κ, written out.
alpha, kappa, grid = 0.5, -1.0, fk.temporal.graded_grid(0.1, steps=30, grading=3)
states = [scalars.project(lambda x: np.sin(2 * np.pi * x[0]))]
for n in range(1, len(grid)):
    weights = fk.temporal.l1_weights(grid[: n + 1], alpha)[::-1]
    past = np.diff(weights, prepend=0) * np.exp(-kappa * (grid[n] - grid[:n])) @ states
    matrix = sparse.bmat([[weights[-1] * mass + penalty, divergence], [gradient, flux_mass]], "csr")
    states.append(spsolve(matrix, np.append(mass @ past, vectors.zeros()))[: scalars.N])

# The library does the same once it is given the term.
space = fk.LDG(scalars, sigma, periodic=True).with_form(jump_penalty, over="facets")
problem = fk.Problem(space, alpha=alpha, kappa=kappa, initial=states[0])
library = fk.solve(problem, grid, fk.L1(grid=grid)).u
difference = np.abs(library - states).max()
print(f"The loop and the library differ by {difference:.0e}.")
assert difference < 1e-9

# The wave keeps its shape, and its amplitude is e^(−κt) E_α(−4π² t^α), with E_½(−z) = erfcx(z).
t, amplitude = grid[1:], mass @ states[0] / (states[0] @ mass @ states[0])
figure, ax = plt.subplots(figsize=(6.4, 3.7), layout="constrained")
ax.semilogx(t, np.exp(-kappa * t) * erfcx(4 * np.pi**2 * t**alpha), "k", label="closed form")
ax.semilogx(t, states[1:] @ amplitude, "o", fillstyle="none", label="the loop")
ax.semilogx(t, library[1:] @ amplitude, "+", label="the library")
ax.set(xlabel="t", ylabel="amplitude of sin 2πx")
ax.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/mixed_system.png")
