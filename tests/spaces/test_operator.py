"""Scripts of scikit-fem, made fractional: values, masses, loads and components."""

import meshio
import numpy as np
import pytest
import skfem
from references import distance, mittag_leffler, relaxation
from scipy import sparse
from scipy.linalg import expm
from scipy.special import gamma, j0, jn_zeros
from skfem.helpers import div
from skfem.models import laplace, mass, unit_load, vector_laplace
from skfem.models.elasticity import linear_elasticity

import skfem_fk as fk
from skfem_fk import forms

ALPHA = 0.6
MESH = skfem.MeshTri().refined(1).with_defaults()
P2 = skfem.Basis(MESH, skfem.ElementTriP2())
VECTORS = P2.with_element(skfem.ElementVector(P2.elem))
PAIR = skfem.Basis(MESH, skfem.ElementTriP2() * skfem.ElementTriP1())
METHODS = [(None, 1e-7), (fk.Adaptive(), 1e-7), (fk.L2(80), 3e-4)]


def assembled(form, basis):
    return skfem.BilinearForm(form).assemble(basis)


def run(space, times, method=None, tol=1e-8, points=None, **data):
    problem = fk.Problem(space, **{"alpha": ALPHA, **data})
    return fk.solve(problem, times, method, tol=tol, points=points)


@pytest.mark.parametrize("weighing", [None, mass.assemble(P2)], ids=["plain", "matrix"])
def test_values_in_time(weighing):
    x, walls = P2.doflocs, P2.get_dofs()
    shape = x[0] ** 2 + x[1]
    options = {"values": lambda t: (1 + t**ALPHA) * shape, "mass": weighing}
    space = fk.Operator(P2, laplace.assemble(P2), walls, **options)

    def source(x, t):
        return gamma(1 + ALPHA) * (x[0] ** 2 + x[1]) - 2 * (1 + t**ALPHA)

    def reaction(u, x, t):
        return 30 * ((1 + t**ALPHA) ** 2 * (x[0] ** 2 + x[1]) ** 2 - u**2)

    data = {"initial": shape, "source": source, "reaction": reaction}
    solution = run(space, 1, tol=1e-5, points=[0.1, 0.2], **data)
    assert solution.probe([0.1, 0.2]) == pytest.approx(0.42, rel=1e-5)
    data |= {"source": None, "load": skfem.LinearForm(lambda v, w: source(w.x, w.t) * v)}
    *_, (_, last) = fk.steps(fk.Problem(space, alpha=ALPHA, **data), 1, fk.L2(30))
    assert distance(last, 2 * shape) < 1e-4


def test_a_value_that_jumps():
    """At α = 1 the free unknowns jump with it, so that the rows of M u do not."""
    K, M, walls = laplace.assemble(P2).toarray(), mass.assemble(P2).toarray(), P2.get_dofs().all()
    free = np.ix_(*[inside := P2.complement_dofs(walls)] * 2)
    start = np.linalg.solve(M[free], M[inside].sum(axis=1))
    exact = 1 - expm(-0.02 * np.linalg.solve(M[free], K[free])) @ start
    space = fk.Operator(P2, K, walls, values=lambda t: 1.0 * (t > 0.5))
    assert distance(run(space, 0.52, alpha=1).u[0, inside], exact) < 1e-7


def test_every_kind_of_load_gives_the_steady_state():
    K, walls = laplace.assemble(P2), P2.get_dofs("left")
    b = unit_load.assemble(P2) + unit_load.assemble(P2.boundary("right"))
    x = P2.project(lambda x: x[1] ** 2)
    exact = skfem.solve(*skfem.condense(K, b, x=x, D=walls))
    space = fk.Operator(P2, K, walls, mass=lambda x: 1 + x[0], values=x)
    for load in b, {"cells": unit_load, "right": unit_load}, lambda t: b:
        solution = run(space, 20, alpha=1, load=load)
        assert distance(solution.u[0], exact) < 1e-7


def test_a_form_as_a_load_follows_a_finer_mesh():
    space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)), dirichlet=0)
    form = skfem.LinearForm(lambda v, w: 1j * np.pi**2 * np.sin(np.pi * w.x[0]) * v)
    solution = fk.solve(fk.Problem(space, alpha=1, load=form), 9, mesh_tol=1e-5)
    assert solution.error(lambda x: 1j * np.sin(np.pi * x[0]))[0] < 1e-5


