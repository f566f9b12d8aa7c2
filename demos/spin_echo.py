"""The spin echo of water in a round cell: the signal of diffusion MRI.

A gradient of the magnetic field turns each spin at a rate that depends on its place, which is an
imaginary κ. A second pulse turns it back, and what has moved in between does not cancel.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import j1
from skfem import Basis, ElementTriP2, MeshTri

import skfem_fk as fk

PULSE, PAUSE = 0.01, 2  # in units of the time R² / D that it takes to cross the cell
cell = fk.Continuous(Basis(MeshTri.init_circle(2), ElementTriP2()))


def echo(alpha, q, times):
    """Return the magnetisation after two pulses that each wind it up to the wave number q."""
    switches = [0, PULSE, PAUSE, PAUSE + PULSE]
    gradient = fk.Record(switches, [1, 0, -1, 0], shape=lambda x: 1j * q / PULSE * x[0], hold=True)
    problem = fk.Problem(cell, alpha=alpha, kappa=gradient, initial=1, forward=True)
    return fk.solve(problem, times, tol=1e-3, atol=1e-4)


figure, (left, right) = plt.subplots(1, 2, figsize=(7.6, 3.6), layout="constrained")
wound = echo(1, 6, PULSE)
wound.u = wound.u.real
wound.plot(ax=left, cmap="RdBu_r")
left.set_title("After the first pulse")

numbers, fine = np.linspace(1, 6, 11), np.linspace(0.01, 6, 300)
right.semilogy(fine, (2 * j1(fine) / fine) ** 2, "k", linewidth=0.5, label="fully mixed")
for alpha in 1, 0.7:
    signals = [abs(echo(alpha, q, PAUSE + PULSE).average()[0]) for q in numbers]
    right.semilogy(numbers, signals, "o-", markersize=3, label=f"α = {alpha}")
    print(f"α = {alpha}: the signal at q R = 4 is {signals[6]:.4f}")
right.set(xlabel="q R", ylabel="signal", ylim=(1e-3, 1.2), title="Long waits fill the dip")
right.legend()

Path("out").mkdir(exist_ok=True)
figure.savefig("out/spin_echo.png")
