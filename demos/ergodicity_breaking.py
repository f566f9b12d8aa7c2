"""Weak ergodicity breaking: in a harmonic trap, the time-averaged position stays random.

Its variance tends to (1 − α) ⟨x²⟩, and to 0 only for normal diffusion. Here ⟨x²⟩ = 1.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk

basis = Basis(MeshLine(np.linspace(-6, 6, 25)), fk.ElementLineLegendre(3))
# The same as drift=-x, but with a symmetric matrix, which makes long times cheaper.
trap = fk.LDG(basis, weight=lambda x: np.exp(-(x[0] ** 2) / 2))
times, averages = np.geomspace(0.1, 1e8, 73), np.linspace(-3, 3, 121)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
for alpha in (0.3, 0.6, 0.8, 1):
    position = fk.PathFunctional(trap, alpha, potential=lambda x: x[0])
    variance = position.variance(times).probe([0])[:, 0] / times**2
    print(f"α = {alpha}: the variance is {variance[-1]:.3f}, and its limit {1 - alpha:.3f}")
    (curve,) = left.semilogx(times, variance, label=f"α = {alpha}")
    left.axhline(1 - alpha, color=curve.get_color(), linestyle=":")
    if alpha < 1:
        t = times[-1]
        right.plot(averages, t * position.pdf(t * averages, t, start=fk.Delta(0), tol=1e-2))

left.set(xlabel="t", ylabel="variance of the time average", title="dotted: (1 − α) ⟨x²⟩")
left.legend(loc=(0.5, 0.68), ncols=2, columnspacing=0.8, fontsize="small")
boltzmann = np.exp(-(averages**2) / 2) / np.sqrt(2 * np.pi)
right.plot(averages, boltzmann, "k--", linewidth=1, label="the position itself")
right.set(xlabel="time-averaged position", ylabel="density", title="at t = 10⁸")
right.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/ergodicity_breaking.png")
