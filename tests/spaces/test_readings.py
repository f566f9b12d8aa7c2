"""Integrals, means and fluxes, and the stationary density."""

import numpy as np
import pytest
import skfem
from meshes import as_operator, basis_on, box, interval, jiggled, shuffled
from references import relaxation
from skfem.models import laplace

import skfem_fk as fk

SIDES = ("left", "right", "bottom", "top")
WALLS = {
    "dirichlet": {"left": lambda x, t: t * np.cos(3 * x[1]), "bottom": 0.5},
    "robin": {"right": (lambda x: 2.0, lambda x, t: x[1] - t)},
    "neumann": {"top": lambda x: x[0]},
}


def meshes():
    return {"tensor": shuffled(box("quad", 3, 0.3)), "sparse": jiggled(box("tri", 3))}


def test_integrals_and_means():
    mesh = box("tri", 2).with_subdomains({"west": lambda x: x[0] < 0.5, 7: lambda x: x[1] > 0.5})
    space = fk.LDG(basis_on(mesh, 1), diffusivity=1e-12, weight=lambda x: x[0])
    solution = fk.solve(fk.Problem(space, alpha=1, kappa=1j, initial=lambda x: x[1]), [0, 2])
    turn = np.exp([0, -2j])
    assert np.allclose(solution.integrate(), turn / 4)
    assert np.allclose(solution.integrate(lambda x, t: t * x[1], "west"), [0, 2] * turn / 24)
    for over in (7, mesh.subdomains[7], [*mesh.subdomains[7]] * 2, mesh.p[1, mesh.t].min(0) > 0):
        assert np.allclose(solution.average(over), 0.75 * turn)
    for over, words in [("east", "west"), (3, r"give \[3\]"), ([8], "0 to 7"), ([], "no cell")]:
        with pytest.raises(ValueError, match=words):
            solution.average(over)
    with pytest.raises(TypeError, match="cell numbers"):
        solution.integrate(over=[0.5])


def test_an_operator_has_integrals_but_no_walls():
    basis = skfem.Basis(box("line", 32), skfem.ElementLineP2())
    space = fk.Operator(basis, laplace.assemble(basis), basis.get_dofs())
    solution = fk.solve(fk.Problem(space, alpha=0.5, initial=lambda x: np.sin(np.pi * x[0])), 1)
    assert solution.average() == pytest.approx(2 / np.pi * relaxation(0.5, np.pi**2, 1), rel=1e-5)
    with pytest.raises(TypeError, match="must be an LDG"):
        solution.flux("left")


@pytest.mark.parametrize("path", ["tensor", "sparse"])
def test_the_balance_closes_at_every_step(path):
    space = fk.LDG(
        basis_on(meshes()[path], 2), diffusivity=(1, 3), weight=lambda x: 1 + x[0], **WALLS
    )
    grid = np.array([0, 0.01, 0.05, 0.3])
    problem = fk.Problem(space, alpha=0.6, initial=lambda x: x[0] ** 2, source=4)
    solution = fk.solve(problem, grid, fk.L1(grid=grid))
    assert solution.stats["path"] == path
    totals, lost = solution.integrate(), sum(solution.flux(side) for side in SIDES)
    for n in (1, 2, 3):
        caputo = fk.temporal.l1_weights(grid[: n + 1], 0.6)[::-1] @ np.diff(totals[: n + 1])
        assert caputo == pytest.approx(4 * 1.5 - lost[n], abs=1e-8)
    assert np.allclose(solution.flux("top"), -(1 / 2 + 1 / 3))


@pytest.mark.parametrize("shape", ["quad", "tri"])
def test_each_wall_gets_its_own_flux(shape):
    def exact(x):
        return np.exp(x[0]) * np.sin(x[1])

    solution = fk.solve(fk.Problem(fk.LDG(basis_on(box(shape, 6), 2), dirichlet=exact), alpha=1), 3)
    wanted = [1 - np.cos(1), np.e * (np.cos(1) - 1), np.e - 1, (1 - np.e) * np.cos(1)]
    assert np.allclose([solution.flux(side)[0] for side in SIDES], wanted, rtol=2e-4)


def test_the_flux_is_far_more_accurate_than_the_mesh():
    space = fk.LDG(basis_on(box("quad", 8), 1), dirichlet=0)
    problem = fk.Problem(space, alpha=0.5, initial=lambda x: np.sin(np.pi * x).prod(axis=0))
    wanted = 2 * relaxation(0.5, 2 * np.pi**2, 1)
    solution = fk.solve(problem, 1)
    assert sum(solution.flux(side) for side in SIDES) / 4 == pytest.approx(wanted, rel=3e-4)


