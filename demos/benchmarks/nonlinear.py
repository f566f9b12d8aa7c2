"""D = 1 + u² on the disk, against an NGSolve loop with graded L1 steps and Newton's method.

The rival takes the fewest steps that meet the tolerance, and finding those is not timed. Times are
CPU seconds on one thread, set-up included.
"""

import time

import numpy as np
import skfem
from case import QUICK, unit_ball
from rival import as_ngsolve
from scipy.special import gamma

import skfem_fk as fk

ALPHA, SIZE, TOL = 0.6, 0.04, 1e-2 if QUICK else 1e-4
SPACES = {fk.Continuous: skfem.ElementTriP2(), fk.LDG: fk.ElementTriDubiner(2)}


def ours(mesh, kind, tol=TOL):
    space = kind(skfem.Basis(mesh, SPACES[kind]), diffusivity=lambda u, x, t: 1 + u**2, dirichlet=0)
    problem = fk.Problem(space, alpha=ALPHA, initial=lambda x: 1 - x[0] ** 2 - x[1] ** 2)
    return fk.solve(problem, 1, tol=tol, progress=False)


def rival(mesh, steps):
    """Return the last state. The Jacobian is written by hand, which is faster than NGSolve's."""
    import ngsolve as ng

    space = ng.H1(mesh, order=2, dirichlet="wall")
    (u, v), state, weight = space.TnT(), ng.GridFunction(space), ng.Parameter(1)
    mass = ng.BilinearForm(u * v * ng.dx).Assemble().mat
    flux = (1 + state**2) * ng.grad(u) + 2 * state * u * ng.grad(state)
    jacobian = ng.BilinearForm((weight * u * v + flux * ng.grad(v)).Compile() * ng.dx)
    residual = ng.BilinearForm(space, nonassemble=True)
    residual += (weight * u * v + (1 + u**2) * ng.grad(u) * ng.grad(v)).Compile() * ng.dx
    state.Set(1 - ng.x**2 - ng.y**2)
    values, (past, defect, change) = state.vec.FV().NumPy(), state.vec.CreateVectors(3)
    grid = np.linspace(0, 1, steps + 1) ** ((2 - ALPHA) / ALPHA)
    rises, inverse = np.empty((steps, len(values))), None
    for n in range(steps):
        powers, old = (grid[n + 1] - grid[: n + 2]) ** (1 - ALPHA), values.copy()
        weights = -np.diff(powers) / np.diff(grid[: n + 2]) / gamma(2 - ALPHA)
        weight.Set(weights[n])
        change.FV().NumPy()[:] = weights[n] * old - weights[:n] @ rises[:n]
        past.data = mass * change
        values *= np.array(space.FreeDofs())
        size = np.inf
        while size > np.sqrt(TOL / steps) * ng.Norm(state.vec):  # it leaves the square of that
            jacobian.Assemble()
            if inverse is None:
                inverse = jacobian.mat.Inverse(space.FreeDofs(), inverse="umfpack")
            else:
                inverse.Update()
            residual.Apply(state.vec, defect)
            defect.data -= past
            change.data = inverse * defect
            state.vec.data -= change
            size = ng.Norm(change)
        rises[n] = values - old
    return state


def fewest_steps():
    """The error in time hardly depends on the mesh, so a coarse one tells it."""
    import ngsolve as ng

    mesh, steps, before = as_ngsolve(unit_ball(2, 0.25)), 40, 0
    while abs(steps - before) > 0.05 * steps:
        coarse, fine = rival(mesh, steps), rival(mesh, 2 * steps)
        gap = np.sqrt(ng.Integrate((coarse - fine) ** 2, mesh) / ng.Integrate(fine**2, mesh))
        error = gap / (1 - 2 ** (ALPHA - 2))
        before, steps = steps, int(np.ceil(steps * (error / TOL) ** (1 / (2 - ALPHA))))
        if QUICK:
            break
    return steps


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


if __name__ == "__main__":
    import ngsolve as ng

    ng.SetNumThreads(1)
    mesh, steps = unit_ball(2, SIZE), fewest_steps()
    state, seconds = timed(rival, converted := as_ngsolve(mesh), steps)
    print(
        f"NGSolve     {seconds:6.2f} s, {steps} steps, ∫ u = {ng.Integrate(state, converted):.7f}"
    )
    for kind in SPACES:
        solution, own = timed(ours, mesh, kind)
        print(
            f"{kind.__name__:11} {own:6.2f} s, {solution.stats['steps']} steps, ∫ u = "
            f"{solution.integrate()[0]:.7f}, {seconds / own:.2f} times as fast"
        )
