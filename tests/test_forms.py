"""Properties of the mixed system, over random meshes and fluxes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from meshes import SHAPES, basis_on, box, jiggled, shuffled
from references import distance
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem import ElementVector, asm

import skfem_fk as fk
from skfem_fk import forms

weights = st.sampled_from([0.0, 1.0, 0.5]) | st.floats(0, 1)


@st.composite
def schemes(draw, shapes=("line", "quad", "tri")):
    shape, seed = draw(st.sampled_from(shapes)), draw(st.integers(0, 99))
    dim = SHAPES[shape][2]
    cells = [draw(st.integers(1, 5 if dim < 3 else 2)) for _ in range(dim)]
    mesh = box(shape, cells, stretch=draw(st.floats(-0.8, 0.8)))
    distorted = draw(st.booleans())
    degree = draw(st.integers(int(distorted or shape in ("tri", "tet")), 3 if dim < 3 else 1))
    basis = basis_on(shuffled(jiggled(mesh, seed) if distorted else mesh, seed), degree)
    return basis, tuple(draw(weights) for _ in range(dim)), np.random.default_rng(seed)


def mixed_blocks(basis, sigma):
    vectors = basis.with_element(ElementVector(basis.elem))
    pairs, vector_pairs = fk.facet_pairs(basis, True), fk.facet_pairs(vectors, True)
    divergence = asm(forms.divergence_volume, vectors, basis)
    divergence += asm(forms.divergence_flux, vector_pairs, pairs, sigma=sigma)
    gradient = asm(forms.gradient_volume, basis, vectors)
    gradient += asm(forms.gradient_flux, pairs, vector_pairs, sigma=sigma)
    return divergence, gradient, asm(forms.flux_mass, vectors)


@given(schemes(tuple(SHAPES)))
def test_coupling_blocks_are_negative_transposes(scheme):
    divergence, gradient, _ = mixed_blocks(*scheme[:2])
    assert abs(divergence + gradient.T).max() < 1e-12


@pytest.mark.parametrize("shape", SHAPES)
def test_wall_blocks_are_negative_transposes(shape):
    basis = basis_on(jiggled(box(shape, 2)), 1)
    vectors = basis.with_element(ElementVector(basis.elem))
    pairs, vector_pairs = fk.facet_pairs(basis), fk.facet_pairs(vectors)
    total = (
        asm(forms.divergence_volume, vectors, basis) + asm(forms.gradient_volume, basis, vectors).T
    )
    total += (
        asm(forms.divergence_flux, vector_pairs, pairs)
        + asm(forms.gradient_flux, pairs, vector_pairs).T
    )
    assert (
        abs(total + asm(forms.divergence_wall, vectors.boundary(), basis.boundary())).max() < 1e-12
    )
    assert (
        abs(total + asm(forms.gradient_wall, basis.boundary(), vectors.boundary()).T).max() < 1e-12
    )


@given(schemes(), st.floats(0.05, 1), st.integers(1, 40))
@pytest.mark.filterwarnings("ignore::skfem_fk.AccuracyWarning")
def test_condensed_solve_equals_the_papers_mixed_scheme(scheme, alpha, steps):
    basis, sigma, rng = scheme
    kappa, grid = (
        rng.uniform(-3, 3, basis.dx.shape),
        np.cumsum([0, *rng.uniform(1e-4, 0.05, steps)]),
    )
    states, mass = [rng.normal(size=basis.N)], asm(forms.mass, basis)
    divergence, gradient, flux_mass = mixed_blocks(basis, sigma)
    values = [np.asarray(basis.interpolate(states[0]))]
    for n in range(1, steps + 1):
        a = fk.temporal.l1_weights(grid[: n + 1], alpha)[::-1]
        past = sum(
            c * np.exp(kappa * (t - grid[n])) * u
            for c, t, u in zip(np.diff(a, prepend=0), grid, values)
        )
        load = asm(lambda v, w: w.past * v, basis, past=past)
        matrix = sparse.bmat([[a[-1] * mass, divergence], [gradient, flux_mass]], format="csr")
        states.append(spsolve(matrix, np.pad(load, (0, gradient.shape[0])))[: basis.N])
        values.append(np.asarray(basis.interpolate(states[-1])))
    problem = fk.Problem(fk.LDG(basis, sigma, True), alpha=alpha, kappa=kappa, initial=states[0])
    assert distance(fk.solve(problem, grid, fk.L1(grid=grid)).u, states) < 1e-8


@given(schemes(), st.floats(0.05, 1), st.floats(0, 30))
@pytest.mark.filterwarnings("ignore::skfem_fk.AccuracyWarning")
def test_stability_bound_for_any_steps(scheme, alpha, size):
    basis, sigma, rng = scheme
    space, kappa = fk.LDG(basis, sigma, True), rng.uniform(-size, size, basis.dx.shape)
    grid = np.cumsum([0, *10 ** rng.uniform(-6, -0.5, 40)])
    problem = fk.Problem(space, alpha=alpha, kappa=kappa, initial=1 + rng.normal(size=basis.N))
    norms = np.sqrt([u @ space.mass @ u for u in fk.solve(problem, grid, fk.L1(grid=grid)).u])
    assert (norms <= np.exp(grid * np.abs(kappa).max()) * norms[0] * (1 + 1e-9)).all()


@given(schemes(), st.floats(0.05, 1), st.integers(1, 60), st.booleans())
def test_mean_is_conserved_without_kappa(scheme, alpha, steps, periodic):
    basis, sigma, rng = scheme
    space = fk.LDG(basis, sigma, periodic)
    problem = fk.Problem(space, alpha=alpha, initial=rng.normal(size=basis.dx.shape))
    totals = fk.solve(problem, [0, 0.3, 1], fk.L1(steps)).u @ space.mass @ basis.project(1.0)
    assert np.ptp(totals) < 1e-11


def test_sigma_weighs_the_left_cell():
    basis = basis_on(shuffled(box("line", 4)), 0)
    order = basis.doflocs[0].argsort()
    u = np.array([1.0, 2, 4, 8])[order.argsort()]
    assert np.allclose(fk.LDG(basis, 1, True).gradient(u)[0, order], [-28, 4, 8, 16])
    assert np.allclose(fk.LDG(basis, 0, True).gradient(u)[0, order], [4, 8, 16, -28])


def test_constant_coefficients_may_be_tuples():
    basis = basis_on(box("quad", 3), 1)
    pairs, vectors = fk.facet_pairs(basis, True), basis.with_element(ElementVector(basis.elem))
    divergence = mixed_blocks(basis, 1.0)[0]
    drift = asm(forms.drift_volume, basis, drift=(1, -2))
    drift += asm(forms.drift_flux, pairs, pairs, drift=(1, -2))
    wanted = fk.LDG(basis, periodic=True, diffusivity=(2, 4), drift=(1, -2)).stiffness
    for resistivity in [(0.5, 0.25), ((0.5, 0), (0, 0.25))]:
        inverse = forms.flux_mass.elemental(vectors, resistivity=resistivity).inverse().tocsr()
        assert abs(divergence @ inverse @ divergence.T + drift - wanted).max() < 1e-12
