import pickle

import mpmath as mp
import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
from references import distance, invert, relaxation
from scipy.special import gamma

import skfem_fk as fk

HALF = np.geomspace(2e-3, 12, 22)
LINE = fk.LDG(basis_on(skfem.MeshLine(np.concatenate([-HALF[::-1], [0], HALF])), 4))
LINEAR = fk.MultiTerm([1], [1])
RING = interval(16, 4, periodic=True)


def wave(x):
    return np.cos(2 * np.pi * x[0])


def occupation(alpha):
    return fk.PathFunctional(LINE, alpha, lambda x: x[0] > 0)


@pytest.mark.parametrize("alpha", [0.2, 0.6, 1])
def test_the_variance_of_lampertis_law(alpha):
    assert occupation(alpha).variance(1).probe([0]) == pytest.approx((1 - alpha / 2) / 4, abs=1e-6)


def test_a_constant_potential_is_certain():
    functional = fk.PathFunctional(RING, 0.5, -2)
    assert functional.cdf([-6.1, -6, 0], 3, [0.3])[:, 0] == pytest.approx([0, 1, 1])
    assert functional.moment(5, [0, 0.01, 3]).u[:, 0] == pytest.approx(
        [0, -(0.02**5), -(6**5)], rel=1e-6, abs=0
    )
    assert not functional.variance(3).u.any()


@pytest.mark.parametrize(
    "memory", [fk.MultiTerm([0.5], [1]), fk.Tempered(0.3, 2), fk.MultiTerm([1], [1])]
)
def test_moments_are_the_taylor_coefficients_of_the_transform(memory):
    functional = fk.PathFunctional(RING, memory=memory, potential=lambda x: 0.3 + wave(x))
    circle = [
        functional.laplace(p, 0.5, tol=1e-11).u[0] for p in np.exp(2j * np.pi * np.arange(12) / 12)
    ]
    for order, coefficient in enumerate(np.fft.fft(circle, axis=0)[:5] / 12):
        moment = functional.moment(order, 0.5, tol=1e-9)
        assert np.allclose(moment.u[0], (-1) ** order * gamma(order + 1) * coefficient, atol=1e-9)
        assert moment.stats["solves"] == (order + 1) * moment.stats["nodes"]


def test_cdf_of_a_smooth_potential_has_the_right_moments():
    functional, (roots, weights) = (
        fk.PathFunctional(RING, 0.9, wave),
        np.polynomial.legendre.leggauss(200),
    )
    cdf = functional.cdf(0.1 * roots, 0.1, [0.1], tol=1e-2)[:, 0]
    assert 0.1 - 0.1 * weights @ cdf == pytest.approx(
        functional.mean(0.1).probe([0.1])[0, 0], rel=1e-3
    )


@pytest.mark.parametrize("alpha", [0.4, 1])
def test_mean_square_displacement(alpha):
    x = np.linspace(-20, 20, 11)
    space = fk.LDG(basis_on(skfem.MeshQuad.init_tensor(x, x), 4))
    square = fk.solve(
        fk.Problem(space, alpha=alpha, initial=lambda x: x[0] ** 2 + x[1] ** 2), [0.1, 2], tol=1e-9
    )
    assert square.probe([0, 0])[:, 0] == pytest.approx(
        4 * square.t**alpha / gamma(1 + alpha), rel=1e-5
    )


def test_survival_and_first_passage_on_an_interval():
    functional, odd = fk.PathFunctional(interval(16, 5, dirichlet=0), 0.6), np.arange(1, 80, 2)
    series = sum(
        4 / (n * np.pi) * np.sin(n * np.pi / 2) * relaxation(0.6, (n * np.pi) ** 2, 0.1)
        for n in odd
    )
    early, late = functional.survival([0.1, 1e6]).probe([0.5])[:, 0]
    assert early == pytest.approx(series, abs=1e-6)
    assert late == pytest.approx(1e6**-0.6 / (8 * gamma(0.4)), rel=1e-4)
    exact = [
        invert(lambda s: 2 / (np.e ** (s**0.3 / 2) + np.e ** -(s**0.3 / 2)), t) for t in (0.01, 10)
    ]
    assert functional.first_passage([0.01, 10]).probe([0.5])[:, 0] == pytest.approx(exact, rel=1e-5)


