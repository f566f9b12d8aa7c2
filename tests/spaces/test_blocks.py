"""Systems as the examples of scikit-fem write them: blocks, skeletons and vector elements."""

import numpy as np
import pytest
import skfem
from meshes import box
from scipy.sparse.linalg import spsolve
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP2, ElementVector
from skfem.helpers import dot, grad
from skfem.models import laplace, mass
from skfem.models.general import divergence
from skfem.models.poisson import vector_laplace

import skfem_fk as fk

MESH = box("tri", 4).with_defaults()
inner = BilinearForm(lambda u, v, w: dot(u, v))


@pytest.mark.parametrize("join", [list, lambda bases: bases[0] * bases[1]])
def test_stokes_flow_in_the_ordering_of_bmat(join, tmp_path):
    velocity = Basis(MESH, ElementVector(ElementTriP2()))
    pressure = velocity.with_element(ElementTriP1())
    B = divergence.assemble(velocity, pressure)
    K = skfem.bmat([[vector_laplace.assemble(velocity), -B.T], [-B, None]], "csr")
    C = skfem.bmat([[inner.assemble(velocity), None], [None, 0 * mass.assemble(pressure)]], "csr")
    fixed = np.append(velocity.get_dofs(), velocity.N)
    start = np.append(velocity.project(lambda x: np.array([x[1], x[0] ** 2])), pressure.zeros())
    start[fixed] = 0
    space = fk.Operator(join([velocity, pressure]), K, fixed, mass=C)
    solution = fk.solve(fk.Problem(space, alpha=1, initial=start), 0.1, fk.L1(1))
    expected = skfem.solve(*skfem.condense(C / 0.1 + K, C @ start / 0.1, D=fixed))
    solution.save(tmp_path / "u.npz")
    solution.save(tmp_path / "u.vtu")
    x = np.array([[0.3], [0.6]])
    for each in solution, fk.load_solution(tmp_path / "u.npz"):
        assert each.u[0] == pytest.approx(expected, abs=1e-10)
        assert each[1].probe(x)[0] == pytest.approx(pressure.probes(x) @ expected[velocity.N :])
        flow = velocity.probes(x) @ expected[: velocity.N]
        assert each[0].probe(x).ravel() == pytest.approx(flow)


def test_blocks_with_their_own_quadrature_and_data():
    bases = [Basis(MESH, ElementTriP1()), Basis(box("tri", 4), ElementTriP2() * ElementTriP1())]
    space = fk.Operator(bases, np.zeros((sum(each.N for each in bases),) * 2))
    load = skfem.LinearForm(lambda a, b, c, w: 2 * c)
    problem = fk.Problem(space, alpha=1, initial={1: lambda x: x[0] ** 2}, source={0: 3}, load=load)
    first, second = np.split(fk.solve(problem, 1).u[0], [bases[0].N])
    assert first == pytest.approx(3 * bases[0].ones(), abs=1e-5)
    assert second == pytest.approx(bases[1].project(lambda x: (x[0] ** 2, 2 + 0 * x[0])), abs=1e-5)


def test_blocks_that_do_not_fit_are_refused():
    basis = Basis(MESH, ElementTriP1())
    with pytest.raises(ValueError, match=r"basis\[1\] is on another mesh"):
        fk.Operator([basis, Basis(box("tri", 3), ElementTriP1())], np.eye(41))
    with pytest.raises(ValueError, match="joined by @"):
        fk.Operator(basis @ basis, np.eye(25))


def test_fixed_as_a_dict():
    basis = Basis(MESH, ElementTriP2())
    fixed, x = {name: basis.get_dofs(name) for name in ("left", "right")}, basis.doflocs[0]
    space = fk.Operator(basis, laplace.assemble(basis), fixed, values=x)
    assert fk.solve(fk.Problem(space, alpha=1), 9).u[0] == pytest.approx(x, abs=1e-5)


def hybrid_matrices():
    element = skfem.ElementTriDG(ElementTriP1()) * skfem.ElementTriSkeletonP1()
    basis = Basis(box("tri", 8), element)

    @BilinearForm
    def on_facets(u, trace, v, test, w):
        normal = w.n * (-1) ** w.idx[0] if w.get("idx") else w.n
        fluxes = dot(grad(u), normal) * (test - v) + dot(grad(v), normal) * (trace - u)
        return fluxes + 10 / w.h * (u - trace) * (v - test)

    K = BilinearForm(lambda u, trace, v, test, w: dot(grad(u), grad(v))).assemble(basis)
    for side in (0, 1):
        K += on_facets.assemble(
            skfem.InteriorFacetBasis(basis.mesh, element, side=side), idx=(side,)
        )
    K += on_facets.assemble(basis.boundary())
    return basis, K, BilinearForm(lambda u, trace, v, test, w: u * v).assemble(basis)


