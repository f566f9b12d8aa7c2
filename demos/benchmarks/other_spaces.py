"""The cost of a surface beside that of a flat mesh, and the cost of Lévy flights in 2-D."""

import sys
import time

import numpy as np
import skfem
from case import QUICK
from scipy.spatial import Delaunay
from scipy.special import gamma

import skfem_fk as fk


def dome(p, t):
    """Return the square bent into a part of the unit sphere."""
    x = np.vstack([p - 0.5, np.full(p.shape[1], 0.3)])
    return fk.MeshSurface(x / np.linalg.norm(x, axis=0), t)


def ball(p, t):
    """Return a closed sphere with about as many triangles: a blown-up box."""
    side = np.linspace(-1, 1, round(np.sqrt(t.shape[1] / 12)) + 1)
    face = skfem.MeshTri.init_tensor(side, side)
    points = [np.insert(face.p, axis, end, axis=0) for axis in range(3) for end in (-1, 1)]
    cells = np.hstack([face.t + number * face.nvertices for number in range(6)])
    box = fk.MeshSurface(np.hstack(points).round(12), cells).remove_duplicate_nodes()
    return fk.MeshSurface(box.p / np.linalg.norm(box.p, axis=0), box.t)


def seconds(mesh, element):
    """Time all from the arrays of the mesh to the values at a point."""
    start = time.perf_counter()
    space = fk.Continuous(skfem.Basis(type(mesh)(mesh.p, mesh.t), element))
    problem = fk.Problem(space, alpha=0.6, initial=1, kappa=lambda x: 1 + np.cos(6 * x[0]))
    fk.solve(problem, 1, progress=False).probe(mesh.p[:, mesh.nvertices // 2])
    return time.perf_counter() - start


def surfaces(cells):
    side = np.linspace(0, 1, round(np.sqrt(cells / 2)) + 1)
    flat = skfem.MeshTri.init_tensor(side, side)
    meshes = {"flat": flat, "dome": dome(*flat), "sphere": ball(*flat)}
    for element in skfem.ElementTriP1(), skfem.ElementTriP2():
        runs = [[seconds(mesh, element) for mesh in meshes.values()] for _ in range(3)]
        plain, *curved = np.min(runs, axis=0)
        ratios = ", ".join(f"{name} {t / plain:.2f} ×" for name, t in zip([*meshes][1:], curved))
        print(f"{type(element).__name__}, {flat.nelements:,} cells: flat {plain:.1f} s, {ratios}")


def flights(rings):
    """Time the mean exit time from the unit disk, and then a survival."""
    circles = [
        k / rings * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1)
    ]
    z = np.concatenate([[0], *circles])
    p = np.array([z.real, z.imag])
    mesh = skfem.MeshTri(p, Delaunay(p.T).simplices.T.copy())
    for beta in 0.2, 1.5:
        start = time.perf_counter()
        space = fk.Levy(skfem.Basis(mesh, skfem.ElementTriP1()), beta)
        assembled = time.perf_counter()
        fk.PathFunctional(space, alpha=0.7).survival(1)
        solved = time.perf_counter()
        mean = fk.solve(fk.Problem(space, alpha=1, source=1), np.inf).probe([0, 0]).item()
        if (error := abs(mean * 2**beta * gamma(1 + beta / 2) ** 2 - 1)) > 0.15 / rings:
            sys.exit(f"The mean exit time is off by {error:.1%}")
        print(
            f"Levy, β = {beta}, {len(mesh.interior_nodes()):,} unknowns: assembly "
            f"{assembled - start:.1f} s, survival {solved - assembled:.1f} s; the mean exit time "
            f"errs by {error:.2%}"
        )


if __name__ == "__main__":
    surfaces(200 if QUICK else 200_000)
    flights(4 if QUICK else 33)