def test_what_is_conditioned_on_survival():
    functional = fk.PathFunctional(interval(12, 4, dirichlet=0), 0.7, lambda x: x[0] > 0.5)
    alive = functional.survival(0.1).probe([0.5])[0, 0]
    assert functional.moment(1, 0.1).probe([0.5]) == pytest.approx(0.05 * alive, rel=1e-5)
    assert functional.cdf([0.05, 0.1], 0.1, [0.5])[:, 0] == pytest.approx(
        [alive / 2, alive], rel=1e-4
    )
    assert functional.mean(0.1).probe([0.5]) == pytest.approx(0.05, rel=1e-4)
    paths = fk.sample_paths(
        0.5,
        0.1,
        alpha=0.7,
        potential=lambda x: x[0] > 0.5,
        box=(0, 1),
        walls="absorbing",
        paths=40_000,
    )
    assert functional.variance(0.1).probe([0.5]) == pytest.approx(
        np.nanvar(paths.functional), rel=0.04
    )


@pytest.mark.parametrize("memory", [fk.MultiTerm([1], [1]), fk.Tempered(0.7, 1)])
def test_conditioning_holds_when_almost_no_path_survives(memory):
    """By symmetry, half of the time is spent on the right."""
    space = interval(12, 5, dirichlet=0)
    functional = fk.PathFunctional(space, memory=memory, potential=lambda x: x[0] > 0.5)
    assert functional.mean([3, 1000]).probe([0.5])[:, 0] == pytest.approx([1.5, 500], rel=1e-5)
    alive = functional.survival(30).probe([0.5])[0, 0]
    assert 0 < alive < 1e-15
    assert functional.cdf([15, 30], 30, [0.5])[:, 0] / alive == pytest.approx([0.5, 1], abs=1e-3)


def test_a_mean_is_checked_where_few_paths_survive():
    """Paths die four times as fast in the first of two separate intervals."""
    mesh = skfem.MeshLine(np.linspace(0, 4, 33)).remove_elements(lambda x: abs(x[0] - 1.5) < 0.5)
    space = fk.LDG(basis_on(mesh, 5), dirichlet=0)
    functional = fk.PathFunctional(space, 1, lambda x: x[0] > 0.5)
    assert functional.mean(2, tol=1e-5).probe([0.5]) == pytest.approx(1, rel=1e-5)
    with pytest.warns(fk.AccuracyWarning, match="almost no path survives"):
        functional.mean(6)


def test_variance_among_the_survivors_grows_as_the_spectrum_says():
    """Its slope is minus the second derivative in p of the lowest eigenvalue of −Δ + pU."""
    even = np.arange(2, 4000, 2)
    couplings = 2 * even / (np.pi * (even**2 - 1))
    slope = 2 * (couplings**2 / (np.pi**2 * (even**2 - 1))).sum()
    functional = fk.PathFunctional(interval(12, 5, dirichlet=0), 1, lambda x: x[0] > 0.5)
    assert np.diff(functional.variance([4, 100]).probe([0.3])[:, 0]) == pytest.approx(
        96 * slope, rel=1e-5
    )


def test_on_an_operator_with_fixed_unknowns():
    basis = skfem.Basis(box("line", 32), skfem.ElementLineP2())
    space = fk.Operator(
        basis, skfem.asm(lambda u, v, w: u.grad[0] * v.grad[0], basis), basis.get_dofs()
    )
    ours, theirs = (
        fk.PathFunctional(s, 0.7, lambda x: x[0] > 0.5)
        for s in (interval(12, 4, dirichlet=0), space)
    )
    assert np.allclose(ours.cdf([0.03], 0.1, [0.3]), theirs.cdf([0.03], 0.1, [0.3]), atol=1e-4)
    assert np.allclose(ours.mean(0.1).probe([0.3]), theirs.mean(0.1).probe([0.3]), atol=1e-5)


