"""1000 L1 steps beside NGSolve, a plain scikit-fem loop and pycaputo. Needs the bench extra."""

import sys
from importlib.util import find_spec

import peers
from case import GRADING, QUICK, STEPS, isolated, kappa, ours

import skfem_fk as fk

QUADS, TRIANGLES = (16, 16) if QUICK else (128, 56)
SHORT_GRID = fk.temporal.graded_grid(0.05, 3, GRADING)
CASES = [
    ("NGSolve DG", "ngsolve", "quad", QUADS, kappa, peers.ngsolve_loop, False),
    ("NGSolve continuous", "ngsolve", "quad", QUADS, kappa, peers.ngsolve_loop, True),
    ("scikit-fem loop", "skfem", "quad", QUADS, kappa, peers.skfem_loop),
    ("pycaputo, κ = 0", "pycaputo", "quad", QUADS, 0, peers.pycaputo_loop),
    ("NGSolve DG, triangles", "ngsolve", "tri", TRIANGLES, kappa, peers.ngsolve_loop, False),
]

if __name__ == "__main__":
    print(f"The peers' times are extrapolated from {len(SHORT_GRID) - 1} steps to {STEPS}.")
    for name, package, shape, cells, rate, peer, *options in CASES:
        if not find_spec(package):
            print(f"{name}: skipped; pip install {package}")
            continue
        theirs = isolated(peer, shape, cells, SHORT_GRID, *options)
        check = ours(shape, cells, fk.L1(grid=SHORT_GRID), rate, SHORT_GRID[-1])
        if (gap := abs(theirs.norm / check.norm - 1)) > (1e-4 if QUICK else 1e-6):
            sys.exit(f"{name} disagrees: {theirs.norm} against {check.norm}")
        mine = isolated(ours, shape, cells, fk.L1(STEPS, GRADING), rate)
        print(
            f"{name}: {theirs.seconds:.0f} s against {mine.seconds:.2f} s, "
            f"{theirs.seconds / mine.seconds:.0f} times faster; answers agree to {gap:.0e}\n"
            f"    ‖u(1)‖ = {mine.norm:.9f}, {mine.stats}"
        )
