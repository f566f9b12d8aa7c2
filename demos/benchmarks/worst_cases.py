"""Small jobs that are hard on contours and reduced models, beside a script that factorises."""

import sys
import time

import numpy as np
import skfem
from case import QUICK
from scipy.sparse.linalg import splu
from skfem.models import laplace

import skfem_fk as fk

DECADES = np.geomspace(1e-3, 1e3, 30)
NODES = 25  # for each decade of time


def square(cells, element=fk.ElementTriDubiner):
    """Return a basis of degree 2, on jittered triangles or on a tensor mesh."""
    x = np.linspace(0, 1, (4 if QUICK else cells) + 1)
    if element is fk.ElementQuadLegendre:
        return skfem.Basis(skfem.MeshQuad.init_tensor(x, x), element(2))
    mesh = skfem.MeshTri.init_tensor(x, x)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, mesh.p.shape) * x[1]
    jitter[:, mesh.boundary_nodes()] = 0
    return skfem.Basis(skfem.MeshTri(mesh.p + jitter, mesh.t), element(2))


def absorbing(basis, **medium):
    return fk.LDG(basis, dirichlet={"left": 0}, **medium)


def grains():
    basis = square(36)
    centres = basis.mesh.p[:, basis.mesh.t].mean(axis=1)
    return absorbing(basis, diffusivity=np.where(np.hypot(*centres % 0.25 - 0.125) < 0.08, 1e6, 1))


def cold_walls(basis):
    return basis.get_dofs(lambda x: x[0] * x[1] == 0)


def channel():
    """Poiseuille flow at a Péclet number of 600, with a cold inlet and a cold wall."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 10, 80), np.linspace(0, 0.5, 8))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    flow = skfem.BilinearForm(lambda u, v, w: 600 * w.x[1] * (1 - w.x[1]) * u.grad[0] * v)
    stiffness = laplace.assemble(basis) + flow.assemble(basis)
    return fk.Operator(basis, stiffness, cold_walls(basis))


# The space, the times, α, and the initial value and the source, which are constant.
JOBS = {
    "drift, on a tensor mesh": (
        lambda: absorbing(square(12, fk.ElementQuadLegendre), drift=(3, 1)),
        *(DECADES, 0.95, 1, 0),
    ),
    "drift, on triangles": (lambda: absorbing(square(12), drift=(3, 1)), DECADES, 0.95, 1, 0),
    "drift, at one time": (lambda: absorbing(square(16), drift=(2, -1)), [10], 0.9, 1, 0),
    "a contrast of 1e6 in D": (grains, [10], 0.6, 1, 0),
    "a heated channel": (channel, [5], 1, 0, 1),
}


def ours(space, times, alpha, initial, source):
    problem = fk.Problem(space, alpha=alpha, initial=initial, source=source or None)
    return fk.solve(problem, times, progress=False).u


def script(space, times, alpha, initial, source):
    """One hyperbola for each decade, and one factorisation for each node."""
    fixed = cold_walls(space.basis).all() if isinstance(space, fk.Operator) else []
    times, free = np.array(times), np.delete(np.arange(space.basis.N), fixed)
    mass, stiffness = (each[free][:, free].tocsc() for each in (space.mass, space.stiffness))
    load = (space.mass @ space.basis.project(1.0))[free] + 0j
    decades = np.floor(np.log10(times[-1] / times) * (1 - 1e-9))
    states, spacing = np.zeros((len(times), space.basis.N)), 3.4 / NODES
    angles = 1j * spacing * (np.arange(NODES) + 0.5) - 0.9
    for decade in np.unique(decades):
        rows, scale = np.flatnonzero(decades == decade), 0.6 * NODES / times[-1] * 10**decade
        for z, slope in zip(scale * (1 + np.sin(angles)), scale * np.cos(angles)):
            u = splu(z**alpha * mass + stiffness).solve((z**alpha * initial + source) / z * load)
            weights = spacing / np.pi * slope * np.exp(z * times[rows])
            states[np.ix_(rows, free)] += np.outer(weights, u).real
    return states


def timed(solve, make_space, *job):
    """Return the least CPU time, the space included, and the states."""
    seconds = []
    for _ in range(1 if QUICK else 3):
        start = time.process_time()
        states = solve(make_space(), *job)
        seconds.append(time.process_time() - start)
    return min(seconds), states


if __name__ == "__main__":
    for name, job in JOBS.items():
        (mine, u), (plain, other) = timed(ours, *job), timed(script, *job)
        gap = (np.linalg.norm(u - other, axis=1) / np.linalg.norm(u, axis=1)).max()
        print(f"{name}: {mine:.2f} s, {mine / plain:.2f} of {plain:.2f} s; they agree to {gap:.0e}")
        if gap > 1e-5:
            sys.exit("That is too far apart.")
