"""How often should a subdiffusive searcher go back to its start, to find a target soonest?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import lambertw
from skfem import Basis, MeshLine

import skfem_fk as fk

# The target is at 0, and the searcher starts from 1. The far wall is out of reach.
mesh = MeshLine(np.concatenate([[0, 0.5], np.geomspace(1, 20, 8)]))
space = fk.LDG(Basis(mesh, fk.ElementLineLegendre(6)), dirichlet={"left": 0})


def mean_time(log_rate, alpha):
    search = fk.PathFunctional(space, alpha, reset=(np.exp(log_rate), fk.Delta(1)))
    return search.at_exit().mean().probe([1]).item()


def closed_form(alpha):
    """The mean time is (e^q − 1) / rate with q = rate^(α/2); this rate makes it least."""
    power = 2 / alpha
    return (power + lambertw(-power * np.exp(-power)).real) ** power


alphas = np.linspace(0.4, 1, 7)
best = np.exp([minimize_scalar(mean_time, bounds=(0, 10), args=(a,)).x for a in alphas])
print(f"The best rate at α = 1: {best[-1]:.4f}")
print(f"Largest relative error: {np.abs(best / closed_form(alphas) - 1).max():.0e}")

_, ax = plt.subplots(figsize=(6.4, 3.7), layout="constrained")
fine = np.linspace(0.4, 1, 100)
ax.plot(fine, closed_form(fine), "k", linewidth=1, label="closed form")
ax.plot(alphas, best, "o", label="least at_exit().mean()")
ax.set(xlabel="order α", ylabel="best rate of resetting", yscale="log")
ax.legend()
Path("out").mkdir(exist_ok=True)
plt.savefig("out/best_reset_rate.png")
