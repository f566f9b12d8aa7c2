import re
import warnings

import numpy as np
import pytest
from meshes import SHAPES, basis_on, box, interval, jiggled

import skfem_fk as fk
from skfem_fk.checks.accuracy import held_warnings
from skfem_fk.fields.expression import Expression
from skfem_fk.fields.roughness import Corrected
from skfem_fk.geometry.points import Points


def finding(field, basis, t=0.0, **options):
    """Return the warning that integrating against `field` gives, if any."""
    solution = fk.solve(fk.Problem(fk.LDG(basis, **options), alpha=1), t)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution.integrate(field)
    return str(caught[0].message) if caught else None


def integral(field, basis):
    return (field(np.asarray(basis.global_coordinates())) * basis.dx).sum()


def gaussian(width, centre=0.43):
    def density(x):
        factors = np.exp(-(((x - centre) / width) ** 2) / 2) / np.sqrt(2 * np.pi) / width
        return factors.prod(axis=0)

    return density


@pytest.mark.parametrize("shape", SHAPES)
def test_both_masses_of_a_narrow_peak_are_reported(shape):
    basis, peak = basis_on(box(shape, 4), 2), gaussian(0.012)
    found, right = re.findall(r"(?:size|gives) ([\d.e-]*\d)", finding(peak, basis))
    assert float(found) == pytest.approx(integral(peak, basis), rel=5e-3)
    assert float(right) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("shape", "field", "exact"),
    [
        ("line", gaussian(0.006), 1),
        ("line", lambda x: x[0] > 0.4321, 0.5679),
        ("quad", gaussian(0.01), 1),
        ("quad", lambda x: np.hypot(*(x - 0.48)) < 0.2, np.pi * 0.04),
        ("tri", lambda x: np.hypot(*(x - 0.48)) < 0.2, np.pi * 0.04),
        ("quad", lambda x: np.abs(x[1] - 0.4) < 0.033, 0.066),
    ],
)
def test_it_is_found_where_the_true_error_passes_one_percent(shape, field, exact):
    outcomes = set()
    for cells in (*range(2, 24), 64, 128):
        basis = basis_on(box(shape, cells), 2)
        error = abs(integral(field, basis) / exact - 1)
        if not 0.008 < error < 0.0125:
            assert bool(finding(field, basis)) == (error > 0.01), (cells, error)
            outcomes.add(error > 0.01)
    assert outcomes == {True, False}


def test_a_sink_does_not_hide_a_source():
    left, right = gaussian(0.005, 0.27), gaussian(0.005, 0.73)
    assert finding(lambda x: 1j * (left(x) - right(x)), basis_on(box("line", 10), 2))


def test_time_subdomains_and_weights_are_followed():
    basis = basis_on(box("line", 8).with_subdomains({"all": lambda x: x[0] < 2}), 2)
    source = {"all": lambda x, t: 1 + t * gaussian(0.005)(x)}
    assert finding(source, basis, t=1.0)
    assert not finding(source, basis, t=0.0)
    assert not finding(source, basis, t=1.0, weight=lambda x: x[0] ** 12)


@pytest.mark.parametrize("shape", SHAPES)
def test_what_the_mesh_resolves_is_passed(shape):
    basis = basis_on(box(shape, 4), 2)
    stored = np.exp(basis.global_coordinates()[0])
    for field in (lambda x: x[0] > 0.5, lambda x: np.sin(8 * np.pi * x[0]), lambda x: stored, 1):
        assert finding(field, basis) is None
    assert finding(gaussian(0.2), basis_on(jiggled(basis.mesh), 2)) is None


@pytest.mark.parametrize("shape", SHAPES)
def test_corrected_values_have_the_right_means_and_stay_in_range(shape):
    basis = basis_on(box(shape, 2), 2)
    points, smooth = Points(basis), Corrected(Expression("f", lambda x: np.exp(x[0]), basis), 1.0)
    assert np.array_equal(smooth.at(points), np.exp(points.x[0]))
    assert not smooth.rough
    jump = Expression("f", lambda x, t: 1j * t * (x[0] > 0.58), basis, may_take_time=True)
    values = Corrected(jump, 1.0).at(points, 1.0)
    assert (values * basis.dx).sum() == pytest.approx(0.42j, abs=4e-3)
    assert 0 <= values.imag.min() <= values.imag.max() <= 1


@pytest.mark.parametrize("name", ["initial", "source", "kappa"])
def test_a_run_warns_of_a_narrow_peak(name):
    problem = fk.Problem(fk.LDG(basis_on(box("line", 10), 2)), alpha=1, **{name: gaussian(0.01)})
    with pytest.warns(fk.AccuracyWarning, match=f"{name} varies too fast"):
        fk.solve(problem, 0.1)
    with pytest.warns(fk.AccuracyWarning, match=f"{name} varies too fast"):
        fk.steps(problem, 1e-3, fk.L1(2))


