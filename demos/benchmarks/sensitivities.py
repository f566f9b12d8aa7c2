"""The cost of a gradient and of a whole Jacobian by D, beside that of the solution."""

import sys
import time

import numpy as np
import skfem
from case import QUICK, unit_ball

import skfem_fk as fk

TIMES = np.geomspace(0.01, 1, 10)
ANGLES = 2 * np.pi * np.arange(8) / 8
POINTS = np.linspace(0.2, 0.8, 8) * np.array([np.cos(ANGLES), np.sin(ANGLES)])
WEIGHTS = np.random.default_rng(0).normal(size=(len(TIMES), len(ANGLES)))
SPACES = {
    "Continuous": (fk.Continuous, skfem.ElementTriP2()),
    "LDG": (fk.LDG, fk.ElementTriDubiner(2)),
}


def solved(name, mesh, diffusivity, tol=1e-6):
    """One trial of a fit: a new D needs a new space."""
    kind, element = SPACES[name]
    space = kind(skfem.Basis(mesh, element), diffusivity=diffusivity, dirichlet=0)
    return fk.solve(fk.Problem(space, alpha=0.6, initial=1), TIMES, tol=tol, progress=False)


def timed(name, mesh, diffusivity, weights):
    """Return the least seconds for a solution and for its sensitivity, and that."""
    seconds = []
    for _ in range(1 if QUICK else 3):
        start = time.perf_counter()
        solution = solved(name, mesh, diffusivity)
        middle = time.perf_counter()
        found = solution.sensitivity("diffusivity", points=POINTS, weights=weights)
        seconds.append((middle - start, time.perf_counter() - middle))
    return *np.min(seconds, axis=0), found


if __name__ == "__main__":
    for size in (0.3,) if QUICK else (0.04, 0.0125):
        mesh = unit_ball(2, size)
        x, y = mesh.p[:, mesh.t].mean(axis=1)
        diffusivity, direction = 1 + 0.5 * np.sin(3 * x + y), np.cos(2 * x) + y
        for name in SPACES:
            one, summed, gradient = timed(name, mesh, diffusivity, WEIGHTS)
            other, whole, jacobian = timed(name, mesh, diffusivity, None)
            above, below = (
                solved(name, mesh, diffusivity + h * direction, 1e-10) for h in (1e-3, -1e-3)
            )
            wanted = (above.u - below.u) @ above.basis.probes(POINTS).T / 2e-3
            errors = (
                np.abs(jacobian @ direction - wanted).max() / np.abs(wanted).max(),
                np.abs(np.tensordot(WEIGHTS, jacobian) - gradient).max() / np.abs(gradient).max(),
            )
            if max(errors) > 1e-4:
                sys.exit(f"{name}: the sensitivities are off by {errors}")
            solve = min(one, other)
            print(
                f"{name}, {mesh.nelements:,} cells: a solve takes {solve:.2f} s, the gradient "
                f"{summed / solve:.1f} times that, and the Jacobian {whole / solve:.1f} times; "
                f"they agree with differences and each other to {max(errors):.0e}"
            )
