"""How long does a subdiffusing particle spend in a target? The mean, and the whole law."""

from importlib.util import find_spec

import numpy as np
from skfem import Basis, MeshQuad

import skfem_fk as fk


def target(x):
    return (abs(x[0] - 0.625) < 0.25) & (abs(x[1] - 0.625) < 0.25)


x = np.linspace(0, 1, 17)
space = fk.LDG(Basis(MeshQuad.init_tensor(x, x), fk.ElementQuadLegendre(2)), diffusivity=0.2)
time_inside = fk.PathFunctional(space, alpha=0.6, potential=target)

mean = time_inside.mean(np.linspace(0, 2, 21))  # from every starting point at once
mean.save("out/quickstart.pvd")
print(mean, "Open out/quickstart.pvd in ParaView.", sep="\n")

if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    mean.plot(ax=left).collections[0].colorbar.set_label("mean time")
    left.add_patch(plt.Rectangle((0.375, 0.375), 0.5, 0.5, fill=False, edgecolor="white"))
    start = [0.3, 0.55]
    left.plot(*start, "w*", markersize=12)
    left.set(title="Mean time in the square by t = 2, α = 0.6", xlabel="start x", ylabel="start y")

    spent = np.linspace(0.06, 1.94, 48)
    for alpha, label in [(1, "diffusion, α = 1"), (0.6, "subdiffusion, α = 0.6")]:
        law = fk.PathFunctional(space, alpha=alpha, potential=target)
        right.plot(spent, law.pdf(spent, 2, start, tol=1e-2), label=label)
    right.set(title="Its law, from the star", xlabel="time in the square", ylabel="density")
    right.set(xlim=(0, 2), ylim=(0, None))
    right.legend()
    figure.savefig("out/quickstart.png", dpi=100)
