"""Continuous elements, against plain scikit-fem, closed forms and LDG."""

import pickle

import meshio
import numpy as np
import pytest
import skfem
from references import fitted_order, invert, relaxation
from scipy.special import gamma
from skfem.helpers import dot, grad, mul

import skfem_fk as fk

ALPHA = 0.6
RAMP = gamma(1 + ALPHA)  # the derivative of t^α
SIDES = ("left", "right", "bottom", "top")


def square(cells=3, element=skfem.ElementTriP2):
    kind = skfem.MeshTri if element.refdom.nnodes == 3 else skfem.MeshQuad
    return skfem.Basis(kind.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2), element())


def line(cells=8, element=skfem.ElementLineP2):
    return skfem.Basis(skfem.MeshLine(np.linspace(0, 1, cells + 1)), element())


def run(space, times, method=None, tol=1e-8, **data):
    return fk.solve(fk.Problem(space, **{"alpha": ALPHA, **data}), times, method, tol=tol)


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (skfem.MeshLine().refined(2), skfem.ElementLineP2),
        (skfem.MeshTri().refined(1), skfem.ElementTriP3),
        (skfem.MeshTri2.init_circle(1), skfem.ElementTriP2),
        (skfem.MeshQuad().refined(1).morphed(lambda x: x[0] * (1 + x[1])), skfem.ElementQuadS2),
        (skfem.MeshTet(), skfem.ElementTetP2),
        (skfem.MeshHex(), skfem.ElementHex1),
    ],
)
def test_the_matrix_is_that_of_the_forms(mesh, element):
    basis, dim = skfem.Basis(mesh, element()), mesh.dim()

    def diffusivity(x):
        return (np.eye(dim) + 0.3)[:, :, None, None] * (2 + x[0] ** 2)

    def form(u, v, w):
        return (2 + w.x[0]) * (dot(mul(diffusivity(w.x), grad(u)), grad(v)) - dot(w.x, grad(u)) * v)

    options = {"drift": lambda x: x, "weight": lambda x: 2 + x[0], "robin": (3, 0)}
    space = fk.Continuous(basis, diffusivity=diffusivity, **options)
    walls = skfem.asm(lambda u, v, w: 3 * (2 + w.x[0]) * u * v, basis.boundary(intorder=7))
    assert abs(space.stiffness - skfem.asm(form, basis) - walls).max() < 1e-7
    assert abs(space.mass - skfem.asm(lambda u, v, w: (2 + w.x[0]) * u * v, basis)).max() < 1e-14


@pytest.mark.parametrize(("element", "degree"), [(skfem.ElementTriP1, 1), (skfem.ElementQuad2, 2)])
def test_orders_in_both_norms_with_a_periodic_axis(element, degree):
    decay, k = relaxation(ALPHA, 5 * np.pi**2, 0.1), np.pi

    def mode(x):
        return np.sin(2 * k * x[0] + 1) * np.sin(k * x[1])

    def slopes(x, t):
        along = 2 * np.cos(2 * k * x[0] + 1) * np.sin(k * x[1])
        return decay * k * along, decay * k * np.sin(2 * k * x[0] + 1) * np.cos(k * x[1])

    counts = [8, 12, 16]
    spaces = [fk.Continuous(square(n, element), periodic=(0,), dirichlet=0) for n in counts]
    found = [run(space, 0.1, initial=mode) for space in spaces]
    for gradient, order in (None, degree + 1), (slopes, degree):
        errors = [each.error(lambda x: decay * mode(x), gradient)[0] for each in found]
        assert fitted_order(counts, errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    ("method", "error"), [(None, 1e-6), (fk.L1(60), 3e-3), (fk.L2(60), 1e-4)], ids=repr
)
def test_all_walls_in_time_with_their_fluxes(method, error):
    """u = (1 + t^α) (x² + x y) lies in the space."""

    def exact(x, t):
        return (1 + t**ALPHA) * (x[0] ** 2 + x[0] * x[1])

    walls = {
        "dirichlet": {"left": exact, "top": exact},
        "neumann": {"bottom": lambda x, t: -(1 + t**ALPHA) * x[0]},
        "robin": {"right": (2, lambda x, t: (1 + t**ALPHA) * (2 + x[1]) + 2 * exact(x, t))},
    }
    data = {"initial": lambda x: exact(x, 0), "reaction": lambda u, x, t: exact(x, t) ** 2 - u**2}
    data["source"] = lambda x, t: RAMP * exact(x, 0) - 2 * (1 + t**ALPHA)
    solution = run(fk.Continuous(square(2), **walls), [0, 1], method, 1e-6, **data)
    assert solution.error(exact).max() < error
    for wall, flux in zip(SIDES, (0.5, -2.5, 0.5, -0.5)):
        assert np.allclose(solution.flux(wall), [flux, 2 * flux], atol=10 * error)


