"""The same L1 scheme as people write it today.

Each peer takes the steps of a short `grid`. Its time for the full run is extrapolated from its
fastest step, so the growing cost of its history is left out, in its favour.
"""

import time

import numpy as np
from case import ALPHA, DEGREE, STEPS, Result, initial, kappa, make_problem
from scipy.sparse.linalg import splu

import skfem_fk as fk


def extrapolated(start, stamps, norm):
    return Result(stamps[0] - start + STEPS * np.diff(stamps).min(), norm)


def history_weights(grid, n):
    """Return A_0, and the weights of u_0 … u_(n−1) on the right-hand side."""
    weights = fk.temporal.l1_weights(grid[: n + 1], ALPHA)[::-1]
    return weights[-1], np.diff(weights, prepend=0)


def factorise(matrix):
    """SuperLU with the settings for a symmetric positive matrix; the default is far slower."""
    return splu(
        matrix.tocsc(),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        options={"SymmetricMode": True},
    )


def ngsolve_loop(shape, cells, grid, continuous):
    """Threads on, and one sparse Cholesky factorisation that is updated in place."""
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured2DMesh

    start = time.perf_counter()
    mesh = MakeStructured2DMesh(shape == "quad", cells, cells, periodic_x=True, periodic_y=True)
    with ng.TaskManager():
        space = (
            ng.Periodic(ng.H1(mesh, order=DEGREE))
            if continuous
            else ng.L2(mesh, order=DEGREE, dgjumps=True)
        )
        u, v = space.TnT()
        diffusion = ng.grad(u) * ng.grad(v) * ng.dx
        if not continuous:  # symmetric interior penalty
            normal = ng.specialcf.normal(2)
            jump_u, jump_v = u - u.Other(), v - v.Other()
            flux_u, flux_v = (normal * (ng.grad(w) + ng.grad(w.Other())) / 2 for w in (u, v))
            penalty = 2 * (DEGREE + 1) ** 2 * cells * jump_u * jump_v
            diffusion += (penalty - flux_u * jump_v - flux_v * jump_u) * ng.dx(skeleton=True)
        stiffness = ng.BilinearForm(diffusion).Assemble().mat
        mass = ng.BilinearForm(u * v * ng.dx).Assemble().mat
        matrix, inverse = mass.CreateMatrix(), None
        states = [ng.GridFunction(space)]
        states[0].Set(initial((ng.x, ng.y), ng), bonus_intorder=2)
        rate, stamps = kappa((ng.x, ng.y), ng), [time.perf_counter()]
        for n in range(1, len(grid)):
            lead, weights = history_weights(grid, n)
            past = sum(
                w * ng.exp(rate * (t - grid[n])) * old for w, t, old in zip(weights, grid, states)
            )
            load = ng.LinearForm(past.Compile() * v * ng.dx(bonus_intorder=2)).Assemble().vec
            matrix.AsVector().data = lead * mass.AsVector() + stiffness.AsVector()
            if inverse is None:
                inverse = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            else:
                inverse.Update()
            states.append(ng.GridFunction(space))
            states[-1].vec.data = inverse * load
            stamps.append(time.perf_counter())
        return extrapolated(start, stamps, np.sqrt(ng.Integrate(states[-1] ** 2, mesh, order=6)))


def skfem_loop(shape, cells, grid):
    """Our matrices, a factorisation per step, and the history at the quadrature points."""
    from skfem import LinearForm

    start = time.perf_counter()
    space = make_problem(shape, cells).space
    basis, mass, stiffness = space.basis, space.mass, space.stiffness
    rate, u = kappa(basis.global_coordinates()), basis.project(initial)
    values, stamps = [], [time.perf_counter()]
    for n in range(1, len(grid)):
        lead, weights = history_weights(grid, n)
        values.append(np.asarray(basis.interpolate(u)))
        past = sum(
            w * np.exp(rate * (t - grid[n])) * old for w, t, old in zip(weights, grid, values)
        )
        load = LinearForm(lambda v, w: w.past * v).assemble(basis, past=past)
        u = factorise(lead * mass + stiffness).solve(load)
        stamps.append(time.perf_counter())
    return extrapolated(start, stamps, np.sqrt(u @ mass @ u))


def pycaputo_loop(shape, cells, grid):
    """pycaputo has no substantial derivative, so κ = 0. Its implicit solve is made sparse."""
    from pycaputo.controller import GivenStepController
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode.caputo import L1
    from pycaputo.stepping import evolve

    start = time.perf_counter()
    space = make_problem(shape, cells, kappa=0).space
    mass, stiffness = space.mass, space.stiffness

    class SparseL1(L1):
        def solve(self, t, y0, c, r):
            return factorise(mass + c[0] * stiffness).solve(mass @ r)

    method = SparseL1(
        ds=(CaputoDerivative(ALPHA),) * space.basis.N,
        control=GivenStepController(
            tstart=0.0, tfinal=None, nsteps=len(grid) - 1, timesteps=np.diff(grid)
        ),
        source=lambda t, u: -(stiffness @ u) / mass.diagonal(),
        source_jac=None,
        y0=(space.basis.project(initial),),
    )
    stamps, states = zip(
        *((time.perf_counter(), event.y) for event in evolve(method, dtinit=grid[1]))
    )
    return extrapolated(start, stamps, np.sqrt(states[-1] @ mass @ states[-1]))
