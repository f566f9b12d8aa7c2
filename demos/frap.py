"""FRAP: fit α and D to the recovery of a bleached spot. The data are synthetic."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit
from skfem import Basis, MeshLine

import skfem_fk as fk

# A round membrane of radius 10 µm, with a bleached spot of radius 1 µm in its middle.
radii = np.concatenate([np.linspace(0, 1, 4, endpoint=False), np.geomspace(1, 10, 13)])
mesh = MeshLine(radii).with_subdomains({"spot": lambda r: r[0] < 1, "rest": lambda r: r[0] > 1})
basis = Basis(mesh, fk.ElementLineLegendre(4))


def recovery(t, alpha, diffusivity):
    space = fk.LDG(basis, diffusivity=diffusivity, weight=lambda r: r[0])
    problem = fk.Problem(space, alpha=alpha, initial={"spot": 0, "rest": 1}, forward=True)
    return fk.solve(problem, t).average("spot")


t = np.geomspace(0.1, 100, 50)
data = recovery(t, 0.7, 0.3) + np.random.default_rng(0).normal(0, 0.015, len(t))
best, covariance = curve_fit(recovery, t, data, (0.9, 1), bounds=(0.01, (1, 99)), diff_step=1e-3)
(alpha, D), (alpha_error, D_error) = best, np.sqrt(np.diag(covariance))
print(fit := f"α = {alpha:.3f} ± {alpha_error:.3f}, D = {D:.3f} ± {D_error:.3f} µm²/s^α")

figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.semilogx(t, data, "k.", label="synthetic data: α = 0.7, D = 0.3, with noise")
ax.semilogx(t, recovery(t, *best), label=f"fit: {fit}")
ax.set(xlabel="time after bleaching, s", ylabel="fluorescence in the spot", ylim=(0, 1.25))
ax.legend(loc="upper left")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/frap.png", dpi=100)