@pytest.mark.parametrize("forward", [False, True])
def test_the_flux_closes_the_balance_and_converges_fast(forward):
    def root(s):
        return s ** (ALPHA / 2)

    exact = invert(lambda s: root(s) / s * (1 - 2 / (1 + np.e ** root(s))), 0.2)
    counts, errors = [4, 8, 16], []
    for count in counts:
        space = fk.Continuous(line(count), dirichlet=0)
        errors.append(
            abs(run(space, 0.2, tol=1e-11, initial=1, forward=forward).flux("left")[0] - exact)
        )
    assert fitted_order(counts, errors) > 3.8

    space = fk.Continuous(square(), dirichlet={"left": 0, "top": 0}, robin={"right": (2, 0)})
    solution = run(space, [0.0999, 0.1, 0.1001], tol=1e-11, alpha=1, initial=1, forward=forward)
    loss = -np.diff(solution.integrate()[::2])[0] / 2e-4
    assert sum(solution.flux(wall)[1] for wall in SIDES) == pytest.approx(loss, rel=1e-6)


@pytest.mark.parametrize("value", [0, 2])
def test_a_varying_kappa_sees_the_true_initial_values(value):
    data = {"kappa": lambda x: 3 * np.cos(5 * x[0]), "initial": 1}
    modal = skfem.Basis(line(16).mesh, fk.ElementLineLegendre(6))
    reference, basis = run(fk.LDG(modal, dirichlet=value), 0.5, **data), line(16)
    space = fk.Continuous(basis, dirichlet=value)
    own = fk.Operator(basis, space.stiffness, basis.get_dofs(), values=value)
    for each, method in (space, None), (own, None), (own, fk.Adaptive()), (own, fk.L2(300)):
        solution = run(each, 0.5, method, **data)
        assert solution.integrate() == pytest.approx(reference.integrate(), rel=2e-5)
    assert run(space, 0.5, **data).flux("left") == pytest.approx(reference.flux("left"), rel=3e-5)


def test_the_fast_solvers_take_wall_values():
    """The source makes up for κ, so u stays as it is."""
    basis = square(28)
    space = fk.Continuous(basis, dirichlet=lambda x: 1 + x[1])
    data = {"kappa": lambda x: x[0], "initial": lambda x: 1 + x[1], "alpha": 1}
    solution = run(space, 1, source=lambda x: x[0] * (1 + x[1]), **data)
    assert solution.stats["factorisations"] < 5
    assert solution.error(lambda x: 1 + x[1])[0] < 1e-7
    assert solution.flux("top") == pytest.approx(-1, abs=1e-5)


def test_a_contour_takes_walls_that_follow_a_record():
    ramp = fk.Record([0, 0.3, 0.6], [0, 1, 0.2])
    walls = {"dirichlet": {"left": ramp}, "neumann": {"right": ramp}}
    modal = skfem.Basis(line().mesh, fk.ElementLineLegendre(5))
    spaces = fk.Continuous(line(32), **walls), fk.LDG(modal, **walls)
    found, reference = (run(each, [0.45, 1], fk.Contour(), kappa=lambda x: x[0]) for each in spaces)
    assert found.error(reference, gradient=True).max() < 2e-4
    assert np.allclose(found.flux("left"), reference.flux("left"), rtol=1e-6)


def test_aggregates_stand_in_for_a_large_factorisation(monkeypatch):
    monkeypatch.setattr("skfem_fk.linalg.backends.multilevel.aggregation._LARGEST_FACTORISED", 100)
    basis = skfem.Basis(
        skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 16)] * 3), skfem.ElementTetP1()
    )
    space = fk.Continuous(basis, dirichlet={"left": 0}, neumann={"right": 1})
    solution = run(space, 9, tol=1e-6, alpha=1)
    assert np.allclose(solution.u[0], basis.doflocs[0], atol=1e-5)
    (cache,) = space._discretisation.matrices.condensed.caches
    assert cache.inverses.hierarchy.coarsest.shape[0] < basis.N / 8


def test_smooth_data_on_tetrahedra_give_no_warning():
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 12)] * 3)
    space = fk.Continuous(skfem.Basis(mesh, skfem.ElementTetP2()))
    run(space, 0, initial=lambda x: np.cos(9 * x[0]) * np.cos(9 * x[1]))


