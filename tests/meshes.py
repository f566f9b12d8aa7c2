"""Meshes and bases for the tests."""

from itertools import permutations, product
from pathlib import Path

import numpy as np
import skfem

import skfem_fk as fk

DATA = Path(__file__).parent / "data"
SHAPES = {
    "line": (skfem.MeshLine1, fk.ElementLineLegendre, 1),
    "tri": (skfem.MeshTri1, fk.ElementTriDubiner, 2),
    "quad": (skfem.MeshQuad1, fk.ElementQuadLegendre, 2),
    "tet": (skfem.MeshTet1, fk.ElementTetDubiner, 3),
    "hex": (skfem.MeshHex1, fk.ElementHexLegendre, 3),
}


def box(shape, cells, stretch=0.0):
    """The unit box, with `cells` along each axis or one count per axis."""
    mesh, _, dim = SHAPES[shape]
    lines = [np.linspace(0, 1, count + 1) for count in np.broadcast_to(cells, dim)]
    return mesh.init_tensor(*(x + stretch * x * (1 - x) for x in lines))


def basis_on(mesh, degree):
    element = next(e for m, e, _ in SHAPES.values() if isinstance(mesh, m))(degree)
    beyond_tables = isinstance(mesh, skfem.MeshTet1) and degree > 3
    return skfem.Basis(mesh, element, quadrature=element.quadrature() if beyond_tables else None)


def interval(cells=8, degree=3, **options):
    return fk.LDG(basis_on(box("line", cells), degree), **options)


def jiggled(mesh, seed=0, amount=0.2):
    """Move the inner vertices at random, by a share of the spacing."""
    spacing = np.ptp(mesh.p[:, mesh.t], axis=1).min()
    noise = np.random.default_rng(seed).uniform(-amount, amount, mesh.p.shape) * spacing
    noise[:, mesh.boundary_nodes()] = 0
    return type(mesh)(mesh.p + noise, mesh.t)


def shuffled(mesh, seed=0):
    """Renumber vertices and cells, and turn or mirror every cell."""
    rng, corners = np.random.default_rng(seed), mesh.refdom.p
    if len(mesh.t) == mesh.dim() + 1:
        turns = list(permutations(range(len(mesh.t))))
    else:
        images = [
            np.abs(np.array(flips)[:, None] - corners[list(axes)])
            for axes in permutations(range(mesh.dim()))
            for flips in product((0, 1), repeat=mesh.dim())
        ]
        turns = [(image[:, :, None] == corners[:, None]).all(0).argmax(1) for image in images]
    cells = np.take_along_axis(mesh.t, rng.choice(turns, mesh.nelements).T, axis=0)
    order = rng.permutation(mesh.p.shape[1])
    cells = np.argsort(order)[cells[:, rng.permutation(mesh.nelements)]]
    return type(mesh)(np.ascontiguousarray(mesh.p[:, order]), np.ascontiguousarray(cells))


def as_operator(space):
    """The same matrix without its structure, which takes the sparse path."""
    return fk.Operator(space.basis, space.stiffness)


def sphere(level):
    """The unit sphere, from an octahedron whose edges are halved `level` times."""
    t = [[i, j, k] for i in (0, 3) for j in (1, 4) for k in (2, 5)]
    mesh = fk.MeshSurface(np.hstack([np.eye(3), -np.eye(3)]), np.transpose(t)).refined(level)
    return fk.MeshSurface(mesh.p / np.linalg.norm(mesh.p, axis=0), mesh.t)


def dendrite(level):
    """A trunk of length 1 from the root, and branches of the lengths 1 and 2."""
    p = np.transpose([[0, 0, 0], [1, 0, 0], [1.6, 0.8, 0], [1, -1.2, 1.6]])
    mesh = fk.MeshNetwork(p, [[0, 1, 3], [1, 2, 1]])
    mesh = mesh.with_subdomains({"trunk": [0], "short": [1], "long": [2]})
    mesh = mesh.with_boundaries({"root": lambda x: x[0] == 0})
    return mesh.with_boundaries({"fork": np.array([1])}).refined(level)