def test_a_hybrid_method(tmp_path):
    def mode(x):
        return np.sin(np.pi * x).prod(axis=0)

    basis, K, C = hybrid_matrices()
    problem = fk.Problem(
        fk.Operator(basis, K, basis.get_dofs(), mass=C), alpha=1, initial={0: mode}
    )
    solution = fk.solve(problem, 0.05)
    assert solution[0].error(lambda x, t: np.exp(-2 * np.pi**2 * t) * mode(x)) < 5e-3
    stepped = fk.solve(problem, [0, 0.05], fk.L1(1)).u
    free = basis.complement_dofs(basis.get_dofs())
    step = spsolve((C / 0.05 + K)[free][:, free].tocsc(), (C @ stepped[0] / 0.05)[free])
    assert stepped[1, free] == pytest.approx(step, abs=1e-10)
    solution.save(tmp_path / "u.vtu")
    solution.save(tmp_path / "u.npz")
    assert np.array_equal(fk.load_solution(tmp_path / "u.npz")[1].u, solution[1].u)
    with pytest.raises(TypeError, match="only on facets"):
        solution[1].probe([0.3, 0.4])
    with pytest.raises(ValueError, match=r"skeleton element.*mass="):
        fk.Operator(basis, K)
    with pytest.raises(ValueError, match="over the cells only"):
        fk.Operator(basis, K, mass=np.eye(basis.N))


VECTOR_FIELDS = [
    (ElementVector(ElementTriP1()), lambda x: np.array([x[1], 2 * x[0] + x[1]])),
    (skfem.ElementTriRT1(), lambda x: np.array([1 + x[0], x[1]])),
    (skfem.ElementTriN1(), lambda x: np.array([1 - x[1], x[0]])),
]


@pytest.mark.parametrize(("element", "field"), VECTOR_FIELDS)
def test_vector_fields_are_read_whole(element, field, tmp_path):
    def solved(mesh):
        basis = Basis(mesh, element)
        problem = fk.Problem(fk.Operator(basis, inner.assemble(basis)), alpha=1, initial=field)
        return fk.solve(problem, [0, 1], tol=1e-9)

    solved(MESH).save(tmp_path / "u.npz")
    x, decay = np.random.default_rng(0).random((2, 3, 4)), np.exp([0, -1])
    for solution in solved(MESH), fk.load_solution(tmp_path / "u.npz"):
        assert solution.probe(x) == pytest.approx(np.multiply.outer(decay, field(x)))
        assert solution.average() == pytest.approx(np.outer(decay, field(np.array([0.5, 0.5]))))
        assert solution.error(lambda x, t: np.exp(-t) * field(x) + [[[3]], [[4]]]) == pytest.approx(
            [5, 5]
        )
        assert solution.error(solved(box("tri", 3))).max() < 1e-8
        solution.save(tmp_path / "u.vtu", kappa=True)


def test_the_gradient_of_a_vector_field():
    (element, field), (edges, _) = VECTOR_FIELDS[::2]
    basis = Basis(MESH, element)
    solution = fk.solve(fk.Problem(fk.Operator(basis, np.eye(basis.N)), alpha=1, initial=field), 0)
    assert solution.error(field, lambda x: [[0, 1], [2, 1]]) < 1e-12
    assert solution.error(field, lambda x: [[0, 2], [1, 1]]) == pytest.approx(np.sqrt(2))
    with pytest.raises(ValueError, match="other components"):
        solution.error(solution[0])
    basis = Basis(MESH, edges)
    solution = fk.solve(fk.Problem(fk.Operator(basis, np.eye(basis.N)), alpha=1), 0)
    with pytest.raises(TypeError, match="gradient is not defined for ElementTriN1"):
        solution.error(0, 0)
    with pytest.raises(TypeError, match="values from probe"):
        solution.plot()


@pytest.mark.parametrize("kind", [skfem.MeshTri1DG, skfem.MeshQuad1DG])
def test_probes_wrap_on_the_periodic_meshes_of_scikit_fem(kind):
    mesh = kind.init_tensor(np.linspace(1, 3, 9), np.linspace(0, 1, 3), periodic=[0])
    basis = Basis(mesh, ElementTriP2() if kind is skfem.MeshTri1DG else skfem.ElementQuad2())
    space = fk.Operator(basis, laplace.assemble(basis))
    solution = fk.solve(fk.Problem(space, alpha=1, initial=lambda x: np.sin(np.pi * x[0])), 0)
    x = np.array([-0.7, 1.3, 5.3])
    assert solution.probe([x, 0.4 + 0 * x])[0] == pytest.approx(np.sin(np.pi * x), abs=5e-3)
    with pytest.raises(ValueError, match="outside the mesh"):
        solution.probe([2, 1.5])
