"""Lévy flights, against closed forms, against mpmath and against sampled paths."""

import pickle

import mpmath
import numpy as np
import pytest
import skfem
from scipy.linalg import eigvalsh
from scipy.special import gamma

import skfem_fk as fk
from skfem_fk.spaces.flights import triangles
from skfem_fk.spaces.flights.edge_pairs import close_means

BETAS = [0.2, 0.6, 1, 1.5, 1.95]


def interval(cells, grading=1):
    s = np.linspace(-1, 1, cells + 1)
    x = np.sign(s) * (1 - (1 - np.abs(s)) ** grading)
    return skfem.Basis(skfem.MeshLine(x), skfem.ElementLineP1())


def disk(level, grading=1):
    mesh = skfem.MeshTri.init_circle(0).refined(level)
    radii = 1 - (1 - np.abs(mesh.p).sum(axis=0)) ** grading
    p = radii * mesh.p / np.maximum(np.hypot(*mesh.p), 1e-9)
    return skfem.Basis(skfem.MeshTri(p, mesh.t), skfem.ElementTriP1())


def exit_time(space, x):
    return fk.solve(fk.Problem(space, alpha=1, source=1), np.inf).probe(x)[0]


def order(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(np.abs(errors)), 1)[0]


@pytest.mark.parametrize("beta", BETAS)
def test_the_exit_time_from_an_interval(beta):
    def error(basis, x):
        exact = (1 - x**2) ** (beta / 2) / gamma(1 + beta) / 3
        return exit_time(fk.Levy(basis, beta, diffusivity=3), x) / exact - 1

    if beta < 1.9:  # beyond, the error of second order still leads
        uniform = [error(interval(cells), np.zeros(1))[0] for cells in (50, 100, 200)]
        assert order(uniform) == pytest.approx(1, abs=0.1)
    assert np.abs(error(interval(200, 3), np.array([0, 0.5, -0.99]))).max() < 2e-3


@pytest.mark.parametrize("beta", BETAS)
def test_the_exit_time_from_a_disk(beta):
    exact = 1 / (2**beta * gamma(1 + beta / 2) ** 2)
    uniform, *graded = (
        exit_time(fk.Levy(disk(*each), beta), [0, 0]).item() / exact - 1
        for each in [(3, 1), (2, 1.5), (3, 1.5)]
    )
    assert max(abs(uniform), abs(graded[1])) < 0.02
    assert order(graded) > 1.5


def test_the_exit_time_from_a_disk_converges_at_first_order():
    found = [exit_time(fk.Levy(disk(level), 0.6), [0, 0]).item() for level in (2, 3, 4)]
    assert order(np.array(found) * 2**0.6 * gamma(1.3) ** 2 - 1) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("beta", [0.2, 1 - 1e-12, 1.95])
def test_cells_of_very_different_sizes_lose_no_digits(beta):
    """The reference sums over the kinks of the hat functions, with eighty digits."""
    x = np.concatenate([[0], np.geomspace(1e-12, 1, 9), [1.5, 1.6]])
    found = fk.Levy(skfem.Basis(skfem.MeshLine(x), skfem.ElementLineP1()), beta).stiffness
    with mpmath.workdps(80):
        y, b = np.array(list(map(mpmath.mpf, x))), mpmath.mpf(beta)
        kinks = np.diff(np.diff(np.eye(len(x))[1:-1]) / np.diff(y), prepend=0, append=0)
        kernel = np.abs(y[:, None] - y) ** (3 - b) / 2 / mpmath.gamma(4 - b) / mpmath.cospi(b / 2)
        exact = (kinks @ kernel @ kinks.T).astype(float)
    assert eigvalsh(found.toarray()[1:-1, 1:-1], exact) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((0, 1), (0, 1)),
        ((0, 0.5j), (0, 1)),
        ((0.3 + 1e-3j, 1.2 + 2e-3j), (1, 0)),
        ((1, 1.1), (0, 1)),
    ],
)
def test_the_mean_over_close_edges(first, second):
    """The inner integral is hypergeometric, and mpmath takes the outer one."""
    power, (a, b), (c, d) = 0.3, first, second

    def inner(s):
        z = (a + s * (b - a) - c) / (d - c)
        h = abs(mpmath.im(z)) + mpmath.mpf("1e-30")
        ends = mpmath.re(z), 1 - mpmath.re(z)
        return sum(
            u * h**power * mpmath.hyp2f1(-power / 2, 0.5, 1.5, -((u / h) ** 2)) for u in ends
        )

    exact = mpmath.quad(inner, [0, 7 / 9, 1], maxdegree=4)
    edges = (np.array(each, complex)[:, None] for each in (first, second))
    assert close_means(*edges, power).item() == pytest.approx(float(exact), 1e-9)


