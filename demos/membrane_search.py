"""How long do receptors search a curved membrane for a target, if the cell has a waist?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, ElementTriP2, MeshTri

import skfem_fk as fk


def membrane(waist):
    """Wrap a disk round the x-axis. Its rim becomes that of the target, a hole at one pole."""
    disk = MeshTri.init_circle(0).refined(5)
    polar, around = (np.pi - 0.25) * np.abs(disk.p).sum(axis=0), np.arctan2(*disk.p)
    x = -1.5 * np.cos(polar)
    radius = np.sin(polar) * (1 - (1 - waist) * np.exp(-4 * x**2))
    return fk.MeshSurface([x, radius * np.cos(around), radius * np.sin(around)], disk.t)


times = np.geomspace(0.1, 1e4, 26)
figure = plt.figure(figsize=(10, 3.8), layout="constrained")
shape, curves = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
for waist, colour in (1, "C0"), (0.1, "C1"):
    space = fk.Continuous(Basis(membrane(waist), ElementTriP2()), dirichlet=0)
    for alpha, line in (1, "--"), (0.7, "-"):
        searching = fk.PathFunctional(space, alpha=alpha).survival(times)
        share = searching.probe([-1.5, 0, 0])[:, 0]  # of the receptors from the far pole
        curves.semilogx(times, share, line, color=colour, label=f"waist {waist}, α = {alpha}")
        half = np.exp(np.interp(-0.5, -share, np.log(times)))
        print(f"waist {waist}, α = {alpha}: half have found the target by t = {half:.1f}")

searching.plot(10, ax=shape)
shape.set_title("still searching at t = 10, by the start, for α = 0.7")
shape.locator_params(nbins=3)
curves.set(xlabel="t", ylabel="share from the far pole that still searches")
curves.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/membrane_search.png")
