"""Periodic states."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval, jiggled
from random_sums import random_case
from references import distance
from scipy.sparse.linalg import spsolve

import skfem_fk as fk

FED = interval(16, 6, neumann={"left": 1})
OMEGA = np.array([1, 30, -2, 1e-3])  # in no order


def impedance(symbol):
    """Of a sealed layer with a unit flux."""
    return 1 / (np.sqrt(symbol) * np.tanh(np.sqrt(symbol)))


def test_the_impedance_of_a_sealed_layer():
    solution = fk.response(fk.Problem(FED, alpha=0.7, initial=5), OMEGA, tol=1e-9)
    assert list(solution.t) == list(OMEGA)
    assert solution.probe(0)[0, 0] == pytest.approx(0.7761922668 - 0.9090801099j, abs=1e-9)
    assert solution.probe(0)[:, 0] == pytest.approx(impedance((1j * OMEGA) ** 0.7), rel=1e-8)


def test_forward_data_are_rates():
    s = 1j * OMEGA + 2
    solution = fk.response(fk.Problem(FED, alpha=0.7, kappa=2, forward=True), OMEGA)
    assert solution.mobile().probe(0)[:, 0] == pytest.approx(impedance(s**0.7))
    assert solution.probe(0)[:, 0] == pytest.approx(s**-0.3 * impedance(s**0.7))
    assert solution.integrate() == pytest.approx(1 / s)


def test_the_outflow_is_the_transfer_function_of_a_membrane():
    space = interval(16, 6, neumann={"left": 1}, dirichlet={"right": 0})
    solution = fk.response(fk.Problem(space, alpha=0.7, forward=True), OMEGA)
    assert solution.outflow("right") == pytest.approx(1 / np.cosh((1j * OMEGA) ** 0.35))


def test_a_driven_solution_settles_into_the_response():
    def problem(source):
        return fk.Problem(interval(dirichlet=0), terms={2: 1, 1: 2}, source=source)

    late = fk.solve(problem(lambda x, t: x[0] * np.cos(3 * t)), 10, fk.CQ(1000)).u
    amplitude = fk.response(problem(lambda x: x[0]), 3).u
    assert distance((amplitude * np.exp(30j)).real, late) < 2e-3


@pytest.mark.parametrize("seed", range(8))
def test_a_random_sum_matches_its_dense_response(seed):
    case = random_case(seed)
    case.options["source"] = lambda x: 10 + 20 * x[0]
    exact = np.linalg.solve(case.left_side(1j * OMEGA), case.load[None, case.free, None])[..., 0]
    assert distance(fk.response(case.problem, OMEGA).u[:, case.free], exact) < 1e-6


def test_the_frequency_0_gives_the_steady_state():
    problem = fk.Problem(interval(dirichlet=0), alpha=0.5, source=2)
    assert fk.response(problem, [1, 0]).probe(0.5)[1, 0] == pytest.approx(0.25)
    with pytest.raises(ValueError, match="infinite"):
        fk.response(fk.Problem(FED, alpha=0.5), [1, 0])


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_many_frequencies_share_few_factorisations(tol):
    space = fk.LDG(basis_on(jiggled(box("tri", 14)), 2), dirichlet=0)
    omega, load = (
        np.geomspace(0.01, 1e4, 40),
        skfem.LinearForm(lambda v, w: v).assemble(space.basis),
    )
    problem = fk.Problem(space, alpha=0.7, source=1)
    solution = fk.response(problem, omega, tol=tol)
    matrices = [space.stiffness + (1j * each) ** 0.7 * space.mass for each in omega[::13]]
    exact = np.array([spsolve(matrix.tocsc(), load) for matrix in matrices])
    assert distance(solution.u[::13], exact) < tol
    assert solution.stats["factorisations"] < 10
    with ThreadPoolExecutor(2) as executor:
        assert (
            distance(fk.response(problem, omega, tol=tol, executor=executor).u[::13], exact) < tol
        )


def test_mesh_tol_finds_the_skin():
    problem = fk.Problem(interval(2, 3, neumann={"left": 1}), alpha=1)
    solution = fk.response(problem, [1, 1e5], points=[0], mesh_tol=1e-4)
    assert solution.probe(0)[:, 0] == pytest.approx(impedance(1j * solution.t), rel=1e-4)


def test_a_skin_that_the_mesh_misses_is_reported():
    solution = fk.response(fk.Problem(interval(4, 1, dirichlet={"left": 1}), alpha=1), 1e5)
    with pytest.warns(fk.AccuracyWarning, match="mesh"):
        solution.probe(0.05)


def test_a_response_is_saved(tmp_path):
    solution = fk.response(fk.Problem(FED, alpha=0.7, forward=True), OMEGA)
    solution.save(tmp_path / "u.npz")
    loaded = fk.load_solution(tmp_path / "u.npz")
    assert list(loaded.t) == list(OMEGA)
    assert loaded.mobile().probe(0)[:, 0] == pytest.approx(impedance((1j * OMEGA) ** 0.7))


def test_a_resonance_without_damping_is_not_answered_silently():
    space = fk.LDG(basis_on(box("line", 1), 0)).with_form(lambda u, v, w: 4 * u * v)
    with pytest.raises(ValueError, match="resonance"):
        fk.response(fk.Problem(space, alpha=2, source=1), 2)


@pytest.mark.parametrize(
    ("options", "omega", "words"),
    [
        ({"source": lambda x, t: t}, 1, "amplitudes"),
        ({"source": fk.Record([0, 1], [0, 1])}, 1, "amplitudes"),
        ({"initial": 1}, 1, "drives"),
        ({"source": 1, "reaction": lambda u, x, t: -(u**2)}, 1, "linear"),
        ({"source": 1}, 1j, "omega"),
        ({"source": 1}, np.inf, "omega"),
        ({"source": 1}, [], "omega"),
    ],
)
def test_a_mistake_is_named(options, omega, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fk.response(fk.Problem(interval(), alpha=0.5, **options), omega)


def test_data_that_balance_are_right_or_reported():
    problem = fk.Problem(interval(8, 4, neumann={"left": 1, "right": -1}), alpha=2)
    assert fk.response(problem, 0.01).probe(0).item() == pytest.approx(np.tan(0.005) / 0.01)
    with pytest.warns(fk.AccuracyWarning, match="data that balance"):
        fk.response(problem, 1e-5)


def test_a_response_outlives_its_executor():
    with ThreadPoolExecutor(1) as executor:
        solution = fk.response(fk.Problem(FED, alpha=0.7, forward=True), OMEGA, executor=executor)
    assert solution.outflow("left") == pytest.approx(-1)