def test_an_axisymmetric_form():
    basis, (root,) = skfem.Basis(skfem.MeshLine().refined(5), skfem.ElementLineP2()), jn_zeros(0, 1)
    K = assembled(lambda u, v, w: w.x[0] * u.grad[0] * v.grad[0], basis)
    space = fk.Operator(basis, K, basis.get_dofs(lambda x: x[0] == 1), mass=lambda x: x[0])
    solution = run(space, [0, 0.3], initial=lambda x: j0(root * x[0]))
    assert solution.error(lambda x, t: relaxation(ALPHA, root**2, t) * j0(root * x[0])).max() < 1e-5
    assert run(space, 0, initial=lambda x: 1 - x[0]).average() == pytest.approx(1 / 3)
    assert space.mass.sum() == pytest.approx(0.5)


def test_a_periodic_mesh(tmp_path):
    mesh = skfem.MeshQuad1DG.init_tensor(np.linspace(0, 1, 17), np.linspace(0, 1, 3), periodic=[0])
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    space, decay = fk.Operator(basis, laplace.assemble(basis)), relaxation(ALPHA, 4 * np.pi**2, 1)
    solution = run(space, 1, initial=lambda x: np.sin(2 * np.pi * x[0]))
    solution.save(tmp_path / "u.npz")
    solution = fk.load_solution(tmp_path / "u.npz")
    assert solution.error(lambda x: decay * np.sin(2 * np.pi * x[0]))[0] < 1e-3 * decay
    assert solution.probe([0.25, 0.9]) == pytest.approx(decay, rel=1e-3)
    assert solution.integrate(over=lambda x: x[0] < 0.5) == pytest.approx(decay / np.pi, rel=1e-3)
    solution.save(tmp_path / "u.vtu")


@pytest.mark.parametrize(("method", "error"), METHODS, ids=repr)
def test_kelvin_voigt_creep(method, error, tmp_path):
    K, wall = linear_elasticity(2, 1).assemble(VECTORS), VECTORS.get_dofs("left")
    pull = skfem.LinearForm(lambda v, w: -v[1])
    elastic = skfem.solve(*skfem.condense(K, pull.assemble(VECTORS.boundary("right")), D=wall))
    solution = run(fk.Operator(VECTORS, K, wall, mass=3 * K), [1, 4], method, load={"right": pull})
    exact = [(1 - relaxation(ALPHA, 1 / 3, t)) * elastic for t in solution.t]
    assert distance(solution.u, exact) < error

    solution.save(tmp_path / "u.vtu")
    file = meshio.read(tmp_path / "u.vtu")
    along = [each.probe(file.points[:, :2].T)[-1] for each in solution]
    assert np.allclose(file.point_data["u"].T, [*along, 0 * along[0]])


@pytest.mark.parametrize(
    ("method", "tol"), [(None, 1e-10), (fk.Adaptive(), 1e-9), (fk.L1(20), 1e-9)]
)
def test_the_mixed_system_equals_ldg(method, tol):
    scalars = skfem.Basis(skfem.MeshQuad().refined(2), fk.ElementQuadLegendre(1))
    vectors = scalars.with_element(skfem.ElementVector(scalars.elem))
    u_pairs, p_pairs = fk.facet_pairs(scalars, True), fk.facet_pairs(vectors, True)
    B = skfem.asm(forms.divergence_volume, vectors, scalars)
    B += skfem.asm(forms.divergence_flux, p_pairs, u_pairs)
    G = skfem.asm(forms.gradient_volume, scalars, vectors)
    G += skfem.asm(forms.gradient_flux, u_pairs, p_pairs)
    basis = scalars.with_element(scalars.elem * vectors.elem)
    order = np.argsort(np.concatenate(basis.split_indices()))
    K = sparse.bmat([[None, B], [G, forms.flux_mass.assemble(vectors)]], "csr")[order][:, order]
    C = assembled(lambda u, p, v, q, w: u * v, basis)

    def start(x):
        return np.exp(np.sin(2 * np.pi * x[0]))

    ldg = fk.LDG(scalars, periodic=True)
    u, p = run(fk.Operator(basis, K, mass=C), 0.1, method, tol, kappa=2, initial={0: start, 1: 7})
    reference = run(ldg, 0.1, method, tol, kappa=2, initial=start).u
    assert distance(u.u, reference) < 1e-8
    assert distance(p[0].u, ldg.gradient(reference[0])[0]) < 1e-8