@pytest.mark.parametrize("drift", [4, -60])
def test_flux_with_drift_even_in_an_unresolved_layer(drift):
    space = interval(6, 2, drift=drift, dirichlet={"left": 0, "right": 1})
    steady, slope = fk.solve(fk.Problem(space, alpha=1), 9, tol=1e-9), drift / -np.expm1(-drift)
    assert steady.flux("left") == pytest.approx(slope, abs=1e-4)
    assert steady.flux("right") == pytest.approx(-slope * np.exp(-drift), abs=1e-4)


@pytest.mark.parametrize("path", ["tensor", "sparse"])
def test_a_density_loses_what_its_walls_take(path):
    walls = {"dirichlet": {"left": 0}, "robin": {"top": (2, 0)}}
    space = fk.LDG(basis_on(meshes()[path], 2), drift=(3, 0), **walls)
    problem = fk.Problem(space, alpha=1, initial=fk.Delta([0.4, 0.5]), forward=True)
    solution = fk.solve(problem, [0, 0.1], fk.L1(1))
    assert solution.flux("right")[1] == 0
    lost = solution.flux("left") + solution.flux("top")
    assert solution.integrate() == pytest.approx([1, 1 - 0.1 * lost[1]])


def test_a_term_on_a_wall_counts_in_its_flux():
    spaces = interval(robin={"left": (2, 0)}), interval().with_form(fk.forms.mass, "left", weight=2)
    robin, added = (fk.solve(fk.Problem(space, alpha=0.5, initial=1), 1) for space in spaces)
    assert added.flux("left") == pytest.approx(robin.flux("left"), rel=1e-5)
    assert added.flux("right") == 0


def test_flux_needs_an_outer_wall():
    mesh = box("quad", 2).with_defaults().with_boundaries({"cut": lambda x: x[0] == 0.5}, False)
    solution = fk.solve(fk.Problem(fk.LDG(basis_on(mesh, 1), periodic=(1,)), alpha=1), 1)
    for wall, words in {"cut": "inside", "top": "periodic", "lid": "no boundary 'lid'"}.items():
        with pytest.raises(ValueError, match=words):
            solution.flux(wall)
    with pytest.raises(TypeError, match="one boundary"):
        solution.flux(["left", "right"])


@pytest.mark.parametrize("shape", ["line", "quad", "tri"])
def test_equilibrium_is_boltzmanns(shape):
    basis = basis_on(box(shape, (12, 1)[: 1 + (shape != "line")]), 5)
    drift = (lambda x: -18 * x[0], 0)[: basis.mesh.dim()]
    density = fk.LDG(basis, drift=drift, weight=lambda x: x[0]).equilibrium()
    wanted = 18 * np.exp(-9 * basis.global_coordinates()[0] ** 2) / -np.expm1(-9)
    assert np.allclose(basis.interpolate(density), wanted, atol=2e-5)


def test_equilibrium_of_a_current_round_a_ring():
    space = interval(16, 5, periodic=True, drift=lambda x: 5 + 3 * np.sin(2 * np.pi * x[0]))
    for each in (space, as_operator(space)):
        density, basis = each.equilibrium(), space.basis
        values, x = basis.interpolate(density), basis.global_coordinates()[0]
        current = (5 + 3 * np.sin(2 * np.pi * x)) * values - values.grad[0]
        assert np.ptp(current) < 1e-3
        assert (values * basis.dx).sum() == pytest.approx(1)


def test_no_equilibrium_or_many():
    for walls in ({"dirichlet": {"left": 0}}, {"robin": (1e-20, 0)}):
        with pytest.raises(ValueError, match="no equilibrium"):
            interval(**walls).equilibrium()
    apart = fk.LDG(basis_on(box("quad", (3, 1)).remove_elements(np.array([1])), 1))
    wells = interval(64, 4, drift=lambda x: 400 * (x[0] - 0.52))
    for space in (apart, wells):
        with pytest.warns(fk.AccuracyWarning, match="too rarely"):
            space.equilibrium()


def test_a_region_after_mesh_tol():
    problem = fk.Problem(interval(4, 2, dirichlet=0), alpha=1, initial=1)
    solution = fk.solve(problem, 1e-4, mesh_tol=1e-5)
    left = solution.average(lambda x: x[0] < 0.5)
    assert left == pytest.approx(1 - 4 * np.sqrt(1e-4 / np.pi), 1e-5)
    assert solution.average(solution.basis.mesh.elements_satisfying(lambda x: x[0] < 0.5)) == left
    with pytest.warns(fk.AccuracyWarning, match="not of your 4"):
        solution.average([0, 1])
    with pytest.raises(TypeError, match="True or False"):
        solution.average(lambda x: x[0])
