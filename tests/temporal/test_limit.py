"""The state at t = ∞."""

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
from references import distance

import skfem_fk as fk

X = np.linspace(0, 1, 5)
SEALED, ROD = interval(8, 4), interval(8, 4, dirichlet=0)
FED = interval(8, 6, neumann={"left": 1})


def limit(space, **options):
    return fk.solve(fk.Problem(space, **options), np.inf, tol=1e-8)


def test_a_fed_layer_in_which_particles_decay():
    solution = fk.solve(fk.Problem(FED, alpha=0.7, kappa=2, forward=True), [1, 30, np.inf])
    rate = 2**0.35
    exact = 2**-0.3 / (rate * np.sinh(rate))
    assert exact == pytest.approx(0.3865144521, abs=1e-10)
    assert list(solution.t) == [1, 30, np.inf]
    assert solution.probe(1)[1:, 0] == pytest.approx(exact, abs=1e-6)
    assert solution.probe(1)[2, 0] == pytest.approx(exact, abs=1e-9)
    assert solution.outflow("left")[2] == pytest.approx(-1)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.2},
        {"alpha": 1},
        {"alpha": 1.9, "velocity": 3},
        {"alpha": lambda x: 0.3 + 0.5 * x[0]},
        {"memory": fk.DistributedOrder(lambda a: 1 + 0 * a)},
        {"terms": {2: 1, 0.5: 0.1 * ROD.stiffness}},
    ],
)
@pytest.mark.parametrize(
    "source",
    [2, fk.Record([0, 1, 2], [5, -1, 2]), lambda x, t: 2 + t * np.exp(-t)],
    ids=["constant", "record", "function"],
)
def test_an_absorbing_wall_forgets_the_start_and_the_memory(options, source):
    found = limit(ROD, initial=7, source=source, **options).probe(X)[0]
    assert found == pytest.approx(X * (1 - X), abs=1e-8)


@pytest.mark.parametrize("shape", ["line", "quad", "tri"])
@pytest.mark.parametrize("memory", [{"alpha": 0.3}, {"alpha": 1}, {"terms": {1.5: 1, 1: 2}}])
def test_a_sealed_box_keeps_its_mean(shape, memory):
    space = fk.LDG(basis_on(box(shape, 4), 2))
    assert limit(space, initial=lambda x: x[0] ** 2, **memory).error(1 / 3).item() < 1e-8


def test_a_density_settles_as_boltzmann_says():
    found = limit(interval(8, 6, drift=2), alpha=0.5, initial=1, forward=True).probe(X)[0]
    assert found == pytest.approx(2 * np.exp(2 * X) / np.expm1(2), rel=1e-7)


def test_the_slowest_region_traps_everything():
    options = {"alpha": lambda x: 0.3 + 0.4 * (x[0] > 0.5), "initial": 1, "forward": True}
    assert limit(SEALED, **options).probe([0.2, 0.8])[0] == pytest.approx([2, 0], abs=1e-7)


def test_fluxes_that_balance_leave_the_mean_alone():
    space = interval(neumann={"left": 1, "right": -1})
    assert limit(space, alpha=0.6, initial=3).probe(X)[0] == pytest.approx(3.5 - X, abs=1e-7)


def test_a_pulse_stays_in_a_sealed_box():
    pulse = fk.Record([0, 1, 3], [0, 2, 0])
    assert limit(SEALED, alpha=1, source=pulse).error(3).item() < 1e-7
    assert limit(SEALED, alpha=0.5, source=pulse, forward=True).error(3).item() < 1e-7
    assert limit(SEALED, alpha=0.5, source=pulse, initial=1).error(1).item() < 1e-7


def test_a_damped_body_coasts_to_a_stop():
    assert limit(SEALED, terms={2: 1, 1: 4}, initial=1, velocity=2).error(1.5).item() < 1e-7


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("clock", [{"reset": (2, fk.Delta(0.25))}, {"age": 1}, {}])
def test_the_limit_is_what_late_times_approach(clock, forward):
    options = {"memory": fk.Tempered(0.5, 2), "initial": lambda x: 1 + x[0], "forward": forward}
    u = fk.solve(fk.Problem(SEALED, **clock, **options), [40, np.inf], tol=1e-8).u
    assert distance(u[1], u[0]) < 1e-7


def test_species_share_what_they_exchange():
    pair = fk.Species({"a": SEALED, "b": SEALED}, exchange=[[-1, 1], [3, -3]])
    problem = fk.Problem(pair, alpha=1, initial={"a": 1, "b": 0}, forward=True)
    u = fk.solve(problem, [30, np.inf], tol=1e-8).u
    assert distance(u[1], u[0]) < 1e-7


