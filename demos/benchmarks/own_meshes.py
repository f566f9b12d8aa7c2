"""The default call on Gmsh's disk and ball, beside NGSolve. Needs the bench extra.

Name jobs or a space to run only those, as in ``python own_meshes.py disk law continuous``. The jobs
``large`` and ``million`` run only if they are named.
"""

import sys
import time
from functools import cache, partial
from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
import rival
import skfem
from case import DEGREE, QUICK, Result, isolated, kappa, unit_ball

import skfem_fk as fk

sys.modules["cvxopt"] = None  # no extra is used, even if it is installed

ALPHA, REPEATS = 0.6, 1 if QUICK else 3


def ldg(mesh, **options):
    element = fk.ElementTriDubiner if mesh.dim() == 2 else fk.ElementTetDubiner
    return fk.LDG(skfem.Basis(mesh, element(DEGREE)), **options)


def continuous(mesh, **options):
    element = skfem.ElementTriP2 if mesh.dim() == 2 else skfem.ElementTetP2
    return fk.Continuous(skfem.Basis(mesh, element()), **options)


def integral(space, times, tol=1e-6, **changes):
    problem = fk.Problem(space, **{"alpha": ALPHA, "kappa": kappa, "initial": 1, **changes})
    return fk.solve(problem, times, tol=tol, progress=False).integrate()[-1]


def one_time(space):
    return integral(space(dirichlet=0), 1)


def fifty_times(space):
    return integral(space(dirichlet=0), np.geomspace(1e-3, 10, 50))


def law(space, alpha=ALPHA, potential=lambda x: x[0] > 0):
    functional = fk.PathFunctional(space(dirichlet=0), alpha, potential)
    return functional.cdf([0.05], 0.1, [0.1, 0.05])[0, 0]


def smooth_law(space):
    return law(space, potential=lambda x: x[0] + x[1] ** 2)


def nearly_normal_law(space):
    return law(space, alpha=0.95)


def law_with_smooth_order(space):
    return law(space, lambda x: ALPHA + 0.1 * x[1], lambda x: x[0] + x[1] ** 2)


def law_of_local_time(space):
    functional = fk.PathFunctional(space(dirichlet={"west": 0}), ALPHA, fk.LocalTime("east"))
    return functional.cdf([0.2], 0.1, [0.6, 0.05])[0, 0]


def source(space):
    return integral(space(dirichlet=0), 1, source=lambda x, t: x[0] * np.sin(5 * t) + t)


def reaction(space):
    growth = {"kappa": 0, "reaction": lambda u, x, t: u * (1 - u)}
    slow = space(diffusivity=0.01)
    return integral(slow, 5, 1e-4, initial=lambda x: np.exp(-20 * (x**2).sum(axis=0)), **growth)


def timed(job, kind, mesh):
    if job is law_of_local_time:
        mesh = mesh.with_boundaries({"east": lambda x: x[0] > 0, "west": lambda x: x[0] <= 0})
    start = time.perf_counter()
    answer = job(partial(kind, mesh))
    return Result(time.perf_counter() - start, answer)


def fastest(*arguments):
    return min((isolated(*arguments) for _ in range(REPEATS)), key=lambda result: result.seconds)


@cache
def rival_run(dim, size):
    """In 3-D its Cholesky factorisation takes seven times as long as BDDC, and in 2-D less."""
    solver = "cholesky" if dim == 2 else "bddc"
    return fastest(rival.contour_run, unit_ball(dim, size), ALPHA, solver)


@cache
def rival_steps(name, dim, size):
    mesh = unit_ball(dim, size)
    steps = 100 if QUICK else rival.fewest_steps(mesh, ALPHA, name, STEPPED[name])
    return fastest(rival.stepped_run, mesh, ALPHA, name, steps)


# The job, its mesh, and the nodes that the rival needs if that is more than one contour's.
JOBS = {
    "disk": (one_time, 2, 0.02, None),
    "times": (fifty_times, 2, 0.02, 40),
    "law": (law, 2, 0.04, 576),
    "law-smooth": (smooth_law, 2, 0.04, 576),
    "law-0.95": (nearly_normal_law, 2, 0.04, 576),
    "law-order": (law_with_smooth_order, 2, 0.04, 576),
    "law-local": (law_of_local_time, 2, 0.04, 576),
    "ball": (one_time, 3, 0.1, None),
    "source": (source, 2, 0.04, None),
    "reaction": (reaction, 2, 0.04, None),
    "large": (one_time, 3, 0.05, None),
    "million": (one_time, 3, 0.03, None),
}
STEPPED = {"source": 1e-6, "reaction": 1e-4}  # the tolerances of the jobs that the rival steps
LDG_SIZES = {"large": 0.1, "million": 0.057}  # of cells, for about as many unknowns


def compare(name, kind):
    job, dim, size, nodes = JOBS[name]
    size = LDG_SIZES.get(name, size) if kind is ldg else size
    mesh, contour = unit_ball(dim, size), rival_run(dim, size)
    theirs = rival_steps(name, dim, size) if name in STEPPED else contour
    mine = fastest(timed, job, kind, mesh)
    seconds = nodes * contour.stats["node"] if nodes else theirs.seconds
    # Continuous has the rival's own elements, and LDG has others.
    allowed = max(3e-6 if kind is continuous else size**3 / 4, 3 * STEPPED.get(name, 0))
    if not nodes and abs(theirs.norm / mine.norm - 1) > (0.05 if QUICK else allowed):
        sys.exit(f"{name}: the rival disagrees, {theirs.norm} against {mine.norm}")
    print(
        f"{name}, {kind.__name__}, {mesh.nelements:,} cells: {mine.norm:.8f} in {mine.seconds:.2f} "
        f"s, as long as {mine.seconds / contour.stats['node']:.0f} nodes, and {mine.gigabytes:.2f} "
        f"GB; the rival takes {seconds:.2f} s"
        + (f" for {nodes} nodes" if nodes else f" for {theirs.norm:.8f}")
        + (f" in {theirs.stats['steps']} steps" if name in STEPPED else "")
        + f", so {seconds / mine.seconds:.2f} times its speed"
    )
    return seconds, mine.seconds, bool(nodes)


def plot(results):
    _, ax = plt.subplots(figsize=(7, 6), layout="constrained")
    for row, (theirs, mine, extrapolated) in enumerate(results.values()):
        ax.plot([theirs, mine], [row, row], color="0.8", zorder=0)
        ax.plot(theirs, row, "s", color="0.3", markerfacecolor="w" if extrapolated else "0.3")
        ax.plot(mine, row, "o", color="C0")
    ax.plot([], "o", color="C0", label="skfem-fk")
    ax.plot([], "s", color="0.3", label="NGSolve, measured")
    ax.plot([], "s", color="0.3", markerfacecolor="w", label="NGSolve, a node's time × nodes")
    ax.set(xscale="log", xlabel="seconds", yticks=range(len(results)), yticklabels=list(results))
    ax.set_xticks([0.5, 1, 2, 5, 10, 20, 50, 100])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.invert_yaxis()
    ax.figure.legend(loc="outside upper center", ncols=3, frameon=False)
    plt.savefig("out/speed.png", dpi=110)


if __name__ == "__main__":
    if not find_spec("ngsolve"):
        sys.exit('The rival needs NGSolve: pip install ".[bench]"')
    chosen = [name for name in sys.argv[1:] if name in JOBS] or list(JOBS)[:-2]
    kinds = [kind for kind in (continuous, ldg) if kind.__name__ in sys.argv] or (continuous, ldg)
    plot({f"{name}, {kind.__name__}": compare(name, kind) for name in chosen for kind in kinds})
