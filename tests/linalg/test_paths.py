"""Both paths, held against a plain sparse solve with the full assembly."""

import sys

import numpy as np
import pytest
import skfem
from meshes import as_operator, basis_on, box, interval, jiggled, shuffled
from references import distance, relaxation
from scipy.sparse.linalg import splu
from skfem.models import laplace

import skfem_fk as fk
from skfem_fk.linalg import Solver
from skfem_fk.spaces.scheme.assembly import Assembly
from skfem_fk.spaces.space import discretisation

GRADED = np.concatenate([[0], np.geomspace(1e-8, 1, 20)])
EVEN = np.linspace(0, 1, 5)
SYMMETRIC = {"SymmetricMode": True}
SPACES = {
    "line": lambda: interval(periodic=True),
    "long line": lambda: interval(300, 1, sigma=0.7, diffusivity=lambda x: 1 + x[0], periodic=True),
    "line with drift": lambda: interval(drift=lambda x: 30 * x[0], robin={"right": (2, 0)}),
    "fft": lambda: fk.LDG(basis_on(shuffled(box("quad", (40, 41))), 1), (0.8, 0), True),
    "fft and walls": lambda: fk.LDG(basis_on(box("quad", (3, 42)), 2), periodic=(1,), dirichlet=0),
    "fft with drift": lambda: fk.LDG(basis_on(box("quad", 6), 2), periodic=True, drift=(5, -2)),
    "fft and band": lambda: fk.LDG(basis_on(box("quad", (40, 3)), 1), periodic=(0,), drift=(0, 2)),
    "graded": lambda: fk.LDG(basis_on(skfem.MeshQuad.init_tensor(GRADED, EVEN), 2), dirichlet=0),
    "hexahedra": lambda: fk.LDG(
        basis_on(shuffled(box("hex", (2, 3, 4), 0.5)), 1),
        (1, 0, 0.3),
        (1,),
        diffusivity=(1, 2, lambda x: 1 + x[2]),
        dirichlet={"left": 0},
        robin={"back": (3, 0)},
    ),
    "sum factorisation": lambda: fk.LDG(basis_on(shuffled(box("quad", (2, 1))), 11)),
}
OTHERS = {
    "triangles": lambda: fk.LDG(basis_on(box("tri", 10), 2), periodic=True),
    "distorted": lambda: fk.LDG(basis_on(jiggled(box("quad", 12)), 2), drift=(3, 1)),
    "two graded axes": lambda: fk.LDG(
        basis_on(skfem.MeshQuad.init_tensor(GRADED, GRADED), 1), dirichlet=0
    ),
    "not separable": lambda: fk.LDG(basis_on(box("quad", 4), 1), diffusivity=lambda x: 1 + x[0]),
    "half a side": lambda: fk.LDG(
        basis_on(box("quad", 4).with_boundaries({"gap": lambda x: (x[0] == 0) & (x[1] < 0.5)}), 1),
        dirichlet={"gap": 0},
    ),
    "l-shape": lambda: fk.LDG(basis_on(box("quad", 4).remove_elements(np.array([0])), 1)),
}


@pytest.mark.parametrize("name", [*SPACES, *OTHERS])
def test_shifted_solves(name):
    space, rng = {**SPACES, **OTHERS}[name](), np.random.default_rng(0)
    basis, system = space.basis, discretisation(space).matrices
    assert system.path == ("tensor" if name in SPACES else "sparse")
    assert abs(space.mass - fk.forms.mass.assemble(basis)).max() < 1e-14
    wave = np.cos(5 * basis.global_coordinates()[0])
    for adjoint in (False, True):
        solver = Solver(system.adjoint() if adjoint else system)
        stiffness = space.stiffness.T if adjoint else space.stiffness
        for shift in (30.0, -5 + 20j, 30 + wave, 1j + 2000 * (wave > 0)):
            weighted = skfem.BilinearForm(fk.forms.mass, dtype=complex).assemble(
                basis, weight=shift
            )
            factors = splu(
                (weighted + stiffness).tocsc(), "MMD_AT_PLUS_A", 1e-3, 1, options=SYMMETRIC
            )
            for values in (rng.normal(size=wave.shape), np.exp(1j * wave)):
                load = system.load(values)
                wanted = factors.solve(load + 0j)
                assert system.norm(solver.solve(shift, load, 1e-12) - wanted) < 1e-8 * system.norm(
                    wanted
                )


def test_sum_factorisation_on_hexahedra():
    space = fk.LDG(basis_on(shuffled(box("hex", (2, 1, 1))), 4))
    u = np.random.default_rng(0).normal(size=space.basis.N)
    assert discretisation(space).matrices.quadrature.factors
    assert np.allclose(discretisation(space).matrices.sample(u), space.basis.interpolate(u))
    assert np.allclose(
        discretisation(space).matrices.project(discretisation(space).matrices.sample(u)), u
    )


