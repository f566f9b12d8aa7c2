"""Does a Turing pattern still form under subdiffusion? Schnakenberg's kinetics, with α = 0.8."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, ElementQuad2, MeshQuad

import skfem_fk as fk

x = np.linspace(0, 24, 13)
basis = Basis(MeshQuad.init_tensor(x, x), ElementQuad2())
space = fk.Species(
    {"activator": fk.Continuous(basis), "substrate": fk.Continuous(basis, diffusivity=30)}
)


def kinetics(u, x, t):
    converted = u[0] ** 2 * u[1]
    return 0.1 - u[0] + converted, 0.9 - converted


noise = 0.1 * np.random.default_rng(0).normal(size=basis.N)
start = {"activator": 1 + noise, "substrate": 0.9}
problem = fk.Problem(space, alpha=0.8, initial=start, reaction=kinetics)
solution = fk.solve(problem, 50, fk.L2(60, grading=1))
print(solution)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
for ax, name in zip(axes, ("activator", "substrate")):
    solution[name].plot(ax=ax)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/turing_pattern.png")
