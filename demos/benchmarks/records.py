"""An inlet that follows a table, beside a constant inlet and beside steps."""

import sys
import time
import timeit

import numpy as np
import skfem
from case import QUICK, unit_ball

import skfem_fk as fk


def column(inlet):
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 51)), fk.ElementLineLegendre(4))
    return fk.LDG(basis, diffusivity=0.01, drift=-1, dirichlet={"left": inlet})


def disk(inlet):
    return fk.LDG(skfem.Basis(unit_ball(2, 0.04), fk.ElementTriDubiner(2)), dirichlet=inlet)


def table(count):
    times = np.linspace(0, 3, count)
    return times, np.sin(2 * times) ** 2 + 0.2 * np.random.default_rng(0).random(count)


def timed(space, inlet, outputs, method=None, repeats=3):
    """Return the least CPU time, the space included, and the states."""
    seconds = []
    for _ in range(1 if QUICK else repeats):
        start = time.process_time()
        problem = fk.Problem(space(inlet), alpha=0.8)
        solution = fk.solve(problem, np.linspace(0, 3, outputs + 1)[1:], method, progress=False)
        seconds.append(time.process_time() - start)
    return min(seconds), solution.u


def tracer(inlet, peclet):
    """Return the least CPU time for the outflow of a column with two rates of exchange."""
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, 61)), fk.ElementLineLegendre(3))
    memory, times = fk.MultiRate([2, 0.3], [0.5, 0.4]), np.linspace(0.05, 3, 100)

    def outflow():
        space = fk.LDG(
            basis, diffusivity=1 / peclet, drift=1, robin={"left": (0, inlet)}, outlet="right"
        )
        problem = fk.Problem(space, memory=memory, forward=True)
        return fk.solve(problem, times, progress=False).outflow("right")

    return min(timeit.repeat(outflow, timer=time.process_time, number=1, repeat=1 if QUICK else 3))


def require_agreement(name, u, reference):
    if (error := np.linalg.norm(u - reference) / np.linalg.norm(reference)) > 2e-6:
        sys.exit(f"{name} is {error:.1e} off")


if __name__ == "__main__":
    values, outputs = (4, 3) if QUICK else (60, 150)
    times, levels = table(values)
    for space in (column, disk):
        constant, _ = timed(space, 1, outputs)
        seconds, u = timed(space, fk.Record(times, levels), outputs)
        plain, other = timed(space, lambda x, t: np.interp(t, times, levels), outputs)
        require_agreement("the function", other, u)
        print(
            f"{space.__name__}: a constant takes {constant:.3f} s, the Record {seconds:.3f} s "
            f"({seconds / constant:.1f} times that), and the same as a function {plain:.3f} s"
        )
        if space is column:
            stepped, other = timed(space, fk.Record(times, levels), outputs, fk.Adaptive(), 1)
            require_agreement("Adaptive", other, u)
            print(f"  steps take {stepped:.2f} s")
    for peclet in (200,) if QUICK else (200, 600):
        constant, seconds = tracer(1, peclet), tracer(fk.Record(*table(outputs)), peclet)
        print(
            f"tracer, Péclet {peclet}: {seconds:.2f} s, {seconds / constant:.1f} times a constant"
        )
    for count in (10, 20) if QUICK else (1500, 6000, 24000):
        seconds, _ = timed(column, fk.Record(*table(count)), count)
        print(f"column, {count:,} values and outputs: {seconds:.2f} s")
