import pickle

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval, jiggled
from references import distance, fitted_order, invert

import skfem_fk as fk

TIMES = np.array([0.05, 1])
HALVES = {"left": lambda x: x[0] < 0.5, "right": lambda x: x[0] > 0.5}
MEMORIES = {"left": fk.Tempered(0.5, 3), "right": fk.MultiRate([2], [1])}


def smooth(x):
    return 0.65 + 0.35 * np.cos(2 * np.pi * x[0])


def halves(shape="line", cells=6, **options):
    return fk.LDG(basis_on(box(shape, cells).with_subdomains(HALVES), 2), **options)


def by_halves(s, x):
    return np.where(x[0] < 0.5, MEMORIES["left"].symbol(s), MEMORIES["right"].symbol(s))


def dense(space, symbol, t, kappa=lambda x: 0 * x[0], initial=lambda x: 1, forward=False):
    """Talbot's rule on dense matrices from skfem.asm."""
    basis, stiffness = space.basis, space.stiffness.toarray()
    x, angles = np.asarray(basis.global_coordinates()), np.pi * (np.arange(-16, 16) + 0.5) / 16
    mass = skfem.BilinearForm(lambda u, v, w: w.c * u * v, dtype=complex)
    plain, start = space.mass.toarray(), basis.project(lambda x: initial(x) + 0 * x[0])
    nodes = 32 / t * (0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (1 / np.tan(0.6407 * angles) - 0.6407 * angles / np.sin(0.6407 * angles) ** 2)
    total = 0
    for z, slope in zip(nodes, 32 / t * (slopes + 0.2645j)):
        phi = symbol(s := z + kappa(x), x)
        storage, gain = (mass.assemble(basis, c=c).toarray() for c in (phi, phi / s))
        if forward:
            u = np.linalg.solve(plain, gain @ np.linalg.solve(storage + stiffness.T, plain @ start))
        else:
            u = np.linalg.solve(storage + stiffness, gain @ start)
        total = total + np.exp(z * t) * slope * u / 32j
    return total


STATED = {
    "smooth": ({"alpha": smooth}, lambda s, x: s ** smooth(x)),
    "orders": (
        {"alpha": {"left": 0.4, "right": 1}},
        lambda s, x: s ** np.where(x[0] < 0.5, 0.4, 1),
    ),
    "memories": ({"memory": MEMORIES}, by_halves),
}


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("method", [fk.Contour(), fk.Adaptive(1e-5)])
@pytest.mark.parametrize("name", STATED)
def test_against_dense_matrices(name, method, forward):
    space, (stated, symbol) = halves(drift=1, dirichlet={"left": 0}), STATED[name]
    data = {"kappa": lambda x: x[0], "initial": lambda x: 1 + x[0], "forward": forward}
    solution = fk.solve(fk.Problem(space, **stated, **data), TIMES, method)
    exact = [dense(space, symbol, t, **data) for t in TIMES]
    assert distance(solution.u, np.array(exact)) < solution.stats["tol"]


@pytest.mark.parametrize("name", STATED)
@pytest.mark.parametrize(("method", "order"), [(fk.L1, 1), (fk.L2, 2)])
def test_fixed_steps_keep_the_order_of_the_largest_alpha(name, method, order):
    space, (stated, symbol) = halves(dirichlet=0), STATED[name]
    problem, counts = fk.Problem(space, **stated, kappa=1j, initial=1), [40, 80, 160]
    exact = dense(space, symbol, 0.3, lambda x: 1j + 0 * x[0])
    errors = [distance(fk.solve(problem, 0.3, method(n)).u[0], exact) for n in counts]
    assert fitted_order(counts, errors) > order - 0.15


def test_the_fast_history_is_the_exact_one():
    problem = fk.Problem(halves(), alpha=smooth, initial=lambda x: x[0])
    fast, exact = (fk.solve(problem, 1, fk.L1(100, history=h)).u for h in ("fast", "exact"))
    assert distance(fast, exact) < 1e-9


@pytest.mark.parametrize(
    ("name", "kappa"),
    [("smooth", 0), ("smooth", lambda x: x[1] > 0.5), ("memories", lambda x: x[1])],
)
def test_reduced_models_agree_with_factorising(name, kappa, monkeypatch):
    mesh, (stated, _) = jiggled(box("tri", 10)).with_subdomains(HALVES), STATED[name]
    problem = fk.Problem(fk.LDG(basis_on(mesh, 2), dirichlet=0), **stated, kappa=kappa, initial=1)
    solution = fk.solve(problem, 1)
    monkeypatch.setattr("skfem_fk.linalg.backends.structure.Structure.is_small", True)
    plain = fk.solve(problem, 1)
    assert solution.stats["factorisations"] < plain.stats["factorisations"]
    assert distance(solution.u, plain.u) < 1e-6


def test_paths_cross_over_to_the_side_of_the_lower_order():
    space = fk.LDG(basis_on(skfem.MeshLine(np.sinh(np.linspace(-5, 5, 41))), 4))
    orders = lambda x: np.where(x[0] < 0, 0.3, 0.75)  # noqa: E731
    problem = fk.Problem(space, alpha=orders, initial=fk.Delta(0), forward=True)
    share = fk.solve(problem, 10, mesh_tol=1e-5).integrate(over=lambda x: x[0] > 0)
    assert share == pytest.approx(0.340861, abs=1e-6)


def test_mesh_tol_sees_orders_beyond_those_of_the_first_mesh():
    def solved(space, alpha=lambda x: 0.3 + 0.6 * x[0], **options):
        return fk.solve(fk.Problem(space, alpha=alpha, initial=1), 100, **options)

    coarse, exact = (
        interval(1, 1, dirichlet={"left": 0}),
        solved(interval(16, 6, dirichlet={"left": 0})),
    )
    assert solved(coarse, mesh_tol=1e-6).error(exact) < 2e-6 * exact.error(0)
    with pytest.raises(ValueError, match=r"alpha must lie in \(0, 1\]"):
        solved(coarse, lambda x: 0.5 + 0.55 * x[0], mesh_tol=1e-6)


def test_mesh_tol_finds_a_jump_of_the_order_within_a_cell():
    def solved(space, **options):
        problem = fk.Problem(space, alpha=lambda x: np.where(x[0] < 0.3, 0.2, 1), initial=1)
        return fk.solve(problem, 5, **options)

    exact = solved(interval(10, 6, dirichlet=0))
    assert solved(interval(2, 2, dirichlet=0), mesh_tol=1e-4).error(exact) < 1e-4 * exact.error(0)


def test_paths_gather_where_the_order_is_least():
    space = interval(16)
    solution = fk.solve(fk.Problem(space, alpha=smooth, initial=1, forward=True), [1, 1e3, 1e6])
    exact = [dense(space, STATED["smooth"][1], t, forward=True) for t in solution.t]
    assert distance(solution.u, np.array(exact)) < 1e-6
    assert solution.integrate() == pytest.approx(1, rel=1e-6)
    assert (np.diff(solution.probe(0.5)[:, 0]) > 0.5).all()


@pytest.mark.parametrize("name", STATED)
def test_moments_are_derivatives_of_the_transform(name):
    space, (stated, symbol) = halves(dirichlet={"left": 0}), STATED[name]
    paths, rates = fk.PathFunctional(space, potential=lambda x: x[0], **stated), (-1e-2, 0, 1e-2)
    low, alive, high = (dense(space, symbol, 1, lambda x, p=p: p * x[0]) for p in rates)
    assert distance(paths.survival(1).u[0], alive) < 1e-6
    assert distance(paths.moment(1, 1).u[0], (low - high) / 2e-2) < 1e-4
    assert distance(paths.moment(2, 1).u[0], (low + high - 2 * alive) / 1e-4) < 1e-4


@pytest.mark.parametrize("t", [0.01, 3])
@pytest.mark.parametrize("name", STATED)
def test_the_first_passage_is_the_loss_of_survival(name, t):
    space, (stated, symbol) = halves(dirichlet={"left": 0}), STATED[name]
    loss = (dense(space, symbol, 0.999 * t) - dense(space, symbol, 1.001 * t)) / (2e-3 * t)
    for wall in ("left", None):
        assert distance(fk.PathFunctional(space, **stated).first_passage(t, wall).u[0], loss) < 1e-4


def test_the_law_of_the_time_on_one_side():
    """Its double transform is (a / (z + p) + b / z) / (a + b), with a = √φ₊(z + p), b = √φ₋(z)."""
    space = fk.LDG(basis_on(skfem.MeshLine(np.sinh(np.linspace(-3.5, 3.5, 15)) / 2), 4))
    paths = fk.PathFunctional(space, lambda x: np.where(x[0] < 0, 0.4, 0.8), lambda x: x[0] > 0)
    levels, weights = np.polynomial.legendre.leggauss(16)
    cdf = paths.cdf((levels + 1) / 2, 1, [0])[:, 0]
    from_law = np.exp(-2) + weights @ (np.exp(-(levels + 1)) * cdf)

    def transform(z):
        return ((z + 2) ** -0.6 + z**-0.8) / ((z + 2) ** 0.4 + z**0.2)

    assert from_law == pytest.approx(invert(transform, 1), abs=5e-4)


def test_the_mean_at_exit_is_finite_if_nothing_is_gained_under_the_power_law():
    space, orders = halves(dirichlet=0), {"left": 0.5, "right": 1}
    right = fk.PathFunctional(space, orders, lambda x: x[0] > 0.5).at_exit()
    assert right.mean().probe(0.5) == pytest.approx(1 / 16)
    with pytest.raises(ValueError, match="infinite"):
        fk.PathFunctional(space, orders).at_exit().mean()


def test_a_negative_rate_at_exit_may_act_where_there_is_no_memory():
    space = fk.LDG(basis_on(box("line", 8).with_subdomains(HALVES), 4), dirichlet={"right": 0})
    paths = fk.PathFunctional(space, {"left": 0.5, "right": 1}, lambda x: x[0] > 0.5)
    assert paths.at_exit().laplace(-1).probe(0) == pytest.approx(1 / np.cos(0.5), rel=1e-6)


def test_both_kinds_of_steps_agree_on_a_reaction():
    problem = fk.Problem(halves(), alpha=smooth, initial=0.5, reaction=lambda u, x, t: u * (1 - u))
    adaptive, fixed = (fk.solve(problem, 2, method) for method in (fk.Adaptive(1e-4), fk.L2(200)))
    assert distance(adaptive.u, fixed.u) < 1e-4


@pytest.mark.parametrize("method", [fk.L2(40), fk.Adaptive(1e-3)])
def test_a_checkpoint_knows_the_field(method, tmp_path):
    problem = fk.Problem(halves(), alpha=smooth, initial=lambda x: x[0])
    checkpoint = fk.Checkpoint(tmp_path / "run.npz", every=0)
    first = fk.solve(problem, 1, method, checkpoint=checkpoint)
    assert np.array_equal(fk.solve(problem, 1, method, checkpoint=checkpoint).u, first.u)
    fitted, again = fk.Problem(halves(), memory=MEMORIES, initial=1), tmp_path / "fitted.npz"
    runs = [fk.solve(fitted, 1, method, checkpoint=fk.Checkpoint(again, 0)).u for _ in range(2)]
    assert np.array_equal(*runs)
    mirrored = fk.Problem(halves(), alpha=lambda x: smooth(x + 0.5), initial=lambda x: x[0])
    with pytest.raises(ValueError, match="memory"):
        fk.solve(mirrored, 1, method, checkpoint=checkpoint)


def test_it_can_be_sent():
    problem = fk.Problem(halves(), alpha=lambda x: smooth(x), initial=lambda x: x[0])
    sent = pickle.loads(pickle.dumps(problem))
    assert np.array_equal(fk.solve(sent, 1).u, fk.solve(problem, 1).u)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"alpha": lambda x: 2 * x[0]}, r"alpha must lie in \(0, 1\]"),
        ({"alpha": lambda x: 0.5j * x[0]}, "alpha"),
        ({"memory": {"left": fk.Tempered(0.5, 1)}}, "memory has no value on 3 cells"),
        ({"memory": {"left": "rock", "right": 1}}, "memory must be"),
        ({"alpha": smooth, "memory": MEMORIES}, "exactly one"),
    ],
)
def test_refusals(stated, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fk.Problem(halves(), **stated)