def test_tensor_path_assembles_only_along_axes(monkeypatch):
    stiffness = Assembly.stiffness.func
    dimensions = []
    spy = property(lambda self: dimensions.append(self.medium.cells.dim) or stiffness(self))
    monkeypatch.setattr(Assembly, "stiffness", spy)
    space = fk.LDG(basis_on(box("hex", 3), 1), dirichlet={"top": lambda x, t: t * x[0]})
    solution = fk.solve(fk.Problem(space, alpha=0.5, kappa=lambda x: x[1]), 1, fk.L1(20))
    space.gradient(solution.u[0], 1)
    assert set(dimensions) == {1}
    assert solution.stats == {
        "method": "L1",
        "path": "tensor",
        "steps": 20,
        "solves": 20,
        "factorisations": 0,
        "unknowns": 216,
    }


def test_strong_grading_costs_no_accuracy():
    x = np.unique([*GRADED / 8, *np.linspace(0, 1, 9)])
    space = fk.LDG(basis_on(skfem.MeshQuad.init_tensor(x, EVEN), 6), dirichlet={"left": 0})
    problem = fk.Problem(space, alpha=0.5, initial=lambda x: np.sin(np.pi * x[0] / 2))
    factor = relaxation(0.5, np.pi**2 / 4, 1)
    assert fk.solve(problem, 1, tol=1e-10).error(lambda x: factor * np.sin(np.pi * x[0] / 2)) < 1e-9


@pytest.mark.parametrize("moving", [False, True])
def test_sparse_path_rarely_factorises(moving):
    def source(x, t):
        return 50 * np.exp(
            -200
            * ((x[0] - 0.5 - 0.3 * np.cos(9 * t)) ** 2 + (x[1] - 0.5 - 0.3 * np.sin(9 * t)) ** 2)
        )

    space, times = fk.LDG(basis_on(box("quad", 16), 2), periodic=True), [1e-5, 0.1, 1]
    data = {
        "alpha": 0.5,
        "kappa": lambda x: np.cos(2 * np.pi * x[0]),
        "source": source if moving else None,
    }
    data["initial"] = lambda x: np.exp(np.sin(2 * np.pi * x[1]) * np.cos(2 * np.pi * x[0]))
    tensor, general = (
        fk.solve(fk.Problem(s, **data), times, fk.L1(500)) for s in (space, as_operator(space))
    )
    assert distance(general.u, tensor.u) < 1e-8
    assert general.stats["factorisations"] <= 5  # the shift falls by a factor of 4⁴
    assert general.stats["solves"] < (5000 if moving else 160)


@pytest.mark.parametrize(
    "name", ["line", "long line", "fft", "fft with drift", "triangles", "sum factorisation"]
)
@pytest.mark.parametrize("method", [fk.L1(20), fk.Contour()])
@pytest.mark.parametrize("forward", [False, True])
def test_a_very_large_time_keeps_the_mean(name, method, forward):
    space = {**SPACES, **OTHERS}[name]()
    problem = fk.Problem(
        space, alpha=0.9, initial=lambda x: 2 + np.cos(2 * np.pi * x[0]), forward=forward
    )
    assert fk.solve(problem, 1e30, method, tol=1e-9).error(2.0) < 1e-8


def test_each_part_of_a_split_domain_keeps_its_own_mean():
    mesh = box("tri", (5, 2)).remove_elements(lambda x: abs(x[0] - 0.5) < 0.1)
    problem = fk.Problem(fk.LDG(basis_on(mesh, 1)), alpha=0.9, initial=lambda x: x[0])
    assert fk.solve(problem, 1e30, fk.L1(10)).error(lambda x: np.where(x[0] < 0.5, 0.2, 0.8)) < 1e-9


def test_cholmod_and_superlu_agree(monkeypatch):
    cholmod = pytest.importorskip("cvxopt.cholmod")
    calls, numeric = [], cholmod.numeric
    monkeypatch.setattr(cholmod, "numeric", lambda *each: calls.append(numeric(*each)))
    basis = skfem.Basis(box("tri", 101), skfem.ElementTriP1())  # it has no coarser space

    def solve():
        space = fk.Operator(basis, laplace.assemble(basis), basis.get_dofs())
        return fk.solve(fk.Problem(space, alpha=0.5, initial=lambda x: x[0] * x[1]), 1, tol=1e-8)

    fast = solve()
    monkeypatch.setitem(sys.modules, "cvxopt", None)
    assert distance(solve().u, fast.u) < 1e-8
    assert len(calls) == fast.stats["factorisations"] > 0
