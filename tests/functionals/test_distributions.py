import mpmath as mp
import numpy as np
import pytest
import skfem
from meshes import basis_on, box, interval
from references import invert, lamperti
from scipy.linalg import expm
from scipy.special import erf, ndtr

import skfem_fk as fk
from skfem_fk.temporal.laplace.transform import Transform

SCORES = np.linspace(-3, 3, 13)


def line(half, degree=4, **options):
    mesh = skfem.MeshLine(np.concatenate([-half[::-1], [0], half]))
    return fk.LDG(basis_on(mesh, degree), **options)


LINE = line(np.geomspace(2e-3, 12, 22))


def occupation(alpha):
    return fk.PathFunctional(LINE, alpha, lambda x: x[0] > 0)


def right_half(x):
    return x[0] > 0.5


@pytest.mark.parametrize("alpha", [0.2, 0.6, 1])
def test_lampertis_law_from_few_nodes(alpha, monkeypatch):
    counts, probed = [], Transform.probed
    monkeypatch.setattr(
        Transform, "probed", lambda self, z, *rest: counts.append(len(z)) or probed(self, z, *rest)
    )
    shares = np.linspace(0.05, 0.95, 19)
    cdf, estimate = occupation(alpha).cdf(shares, 1, [0], return_error=True)
    error = np.abs(cdf[:, 0] - lamperti(alpha, shares))
    assert error.max() < 1e-4
    assert (error < estimate[:, 0]).all()
    assert 0 < sum(counts) < 1000


def test_lampertis_figures_at_a_tight_tolerance():
    cdf = occupation(0.6).cdf([0.25, 0.05, 0.1], 1, [0], tol=1e-6)
    assert cdf[:, 0] == pytest.approx([0.41191, 0.27889, 0.32949], abs=6e-6)


def test_the_cdf_holds_right_up_to_both_ends():
    values = np.concatenate([np.geomspace(1e-7, 0.5, 30), 1 - np.geomspace(0.49, 1e-3, 10)])
    cdf, estimate = occupation(0.6).cdf(values, 1, [0, 0.5], return_error=True)
    assert (np.diff(cdf, axis=0) >= 0).all()
    assert (np.abs(cdf[:, 0] - lamperti(0.6, values)) <= estimate[:, 0]).all()


def test_arcsine_density_for_a_shifted_potential():
    values = np.array([-3.999, *np.linspace(-3.5, 5.5, 10), 5.9])
    functional = fk.PathFunctional(LINE, 1, lambda x: np.where(x[0] > 0, 3, -2))
    exact = 1 / np.pi / np.sqrt((values + 4) * (6 - values))
    assert functional.pdf([-9, *values, 9], 2, [0])[:, 0] == pytest.approx([0, *exact, 0], rel=1e-3)


def test_atoms_at_the_ends():
    """A path from x = ±1 stays on its side with the probability of a half-line's survival."""
    stays = invert(lambda s: (1 - np.e ** -(s**0.3)) / s, 1)
    cdf = occupation(0.6).cdf([-1e-9, 0, 1, 2], 1, [-1, 1])
    assert np.allclose(cdf, [[0, 0], [stays, 0], [1, 1], [1, 1]], atol=1e-4)


def test_after_a_long_time_the_law_is_narrow_and_normal():
    functional, t = fk.PathFunctional(interval(4, 2), 1, right_half), 1e6
    cdf = functional.cdf([1, *(t / 2 + SCORES * (t / 24) ** 0.5), t - 1], t, [0.5])
    assert cdf[:, 0] == pytest.approx([0, *ndtr(SCORES), 1], abs=2e-5)


def test_a_sharp_peak_with_heavy_tails():
    """Once a path has crossed the interval many times, Lamperti's law holds with α for α / 2."""
    shares = np.array([0.1, 0.48, 0.499, 0.505, 0.7])
    cdf = fk.PathFunctional(interval(4, 2), 0.98, right_half).cdf(1e12 * shares, 1e12, [0.3])
    assert cdf[:, 0] == pytest.approx(lamperti(1.96, shares), abs=1e-3)


@pytest.mark.parametrize("reach", [4, 12])
def test_the_integral_of_a_squared_path_on_any_domain(reach):
    """Cameron and Martin's transform is cosh(√(2p))^(−1/2)."""

    def transform(p):
        return mp.sqrt(2 / (1 + mp.exp(-mp.sqrt(8 * p)))) * mp.exp(-mp.sqrt(p / 2)) / p

    space, values = line(np.arange(1, 3 * reach + 1) / 3, diffusivity=0.5), [0.03, 0.3, 2]
    cdf = fk.PathFunctional(space, 1, lambda x: x[0] ** 2).cdf(values, 1, [0])
    assert cdf[:, 0] == pytest.approx([invert(transform, a) for a in values], abs=1e-4)


def test_local_time_is_half_normal():
    space, values = line(np.geomspace(5e-4, 8, 15), diffusivity=0.5), np.linspace(0.05, 3, 9)
    cdf = fk.PathFunctional(space, 1, lambda x: 1e3 * (abs(x[0]) < 5e-4)).cdf(values, 1, [0])
    assert cdf[:, 0] == pytest.approx(erf(values / 2**0.5), abs=4e-4)


def test_each_start_gets_a_window_of_its_own():
    starts, t = np.array([-3, 0.1, 3]), 0.05
    deviation = (2 * t**3 / 3) ** 0.5
    values = np.add.outer(starts * t, deviation * SCORES).ravel()
    functional = fk.PathFunctional(line(np.arange(1, 12) / 2, 7), 1, lambda x: x[0])
    exact = ndtr(np.subtract.outer(values, starts * t) / deviation)
    assert np.abs(functional.cdf(values, t, starts) - exact).max() < 1e-3


