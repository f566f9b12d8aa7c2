"""Recover a map of D from nine sensors. The data are synthetic: from a finer mesh, with noise."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from skfem import Basis, ElementQuad2, MeshQuad

import skfem_fk as fk

TIMES, NOISE, SMOOTHING = np.geomspace(0.003, 0.3, 6), 1e-3, 3.0
SENSORS = np.reshape(np.meshgrid([0.2, 0.5, 0.8], [0.2, 0.5, 0.8]), (2, -1))
WALLS = "left", "right", "bottom", "top"


def square(cells):
    x = np.linspace(0, 1, cells + 1)
    return Basis(MeshQuad.init_tensor(x, x).with_defaults(), ElementQuad2())


def true_map(x):
    slow = np.exp(-((x[0] - 0.33) ** 2 + (x[1] - 0.64) ** 2) / 0.04)
    fast = np.exp(-((x[0] - 0.7) ** 2 + (x[1] - 0.32) ** 2) / 0.04)
    return np.exp(0.9 * (fast - slow))


def experiments(basis, diffusivity):
    """Hold each wall at 1 in turn, while the others are sealed."""
    spaces = (fk.Continuous(basis, diffusivity=diffusivity, dirichlet={wall: 1}) for wall in WALLS)
    return [fk.solve(fk.Problem(space, alpha=0.7), TIMES, tol=1e-5) for space in spaces]


def readings(solutions):
    return np.ravel([each.probe(SENSORS) for each in solutions])


data = readings(experiments(square(40), true_map))
data += np.random.default_rng(0).normal(0, NOISE, data.shape)

# The unknowns are log D on 256 cells, and the penalty is its jump between neighbours.
basis = square(16)
first, second = basis.mesh.f2t[:, basis.mesh.f2t[1] >= 0]
identity = sparse.identity(basis.nelems, format="csr")
penalty = SMOOTHING * (identity[first] - identity[second]).toarray()
latest = []  # the solutions for the last guess, which the Jacobian is asked for next


def residuals(log_d):
    latest[:] = experiments(basis, np.exp(log_d))
    return np.concatenate([(readings(latest) - data) / NOISE, penalty @ log_d])


def jacobian(log_d):
    by_d = np.array([each.sensitivity("diffusivity", points=SENSORS) for each in latest])
    return np.vstack([by_d.reshape(len(data), -1) * np.exp(log_d) / NOISE, penalty])


fit = least_squares(residuals, np.zeros(basis.nelems), jacobian, ftol=1e-3)
mesh, found = basis.mesh, np.exp(fit.x)
truth = true_map(mesh.p[:, mesh.t].mean(axis=1))
print(f"misfit: {np.sqrt(np.mean(fit.fun[: len(data)] ** 2)):.1f} times the noise")
print(f"error of D: {np.sqrt(np.mean((found / truth - 1) ** 2)):.0%} after {fit.njev} Jacobians")

figure, axes = plt.subplots(1, 2, figsize=(8.4, 3.8), layout="constrained", sharey=True)
halves = np.hstack([mesh.t[[0, 1, 2]], mesh.t[[0, 2, 3]]]).T
for ax, values, title in zip(axes, (truth, found), ("true D", "recovered from nine sensors")):
    picture = ax.tripcolor(*mesh.p, halves, np.tile(values, 2), norm="log", vmin=0.4, vmax=2.5)
    ax.plot(*SENSORS, "wo", markeredgecolor="k")
    ax.set(title=title, aspect=1, xlim=(0, 1), ylim=(0, 1))
bar = figure.colorbar(picture, ax=axes, label="D", ticks=[0.5, 1, 2], format="{x:g}")
bar.minorticks_off()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/diffusivity_map.png", dpi=100)
