"""One trial of a fit on a small mesh, the space included, beside a script with LAPACK."""

import subprocess
import sys
import timeit

import numpy as np
import skfem
from case import QUICK
from scipy.linalg import solve_banded

import skfem_fk as fk

ALPHA, TIMES, REPEATS = 0.6, np.geomspace(0.01, 10, 50), 1 if QUICK else 30
BASIS = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 51)), fk.ElementLineLegendre(4))
WIDTH = 2 * BASIS.Nbfun - 1


def ours(drift):
    space = fk.LDG(BASIS, drift=drift, dirichlet=0)
    return fk.solve(fk.Problem(space, alpha=ALPHA, initial=1), TIMES).u


def banded(matrix):
    diagonals = matrix.todia()
    band = np.zeros((2 * WIDTH + 1, BASIS.N))
    band[WIDTH - diagonals.offsets] = diagonals.data
    return band


def script(mass, stiffness, load, count=61):
    """One hyperbola for three decades, with matrices that are given."""
    u, spacing = 0.16 * (np.arange(count) + 0.5), 0.16
    z = 0.5 * (1 + np.sin(1j * u - 0.8))
    weights = 0.5 * spacing / np.pi * np.cos(1j * u - 0.8) * np.exp(np.outer(TIMES, z))
    found = [
        solve_banded((WIDTH, WIDTH), s * mass + stiffness, load, check_finite=False)
        for s in z**ALPHA
    ]
    return (weights * z ** (ALPHA - 1) @ found).real


def least(job):
    return min(timeit.repeat(job, number=1, repeat=REPEATS))


def import_time(module):
    command = [sys.executable, "-c", f"import {module}"]
    return min(timeit.repeat(lambda: subprocess.run(command), number=1, repeat=1 + REPEATS // 5))


if __name__ == "__main__":
    for drift in (0, 20):
        space = fk.LDG(BASIS, drift=drift, dirichlet=0)
        given = banded(space.mass), banded(space.stiffness), space.mass @ BASIS.project(1.0) + 0j
        if (error := np.abs(ours(drift) - script(*given)).max()) > 1e-6:
            sys.exit(f"the script disagrees by {error:.1e}")
        mine, plain = least(lambda d=drift: ours(d)), least(lambda g=given: script(*g))
        print(f"drift {drift}: {1e3 * mine:.1f} ms, {mine / plain:.1f} times {1e3 * plain:.1f} ms")
    if not QUICK:
        print(f"the import adds {import_time('skfem_fk') - import_time('skfem'):.2f} s")
