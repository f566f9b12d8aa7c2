"""A room with two openings and a source of radiation: which exit, and with what dose."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshTri

import skfem_fk as fk

OPENINGS = {
    "door": lambda x: (x[0] == 0) & (abs(x[1] - 0.5) < 0.25),
    "hatch": lambda x: (x[1] == 1) & (abs(x[0] - 1.75) < 0.125),
}
START, SOURCE = [0.6, 0.5], [1.4, 0.5]


def dose_rate(x):
    return np.exp(-((x[0] - SOURCE[0]) ** 2 + (x[1] - SOURCE[1]) ** 2) / 0.1)


mesh = MeshTri.init_tensor(np.linspace(0, 2, 17), np.linspace(0, 1, 9)).with_boundaries(OPENINGS)
room = fk.LDG(Basis(mesh, fk.ElementTriDubiner(2)), dirichlet={"door": 0, "hatch": 0})
dose = fk.PathFunctional(room, memory=fk.Tempered(0.6, 1), potential=dose_rate)

figure, axes = plt.subplot_mosaic("ac;bc", figsize=(9, 4.2), layout="constrained")
doses = np.geomspace(1e-4, 3, 80)
for name in OPENINGS:
    leaving = dose.at_exit(name)
    chance = leaving.probability().probe(START)[0, 0]
    print(f"{name}: probability {chance:.2f}, mean dose {leaving.mean().probe(START)[0, 0]:.3f}")
    shares = leaving.cdf(doses, START, tol=1e-2) / chance
    axes["c"].semilogx(doses, shares, label=f"{name} ({chance:.0%})")
axes["c"].set(xlabel="dose", ylabel="share of the paths with less", title="from the dot, by exit")
axes["c"].legend()

dose.at_exit("hatch").probability().plot(ax=axes["a"]).set_title("leaving by the hatch")
dose.at_exit().mean().plot(ax=axes["b"], cmap="magma").set_title("the star is the source")
axes["b"].collections[0].colorbar.set_label("mean dose")
for ax in axes["a"], axes["b"]:
    ax.plot(*START, "wo", *SOURCE, "w*", markeredgecolor="k")
    for name in OPENINGS:
        ax.plot(*mesh.p[:, mesh.facets[:, mesh.boundaries[name]]], "r", linewidth=3, clip_on=False)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/dose_until_exit.png")
