"""What an expert would write for a Gmsh mesh: NGSolve, continuous degree 2, on a Talbot contour.

The contour is that of Trefethen, Weideman and Schmelzer (BIT 46, 2006), whose error falls like
3.89^−N. With N = 14 and real data, 7 complex solves give the state at one time.
"""

import time

import numpy as np
from case import DEGREE, QUICK, Result, kappa

NODES = 7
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
