"""`mesh_tol` from coarse meshes, on four problems with closed forms."""

import sys
import time

import numpy as np
from mesh_sweep import inverse
from scipy.special import erf, gamma
from skfem import Basis, MeshLine, MeshTri

import skfem_fk as fk

ALPHA = 0.6


def line(start, end, cells, **walls):
    mesh = MeshLine(np.linspace(start, end, cells + 1))
    return fk.LDG(Basis(mesh, fk.ElementLineLegendre(2)), **walls)


def l_shape(mesh_tol=1e-5):
    def corner(x):
        angle = (np.arctan2(x[1], x[0]) - np.pi / 4) % (2 * np.pi) - np.pi / 4
        return np.hypot(*x) ** (2 / 3) * np.sin(2 * angle / 3)

    def sines(x):
        return np.sin(np.pi * x).prod(axis=0)

    space = fk.LDG(
        Basis(MeshTri.init_lshaped().refined(), fk.ElementTriDubiner(2)), dirichlet=corner
    )
    problem = fk.Problem(space, alpha=ALPHA, initial=lambda x: corner(x) + sines(x))
    solution = fk.solve(problem, 0.1, mesh_tol=mesh_tol)
    left = inverse(lambda s: s**ALPHA / s / (s**ALPHA + 2 * np.pi**2), 0.1)
    return solution, solution.error(lambda x: corner(x) + left * sines(x)) / solution.error(0)


def wall_layer(mesh_tol=1e-6):
    problem = fk.Problem(line(0, 1, 4, dirichlet={"left": 0}), alpha=1, initial=1)
    solution = fk.solve(problem, 1e-8, mesh_tol=mesh_tol)
    return solution, solution.error(lambda x: erf(x[0] / 2e-4)) / solution.error(0)


def occupation(mesh_tol=1e-6):
    right = fk.PathFunctional(line(-15, 16, 17), alpha=ALPHA, potential=lambda x: x[0] > 0)
    solution = right.moment(2, 1, points=0, mesh_tol=mesh_tol)
    return solution, solution.probe(0) / (1 / 2 - ALPHA / 8) - 1  # of Lamperti's law


def propagator(mesh_tol=1e-5):
    problem = fk.Problem(line(-20, 20, 8), alpha=ALPHA, initial=fk.Delta(0))
    solution = fk.solve(problem, 1, points=0, mesh_tol=mesh_tol)
    return solution, solution.probe(0) * 2 * gamma(1 - ALPHA / 2) - 1


if __name__ == "__main__":
    print("case        mesh_tol  estimate    error  rounds  degree  unknowns  seconds")
    for case in (l_shape, wall_layer, occupation, propagator):
        start = time.process_time()
        solution, error = case(1e-2) if "--quick" in sys.argv else case()
        stats, seconds = solution.stats, time.process_time() - start
        print(
            f"{case.__name__:10} {stats['mesh_tol']:9.0e} {stats['mesh_error']:9.1e} "
            f"{np.abs(error).max():8.1e} {stats['rounds']:7} {solution.basis.elem.degree:7} "
            f"{stats['unknowns']:9,} {seconds:8.1f}"
        )
