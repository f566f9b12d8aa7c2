"""What an expert would write for a Gmsh mesh: NGSolve, continuous degree 2, on a Talbot contour.

The contour is that of Trefethen, Weideman and Schmelzer (BIT 46, 2006), whose error falls like
3.89^−N. With N = 14 and real data, 7 complex solves give the state at one time.

A source in time or a reaction is stepped by the convolution quadrature of BDF2, with the corrected
first step of Jin, Li and Zhou (SIAM J. Sci. Comput. 39, 2017). Its matrix is factorised once.
"""

import time

import numpy as np
from case import DEGREE, QUICK, Result, kappa
from scipy.special import binom

NODES = 7
BLOCK = 32  # steps, whose older history is summed by one matrix product
LOWEST_KAPPA = -1.5  # the contour is moved right by this much, to go round the cuts


def talbot(end):
    """Return the nodes in the upper half-plane, and weights such that u = Re Σ weight · û."""
    count = 2 * NODES
    angle = np.pi * (2 * np.arange(NODES) + 1) / count
    tangent = np.tan(0.6407 * angle)
    z = count / end * (0.5017 * angle / tangent - 0.6122 + 0.2645j * angle) - LOWEST_KAPPA
    slope = 0.5017 * (1 / tangent - 0.6407 * angle * (1 + tangent**-2)) + 0.2645j
    return z, 2 * np.exp(z * end) * slope / (1j * end)


def as_ngsolve(mesh):
    import ngsolve as ng
    from netgen.meshing import Mesh

    dim, converted = mesh.dim(), Mesh(mesh.dim())
    converted.AddPoints(np.pad(mesh.p.T, ((0, 0), (0, 3 - dim))).copy())
    walls = mesh.facets[:, mesh.boundary_facets()]
    for name, rank, cells in (("inside", dim, mesh.t), ("wall", dim - 1, walls)):
        region = converted.AddRegion(name, dim=rank)
        converted.AddElements(dim=rank, index=region, data=cells.T.astype(np.int32, "C"), base=0)
    return ng.Mesh(converted)


def contour_run(mesh, alpha, solver, end=1.0):
    """Solve from u = 1 with absorbing walls, by "cholesky" or "bddc"; the norm is ∫ u."""
    import ngsolve as ng

    if QUICK:  # its threads spin, which is slow beside other tests
        ng.SetNumThreads(1)
    mesh = as_ngsolve(mesh)
    start = time.perf_counter()
    with ng.TaskManager():
        # Without edges in its coarse space, BDDC is several times faster here.
        space = ng.H1(mesh, order=DEGREE, dirichlet="wall", complex=True, wb_withedges=False)
        (u, v), node = space.TnT(), ng.ParameterC(1)
        logarithm = ng.log(node + kappa((ng.x, ng.y), ng))
        symbol, start_load = (ng.exp(power * logarithm).Compile() for power in (alpha, alpha - 1))
        matrix = ng.BilinearForm(
            ng.grad(u) * ng.grad(v) * ng.dx + symbol * u * v * ng.dx, symmetric=True
        )
        load, total = ng.LinearForm(start_load * v * ng.dx), ng.GridFunction(space)
        inverse, stamps = None, [time.perf_counter()]
        bddc = (
            ng.Preconditioner(matrix, "bddc", inverse="sparsecholesky") if solver == "bddc" else 0
        )
        for z, weight in zip(*talbot(end)):
            node.Set(z)
            matrix.Assemble()
            load.Assemble()
            if bddc:
                inverse = ng.CGSolver(matrix.mat, bddc.mat, tol=1e-7, complex=True)
            elif inverse is None:
                inverse = matrix.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            else:
                inverse.Update()
            total.vec.data += complex(weight) * (inverse * load.vec).Evaluate()
            stamps.append(time.perf_counter())
        integral = ng.Integrate(total, mesh).real
    stats = {"node": float(np.median(np.diff(stamps))), "solver": solver}
    return Result(time.perf_counter() - start, integral, stats)


