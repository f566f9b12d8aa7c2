"""A tracer soaks from a patch on top into a block with a slow, reactive middle layer."""

import numpy as np
from skfem import Basis, MeshHex

import skfem_fk as fk

across, down = np.linspace(0, 1, 9), np.linspace(0, 0.6, 7)
mesh = MeshHex.init_tensor(across, across, down)
mesh = mesh.with_subdomains(
    {"shale": lambda x: abs(x[2] - 0.3) < 0.1, "sand": lambda x: abs(x[2] - 0.3) > 0.1}
).with_boundaries({"patch": lambda x: (x[2] > 0.59) & (abs(x[:2] - 0.5) < 0.25).all(axis=0)})

space = fk.LDG(
    Basis(mesh, fk.ElementHexLegendre(1)),
    periodic=(0, 1),
    diffusivity={"sand": 1.0, "shale": (0.5, 0.5, 0.02)},
    robin={"patch": (20, 20)},  # a reservoir holds the mobile part near 1
)
problem = fk.Problem(space, alpha=0.7, kappa={"sand": 0, "shale": 0.5}, forward=True)
solution = fk.solve(problem, [0.03, 0.1, 0.3, 1])
solution.save("out/layered_block.pvd", gradient=True)
print(f"Below the shale at t = 1: {solution.probe([0.5, 0.5, 0.1])[-1, 0]:.3f}")

ax = solution.plot(plane=(1, 0.45))
ax.collections[0].colorbar.set_label("concentration")
ax.hlines([0.2, 0.4], 0, 1, "white", "dashed", linewidth=1)
ax.text(0.02, 0.3, "shale", color="white")
ax.figure.set_size_inches(6.4, 3.7)
ax.figure.savefig("out/layered_block.png")
