"""Forms that read u, and coefficients that depend on u or t."""

import pickle

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, jiggled
from references import distance, fitted_order, mittag_leffler, relaxation
from scipy.integrate import quad
from scipy.special import gamma
from skfem.helpers import dot, grad

import skfem_fk as fk

ALPHA = 0.6
KINDS = pytest.mark.parametrize("kind", [fk.LDG, fk.Continuous])
LAGRANGE = {"line": skfem.ElementLineP2, "tri": skfem.ElementTriP2, "quad": skfem.ElementQuad2}


def space(kind, mesh, shape="line", **options):
    mesh = box(shape, mesh) if isinstance(mesh, int) else mesh
    basis = basis_on(mesh, 2) if kind is fk.LDG else skfem.Basis(mesh, LAGRANGE[shape]())
    return kind(basis, **options)


def line(start, end, cells):
    return skfem.MeshLine(np.linspace(start, end, cells + 1))


def parabola(t_squared=0):
    """Return the data of u = (1 + t^α + c t²) x² with D = 1 + u, and u itself."""

    def amplitude(t):
        return 1 + t**ALPHA + t_squared * t**2

    def source(x, t):
        rate = gamma(1 + ALPHA) + t_squared * 2 * t ** (2 - ALPHA) / gamma(3 - ALPHA)
        return (rate - 6 * amplitude(t) ** 2) * x[0] ** 2 - 2 * amplitude(t)

    def exact(x, t):
        return amplitude(t) * x[0] ** 2

    options = {"diffusivity": lambda u, x, t: 1 + u, "dirichlet": {"right": exact}}
    return options, {"alpha": ALPHA, "initial": lambda x: exact(x, 0), "source": source}, exact


@pytest.mark.parametrize(
    ("kind", "element"),
    [(fk.LDG, fk.ElementLineLegendre(4)), (fk.Continuous, skfem.ElementLineP2())],
)
def test_a_diffusivity_that_depends_on_u(kind, element, tmp_path):
    options, data, exact = parabola()
    basis = skfem.Basis(box("line", 2), element, intorder=8)
    solution = fk.solve(fk.Problem(kind(basis, **options), **data), 1)
    assert solution.error(exact, lambda x, t: 4 * x) < 1e-6 * solution.error(0)
    assert solution.flux("right") == pytest.approx([-12], rel=1e-6)
    solution.save(tmp_path / "u.npz")
    solution.save(tmp_path / "u.vtu", gradient=True)
    assert fk.load_solution(tmp_path / "u.npz").flux("right") == pytest.approx([-12], rel=1e-6)


@pytest.mark.parametrize(("method", "order"), [(fk.L1, 1.4), (fk.L2, 2.4)])
def test_orders_in_time(method, order):
    options, data, exact = parabola(t_squared=1)
    basis, counts = skfem.Basis(box("tri", 1), skfem.ElementTriP2(), intorder=6), [30, 60]
    problem = fk.Problem(fk.Continuous(basis, **options), **data)
    errors = [fk.solve(problem, 1, method(count)).error(exact)[0] for count in counts]
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.15)


@KINDS
def test_order_in_space(kind):
    """L1 is exact for u = (1 + t) exp(x + y) / 9, which has D = 1 + u and the drift (u, t)."""

    def exact(x, t):
        return (1 + t) * np.exp(x[0] + x[1]) / 9

    def source(x, t):
        u = exact(x, t)
        return exact(x, 0) * t ** (1 - ALPHA) / gamma(2 - ALPHA) - (2 + t) * u - 5 * u**2

    def error(cells):
        options = {"diffusivity": lambda u, x, t: 1 + u, "drift": lambda u, x, t: (u, t)}
        made = space(kind, cells, "tri", dirichlet=exact, **options)
        problem = fk.Problem(made, alpha=ALPHA, initial=lambda x: exact(x, 0), source=source)
        return fk.solve(problem, 1, fk.L1(1)).error(exact)[0]

    assert fitted_order([4, 8], [error(4), error(8)]) == pytest.approx(3, abs=0.2)


@KINDS
@pytest.mark.parametrize(
    "wall",
    [
        {"neumann": {"right": lambda u, x, t: -10 * u**2}},
        {"robin": {"right": (lambda u, x, t: 10 * u, 0)}},
    ],
)
def test_a_recombining_wall(kind, wall):
    problem = fk.Problem(space(kind, 1, dirichlet={"left": 1}, **wall), alpha=1)
    solution, steady = fk.solve(problem, 1e4, fk.L1(4, 1)), (np.sqrt(41) - 1) / 20
    assert solution.probe(1)[0] == pytest.approx(steady)
    assert solution.flux("right") == pytest.approx(1 - steady)


