"""Does a Lévy flight leave an interval sooner than a Brownian path?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma
from skfem import Basis, ElementLineP1, MeshLine

import skfem_fk as fk

# For flights, u has an infinite slope at the ends, so the cells get smaller there.
basis = Basis(MeshLine(-np.cos(np.linspace(0, np.pi, 201))), ElementLineP1())
spaces = {2: fk.Continuous(basis, dirichlet=0), 1.5: fk.Levy(basis, 1.5), 1: fk.Levy(basis, 1)}
x, times = np.linspace(-1, 1, 201), np.geomspace(0.01, 10, 13)

figure, (tracks, exits, curves) = plt.subplots(1, 3, figsize=(11.5, 3.5), layout="constrained")
for (beta, space), colour in zip(spaces.items(), ["C0", "C1", "C2"]):
    style = {"color": colour, "label": "Brownian" if beta == 2 else f"β = {beta}"}
    free = fk.sample_paths(0, np.linspace(0.002, 1, 500), alpha=1, beta=beta, paths=2, seed=4)
    tracks.plot(free.t, free.x[:, 0, 0], linewidth=0.8, **style)

    mean = fk.solve(fk.Problem(space, alpha=1, source=1), np.inf).probe(x)[0]
    exact = (1 - x**2) ** (beta / 2) / gamma(1 + beta)
    exits.plot(x, mean, **style)
    exits.plot(x[::10], exact[::10], ".", color=colour)
    print(f"β = {beta}: the mean exit time from 0 is {mean[100]:.4f}, exactly {exact[100]:.4f}")

    survival = fk.PathFunctional(space, alpha=0.7).survival(times).probe(0)
    box = {"box": (-1, 1), "walls": "absorbing", "paths": 4000, "steps": 10}
    sampled, error = fk.sample_paths(0, times, alpha=0.7, beta=beta, **box).survival()
    curves.semilogx(times, survival, **style)
    curves.errorbar(times, sampled, error, fmt=".", color=colour)

tracks.set(xlabel="t", ylabel="x", title="free paths")
exits.set(xlabel="start", title="mean exit time, α = 1; dots: exact")
curves.set(xlabel="t", title="survival, α = 0.7; dots: sampled")
curves.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/levy_flights.png")
