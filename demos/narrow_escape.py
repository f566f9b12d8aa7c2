"""How long does a particle take to leave a cell through a narrow opening?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma
from skfem import Basis

import skfem_fk as fk

mesh = fk.load_mesh(Path(__file__).parent / "data" / "narrow_escape.msh")
space = fk.LDG(Basis(mesh, fk.ElementTriDubiner(2)), dirichlet={"opening": 0})
alpha, times = 0.7, np.geomspace(1, 1e4, 9)

# The solution is singular at the ends of the opening, and mesh_tol gathers the cells there.
survival = fk.PathFunctional(space, alpha=alpha).survival(times, tol=1e-4, mesh_tol=1e-3)
from_centre = survival.probe([0, 0])[:, 0]
print(f"From {mesh.nelements} cells to {survival.basis.nelems}:", survival)

# The tail is set by the mean exit time of normal diffusion, known for the centre of a disk.
tail = (1 / 4 - np.log(np.sin(0.1 / 2))) * times**-alpha / gamma(1 - alpha)
print(f"Survival at t = {times[-1]:g}: {from_centre[-1]:.3e}; asymptotically {tail[-1]:.3e}")

figure, (whole, near, curve) = plt.subplots(1, 3, figsize=(11.5, 3.5), layout="constrained")
fine = survival.basis.mesh
for ax in (whole, near):
    survival.plot(1, ax=ax, colorbar=ax is whole)
    ax.triplot(*fine.p, fine.t.T, color="white", linewidth=0.4)
near.set(xlim=(0.71, 1.01), ylim=(-0.15, 0.15), title="the opening")
curve.loglog(times, from_centre, "o", label="from the centre")
curve.loglog(times, tail, label="power-law tail")
curve.set(xlabel="t", ylabel="survival")
curve.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/narrow_escape.png")
