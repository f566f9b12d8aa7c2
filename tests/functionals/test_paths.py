"""Resetting, aging, bridges, local time and the moments at exit."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
import skfem
from meshes import interval
from numpy.testing import assert_allclose
from references import distance, invert
from scipy.linalg import expm
from scipy.special import betainc, erf

import skfem_fk as fk

ALPHA, HOME = 0.6, (2, fk.Delta(1.0))
HALF = np.concatenate([[0, 0.1, 0.25, 0.5, 0.75], np.geomspace(1, 40, 12)])
WHOLE = np.concatenate([-HALF[:0:-1], HALF])
UNIT = np.linspace(0, 1, 9)


def ldg(nodes=UNIT, degree=5, **walls):
    return fk.LDG(skfem.Basis(skfem.MeshLine(nodes), fk.ElementLineLegendre(degree)), **walls)


def continuous(nodes=UNIT, **walls):
    mesh = skfem.MeshLine(nodes).refined(3)
    return fk.Continuous(skfem.Basis(mesh, skfem.ElementLineP2()), **walls)


def half_line(make=ldg):
    return make(HALF, dirichlet={"left": 0})


def right(x):
    return x[0] > 0


def at(solution, x):
    return solution.probe([x])[:, 0]


def reset_survival(z):
    plain = -mp.expm1(-((z + 2) ** (ALPHA / 2))) / (z + 2)
    return plain / (1 - 2 * plain)


def rest_of_wait(s, age):
    return mp.exp(s * age) * mp.gammainc(ALPHA, s * age) / mp.gamma(ALPHA)


both_spaces = pytest.mark.parametrize("make", [ldg, continuous])


@both_spaces
def test_survival_and_passage_under_resetting(make):
    paths, times = fk.PathFunctional(half_line(make), ALPHA, reset=HOME), [1, 5, 100]
    survival = at(paths.survival(times), 1)
    assert_allclose(survival[:2], [0.407937, 0.0274159], rtol=2e-6)
    with mp.workdps(60):
        late = float(mp.invertlaplace(reset_survival, 100, method="talbot"))
    assert_allclose(survival[2], late, rtol=1e-4)
    density = [invert(lambda z: 1 - z * reset_survival(z), t) for t in (0.2, 5)]
    assert_allclose(at(paths.first_passage([0.2, 5]), 1), density, rtol=2e-5)
    assert_allclose(at(paths.moment(2, 5), 1), 25 * survival[1], rtol=1e-5)


@both_spaces
def test_the_exit_time_under_resetting_has_moments(make):
    leaving = fk.PathFunctional(half_line(make), ALPHA, reset=HOME).at_exit()
    mean = np.expm1(2 ** (ALPHA / 2)) / 2
    assert_allclose(at(leaving.mean(), 1), mean, rtol=1e-6)
    second = -2 * float(mp.diff(reset_survival, 0))
    assert_allclose(at(leaving.variance(), 1), second - mean**2, rtol=1e-5)
    for p in (0.7, -0.3):
        assert_allclose(at(leaving.laplace(p), 1), float(1 - p * reset_survival(p)), rtol=1e-5)
    with pytest.raises(ValueError, match="infinite"):
        leaving.laplace(-1)
    assert_allclose(1 - leaving.cdf([1, 5], [1.0])[:, 0], [0.407937, 0.0274159], atol=1e-3)


def test_an_exit_that_is_lost_among_the_resets_warns():
    space = ldg(np.linspace(0, 2, 41), dirichlet={"left": 0})
    with pytest.warns(fk.AccuracyWarning, match="Rounding"):
        fk.PathFunctional(space, 1, reset=(900, fk.Delta(1))).at_exit().mean()


def test_the_steady_density_under_resetting():
    problem = fk.Problem(ldg(1 + WHOLE), alpha=ALPHA, initial=fk.Delta(0), forward=True, reset=HOME)
    density, q, x = fk.solve(problem, [0.5, 1e4]), 2 ** (ALPHA / 2), np.array([-1, 0.6, 1.3])
    assert_allclose(density.probe(x)[1], q / 2 * np.exp(-q * np.abs(x - 1)), rtol=1e-4)
    assert_allclose(density.integrate(), 1, rtol=1e-6)
    assert_allclose(density.mobile().integrate()[1], 2 ** (1 - ALPHA), rtol=1e-5)


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize(
    ("walls", "kappa"),
    [
        ({"drift": [30], "dirichlet": {"right": 0}}, lambda x: 0 * x[0]),
        ({"drift": [-8]}, lambda x: -9 * x[0]),
        ({"robin": {"left": (-2, 0)}}, lambda x: 5j * x[0]),
    ],
)
def test_the_poles_of_resetting_against_a_dense_exponential(walls, kappa, forward):
    space, rate, times = ldg(degree=3, **walls), 40, [0.05, 0.4, 6]
    basis, mass = space.basis, space.mass.toarray()
    sink = skfem.BilinearForm(lambda u, v, w: kappa(w.x) * u * v, dtype=complex).assemble(basis)
    one, first = basis.project(1.0), basis.project(lambda x: 1 + x[0])
    density = basis.project(lambda x: 8.0 * (x[0] < 1 / 8))
    matrix = (space.stiffness + sink).toarray() + rate * (
        mass - mass @ np.outer(one, density) @ mass
    )
    matrix = np.linalg.solve(mass, matrix.T if forward else matrix)
    arguments = {"kappa": kappa, "initial": lambda x: 1 + x[0], "forward": forward}
    problem = fk.Problem(space, alpha=1, reset=(rate, lambda x: x[0] < 1 / 8), **arguments)
    assert distance(fk.solve(problem, times).u, [expm(-t * matrix) @ first for t in times]) < 2e-6


@both_spaces
def test_aged_survival_and_passage(make):
    paths = fk.PathFunctional(half_line(make), ALPHA, age=10)
    survival = paths.survival(5)
    assert_allclose(at(survival, 1), 0.714905, rtol=2e-6)
    assert_allclose(at(survival, 0), betainc(ALPHA, 1 - ALPHA, 10 / 15), rtol=1e-4)
    assert_allclose(at(paths.moment(2, 5), 1), 25 * 0.714905, rtol=1e-5)
    density = invert(lambda s: rest_of_wait(s, 10) * mp.exp(-(s ** (ALPHA / 2))), 10)
    assert_allclose(at(paths.first_passage(10), 1), density, rtol=1e-5)
    exact = float(rest_of_wait(0.3, 10) * mp.exp(-(0.3 ** (ALPHA / 2))))
    assert_allclose(at(paths.at_exit().laplace(0.3), 1), exact, rtol=1e-5)


def test_recovery_with_binding_in_equilibrium():
    plane = ldg(HALF, diffusivity=3, weight=lambda x: x[0])
    arguments = {"memory": fk.MultiRate([1], [5]), "age": np.inf, "forward": True}
    bleached = fk.solve(fk.Problem(plane, initial=lambda x: x[0] < 0.5, **arguments), [0, 1])
    assert_allclose(1 - bleached.average(lambda x: x[0] < 0.5)[1], 0.583153, rtol=2e-6)
    assert_allclose(bleached.mobile().integrate(), bleached.integrate() / 6, rtol=1e-6)


@pytest.mark.parametrize("clock", [{"age": 0.3}, {"reset": (3, fk.Delta(0.3))}])
def test_forward_is_the_transpose_and_moments_are_derivatives(clock):
    space, place = ldg(drift=[1], dirichlet={"left": 0}), lambda x: x[0]
    paths = fk.PathFunctional(space, ALPHA, place, end=np.cos, **clock)
    density = fk.Problem(space, alpha=ALPHA, kappa=place, initial=np.exp, forward=True, **clock)
    expected = fk.solve(density, 1).integrate(np.cos)
    assert_allclose(paths.laplace(1, 1).integrate(np.exp), expected, rtol=1e-6)
    low, middle, high = (paths.laplace(p, 1, tol=1e-10).u for p in (-0.02, 0, 0.02))
    assert distance(paths.moment(2, 1).u, (low - 2 * middle + high) / 0.02**2) < 1e-4


@pytest.mark.parametrize("potential", [lambda x: x[0], lambda x: np.floor(4 * x[0]) / 4 + 0.125])
def test_an_aged_law_has_the_atom_of_the_paths_at_rest(potential):
    paths = fk.PathFunctional(ldg(), ALPHA, potential, age=1)
    before, after = paths.cdf([0.375 - 1e-6, 0.375 + 1e-6], 1, [0.375], tol=1e-2)[:, 0]
    assert_allclose(paths.cdf([0.375], 1, start=fk.Delta(0.375), tol=1e-2), after, atol=1e-2)
    assert_allclose(after - before, betainc(ALPHA, 1 - ALPHA, 0.5), atol=1e-4)


@pytest.mark.parametrize("clock", [{"age": 0.5}, {"reset": (3, fk.Delta(0.5))}])
def test_laws_against_sampled_paths(clock):
    space = ldg(2 * UNIT - 1, 4, diffusivity=0.5, drift=[0.7], dirichlet={"left": 0})
    walls = {"box": (-1, 1), "walls": [("absorbing", "reflecting")], "paths": 6000, "steps": 50}
    sample = fk.sample_paths(
        -0.3, 1, alpha=ALPHA, potential=right, diffusivity=0.5, drift=0.7, **walls, **clock
    )
    paths, values = fk.PathFunctional(space, ALPHA, right, **clock), [0.2, 0.6, 0.9, 1]
    estimate, error = sample.cdf(values)
    assert (np.abs(paths.cdf(values, 1, [-0.3])[:, 0] - estimate) < 4 * error).all()


def test_a_bridge_spends_a_uniform_time_on_one_side():
    bridge = fk.PathFunctional(ldg(WHOLE), 1, right, end=fk.Delta(0))
    shares, density = np.array([0.1, 0.5, 0.7]), (4 * np.pi) ** -0.5
    assert_allclose(bridge.cdf(shares, 1, [0])[:, 0] / density, shares, atol=1e-3)
    assert_allclose(at(bridge.variance(1, points=[0]), 0), 1 / 12, rtol=1e-4)


def test_ends_that_add_up_to_one_give_the_plain_law():
    ends, space = [1, lambda x: x[0] ** 2, lambda x: 1 - x[0] ** 2], ldg(2 * UNIT - 1, 3)
    laws = [fk.PathFunctional(space, ALPHA, right, end=e).cdf([0.3, 1], 1, [0.1]) for e in ends]
    assert_allclose(laws[0], laws[1] + laws[2], atol=1e-3)


@both_spaces
def test_the_law_of_the_local_time(make):
    contact = fk.PathFunctional(make(HALF), ALPHA, fk.LocalTime("left"))
    law = contact.cdf([0, 0.5, 1, 2], 1, [0, 1])
    assert_allclose(law[:, 0], [0, 0.331406, 0.567551, 0.834820], atol=1e-3)
    assert_allclose(
        law[:2, 1], [0.567551, invert(lambda s: -mp.expm1(-1.5 * s**0.3) / s, 1)], atol=1e-3
    )
    twins = fk.Species(dict.fromkeys("ab", contact.space), [[-1, 1], [2, -2]])
    mixed = fk.PathFunctional(twins, ALPHA, fk.LocalTime("left")).laplace(2, 1)
    assert distance(mixed["b"].u, contact.laplace(2, 1).u) < 2e-6
    assert_allclose(at(contact.moment(2, 1), 0), 2 / float(mp.gamma(1 + ALPHA)), rtol=1e-5)


def test_the_local_time_is_a_length_and_adds_to_the_robin_coefficient():
    contact = fk.PathFunctional(ldg(HALF, diffusivity=4), 1, fk.LocalTime("left"))
    with ThreadPoolExecutor(1) as pool:
        assert_allclose(contact.cdf([2], 1, [0], executor=pool), erf(0.5), atol=1e-3)
    basis = skfem.Basis(skfem.MeshQuad().refined(1), fk.ElementQuadLegendre(2))
    spaces = [fk.LDG(basis, diffusivity=3, robin={"left": (a, 0)}) for a in (1, 7)]
    touched = fk.PathFunctional(spaces[0], ALPHA, fk.LocalTime("left")).laplace(2, 1)
    assert distance(touched.u, fk.PathFunctional(spaces[1], ALPHA).survival(1).u) < 1e-6


@both_spaces
def test_the_local_time_at_exit_is_exponential_under_a_power_law(make):
    space = make(dirichlet={"right": 0})
    leaving = fk.PathFunctional(space, ALPHA, fk.LocalTime("left")).at_exit()
    assert_allclose(at(leaving.moment(3), 0.5), 3, rtol=1e-6)
    assert_allclose(at(leaving.variance(), 0), 1, rtol=1e-6)
    assert_allclose(at(leaving.laplace(-0.5), 0), 2, rtol=1e-6)
    assert_allclose(leaving.cdf([0, 1], [0.5])[:, 0], 1 - np.exp([0, -1]) / 2, atol=1e-3)
    assert_allclose(leaving.pdf([1], [0]), np.exp(-1), rtol=1e-3)
    with pytest.raises(ValueError, match="infinite"):
        leaving.laplace(-30)


def test_moments_of_the_exit_time():
    space, memory = ldg(dirichlet=0), fk.Tempered(ALPHA, 2)
    assert_allclose(at(fk.PathFunctional(space, 1).at_exit().variance(), 0.5), 1 / 96, rtol=1e-9)
    leaving = fk.PathFunctional(space, memory=memory, age=np.inf).at_exit("left")

    def transform(p):
        symbol = (p + 2) ** ALPHA - 2**ALPHA
        return symbol / (p * ALPHA * 2 ** (ALPHA - 1)) / (2 * mp.cosh(mp.sqrt(symbol) / 2))

    exact = -mp.diff(transform, 0, 3, method="quad", radius=1).real
    assert_allclose(at(leaving.moment(3), 0.5), float(exact), rtol=1e-6)
    with pytest.raises(ValueError, match="variance at exit is infinite"):
        fk.PathFunctional(space, ALPHA).at_exit().variance()


def test_mesh_tol_species_and_varying_memories():
    coarse = ldg(np.array([0, 1.5, 40]), 2, dirichlet={"left": 0})
    for clock, t, exact in [({"reset": HOME}, 1, 0.407937), ({"age": 10}, 5, 0.714905)]:
        found = fk.PathFunctional(coarse, ALPHA, **clock).survival(t, points=[1], mesh_tol=1e-3)
        assert_allclose(at(found, 1), exact, rtol=1e-3)
    space = half_line()
    twins = fk.Species({"a": space, "b": space}, [[-1, 1], [2, -2]])
    mean = fk.PathFunctional(twins, ALPHA, reset=(2, {"a": HOME[1], "b": 0})).at_exit().mean()
    assert_allclose(at(mean["b"], 1), 1.212574, rtol=1e-6)
    paths = fk.PathFunctional(space, lambda x: ALPHA + 0.2 * (x[0] > 1), reset=HOME)
    assert distance(paths.moment(1, 2).u, 2 * paths.survival(2).u) < 1e-6


def test_what_has_no_meaning_is_refused():
    space, square = ldg(dirichlet={"left": 0}), skfem.MeshQuad()
    plane = fk.LDG(skfem.Basis(square, fk.ElementQuadLegendre(1)))
    aged, centre = fk.Problem(space, alpha=0.5, initial=1, age=1), fk.Delta([0.5, 0.5])
    matrix = fk.Operator(space.basis, space.stiffness)
    touching = fk.PathFunctional(space, 0.5, fk.LocalTime("right"))
    for message, call in {
        "does not go with reset": lambda: fk.Problem(space, alpha=0.5, age=1, reset=HOME),
        "no source": lambda: fk.Problem(space, alpha=0.5, source=1, reset=HOME),
        "age needs": lambda: fk.Problem(ldg(diffusivity=lambda x, t: 1 + t), alpha=0.5, age=1),
        "a pair": lambda: fk.Problem(space, alpha=0.5, reset=2),
        "reset must be a density": lambda: fk.Problem(space, alpha=0.5, reset=(2, -1)),
        "one memory": lambda: fk.Problem(space, alpha=lambda x: 0.5 + x[0] / 4, age=1),
        "finite mean wait": lambda: fk.Problem(space, alpha=0.5, age=np.inf),
        "Delta as end": lambda: fk.PathFunctional(space, 0.5, age=1, end=HOME[1]),
        "takes no steps": lambda: fk.solve(aged, 1, fk.L1(steps=4)),
        "do not obey": lambda: fk.solve(aged, 1).flux("left"),
        "no at_exit": lambda: fk.PathFunctional(space, 0.5, end=np.exp).at_exit(),
        "nowhere negative": lambda: fk.PathFunctional(space, 0.5, end=-1),
        "is infinite": lambda: fk.PathFunctional(plane, 0.5, end=centre).cdf(1, 1, start=centre),
        "reflects": lambda: fk.PathFunctional(space, 0.5, fk.LocalTime("left")),
        "wall term": lambda: touching.laplace(1, 1).flux("right"),
        "an Operator": lambda: fk.PathFunctional(matrix, 0.5, fk.LocalTime("right")),
        r"Delta\(x\)": lambda: fk.sample_paths(0, 1, alpha=0.5, reset=(2, 1)),
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.parametrize(
    ("stated", "words"), [({"age": 1}, "age"), ({"potential": fk.LocalTime("right")}, "LocalTime")]
)
def test_a_flux_without_meaning_is_refused_of_a_copy_and_of_a_species_too(stated, words):
    space = interval(2, 2, dirichlet={"left": 0})
    alone, both = (
        fk.PathFunctional(each, 0.6, **stated).laplace(1, 1)
        for each in (space, fk.Species({"a": space, "b": space}))
    )
    for solution in (pickle.loads(pickle.dumps(alone)), both["a"]):
        with pytest.raises(ValueError, match=words):
            solution.flux("right")