@KINDS
@pytest.mark.parametrize("forward", [False, True])
def test_constant_functions_give_the_linear_scheme(kind, forward):
    """With every kind of wall, a weight, a matrix D, a varying κ and a term of the user's."""
    mesh = jiggled(box("quad", 2)).with_defaults()
    inner = np.flatnonzero(mesh.f2t[1] >= 0)[:1]
    extra = {"membrane": {"skin": 2}} if kind is fk.LDG else {}

    def solution(of):
        made = space(
            kind,
            mesh.with_boundaries({"skin": inner}),
            "quad",
            diffusivity=((of(lambda x: 1 + x[0]), 0.2), (0.2, 1)),
            drift=(of(lambda x: 1 - x[1] / 2), 0.3),
            dirichlet={"left": lambda x: x[1]},
            robin={"top": (of(lambda x: 1 + x[0]), 2)},
            outlet="right",
            weight=lambda x: 1 + x[1],
            **extra,
        ).with_form(lambda u, v, w: grad(u)[1] * v / 5)
        data = {"kappa": lambda x: x[0] / 4, "initial": 1, "forward": forward}
        result = fk.solve(fk.Problem(made, alpha=ALPHA, **data), 0.1, fk.Adaptive(1e-3))
        read = result.outflow if forward else result.flux
        return np.append(result.u[0], [read("left"), read("top"), read("right")])

    assert distance(solution(lambda f: lambda x, t: f(x)), solution(lambda f: f)) < 1e-3


@KINDS
def test_a_diffusivity_that_is_switched_in_any_units(kind):
    """At α = 1 only ∫ D dt matters. Once D has dropped, the kept Jacobian is far too stiff."""
    mesh, data = line(0, 1e-6, 2), {"alpha": 1, "initial": lambda x: 1e6 * x[0]}
    made = space(kind, mesh, diffusivity=lambda x, t: 1e-13 if t < 0.4 else 1e-19)
    solution = fk.solve(fk.Problem(made, source=lambda x, t: 0 * x[0], **data), 4e5, tol=1e-4)
    reference = fk.solve(fk.Problem(space(kind, mesh, diffusivity=1e-13), **data), 0.8)
    assert distance(solution.u, reference.u) < 1e-4


@KINDS
def test_burgers_against_cole_and_hopf(kind):
    def exact(x, t):
        fading = np.exp(-(np.pi**2) * t / 5)
        return 0.4 * np.pi * fading * np.sin(np.pi * x[0]) / (3 + fading * np.cos(np.pi * x[0]))

    advection = skfem.LinearForm(lambda v, w: -w.u * grad(w.u)[0] * v)
    made = space(kind, 32, diffusivity=0.2, dirichlet=0)
    problem = fk.Problem(made, alpha=1, initial=lambda x: exact(x, 0), load=advection)
    solution = fk.solve(problem, 0.5, tol=1e-5)
    assert solution.error(exact) < 3e-5 * solution.error(0)


def test_barenblatt():
    def exact(x, t):
        return np.maximum(1 - x[0] ** 2 / (6 * (1 + t) ** (2 / 3)), 0) / (1 + t) ** (1 / 3)

    made = space(fk.Continuous, line(-4, 4, 30), diffusivity=lambda u, x, t: np.maximum(u, 0))
    problem = fk.Problem(made, alpha=1, initial=lambda x: exact(x, 0))
    assert fk.solve(problem, 1, tol=1e-3).error(exact) < 1e-2
    with pytest.raises(ValueError, match="without mesh_tol"):
        fk.solve(problem, 1, mesh_tol=1e-2)


def test_cahn_hilliard_keeps_its_mass_and_grows_like_mittag_leffler():
    basis = skfem.Basis(line(0, np.pi, 16), skfem.ElementLineP2() * skfem.ElementLineP2())
    stiffness = skfem.BilinearForm(
        lambda c, mu, v, q, w: dot(grad(mu), grad(v)) + mu * q - dot(grad(c), grad(q)) / 4
    )
    mass = skfem.BilinearForm(lambda c, mu, v, q, w: c * v).assemble(basis)
    problem = fk.Problem(
        fk.Operator(basis, stiffness.assemble(basis), mass=mass),
        alpha=ALPHA,
        initial={0: lambda x: 0.2 + 1e-3 * np.cos(x[0]), 1: 0},
        load=skfem.LinearForm(lambda v, q, w: (w.u[0] ** 3 - w.u[0]) * q),
    )
    c = fk.solve(problem, [0, 1])[0]
    assert np.ptp(c.integrate()) < 1e-10
    before, after = c.integrate(lambda x: np.cos(x[0]))
    assert after / before == pytest.approx(mittag_leffler(ALPHA, 1 - 0.12 - 0.25).real, rel=1e-4)


