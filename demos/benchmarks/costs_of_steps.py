"""What some features cost beside the same run without them. Times are CPU seconds on one thread."""

import time
import tracemalloc

import numpy as np
import skfem
from case import QUICK, Result, isolated, unit_ball

import skfem_fk as fk

LINE = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3))


def timed(problem, method=None, tol=1e-6):
    start = time.process_time()
    solution = fk.solve(problem(), 1, method, tol=1e-2 if QUICK else tol, progress=False)
    return Result(time.process_time() - start, solution.integrate()[0], solution.stats)


def on_ball(size, is_reaction):
    """Return the run with the reaction −u³, or else with D = 1 + u²."""
    basis = skfem.Basis(unit_ball(3, size), skfem.ElementTetP2())
    diffusivity = 1 if is_reaction else lambda u, x, t: 1 + u**2
    data = {"reaction": lambda u, x, t: -(u**3)} if is_reaction else {}

    def problem():
        space = fk.Continuous(basis, diffusivity=diffusivity, dirichlet=0)
        return fk.Problem(space, alpha=0.6, initial=lambda x: 1 - (x**2).sum(axis=0), **data)

    return timed(problem, tol=1e-4)


def varying_diffusivity(forward):
    def problem():
        space = fk.LDG(LINE, diffusivity=lambda x, t: 1 + x[0] * np.sin(3 * t) / 2, dirichlet=0)
        return fk.Problem(space, alpha=0.7, initial=1, forward=forward)

    return min(timed(problem).seconds for _ in range(1 if QUICK else 5))


def regions(count):
    """Return the seconds and the megabytes of 100 L1 steps, with a memory for each region."""
    cells = dict(enumerate(np.split(np.arange(200), count)))
    mesh = skfem.MeshLine(np.linspace(0, 1, 201)).with_subdomains(
        {f"r{n}": cells[n] for n in cells}
    )
    memory = {f"r{n}": fk.Tempered(0.3 + 0.6 * n / count, 1 + n) for n in cells}

    def problem():
        space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(2)), dirichlet=0)
        return fk.Problem(space, memory=memory, initial=1)

    seconds = timed(problem, fk.L1(100)).seconds
    tracemalloc.start()
    timed(problem, fk.L1(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    for size in 0.14, 0.066:
        reaction, own = (isolated(on_ball, size, each) for each in (True, False))
        print(
            f"D = 1 + u² on {own.stats['unknowns']:,} unknowns: {own.seconds:.1f} s and "
            f"{own.gigabytes:.1f} GB, {own.seconds / reaction.seconds:.1f} times a reaction"
        )
    backward, forward = map(varying_diffusivity, (False, True))
    print(f"D(x, t) forward: {forward:.2f} s, {forward / backward:.1f} times backward")
    for count in (2, 4) if QUICK else (10, 100, 200):
        print("{} regions: {:.2f} s, {:.0f} MB".format(count, *regions(count)))
