"""No mode of a drift grows, and diffusion is added only where one would."""

import warnings

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from meshes import SHAPES, basis_on, box, jiggled
from scipy import sparse

import skfem_fk as fk
from skfem_fk.linalg import Solver
from skfem_fk.spaces.scheme import stability
from skfem_fk.spaces.scheme.spectral import growth
from skfem_fk.spaces.space import discretisation


def eigenvalues(space, null=1e-10):
    """All but those that are zero up to rounding."""
    values = np.linalg.eigvals(np.linalg.solve(space.mass.toarray(), space.stiffness.toarray()))
    return values[np.abs(values) > null * np.abs(values).max()]


def built(basis, **options):
    """The space, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return fk.LDG(basis, **options), bool(caught)


def unguarded(basis, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stability, "has_growing_mode", lambda *arguments: False)
        return fk.LDG(basis, **options)


@settings(max_examples=50)
@given(st.integers(0, 10**6))
def test_no_mode_grows_and_the_bounds_hold(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice(["line", "quad", "tri", "tri", "tet"])
    dim = SHAPES[shape][2]
    mesh = jiggled(box(shape, rng.integers(1, (12, 4, 3)[dim - 1])), seed, rng.choice([0, 0.2]))
    basis = basis_on(mesh, rng.integers(1, (6, 4, 2)[dim - 1]))
    slope = 10 ** rng.uniform(1, 3.3) * rng.normal(size=(dim, dim))
    centre = rng.uniform(-0.5, 1.5, (dim, 1, 1))
    options = rng.choice([{}, {}, {"dirichlet": {"left": 0}}, {"robin": (3, 0)}])
    options = {**options, "drift": lambda x: np.tensordot(slope, x - centre, 1)}

    (space, has_warned), plain = built(basis, **options), unguarded(basis, **options)
    values = eigenvalues(space)
    assert (values.real > 0).all()
    assert discretisation(space).matrices.spectrum().contains(values).all()
    assert has_warned == bool((space.stiffness != plain.stiffness).nnz)
    if has_warned:
        assert (eigenvalues(plain, null=1e-13).real < 0).any()


@pytest.mark.parametrize(
    ("degree", "drift", "t", "peclet"),
    [(2, (343, 103), 0.1, "124"), (1, lambda x: 39 * (x - 0.5), 1.5, "13.2")],
)
def test_the_solution_stays_within_its_initial_values(degree, drift, t, peclet):
    with pytest.warns(fk.AccuracyWarning, match=rf"Péclet number .* reaches {peclet}"):
        space = fk.LDG(basis_on(box("tri", 4), degree), drift=drift)
    problem = fk.Problem(space, alpha=1, initial=lambda x: np.cos(3 * x[0]) * np.cos(2 * x[1]))
    assert fk.solve(problem, t, tol=1e-4).error(0) < 1


def test_the_tensor_path_uses_the_matrix_that_it_shows():
    mesh = skfem.MeshQuad.init_tensor(np.linspace(-1, 1, 11), np.linspace(0, 1, 3))
    with pytest.warns(fk.AccuracyWarning, match="Péclet"):
        space = fk.LDG(basis_on(mesh, 1), drift=(lambda x: -200 * np.sign(x[0]), 0), dirichlet=0)
    system, load = discretisation(space).matrices, np.cos(np.arange(space.basis.N))
    assert system.path == "tensor"
    assert np.allclose(
        (space.mass + space.stiffness) @ Solver(system).solve(1.0, load, 1e-12), load
    )


@pytest.mark.parametrize("searched", [5000, 300])
@pytest.mark.parametrize(("drift", "grows"), [((1600, 500), True), ((60, 20), False)])
def test_the_sparse_search_agrees_with_all_eigenvalues(drift, grows, searched, monkeypatch):
    monkeypatch.setattr(stability, "_MOST_SEARCHED_UNKNOWNS", searched)
    monkeypatch.setattr(growth, "_DENSE", 0)
    basis = basis_on(box("tri", 6), 2)
    space, has_warned = built(basis, drift=drift)
    assert has_warned == grows == (eigenvalues(unguarded(basis, drift=drift)).real < 0).any()
    assert (eigenvalues(space).real > 0).all()
    changed = (discretisation(space).medium.diffusivity[0, 0] != 1).sum()
    assert changed <= 2 * 6 * grows  # the cells at the two walls that the drift runs into


def test_a_wall_that_breeds_is_no_fault():
    space = fk.LDG(basis_on(box("line", 4), 2), drift=-30, robin={"left": (-1, 0)})
    assert eigenvalues(space).real.min() == pytest.approx(-31, rel=0.05)


def test_a_sink_that_makes_a_stable_matrix_grow():
    def problem(cells):
        space = fk.LDG(basis_on(box("line", cells), 1), drift=lambda x: -100 * (x[0] - 0.4))
        return fk.Problem(space, alpha=1, kappa=lambda x: 100 * (x[0] > 0.8), initial=1)

    with pytest.warns(fk.AccuracyWarning, match="Péclet.*with this kappa"):
        fk.solve(problem(5), 10, fk.L1(3000))
    assert fk.solve(problem(5), 0.01).error(0) < 1
    assert fk.solve(problem(40), 10).error(0) < 1


def test_an_imaginary_kappa_that_makes_a_stable_matrix_grow():
    def paths(cells):
        space = fk.LDG(basis_on(box("line", cells), 1), drift=lambda x: -100 * (x[0] - 0.4))
        return fk.PathFunctional(space, 1, lambda x: x[0] > 0.8)

    with pytest.warns(fk.AccuracyWarning, match="Péclet.*with this kappa"):
        paths(5).laplace(100j, 10)
    assert abs(paths(40).laplace(100j, 10).probe(0.4)) <= 1  # as any characteristic function


@pytest.mark.parametrize("turning", [-3, 3])
def test_a_complex_matrix_has_no_mirror_images_of_its_modes(turning):
    rates = np.append(np.linspace(1, 100, 300), -1 + 1j * turning)
    stiffness, mass = sparse.diags(rates, format="csr"), sparse.identity(len(rates), format="csr")
    assert growth.has_growing_mode(stiffness, mass, np.array([10.0]), 0.0)