@pytest.mark.parametrize(("method", "error"), METHODS, ids=repr)
def test_stokes_flow_stays_free_of_divergence(method, error, tmp_path):
    basis = skfem.Basis(MESH, VECTORS.elem * skfem.ElementTriP1())
    K = assembled(
        lambda u, p, v, q, w: vector_laplace.form(u, v, w) - div(u) * q - div(v) * p, basis
    )
    C = assembled(lambda u, p, v, q, w: u[0] * v[0] + u[1] * v[1], basis)
    velocity, pressure = basis.split_indices()
    walls = np.intersect1d(basis.get_dofs().all(), velocity)
    with pytest.raises(ValueError, match="pressure"):
        fk.Operator(basis, K, walls, mass=C)
    fixed, lid = np.append(walls, pressure[0]), basis.zeros()
    lid[np.setdiff1d(basis.get_dofs("top").all("u^1^1"), basis.get_dofs({"left", "right"}))] = 1
    solution = run(fk.Operator(basis, K, fixed, mass=C, values=lid), 0.05, method)
    assert np.abs((K @ solution.u[0])[pressure]).max() < 1e-9

    def transform(z):
        system = skfem.condense(z**ALPHA * C + K, 0j * lid, x=lid / z, D=fixed)
        return np.linalg.solve(system[0].toarray(), system[1])

    # The trapezoidal rule on Weideman and Trefethen's parabola.
    w = 1 + 3j / 20 * np.arange(-20, 21)
    nodes = np.pi * 20 / 12 / 0.05 * w**2
    exact = sum(np.exp(0.05 * z) * transform(z) * z / each for z, each in zip(nodes, w))
    assert distance(np.delete(solution.u[0], fixed), exact.real * 3 / 20 / np.pi) < 10 * error
    solution.save(tmp_path / "u.vtu", kappa=True)
    arrays = meshio.read(tmp_path / "u.vtu").point_data
    assert arrays["u_0"].shape == (*arrays["u_1"].shape, 3)


@pytest.mark.parametrize(
    "rates", [[[0, -30], [30, 0]], [[-2, 0], [0, 1e4]]], ids=["spin", "growth"]
)
def test_a_contour_goes_round_the_spectrum_of_a_mass_matrix(rates):
    basis = skfem.Basis(skfem.MeshLine(), skfem.ElementLineP1())
    space = fk.Operator(basis, 5 * np.array(rates), mass=5 * np.eye(2))
    solution = run(space, 2, fk.Contour(), alpha=1, initial=np.array([1.0, 2]))
    assert distance(solution.u[0], expm(-2 * np.array(rates)) @ [1, 2]) < 1e-7


@pytest.mark.parametrize("is_matrix", [False, True])
@pytest.mark.parametrize(("method", "error"), METHODS, ids=repr)
def test_data_by_component(method, error, is_matrix):
    K = assembled(lambda a, b, u, v, w: laplace.form(a, u, w) + 2 * laplace.form(b, v, w), PAIR)
    C = assembled(lambda a, b, u, v, w: a * u + b * v, PAIR) if is_matrix else None
    data = {"kappa": (1, 0.5), "initial": (fk.Delta([0.3, 0.4]), lambda x: x[0]), "source": (0, 2)}
    both = run(fk.Operator(PAIR, K, mass=C), 0.3, method, **data | {"source": {1: 2}})
    for n, basis in enumerate(PAIR.split_bases()):
        space = fk.Operator(basis, (n + 1) * laplace.assemble(basis))
        alone = run(space, 0.3, **{name: pair[n] for name, pair in data.items()})
        assert both[n].error(alone)[0] < error


def test_a_reaction_gets_one_row_for_each_component():
    space = fk.Operator(VECTORS, vector_laplace.assemble(VECTORS))
    data = {"initial": lambda x: [1, 0], "reaction": lambda u, x, t: (-u[1], u[0])}
    first, second = run(space, 1, tol=1e-6, **data)
    turned = first.average() + 1j * second.average()
    assert turned == pytest.approx(mittag_leffler(ALPHA, 1j), rel=1e-6)


def test_raviart_thomas_elements(tmp_path):
    basis = skfem.Basis(MESH.refined(2), skfem.ElementTriRT0() * skfem.ElementTriP0())
    K = assembled(lambda p, u, q, v, w: (p * q).sum(axis=0) + u * div(q) - div(p) * v, basis)
    space = fk.Operator(basis, K, mass=assembled(lambda p, u, q, v, w: u * v, basis))
    solution = run(space, 1, initial={1: lambda x: np.sin(np.pi * x).prod(axis=0)})
    exact = relaxation(ALPHA, 2 * np.pi**2, 1) * 4 / np.pi**2
    assert solution[1].integrate() == pytest.approx(exact, rel=0.01)
    solution.save(tmp_path / "u.vtu")


def test_paths_on_components():
    space = fk.Operator(VECTORS, vector_laplace.assemble(VECTORS))
    paths = fk.PathFunctional(space, ALPHA, {0: 1, 1: 3})
    assert [each.average()[0] for each in paths.mean(2)] == pytest.approx([2, 6])
    law = paths.cdf([4], 2, start={0: 1, 1: fk.Delta([0.5, 0.5], mass=3)}, tol=1e-2)
    assert law == pytest.approx(0.25, abs=1e-2)
