"""Darcy flow round a lens of clay, and the breakthrough curve of a tracer in it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import dot, grad

import skfem_fk as fk

mesh = skfem.MeshTri.init_tensor(np.linspace(0, 2, 17), np.linspace(0, 1, 9)).with_defaults()
basis, porosity = skfem.Basis(mesh, fk.ElementTriDubiner(1)), 0.3
x, y = mesh.p[:, mesh.t].mean(axis=1)[..., None]
conductivity = np.where(np.hypot((x - 1) / 0.5, (y - 0.5) / 0.25) < 1, 0.01, 1)

# The head falls from 1 to 0. Raviart-Thomas elements give a flow that loses no water at any facet.
mixed = basis.with_element(skfem.ElementTriRT0() * skfem.ElementTriP0())
darcy = skfem.BilinearForm(lambda q, h, p, v, w: dot(q, p) / conductivity - h * p.div - q.div * v)
inlet = skfem.LinearForm(lambda p, v, w: -dot(p, w.n)).assemble(mixed.boundary("left"))
sealed = mixed.get_dofs({"bottom", "top"})
unknowns = skfem.solve(*skfem.condense(darcy.assemble(mixed), inlet, D=sealed))
flow, discharge = np.array(mixed.interpolate(unknowns)[0]), inlet @ unknowns

# The gradient of a continuous head does, and a tracer piles up where water vanishes.
linear = basis.with_element(skfem.ElementTriP1())
laplace = skfem.BilinearForm(lambda h, v, w: conductivity * dot(grad(h), grad(v))).assemble(linear)
ends = linear.get_dofs({"left", "right"})
head = skfem.solve(*skfem.condense(laplace, x=1 - mesh.p[0] / 2, D=ends))
leaky_flow = -conductivity * linear.interpolate(head).grad


def tracer(flow, times, method=None, **memory):
    """A unit influx from t = 0 on, which is shared out in proportion to the flow."""
    speed = flow / porosity
    walls = {"neumann": {"left": speed[0] / discharge}, "outlet": "right"}
    space = fk.LDG(basis, diffusivity=0.01, drift=speed, weight=porosity, **walls)
    return fk.solve(fk.Problem(space, forward=True, **memory), times, method, tol=1e-3)


# The mass that a unit influx keeps in the domain at last is the mean time of passage.
print(f"pore volume over discharge: {2 * porosity / discharge:.4f}")
for name, field in ("Raviart-Thomas", flow), ("P1 head", leaky_flow):
    print(f"mean time, {name}: {tracer(field, 1e6, fk.L1(3), alpha=1).integrate()[0]:.4f}")

t = np.linspace(0.5, 8, 76)
plain = tracer(flow, t, alpha=1)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
plain.plot(1, ax=left).collections[0].colorbar.set_label("concentration")
left.set_title("the tracer at t = 1")
right.plot(t, plain.outflow("right"), label="α = 1")
right.plot(t, tracer(flow, t, memory=fk.MultiRate([0.5], [1])).outflow("right"), label="MultiRate")
right.axvline(2 * porosity / discharge, color="k", linestyle=":", label="pore volume / discharge")
right.set(xlabel="time", ylabel="outflow over influx")
right.legend()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/darcy_lens.png", dpi=100)
