"""The reduced model, held against one factorisation for each node."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, jiggled
from references import distance

import skfem_fk as fk
from skfem_fk.linalg.backends import backend
from skfem_fk.linalg.backends.reduced import model
from skfem_fk.spaces.space import discretisation
from skfem_fk.temporal.laplace.transform import Transform

TIMES = [1e-3, 0.1, 1]


def triangles(**options):
    return fk.LDG(basis_on(jiggled(box("tri", 8)), 2), **options)


def squares(**options):
    return fk.LDG(basis_on(box("quad", 9), 2), **options)


def continuous(**options):
    return fk.Continuous(skfem.Basis(jiggled(box("tri", 20)), skfem.ElementTriP2()), **options)


def turning():
    """Its matrix is complex, and so are the vectors of its model."""
    space = continuous()
    return fk.Operator(
        space.basis, (1 + 0.3j) * space.stiffness, space.basis.get_dofs(lambda x: x[0] == 0)
    )


def smooth(x):
    return 3 * np.cos(5 * x[0]) * x[1]


def solve(space, times=TIMES, **changes):
    data = {"alpha": 0.7, "kappa": smooth, "initial": lambda x: 1 + x[0], **changes}
    return fk.solve(fk.Problem(space, **data), times, fk.Contour(1e-7))


def factorised(space):
    system = discretisation(space).matrices.condensed
    system.structure.factorisation_cost = system.adjoint().structure.factorisation_cost = 0
    return space


@pytest.mark.parametrize(
    ("make", "options", "changes"),
    [
        (triangles, {"dirichlet": 0}, {}),
        (triangles, {"dirichlet": {"left": 1}}, {"kappa": 0.5, "source": lambda x: x[1]}),
        (triangles, {}, {"kappa": lambda x: 20j * (x[0] > 0.4), "initial": lambda x: 1j + x[0]}),
        (triangles, {"drift": (2, 1)}, {"forward": True}),
        (triangles, {"drift": (2, 1)}, {"kappa": lambda x: 1e4 * x[0] ** 2}),
        (triangles, {"dirichlet": 0}, {"kappa": lambda x: x[0] + 1j * x[1]}),
        (continuous, {"dirichlet": {"left": 1}}, {"source": lambda x: x[1]}),
        (continuous, {"drift": (2, 1)}, {"kappa": lambda x: 3j * x[0], "forward": True}),
        (turning, {}, {}),
        (squares, {"periodic": True}, {"alpha": 1}),
        (squares, {"weight": lambda x: 1 + x[0], "dirichlet": 0}, {"initial": 1e-200}),
    ],
)
def test_a_contour_is_solved_in_one_model(make, options, changes):
    space = make(**options)
    solution, wanted = solve(space, **changes), solve(factorised(make(**options)), **changes)
    scale = np.abs(wanted.u).max(axis=1, keepdims=True)
    assert np.abs((solution.u - wanted.u) / scale).max() < 1e-6
    system = discretisation(space).matrices.condensed
    learned = (system.adjoint() if "forward" in changes else system).caches[0]
    assert learned.model.subspace.count > 10
    assert solution.stats["factorisations"] < wanted.stats["factorisations"] / 5


@pytest.mark.parametrize("forward", [False, True])
def test_a_smooth_order_beside_a_smooth_kappa_is_solved_in_one_model(forward):
    def space():
        return fk.LDG(basis_on(jiggled(box("tri", 14)), 2), drift=(1, 0), dirichlet={"left": 0})

    changes = {"alpha": lambda x: 0.6 + 0.2 * np.sin(3 * x[0] + x[1]), "forward": forward}
    solution, wanted = solve(space(), 1, **changes), solve(factorised(space()), 1, **changes)
    assert distance(solution.u, wanted.u) < 1e-7
    assert solution.stats["factorisations"] < wanted.stats["factorisations"] / 5


def test_a_kappa_that_fills_a_wide_area_of_the_plane_is_solved_node_by_node():
    def kappa(x):
        return 10 * x[0] + 40j * x[1]

    wanted = solve(factorised(triangles()), 1, kappa=kappa)
    solution = solve(triangles(), 1, kappa=kappa)
    assert distance(solution.u, wanted.u) < 1e-7
    assert solution.stats["factorisations"] >= solution.stats["nodes"]


def test_a_smooth_order_over_five_decades_stays_in_the_model():
    space = fk.LDG(basis_on(jiggled(box("tri", 16)), 2), dirichlet=0)
    problem = fk.Problem(space, alpha=lambda x: 0.6 + 0.2 * np.sin(6 * x[0] + 2 * x[1]), initial=1)
    assert fk.solve(problem, np.geomspace(1e-4, 10, 30)).stats["factorisations"] < 10


def test_a_fit_reuses_what_the_space_has_learned():
    space = triangles(dirichlet=0)
    first = solve(space)
    changes = {"alpha": 0.71, "kappa": lambda x: 1.05 * smooth(x) + 0.1}
    again, fresh = solve(space, **changes), solve(triangles(dirichlet=0), **changes)
    assert distance(again.u, fresh.u) < 1e-7
    assert again.stats["solves"] < first.stats["solves"] / 2


@pytest.mark.parametrize("capacity", [8, 40])
def test_unrelated_jobs_stay_accurate_in_bounded_memory(capacity, monkeypatch):
    monkeypatch.setattr(backend, "_MODEL_CAPACITY", capacity)
    space, reference = triangles(dirichlet=0), factorised(triangles(dirichlet=0))
    for wave in (1, 5, 9):
        initial = lambda x: np.sin(wave * x[0] + x[1] ** 2)  # noqa: B023, E731
        wanted = solve(reference, 0.1, initial=initial)
        assert distance(solve(space, 0.1, initial=initial).u, wanted.u) < 1e-7
    assert discretisation(space).matrices.caches[0].model.subspace.count <= capacity


@pytest.mark.parametrize(("alpha", "t"), [(0.3, 30), (0.9, 1), (0.99, 1)])
@pytest.mark.parametrize("walls", [{}, {"dirichlet": 0}])
def test_rules_that_share_the_model_do_not_hide_its_error(alpha, t, walls):
    problem = fk.Problem(factorised(triangles(**walls)), alpha=alpha, kappa=smooth, initial=1)
    wanted = fk.solve(problem, t, fk.Contour(1e-9))
    assert distance(solve(triangles(**walls), t, alpha=alpha, initial=1).u, wanted.u) < 3e-8


def law(space, alpha, points):
    right = fk.PathFunctional(space, alpha, lambda x: x[0] > 0.5)
    return right.cdf([0.04, 0.05], 0.1, points)


@pytest.mark.parametrize(
    ("make", "options", "points"),
    [
        (triangles, {"dirichlet": 0}, [0.4, 0.3]),
        (triangles, {"weight": lambda x: 1e6 * (1 + x[0])}, [[0.4, 0.6, 0.7], [0.3, 0.3, 0.9]]),
        (triangles, {"drift": (2, 1)}, [0.4, 0.3]),
        (squares, {"dirichlet": 0}, np.linspace([0.1, 0.2], [0.9, 0.7], 6).T),
    ],
)
def test_a_law_is_read_off_one_model(make, options, points):
    found, wanted = law(make(**options), 0.7, points), law(factorised(make(**options)), 0.7, points)
    assert np.abs(found - wanted).max() < 1e-5


@pytest.mark.parametrize(
    ("make", "walls", "alpha", "potential"),
    [
        (continuous, {"dirichlet": 0}, lambda x: 0.6 + 0.1 * x[1], lambda x: x[0]),
        (continuous, {"dirichlet": {"top": 0}}, 0.7, fk.LocalTime("left")),
        (triangles, {}, 0.7, fk.LocalTime("left")),
    ],
)
def test_the_harmonics_of_a_law_share_one_model(make, walls, alpha, potential, monkeypatch):
    def harmonics(space):
        system = fk.PathFunctional(space, alpha, potential).laplace(0, 0)._answer.system
        probe = discretisation(space).probe([0.1, 0.3])
        nodes = 70 + 30j * np.arange(-4, 5)
        return [Transform(system.weighed(p), 0).probed(nodes, probe, 1e-7) for p in (30j, 5 + 90j)]

    with monkeypatch.context() as patch:
        patch.setattr(backend.Backend, "_iterates", False)
        wanted = harmonics(make(**walls))
    monkeypatch.setattr(backend.Budget, "count_factorised", pytest.fail)
    space = make(**walls)
    assert distance(np.array(harmonics(space)), np.array(wanted)) < 1e-6
    assert discretisation(space).matrices.condensed.caches[0].model.subspace.count > 10


def test_duals_save_vectors(monkeypatch):
    def vectors():
        law(space := triangles(dirichlet=0), 0.7, [0.4, 0.3])
        return discretisation(space).matrices.caches[0].model.subspace.count

    with_duals = vectors()
    monkeypatch.setattr(model, "_MOST_DUALS", 0)
    assert with_duals < 0.85 * vectors()


def test_a_full_model_keeps_what_it_needs_most(monkeypatch):
    wanted = law(space := triangles(dirichlet=0), 0.8, [0.4, 0.3])
    capacity = 3 * discretisation(space).matrices.caches[0].model.subspace.count // 4
    monkeypatch.setattr(backend, "_MODEL_CAPACITY", capacity)
    one_by_one = backend.Backend._one_by_one

    def only_single_systems(self, systems, iterates):
        assert len(systems) == 1  # no node of a contour may be solved by itself
        return one_by_one(self, systems, iterates)

    monkeypatch.setattr(backend.Backend, "_one_by_one", only_single_systems)
    assert np.abs(law(triangles(dirichlet=0), 0.8, [0.4, 0.3]) - wanted).max() < 1e-5


def test_threads_share_a_space():
    space, alphas = triangles(dirichlet=0), [0.3, 0.5, 0.7, 0.9]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda alpha: solve(space, 1, alpha=alpha), alphas))
    for alpha, solution in zip(alphas, together):
        assert distance(solution.u, solve(triangles(dirichlet=0), 1, alpha=alpha).u) < 1e-7


def test_what_was_learned_is_not_sent_to_workers():
    space = triangles(dirichlet=0)
    solve(space)
    received = pickle.loads(pickle.dumps(discretisation(space).matrices))
    assert not received.caches
