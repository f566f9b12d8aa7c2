"""Error against time for every method, on the benchmark problem."""

import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from case import GRADING, QUICK, isolated, make_problem, ours

import skfem_fk as fk

STEPS, TOLERANCES = (
    ([30], [1e-3]) if QUICK else ([30, 100, 300, 1000, 3000], [1e-2, 1e-4, 1e-6, 1e-8, 1e-10])
)
METHODS = {
    "L1": [fk.L1(count) for count in STEPS],
    "L2": [fk.L2(count) for count in STEPS],
    "Contour": [fk.Contour(tol) for tol in TOLERANCES],
    "Adaptive": [fk.Adaptive(tol) for tol in TOLERANCES[:4]],
}

if __name__ == "__main__":
    problem = make_problem("quad", 6 if QUICK else 64)
    exact, mass = fk.solve(problem, 1, tol=1e-12).u[0], problem.space.mass
    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, methods in METHODS.items():
        points = []
        for method in methods:
            start = time.perf_counter()
            gap = fk.solve(problem, 1, method, progress=False).u[0] - exact
            points.append(
                (time.perf_counter() - start, np.sqrt(gap @ mass @ gap / (exact @ mass @ exact)))
            )
            print(f"{method}: {points[-1][0]:.2f} s, error {points[-1][1]:.1e}")
        ax.loglog(*zip(*points), "o-", label=name)
    ax.set(xlabel="seconds", ylabel="relative L² error in time, at t = 1")
    ax.legend()
    Path("out").mkdir(exist_ok=True)
    plt.savefig("out/work_precision.png", dpi=110)

    for method in (fk.Contour(1e-10), fk.L1(300, GRADING)):
        result = isolated(ours, "quad", 6 if QUICK else 128, method)
        print(f"At 128², {method}: {result.seconds:.2f} s, ‖u(1)‖ = {result.norm:.10f}")
