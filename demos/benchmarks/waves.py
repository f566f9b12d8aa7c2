"""A spectrum beside a factorisation for each frequency, and a wave beside two fields."""

import time

import numpy as np
import skfem
from case import QUICK, unit_ball
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import skfem_fk as fk

ALPHA, OMEGA = 0.7, np.geomspace(1e-2, 1e4, 4 if QUICK else 60)
SPACES = {
    "Continuous": lambda mesh: fk.Continuous(skfem.Basis(mesh, skfem.ElementTriP2()), dirichlet=0),
    "LDG": lambda mesh: fk.LDG(skfem.Basis(mesh, fk.ElementTriDubiner(2)), dirichlet=0),
}


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


@threadpool_limits.wrap(1)
def factorising_each(space):
    """SuperLU with its best settings for a symmetric matrix. A second thread only slows it."""
    basis, u = space.basis, np.zeros((len(OMEGA), space.basis.N), complex)
    free = basis.complement_dofs(basis.get_dofs())
    load = skfem.LinearForm(lambda v, w: v).assemble(basis)[free].astype(complex)
    stiffness, mass = (matrix[free][:, free] for matrix in (space.stiffness, space.mass))
    settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    for row, omega in zip(u, OMEGA):
        matrix = (stiffness + (1j * omega) ** ALPHA * mass).tocsc()
        row[free] = splu(matrix, "MMD_AT_PLUS_A", **settings).solve(load)
    return u


def spectrum(name, mesh):
    seconds, found = timed(
        lambda: fk.response(fk.Problem(SPACES[name](mesh), alpha=ALPHA, source=1), OMEGA)
    )
    plain, exact = timed(lambda: factorising_each(SPACES[name](mesh)))
    error = (np.linalg.norm(found.u - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()
    print(
        f"{len(OMEGA)} frequencies, {name} on {mesh.nelements:,} cells: {seconds:.2f} s, "
        f"{seconds / plain:.3f} of factorising each ({plain:.1f} s); distance {error:.0e}"
    )


def gaussian(x):
    return np.exp(-100 * ((x - 0.5) ** 2).sum(axis=0))


def as_two_fields(basis, alpha):
    """With v = ∂^(α/2) u, both fields have the order α/2."""
    space, size = fk.Continuous(basis), basis.N
    matrix = sparse.bmat([[None, -space.mass], [space.stiffness, None]])
    walls = basis.get_dofs().all()
    pair = fk.Operator([basis, basis], matrix, fixed=np.append(walls, walls + size))
    return fk.solve(fk.Problem(pair, alpha=alpha / 2, initial={0: gaussian, 1: 0}), 1).u[:, :size]


def wave(nodes):
    x = np.linspace(0, 1, nodes)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(x, x), skfem.ElementTriP1())

    def ours(alpha):
        problem = fk.Problem(fk.Continuous(basis, dirichlet=0), alpha=alpha, initial=gaussian)
        return fk.solve(problem, 1, progress=False)

    seconds, found = timed(lambda: ours(1.5))
    plain, other = timed(lambda: as_two_fields(basis, 1.5))
    error = np.linalg.norm(found.u - other) / np.linalg.norm(other)
    print(
        f"A Gaussian at α = 1.5 on {nodes}² nodes: {seconds:.2f} s, {seconds / plain:.3f} of two "
        f"fields ({plain:.1f} s); distance {error:.0e}"
    )
    for alpha in 1.9, 2:
        seconds, found = timed(lambda alpha=alpha: ours(alpha))
        print(f"  α = {alpha}: {seconds:.2f} s, {found.stats['nodes']} nodes")


if __name__ == "__main__":
    wave(13 if QUICK else 33)
    for name in SPACES:
        spectrum(name, unit_ball(2, 0.02))
