"""Tempered waiting times: subdiffusion crosses over to normal diffusion at t = 1 / rate."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma
from skfem import Basis, MeshLine

import skfem_fk as fk

alpha, times = 0.4, np.geomspace(1e-4, 1e4, 33)
space = fk.LDG(Basis(MeshLine(np.linspace(0, 1, 5)), fk.ElementLineLegendre(1)))

figure, ax = plt.subplots(layout="constrained")
for rate in (1, 0.01):
    # E[X²] − x² starts at zero and has the source Δx² = 2; it is the mean square displacement.
    problem = fk.Problem(space, memory=fk.Tempered(alpha, rate), source=2)
    ax.loglog(times, fk.solve(problem, times).probe([0])[:, 0], label=f"rate {rate}")
    late = times[times > 0.3 / rate]
    ax.loglog(late, 2 * late * rate ** (1 - alpha) / alpha, ":", color="0.3")
ax.loglog(times, 2 * times**alpha / gamma(1 + alpha), "--", color="0.3", label="untempered")
ax.set(xlabel="t", ylabel="mean square displacement", title="Dotted: normal diffusion")
ax.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/tempered_crossover.png")
