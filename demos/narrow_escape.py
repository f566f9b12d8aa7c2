"""How long does a particle take to leave a cell through a narrow opening?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma
from skfem import Basis

import skfem_fk as fk

mesh = fk.load_mesh(Path(__file__).parent / "data" / "narrow_escape.msh")
space = fk.LDG(Basis(mesh, fk.ElementTriDubiner(2)), dirichlet={"opening": 0})
alpha, times = 0.7, np.geomspace(0.01, 1e4, 25)
survival = fk.solve(fk.Problem(space, alpha=alpha, initial=1), times)
from_centre = survival.probe([0, 0])[:, 0]

# The tail is set by the mean exit time of normal diffusion, known for the centre of a disk.
tail = (1 / 4 - np.log(np.sin(0.1 / 2))) * times**-alpha / gamma(1 - alpha)
print(f"Survival at t = {times[-1]:g}: {from_centre[-1]:.4e}; asymptotically {tail[-1]:.4e}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
survival.plot(1, ax=left)
right.loglog(times, from_centre, label="from the centre")
right.loglog(times[10:], tail[10:], "--", label="power-law tail")
right.set(xlabel="t", ylabel="survival probability")
right.legend()
Path("out").mkdir(exist_ok=True)
plt.savefig("out/narrow_escape.png")