@pytest.mark.parametrize("beta", [0.2, 1.95])
def test_thin_cells_get_more_points(beta, monkeypatch):
    x = np.array([0, 1e-3, 1e-2, 0.1, 0.5, 1, 2, 3, 4, 5, 6, 7, 8])
    basis = skfem.Basis(skfem.MeshTri.init_tensor(x, np.arange(9) / 2), skfem.ElementTriP1())
    free = np.ix_(*[basis.mesh.interior_nodes()] * 2)
    usual = fk.Levy(basis, beta).stiffness.toarray()[free]
    monkeypatch.setattr(triangles, "_ACCURACY", 1e-13)
    finest = fk.Levy(basis, beta).stiffness.toarray()[free]
    assert eigvalsh(usual, finest) == pytest.approx(1, abs=1e-5)


@pytest.fixture(scope="module")
def flights():
    return fk.Levy(interval(160, 2), 1.5)


def test_survival(flights):
    survival = fk.PathFunctional(flights, alpha=0.7).survival(1)
    assert survival.probe(0).item() == pytest.approx(0.323417, abs=3e-5)
    assert pickle.loads(pickle.dumps(survival)).stats["path"] == "dense"


@pytest.mark.parametrize("method", [fk.L2(100), fk.CQ(200), fk.Adaptive(1e-4)], ids=repr)
def test_every_method_agrees_with_the_contour(method):
    problem = fk.Problem(
        fk.Levy(interval(100), 0.8), alpha=0.7, kappa=lambda x: x[0] ** 2, initial=1
    )
    assert fk.solve(problem, 1, method).u == pytest.approx(fk.solve(problem, 1).u, abs=5e-4)


def test_a_linear_reaction_is_a_rate_at_alpha_1():
    space = fk.Levy(interval(100), 1.2)
    reacting = fk.Problem(space, alpha=1, initial=1, reaction=lambda u, x, t: -2 * u)
    decaying = fk.Problem(space, alpha=1, initial=1, kappa=2)
    assert fk.solve(reacting, 1, tol=1e-5).u == pytest.approx(fk.solve(decaying, 1).u, abs=1e-5)


def test_sampled_flights_agree_with_the_solver(flights):
    def right(x):
        return 1.0 * (x[0] > 0)

    paths = fk.sample_paths(
        0, 1, alpha=0.7, beta=1.5, potential=right, box=(-1, 1), walls="absorbing"
    )
    functional = fk.PathFunctional(flights, alpha=0.7, potential=right)
    for (found, error), exact in (
        (paths.survival(), 0.323417),
        (paths.mean(), functional.mean(1).probe(0).item()),
        (paths.cdf([0.3]), functional.cdf([0.3], 1, start=fk.Delta(0), tol=1e-3).item()),
    ):
        assert abs(found - exact) < 3 * error


def test_what_is_not_zero_at_the_boundary_keeps_its_values():
    """With the potential 1, the mean is t. Most paths of a great age have not moved."""
    basis, x = interval(20), np.linspace(-1, 1, 41)
    space = fk.Levy(basis, 1.2)
    for each in space, fk.Operator(basis, space.stiffness, fixed=basis.get_dofs()):
        assert fk.PathFunctional(each, 0.7).mean(0.5).probe(x) == pytest.approx(0.5)
    aged = fk.PathFunctional(space, 0.7, age=1000).survival(0.5).probe(x)
    assert 0.9 < aged.min() < aged.max() < 1


