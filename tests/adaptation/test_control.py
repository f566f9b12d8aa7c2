"""`mesh_tol` against closed forms, and its limits."""

import numpy as np
import pytest
import skfem
from meshes import DATA, as_operator, basis_on, box, interval, jiggled, shuffled
from references import lamperti, relaxation
from scipy.special import erf, erfc, erfcx, gamma

import skfem_fk as fk
from skfem_fk.adaptation import bases, rounds
from skfem_fk.functionals.laws.harmonics import Expectations
from skfem_fk.geometry.grid import Grid

SLAB = fk.Problem(interval(2, 1, dirichlet=0), alpha=0.5, initial=1)


def assert_met(solution, exact):
    errors, stats = solution.error(exact) / solution.error(0), solution.stats
    assert errors.max() <= stats["mesh_tol"]
    assert (errors.max() - stats.get("error", 0)) / 1.5 <= stats["mesh_error"] <= stats["mesh_tol"]


def sines(x):
    return np.sin(np.pi * x).prod(axis=0)


def test_the_corner_of_an_l():
    def corner(x):
        angle = (np.arctan2(x[1], x[0]) - 1.5) % (2 * np.pi) + 1.5 - np.pi / 2
        return np.hypot(*x) ** (2 / 3) * np.sin(2 * angle / 3)

    space = fk.LDG(basis_on(skfem.MeshTri.init_lshaped(), 2), dirichlet=corner)
    problem = fk.Problem(space, alpha=0.6, initial=lambda x: corner(x) + sines(x))
    solution = fk.solve(problem, 0.1, mesh_tol=1e-5)
    assert_met(solution, lambda x: corner(x) + relaxation(0.6, 2 * np.pi**2, 0.1) * sines(x))
    assert solution.stats["unknowns"] == solution.basis.N < 10_000
    assert space.basis.nelems == 6


@pytest.mark.parametrize(("shape", "t", "mesh_tol"), [("line", 1e-8, 1e-6), ("quad", 1e-4, 1e-3)])
def test_a_layer_at_a_wall_is_refined_along_its_axis_only(shape, t, mesh_tol):
    space = fk.LDG(basis_on(shuffled(box(shape, 2)), 2), dirichlet={"left": 0})
    solution = fk.solve(fk.Problem(space, alpha=1, initial=1), t, mesh_tol=mesh_tol)
    assert_met(solution, lambda x: erf(x[0] / (2 * t**0.5)))
    assert solution.stats["path"] == "tensor"
    assert Grid.of(solution.basis.mesh).shape[1:] in [(), (2,)]


@pytest.mark.parametrize("shape", ["line", "quad", "hex"])
def test_a_facet_is_put_on_a_jump(shape):
    basis = basis_on(shuffled(box(shape, 1)), 1)
    space = fk.LDG(
        basis, diffusivity=lambda x: np.where(x[0] < 0.3, 1, 7), dirichlet={"left": 0, "right": 4}
    )
    solution = fk.solve(fk.Problem(space, alpha=1), 99, mesh_tol=1e-6)
    assert np.abs(solution.basis.mesh.p[0] - 0.3).min() < 1e-14
    assert solution.error(lambda x: np.interp(x[0], [0, 0.3, 1], [0, 3, 4])) < 1e-6


def test_a_jump_in_the_data_of_a_wall():
    space = fk.LDG(basis_on(box("quad", 2), 2), neumann={"top": lambda x: x[0] < 0.37})
    solution = fk.solve(fk.Problem(space, alpha=1), 1, mesh_tol=1e-3)
    assert solution.integrate() == pytest.approx(0.37, rel=1e-6)


def test_a_source_that_jumps_and_takes_the_time():
    problem = fk.Problem(interval(2, 2), alpha=1, source=lambda x, t: 2 * t * (x[0] < 0.37))
    assert fk.solve(problem, 1, tol=1e-4, mesh_tol=1e-3).integrate() == pytest.approx(
        0.37, rel=1e-4
    )