def test_wall_forms_and_a_reaction_on_a_vector_basis():
    basis = skfem.Basis(box("tri", 1).with_defaults(), skfem.ElementVector(skfem.ElementTriP1()))
    stiffness = skfem.BilinearForm(lambda u, v, w: (grad(u) * grad(v)).sum(axis=(0, 1)))
    fixed = fk.Operator(basis, stiffness.assemble(basis), basis.get_dofs("left"), values=1)
    load = {"right": skfem.LinearForm(lambda v, w: -10 * w.u[0] ** 2 * v[0])}
    load["cells"] = skfem.LinearForm(lambda v, w: dot(w.u**3, v))
    problem = fk.Problem(fixed, alpha=1, load=load, reaction=lambda u, x, t: -(u**3))
    ends = [each.probe([1, 0.5])[0, 0] for each in fk.solve(problem, 1e4, fk.L1(4, 1))]
    assert ends == pytest.approx([(np.sqrt(41) - 1) / 20, 1])


def test_a_complex_load():
    turning = skfem.LinearForm(lambda v, w: 1j * abs(w.u) ** 2 * w.u * v)
    problem = fk.Problem(space(fk.LDG, 1), alpha=1, initial=1, load=turning)
    assert fk.solve(problem, 1, tol=1e-4).probe(0)[0] == pytest.approx(np.exp(1j), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "method", "error"), [(fk.Continuous, None, 1e-6), (fk.LDG, fk.L1(60), 3e-3)]
)
def test_a_force_acts_at_the_jump(kind, method, error):
    made = space(kind, line(-20, 20, 14), drift=lambda x, t: np.cos(2 * t))
    solution = fk.solve(fk.Problem(made, alpha=ALPHA, initial=fk.Delta(0), forward=True), 5, method)
    mean = quad(lambda s: np.cos(2 * s), 0, 5, weight="alg", wvar=(ALPHA - 1, 0))[0] / gamma(ALPHA)
    assert solution.integrate(lambda x: x[0]) == pytest.approx(mean, abs=error)
    assert solution.integrate() == pytest.approx(1, abs=1e-9)


def test_outflow_notices_a_drift_that_has_changed():
    speed = [1]
    made = space(fk.Continuous, 1, drift=lambda x, t: speed[0] * t, dirichlet={"left": 0})
    solution = fk.solve(fk.Problem(made, alpha=ALPHA, initial=1, forward=True), 1, fk.L1(2))
    speed[0] = 2
    with pytest.raises(ValueError, match="no longer give the same values"):
        solution.outflow("left")
    with pytest.raises(ValueError, match="Use outflow"):
        solution.flux("left")


def test_mesh_tol_at_points():
    walls = {"dirichlet": {"left": 0, "right": 1}, "diffusivity": lambda u, x, t: 1 + 2 * u}
    problem = fk.Problem(space(fk.Continuous, 1, **walls), alpha=1, initial=lambda x: x[0])
    solution = fk.solve(problem, 1e4, fk.L1(3, 1), points=[0.25], mesh_tol=1e-4)
    assert solution.probe(0.25)[0] == pytest.approx((np.sqrt(3) - 1) / 2, rel=1e-4)


@pytest.mark.parametrize("method", [fk.L2(8), fk.Adaptive(1e-3)])
def test_a_checkpoint_resumes_and_knows_its_coefficient(method, tmp_path):
    def problem(slope, stop=np.inf):
        def diffusivity(u, x, t):
            calls.append(t)
            if len(calls) > stop:
                raise KeyboardInterrupt
            return 1 + slope * u**2

        made = space(fk.Continuous, 2, diffusivity=diffusivity if slope else 1, dirichlet=0)
        return fk.Problem(made, alpha=ALPHA, initial=lambda x: x[0] * (1 - x[0]))

    calls, path = [], tmp_path / "run.npz"
    whole = fk.solve(problem(9), 1, method, checkpoint=tmp_path / "whole.npz")
    stop, calls[:] = len(calls) - 25, []
    with pytest.raises(KeyboardInterrupt):
        fk.solve(problem(9, stop), 1, method, checkpoint=fk.Checkpoint(path, every=1e-9))
    for other in 0, 8:
        with pytest.raises(ValueError, match="its dependence on u or t differs"):
            fk.solve(problem(other), 1, method, checkpoint=path)
    assert distance(fk.solve(problem(9), 1, method, checkpoint=path).u, whole.u) < 1e-4
    assert pickle.loads(pickle.dumps(whole)).probe(0.5) == whole.probe(0.5)


