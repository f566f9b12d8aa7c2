"""Random sums of terms, each with a dense solution that shares no code with the package.

The reference integrates along a path that keeps far from every pole, at whatever cost.
"""

from dataclasses import dataclass, field

import numpy as np
import skfem
from meshes import basis_on, box
from skfem.helpers import dot, grad

import skfem_fk as fk


@dataclass
class Case:
    """A problem, and the same as dense matrices on its `free` unknowns."""

    space: object
    free: np.ndarray
    times: np.ndarray
    options: dict = field(default_factory=dict)
    matrices: dict = field(default_factory=dict)
    load: np.ndarray = None
    signal: object = None  # the transform of the load's factor in time

    @property
    def problem(self):
        return fk.Problem(self.space, **self.options)

    def dense(self, matrix):
        return matrix.toarray()[np.ix_(self.free, self.free)]

    def left_side(self, z):
        symbols = [(_symbol(key, z), matrix) for key, matrix in self.matrices.items()]
        return self.dense(self.space.stiffness) + sum(s[:, None, None] * a for s, a in symbols)

    def transform(self, z):
        start, velocity = (self.options.get(key, 0 * self.load) for key in ("initial", "velocity"))
        right = np.outer(self.signal(z), self.load[self.free])
        for key, matrix in self.matrices.items():
            right += np.outer(_symbol(key, z) / z, matrix @ start[self.free])
            if _order(key) > 1:
                right += np.outer(_symbol(key, z) / z**2, matrix @ velocity[self.free])
        return np.linalg.solve(self.left_side(z), right[..., None])[..., 0]

    def exact(self):
        u = np.zeros((len(self.times), self.space.basis.N))
        for row, t in zip(u, self.times):
            z, weights = self._path(t)
            row[self.free] = ((weights * np.exp(z * t)) @ self.transform(z)).imag / np.pi
        return u

    def errors(self, u):
        """The relative L² error at each time."""
        exact, mass = self.exact(), self.space.mass
        gap, size = (np.sqrt(np.abs((v.conj() * (v @ mass)).sum(1))) for v in (u - exact, exact))
        return gap / size

    def _path(self, t):
        """Up from 2 / t, and then off to the left: below the rays with poles, or above them all."""
        order = max(1, *map(_order, self.matrices))
        height, angle = 60.0, np.pi / 4 + np.pi / (2 * order)
        if order == 2:
            ratios = [self.dense(self.space.stiffness), *self.matrices.values()]
            gains = [np.linalg.norm(np.linalg.solve(self.matrices[2], a), 2) for a in ratios]
            powers = [0, *map(_order, self.matrices)]
            while sum(gain * height ** (a - 2) for gain, a in zip(gains, powers)) > 1.9:
                height *= 1.2
            height, angle = height + 4 / t, np.pi
        length = -38 / (t * np.cos(angle))
        pieces = [(2 / t, 1j * height), (2 / t + 1j * height, length * np.exp(1j * angle))]
        x, w = np.polynomial.legendre.leggauss(16)
        nodes, weights = [], []
        for start, span in pieces:
            count = int(abs(span) * t / 3) + 1
            nodes.append(start + span * (np.arange(count)[:, None] + (x + 1) / 2).ravel() / count)
            weights.append(np.tile(w / 2, count) * span / count)
        return np.concatenate(nodes), np.concatenate(weights)


def random_case(seed):
    rng = np.random.default_rng(seed)
    space, free = _random_space(rng)
    case = Case(space, free, np.sort(10 ** rng.uniform(-2, 0.5, rng.integers(1, 4))))
    top = rng.choice([2, 2, 1.9, 1.7, 1.5, 1.2, 1, 0.7]).item()
    lower = [0.1, 0.3, 0.5, 0.6, fk.Tempered(0.5, 2), fk.MultiTerm([0.3, 0.8], [1, 2])]
    lower += [order for order in (1, 1.15) if order < top]
    keys = [top, *(lower[k] for k in rng.choice(len(lower), rng.integers(0, 3), replace=False))]
    case.options["terms"] = {}
    for key in keys:
        is_mild = key == top or (top == 2 and _order(key) > 0.6)  # or the path gets too long
        given, matrix = _random_coefficient(rng, space, rng.integers(3 if is_mild else 6))
        case.options["terms"][key], case.matrices[key] = given, case.dense(matrix)

    def vector():
        u = np.zeros(space.basis.N)
        smooth = space.basis.project(lambda x: np.sin(3 * x[0]))
        rough = 3 * smooth + rng.uniform(-1, 1, len(u))
        u[free] = (rough if rng.random() < 0.5 else smooth)[free]
        return u

    case.options["initial"] = vector()
    if top > 1 and rng.random() < 0.5:
        case.options["velocity"] = 5 * vector()
    shape = skfem.LinearForm(lambda v, w: (10 + 20 * w.x[0]) * v).assemble(space.basis)
    source, case.signal = [
        (None, lambda z: 0 * z),
        (lambda x: 10 + 20 * x[0], lambda z: 1 / z),
        (lambda x, t: (10 + 20 * x[0]) * np.exp(-2 * t), lambda z: 1 / (z + 2)),
        (fk.Record([0, 4], [0, 4], lambda x: 10 + 20 * x[0]), lambda z: z**-2),
    ][rng.choice([0, 0, 1, 2, 3])]
    case.options["source"], case.load = source, shape
    return case


def _random_space(rng):
    shape = rng.choice(["line", "line", "quad", "tri"])
    mesh = box(shape, 6 if shape == "line" else 2, stretch=rng.choice([0, 0.3]))
    options = {"diffusivity": rng.choice([0.1, 1])}
    if rng.random() < 0.25:
        options["drift"] = [options["diffusivity"] * rng.uniform(-2, 2)] * mesh.dim()
    walls = [{"dirichlet": 0}, {"neumann": 0}, {"robin": (2, 0)}][rng.integers(3)]
    if rng.random() < 0.5:
        space = fk.LDG(basis_on(mesh, 2 if shape == "line" else 1), **options, **walls)
        return space, np.arange(space.basis.N)
    elements = {"line": skfem.ElementLineP2, "quad": skfem.ElementQuad2, "tri": skfem.ElementTriP2}
    basis = skfem.Basis(mesh, elements[shape](), intorder=6)
    fixed = basis.get_dofs().all() if "dirichlet" in walls else []
    return fk.Continuous(basis, **options, **walls), np.setdiff1d(np.arange(basis.N), fixed)


def _random_coefficient(rng, space, kind):
    """A coefficient as the user gives it, and its matrix. The first three kinds are regular."""
    size, basis = 10 ** rng.uniform(-0.5, 0.5), space.basis

    def weighted(density):
        return skfem.BilinearForm(lambda u, v, w: density(w.x) * u * v).assemble(basis)

    def slope(x):
        return size * (1 + 3 * x[0])

    def half(x):
        return size * (x[0] > np.unique(basis.mesh.p[0])[1])

    gradients = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))).assemble(basis)
    drifts = abs(space.stiffness - space.stiffness.T).max() > 1e-9
    viscous = 0.05 * size * (gradients if drifts else space.stiffness)
    return [
        (size, size * space.mass),
        (slope, weighted(slope)),
        (weighted(slope), weighted(slope)),
        (half, weighted(half)),
        (0.05 * size * gradients, 0.05 * size * gradients),
        (viscous, viscous),
    ][kind]


def _order(key):
    return 1 if isinstance(key, fk.Memory) else key


def _symbol(key, z):
    return key.symbol(z) if isinstance(key, fk.Memory) else z**key