def test_the_occupation_time_where_the_jump_cuts_a_cell():
    space = fk.LDG(basis_on(skfem.MeshLine(np.linspace(-15, 15, 18)), 2))
    right = fk.PathFunctional(space, alpha=0.6, potential=lambda x: x[0] > 0)
    assert right.mean(1, points=0, mesh_tol=1e-6).probe(0) == pytest.approx(0.5, rel=1e-6)
    shares = np.array([0.2, 0.5, 0.7])
    law = right.cdf(shares, 1, 0, mesh_tol=1e-3)
    assert law[:, 0] == pytest.approx(lamperti(0.6, shares), abs=1e-3)


def test_the_law_of_a_smooth_potential_from_a_coarse_mesh(monkeypatch):
    def law(basis, point, **options):
        paths = fk.PathFunctional(fk.LDG(basis, dirichlet={"left": 0}), 0.7, lambda x: x[0])
        return paths.cdf(np.linspace(0.02, 0.08, 7), 0.1, point, **options)

    exact = law(basis_on(box("line", 64), 3), [0.5], tol=1e-4)
    exponents, harmonic = set(), Expectations.__call__
    monkeypatch.setattr(
        Expectations, "__call__", lambda *given: exponents.add(given[1]) or harmonic(*given)
    )
    ours = law(basis_on(jiggled(box("quad", 4)), 2), [0.5, 0.4], mesh_tol=1e-3)
    assert ours == pytest.approx(exact, abs=1e-3)
    assert len(exponents) <= 24


def test_the_peak_of_the_propagator():
    space = fk.LDG(basis_on(skfem.MeshLine(np.linspace(-20, 20, 8)), 2))
    problem, times = fk.Problem(space, alpha=0.6, initial=fk.Delta(0)), np.array([0, 1e-3, 1])
    peaks = fk.solve(problem, times, points=0, mesh_tol=1e-4).probe(0)[1:, 0]
    assert peaks == pytest.approx(1 / (2 * gamma(0.7) * times[1:] ** 0.3), rel=1e-4)


def test_the_estimate_at_the_peak_of_the_propagator():
    space = fk.LDG(basis_on(skfem.MeshLine(np.linspace(-20, 20, 9)), 2))
    problem = fk.Problem(space, alpha=0.6, initial=fk.Delta(0))
    solution = fk.solve(problem, 1, points=0, mesh_tol=1e-5)
    assert abs(solution.probe(0) * 2 * gamma(0.7) - 1) < 2 * solution.stats["mesh_error"]


@pytest.mark.parametrize("mesh", [box("tri", 2), jiggled(box("quad", 3))], ids=["tri", "quad"])
def test_a_smooth_solution_gets_a_higher_degree(mesh):
    problem = fk.Problem(fk.LDG(basis_on(mesh, 2), dirichlet=0), alpha=0.6, initial=sines)
    solution = fk.solve(problem, 0.1, mesh_tol=1e-3)
    assert_met(solution, lambda x: relaxation(0.6, mesh.dim() * np.pi**2, 0.1) * sines(x))
    assert solution.basis.elem.degree > 2


def test_tetrahedra_gather_at_a_singular_point():
    def pole(x):
        return 1 / np.linalg.norm(x + 0.03, axis=0)

    space = fk.LDG(basis_on(box("tet", 1), 2), dirichlet=pole)
    solution = fk.solve(fk.Problem(space, alpha=1), 9, tol=1e-3, mesh_tol=3e-2)
    assert_met(solution, pole)
    assert np.ptp(np.log(solution.basis.dx.sum(axis=1))) > np.log(30)


