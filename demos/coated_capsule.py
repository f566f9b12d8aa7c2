"""A drug leaves a coated capsule, in whose core it is three times as soluble as in the bath."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk

mesh = MeshLine(np.linspace(0, 2, 21))
mesh = mesh.with_boundaries({"coat": lambda r: np.isclose(r[0], 1)}, boundaries_only=False)
mesh = mesh.with_subdomains({"core": lambda r: r[0] < 1, "bath": lambda r: r[0] > 1})
basis, partition = Basis(mesh, fk.ElementLineLegendre(4)), 3

# The concentration is partition · u in the core and u in the bath, so u is level in equilibrium.
weight = {"core": lambda r: partition * r[0] ** 2, "bath": lambda r: r[0] ** 2}
dose = {"core": 3 / partition, "bath": 0}  # its integral is 1

t = np.geomspace(1e-2, 1e5, 71)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for permeability in 10, 0.3, 0.01:
    space = fk.LDG(basis, weight=weight, membrane={"coat": permeability})
    drug = fk.solve(fk.Problem(space, alpha=0.8, initial=dose, forward=True), t)
    released = drug.integrate(over="bath")
    left.semilogx(t, released, label=f"P = {permeability}")
    right.loglog(t, drug.outflow("coat", out_of="core"))
    print(f"P = {permeability}: {released[20]:.4f} released at t = 1, {released[-1]:.2f} at last")
equilibrium = 7 / (7 + partition)  # the bath has 7 times the core's volume
print(f"in equilibrium: {equilibrium:.2f}")

left.axhline(equilibrium, color="k", linestyle=":", label="equilibrium")
left.set(xlabel="time", ylabel="share released")
right.set(xlabel="time", ylabel="rate of release")
left.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/coated_capsule.png", dpi=100)