@pytest.mark.parametrize(
    ("options", "load", "message"),
    [
        ({"diffusivity": lambda u, x, t: 0.55 - u}, None, "diffusivity turns negative"),
        ({"drift": lambda u, x, t: np.sqrt(0.55 - u)}, None, "drift returned NaN"),
        ({}, skfem.LinearForm(lambda v, w: 0 * np.sqrt(0.55 - w.u) * v), "load returned NaN"),
    ],
)
@pytest.mark.parametrize("method", [fk.Adaptive(1e-2), fk.L1(10, 1)])
def test_a_failure_names_the_argument_and_the_time(options, load, message, method):
    problem = fk.Problem(space(fk.Continuous, 1, **options), alpha=1, source=1, load=load)
    with pytest.raises((OverflowError, RuntimeError), match=rf"t = 0\.[56].*{message}") as caught:
        fk.solve(problem, [0.2, 1], method)
    assert caught.value.solution.probe(0.5)[:, 0] == pytest.approx([0.2])


def test_a_small_seed_on_an_unstable_state_is_not_damped():
    growth = skfem.LinearForm(lambda v, w: 80 * (w.u - 1) * (1 - (w.u - 1) ** 2) * v)
    problem = fk.Problem(space(fk.Continuous, 1), alpha=1, initial=1 + 1e-9, load=growth)
    assert fk.solve(problem, 1, tol=1e-3).probe(0)[0] == pytest.approx(2, rel=1e-3)


def test_a_closed_domain_keeps_its_mass_for_ages():
    made = space(fk.Continuous, 20, diffusivity=lambda u, x, t: 1 + u**2)
    solution = fk.solve(fk.Problem(made, alpha=0.9, initial=lambda x: x[0]), 1e12)
    assert solution.error(0.5) < 1e-6
    assert solution.stats["steps"] < 20


def test_a_step_that_outruns_a_load_is_refused():
    growth = skfem.LinearForm(lambda v, w: 50 * w.u * v)
    with pytest.raises(RuntimeError, match="load grows faster than one step"):
        fk.solve(fk.Problem(space(fk.LDG, 1), alpha=1, initial=1, load=growth), 1, fk.L1(10))


@pytest.mark.parametrize(("kind", "message"), [(fk.LDG, "grows"), (fk.Continuous, "too strong")])
def test_a_drift_is_checked_over_the_whole_run(kind, message):
    made = space(kind, 5, drift=lambda x, t: (t > 0.5) * 300 * np.cos(3 * np.pi * x[0]))
    problem = fk.Problem(made, alpha=1, initial=1)
    fk.solve(problem, 0.4, fk.L1(2))
    with pytest.warns(fk.AccuracyWarning, match=message):
        fk.solve(problem, 1, fk.L1(2))


def test_a_function_of_any_arguments_is_called_as_before():
    made = space(fk.LDG, 8, diffusivity=lambda *args: len(args), dirichlet=0)
    problem = fk.Problem(made, alpha=ALPHA, initial=lambda x: np.sin(np.pi * x[0]))
    expected = relaxation(ALPHA, np.pi**2, 1)
    assert fk.solve(problem, 1, fk.Contour()).probe(0.45)[0] == pytest.approx(expected, rel=2e-2)


VARYING = space(fk.LDG, 1, diffusivity=lambda u, x, t: u)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VARYING.stiffness, "stiffness needs one fixed L, but diffusivity"),
        (VARYING.equilibrium, "equilibrium needs one fixed L"),
        (lambda: fk.PathFunctional(VARYING, alpha=1), "PathFunctional needs one fixed L"),
        (lambda: fk.Problem(VARYING, alpha=1, forward=True), "diffusivity cannot depend on u"),
        (lambda: fk.Problem(VARYING, alpha=1), "reaches zero.*Use Continuous"),
        (lambda: fk.Problem(VARYING, alpha=1, initial=-1), "diffusivity turns negative"),
        (
            lambda: fk.solve(fk.Problem(VARYING, alpha=1, initial=1), 1, fk.Contour()),
            "dependence on u or t in diffusivity",
        ),
    ],
)
def test_what_needs_a_fixed_operator_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_coefficient_that_ignores_t_is_not_scanned_in_time():
    calls = []

    def diffusivity(u, x, t):
        calls.append(t)
        return 1 + u**2

    problem = fk.Problem(fk.LDG(basis_on(box("line", 2), 1), diffusivity=diffusivity), alpha=1)
    fk.solve(problem, 1, fk.Adaptive())
    assert len(calls) < 500  # the fewest samples of a scan are 512