def test_curved_cells_keep_their_domain():
    mesh = fk.load_mesh(DATA / "plate_second_order.msh")
    space = fk.LDG(basis_on(mesh, 1), dirichlet=lambda x: x[0] * x[1])
    solution = fk.solve(fk.Problem(space, alpha=1), 99, mesh_tol=1e-4)
    assert_met(solution, lambda x: x[0] * x[1])
    assert solution.basis.dx.sum() == pytest.approx(space.basis.dx.sum(), rel=1e-12)


def test_periodic_sides_and_a_weight():
    space = fk.LDG(basis_on(box("tri", 3), 1), periodic=True, weight=lambda x: 1 + x[0])
    problem = fk.Problem(space, alpha=1, initial=lambda x: np.exp(-300 * ((x - 0.15) ** 2).sum(0)))
    mass = fk.solve(problem, 0.01, mesh_tol=1e-2).integrate()
    assert mass == pytest.approx(1.15 * np.pi / 300, rel=1e-2)


def test_a_front_is_followed_from_a_step():
    def front(cells, degree, **options):
        space = fk.LDG(basis_on(skfem.MeshLine(np.linspace(0, 40, cells + 1)), degree))
        problem = fk.Problem(
            space, alpha=1, initial=lambda x: x[0] < 5, reaction=lambda u, x, t: u * (1 - u)
        )
        return fk.solve(problem, 8, fk.L2(40), **options)

    reference = front(80, 5)
    assert_met(front(5, 2, mesh_tol=1e-3), lambda x: reference.probe(x)[0])


def test_a_front_that_has_moved():
    """Its error was made in the cells that it has left behind."""
    space = interval(25, 3, diffusivity=2e-4, drift=-1, dirichlet={"left": 0})
    solution = fk.solve(fk.Problem(space, alpha=1, initial=1), 0.5, mesh_tol=1e-3)

    def exact(x):  # of Ogata and Banks
        ahead, image = (x[0] - 0.5) / 0.02, (x[0] + 0.5) / 0.02
        return 1 - (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(image)) / 2

    assert_met(solution, exact)
    assert solution.stats["rounds"] <= 5


def test_times_decades_apart_at_points():
    space, times = interval(4, 2, dirichlet=0), np.geomspace(1e-6, 1, 7)
    problem = fk.Problem(
        space, alpha=0.8, kappa=lambda x: 5 * x[0], initial=lambda x: 1 + (x[0] > 0.5)
    )
    assert fk.solve(problem, times, points=[0.02, 0.47], mesh_tol=1e-5).basis.N < 120


def test_a_point_within_a_layer_that_no_degree_shows():
    problem = fk.Problem(interval(4, 2, dirichlet=0), alpha=1, initial=1)
    solution = fk.solve(problem, 1e-12, points=1e-6, mesh_tol=1e-3)
    assert solution.probe(1e-6) == pytest.approx(erf(0.5), rel=1e-3)


def test_cells_far_from_the_origin():
    space = fk.LDG(basis_on(skfem.MeshLine(1e8 + np.linspace(0, 1, 3)), 2), dirichlet=0)
    with pytest.warns(fk.AccuracyWarning, match="as small as doubles allow"):
        solution = fk.solve(fk.Problem(space, alpha=1, initial=1), 1e-24, mesh_tol=1e-8)
    assert solution.probe(1e8 + 0.3) == pytest.approx(1)


def test_a_peak_is_not_refined_into_rounding():
    space = fk.LDG(basis_on(skfem.MeshLine(np.linspace(-30, 30, 9)), 2))
    problem = fk.Problem(space, alpha=0.6, initial=fk.Delta(0))
    with pytest.warns(fk.AccuracyWarning, match="as small as doubles allow"):
        solution = fk.solve(problem, 1, points=0, mesh_tol=1e-8)
    assert abs(solution.probe(0) * 2 * gamma(0.7) - 1) < 2 * solution.stats["mesh_error"] < 1e-7


