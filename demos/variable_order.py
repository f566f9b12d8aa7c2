"""Where do paths gather if the order α(x) varies? Where it is least, however even they start."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk


def alpha(x):
    return 0.9 - 0.4 * np.exp(-(((x[0] - 0.3) / 0.2) ** 2))


space = fk.LDG(Basis(MeshLine(np.linspace(0, 1, 33)), fk.ElementLineLegendre(4)))
density = fk.solve(fk.Problem(space, alpha=alpha, initial=1, forward=True), [1, 1e2, 1e4, 1e8])
print("mass:", density.integrate(), "\ndensity at x = 0.3:", density.probe(0.3)[:, 0])

figure, (above, below) = plt.subplots(2, sharex=True, height_ratios=(1, 3), layout="constrained")
x = np.linspace(0, 1, 200)
above.plot(x, alpha([x]))
above.set_ylabel("α")
density.plot(ax=below).set_ylabel("density")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/variable_order.png")