def test_wall_data_fix_the_nodes_of_continuous_elements():
    basis = skfem.Basis(box("tri", 4), skfem.ElementTriP2())
    space = fk.Continuous(basis, dirichlet=lambda x: x[0] ** 2 - x[1] ** 2)
    assert limit(space, alpha=0.5).error(lambda x: x[0] ** 2 - x[1] ** 2).item() < 1e-9


def test_mesh_tol_refines_for_the_limit():
    problem = fk.Problem(interval(2, 2, dirichlet={"left": 1}), alpha=1, kappa=400)
    solution = fk.solve(problem, np.inf, mesh_tol=1e-4)
    assert solution.error(lambda x: np.exp(-20 * x[0])).item() < 1e-4 / np.sqrt(40)


def test_it_follows_any_method_and_is_saved(tmp_path):
    problem = fk.Problem(ROD, alpha=0.5, source=2)
    for _ in "first", "resumed":
        solution = fk.solve(problem, [1, np.inf], fk.L1(20), checkpoint=tmp_path / "run.npz")
        assert solution.probe(0.5)[1, 0] == pytest.approx(0.25)
    solution.save(tmp_path / "u.pvd")
    solution.save(tmp_path / "u.npz")
    loaded = fk.load_solution(tmp_path / "u.npz")
    assert list(loaded.t) == [1, np.inf]
    assert loaded.flux("left")[1] == pytest.approx(solution.flux("left")[1])
    assert abs(solution.flux("left")[1]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("space", "options", "words"),
    [
        (SEALED, {"alpha": 0.5, "source": 1}, "infinite"),
        (FED, {"alpha": 1, "forward": True}, "infinite"),
        (ROD, {"alpha": 0.5, "source": 1, "forward": True}, "infinite"),
        (SEALED, {"alpha": 1.5, "velocity": 1}, "infinite"),
        (ROD, {"alpha": 1, "kappa": -20, "initial": 1}, "no limit"),
        (SEALED, {"terms": {2: 1, 1: SEALED.stiffness}, "initial": 1}, "matrix in terms"),
        (ROD, {"alpha": 2, "initial": 1}, "swing for ever"),
        (SEALED, {"alpha": 0.5, "kappa": 1j, "initial": 1}, "swing for ever"),
        (ROD, {"alpha": 1, "source": lambda x, t: np.sin(t)}, "do not end up constant"),
        (ROD, {"alpha": 1, "source": lambda x, t: np.log1p(t)}, "do not end up constant"),
        (SEALED, {"alpha": 1, "source": lambda x, t: np.exp(-t)}, "as a Record"),
        (ROD, {"alpha": 1, "reaction": lambda u, x, t: -(u**2)}, "linear"),
    ],
)
def test_a_limit_that_is_not_there_is_refused(space, options, words):
    with pytest.raises(ValueError, match=words):
        limit(space, **options)


@pytest.mark.parametrize("times", [[np.inf, 1], [np.inf, np.inf], -np.inf])
def test_only_the_last_time_may_be_infinite(times):
    with pytest.raises(ValueError, match="times"):
        fk.solve(fk.Problem(ROD, alpha=1), times)


@pytest.mark.parametrize("source", [lambda x, t: t % 1, lambda x, t: float(t % 2 < 1)])
def test_a_whole_period_is_no_constant(source):
    with pytest.raises(ValueError, match="do not end up constant"):
        limit(ROD, alpha=1, source=source)


def test_a_slow_escape_is_not_taken_for_none():
    with pytest.raises(ValueError, match="lost in rounding"):
        limit(interval(8, 4, drift=30, dirichlet={"left": 0}), alpha=1, initial=1)
    mesh = box("line", 8).with_boundaries({"skin": lambda x: x[0] == 0.5}, boundaries_only=False)

    def mixed(permeability):
        space = fk.LDG(basis_on(mesh, 4), membrane={"skin": permeability})
        return fk.solve(fk.Problem(space, alpha=1, initial=lambda x: x[0]), np.inf)

    assert mixed(1e-6).error(0.5).item() < 5e-7
    with pytest.warns(fk.AccuracyWarning, match="decays so slowly"):
        mixed(1e-11)


def test_a_limit_of_0_is_exact():
    assert not limit(SEALED, alpha=0.5, source=fk.Record([0, 1], [1, 0], hold=True)).u.any()


def test_a_mass_with_derivatives_keeps_the_mean():
    space = fk.Operator(SEALED.basis, SEALED.stiffness, mass=SEALED.stiffness + SEALED.mass)
    solution = fk.solve(fk.Problem(space, alpha=0.5, initial=lambda x: x[0]), np.inf)
    assert solution.error(0.5).item() < 1e-6