def test_a_mesh_that_suffices_is_kept_and_the_time_method_too():
    problem = fk.Problem(interval(8, 4, dirichlet=0), alpha=0.5, initial=1)
    solution = fk.solve(problem, [0, 1], fk.Contour(tol=1e-10), mesh_tol=1e-3)
    assert solution.basis is problem.space.basis
    assert (solution.stats["rounds"], solution.stats["tol"]) == (1, 1e-10)
    assert solution.mesh_error().max() == solution.stats["mesh_error"]
    assert "time error" in repr(solution) and "mesh error" in repr(solution)


def test_at_the_limit_of_unknowns_the_best_result_comes_with_its_error(monkeypatch):
    monkeypatch.setitem(rounds.MOST_UNKNOWNS, "tensor", 9)
    with pytest.warns(fk.AccuracyWarning, match="limit of 9 unknowns") as warned:
        solution = fk.solve(SLAB, 1, mesh_tol=1e-9)
    assert f"about {solution.stats['mesh_error']:.1e}" in str(warned[0].message)
    assert 4 < solution.basis.N <= 9


@pytest.mark.parametrize(("room", "error"), [(0, "unknown"), (1000, "about")])
def test_at_the_limit_of_memory(room, error, monkeypatch):
    def require_memory(doubles, remedy):
        if doubles > room:
            raise MemoryError

    monkeypatch.setattr(bases, "require_memory", require_memory)
    with pytest.warns(fk.AccuracyWarning, match=f"error is {error}.*memory"):
        assert fk.solve(SLAB, 1, mesh_tol=1e-9).probe(0.5) == pytest.approx(0.07, abs=0.03)


def test_a_tolerance_below_rounding_ends():
    with pytest.warns(fk.AccuracyWarning, match="lost in rounding"):
        assert fk.solve(SLAB, 1, mesh_tol=1e-16).stats["mesh_error"] < 1e-10


def test_the_pole_of_a_point_start_is_refused():
    problem = fk.Problem(
        fk.LDG(basis_on(box("tri", 1), 1)), alpha=0.5, initial=fk.Delta([0.2, 0.3])
    )
    with pytest.raises(ValueError, match="makes u infinite"):
        fk.solve(problem, 1, points=[[0.5, 0.2], [0.5, 0.3]], mesh_tol=1e-3)


def test_the_mean_exit_time_of_a_triangle():
    corners = np.array([[0, 1, 0.5], [0, 0, 0.75**0.5]])
    mesh = fk.refine(fk.refine(skfem.MeshTri(corners, np.array([[0], [1], [2]]))))
    time = fk.PathFunctional(fk.LDG(basis_on(mesh, 1), dirichlet=0), alpha=1).at_exit()
    assert time.mean(mesh_tol=1e-4).probe(corners.mean(axis=1)) == pytest.approx(1 / 36, rel=1e-4)


def test_an_interruption_keeps_the_best_result():
    def initial(x):
        if x.shape[1] > 2:
            raise KeyboardInterrupt
        return 1 + 0 * x[0]

    with pytest.raises(KeyboardInterrupt) as caught:
        fk.solve(fk.Problem(SLAB.space, alpha=1, initial=initial), 1e-4, mesh_tol=1e-6)
    assert caught.value.solution.stats["mesh_error"] > 1e-2


@pytest.mark.parametrize(
    ("space", "options", "words"),
    [
        (as_operator(interval()), {}, "mesh_tol.*Operator"),
        (interval().with_form(np.eye(32)), {}, "mesh_tol.*matrix given to with_form"),
        (interval(), {"checkpoint": "run.npz"}, "checkpoint.*mesh_tol"),
        (interval(), {"mesh_tol": 2}, "mesh_tol is an error between"),
    ],
)
def test_what_cannot_follow_is_refused_before_any_work(space, options, words, monkeypatch):
    monkeypatch.setattr("skfem_fk.job.discretise", None)
    with pytest.raises(ValueError, match=words):
        fk.solve(fk.Problem(space, alpha=1), 1, **{"mesh_tol": 1e-3, **options})
