"""The time spent in an L-shaped region up to t = 0.1, as a map of the starting point."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshQuad

import skfem_fk as fk


def region(x):
    return (x > 0.25).all(axis=0) & (x < 0.75).all(axis=0) & (x < 0.5).any(axis=0)


def draw(name, executor=None):
    x = np.linspace(0, 1, 25)
    space = fk.LDG(Basis(MeshQuad.init_tensor(x, x), fk.ElementQuadLegendre(2)), diffusivity=0.1)
    residence = fk.PathFunctional(space, alpha=0.7, potential=region)
    mean, variance = (
        residence.mean(0.1, executor=executor),
        residence.variance(0.1, executor=executor),
    )
    print(f"From the centre: mean {mean.probe([0.5, 0.5])[0, 0]:.6f}")

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
    for ax, moment, label in zip(axes, (mean, variance), ("mean residence time", "its variance")):
        moment.plot(ax=ax, cmap="magma").collections[0].colorbar.set_label(label)
        ax.set(xlabel="start x", ylabel="start y")
    Path("out").mkdir(exist_ok=True)
    figure.savefig(f"out/{name}.png")


if __name__ == "__main__":
    draw("residence_map")
