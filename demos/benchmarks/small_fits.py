"""One trial of a fit on a small mesh, the space included, beside a script with LAPACK."""

import subprocess
import sys
import timeit
from functools import partial

import numpy as np
import skfem
from case import QUICK
from scipy.linalg import solve_banded

import skfem_fk as fk

ALPHA, TIMES, REPEATS = 0.6, np.geomspace(0.01, 10, 50), 1 if QUICK else 30
BASIS = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 51)), fk.ElementLineLegendre(4))
WIDTH = 2 * BASIS.Nbfun - 1


def ours(drift, times):
    space = fk.LDG(BASIS, drift=drift, dirichlet=0)
    return fk.solve(fk.Problem(space, alpha=ALPHA, initial=1), times).u


def banded(matrix):
    diagonals = matrix.todia()
    band = np.zeros((2 * WIDTH + 1, BASIS.N))
    band[WIDTH - diagonals.offsets] = diagonals.data
    return band


def script(mass, stiffness, load, times):
    """One hyperbola, for three decades or for one time, with matrices that are given."""
    count, spacing, scale = (61, 0.16, 0.5) if len(times) > 1 else (12, 0.2, 8 / times[0])
    u = spacing * (np.arange(count) + 0.5)
    z = scale * (1 + np.sin(1j * u - 0.8))
    weights = scale * spacing / np.pi * np.cos(1j * u - 0.8) * np.exp(np.outer(times, z))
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
    for drift, times in ((0, TIMES), (20, TIMES), (0, [1.0])):
        space = fk.LDG(BASIS, drift=drift, dirichlet=0)
        given = banded(space.mass), banded(space.stiffness), space.mass @ BASIS.project(1.0) + 0j
        if (error := np.abs(ours(drift, times) - script(*given, times)).max()) > 1e-6:
            sys.exit(f"the script disagrees by {error:.1e}")
        mine, plain = least(partial(ours, drift, times)), least(partial(script, *given, times))
        print(
            f"drift {drift}, {len(times)} times: {1e3 * mine:.1f} ms, "
            f"{mine / plain:.1f} times {1e3 * plain:.1f} ms"
        )
    if not QUICK:
        print(f"the import adds {import_time('skfem_fk') - import_time('skfem'):.2f} s")