def test_a_functional_warns_of_its_potential():
    space = fk.LDG(basis_on(box("line", 10), 2))
    with pytest.warns(fk.AccuracyWarning, match="potential varies too fast"):
        fk.PathFunctional(space, 1, gaussian(0.01)).mean(1)


def test_the_advice_gives_the_mass_without_a_warning():
    problem = fk.Problem(fk.LDG(basis_on(box("line", 10), 2)), alpha=1, initial=gaussian(0.01))
    assert fk.solve(problem, 0.1, mesh_tol=1e-3).integrate() == pytest.approx(1, abs=2e-3)


def barrier(x):
    return np.where(x[0] < 1e-3, 1e-6, 1.0)


def test_mesh_error_sees_a_barrier():
    space = interval(50, diffusivity=barrier, dirichlet={"left": 1, "right": 0})
    problem = fk.Problem(space, alpha=1)
    with pytest.warns(fk.AccuracyWarning, match=r"diffusivity .* reciprocal .* 1e\+03"):
        assert fk.solve(problem, 1e4).mesh_error() > 1
    flux = fk.solve(problem, 1e4, mesh_tol=1e-3).flux("right")
    assert flux == pytest.approx(1 / (1e3 + 0.999), rel=2e-3)


def spot(x):
    return gaussian(0.004)(x[:1])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("diffusivity", {"diffusivity": (1, lambda x: 1 + spot(x))}),
        ("diffusivity", {"diffusivity": lambda x: 1.0 * (abs(x[0] - 0.3) > 4e-3)}),
        ("drift", {"drift": (lambda x: spot(x) / 10, 0)}),
        ("weight", {"weight": lambda x: np.where(abs(x[0] - 0.3) < 4e-3, 1e-3, 1)}),
        ("neumann", {"neumann": {"top": spot}, "weight": lambda x: 1 + x[0]}),
        ("dirichlet", {"dirichlet": {"top": lambda x, t: spot(x) * (t < 0.3)}}),
        ("coefficient of robin", {"robin": {"top": (spot, 0)}}),
    ],
)
def test_every_function_of_a_space_is_checked(name, options):
    space = fk.LDG(basis_on(box("quad", (4, 1)), 2), **options)
    with pytest.warns(fk.AccuracyWarning, match=f"{name}.* varies too fast"):
        fk.solve(fk.Problem(space, alpha=1), 1, fk.L1(2))


@pytest.mark.parametrize(
    "options",
    [
        {"drift": lambda x: 1 / x[0]},
        {"diffusivity": lambda x: x[0] * (1 - x[0])},
        {"diffusivity": lambda x: np.where(x[0] < 0.5, 1e-6, 1)},
        {"weight": lambda x: x[0] ** 0.3},
        {"weight": lambda x: np.exp(-50 * x[0] ** 2)},
    ],
)
def test_coefficients_may_degenerate_at_a_wall_and_jump_on_a_facet(options):
    solution = fk.solve(fk.Problem(interval(**options), alpha=1, initial=1), 0.1)
    assert solution.probe(0.3) == pytest.approx(1)


def test_a_spot_on_a_wall_delivers_its_heat():
    space = fk.LDG(basis_on(box("quad", (10, 1)), 2), neumann={"top": lambda x: 60 * spot(x)})
    with pytest.warns(fk.AccuracyWarning, match="a finer rule gives 60"):
        fk.solve(problem := fk.Problem(space, alpha=1), 1)
    assert fk.solve(problem, 1, mesh_tol=1e-2).integrate() == pytest.approx(60, rel=1e-2)


def test_a_source_is_checked_while_it_is_on():
    def source(x, t):
        return 100 * spot(x) * (0.3 < t < 0.31)

    problem = fk.Problem(interval(10, 2), alpha=1, source=source)
    for method in None, fk.Adaptive(1e-2):
        with pytest.warns(fk.AccuracyWarning, match=r"source .* a finer rule gives 1\."):
            fk.solve(problem, 1, method)
    with held_warnings():
        solution = fk.solve(problem, 1, fk.Adaptive(0.1))
    assert 1 / 3 < solution.mesh_error() / abs(solution.integrate() - 1) < 3


@pytest.mark.parametrize("shape", ["line", "tri"])
@pytest.mark.parametrize("width", [1e-8, 1e-12])
def test_a_peak_on_a_vertex(shape, width):
    assert finding(lambda x: np.exp(-((x / width) ** 2).sum(axis=0)), basis_on(box(shape, 4), 2))
