"""Large sparse spaces are solved without factorising them, and agree with a factorisation."""

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, jiggled
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.models import laplace

import skfem_fk as fk
from skfem_fk.linalg import Solver
from skfem_fk.linalg.backends import structure
from skfem_fk.linalg.backends.multilevel import cycle
from skfem_fk.linalg.stiffness.panels import PanelMatrix
from skfem_fk.spaces.discrete import constraints
from skfem_fk.spaces.space import discretisation


@pytest.fixture(autouse=True)
def small_meshes_count_as_large(monkeypatch):
    monkeypatch.setattr(cycle, "_LARGEST_COARSEST", 150)
    monkeypatch.setattr(constraints, "_LARGEST_PLANAR", 0)
    monkeypatch.setattr(structure, "_FEWEST_STEPS", 0)


def continuous(scale=1):
    basis = skfem.Basis(jiggled(box("tri", 14)), skfem.ElementTriP2())
    return fk.Operator(basis, scale * laplace.assemble(basis), basis.get_dofs(lambda x: x[0] == 0))


def triangles(degree=2, cells=10, **options):
    return fk.LDG(basis_on(jiggled(box("tri", cells)), degree), **options)


SPACES = {
    "triangles": lambda: triangles(dirichlet=0),
    "degree 1": lambda: triangles(1, 14, robin=(2, 0)),
    "degree 4": lambda: triangles(4, 7),
    "quadrilaterals": lambda: fk.LDG(basis_on(jiggled(box("quad", 10)), 2), dirichlet=0),
    "tetrahedra": lambda: fk.LDG(basis_on(jiggled(box("tet", 3)), 2), dirichlet=0),
    "hexahedra": lambda: fk.LDG(basis_on(jiggled(box("hex", 3)), 2)),
    "periodic": lambda: triangles(periodic=True),
    "drift": lambda: triangles(drift=(5, -2)),
    "jump": lambda: triangles(
        diffusivity=np.where(box("tri", 10).p[0, box("tri", 10).t].mean(axis=0) > 0.5, 1e4, 1),
        dirichlet={"top": 0},
    ),
    "tiny units": lambda: triangles(diffusivity=1e-45, dirichlet=0),
    "continuous": continuous,
    "complex": lambda: continuous(1 + 0.5j),
}


def check(system, shift, accuracy=1e-9):
    load = system.load(np.random.default_rng(0).normal(1, 1, system.quadrature.dx.shape))
    matrix = system.stiffness.matrix + system.quadrature.weighted_mass(shift)
    wanted, solver = splu(sparse.csc_matrix(matrix, dtype=complex)).solve(load), Solver(system)
    error = system.norm(solver.solve(shift, load, accuracy) - wanted)
    assert error < 3 * accuracy * system.norm(wanted)
    return solver.counts


@pytest.mark.parametrize("name", SPACES)
def test_few_cycles_solve_any_shift(name):
    system, unit = discretisation(SPACES[name]()).matrices, 1e-45 if name == "tiny units" else 1
    half = np.arange(len(system.quadrature.dx))[:, None] % 7 < 3 + 0 * system.quadrature.dx
    for shift in (3.0, 40 + 60j, 1e40, 2 + 1e4j * half):
        assert check(system, shift * unit)["solves"] < 70
    assert system.caches[0].inverses.hierarchy.levels
    assert not system.caches[0].inverses.factorises


def test_the_cycles_do_not_grow_with_the_mesh():
    coarse, fine = (
        check(discretisation(triangles(cells=cells, dirichlet=0)).matrices, 1.0)["solves"]
        for cells in (10, 30)
    )
    assert fine <= coarse + 2 <= 16


@pytest.mark.parametrize(("aspect", "stalls"), [(5, False), (300, True)])
def test_stretched_cells_are_factorised_only_if_the_cycle_stalls(aspect, stalls):
    mesh = jiggled(box("tri", 20)).scaled([aspect, 1])
    system = discretisation(fk.LDG(basis_on(mesh, 2), dirichlet={"left": 0})).matrices
    for shift in (1e-3, 2e-3):
        check(system, shift, 1e-7)
    assert system.caches[0].inverses.factorises == stalls


def test_block_rows_multiply_as_scipy_does():
    rng = np.random.default_rng(0)
    pattern = sparse.random(30, 30, 0.2, random_state=0) + sparse.identity(30)
    matrix = sparse.kron(pattern, rng.normal(size=(3, 3)), "csr").tobsr((3, 3))
    columns = rng.normal(size=(90, 4))
    assert np.allclose(PanelMatrix(matrix) @ columns, matrix @ columns)
