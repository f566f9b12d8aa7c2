"""When does a molecule from the far end of a branching dendrite first reach the soma?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, ElementLineP2

import skfem_fk as fk

# Each row of an SWC file is a point with its radius. A segment joins it to its parent.
swc = np.loadtxt(Path(__file__).parent / "data" / "dendrite.swc")
numbers, p, radii, parents = swc[:, 0], swc[:, 2:5].T, swc[:, 5], swc[:, 6]
children = np.flatnonzero(parents >= 0)
row_of = {number: row for row, number in enumerate(numbers)}
tree = fk.MeshNetwork(p, [[row_of[number] for number in parents[children]], children])
tree = tree.with_boundaries({"soma": lambda x: (x == p[:, :1]).all(axis=0)})

# Refining keeps the order of the segments, and cuts each into 2³ cells.
basis, sections = Basis(tree.refined(3), ElementLineP2()), np.repeat(radii[children] ** 2, 2**3)
space = fk.Continuous(basis, weight=sections, diffusivity=20, dirichlet={"soma": 0})

tip, times = p[:, np.linalg.norm(p, axis=0).argmax()], np.geomspace(10, 1e6, 60)
figure = plt.figure(figsize=(10, 4), layout="constrained")
shape, curves = figure.add_subplot(121, projection="3d"), figure.add_subplot(122)
for alpha in 1, 0.85, 0.7:
    paths = fk.PathFunctional(space, alpha=alpha)
    density = paths.first_passage(times).probe(tip)[:, 0]
    curves.loglog(times, np.where(density > 1e-10, density, np.nan), label=f"α = {alpha}")
    print(f"α = {alpha}: the likeliest time of arrival is {times[density.argmax()]:.0f}")

paths.survival(1000).plot(ax=shape, linewidth=2.5)
shape.plot(*tip[:, None], "r*", markersize=11, zorder=9)
shape.set_title("not yet at the soma by t = 1000, for α = 0.7")
curves.set(xlabel="t", ylabel="density of the first passage from ★", ylim=(1e-9, 1e-2))
curves.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/dendrite.png")