def test_the_longest_flights_round_a_ring():
    paths = fk.sample_paths(0, 1, alpha=1, beta=0.05, box=(0, 1), walls="periodic", steps=5)
    exact = np.exp(-((2 * np.pi) ** 0.05))
    assert np.cos(2 * np.pi * paths.x).mean() == pytest.approx(exact, abs=0.025)


def test_free_flights_have_a_stable_law():
    paths = fk.sample_paths([0, 0], 2, alpha=1, beta=0.7, diffusivity=0.3, steps=20)
    waves = np.cos(np.array([0.6, 0.8]) @ paths.x[0])
    assert waves.mean() == pytest.approx(np.exp(-0.6), abs=4 * waves.std() / 100)


def test_flights_leap_over_a_gap():
    """With an island beside the interval, the time until a path leaves both is longer."""
    whole = skfem.MeshLine(np.linspace(-1, 3, 81))
    alone = whole.restrict(lambda x: x[0] < 1)
    both = whole.remove_elements(lambda x: abs(x[0] - 1.1) < 0.1)
    times = [exit_time(fk.Levy(skfem.Basis(m, m.elem()), 1), 0) for m in (alone, both, whole)]
    assert 1.1 * times[0] < times[1] < 0.9 * times[2]


@pytest.mark.parametrize("beta", [0.2, 1.5])
def test_the_mesh_error(beta):
    solution = fk.solve(fk.Problem(fk.Levy(interval(40), beta), alpha=1, source=1), np.inf)
    true = solution.error(lambda x, t: (1 - x[0] ** 2) ** (beta / 2) / gamma(1 + beta))
    assert 1 < solution.mesh_error() / (true / solution.error(0)) < 2.5


def test_a_checkpoint_knows_its_beta(tmp_path):
    def solved(beta):
        problem = fk.Problem(fk.Levy(interval(8), beta), alpha=0.5, initial=1)
        return fk.solve(problem, 1, fk.L1(4), checkpoint=tmp_path / "run.npz")

    assert np.array_equal(solved(1.5).u, solved(1.5).u)
    with pytest.raises(ValueError, match="checkpoint"):
        solved(1.4)


def test_refusals(flights):
    thin = skfem.MeshTri.init_tensor(np.array([0, 1e-7, 1]), np.arange(3))
    problem = fk.Problem(flights, alpha=1, initial=1)
    box = {"alpha": 1, "box": (-1, 1)}
    for call, cause in [
        (lambda: fk.Levy(interval(4), 2), "Continuous"),
        (lambda: fk.Levy(interval(4), 1, lambda x: 1), "diffusivity"),
        (lambda: fk.Levy(interval(4).with_element(skfem.ElementLineP2()), 1), "ElementLineP1"),
        (lambda: fk.Levy(interval(1), 1), "no vertex inside"),
        (
            lambda: fk.Levy(skfem.Basis(skfem.MeshLine([0, 2, 1, 3]), skfem.ElementLineP1()), 1),
            "overlap",
        ),
        (lambda: fk.Levy(skfem.Basis(thin, skfem.ElementTriP1()), 0.5), "aspect ratio"),
        (lambda: fk.Levy(interval(200_000), 1), "dense, with 199,999 rows"),
        (lambda: fk.solve(problem, 1, mesh_tol=1e-3), "mesh_tol .* Levy"),
        (lambda: fk.solve(problem, 1).flux("left"), "Levy"),
        (lambda: fk.solve(problem, 1).sensitivity("kappa"), "Levy"),
        (lambda: fk.sample_paths(0, 1, beta=1, **box), "cannot reflect"),
        (lambda: fk.sample_paths(0, 1, beta=2.5, **box), "beta must"),
    ]:
        with pytest.raises((TypeError, ValueError, MemoryError), match=cause):
            call()
