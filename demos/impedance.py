"""The impedance spectrum of a layer in which ions subdiffuse, and its Nyquist plot."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk

# The cells shrink towards the electrode at 0, where a high frequency leaves only a thin skin.
basis = Basis(MeshLine(np.linspace(0, 1, 13) ** 2), fk.ElementLineLegendre(5))
layers = {
    "sealed": (fk.LDG(basis, neumann={"left": 1}), lambda k: 1 / (k * np.tanh(k))),
    "absorbing": (
        fk.LDG(basis, neumann={"left": 1}, dirichlet={"right": 0}),
        lambda k: np.tanh(k) / k,
    ),
}
omega, worst = np.geomspace(0.01, 1e4, 61), 0.0

figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.9), layout="constrained")
for ax, (name, (space, closed_form)) in zip(axes, layers.items()):
    for alpha in 1, 0.85, 0.7:
        # The current is 1, so the amplitude at the electrode is the impedance.
        impedance = fk.response(fk.Problem(space, alpha=alpha), omega).probe(0)[:, 0]
        exact = closed_form((1j * omega) ** (alpha / 2))
        worst = max(worst, np.abs(impedance / exact - 1).max())
        ax.plot(exact.real, -exact.imag, "k", linewidth=0.5)
        ax.plot(impedance.real, -impedance.imag, "o", markersize=3, label=f"α = {alpha}")
    ax.set(xlim=(0, 1.1), ylim=(0, 1.1), aspect="equal", xlabel="Re Z", ylabel="−Im Z")
    ax.set_title(f"The far side is {name}")
axes[1].legend()

print(f"Largest relative distance from the closed forms: {worst:.0e}")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/impedance.png")
