"""Point masses."""

import numpy as np
import pytest
import skfem
from meshes import DATA, SHAPES, basis_on, box, interval, jiggled, shuffled
from references import invert
from scipy.special import gamma
from skfem.models import laplace

import skfem_fk as fk


def load_of(space, delta):
    return space.mass @ fk.solve(fk.Problem(space, alpha=1, initial=delta), 0).u[0]


def masses(space, delta):
    """What each cell gets."""
    return load_of(space, delta)[:: space.basis.Nbfun]


@pytest.mark.parametrize("method", [None, fk.Adaptive(), fk.L2(200)])
def test_the_propagator_from_a_vertex(method):
    space = fk.LDG(basis_on(skfem.MeshLine(np.linspace(-12, 12, 49)), 5))
    solution = fk.solve(fk.Problem(space, alpha=0.6, initial=fk.Delta(0)), 1, method, tol=1e-5)
    wanted = invert(lambda s: s**-0.7 * np.e ** (-0.8 * s**0.3) / 2, 1)
    assert np.allclose(solution.probe([-0.8, 0.8]), wanted, rtol=1e-3)
    assert solution.integrate() == pytest.approx(1, abs=1e-4)
    assert solution.probe([-1e-9, 1e-9]).mean() == pytest.approx(1 / (2 * gamma(0.7)), rel=0.02)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_cells_that_touch_it_share_it(shape):
    mesh = shuffled(jiggled(box(shape, 2)))
    space, vertices = fk.LDG(basis_on(mesh, 1)), mesh.facets[:, mesh.f2t[1].argmax()]
    moments = [space.basis.project(lambda x, axis=axis: x[axis]) for axis in range(mesh.dim())]
    for corners in (vertices[:1], vertices[:2], vertices, mesh.t[:, 0]):
        x = mesh.p[:, corners].mean(axis=1)
        touches = np.isin(mesh.t, corners).sum(axis=0) == len(corners)
        assert np.allclose(masses(space, fk.Delta(x, 3)), 3 * touches / touches.sum())
        assert np.allclose(moments @ load_of(space, fk.Delta(x)), x)


def test_on_periodic_sides_and_curved_walls():
    torus = fk.LDG(basis_on(box("quad", 3), 1), periodic=True)
    assert np.allclose(masses(torus, fk.Delta([0, 2])), np.outer([1, 0, 1], [1, 0, 1]).ravel() / 4)
    disk = fk.LDG(basis_on(fk.load_mesh(DATA / "disk.msh"), 1))
    assert masses(disk, fk.Delta([1, 0])).sum() == pytest.approx(1)


def test_a_source_at_the_centre_of_a_sphere():
    space = interval(16, 4, weight=lambda r: 4 * np.pi * r[0] ** 2, dirichlet={"right": 0})
    steady = fk.solve(fk.Problem(space, alpha=1, source=fk.Delta(0, 2)), 9)
    assert steady.flux("right") == pytest.approx(2, rel=1e-5)
    assert steady.probe([0.4]) == pytest.approx(2 * (1 / 0.4 - 1) / (4 * np.pi), rel=1e-4)


def test_greens_function_of_an_operator():
    basis = skfem.Basis(box("line", 4), skfem.ElementLineP2())
    space = fk.Operator(basis, laplace.assemble(basis), basis.get_dofs())
    steady = fk.solve(fk.Problem(space, alpha=1, source=fk.Delta([0.25])), 9)
    assert steady.error(lambda x: np.minimum(0.75 * x[0], 0.25 * (1 - x[0]))) < 1e-6


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        (lambda: {"initial": fk.Delta(1.5)}, ValueError, "initial is a Delta at .* outside"),
        (lambda: {"source": fk.Delta([0, 1])}, ValueError, "source is a Delta with 2"),
        (lambda: {"kappa": fk.Delta(0.5)}, TypeError, "kappa cannot be a Delta"),
        (lambda: {"initial": fk.Delta([[0.2, 0.4]])}, ValueError, "x must be"),
        (lambda: {"initial": fk.Delta(0.5, mass=np.nan)}, ValueError, "mass must be finite"),
    ],
)
def test_mistakes_are_named(options, kind, words):
    with pytest.raises(kind, match=words):
        fk.Problem(interval(), alpha=1, **options())


def test_a_place_shaped_like_points_and_a_list_of_masses():
    assert fk.Delta([[0.2], [0.4]]).x.tolist() == [0.2, 0.4]
    with pytest.raises(TypeError, match="add the results"):
        fk.Problem(interval(4, 1), alpha=1, initial=[fk.Delta(0.2), fk.Delta(0.4)])


def test_the_pole_is_found_on_the_opposite_periodic_side():
    space = fk.LDG(basis_on(box("quad", 2), 1), periodic=True)
    problem = fk.Problem(space, alpha=0.5, initial=fk.Delta([1, 0.5]))
    with pytest.raises(ValueError, match="makes u infinite"):
        fk.solve(problem, 1, points=[0, 0.5], mesh_tol=1e-2)
