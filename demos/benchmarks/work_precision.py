"""Error against time for every method, on the benchmark problem.

Each point is the least processor time of a few runs. Each run gets a new space, since a space keeps
what earlier solves have learned.
"""

import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from case import GRADING, QUICK, isolated, make_problem, ours
from matplotlib.ticker import LogLocator

import skfem_fk as fk

CELLS, REPEATS = (6, 1) if QUICK else (64, 3)
STEPS = [30] if QUICK else [30, 100, 300, 1000]
METHODS = {
    "L1": [fk.L1(count) for count in STEPS],
    "L2": [fk.L2(count) for count in STEPS],
    "Contour": [fk.Contour(tol) for tol in ([1e-3] if QUICK else [1e-1, 1e-4, 1e-7, 1e-10])],
    "Adaptive": [fk.Adaptive(tol) for tol in ([1e-3] if QUICK else [1e-2, 1e-4, 1e-6, 1e-8])],
}


def run(method):
    """Return the seconds, and u(1) scaled so that its length is the L² norm."""
    problem = make_problem("quad", CELLS)
    start = time.process_time()
    u = fk.solve(problem, 1, method, progress=False).u[0]
    return time.process_time() - start, u * np.sqrt(problem.space.mass.diagonal())


if __name__ == "__main__":
    _, exact = run(fk.Contour(1e-12))
    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, methods in METHODS.items():
        points = []
        for method in methods:
            seconds, u = min((run(method) for _ in range(REPEATS)), key=lambda result: result[0])
            points.append((seconds, np.linalg.norm(u - exact) / np.linalg.norm(exact)))
            print(f"{method}: {seconds:.2f} s, error {points[-1][1]:.1e}")
        ax.loglog(*zip(*points), "o-", label=name)
    ax.set(xlabel="processor seconds", ylabel="relative L² error in time, at t = 1")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.grid(alpha=0.3)
    ax.legend()
    Path("out").mkdir(exist_ok=True)
    plt.savefig("out/work_precision.png", dpi=110)

    for method in (fk.Contour(1e-10), fk.L1(300, GRADING)):
        result = isolated(ours, "quad", 6 if QUICK else 128, method)
        print(f"At 128², {method}: {result.seconds:.2f} s, ‖u(1)‖ = {result.norm:.10f}")