def test_functionals_agree_with_ldg():
    options = {"drift": 1, "dirichlet": {"left": 0}, "robin": {"right": (2, 0)}}
    modal = skfem.Basis(line().mesh, fk.ElementLineLegendre(4))
    points, results = [[0.03, 0.5, 1]], []
    for space in fk.Continuous(line(32), **options), fk.LDG(modal, **options):
        paths = fk.PathFunctional(space, 1, lambda x: x[0])
        exits = paths.at_exit("left"), paths.at_exit("right")
        solutions = [paths.mean(3), paths.moment(2, 0.2), paths.first_passage(0.2, wall="left")]
        solutions += [each.probability() for each in exits] + [each.mean() for each in exits]
        laws = paths.cdf([0.1], 0.2, points), exits[0].cdf([0.1], points)
        results.append(np.vstack([*(each.probe(points) for each in solutions), *laws]))
    assert np.allclose(*results, rtol=1e-3, atol=2e-5)


def test_a_sphere_has_no_wall_at_its_centre():
    space = fk.Continuous(line(), weight=lambda r: r[0] ** 2, dirichlet=0)
    solution = run(space, 20, alpha=1, source=6)
    assert solution.error(lambda r: 1 - r[0] ** 2)[0] < 1e-7
    assert solution.flux("right") == pytest.approx(2)


def test_the_other_methods_of_a_space():
    basis = line(16)
    space, x = fk.Continuous(basis, drift=-2), basis.doflocs[0]
    assert np.allclose(space.equilibrium(), 2 * np.exp(-2 * x) / (1 - np.exp(-2)), atol=1e-4)
    assert np.allclose(space.gradient(x**2), [2 * x])
    held = fk.Continuous(basis, dirichlet={"left": 1})
    solution = run(held.with_form(fk.forms.mass, over="right"), 30, alpha=1)
    solution = pickle.loads(pickle.dumps(solution))
    assert np.allclose([solution.flux("left"), solution.flux("right")], [[-0.5], [0.5]])
    assert np.allclose(run(held, 30, alpha=1).flux("right"), 0)


@pytest.mark.parametrize("points", [None, [[0.3], [0.4]]])
def test_the_error_of_the_mesh(points):
    def mode(x):
        return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    def error(solution):
        if points:
            return abs(solution.probe(points)[0, 0] / (decay * mode(np.array(points))[0]) - 1)
        return solution.error(lambda x: decay * mode(x))[0] / (decay / 2)

    decay = relaxation(ALPHA, 2 * np.pi**2, 1)
    problem = fk.Problem(fk.Continuous(square(4), dirichlet=0), alpha=ALPHA, initial=mode)
    solution = fk.solve(problem, 1, points=points)
    assert 0.8 < solution.mesh_error()[0] / error(solution) < 3
    assert error(fk.solve(problem, 1, points=points, mesh_tol=1e-4)) < 1e-4


def test_an_unresolved_drift_names_ldg():
    fk.Continuous(line(8), drift=32, dirichlet=0)
    with pytest.warns(fk.AccuracyWarning, match=r"Péclet number is 2.*LDG"):
        fk.Continuous(line(8), drift=64, dirichlet=0)


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (skfem.MeshTri(), skfem.ElementTriP1),
        (skfem.MeshHex(), skfem.ElementHex1),
        (skfem.MeshTri(), skfem.ElementTriP3),
        (skfem.MeshTet(), skfem.ElementTetP2),
        (skfem.MeshQuad(), skfem.ElementQuad2),
    ],
)
def test_output_shares_its_points(mesh, element, tmp_path):
    basis = skfem.Basis(mesh.refined(), element())
    solution = run(fk.Continuous(basis), 0, initial=lambda x: x[0] + 2 * x[1])
    solution.save(tmp_path / "u.vtu", gradient=True, kappa=True)
    file = meshio.read(tmp_path / "u.vtu")
    assert len(file.points) == basis.N
    assert np.allclose(file.point_data["u"], file.points @ [1, 2, 0])
    assert np.allclose(file.point_data["gradient"], [1, 2, 0])
    if basis.mesh.nvertices == basis.N:
        again = skfem.Mesh.load(tmp_path / "u.vtu")
        assert type(again) is type(mesh) and np.allclose(again.p, basis.mesh.p)
        assert skfem.Basis(again, element()).dx.sum() == pytest.approx(1)