def bdf2_weights(alpha, step, count):
    """Return the Taylor coefficients of ((1 − ζ) (3 − ζ) / (2 step))^α."""
    powers = np.arange(count)
    series = binom(alpha, powers) * (-1.0) ** powers
    return (1.5 / step) ** alpha * np.convolve(series, series * 3.0**-powers)[:count]


def stepped(mesh, alpha, job, steps):
    """Return the last state of the "source" or the "reaction" job, on a mesh of NGSolve.

    With κ, the history is that of e^(κt) u at the quadrature points. The reaction is extrapolated.
    """
    import ngsolve as ng

    has_source = job == "source"
    step = (1 if has_source else 5) / steps
    weights = bdf2_weights(alpha, step, steps)
    space = ng.H1(mesh, order=DEGREE, dirichlet="wall" if has_source else "")
    points = ng.comp.IntegrationRuleSpace(mesh, order=DEGREE)
    (u, v), dx = space.TnT(), ng.dx(intrules=points.GetIntegrationRules())
    form = (1 if has_source else 0.01) * ng.grad(u) * ng.grad(v) + weights[0] * u * v
    matrix = ng.BilinearForm(form * ng.dx, symmetric=True).Assemble().mat
    inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    to_load = ng.BilinearForm(points.TrialFunction() * v * dx).Assemble().mat
    to_values = to_load.CreateTranspose()
    state, work, load = ng.GridFunction(space), to_load.CreateRowVector(), matrix.CreateColVector()

    def integrals(function):
        return (
            ng.LinearForm(function * points.TestFunction() * dx).Assemble().vec.FV().NumPy().copy()
        )

    def solve(values):
        work.FV().NumPy()[:] = values
        load.data = to_load * work
        state.vec.data = inverse * load
        work.data = to_values * state.vec
        return work.FV().NumPy() / volumes

    volumes = integrals(1)
    x = np.array([integrals(ng.x), integrals(ng.y)]) / volumes
    start = np.ones_like(x[0]) if has_source else np.exp(-20 * (x**2).sum(axis=0))
    rates, history = kappa(x) if has_source else 0, np.empty((steps, len(start)))
    of_start, older, old = np.cumsum(weights) + weights / 2, start, start
    for n in range(steps):
        first, t = n - n % BLOCK, (n + 1) * step
        if n == first:
            lags = np.arange(first, min(first + BLOCK, steps))[:, None] - np.arange(first)
            earlier = weights[lags] @ history[:first]
        recent = weights[n - first : 0 : -1] @ history[first:n]
        decay = np.exp(-rates * t)
        past = decay * (of_start[n] * start - earlier[n - first] - recent)
        # In this form of the correction, the first state comes out too large by half the start.
        excess = (n == 0) * start / 2
        if has_source:  # it vanishes at t = 0, and so needs no correction
            new = solve(past + x[0] * np.sin(5 * t) + t) - excess
        else:
            new, past = 2 * old - older, past + excess * (1 - start)
            for _ in range(3 if n < 2 else 1):  # at first there is nothing to extrapolate from
                new = solve(past + new * (1 - new)) - excess
        history[n], older, old = (new + excess) / decay, old, new
    return state


def stepped_run(mesh, alpha, job, steps):
    import ngsolve as ng

    mesh, start = as_ngsolve(mesh), time.perf_counter()
    integral = ng.Integrate(stepped(mesh, alpha, job, steps), mesh)
    return Result(time.perf_counter() - start, integral, {"steps": steps})


def fewest_steps(mesh, alpha, job, tol):
    """Find those that meet a relative L² error, by comparing with twice as many."""
    import ngsolve as ng

    mesh, steps, before = as_ngsolve(mesh), 100, 0
    while abs(steps - before) > 0.03 * steps:
        coarse, fine = (stepped(mesh, alpha, job, count) for count in (steps, 2 * steps))
        error = (
            4 / 3 * np.sqrt(ng.Integrate((coarse - fine) ** 2, mesh) / ng.Integrate(fine**2, mesh))
        )
        before, steps = steps, int(np.ceil(steps * np.sqrt(error / tol)))
    return steps