def test_solver_and_sampler_agree_in_two_dimensions():
    def potential(x):
        return wave(x) + x[1] - 0.3

    space = fk.LDG(basis_on(box("quad", 4), 3), periodic=(0,), dirichlet={"top": 0})
    functional, start = fk.PathFunctional(space, 0.7, potential), [0.1, 0.3]
    walls = ["periodic", ("reflecting", "absorbing")]
    paths = fk.sample_paths(
        start, 0.05, alpha=0.7, potential=potential, box=[(0, 1)] * 2, walls=walls, paths=40_000
    )
    for (sampled, error), solved in [
        (paths.mean(), functional.mean(0.05).probe(start)),
        (paths.survival(), functional.survival(0.05).probe(start)),
        (paths.cdf([-0.01, 0.01]), functional.cdf([-0.01, 0.01], 0.05, start, tol=3e-3)),
    ]:
        assert (np.abs(sampled - solved.ravel()) < 3.5 * error).all()


def free_line(reach, cells, degree):
    mesh = skfem.MeshLine(np.linspace(-reach, reach, cells + 1))
    return fk.PathFunctional(fk.LDG(basis_on(mesh, degree), diffusivity=0.5), 1, lambda x: x[0])


def test_points_hold_where_the_rest_of_the_domain_is_far_larger():
    """∫W is normal, with variance t³ / 3."""
    transform = free_line(20, 160, 6).laplace(2, 1, points=[0])
    assert transform.probe([0]) == pytest.approx(np.exp(2 / 3), rel=2e-6)
    moment = free_line(10, 40, 8).moment(8, 1, points=[0])
    assert moment.probe([0]) == pytest.approx(105 / 81, rel=2e-6)


@pytest.mark.parametrize("memory", [fk.MultiTerm([0.6], [1]), fk.Tempered(0.6, 3), LINEAR])
def test_first_passage_at_one_wall(memory):
    functional, times = fk.PathFunctional(interval(8, 6, dirichlet=0), memory=memory), [0.03, 2]
    rate, alpha = memory.onset, 1 if memory is LINEAR else 0.6

    def transform(s):
        root = mp.sqrt((s + rate) ** alpha - rate**alpha)
        return mp.sinh(0.3 * root) / mp.sinh(root)

    right, left, both = (functional.first_passage(times, wall) for wall in ("right", "left", None))
    exact = [invert(transform, t) for t in times]
    assert right.probe([0.3])[:, 0] == pytest.approx(exact, rel=1e-5, abs=0)
    assert distance(right.u + left.u, both.u) < 1e-5


def test_mesh_tol_finds_a_jump_that_cuts_a_cell():
    mesh = skfem.MeshLine(np.linspace(-7.7, 8, 18))
    functional = fk.PathFunctional(fk.LDG(basis_on(mesh, 2)), 0.6, lambda x: x[0] > 0)
    with pytest.warns(fk.AccuracyWarning, match="potential"):
        assert abs(functional.mean(1).probe([0]) - 0.5) > 0.01
    variance = functional.variance(1, points=[0], mesh_tol=1e-4)
    assert variance.probe([0]) == pytest.approx(0.7 / 4, rel=1e-4)
    cdf = functional.cdf([0.25], 1, [0], tol=3e-3, mesh_tol=3e-3)
    assert cdf == pytest.approx(0.41191, abs=3e-3)


def test_a_plot_names_the_quantity():
    ax = fk.PathFunctional(RING, 0.5, wave).variance(1).plot()
    assert ax.get_ylabel() == "variance of A"


def test_a_functional_with_a_lambda_can_be_pickled():
    functional = fk.PathFunctional(RING, 0.5, lambda x: x[0] > 0.5)
    assert np.array_equal(pickle.loads(pickle.dumps(functional)).mean(1).u, functional.mean(1).u)