def test_the_time_average_in_a_trap_is_normal():
    space, t = line(np.arange(1.0, 7), drift=lambda x: -x), 300
    pdf = fk.PathFunctional(space, 1, lambda x: x[0]).pdf(SCORES * (2 * t - 3) ** 0.5, t, [0])
    exact = np.exp(-(SCORES**2) / 2) / (2 * np.pi * (2 * t - 3)) ** 0.5
    assert pdf[:, 0] == pytest.approx(exact, abs=1e-3 * exact.max())


def by_matrix_exponentials(space, potential, t, start, values, width):
    """Davies's sum with a plain filter, for α = 1 and a law within (0, `width`)."""
    basis, orders = space.basis, np.arange(150) + 0.5
    weighted = skfem.asm(lambda u, v, w: potential(w.x) * u * v, basis).toarray()
    inverse, one = np.linalg.inv(space.mass.toarray()), basis.project(lambda x: 1 + 0 * x[0])
    probe, frequencies = basis.probes(np.array([[start]])), 2 * np.pi * orders / width
    total, *harmonics = (
        (probe @ expm(-t * inverse @ (space.stiffness.toarray() + 1j * omega * weighted)) @ one)[0]
        for omega in [0, *frequencies]
    )
    weights = np.exp(-30 * (orders / 150) ** 8) / (np.pi * orders)
    return total.real / 2 + (np.exp(1j * np.outer(values, frequencies)) * weights @ harmonics).imag


@pytest.mark.parametrize(
    ("walls", "drift", "t", "start", "width"),
    [
        ({"dirichlet": 0}, 20, 0.2, 0.1, 0.2),  # 4e-8 survive
        ({"dirichlet": 0}, 20, 0.03, 0.01, 0.03),  # the decay has yet to start
        ({}, -40, 1, 0.9, 0.1),  # the paths come to rest where U is 0
        ({"periodic": True}, 60, 0.03, 0.1, 0.03),  # they go round
    ],
)
@pytest.mark.filterwarnings("ignore:The mesh is too coarse")  # the reference is on that mesh too
def test_laws_with_drift(walls, drift, t, start, width):
    space = interval(8, 2, drift=drift, **walls)
    functional, values = fk.PathFunctional(space, 1, right_half), width * np.array([0.1, 0.4, 0.6])
    exact = by_matrix_exponentials(space, right_half, t, start, values, width)
    alive = functional.survival(t).probe([start])[0, 0]
    assert functional.cdf(values, t, [start])[:, 0] == pytest.approx(exact, abs=1e-3 * alive)


def test_the_top_of_the_range_when_almost_no_path_survives():
    functional = fk.PathFunctional(interval(8, 2, dirichlet=0, drift=0.01), 1, right_half)
    assert functional.cdf([3], 3, [0.45]) == pytest.approx(1.740e-13, rel=1e-3, abs=0)
    assert not functional.cdf([100, 300], 300, [0.45]).any()  # below the smallest double


def test_a_start_is_a_mixture_of_points():
    functional = fk.PathFunctional(interval(8, 4, dirichlet=0), 0.7, right_half)
    roots, weights = np.polynomial.legendre.leggauss(8)
    points, values = (roots + 1) / 8, [0.02, 0.05, 0.1]
    mixed = functional.cdf(values, 0.1, points) @ (weights * points) / (weights @ points)
    drawn = functional.cdf(values, 0.1, start=lambda x: 7 * x[0] * (x[0] < 0.25))
    assert drawn == pytest.approx(mixed, rel=1e-3)
    pdf, error = functional.pdf([0.05], 0.1, start=fk.Delta(0.3, mass=5), return_error=True)
    assert pdf.shape == error.shape == (1,)
    assert pdf == pytest.approx(functional.pdf([0.05], 0.1, [0.3])[0], rel=1e-9)


def test_a_weight_gives_the_law_of_a_disk_on_both_paths():
    """The inner disk holds half of the area, so the limit is Lamperti's symmetric law."""
    edge, shares = 0.5**0.5, np.array([0.2, 0.6])
    radii = np.array([0, edge / 2, edge, 1])
    meshes = skfem.MeshLine(radii), skfem.MeshTri.init_tensor(radii, [0, 1])
    for mesh in meshes:
        space = fk.LDG(basis_on(mesh, 1), weight=lambda x: x[0])
        functional = fk.PathFunctional(space, 0.7, lambda x: x[0] < edge)
        cdf = functional.cdf(1e8 * shares, 1e8, start=space.equilibrium())
        assert cdf == pytest.approx(lamperti(1.4, shares), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "exactly one of points and start"),
        ({"points": [0.5, 0.5], "start": 1}, TypeError, "exactly one of points and start"),
        ({"start": 0}, ValueError, "start must be a density"),
        ({"start": lambda x: x[0] - 0.4}, ValueError, "start must be a density"),
        ({"start": 1j}, ValueError, "start must be a density"),
        ({"start": fk.Delta([0.5, 0.5], mass=0)}, ValueError, "positive mass"),
        ({"start": fk.Delta([0.5, 2])}, ValueError, "outside"),
        ({"start": 1, "mesh_tol": 2}, ValueError, "mesh_tol"),
    ],
)
def test_bad_starts(options, error, message):
    functional = fk.PathFunctional(fk.LDG(basis_on(box("quad", 2), 1)), 0.5, right_half)
    with pytest.raises(error, match=message):
        functional.cdf([0.5], 1, **options)
