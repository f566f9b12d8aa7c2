"""What a memory that varies costs, and what a second species does, on Gmsh's disk."""

import time

import numpy as np
import skfem
from case import QUICK, kappa, unit_ball

import skfem_fk as fk

MESH = unit_ball(2, 0.04)


def smooth(x):
    return 0.6 + 0.2 * np.sin(3 * x[0] + x[1])


def stepwise(x):
    return np.where(x[1] > 0, 0.4, 0.8)


def disk(**medium):
    return fk.LDG(skfem.Basis(MESH, fk.ElementTriDubiner(2)), **medium)


def solution(method=None, **model):
    problem = fk.Problem(disk(dirichlet=0), initial=1, **model)
    return fk.solve(problem, 1, method, progress=False)


def law(alpha):
    paths = fk.PathFunctional(disk(dirichlet=0), alpha, lambda x: x[0] > 0)
    return paths.cdf([0.05], 0.1, [0.1, 0.05])


def binding(**model):
    free = disk(dirichlet=0)
    spaces = {"free": free, "bound": fk.LDG(free.basis, diffusivity=0.1, dirichlet=0)}
    space = fk.Species(spaces, exchange=[[-5, 1], [5, -1]])
    return fk.solve(fk.Problem(space, initial={"free": 1}, **model), 1, progress=False)


def seconds(job, *arguments, **keywords):
    times = []
    for _ in range(1 if QUICK else 2):
        start = time.process_time()
        job(*arguments, **keywords)
        times.append(time.process_time() - start)
    return min(times)


def report(name, cost, unit):
    print(f"{name}: {cost:.2f} s, {cost / unit:.1f} times {unit:.2f} s", flush=True)


if __name__ == "__main__":
    for method in [None] if QUICK else [None, fk.Adaptive(1e-4), fk.L1(100)]:
        unit = seconds(solution, method, alpha=0.6, kappa=kappa)
        for alpha in (stepwise, smooth):
            report(f"{alpha.__name__} α, {method}", seconds(solution, method, alpha=alpha), unit)
        if not method:
            report("smooth α and κ", seconds(solution, alpha=smooth, kappa=kappa), unit)
    unit = seconds(law, 0.6)
    for alpha in [stepwise] if QUICK else [stepwise, smooth]:
        report(f"a law with a {alpha.__name__} α", seconds(law, alpha), unit)
    unit = seconds(solution, alpha=0.6)
    report("two species", seconds(binding, alpha=0.6), unit)
    report("two species with their own α", seconds(binding, alpha=(0.7, 1)), unit)
